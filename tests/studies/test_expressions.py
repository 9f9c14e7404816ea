"""Expressions and kept tables on workers, in stores and in files."""

import csv
import gc
import json
import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import distsim
from distsim.execution.planning import planner as planning
from distsim.models import queue
from distsim.results.plots import kinds_for

ODD = ["=1+1", "<script>alert(1)</script>", "a;@b", None]
METRICS = {
    "p90": "quantile(patients.wait, 0.9)",
    "tail": "cvar(patients.wait, 0.9) - std(patients.wait)",
    "late": "mean(patients.wait > 2)",
    "unit": "mean(cost) / mean(count(patients.wait))",
    "median": "median(cost)",
    "cost": "cost",
    "census": "curve(census, after=0)",
    "waits": "histogram(patients.wait)",
}
POLICIES = {"usual": {}, "fast": {"speed": 1.5}}
CALLS = []
pytestmark = pytest.mark.filterwarnings("ignore:The use of common", "ignore:The model changes")


def ward(rng, speed=1.0, size=40):
    count = rng.poisson(size)
    patients = {"wait": rng.exponential(1, count) / speed, "note": rng.choice(np.array(ODD), count)}
    census = rng.gamma(3, 1 / speed, 5 + rng.integers(3))
    return {"patients": patients, "cost": rng.gamma(9) * speed, "census": census}


def counted(rng, speed=1.0):
    CALLS.append(rng.replication)
    return ward(rng, speed)


def study(model=ward, **options):
    options = {
        "metrics": METRICS,
        "rtol": {"p90": 0.02},
        "keep": ["patients"],
        "seed": 1,
        "workers": 0,
    } | options
    return distsim.compare(model, POLICIES, **options)


def assert_same(a, b):
    assert a.summary.equals(b.summary) and a.notes == b.notes
    assert a.differences is None or a.differences.equals(b.differences)
    for part in ("curves", "curve_differences", "tables"):
        assert [*getattr(a, part)] == [*getattr(b, part)]
        assert all(each.equals(getattr(b, part)[name]) for name, each in getattr(a, part).items())


@pytest.fixture(scope="module")
def whole():
    return study()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"workers": 2}, {"keep_samples": False}, {"workers": 2, "timeout": 60}]
)
def test_one_seed_gives_one_answer(whole, options):
    assert_same(study(**options), whole)


@pytest.mark.slow
@pytest.mark.parametrize("most", [1, 37])
def test_blocks_change_no_bit(whole, most, monkeypatch):
    def built_in():
        options = {"params": {"arrival_rate": 0.9, "service_mean": 1}, "seed": 1, "workers": 0}
        metrics = ["quantile(waits, 0.9)", "std(waits)", "histogram(sojourns)"]
        cycles = distsim.steady_state(
            queue, metrics=metrics, method="regenerative", rtol=0.2, **options
        )
        options["params"] = options["params"] | {"customers": 900}
        return cycles, distsim.run(queue, metrics=metrics, antithetic=True, rtol=0.1, **options)

    usual = built_in()
    monkeypatch.setattr(planning, "_MOST_ROWS", most)
    for a, b in zip([study(), *built_in()], [whole, *usual], strict=True):
        assert_same(a, b)


def weighted(rng):
    while True:
        yield {"x": distsim.Weighted(rng.exponential(1, 50), rng.random(50))}


@pytest.mark.slow
@pytest.mark.parametrize("model", [queue, weighted])
def test_long_runs_give_one_answer_on_workers_and_from_a_store(model, tmp_path):
    name, params = (
        ("waits", {"arrival_rate": 0.7, "service_mean": 1}) if model is queue else ("x", {})
    )
    options = {
        "metrics": [f"quantile({name}, 0.9)", f"mean({name} > 1)"],
        "params": params,
        "seed": 1,
    }
    alone = distsim.steady_state(model, rtol=0.02, workers=0, **options)
    distsim.steady_state(model, rtol=0.1, workers=0, store=tmp_path, **options)
    assert_same(distsim.steady_state(model, rtol=0.02, workers=2, store=tmp_path, **options), alone)
    assert_same(distsim.load(tmp_path), alone)


