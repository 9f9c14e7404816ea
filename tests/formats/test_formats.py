"""Files that releases wrote. They stay as they are: a new version of a format adds its own."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import distsim
from distsim.models import queue

HERE = Path(__file__).parent
HALF = {"arrival_rate": 0.5, "service_mean": 1}
STUDIES = {
    "compare": lambda **options: distsim.compare(
        queue,
        {"one": {}, "two": {"servers": 2}},
        params=HALF,
        sweep={"customers": [10, 20]},
        metrics=["wait"],
        controls=["input_service"],
        replications=12,
        **options,
    ),
    "steady": lambda **options: distsim.steady_state(
        queue, params=HALF, method="batch_means", metrics=["wait"], observations=30_000, **options
    ),
    "restart": lambda **options: distsim.restart(
        queue, params=HALF, level=8, measure="time_fraction", replications=12, **options
    ),
    "race": lambda **options: distsim.select_best(
        queue,
        params=HALF | {"customers": 10},
        sweep={"servers": [1, 2]},
        metrics=["wait"],
        indifference=0.5,
        **options,
    ),
    "cycles": lambda **options: distsim.steady_state(
        queue, params=HALF, method="regenerative", metrics=["wait"], observations=20_000, **options
    ),
}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.filterwarnings("ignore:The store was begun with")
def test_each_version_opens_whole_and_its_seed_gives_the_same_numbers(name, version, tmp_path):
    expected = json.loads((HERE / f"1/{name}.json").read_text())["summary"]
    store = shutil.copytree(HERE / f"{version}/{name}", tmp_path / "store")
    results = [distsim.load(HERE / f"1/{name}.nc"), distsim.load(store)]
    results += [STUDIES[name](seed=1, workers=0), STUDIES[name](workers=0, store=store)]
    for result in results:
        for key in ("estimate", "lower", "upper", "n"):
            assert result.to_dataframe()[key].tolist() == pytest.approx(
                [row[key] for row in expected]
            )
        for part in ("samples", "details"):
            for variable, values in getattr(results[0], part).items():
                assert np.allclose(getattr(result, part)[variable], values, equal_nan=True)
    log = "distsim-rows.log"
    assert (store / log).read_bytes() == (HERE / f"{version}/{name}" / log).read_bytes()


def test_a_store_of_version_1_extends(tmp_path):
    store = shutil.copytree(HERE / "1/race", tmp_path / "store")
    study = {"params": HALF | {"customers": 10}, "sweep": {"servers": [1, 2]}, "workers": 0}
    before = (store / "distsim-rows.log").read_bytes()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The store was begun with")
        extended = distsim.run(queue, replications=5000, store=store, **study)
    fresh = distsim.run(queue, replications=5000, seed=1, **study)
    assert extended.summary.equals(fresh.summary) and distsim.load(store).summary.equals(
        fresh.summary
    )
    assert (store / "distsim-rows.log").read_bytes().startswith(before)


def statistics(**options):
    metrics = {"p": "quantile(waits, 0.5)", "c": "curve(waits)", "h": "histogram(sojourns)"}
    policies, params = {"one": {}, "slow": {"service_mean": 1.5}}, HALF | {"customers": 5}
    options |= {"metrics": metrics, "params": params, "keep": ["waits"], "workers": 0}
    return distsim.compare(queue, policies, **options)


@pytest.mark.filterwarnings("ignore:The store was begun with", "ignore:The rows come from diff")
def test_version_2_holds_sketches_curves_and_tables(tmp_path):
    store = shutil.copytree(HERE / "2/statistics", tmp_path / "store")
    fresh = statistics(replications=20, seed=1)
    for result in (distsim.load(HERE / "2/statistics.nc"), distsim.load(store)):
        xr.testing.assert_allclose(result.differences.estimate, fresh.differences.estimate)
        xr.testing.assert_allclose(result.curves["c"], fresh.curves["c"], rtol=0.02)
        xr.testing.assert_allclose(result.curve_differences["h"].n, fresh.curve_differences["h"].n)
        pd.testing.assert_frame_equal(result.tables["waits"], fresh.tables["waits"])
    extended, fresh = statistics(replications=30, store=store), statistics(replications=30, seed=1)
    xr.testing.assert_allclose(extended.summary, fresh.summary)


def by_group(**options):
    def day(rng):
        return {"wait": rng.exponential([1, 2, 2]), "kind": ["a", "b", "b"]}

    metrics = ["std(wait, by=kind)", "median(wait, by=kind)", "count(wait[wait > 1], by=kind)"]
    return distsim.run(day, metrics=metrics, replications=40, seed=1, workers=0, **options)


@pytest.mark.filterwarnings("ignore:.* group", "ignore:The rows come from diff")
@pytest.mark.parametrize("path", ["2/groups.nc", "3/groups"])
def test_statistics_by_group_open_with_their_groups(path, tmp_path):
    folder = shutil.copytree(HERE, tmp_path / "formats")
    stored, fresh = distsim.load(folder / path), by_group()
    for label, curve in fresh.curves.items():
        xr.testing.assert_allclose(stored.curves[label].estimate, curve.estimate)
    assert stored.summary["at"].values.tolist() == ["b", "b", "b"]


def with_thresholds(**options):
    metrics = {
        "late": "mean(waits > limit * service_mean)",
        "tail": "quantile(sojourns, p)",
        "busy": "utilization > limit / 4",
    }
    sweep = {"service_mean": [0.5, 1.0], "limit": [1, 2]}
    params = {"arrival_rate": 0.8, "customers": 10, "p": 0.75}
    return distsim.run(queue, params=params, sweep=sweep, metrics=metrics, workers=0, **options)


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_thresholds_and_parameters_in_expressions_open_resume_and_extend(tmp_path):
    store = shutil.copytree(HERE / "3/thresholds", tmp_path / "store")
    fresh = with_thresholds(replications=12, seed=1)
    assert dict(fresh.summary.sizes) == {"service_mean": 2, "limit": 2, "metric": 3}
    for result in (distsim.load(store), with_thresholds(replications=12, store=store)):
        xr.testing.assert_allclose(result.summary, fresh.summary)
    log = "distsim-rows.log"
    assert (store / log).read_bytes() == (HERE / "3/thresholds" / log).read_bytes()
    extended = with_thresholds(replications=20, store=store)
    xr.testing.assert_allclose(extended.summary, with_thresholds(replications=20, seed=1).summary)


def test_a_store_of_version_1_serves_an_expression(tmp_path):
    store = shutil.copytree(HERE / "1/race", tmp_path / "store")
    study = {"params": HALF | {"customers": 10}, "sweep": {"servers": [1, 2]}, "workers": 0}
    study |= {"metrics": ["median(sojourn) / mean(sojourn)"], "replications": 20}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The store was begun with")
        reused = distsim.run(queue, store=store, **study)
    xr.testing.assert_allclose(reused.summary, distsim.run(queue, seed=1, **study).summary)
    log = "distsim-rows.log"
    assert (store / log).read_bytes() == (HERE / "1/race" / log).read_bytes()


DECISIONS = {
    "cheapest": lambda **options: distsim.select_cheapest(
        queue,
        params=HALF | {"customers": 5},
        sweep={"servers": [1, 2, 3]},
        require="mean(waits > 0) <= 0.15",
        tolerance=0.1,
        cost="3 * servers",
        **options,
    ),
    "sensitivity": lambda **options: distsim.sensitivity(
        queue,
        params={"customers": 5, "service_mean": 1},
        vary={"arrival_rate": (0.5, 5.0)},
        metrics=["utilization"],
        replications=60,
        **options,
    ),
}


@pytest.mark.parametrize("name", DECISIONS)
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_version_2_holds_decisions(name, tmp_path):
    store, fresh = (
        shutil.copytree(HERE / "2" / name, tmp_path / "store"),
        DECISIONS[name](seed=1, workers=0),
    )
    resumed = DECISIONS[name](workers=0, store=store)
    for result in (distsim.load(HERE / f"2/{name}.nc"), distsim.load(store), resumed):
        xr.testing.assert_allclose(result.summary, fresh.summary)
        assert result.best == fresh.best
    log = "distsim-rows.log"
    assert (store / log).read_bytes() == (HERE / "2" / name / log).read_bytes()


def test_a_stored_curve_whose_positions_begin_long_before_its_times_opens():
    def years(rng):
        return pd.Series(rng.random(3), [2020, 2020.5, 2030])

    label = "curve(value, step=5)"
    stored = distsim.load(HERE / "3/years").curves[label]
    fresh = distsim.run(years, metrics=[label], replications=4, seed=1, workers=0).curves[label]
    assert stored.time.values.tolist() == [2020, 2025, 2030] and stored.equals(fresh)
