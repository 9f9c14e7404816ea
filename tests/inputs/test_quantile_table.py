"""Quantile tables, against SciPy's own quantiles."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from distsim import InputError
from distsim.inputs.families import counts, positive, signed
from distsim.inputs.families.variants import Shifted, WithZeros
from distsim.inputs.inversion import quantile_at
from distsim.inputs.laws import Member
from distsim.inputs.quantile_table import QuantileTable

BODY = np.random.default_rng(0).uniform(0.001, 0.999, 300)
TAILS = np.round(2.0 ** np.random.default_rng(1).uniform(5, 43, 100)) * 2.0**-53


def number(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp).map(float)


def members(family, *parameters):
    return st.tuples(*parameters).map(lambda values: Member(family, values))


SCALE = number(1e-3, 1e4)
PLACE = st.floats(-100, 100)
SHARE = st.floats(0.02, 0.98)
CONTINUOUS = {
    "exponential": members(positive.Exponential(), SCALE),
    "gamma": members(positive.Gamma(), number(0.03, 1e4), SCALE),
    "weibull": members(positive.Weibull(), number(0.3, 50), SCALE),
    "lognormal": members(positive.Lognormal(), st.floats(-5, 9), number(0.01, 2.5)),
    "loglogistic": members(positive.Loglogistic(), number(1.1, 30), SCALE),
    "lomax": members(positive.Lomax(), number(1.1, 100), SCALE),
    "pareto": members(positive.Pareto(), number(1.1, 30), SCALE),
    "hyperexponential": members(positive.Hyperexponential(), SHARE, number(1.1, 300), st.just(1.0)),
    "normal": members(signed.Normal(), PLACE, SCALE),
    "logistic": members(signed.Logistic(), PLACE, SCALE),
    "johnson_su": members(signed.Johnson(), st.floats(-2, 2), number(0.6, 5), PLACE, SCALE),
    "uniform": members(signed.Uniform(), st.floats(-5, 1), st.floats(2, 9)),
    "triangular": members(signed.Triangular(), st.floats(-1, 0), SHARE, st.floats(1, 2)),
    "shifted": members(Shifted(positive.Weibull(), 0), number(0.5, 5), SCALE, PLACE),
}
DISCRETE = {
    "poisson": members(counts.Poisson(), number(0.01, 1e4)),
    "geometric": members(counts.Geometric(1), SHARE),
    "negative_binomial": members(counts.NegativeBinomial(-3), number(0.2, 50), SHARE),
    "with zeros": members(WithZeros(counts.Poisson(), 0), number(1, 20), SHARE),
}


def assert_close(table, distribution, body=1e-6, tails=1e-3):
    spread = distribution.ppf(0.9) - distribution.ppf(0.1)
    for probabilities, exact, tolerance in [
        (BODY, distribution.ppf(BODY), body),
        (TAILS, distribution.ppf(TAILS), tails),
        (1 - TAILS, distribution.isf(TAILS), tails),
    ]:
        np.testing.assert_allclose(table(probabilities), exact, tolerance, tolerance * spread)


@pytest.mark.parametrize("name", CONTINUOUS)
@settings(max_examples=15)
@given(data=st.data())
def test_a_family_has_scipys_quantiles_and_probabilities(name, data):
    member = data.draw(CONTINUOUS[name])
    distribution = member.in_scipy()
    table = QuantileTable.of_pieces(member.pieces())
    assert_close(table, distribution)
    x = distribution.ppf(BODY[:20])
    family, values = member.family, member.values
    np.testing.assert_allclose(family.cdf(x, *values), BODY[:20], 1e-5)
    np.testing.assert_allclose(family.sf(x, *values), distribution.sf(x), 1e-6)
    np.testing.assert_allclose(family.log_density(x, *values), distribution.logpdf(x), 1e-6, 1e-6)
    assert member.mean == pytest.approx(distribution.mean(), rel=1e-6, abs=1e-9)
    rising = np.sort(np.concatenate([[0.0, 1.0], BODY, TAILS, 1 - TAILS]))
    quantiles = table(rising)
    assert (np.diff(quantiles) >= -1e-15 * np.abs(quantiles[1:])).all()
    assert quantiles[0] >= distribution.support()[0]


@pytest.mark.parametrize("name", DISCRETE)
@settings(max_examples=15)
@given(data=st.data())
def test_a_family_of_counts_has_exactly_scipys_quantiles(name, data):
    member = data.draw(DISCRETE[name])
    distribution = member.in_scipy()
    table = QuantileTable.of_pieces(member.pieces())
    assert (table(BODY[:50]) == distribution.ppf(BODY[:50])).all()
    assert table.mean == pytest.approx(member.mean, rel=1e-8, abs=1e-8)


@given(member=st.one_of(*CONTINUOUS.values(), *DISCRETE.values()), u=st.floats(0, 1))
def test_one_quantile_has_the_bits_of_an_array_of_them(member, u):
    table = QuantileTable.of_pieces(member.pieces())
    edges = table.pieces.edges[::7]
    probabilities = np.concatenate([[u], BODY[:20], TAILS[:9], 1 - TAILS[:9], edges[:100]])
    singly = [quantile_at(table.array.data, value) for value in probabilities.tolist()]
    assert singly == table(probabilities).tolist()


@pytest.mark.parametrize(
    "distribution",
    [
        stats.beta(0.4, 3),
        stats.triang(0.3, 2, 5),
        stats.invgauss(0.5),
        stats.truncnorm(-1, 3),
        stats.laplace(3, 2),
        stats.rv_histogram(([3, 0, 5, 1], [0, 1, 2, 3.5, 9]), density=False)(),
    ],
    ids=lambda distribution: distribution.dist.name,
)
def test_any_of_scipys_distributions_gets_a_table_even_with_kinks_and_gaps(distribution):
    table = QuantileTable.of(distribution)
    assert_close(table, distribution, body=1e-7, tails=1e-6)
    assert table.mean == pytest.approx(distribution.mean())
    assert table.variance == pytest.approx(distribution.var())


@pytest.mark.parametrize(
    "distribution",
    [
        stats.binom(40, 0.9, loc=2),
        stats.poisson(3000),
        stats.randint(3, 500),
        stats.rv_discrete(values=([0.5, 2.25, 7], [0.2, 0.5, 0.3]))(loc=1),
    ],
    ids=["binomial", "poisson", "uniform", "listed"],
)
def test_a_discrete_distribution_of_scipys_gets_its_exact_steps(distribution):
    assert (QuantileTable.of(distribution)(BODY) == distribution.ppf(BODY)).all()


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="SciPy has had them since 1.15")
def test_scipys_newer_distributions_get_a_table():
    distribution = 2 * stats.Normal() + 5
    np.testing.assert_allclose(QuantileTable.of(distribution)(BODY), distribution.icdf(BODY), 1e-7)


@pytest.mark.parametrize("bad", [stats.gamma, stats.gamma(-1), stats.norm([0, 1]), "gamma"])
def test_what_has_no_single_quantiles_is_refused(bad):
    with pytest.raises(InputError, match="are not single numbers"):
        QuantileTable.of(bad)


def test_a_table_stays_read_only_through_a_pickle():
    table = pickle.loads(pickle.dumps(QuantileTable.of(stats.expon())))
    assert not table.array.flags.writeable
