"""Statistics by group in sweeps, comparisons, long runs, stores, plots and files."""

import csv
import json
import math
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import distsim
from distsim.models import queue

pytestmark = pytest.mark.filterwarnings("ignore:.* groups? ", "ignore:No variation was seen")
KINDS = ["=1+1", "<b>é</b>", "tab\there"]
METRICS = {
    "hour": "mean(wait, by=floor(arrival / 60))",
    "kind": "quantile(wait, 0.8, by=kind)",
    "visits": "count(wait, by=kind)",
}
POLICIES = {"usual": {}, "fast": {"speed": 2.0}}
MM1 = {"arrival_rate": 0.5, "service_mean": 1}


def clinic(rng, speed=1.0, hours=3):
    count = rng.poisson(20)
    arrival = rng.uniform(0, 60 * hours, count)
    wait = rng.exponential(1 + arrival // 60) / speed
    return {"wait": wait, "arrival": arrival, "kind": rng.choice(KINDS, count)}


def compare(**options):
    options = {"metrics": METRICS, "replications": 40, "seed": 1, "workers": 0} | options
    return distsim.compare(clinic, POLICIES, **options)


def holds(curve, truth):
    return bool(((curve.band_lower <= truth) & (truth <= curve.band_upper)).all())


def assert_same(result, expected):
    xr.testing.assert_equal(result.summary, expected.summary)
    for label in expected.curves:
        xr.testing.assert_equal(result.curves[label], expected.curves[label])
    for label in expected.curve_differences:
        xr.testing.assert_equal(result.curve_differences[label], expected.curve_differences[label])


@pytest.fixture(scope="module")
def compared():
    return compare(sweep={"hours": [3, 4]})


def test_a_group_that_a_point_lacks_has_no_estimate_there(compared):
    last_hour = compared.curves["hour"].sel(group=3, policy="usual")
    assert last_hour.estimate.isnull().values.tolist() == [True, False]
    assert last_hour.n.sel(hours=3) == 0


def test_differences_are_paired_in_each_group():
    compared = compare(interval="t")
    usual = compared.curves["hour"].sel(policy="usual", drop=True)
    difference = compared.curve_differences["hour"].sel(policy="fast", drop=True)
    xr.testing.assert_allclose(difference.estimate, -usual.estimate / 2)
    xr.testing.assert_allclose(difference.half_width, usual.half_width / 2)
    assert (compared.curve_differences["visits"].half_width == 0).all()


def test_a_row_of_the_summary_names_its_group(compared):
    for cells, curves in [
        (compared.summary, compared.curves),
        (compared.differences, compared.curve_differences),
    ]:
        for label in METRICS:
            row = cells.sel(hours=4, policy="fast", metric=label)
            there = curves[label].sel(hours=4, policy="fast", group=row["at"].item())
            assert there.estimate == row.estimate
            assert row.lower - 1e-12 <= there.lower and there.upper <= row.upper + 1e-12
    assert "group 3" in str(compared)


def test_a_curves_row_names_its_time_and_a_histograms_its_bin(tmp_path):
    def wave(rng, peak=1, at=0):
        return rng.normal(np.where(np.arange(5) == peak, 8 + peak, 1), 0.1)

    metrics = {"wave": "curve(value)", "h": "histogram(value, bins=[0, 5, 20])", "m": "mean(value)"}
    options = {"metrics": metrics, "replications": 10, "seed": 1, "workers": 0}
    result = distsim.compare(wave, {"early": {}, "late": {"peak": 3}}, **options)
    np.testing.assert_array_equal(result.summary["at"], [[1, 0, np.nan], [3, 0, np.nan]])
    assert result.differences["at"].sel(metric="wave") == 3
    assert "time 1" in str(result) and "bin 0 to 5" in str(result)
    # A swept parameter keeps its name.
    with pytest.warns(distsim.DistsimWarning, match="changed no sample"):
        swept = distsim.run(wave, sweep={"at": [7, 8]}, **options)
    assert swept.summary["at_"].sel(at=7, metric="wave") == 1


@pytest.mark.slow
def test_a_saved_result_has_the_same_groups(compared, tmp_path):
    compared.save(tmp_path / "result.nc")
    loaded = distsim.load(tmp_path / "result.nc")
    assert_same(loaded, compared)
    assert loaded.curves["kind"].group.values.tolist() == sorted(KINDS)
    assert str(loaded) == str(compared)


@pytest.mark.slow
def test_the_files_for_other_programs_have_the_groups_as_text(compared, tmp_path):
    compared.save(tmp_path / "result.json")
    document = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert {row["group"] for row in document["curve_differences"]["kind"]} == set(KINDS)
    assert {row["at"] for row in document["summary"] if row["metric"] == "kind"} <= set(KINDS)
    compared.save(tmp_path / "kind.csv", table="kind")
    with open(tmp_path / "kind.csv", encoding="utf-8-sig", newline="") as file:
        groups = {row["group"] for row in csv.DictReader(file)}
    assert len(groups) == 3
    assert not any(group.startswith("=") for group in groups)


@pytest.mark.slow
def test_numbers_are_drawn_as_lines_and_text_as_dots(compared, tmp_path):
    by_hour, by_kind, _ = compared.plot("curve", at={"hours": 4})
    usual = compared.curves["hour"].sel(hours=4, policy="usual")
    assert by_hour.get_xlabel() == "floor(arrival / 60)"
    assert by_hour.lines[0].get_xydata().T.tolist() == [[0, 1, 2, 3], list(usual.estimate)]
    assert [line.get_linestyle() for line in by_kind.lines] == ["None", "None"]
    assert by_kind.get_xticklabels()[1].get_text() == "=1+1"
    pyplot.close("all")
    compared.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The estimate in each group" in page and "for floor(arrival / 60) = 3" in page
    assert "<b>é" not in page


@pytest.mark.slow
def test_workers_and_a_resumed_store_give_the_same_bits(tmp_path):
    options = {"replications": None, "atol": 0.3, "antithetic": True}
    expected = compare(**options)
    assert_same(compare(**options, workers=2), expected)
    compare(replications=17, antithetic=True, store=tmp_path / "store")
    assert_same(compare(**options, store=tmp_path / "store"), expected)
    assert_same(distsim.load(tmp_path / "store"), expected)


def test_a_swept_name_may_be_a_limit_or_an_option():
    metrics = {"late": "mean(wait > 4 * p, by=kind)", "q": "quantile(wait, p, by=kind)"}
    options = {"replications": 10, "seed": 1, "workers": 0}
    swept = distsim.run(clinic, metrics=metrics, sweep={"p": [0.25, 0.5]}, **options)
    metrics = {"late": "mean(wait > 2, by=kind)", "q": "median(wait, by=kind)"}
    plain = distsim.run(clinic, metrics=metrics, **options)
    for label in metrics:
        xr.testing.assert_equal(swept.curves[label].sel(p=0.5, drop=True), plain.curves[label])


def test_a_decision_refuses_it():
    with pytest.raises(distsim.InputError, match="a statistic by group has many"):
        distsim.select_best(
            clinic, sweep={"speed": [1, 2]}, metric=METRICS["hour"], indifference=1, workers=0
        )


def test_an_experiment_file_takes_it(cli, write):
    write("m.py", "def day(rng):\n    return {'x': rng.normal([1, 5], 0.1), 'g': ['a', 'b']}\n")
    write("e.toml", 'model = "m.py:day"\nreplications = 9\n[metrics]\ny = "mean(x, by=g)"\n')
    rows = json.loads(cli("run", "e.toml", "--json", "--workers", "0").out)["curves"]["y"]
    assert {row["group"]: round(row["estimate"]) for row in rows} == {"a": 1, "b": 5}


@pytest.mark.parametrize("option", [(), ("--replication", "day"), ("--series",)])
def test_analyze_takes_it(cli, write, option):
    noise = np.random.default_rng(1).normal(0, 0.1, 600)
    lines = [f"{i // 20},{'ab'[i % 2]},{1 + 4 * (i % 2) + noise[i]}" for i in range(600)]
    write("d.csv", "\n".join(["day,kind,wait", *lines]))
    done = cli("analyze", "d.csv", "--json", "--metric", "y=mean(wait, by=kind)", *option)
    rows = json.loads(done.out)["curves"]["y"]
    assert {row["group"]: round(row["estimate"], 1) for row in rows} == {"a": 1, "b": 5}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["replications", "batch_means", "regenerative"])
