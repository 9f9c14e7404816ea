"""`fit_arrivals` finds the rates that made a log, and its profile draws such logs again."""

import datetime
import pickle
import random
import warnings
import zoneinfo

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import simpy
from matplotlib.figure import Figure

import distsim
from distsim import DistsimWarning, InputError, fit_arrivals

MONDAY = pd.Timestamp("2025-01-06")
OFFICE = np.array([0] * 8 + [20, 40, 60, 50, 30, 30, 40, 40, 20, 10] + [0] * 6, float)  # an hour
ALWAYS = np.full(24, 30.0)


def minutes_of(days=20, hourly=OFFICE, dispersion=0.0, seed=1):
    """Whole seconds, in minutes, made in another way than a profile's."""
    rng = np.random.default_rng(seed)
    factors = rng.gamma(1 / dispersion, dispersion, days) if dispersion else np.ones(days)
    counts = rng.poisson(np.outer(factors, hourly)).ravel()
    hours = np.repeat(np.arange(len(counts)), counts)
    return np.sort(hours * 3600 + rng.integers(0, 3600, len(hours))) / 60


def stamps_of(first=MONDAY, **options):
    return first + pd.to_timedelta(np.rint(minutes_of(**options) * 60), unit="s")


def counted_rates(stamps, days):
    return np.bincount(stamps.hour, minlength=24) / days / 60


STAMPS = stamps_of()


def test_the_rates_are_the_counts_over_the_time_and_closed_hours_have_none():
    profile = fit_arrivals(STAMPS)
    assert profile.rates == pytest.approx(counted_rates(STAMPS, 20), abs=1e-12)
    assert (profile.step, profile.period, profile.observations) == (60, 1440, 20)
    assert (profile.dispersion, profile.notes, profile.warnings) == (0, (), ())
    by_hour = fit_arrivals(STAMPS, step="30min", unit="h")
    assert (by_hour.step, by_hour.period) == (0.5, 24)
    assert by_hour.rates.reshape(24, 2).mean(axis=1) == pytest.approx(profile.rates * 60)


