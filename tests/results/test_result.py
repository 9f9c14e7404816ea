import math

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import distsim
from distsim.results.columns import Column, lines
from distsim.results.digits import rounded

AWKWARD = [
    "a/b",
    "95th [min]",
    "n",
    "load",
    "replication",
    "metric",
    "",
    " x ",
    "samples",
    "é\n\x1b[2J",
    "%",
]


def model(rng, load=1, capacity=None, n=0, shape=None):
    return {"wait": load * rng.exponential(), "busy": rng.random()}


def run(model=model, **options):
    return distsim.run(model, **{"seed": 1, "workers": 0, "replications": 20, **options})


def test_the_datasets_have_the_documented_shape():
    result = run(
        sweep={"load": [1, 2], "capacity": [5, 6, 7]}, replications=None, rtol=0.2, crn=False
    )
    assert result.summary.estimate.dims == ("load", "capacity", "metric")
    assert [*result.summary] == [
        "estimate",
        "lower",
        "upper",
        "half_width",
        "stderr",
        "n",
        "converged",
    ]
    assert result.samples.wait.dims == ("load", "capacity", "replication")
    wait = result.summary.sel(metric="wait", drop=True)
    assert result.samples.wait.count("replication").equals(wait.n) and wait.n.min() < wait.n.max()
    xr.testing.assert_allclose(result.samples.wait.mean("replication"), wait.estimate)
    assert (result.seed, result.model, result.options["rtol"]) == (1, "model", 0.2)
    assert result.versions["numpy"] == np.__version__


@pytest.mark.filterwarnings("ignore:Sweeping .* changed no sample")
def test_ranges_include_their_stop_and_land_on_round_numbers():
    result = run(
        sweep={
            "load": {"start": 0.1, "stop": 0.7, "step": 0.2},
            "capacity": {"start": 3, "stop": 4},
        }
    )
    assert result.summary["load"].values.tolist() == [0.1, 0.3, 0.5, 0.7]
    assert result.summary.capacity.values.tolist() == [3, 4]


@pytest.mark.filterwarnings("ignore:Sweeping .* changed no sample")
def test_objects_are_labelled():
    assert run(sweep={"shape": {"low": [1], "high": [2]}}).summary["shape"].values.tolist() == [
        "low",
        "high",
    ]
    assert run(sweep={"shape": [min, object(), object()]}).summary["shape"].values.tolist() == [
        "min",
        "object #1",
        "object #2",
    ]


@pytest.mark.filterwarnings("ignore:Sweeping .* changed no sample")
def test_dataframes_are_flat():
    result = run(sweep={"capacity": [1, None]})
    frame = result.to_dataframe()
    assert (
        frame.capacity.tolist() == [1, 1, None, None]
        and frame.metric.tolist() == ["wait", "busy"] * 2
    )
    assert list(result.to_dataframe("samples")) == ["capacity", "replication", "wait", "busy"]
    with pytest.raises(distsim.InputError, match="no differences"):
        result.to_dataframe("differences")


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (2.1244891, 0.00212, "2.1245"),
        (123456.7, 1234, "123,500"),
        (0.5, 0.0996, "0.50"),
        (-0.00001, 0.1, "0.00"),
        (4.6566e-10, 2.3e-11, "4.66e-10"),
        (1e9 + 0.123, 0.05, "1,000,000,000.123"),
        (3, 0, "3"),
        (math.nan, 1, ""),
    ],
)
def test_digits_fit_the_interval(value, half_width, text):
    assert rounded(value, half_width) == text


def test_a_long_table_is_cut_and_says_so():
    text = str(run(sweep={"load": range(1, 301)}, replications=2))
    assert "100 more rows" in text and text.count("\n") < 520


def awkward(rng, **params):
    return {name: rng.random() for name in AWKWARD}


def test_awkward_names_and_labels_survive_a_file(tmp_path):
    sweep = {
        "load": [0.5, math.inf],
        "capacity": [1, None, "x"],
        "n": [True, False],
        "samples": [2**70],
    }
    policies = {"a/b": {}, "\0": {"k": 1}, "c": {"k": 2}}
    with pytest.warns(distsim.DistsimWarning):
        result = distsim.compare(
            awkward, policies, sweep=sweep, replications=3, seed=2**100, workers=0
        )
    result.save(tmp_path / "r.nc")
    loaded = distsim.load(tmp_path / "r.nc")
    for name in ("summary", "differences", "samples"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(result, name))
    assert (str(loaded), loaded.seed, loaded.options) == (str(result), 2**100, result.options)
    assert loaded.summary.metric.values.tolist() == AWKWARD
    assert loaded.summary.estimate.sel(capacity=None, n_=True, metric="a/b").shape == (2, 1, 3)
    assert "load_" in loaded.samples and "\x1b" not in str(result)
    with xr.open_datatree(tmp_path / "r.nc") as tree:
        assert set(tree.children) == {"differences", "samples"}


def test_plain_xarray_opens_a_saved_result(tmp_path):
    result = run(sweep={"load": [1, 2]})
    result.save(tmp_path / "r.nc")
    with xr.open_dataset(tmp_path / "r.nc") as summary:
        assert summary.equals(result.summary) and summary.attrs["distsim_format"] == 2
    with xr.open_dataset(tmp_path / "r.nc", group="samples") as samples:
        assert (samples.wait.values == result.samples.wait.values).all()


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="it needs POSIX's limit on the size of files")
def test_a_failed_save_leaves_the_old_file_whole(tmp_path, python):
    run().save(tmp_path / "r.nc")
    before = (tmp_path / "r.nc").read_bytes()
    done = python(
        "-",
        stdin="""
        import resource, distsim
        result = distsim.run(lambda rng: rng.random(), seed=1, replications=50_000, workers=0)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        try:
            result.save("r.nc")
        except distsim.DistsimError as error:
            print(error)
        """,
    )
    assert (done.out, done.err) == ("cannot write r.nc: File too large.\n", "")
    assert (tmp_path / "r.nc").read_bytes() == before and len(list(tmp_path.iterdir())) == 1


def test_files_that_are_not_results_are_refused(tmp_path):
    path = tmp_path / "r.nc"
    with pytest.raises(distsim.InputError, match="no file or folder"):
        distsim.load(path)
    run().save(path)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["distsim_format"] = 99
    with pytest.raises(distsim.InputError, match="format 99.*Upgrade"):
        distsim.load(path)
    for data in (b"", b"text", whole[: len(whole) // 2]):
        path.write_bytes(data)
        with pytest.raises(distsim.InputError, match="damaged, or not a result"):
            distsim.load(path)


def test_a_large_sweep_prints_its_extremes():
    sweep = {"a": range(40), "b": range(30)}
    result = distsim.run(
        lambda rng, a, b: (a - 7) ** 2 + (b - 9) ** 2 + rng.random(),
        sweep=sweep,
        replications=2,
        seed=1,
        workers=0,
    )
    ends, extremes = str(result).split("The least and the greatest of each, among 1,200 points")
    assert "1,176 more rows" in ends
    assert [line.split()[:2] for line in extremes.splitlines()[3:5]] == [["7", "9"], ["39", "29"]]


@given(st.lists(st.floats() | st.floats(-1e10, 1e10) | st.floats(0, 2e-4), min_size=1))
def test_a_column_of_floats_is_written_as_python_writes_each(values):
    text = b"".join(lines([Column("", pd.Series(values, dtype=float), repr)], " "))
    assert text.decode().split() == [*map(repr, values)]
