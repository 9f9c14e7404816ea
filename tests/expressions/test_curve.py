"""Where a curve's values stand: at given times, on a grid, among dates, and several at once."""

import numpy as np
import pandas as pd
import pytest

import distsim

# Many models here return one shared object, whose library fills its caches as it is read.
pytestmark = pytest.mark.filterwarnings("ignore:No variation", "ignore:The model changes")


def run(model, text, **options):
    options = {"replications": 3, "seed": 1, "workers": 0} | options
    return distsim.run(model, metrics={"m": text}, **options)


def curve(output, text):
    """Return the curve of a model that always returns this output, by position."""
    return run(lambda rng: output, text).curves["m"].estimate.to_series().to_dict()


# Times in another array.

TABLE = pd.DataFrame({"t": [10, 0, np.nan, 60], "x": [2, 1, 9, 3], "kind": list("abaa")})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("curve(p.x, at=p.t)", {0: 1, 10: 2, 60: 3}),
        ("curve(p.x, at=p.t, step=30)", {0: 1, 30: 2, 60: 3}),
        ("curve(p.x > 1, step=0.5, at=p.t / 60)", {0: 0, 0.5: 1, 1: 1}),
        ('curve(p.x[p.kind == "a"], at=p.t)', {10: 2, 60: 3}),
        ('curve(p.x[p.kind == "a"], at=p.t[p.kind == "a"])', {10: 2, 60: 3}),
    ],
)
def test_the_times_may_be_another_column_in_any_order(text, expected):
    assert curve({"p": TABLE}, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("curve(p.x, at=short)", "different lengths"),
        ("curve(p.x, at=one)", "a time for each value"),
        ("curve(p.x, at=p.kind)", "this is text"),
        ("curve(p.x, at=p.tt)", 'Did you mean "p.t"'),
        ('curve(p.x, step="1h")', "unit is not known"),
        ('curve(p.x, step="1M")', "fixed duration"),
        ('curve(p.x, ties="first")', '"last" or "mean"'),
        ("curve(levels)", "several levels"),
    ],
)
def test_times_that_cannot_serve_are_refused(text, message):
    levels = TABLE.set_index(["t", "kind"]).x
    with pytest.raises(distsim.InputError, match=message):
        curve({"p": TABLE, "short": [1, 2], "one": 1.0, "levels": levels}, text)


# The grid.


@pytest.mark.parametrize(
    ("index", "step", "first", "count"),
    [
        ([2020, 2020.5, 2021], 0.1, 2020, 11),
        ([-1, -0.5, 0], 0.1, -1, 11),
        ([1.7e9, 1.7e9 + 0.5, 1.7e9 + 1], 0.1, 1.7e9, 11),
        ([1.7e12, 1.7e12 + 5000, 1.7e12 + 10_000], 1000, 1.7e12, 11),
    ],
)
def test_a_curve_starts_where_its_times_do(index, step, first, count):
    found = curve(pd.Series([1, 2, 3], index), f"curve(value, step={step})")
    assert list(found) == [round(first + place * step, 1) for place in range(count)]
    assert list(found.values()) == [1] * 5 + [2] * 5 + [3]


def wanderer(rng, origin):
    times = origin + rng.normal(0, 4) + np.sort(rng.uniform(0, 12, rng.integers(1, 6)))
    return {"x": rng.random(len(times)), "t": times}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some replications")
@pytest.mark.parametrize("origin", [0, 100, 5000])
def test_replications_that_start_apart_give_their_means_in_blocks_of_any_size(origin, tmp_path):
    text = "curve(x, at=t, step=1, after=0)"
    options = {"params": {"origin": origin}, "replications": 300}
    found = run(wanderer, text, **options).curves["m"]
    rows = []
    for index in range(300):
        output = distsim.replay(wanderer, index, seed=1, params={"origin": origin})
        seen = np.append(np.nan, output["x"])[output["t"].searchsorted(found.time, side="right")]
        rows.append(np.where(found.time > output["t"][-1], 0, seen))
    assert found.estimate.values == pytest.approx(np.nanmean(rows, axis=0))
    assert found.n.values.tolist() == np.isfinite(rows).sum(axis=0).tolist()

    for count in (1, 7, 320):
        run(wanderer, text, store=tmp_path, **options | {"replications": count + 1})
    assert run(wanderer, text, store=tmp_path, **options).curves["m"].equals(found)


# Several values at one time.

AGENTS = pd.Series([10, 20, 30, 40], [1, 1, 2, 2])


def test_a_table_of_agents_is_not_taken_for_a_log():
    for text in ("curve(value, step=1)", "curve(value)"):
        with pytest.raises(distsim.InputError, match=r'ties="last".*ties="mean"'):
            curve(AGENTS, text)


@pytest.mark.parametrize("step", ["", ", step=1"])
def test_ties_says_whether_the_last_value_counts_or_all(step):
    assert curve(AGENTS, f'curve(value, ties="mean"{step})') == {1: 15, 2: 35}
    assert curve(AGENTS, f'curve(value, ties="last"{step})') == {1: 20, 2: 40}
    with_gap = pd.Series([10, np.nan, 30], [1, 1, 1])
    assert curve(with_gap, f'curve(value, ties="mean"{step})') == {1: 20}