FORMS = {
    "a Series": pd.Series,
    "NumPy's seconds": lambda stamps: stamps.to_numpy().astype("M8[s]"),
    "NumPy's nanoseconds": lambda stamps: stamps.to_numpy().astype("M8[ns]"),
    "a list of NumPy's": lambda stamps: list(stamps.to_numpy()),
    "datetimes": lambda stamps: list(stamps.to_pydatetime()),
    "an iterator": iter,
    "text": lambda stamps: stamps.astype(str).tolist(),
    "US text": lambda stamps: pd.Series(stamps.strftime("%m/%d/%Y %I:%M:%S %p")),
    "a zone": lambda stamps: pd.Series(stamps.tz_localize("Asia/Kolkata")),
    "text with a zone": lambda stamps: stamps.tz_localize("America/Denver").astype(str),
    "datetimes with a zone": lambda stamps: stamps.tz_localize("Asia/Tokyo").to_pydatetime(),
    "durations": lambda stamps: stamps - MONDAY,
    "timedeltas": lambda stamps: list((stamps - MONDAY).to_pytimedelta()),
    "minutes": lambda stamps: ((stamps - MONDAY) / pd.Timedelta("1min")).tolist(),
    "with missing ones": lambda stamps: [None, *stamps[:9], pd.NaT, pd.NA, *stamps[9:], np.nan],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_stamps_gives_the_same_rates(form):
    stamps = STAMPS[::4]
    assert np.array_equal(fit_arrivals(FORMS[form](stamps)).rates, fit_arrivals(stamps).rates)


def test_a_closed_sunday_and_a_lost_day_are_no_days_without_demand():
    stamps = stamps_of(days=27)
    stamps = stamps[(stamps.day_of_week != 6) & (stamps.day != 15)]
    profile = fit_arrivals(stamps)
    assert profile.rates == pytest.approx(counted_rates(stamps, 23))
    assert (profile.observations, profile.dispersion) == (23, 0)
    assert profile.notes == (
        "Sundays have no arrivals, and are left out: the profile is that of an open day.",
        "Left out, as closed or lost: 2025-01-15.",
    )


@pytest.mark.parametrize("dispersion", [0, 0.5])
def test_empty_days_count_where_arrivals_are_rare(dispersion):
    stamps = stamps_of(days=2000, hourly=ALWAYS / 720, dispersion=dispersion)
    profile = fit_arrivals(stamps, step="12h")
    assert profile.mean == pytest.approx(1, abs=0.1)
    assert profile.dispersion == pytest.approx(dispersion, abs=0.2)


def test_a_closed_weekday_is_told_from_chance_where_arrivals_are_rare():
    stamps = stamps_of(days=700, hourly=ALWAYS / 360)
    profile = fit_arrivals(stamps[stamps.day_of_week != 6], step="12h")
    assert profile.mean == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("hourly", [OFFICE, ALWAYS], ids=["office", "always open"])
@pytest.mark.parametrize(("begins", "ends"), [("13:40", "10:20"), ("08:50", "08:05")])
def test_a_partial_first_and_last_day_lower_no_rate(hourly, begins, ends):
    stamps = stamps_of(days=6, hourly=20 * hourly)
    kept = stamps[(stamps > f"2025-01-06 {begins}") & (stamps < f"2025-01-11 {ends}")]
    profile = fit_arrivals(kept)
    errors = np.sqrt(20 * hourly / 4)
    assert (np.abs(60 * profile.rates - 20 * hourly) <= 4 * errors).all()
    assert profile.mean == pytest.approx(20 * hourly.sum(), rel=0.02)
    assert profile.dispersion < 1e-3
    assert "2025-01-06 from" in profile.notes[0] and "2025-01-11 from" in profile.notes[0]


def test_an_outage_within_a_day_is_left_out_and_named():
    kept = STAMPS[(STAMPS < "2025-01-09 10:00") | (STAMPS > "2025-01-09 13:00")]
    profile = fit_arrivals(kept)
    days = np.where(np.isin(np.arange(24), [10, 11, 12]), 19, 20)
    assert profile.rates == pytest.approx(counted_rates(kept, days))
    assert profile.notes == (
        "Left out, as not covered by the log: 2025-01-09 from 10:00 to 13:00.",
    )


def test_a_week_starts_on_monday_and_keeps_its_closed_day_but_not_a_lost_one():
    stamps = stamps_of(first=MONDAY + pd.Timedelta("2D"), days=28)
    stamps = stamps[(stamps.day_of_week != 6) & (stamps.day != 14)]
    by_day = fit_arrivals(stamps, period="7D").rates.reshape(7, 24)
    for weekday, days in enumerate([4, 3, 4, 4, 4, 4, 4]):
        expected = counted_rates(stamps[stamps.day_of_week == weekday], days)
        assert by_day[weekday] == pytest.approx(expected)
    headings = str(fit_arrivals(stamps, period="7D", unit="h")).splitlines()[2]
    assert headings.split() == ["per", "h", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


@pytest.mark.parametrize(
    "kept",
    [
        lambda stamps: (stamps.day_of_week < 5) | (stamps.second % 2 == 0),
        lambda stamps: (stamps.day_of_week != 5) | (stamps.hour < 12),
    ],
    ids=["a quiet weekend", "a short Saturday"],
)
def test_weekdays_that_differ_draw_a_warning_under_a_daily_period(kept):
    stamps = STAMPS[kept(STAMPS)]
    with pytest.warns(DistsimWarning, match='weekdays differ: .* and S.*period="7D"'):
        fit_arrivals(stamps)
    assert not fit_arrivals(stamps, period="7D").warnings


def test_arrivals_that_grow_through_the_log_draw_a_warning():
    days = [minutes_of(1, OFFICE * (1 + day / 19), seed=day) + 1440 * day for day in range(20)]
    with pytest.warns(DistsimWarning, match=r"rise through the log, from about 3\d\d.* to 6\d\d"):
        fit_arrivals(np.concatenate(days))


def test_days_that_only_vary_seldom_seem_to_have_a_trend():
    with warnings.catch_warnings(action="ignore"):
        profiles = [fit_arrivals(minutes_of(dispersion=0.05, seed=seed)) for seed in range(100)]
    assert sum("through the log" in str(profile.warnings) for profile in profiles) <= 2


def test_closed_hours_that_do_not_repeat_with_the_period_draw_a_warning():
    with pytest.warns(DistsimWarning) as caught:
        fit_arrivals(STAMPS, period="12h")
    assert any("left out of 40 of the 40 periods" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("form", ["zoned", "text", "in UTC", "on the local clock"])
@pytest.mark.parametrize("month", [(3, 4), (10, 11)], ids=["spring", "autumn"])
def test_an_hour_that_the_clock_skips_or_repeats_bends_no_rate(zone, form, month):
    days = pd.date_range(f"2025-{month[0]}-01", f"2025-{month[1]}-15", tz=zone)
    (before,) = np.flatnonzero(np.diff([day.utcoffset() for day in days]))
    ends = days[[before - 1, before + 2]]
    stamps = pd.date_range(*ends, freq="5min", inclusive="left") + pd.Timedelta("10s")
    given = {
        "zoned": (stamps, None),
        "text": (stamps.astype(str), None),
        "in UTC": (stamps.tz_convert("UTC"), zone),
        "on the local clock": (stamps.tz_localize(None), zone),
    }
    values, named_zone = given[form]
    profile = fit_arrivals(values, zone=named_zone)
    assert profile.rates == pytest.approx(np.full(24, 0.2))
    assert profile.observations == 3 and f"changed on {days[before]:%Y-%m-%d}" in profile.notes[0]


def test_opening_hours_follow_the_local_clock_across_a_change():
    stamps = stamps_of(first=pd.Timestamp("2025-03-20"))
    zoned = stamps.tz_localize(zoneinfo.ZoneInfo("Europe/Paris"))
    assert np.array_equal(fit_arrivals(zoned).rates, fit_arrivals(stamps).rates)


def test_a_night_shift_is_told_where_its_period_should_start():
    stamps = STAMPS + pd.Timedelta("12h")
    with pytest.warns(DistsimWarning, match='run past 00:00.*start="20:00"'):
        fit_arrivals(stamps)
    for start in ("20:00", datetime.time(20), "2024-12-01 20:00", 1200):
        profile = fit_arrivals(stamps, start=start)
        assert profile.rates == pytest.approx(np.roll(counted_rates(STAMPS, 20), -8))


def test_an_opening_within_a_step_is_no_gap_and_draws_a_warning():
    stamps = STAMPS + pd.Timedelta("30min")
    with pytest.warns(DistsimWarning, match="begin at 08:30.*end at 18:2.*shorter than 1h"):
        profile = fit_arrivals(stamps)
    assert profile.mean == pytest.approx(len(stamps) / 20) and not profile.notes


@pytest.mark.parametrize(
    ("stamps", "options", "warning"),
    [
        (stamps_of(hourly=OFFICE / 5).repeat(5), {}, "times the variance.*bunches"),
        (STAMPS[STAMPS.day == 6], {}, "lies within one day"),
        (STAMPS[::100], {"step": "10min"}, "mostly noise"),
        (STAMPS[(STAMPS.day != 9) | (STAMPS.second == 0)], {}, "2025-01-09 has [0-9]\\. "),
        (STAMPS.floor("15min"), {"step": "10min"}, "rounded to 15min, so steps of 10min"),
        (1.44e9 + minutes_of(), {}, "look like Unix times"),
    ],
    ids=["bunches", "one day", "thin", "a holiday", "rounded", "Unix times"],
)
def test_a_profile_that_may_mislead_says_so(stamps, options, warning):
    with pytest.warns(DistsimWarning, match=warning):
        profile = fit_arrivals(stamps, **options)
    assert "Warning: " in str(profile)


@pytest.mark.parametrize("rounding", ["1min", "15min", "1h"])
def test_stamps_that_are_rounded_down_within_a_step_give_the_same_rates(rounding):
    assert np.array_equal(fit_arrivals(STAMPS.floor(rounding)).rates, fit_arrivals(STAMPS).rates)


def test_a_stamp_out_of_order_is_named_and_sorted():
    stamps = list(STAMPS)
    stamps[40], stamps[41] = stamps[41], stamps[40]
    with pytest.warns(DistsimWarning, match=f"position 41 is out of order: {STAMPS[40]} comes"):
        assert np.array_equal(fit_arrivals(stamps).rates, fit_arrivals(STAMPS).rates)


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        ([], {}, "at least 2 stamps"),
        (3.0, {}, "a sequence or a file"),
        ([1, 2, np.inf], {}, "position 2 is infinite"),
        ([True, False], {}, "True is no time stamp"),
        ([MONDAY, 5], {}, "position 1: 5 is no time stamp like the first"),
        ([MONDAY, MONDAY.tz_localize("UTC")], {}, "position 0 has no time zone"),
        (["2025-01-06 08:00", "soon"], {}, "position 1: 'soon' is not a date"),
        (["01/02/2025 08:00", "02/02/2025 08:00"], {}, "ambiguous.*date_order"),
        (["08:00:01", "09:30:02"], {}, "times of day with no date"),
        (["2025-01-06", "2025-01-07"], {}, "dates with no time of day"),
        (pd.DataFrame({"in": STAMPS}), {}, 'one column of the table, which has "in"'),
        (STAMPS, {"step": "7h"}, "1D, must be a whole number of steps"),
        (STAMPS, {"step": "2D"}, "whole number of steps"),
        (STAMPS, {"step": -5}, "step must be above zero"),
        (STAMPS, {"period": "1M"}, "period must be a length of time"),
        (STAMPS, {"unit": "fortnight"}, "unknown unit"),
        (STAMPS, {"zone": "Europe/Parris"}, "Europe/Paris"),
        (STAMPS, {"start": "noon"}, "start must be a time of day"),
        ([1, 2], {"zone": "UTC"}, "zone is for dates"),
    ],
)
def test_bad_input_is_named(stamps, options, message):
    with pytest.raises(InputError, match=message):
        fit_arrivals(stamps, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_dispersion_is_found_where_it_is_and_clean_logs_seldom_draw_a_remark():
    plain = [fit_arrivals(stamps_of(seed=seed)) for seed in range(100)]
    varied = [fit_arrivals(stamps_of(dispersion=0.04, seed=seed)) for seed in range(100)]
    assert sum(profile.dispersion > 0 for profile in plain) <= scipy.stats.binom.isf(
        1e-4, 100, 0.05
    )
    assert np.mean([profile.dispersion for profile in varied]) == pytest.approx(0.04, rel=0.15)
    assert sum(bool(profile.notes or profile.warnings) for profile in plain + varied) <= 10
    assert "gamma factor" in str(varied[0])


@pytest.mark.parametrize("dispersion", [0, 0.05, 1.5])
def test_samples_have_the_rates_and_a_negative_binomial_total(dispersion):
    profile = fit_arrivals(minutes_of(days=100, hourly=OFFICE / 5))
    profile = type(profile)(profile.rates, 60, 1440, dispersion, profile.calendar, profile.counts)
    rng = np.random.default_rng(2)
    days = [profile.sample(rng) for _ in range(3000)]
    assert all((np.diff(times) > 0).all() for times in days)
    totals = np.array([len(times) for times in days])
    law = scipy.stats.poisson(profile.mean)
    if dispersion:
        law = scipy.stats.nbinom(1 / dispersion, 1 / (1 + dispersion * profile.mean))
    smoothed = law.cdf(totals - 1) + rng.random(len(totals)) * law.pmf(totals)
    assert scipy.stats.kstest(smoothed, "uniform").pvalue > 1e-4
    shares = np.concatenate([[0], np.cumsum(profile.rates)]) / profile.rates.sum()
    uniforms = np.interp(np.concatenate(days), np.arange(25) * 60, shares)
    assert scipy.stats.kstest(uniforms, "uniform").pvalue > 1e-4
    assert profile.rates[(np.concatenate(days) // 60).astype(int)].all()


def test_a_sample_draws_more_gaps_when_its_batch_runs_out():
    profile = fit_arrivals(STAMPS)
    fields = profile.rates, 60, 1440, 0.0, profile.calendar, profile.counts
    small = type(profile)(*fields, batch=7)
    samples = [one.sample(np.random.default_rng(3)) for one in (profile, small)]
    assert np.array_equal(*samples)


@pytest.mark.parametrize(("days", "dispersion"), [(20, 0), (20, 0.04), (8, 0.04), (3, 0)])
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_redrawn_profiles_vary_as_fits_to_other_logs_do(days, dispersion):
    rng = np.random.default_rng(4)
    variances = []
    for seed in range(60):
        profile = fit_arrivals(minutes_of(days=days, dispersion=dispersion, seed=seed))
        variances.append(np.var([profile.redrawn(rng).mean for _ in range(30)], ddof=1))
    total = OFFICE.sum()
    assert np.mean(variances) == pytest.approx((total + dispersion * total**2) / days, rel=0.3)


def test_a_redrawn_profile_meets_the_same_customers_and_leaves_the_stream_alike():
    profile = fit_arrivals(minutes_of(dispersion=0.02))
    other = profile.redrawn(np.random.default_rng(5))
    counts = []
    for seed in range(50):
        streams = np.random.default_rng(seed), np.random.default_rng(seed)
        counts.append([len(profile.sample(streams[0])), len(other.sample(streams[1]))])
        assert streams[0].random() == streams[1].random()
    assert np.corrcoef(np.transpose(counts))[0, 1] > 0.98


def day(rng, arrivals):
    times = arrivals.sample(rng.stream("arrivals"))
    return {"count": len(times), "sum": times.sum(), "next": rng.stream("arrivals").random()}


def day_in_simpy(rng, arrivals):
    env = simpy.Environment()
    seen = []

    def door():
        for time in arrivals.sample(rng.stream("arrivals")):
            yield env.timeout(time - env.now)
            seen.append(env.now + random.random() + rng.stream("arrivals").random())

    env.process(door())
    env.run()
    return {"count": len(seen), "sum": sum(seen)}


@pytest.mark.slow
@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("model", [day, day_in_simpy])
def test_compiled_models_draw_the_same_bits(model):
    profiles = [fit_arrivals(minutes_of(dispersion=dispersion)) for dispersion in (0, 0.3)]
    options = {"sweep": {"arrivals": profiles}, "replications": 100, "seed": 1, "workers": 0}
    plain = distsim.run(model, **options)
    copy = type(model)(model.__code__, model.__globals__)
    compiled = distsim.run(distsim.jit(copy), **options)
    assert compiled.samples.equals(plain.samples)
    assert "compiled" in " ".join(compiled.metadata.checks).lower()
    assert not any("typed" in note for note in compiled.notes)


def test_a_store_serves_the_same_log_and_notices_another(tmp_path):
    options = {"replications": 20, "seed": 1, "workers": 0}

    def stored(stamps):
        params = {"arrivals": fit_arrivals(stamps)}
        result = distsim.run(day, params=params, store=tmp_path / "store", **options)
        assert result.samples.equals(distsim.run(day, params=params, **options).samples)
        return result, sum(file.stat().st_size for file in (tmp_path / "store").glob("*.log"))

    first, size = stored(STAMPS)
    assert stored(STAMPS.astype(str))[1] == size
    an_hour_later = STAMPS.delete(0).insert(0, STAMPS[0] + pd.Timedelta("1h")).sort_values()
    with pytest.raises(InputError, match='holds a different study.*"arrivals"'):
        stored(an_hour_later)
    first.save(tmp_path / "day.nc")
    label = distsim.load(tmp_path / "day.nc").options["params"]["arrivals"]
    assert label == f"ArrivalProfile({len(STAMPS) / 20:g} a day, from 20 days)"


def test_a_profile_pickles_exactly_and_cannot_be_changed():
    profile = fit_arrivals(minutes_of(dispersion=0.1))
    copy = pickle.loads(pickle.dumps(profile))
    samples = [one.sample(np.random.default_rng(6)) for one in (profile, copy)]
    assert np.array_equal(*samples)
    with pytest.raises(ValueError, match="read-only"):
        profile.rates[9] = 0
    with pytest.raises(AttributeError):
        profile.dispersion = 0


def test_the_plot_has_the_rates_and_a_dot_for_each_open_step_of_each_day():
    profile = fit_arrivals(STAMPS)
    ax = profile.plot(Figure().subplots())
    assert np.array_equal(ax.patches[0].get_data().values, profile.rates)
    assert len(ax.lines[0].get_ydata()) == 20 * 10
    assert ax.get_xticklabels()[3].get_text() == "09:00"