def test_an_output_may_have_times_in_some_replications_only():
    def model(rng):
        return {"wait": [2.0] if rng.replication % 2 else {0.5: 1.0}}

    result = distsim.run(model, metrics=["mean(wait)"], replications=20, workers=0, seed=1)
    assert result.summary.estimate.item() == 1.5


def long_run_mean(yields, metric):
    """Return the estimate for a process that yields the same things again and again."""

    def process(rng):
        while True:
            yield from yields

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that nothing varies
        result = distsim.steady_state(
            process, metrics=[metric], max_observations=20_000, workers=0, seed=1
        )
    return result.summary.estimate.item()


@pytest.mark.slow
@pytest.mark.parametrize(
    "states",
    [
        [distsim.Weighted("busy", 9.0), distsim.Weighted("idle", 1.0)],
        [distsim.Weighted(["busy", "idle"], [9.0, 1.0])],
    ],
)
def test_a_string_in_a_long_run_counts_for_its_duration(states):
    yields = [{"state": state} for state in states]
    assert long_run_mean(yields, 'mean(state == "busy")') == pytest.approx(0.9, abs=1e-3)


def test_the_values_of_a_mapping_in_a_long_run_count_alike():
    yields = [{"wait": {0.5: 2.0, 1.5: 4.0}}]
    assert long_run_mean(yields, "mean(2 * wait)") == pytest.approx(6, abs=1e-3)


def test_durations_of_another_length_are_refused_in_an_expression_too():
    yields = [{"wait": distsim.Weighted([2.0, 4.0, 6.0], [1.0, 2.0])}]
    with pytest.raises(distsim.ModelError, match="the process yielded"):
        long_run_mean(yields, "mean(2 * wait)")


@pytest.mark.slow
def test_a_store_extends_and_shrinks_to_the_same_bits(whole, tmp_path):
    study(counted, rtol=None, replications=107, store=tmp_path)
    CALLS.clear()
    assert_same(result := study(counted, store=tmp_path), whole)
    assert min(CALLS) == 107
    assert_same(distsim.load(tmp_path), whole)
    assert_same(pickle.loads(pickle.dumps(result)), whole)
    fewer = {
        "rtol": None,
        "replications": 150,
        "metrics": METRICS | {"p90": "median(patients.wait)"},
    }
    CALLS.clear()
    assert_same(study(counted, store=tmp_path, **fewer), study(**fewer))
    assert min(CALLS) > 140
    assert_same(study(counted, store=tmp_path), whole)
    (tmp_path / "distsim-rows.log").unlink()
    with pytest.raises(distsim.DistsimError, match="no longer in the store"):
        result.tables["patients"]


def test_stored_numbers_serve_any_expression_and_new_arrays_are_run_for(tmp_path):
    options = {"replications": 300, "seed": 1, "workers": 0}
    distsim.run(counted, store=tmp_path, **options)
    for text, calls in (("quantile(cost, 0.9) / std(cost)", 0), ("max(census)", 300), ("cost", 0)):
        CALLS.clear()
        stored = distsim.run(counted, metrics=[text], store=tmp_path, **options)
        assert len(CALLS) == calls
        assert stored.summary.equals(distsim.run(ward, metrics=[text], **options).summary)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_answer(whole, launch, tmp_path, eventually):
    log = tmp_path / "store/distsim-rows.log"
    for size in (50_000, 400_000):
        process = launch(__file__, log.parent)
        eventually(lambda size=size: log.exists() and log.stat().st_size > size)
        assert process.poll() is None
        process.kill()
        process.wait()
    assert launch(__file__, log.parent, "quick").wait() == 0
    assert_same(distsim.load(log.parent), whole)


