"""The plots and the report of swept thresholds, and the labels of statistics by group."""

import pytest
from matplotlib.figure import Figure

import distsim
from distsim.results.reports.presenters import presenter_for
from distsim.results.units import Units

pytestmark = pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
FEW = {"replications": 20, "seed": 1, "workers": 0}
BEDS = list(range(4, 16))
DELAY = "mean(census > beds)"
POLICIES = {"now": {}, "busier": {"load": 9.0}}


def ward(rng, load=8.0):
    return {"census": rng.poisson(load, 6), "weekday": [0, 1, 2] * 2, "cost": rng.normal(load)}


def drawn(result, *kind, **options):
    return result.plot(*kind, ax=Figure().subplots(), **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def crossed():
    sweep = {"load": [7.0, 8.0], "beds": BEDS}
    return distsim.run(ward, sweep=sweep, metrics=[DELAY, "cost"], **FEW)


def test_a_threshold_gets_a_line_for_each_of_a_few_parameter_sets(crossed):
    ax = drawn(crossed, metric=DELAY)
    assert legend(ax) == ["load = 7.0", "load = 8.0"] and ax.get_xlabel() == "beds"
    for line, estimates in zip(ax.lines, crossed.summary.estimate.sel(metric=DELAY), strict=True):
        assert line.get_xdata().tolist() == BEDS
        assert line.get_ydata().tolist() == estimates.values.tolist()
    assert {4, 6, 8, 10, 12, 14} <= set(ax.get_xticks())


def test_beside_many_parameter_sets_it_gets_a_heat_map():
    result = distsim.run(ward, sweep={"load": range(5, 12), "beds": [6, 8]}, metrics=[DELAY], **FEW)
    assert drawn(result).images


def test_a_metric_is_not_shown_against_a_threshold_that_it_does_not_use(crossed):
    ax = drawn(crossed, metric="cost")
    assert ax.get_xlabel() == "load" and not ax.images and not ax.get_title(loc="left")
    answer = presenter_for(crossed, Units(crossed.metadata)).answer()
    of_delay, of_cost = (finding.detail for finding in answer.findings)
    assert "beds = " in of_delay and "beds" not in of_cost and "load = 7.0" in of_cost


def test_one_difference_by_group_has_a_line_for_each_threshold_and_a_whole_label():
    metrics = ["mean(census > beds, by=weekday)"]
    result = distsim.compare(ward, POLICIES, sweep={"beds": [6, 9]}, metrics=metrics, **FEW)
    ax = drawn(result)
    assert legend(ax) == ["beds = 6", "beds = 9", "95% band"]
    assert ax.get_ylabel() == "mean(census > beds)\nminus that of now"
    differences = result.curve_differences[metrics[0]].estimate.sel(beds=9)
    assert ax.lines[1].get_ydata().tolist() == differences.values.ravel().tolist()
    assert ax.get_title(loc="left") == "policy = busier" and ax.get_ylim()[0] < 0


def test_points_past_the_cheapest_are_not_called_unsettled():
    options = {"require": f"{DELAY} <= 0.2", "tolerance": 0.05, "seed": 1, "workers": 0}
    result = distsim.select_cheapest(ward, sweep={"beds": BEDS}, **options)
    assert legend(drawn(result)) == ["missed", "not needed", "limit", "chosen"]
