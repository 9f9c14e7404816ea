"""`validate` sets a model against observed periods."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from matplotlib.figure import Figure

import distsim
from distsim import DistsimWarning, InputError
from distsim.models import queue
from distsim.stats.agreement import agreement


def shop(rng, scale=1.0):
    waits = rng.exponential(scale, 5 + rng.poisson(20))
    return {"wait": waits.mean(), "served": len(waits), "waits": waits}


def days(count=20, scale=1.0, seed=1):
    rng = np.random.default_rng(seed)
    outputs = [shop(rng, scale) for _ in range(count)]
    dates = pd.date_range("2025-01-06", periods=count, name="date")
    return pd.DataFrame(outputs, dates)[["wait", "served"]]


DAYS = days()


def validate(observed=DAYS, model=shop, **options):
    return distsim.validate(
        model, observed, **{"seed": 1, "workers": 0, "replications": 200} | options
    )


def words(result):
    return " ".join(str(result).split())


def test_a_right_model_agrees_and_the_verdict_says_what_could_hide():
    result = validate(replications=None)
    cells = result.differences
    assert cells.estimate.values == pytest.approx(
        result.summary.estimate.values - DAYS.mean().values
    )
    assert cells.agrees.all() and cells.n.values.tolist() == [20, 20] and result.converged
    assert result.summary.n.values.tolist() == [1000, 1000]
    assert cells.stderr.values == pytest.approx(np.hypot(DAYS.sem(), result.summary.stderr.values))
    too_high = cells.upper.sel(metric="served").item()
    assert "The model agrees with the 20 observed periods, at 95% confidence for all" in words(
        result
    )
    assert f"or {too_high:.1f} ({too_high / DAYS.served.mean():.0%}) too high" in words(result)


@pytest.mark.parametrize(("scale", "way"), [(1.4, "high"), (0.6, "low")])
def test_a_wrong_model_is_rejected_for_the_metric_that_is_wrong(scale, way):
    result = validate(params={"scale": scale})
    assert result.differences.agrees.values.tolist() == [False, True]
    assert "does not agree" in words(result) and f"its wait is too {way}, by" in words(result)
    wait = result.differences.sel(metric="wait")
    assert wait.lower < scale - 1 < wait.upper


def test_normal_figures_get_students_interval_and_copies_of_a_metric_cost_nothing():
    rng = np.random.default_rng(2)
    model = rng.normal(size=(3, 50_000))
    data = rng.normal(size=(3, 10))
    for rows, tail in (([0], 0.025), ([0, 0, 0], 0.025), ([0, 1, 2], (1 - 0.95 ** (1 / 3)) / 2)):
        found = agreement(model[rows], data[rows], 0.95)
        arms = np.array([found.below, found.above]) / found.stderr
        assert arms == pytest.approx(scipy.stats.t.isf(tail, 9), rel=0.05)


def test_a_constant_model_and_data_that_never_vary_get_honest_intervals():
    constant = agreement(np.full((1, 100), 0.1), np.array([[1.0, 2.0, 4.0]]), 0.95)
    interval = scipy.stats.ttest_1samp([1, 2, 4], 0).confidence_interval()
    assert (constant.difference - constant.below).item() == pytest.approx(0.1 - interval.high)
    both = agreement(np.full((1, 100), 0.1), np.full((1, 7), 0.1), 0.95)
    assert both.difference == both.below == both.above == 0
    rng = np.random.default_rng(3)
    for chance, agrees in ((0.02, True), (0.4, False)):
        found = agreement(1.0 * (rng.random((1, 1000)) < chance), np.zeros((1, 20)), 0.95)
        assert (found.difference <= found.below) == agrees
    rare = agreement(1.0 * (np.arange(1000) == 0)[None], np.zeros((1, 20)), 0.95)
    assert rare.below == pytest.approx(scipy.stats.binomtest(0, 20).proportion_ci().high, rel=0.1)


def test_every_form_of_the_data_gives_the_same_differences(tmp_path):
    numbered = DAYS.reset_index(drop=True).assign(day=range(1, 21), note="dry")
    DAYS.to_csv(tmp_path / "a.csv")
    numbered.to_csv(tmp_path / "b.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    forms = [DAYS.to_dict("list"), DAYS.to_dict("records"), DAYS.reset_index(), numbered]
    expected = validate().differences
    for observed in [*forms, DAYS.convert_dtypes(), tmp_path / "a.csv", str(tmp_path / "b.csv")]:
        assert validate(observed).differences.equals(expected)


def test_empty_cells_and_missing_outputs_are_left_out():
    def sometimes(rng):
        return shop(rng) | ({"wait": np.nan} if rng.random() < 0.3 else {})

    observed = DAYS.assign(wait=DAYS.wait.where(DAYS.index.day % 4 > 0))
    cell = validate(observed, sometimes).differences.sel(metric="wait")
    assert cell.n == 15 and cell.observed == pytest.approx(observed.wait.mean()) and cell.agrees


def test_a_statistic_is_taken_within_each_replication():
    by_hand = {
        "mean(waits > 1)": lambda waits: np.mean(waits > 1),
        "mean(waits) * 2": lambda waits: 2 * waits.mean(),
        "quantile(waits, 0.8)": lambda waits: np.quantile(waits, 0.8, method="inverted_cdf"),
        "std(waits) / mean(waits)": lambda waits: waits.std(ddof=1) / waits.mean(),
        "cvar(waits, 0.5) - median(waits)": lambda waits: (
            2 * np.maximum(waits - np.quantile(waits, 0.5, method="inverted_cdf"), 0).mean()
        ),
        "max(waits) / scale": np.max,
    }
    rng = np.random.default_rng(4)
    periods = [shop(rng)["waits"] for _ in range(20)]
    observed = {text: list(map(compute, periods)) for text, compute in by_hand.items()}
    result = validate(observed)
    for replication in range(3):
        waits = distsim.replay(shop, replication, seed=1)["waits"]
        for text, compute in by_hand.items():
            assert result.samples[text][replication] == pytest.approx(compute(waits))


def test_a_metric_is_a_labelled_column_or_an_expression_over_the_columns():
    observed = DAYS.rename(columns={"wait": "Wait (min)"}).assign(other=1.5)
    metrics = {"wait": "mean(waits)", "work": "wait * served"}
    cells = validate(observed, metrics=metrics).differences
    expected = [DAYS.wait.mean(), (DAYS.wait * DAYS.served).mean()]
    assert cells.observed.values == pytest.approx(expected) and cells.agrees.all()


@pytest.mark.parametrize("heading", ["wait (s)", "Wait [min]", "wait (%)", "WAIT", "wait (£/h)"])
def test_a_column_finds_its_output_whatever_its_case_and_unit(heading, tmp_path):
    DAYS.rename(columns={"wait": heading, "served": "Served"}).to_csv(tmp_path / "days.csv")
    result = validate(tmp_path / "days.csv", store=tmp_path / "store")
    expected = validate().differences
    for found in (result, distsim.load(tmp_path / "store")):
        xr.testing.assert_allclose(found.differences, expected)
        assert any(f'unit of the column "{heading}"' in note for note in found.notes) == (
            heading != "WAIT"
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The observed periods of")
def test_a_column_with_a_unit_finds_the_output_of_a_built_in_model():
    options = {"model": queue, "params": {"arrival_rate": 0.5, "service_mean": 1, "customers": 25}}
    result = validate({"Wait (min)": DAYS.wait}, **options)
    assert result.differences.equals(validate({"wait": DAYS.wait}, **options).differences)


def test_the_advice_on_a_column_in_another_unit_works():
    def in_minutes(rng):
        return {"wait (min)": shop(rng)["wait"]}

    seconds = {"wait (s)": 60 * DAYS.wait}
    with pytest.raises(InputError, match=r'different units.*"`wait \(min\)` \* 60"'):
        validate(seconds, in_minutes)
    assert not validate(seconds).differences.agrees.item()
    assert validate(seconds, metrics={"wait (s)": "wait * 60"}).differences.agrees.item()
    converted = validate(seconds, in_minutes, metrics={"wait (s)": "`wait (min)` * 60"})
    assert converted.differences.agrees.item()
    assert not validate({"wait (min)": DAYS.wait}, in_minutes).notes


def test_an_output_with_an_odd_name_is_not_read_as_an_expression():
    observed = DAYS[["wait"]].rename(columns={"wait": "min/call"})
    result = validate(observed, lambda rng: {"min/call": shop(rng)["wait"]})
    assert (
        result.differences.estimate.item() == validate(metrics="wait").differences.estimate.item()
    )


def test_each_point_of_a_sweep_has_a_verdict():
    result = validate(sweep={"scale": [0.5, 1.0, 2.0]})
    assert result.differences.agrees.all("metric").values.tolist() == [False, True, False]
    assert "at 1 of 3 points: scale = 1.0." in words(result)


def test_the_saved_file_the_store_and_the_exports_keep_the_comparison(tmp_path):
    observed = DAYS.assign(wait=DAYS.wait.where(DAYS.index.day > 6))
    options = {
        "sweep": {"scale": [1.0, 2.0]},
        "metrics": {"wait": "mean(waits)", "served": "served"},
    }
    result = validate(observed, store=tmp_path / "store", **options)
    result.save(tmp_path / "result.nc")
    for again in (distsim.load(tmp_path / "result.nc"), distsim.load(tmp_path / "store")):
        assert again.differences.equals(result.differences) and again.details.equals(result.details)
        assert str(again).splitlines()[1:] == str(result).splitlines()[1:]
    size = (tmp_path / "store/distsim-rows.log").stat().st_size
    other = validate(days(seed=2), store=tmp_path / "store", **options)
    assert other.differences.equals(validate(days(seed=2), **options).differences)
    assert (tmp_path / "store/distsim-rows.log").stat().st_size == size

    result.save(tmp_path / "result.json")
    document = json.loads((tmp_path / "result.json").read_text())
    assert "agrees with" in document["decision"] and len(document["differences"]) == 4
    result.save(tmp_path / "result.csv")
    assert pd.read_csv(tmp_path / "result.csv")["minus"].tolist()[4:] == ["observed"] * 4


def test_the_plot_sets_the_periods_against_the_replications(tmp_path):
    result = validate(metrics=["wait"])
    ax = result.plot(ax=Figure().subplots())
    model_mean, observed_mean, dots = ax.lines
    assert np.array_equal(dots.get_ydata(), DAYS.wait)
    assert model_mean.get_ydata()[0] == pytest.approx(result.summary.estimate.item())
    assert observed_mean.get_ydata()[0] == pytest.approx(DAYS.wait.mean())
    assert ax.get_xticklabels()[-1].get_text() == "2025-01-25"
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "The model agrees" in page and "is a real period" in page and "resampling" in page


def test_an_experiment_file_finds_its_data_beside_it(cli, write, tmp_path):
    (tmp_path / "study").mkdir()
    params = {"arrival_rate": 1, "service_mean": 0.5, "customers": 50}
    run = distsim.run(distsim.models.queue, params=params, replications=20, seed=2, workers=0)
    run.samples[["wait"]].to_dataframe().to_csv(tmp_path / "study/days.csv")
    lines = [
        'study = "validate"',
        'model = "queue"',
        'observed = "days.csv"',
        "seed = 1",
        "[params]",
    ]
    write("study/v.toml", "\n".join([*lines, *(f"{key} = {params[key]}" for key in params)]))
    assert "The model agrees" in cli("run", "study/v.toml", "--workers", "0").out
    slower = cli("run", "study/v.toml", "--workers", "0", "--set", "service_mean=0.8")
    assert "wait is too high" in " ".join(slower.out.split())


@pytest.mark.parametrize(
    ("observed", "options", "warning"),
    [
        (DAYS.assign(wait=np.sort(DAYS.wait)), {}, 'like the one before it in "wait"'),
        (DAYS.assign(served=25 + 4 * (DAYS.served - DAYS.served.mean())), {}, "times the standard"),
        (DAYS, {"replications": 40}, "Under 100 replications"),
    ],
)
def test_a_verdict_that_may_mislead_comes_with_a_warning(observed, options, warning):
    with pytest.warns(DistsimWarning, match=warning):
        validate(observed, **options)


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (DAYS[:1], {}, "observed in 1 of the periods"),
        ({"wait": [1, 2], "served": [3]}, {}, "equally long lists"),
        ({"wait": 1.5}, {}, "a row for each period"),
        ({"wait": [1, "two", 3]}, {}, "must hold numbers, and has 'two'"),
        ({"wait": [1, np.inf]}, {}, "infinite in the period 1"),
        ({"wait": pd.to_timedelta([1, 2], unit="min")}, {}, "holds durations"),
        ({"note": ["a", "b"]}, {}, "no column of numbers"),
        ({"wiat": [1, 2]}, {}, 'Did you mean "wait"'),
        ({"Wait (min)": [1, 2], "calls": [1, 2]}, {}, '(?s)"calls".*list the outputs in metrics'),
        ({"wait (min)": [1, 2], "wait (s)": [60, 120]}, {}, "Say which does"),
        ({"wait (min)": [1, 2], "wait": [1, 2]}, {}, "Say which does"),
        ({"calls": [1, 2]}, {}, "list the outputs in metrics"),
        ({"waits > 1": [0.1, 0.2]}, {}, "has many values in a replication"),
        ("nowhere.csv", {}, "nowhere.csv: cannot read it"),
        (DAYS, {"metrics": ["sreved"]}, 'no column for the metric "sreved". Did you mean "served"'),
        (DAYS, {"metrics": {"wait": "curve(waits)"}}, "one number is needed for each replication"),
        (DAYS, {"metrics": {"wait": "mean(waits, by=waits > 1)"}}, "one number is needed"),
        (DAYS, {"metrics": ["quantile(wait, 0.9)"]}, "only a single value"),
        (DAYS, {"antithetic": True}, "like a real period"),
    ],
)
def test_bad_input_is_named(observed, options, message):
    with pytest.raises(InputError, match=message):
        validate(observed, **options)
