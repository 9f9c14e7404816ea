"""`distsim.fit` of numbers and durations."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import distsim
from distsim import DistsimWarning, InputError
from distsim.inputs.fitting import fit_data
from distsim.inputs.observations import given_data


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def warned(words, *data, **options):
    """Returns a fit, which must come with a warning that has these words."""
    with pytest.warns(DistsimWarning) as heard:
        fit = distsim.fit(*data, **options)
    assert [str(warning.message) for warning in heard] == fit.warnings
    assert any(words in message for message in fit.warnings), fit.warnings
    return fit


IN_SCIPY = {
    "exponential": stats.expon(scale=3),
    "gamma": stats.gamma(2.5, scale=3),
    "weibull": stats.weibull_min(0.8, scale=3),
    "lognormal": stats.lognorm(0.7, scale=3),
    "loglogistic": stats.fisk(2.5, scale=3),
    "lomax": stats.lomax(2.5, scale=3),
}


@pytest.mark.parametrize("is_censored", [False, True])
@pytest.mark.parametrize("family", IN_SCIPY)
def test_the_parameters_are_scipys_most_likely_ones(family, is_censored, rng):
    truth = IN_SCIPY[family]
    values = truth.rvs(300, random_state=rng)
    limits = rng.exponential(8, 300) if is_censored else np.inf
    data, censored = np.minimum(values, limits), limits < values
    fit = distsim.fit(data, censored=censored, families=family)
    given = stats.CensoredData.right_censored(data, censored)
    expected = truth.dist(*truth.dist.fit(given, *truth.args, floc=0, scale=3))
    probabilities = np.array([0.1, 0.5, 0.99])
    np.testing.assert_allclose(fit.quantile(probabilities), expected.ppf(probabilities), 1e-3)
    likelihood = expected.logpdf(data[~censored]).sum() + expected.logsf(data[censored]).sum()
    assert fit.table.log_likelihood[0] == pytest.approx(likelihood, abs=1e-4)
    assert fit.table.bic[0] == pytest.approx(
        len(fit.params) * np.log((~censored).sum()) - 2 * likelihood, abs=1e-3
    )


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("lognormal", stats.lognorm(0.8, scale=1e-6)),
        ("weibull", stats.weibull_min(3, scale=1e9)),
        ("pareto", stats.pareto(2.5, scale=2)),
        ("uniform", stats.uniform(-2, 6)),
        ("triangular", stats.triang(0.2, 1, 8)),
        ("exponential", stats.expon(5, 2)),
        ("normal", stats.norm(-1, 3)),
        ("weibull", stats.weibull_min(1e6)),
        ("poisson", stats.poisson(4)),
        ("poisson", stats.poisson(1.5, loc=1)),
        ("negative_binomial", stats.nbinom(3, 0.25)),
        ("binomial", stats.binom(6, 0.7)),
    ],
)
def test_the_family_and_its_quantiles_are_found(family, truth, rng):
    fit = distsim.fit(truth.rvs(4000, random_state=rng))
    assert fit.family == fit.table.family[0] == family
    assert fit.table.bic.is_monotonic_increasing
    quantiles = truth.ppf([0.01, 0.1, 0.5, 0.9, 0.99])
    assert np.abs(fit.distribution.cdf(quantiles) - truth.cdf(quantiles)).max() < 0.026


@pytest.mark.slow
def test_a_million_observations_give_the_exact_estimate_in_a_small_object(rng):
    data = rng.lognormal(1, 0.8, 10**6)
    fit = distsim.fit(data)
    logs = np.log(data)
    assert fit.params == pytest.approx({"mu": logs.mean(), "sigma": logs.std()}, abs=2e-5)
    means = [fit.redrawn(rng).params["mu"] for _ in range(300)]
    assert np.std(means) == pytest.approx(0.8 / 1000, rel=0.2)
    assert len(pickle.dumps(fit)) < 50_000


def test_a_misfit_that_is_certain_but_slight_is_only_noted(rng):
    fit = distsim.fit(rng.weibull(1.02, 300_000), families="exponential")
    assert fit.table.p_value[0] < 1e-6
    assert "not exactly right" in fit.notes[0]


@pytest.mark.parametrize(
    "convert",
    [
        lambda seconds: pd.Series(pd.to_timedelta(seconds, unit="s")),
        lambda seconds: pd.to_timedelta(seconds, unit="s"),
        lambda seconds: pd.Series(pd.to_timedelta(seconds, unit="s")).astype(
            "duration[ms][pyarrow]"
        ),
        lambda seconds: seconds.astype("timedelta64[s]"),
        lambda seconds: list(seconds.astype("timedelta64[s]")),
        lambda seconds: [None if x != x else datetime.timedelta(seconds=x) for x in seconds],
        lambda seconds: pd.Series(seconds / 60, dtype="Float64"),
        lambda seconds: pd.DataFrame({"x": seconds / 60}),
        lambda seconds: np.ma.masked_greater(np.nan_to_num(seconds / 60, nan=1e9), 1e8),
        lambda seconds: (x / 60 for x in seconds),
    ],
)
def test_durations_of_any_kind_give_the_same_fit_and_the_missing_are_counted(convert, rng):
    seconds = rng.gamma(3, 100, 60).round()
    expected = distsim.fit(seconds[2:] / 60, unit="min", families="gamma")
    seconds[:2] = np.nan
    fit = distsim.fit(convert(seconds), unit="minutes", families="gamma")
    assert (fit.params, fit.observations, fit.unit) == (expected.params, 58, "min")
    assert fit.notes[0] == "Missing, and left out: 2 of 60."


def test_durations_are_in_minutes_unless_a_unit_is_given(rng):
    durations = pd.to_timedelta(rng.exponential(2, 50), unit="h")
    hours = distsim.fit(durations, unit="h", families="exponential").mean
    assert hours == pytest.approx(durations.mean() / pd.Timedelta("1h"))
    assert distsim.fit(durations, families="exponential").mean == pytest.approx(60 * hours)


def test_patience_is_found_from_the_waits_however_the_censoring_is_given(rng):
    patience, offered = rng.exponential(5, 2000), rng.exponential(1, 2000)
    is_served = offered < patience
    waits = np.minimum(patience, offered)
    fit = distsim.fit(waits, censored=is_served)
    assert fit.mean == pytest.approx(waits.sum() / (~is_served).sum())
    assert distsim.fit(waits, censored=is_served.astype(int).tolist()).params == fit.params
    left, served = np.where(is_served, np.nan, waits), np.where(is_served, waits, np.nan)
    assert distsim.fit(left, censored=served).params == fit.params
    warned("say so with censored", left)
    with pytest.raises(InputError, match="every censored value is missing"):
        distsim.fit(left, censored=is_served)


def test_the_empirical_family_draws_the_data_and_is_kaplan_and_meiers_under_censoring(rng):
    data = rng.gamma(2, size=40).round(1)
    fit = distsim.fit(data, families=["empirical"])
    uniforms = rng.random(200)
    assert (fit.quantile(uniforms) == np.quantile(data, uniforms, method="inverted_cdf")).all()
    assert fit.mean == pytest.approx(data.mean()) == fit.distribution.mean()
    assert set(fit.redrawn(rng).sample(rng, 100)) <= set(data)
    censored = (rng.random(40) < 0.4) & (data < data.max())
    fit = distsim.fit(data, censored=censored, families="empirical")
    expected = stats.ecdf(stats.CensoredData.right_censored(data, censored)).cdf
    np.testing.assert_allclose(fit.distribution.cdf(data), expected.evaluate(data), atol=1e-12)
    fit = warned("Censoring hides", np.minimum(data, 2), censored=data > 2, families="empirical")
    assert fit.quantile(1.0) == fit.redrawn(rng).quantile(1.0) == 2


def test_many_values_are_resampled_from_a_few_that_keep_the_mean_and_the_extremes(rng):
    data = rng.lognormal(0, 1.5, 200_000)
    fit = distsim.fit(data, families="empirical")
    assert fit.mean == pytest.approx(data.mean(), rel=1e-4)
    assert (fit.quantile(0.0), fit.quantile(1.0)) == (data.min(), data.max())
    assert np.isin(fit.sample(rng, 100), data).all()
    assert len(pickle.dumps(fit)) < 500_000


def test_a_mixture_gets_a_warning_or_is_resampled_if_that_is_allowed(rng):
    data = np.where(rng.random(500) < 0.7, rng.normal(5, 1, 500), rng.normal(15, 2, 500))
    warned("No family fits", data)
    assert distsim.fit(data, families=["gamma", "empirical"]).family == "empirical"
    assert distsim.fit(rng.gamma(2, size=500), families=["gamma", "empirical"]).family == "gamma"


def test_a_few_far_longer_cases_get_a_warning(rng):
    data = rng.gamma(3, size=1000)
    data[::33] = rng.normal(30, 4, 31)
    warned("its 99th percentile is", data)


def test_zeros_get_a_share_of_their_own(rng):
    data = np.where(rng.random(2000) < 0.4, 0, rng.lognormal(1, 0.5, 2000))
    fit = distsim.fit(data)
    assert fit.family == "lognormal"
    assert fit.params["zero_share"] == pytest.approx((data == 0).mean())
    uniforms = rng.random(100)
    np.testing.assert_allclose(fit.quantile(uniforms), fit.distribution.ppf(uniforms), 1e-6)
    assert fit.distribution.cdf(0) == fit.params["zero_share"]
    assert fit.distribution.mean() == pytest.approx(fit.mean)


def test_rounded_durations_are_fitted_as_the_intervals_that_they_stand_for(rng):
    minutes = rng.gamma(1.5, 1.5, 3000).round()
    fit = distsim.fit(minutes / 60, unit="h", families="gamma")
    intervals = stats.CensoredData(interval=np.c_[np.maximum(minutes - 0.5, 0), minutes + 0.5])
    shape, _, scale = stats.gamma.fit(intervals, 1.5, floc=0, scale=1.5)
    assert fit.params == pytest.approx({"shape": shape, "scale": scale / 60}, rel=1e-3)
    assert fit.notes == ["The values were taken as rounded to the nearest 1 min."]


@pytest.mark.parametrize("served_at_once", [0.0, 0.4])
def test_patience_is_found_from_waits_in_whole_minutes(served_at_once, rng):
    patience = rng.exponential(3, 5000)
    offered = rng.exponential(2, 5000) * (rng.random(5000) >= served_at_once)
    waits = np.minimum(patience, offered).round()
    fit = distsim.fit(waits, censored=offered < patience, unit="min")
    error = 1 / np.sqrt((offered >= patience).sum())
    assert fit.mean == pytest.approx(3, rel=4 * error)
    assert fit.quantile(0.5) == pytest.approx(3 * np.log(2), rel=4 * error)


def test_counts_are_drawn_as_ints_and_a_fit_that_cannot_do_so_says_it(rng):
    fit = distsim.fit(rng.poisson(3, 300))
    assert type(fit.sample(rng)) is type(fit.redrawn(rng).quantile(0.5)) is int
    assert fit.sample(rng, (2, 3)).dtype == np.int64
    throws = rng.integers(1, 7, 1000)
    warned("draws are not whole", throws)
    assert type(distsim.fit(throws, families="empirical").sample(rng)) is int


def test_too_few_distinct_values_and_too_little_seen_get_a_warning(rng):
    warned("only 2 distinct values", rng.choice([0, 5.5], 60))
    values = rng.exponential(size=500)
    warned("Nothing was seen beyond 0.05", np.minimum(values, 0.05), censored=values > 0.05)


def test_data_that_are_never_negative_give_no_negative_draw(rng):
    fit = distsim.fit(rng.normal(10, 2, 500), families="normal")
    assert fit.quantile(np.geomspace(1e-16, 1e-3, 500)).min() == 0


@pytest.mark.parametrize("wild", [500.0, -999.0])
@pytest.mark.parametrize("families", [None, "empirical"])
def test_a_wild_value_is_named(wild, families, rng):
    data = rng.gamma(2, size=300)
    data[17] = wild
    warned(f"The value {wild:g} is an outlier", data, families=families)


def test_data_that_are_not_independent_get_a_warning(rng):
    noise = rng.normal(size=600)
    warned("rank correlation of 0.", np.exp(noise[1:] + 0.5 * noise[:-1]))
    warned("not independent", rng.exponential(np.linspace(1, 4, 300)))
    assert "sorted" in distsim.fit(np.sort(np.exp(noise))).notes[0]


def test_limits_that_depend_on_each_other_do_not_make_the_values_seem_to(rng):
    limits = np.repeat(rng.exponential(3, 50), 40)
    values = rng.exponential(3, 2000)
    assert not distsim.fit(np.minimum(values, limits), censored=limits < values).warnings


@pytest.mark.slow
@pytest.mark.parametrize("size", [30, 500])
@pytest.mark.parametrize("recording", ["exact", "rounded", "censored"])
def test_the_p_value_allows_for_the_fitted_parameters(recording, size, rng):
    p_values = []
    for _ in range(200):
        values = rng.weibull(1.5, size) * 6
        limits = rng.exponential(12, size) if recording == "censored" else np.inf
        data = values.round() if recording == "rounded" else np.minimum(values, limits)
        given = given_data(data, limits < values)
        p_values.append(fit_data(given, "s", ["weibull"]).table.p_value[0])
    rejected = np.count_nonzero(np.array(p_values) < 0.2)
    assert rejected <= stats.binom.ppf(0.999, 200, 0.2)
    if recording == "exact":  # a test that ignored the fitting would reject hardly any
        assert rejected >= stats.binom.ppf(0.001, 200, 0.2)


def test_redrawn_means_of_an_exponential_have_the_exact_confidence_distribution(rng):
    data = rng.exponential(size=12)
    fit = distsim.fit(data, families="exponential")
    means = [fit.redrawn(rng).mean for _ in range(2000)]
    assert stats.kstest(means, stats.invgamma(12, scale=data.sum()).cdf).pvalue > 0.001


def test_redrawn_means_of_a_normal_have_students_distribution(rng):
    data = rng.normal(size=10)
    fit = distsim.fit(data, families="normal")
    means = [fit.redrawn(rng).mean for _ in range(2000)]
    assert stats.kstest(means, stats.t(9, data.mean(), stats.sem(data)).cdf).pvalue > 0.001


def test_redrawn_fits_leave_the_family_open_while_the_data_do(rng):
    fit = distsim.fit(rng.gamma(2, size=30))
    assert len({fit.redrawn(rng).family for _ in range(100)}) >= 3
    first, second = (fit.redrawn(np.random.default_rng(1)) for _ in range(2))
    assert first.params == second.params != fit.params


def test_no_redrawn_fit_of_a_few_observations_has_a_wild_mean(rng):
    for _ in range(5):
        data = rng.lognormal(0, 1, 15)
        fit = distsim.fit(data, families=["lognormal", "loglogistic", "pareto"])
        assert max(fit.redrawn(rng).mean for _ in range(100)) < 10 * data.mean()


def test_a_draw_takes_one_uniform_and_arrays_have_the_same_bits(rng):
    fit = distsim.fit(rng.gamma(2, size=100))
    first, second, third = (np.random.default_rng(1) for _ in range(3))
    singly = [fit.sample(first) for _ in range(12)]
    assert {type(value) for value in singly} == {float}
    assert singly == fit.sample(second, (3, 4)).ravel().tolist()
    assert singly == fit.quantile(third.random(12)).tolist()
    assert first.random() == second.random() == third.random()
    with pytest.raises(InputError, match="a probability must be from 0 to 1, not 99"):
        fit.quantile(99)
    with pytest.raises(AttributeError):
        fit.mean = 3


@pytest.mark.slow
def test_a_pickled_fit_draws_the_same_without_scipys_statistics(rng, python, tmp_path):
    fit = distsim.fit(rng.gamma(2, size=100))
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(fit))
    source = """
        import pickle, sys, numpy as np
        fit = pickle.load(open("fit.pickle", "rb"))
        rng = np.random.default_rng(1)
        print(fit.sample(rng), fit.redrawn(rng).sample(rng))
        assert not {"scipy.stats", "pandas", "matplotlib"} & set(sys.modules)
    """
    done = python("-", stdin=source)
    rng = np.random.default_rng(1)
    assert (done.err, done.out) == ("", f"{fit.sample(rng)} {fit.redrawn(rng).sample(rng)}\n")


def test_the_plot_shows_the_data_and_the_fit_in_the_body_and_in_the_tail(rng):
    data = pd.Series(rng.exponential(size=200), name="$wait$")
    fit = distsim.fit(data)
    body, tail = fit.plot(Figure().subplots(1, 2))
    shares, edges, _ = body.patches[0].get_data()
    np.testing.assert_allclose(shares, np.histogram(data, edges)[0] / 200, atol=1e-12)
    curve, points = tail.lines
    np.testing.assert_allclose(curve.get_ydata(), fit.distribution.sf(curve.get_xdata()))
    assert (points.get_xdata()[-1], tail.get_yscale()) == (data.max(), "log")
    assert tail.get_xlabel() == '"$wait$"'


TEN = [3.5, 1.25, 4.0, 1.5, 5.75, 9.0, 2.5, 6.0, 5.0, 3.0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "too few observations: 0"),
        (TEN[:9], {}, "too few observations: 9. It takes 10"),
        ([*TEN[:4], None], {"families": "gamma"}, "4, besides 1 missing"),
        (TEN, {"censored": [True] * 10}, "0, besides 10 censored"),
        ([2.5] * 50, {}, "constant: all 50 values are 2.5"),
        ([0.1 + 0.2, 0.3] * 9, {}, "constant"),
        ([*TEN, -2], {"unit": "s"}, "1 of 11 are. The first is -2 s, at position 10"),
        (pd.to_timedelta([*TEN, -1], unit="min"), {}, "a duration cannot be negative"),
        ([*TEN, -2], {"families": "gamma"}, '1 of 11 values are negative, which none of "gamma"'),
        ([*TEN, "n/a"], {}, "holds text: 'n/a' at position 10"),
        (pd.Series(["3.5"] * 20), {}, "holds text: '3.5' at position 0"),
        ([*TEN, np.inf], {}, "position 10, inf, is infinite"),
        ([*TEN, 10**400], {}, "position 10"),
        ([*TEN, datetime.timedelta(1)], {}, "mixes numbers and durations"),
        (pd.date_range("2025", periods=20), {}, "holds dates"),
        (pd.Series(pd.date_range("2025", periods=20, tz="UTC")), {}, "holds dates"),
        ([True, False] * 9, {}, "must hold numbers or durations, and has True"),
        (np.ones((10, 2)), {}, "must be one column"),
        (3.5, {}, "must be a list, an array or a column"),
        (TEN, {"censored": [True]}, "censored has 1 entries, and the data have 10"),
        (TEN, {"censored": [1, 2] * 5}, "censored has 2, and must be true or false"),
        (TEN, {"censored": ["no"] * 10}, "censored holds text"),
        (pd.Series(TEN), {"censored": pd.Series([False] * 10)[::-1]}, "another index"),
        (TEN, {"families": ["lognormall"]}, 'Did you mean "lognormal"'),
        (TEN, {"families": []}, "families is empty"),
        (TEN, {"families": "poisson"}, "below 10,000,000, and the data have 3.5"),
        (TEN, {"unit": "m"}, "unknown unit 'm'"),
        (TEN, {"family": "gamma"}, 'Did you mean "families"'),
        (TEN, {"column": "wait"}, "column is for a file"),
    ],
)
def test_bad_data_are_named(data, options, message):
    with pytest.raises(InputError) as raised:
        distsim.fit(data, **options)
    assert message in str(raised.value)