@pytest.mark.slow
def test_memory_does_not_grow_with_replications_when_a_store_holds_the_tables(tmp_path):
    def peak(count):
        tracemalloc.start()
        result = distsim.run(
            lambda rng: rng.integers(9, size=4000),
            metrics=["median(value)", "curve(value)"],
            keep=["value"],
            replications=count,
            workers=0,
            store=tmp_path / str(count),
        )
        gc.collect()  # how many unused rows await it depends on the timing of the blocks
        held, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert len(result.tables["value"]) == 4000 * count
        return held, most

    (_, few), (held, many) = peak(800), peak(2400)
    assert many < few + 20e6 and held < 5e6


def test_a_kept_table_has_each_line_of_the_replications_used(whole):
    table = whole.tables["patients"]
    assert [*table] == ["policy", "replication", "wait", "note"]
    assert table.replication.max() + 1 == whole.summary.n.max()
    own = table[(table.policy == "fast") & (table.replication == 7)]
    expected = distsim.replay(ward, 7, seed=1, params={"speed": 1.5})["patients"]
    assert own.wait.tolist() == expected["wait"].tolist()
    assert own.note.fillna("").tolist() == [each or "" for each in expected["note"]]


@pytest.mark.filterwarnings("ignore:Sweeping .* changed no sample")
def test_a_frames_index_types_and_clashing_names_are_kept(tmp_path):
    def model(rng, time):
        index = pd.MultiIndex.from_product([[0, 1], ["a"]], names=["step", "agent"])
        when = pd.to_datetime(["2020-01-01", None])
        own = {
            "time": [0.5, 1.5],
            "replication": rng.replication,
            "ill": [True, False],
            "when": when,
        }
        return {"agents": pd.DataFrame(own, index), "x": rng.random(2), "day": "Monday"}

    result = distsim.run(
        model,
        sweep=[{"time": 1}, {"time": None}],
        metrics=["curve(x)"],
        keep=True,
        replications=9,
        workers=0,
    )
    table = result.tables["agents"]
    assert [*table] == ["scenario", "time", "replication", "step", "agent", "time_", "ill", "when"]
    assert (table.ill.dtype.kind, table.when.dtype.kind, len(table)) == ("b", "M", 36)
    assert result.curves["curve(x)"].estimate.dims == ("scenario", "time_")
    assert result.tables["day"].day.tolist() == ["Monday"] * 18
    result.save(tmp_path / "r.nc")
    assert_same(distsim.load(tmp_path / "r.nc"), result)


@pytest.mark.slow
def test_files_hold_it_all_and_text_stays_text(whole, tmp_path):
    for name in ("r.nc", "r.json", "r.html", "r.parquet"):
        whole.save(tmp_path / name)
    assert_same(distsim.load(tmp_path / "r.nc"), whole)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "r.parquet"), whole.tables["patients"])
    saved = json.loads((tmp_path / "r.json").read_text())
    assert [row["estimate"] for row in saved["curves"]["census"]] == whole.curves[
        "census"
    ].estimate.values.ravel().tolist()
    page = (tmp_path / "r.html").read_text()
    assert "<script>al" not in page and "&lt;script&gt;" in page and "Woodruff" in page
    for name in ("patients", "census"):
        whole.save(tmp_path / f"{name}.csv", table=name)
    with open(tmp_path / "patients.csv", newline="") as file:
        lines = list(csv.DictReader(file))
    assert {each["note"] for each in lines} == {"'=1+1", ODD[1], "a;'@b", ""}
    assert [float(each["wait"]) for each in lines] == whole.tables["patients"].wait.tolist()
    census = pd.read_csv(tmp_path / "census.csv")
    assert {"spread_0.05", "band_lower", "minus"} < {*census} and len(census) == 21


def test_each_plot_draws_and_a_fan_shows_the_curve(whole):
    for kind in (None, *kinds_for(whole)):
        whole.plot(kind)
    ax = whole.plot("curve", metric="census", at={"policy": "fast"})
    assert np.array_equal(
        ax.lines[0].get_ydata(), whole.curves["census"].estimate.sel(policy="fast")
    )
    assert len(ax.collections) == 3
    pyplot.close("all")