def test_a_population_that_varies_draws_a_warning():
    agents = pd.Series([10, 20, 30, 40, 50], [1, 1, 2, 2, 2])
    with pytest.warns(distsim.DistsimWarning, match='only the last.*ties="mean"'):
        curve(agents, "curve(value, step=1)")


def test_a_log_keeps_its_last_value_with_a_note():
    result = run(lambda rng: pd.Series([0, 1, 2, 1], [0, 1, 1, 2]), "curve(value, step=1)")
    assert result.curves["m"].estimate.values.tolist() == [0, 2, 1]
    assert "the last was taken" in " ".join(str(result).split())


def test_a_log_with_the_values_before_and_after_each_change_is_known_for_one():
    result = run(lambda rng: pd.Series([0, 1, 1, 3], [1, 1, 2, 2]), "curve(value, step=1)")
    assert result.curves["m"].estimate.values.tolist() == [1, 3]
    assert "ties" not in str(result)


def test_a_log_that_looks_like_agents_in_some_replications_is_still_a_log():
    def log(rng):
        return pd.Series(np.arange(4), np.sort(rng.integers(0, 4, 4)))

    with pytest.warns(distsim.DistsimWarning, match="Some replications") as caught:
        run(log, 'curve(value, step=1, after="last")', replications=200)
    assert len(caught) == 1


# Dates and durations.


def hours(count, start="2021-03-28", **options):
    return pd.date_range(start, periods=count, freq="h", **options)


@pytest.mark.parametrize(
    "index",
    [
        hours(4),
        hours(4, tz="Europe/Berlin"),
        hours(5, "2021-10-31", tz="Europe/Berlin"),
        hours(4, tz="Asia/Kolkata"),
        hours(4, "1960-01-01"),
    ],
)
@pytest.mark.parametrize("step", ["", ', step="1h"', ", step=3600"])
def test_a_curve_over_dates_has_those_dates(index, step):
    expected = dict(zip(index, range(len(index)), strict=True))
    assert curve(pd.Series(range(len(index)), index), f"curve(value{step})") == expected


@pytest.mark.parametrize(
    "form",
    [
        lambda series: series.to_period("h"),
        lambda series: series.to_xarray(),
        lambda series: dict(zip(series.index.to_pydatetime(), series, strict=True)),
    ],
)
def test_periods_coordinates_and_keys_may_be_dates(form):
    found = curve({"s": form(pd.Series([1, 2], hours(2)))}, 'curve(s, step="30min")')
    half_hours = pd.date_range("2021-03-28", periods=3, freq="30min")
    assert found == dict(zip(half_hours, [1, 1, 2], strict=True))


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
def test_a_step_of_a_day_keeps_to_midnight_when_the_clock_changes(start):
    days = pd.date_range(start, periods=4, freq="D", tz="Europe/Berlin")
    every_hour = pd.date_range(days[0], days[-1], freq="h")
    series = pd.Series(range(len(every_hour)), every_hour)
    assert curve(series, 'curve(value, step="1d")') == series[days].to_dict()


def test_a_curve_over_durations_is_over_seconds_and_says_so():
    series = pd.Series([1, 2, 3], pd.to_timedelta([0, 10, 60], unit="min"))
    result = run(lambda rng: series, 'curve(value, step="30min")')
    assert result.curves["m"].estimate.to_series().to_dict() == {0: 1, 1800: 2, 3600: 3}
    assert "are durations, in seconds" in str(result)
    since_start = curve({"x": [1, 2], "t": hours(2)}, 'curve(x, at=t - t[0], step="1h")')
    assert since_start == {0: 1, 3600: 2}


def census(rng, beds=5):
    return {"census": pd.Series(rng.poisson(beds, 4), hours(4, tz="Europe/Berlin"))}


@pytest.mark.slow
def test_dates_are_printed_drawn_saved_and_stored_as_dates(tmp_path):
    options = {"metrics": {"m": 'curve(census, step="1h")'}, "replications": 20, "seed": 1}
    options |= {"policies": {"few": {}, "many": {"beds": 9}}, "store": tmp_path / "store"}
    result = distsim.compare(census, workers=2, **options)
    assert "2021-03-28 03:00:00+02:00" in str(result)
    for name, text in (("x.csv", "2021-03-28 03:00:00+02:00"), ("x.json", "T03:00:00+02:00")):
        result.save(tmp_path / name, table="m" if name == "x.csv" else None)
        assert text in (tmp_path / name).read_text()
    assert result.plot("curve").get_xlabel() == "time (Europe/Berlin)"
    result.report(tmp_path / "x.html")
    result.save(tmp_path / "x.nc")
    again = distsim.compare(census, workers=0, **options)
    for other in (distsim.load(tmp_path / "x.nc"), distsim.load(tmp_path / "store"), again):
        assert other.curves["m"].equals(result.curves["m"])
        assert other.curve_differences["m"].equals(result.curve_differences["m"])