def test_a_long_run_gives_the_steady_state_of_each_group(method):
    metrics = {"mean": "mean(sojourns, by=waits > 0)", "median": "median(waits, by=waits > 0)"}
    options = {"params": MM1, "method": method, "rtol": 0.05, "seed": 1, "workers": 0}
    result = distsim.steady_state(queue, metrics=metrics, **options)
    assert result.converged
    assert holds(result.curves["mean"], [1, 3])
    assert holds(result.curves["median"], [0, 2 * math.log(2)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No steady state was found")
def test_a_long_runs_warm_up_is_deleted_from_each_group():
    def cooling(rng):
        heat = 50.0
        while True:
            for kind, level in (("a", 1), ("b", 2)):
                heat *= 0.95
                yield {"x": level + heat + rng.normal(), "kind": kind}

    options = {"method": "batch_means", "observations": 1500, "seed": 1, "workers": 0}
    result = distsim.steady_state(cooling, metrics={"y": "mean(x, by=kind)"}, **options)
    assert result.summary.warmup.item() > 50
    assert result.curves["y"].estimate.values == pytest.approx([1, 2], abs=0.2)


@pytest.mark.slow
def test_a_time_average_is_weighed_by_time_in_each_group():
    def spells(rng):
        while True:
            state = int(rng.integers(2))
            length = rng.exponential(1 + state)
            yield {"length": distsim.Weighted(length, length), "state": state}

    metrics = {"mean": "mean(length, by=state)", "median": "median(length, by=state)"}
    options = {"method": "batch_means", "observations": 3000, "seed": 1, "workers": 0}
    result = distsim.steady_state(spells, metrics=metrics, **options)
    # The spell that covers a given moment has a gamma distribution of shape 2.
    assert holds(result.curves["mean"], [2, 4])
    assert holds(result.curves["median"], stats.gamma(2, scale=[1, 2]).median())


@pytest.mark.slow
def test_a_replication_that_comes_in_pieces_counts_once():
    metrics = {"s": "std(sojourns, by=waits > 0)", "q": "median(sojourns, by=waits > 0)"}
    options = {"params": MM1 | {"customers": 300_000}, "replications": 5, "seed": 1, "workers": 0}
    in_pieces = distsim.run(queue, metrics=metrics, **options)
    whole = distsim.run(queue, metrics=metrics, keep=["waits"], **options)
    for label in metrics:
        xr.testing.assert_allclose(in_pieces.curves[label], whole.curves[label], rtol=1e-9)


@pytest.mark.slow
def test_a_compiled_model_gives_what_python_gives():
    def day(rng):
        count = rng.poisson(5)
        hours, waits = np.zeros(count), np.zeros(count)
        for i in range(count):
            hours[i] = 3 * rng.random()
            waits[i] = rng.exponential()
        return {"hours": hours, "waits": waits, "weather": "wet" if rng.random() < 0.3 else "dry"}

    metrics = ["median(waits, by=floor(hours))", "mean(waits, by=weather)"]
    options = {"metrics": metrics, "replications": 300, "seed": 1, "workers": 0}
    assert_same(distsim.run(distsim.jit(day), **options), distsim.run(day, **options))


def wards(rng, kinds=1, text=False, scale=1.0):
    """Five patients, each of one of so many kinds. With no kinds there are no patients."""
    kind = rng.integers(0, kinds, 5) if kinds else np.empty(0, int)
    labels = [f"kind {number}" for number in kind] if text else kind
    return {"cost": scale * rng.random(len(kind)), "kind": labels}


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"params": {"text": True}}, {"antithetic": True}, {"uncertain": {"scale": (1.0, 2.0)}}],
    ids=str,
)
def test_a_total_is_zero_in_a_group_that_only_another_point_has(options):
    metrics = {
        "count": "count(cost, by=kind)",
        "sum": "sum(cost, by=kind)",
        "others": "mean(count(cost)) - mean(count(cost, by=kind))",
        "max": "max(cost, by=kind)",
    }
    options = {"metrics": metrics, "replications": 160, "seed": 1, "workers": 0, **options}
    result = distsim.run(wards, sweep={"kinds": [0, 1, 2]}, **options)
    counts = result.curves["count"]
    assert counts.estimate.values[:2].tolist() == [[0, 0], [5, 0]]
    assert (counts.n == counts.n.max()).all() and (counts.band_lower[:2, 1] == 0).all()
    assert result.curves["sum"].estimate.values[:2, 1].tolist() == [0, 0]
    assert result.curves["others"].estimate.values[:2].tolist() == [[0, 0], [0, 5]]
    assert np.isnan(result.curves["max"].estimate[:2, 1]).all()
    assert result.summary.estimate.sel(metric="count").values[:2].tolist() == [0, 5]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The policy")
def test_the_zero_of_a_lacking_group_is_compared_shown_and_saved(tmp_path):
    result = distsim.compare(
        wards,
        {"usual": {}, "dear": {"scale": 2.0}},
        sweep={"kinds": [1, 2]},
        metrics={"sum": "sum(cost, by=kind)"},
        replications=40,
        seed=1,
        workers=0,
        store=tmp_path / "store",
    )
    result.save(tmp_path / "result.nc")
    for found in (result, distsim.load(tmp_path / "result.nc"), distsim.load(tmp_path / "store")):
        difference = found.curve_differences["sum"].sel(kinds=1, group=1, policy="dear")
        assert difference.estimate == 0 and difference.n == 40
        assert difference.lower < 0 < difference.upper  # the group may only be rare
        assert re.search(r"^1 +usual +1 +0\.0+ ", str(found), re.MULTILINE)
    result.save(tmp_path / "sum.csv", table="sum")
    with open(tmp_path / "sum.csv") as file:
        lacking = [row for row in csv.DictReader(file) if row["kinds"] == row["group"] == "1"]
    assert {float(row["estimate"]) for row in lacking} == {0}