def test_the_command_line_saves_tables_and_analyzes_them_again(cli, write):
    write(
        "m.py",
        "def m(rng, size):\n"
        "    return {'t': {'wait': rng.exponential(size, 30), 'kind': ['a', 'b'] * 15}}",
    )
    metrics = {
        "p": "quantile(t.wait, 0.9)",
        "a": "mean(t.wait[t.kind == 'a'])",
        "most": "max(t.wait)",
    }
    own = "\n".join(f'{k} = "{text}"' for k, text in metrics.items())
    write(
        "e.toml",
        f'model = "m.py:m"\nreplications = 200\nworkers = 0\nkeep = ["t"]\n'
        f"sweep.size = [1, 2]\nseed = 1\n[metrics]\n{own}",
    )
    assert 'Did you mean "most"' in cli("run", "e.toml", "--table", "moist=t.csv").err
    ran = json.loads(cli("run", "e.toml", "--table", "t=t.csv", "--json").out)["summary"]
    flags = [f"--metric={k}={text.replace('t.', '')}" for k, text in metrics.items()]
    read = cli("analyze", "t.csv", "--by", "size", "--replication", "Replication", "--json", *flags)
    assert json.loads(read.out)["summary"] == ran
    paired = cli(
        "analyze",
        "t.csv",
        "--by",
        "size",
        "--replication",
        "replication",
        "--paired",
        "--json",
        *flags,
    )
    differences = [row["estimate"] for row in json.loads(paired.out)["differences"]]
    assert differences == pytest.approx([row["estimate"] for row in ran[:3]], rel=1e-2)
    assert (
        "wiat" in (wrong := cli("analyze", "t.csv", "--metric", "mean(wiat)")).err
        and wrong.status == 2
    )


def test_analyze_doubts_replications_that_are_missing_or_repeated(cli, write):
    write("t.csv", "run,w\n" + "".join(f"{i % 40 * 2},{i}\n" for i in range(99)))
    done = cli("analyze", "t.csv", "--replication", "run", "--metric", "sum(w)")
    assert "have no rows" in done.out and "add --by" in " ".join(done.out.split())


def test_analyze_compares_text_as_it_is_spelt(cli, write):
    write("t.csv", "kind,w\na,1\nA,50\n,70\na,3\nb,90\n")
    done = json.loads(cli("analyze", "t.csv", "--metric", "mean(w[kind == 'a'])", "--json").out)
    assert done["summary"][0]["estimate"] == 2 and 'both "a" and "A"' in done["warnings"][0]


def test_analyze_takes_rows_as_replications_or_as_one_series(cli, write):
    x = np.random.default_rng(1).exponential(1, 20_000)
    write("x.csv", "Wait (min)\n" + "\n".join(map(str, x[:999])))
    (row,) = json.loads(
        cli("analyze", "x.csv", "--metric", "median(wait)", "--rtol", "1%", "--json").out
    )["summary"]
    assert row["estimate"] == np.median(x[:999]) and 50_000 < row["needed"] < 130_000
    write("x.csv", "wait\n" + "\n".join(map(str, x + 50 * (np.arange(len(x)) < 1500))))
    done = cli(
        "analyze",
        "x.csv",
        "--series",
        "--metric",
        "quantile(wait, 0.95)",
        "--metric",
        "wait",
        "--json",
    )
    for row, truth in zip(json.loads(done.out)["summary"], (np.log(20), 1), strict=True):
        assert abs(row["estimate"] - truth) < 4 * row["stderr"] < 0.3 and row["warmup"] >= 1500


if __name__ == "__main__":
    import sys
    import time

    from distsim.execution.store.writer import Writer

    append = Writer.append
    if len(sys.argv) == 2:
        planning._MOST_ROWS, Writer.append = 7, lambda *args: (append(*args), time.sleep(0.01))
    study(store=sys.argv[1])
