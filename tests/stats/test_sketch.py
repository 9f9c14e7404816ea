import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from distsim.adapters.outputs.counting import CompiledCounter
from distsim.expressions.reduction import Counter
from distsim.expressions.values import Ragged
from distsim.stats.quantiles import Distribution, order_statistics
from distsim.stats.sketch import BUCKETS, Sketch

LAWS = {
    "exponential": lambda rng, n: rng.exponential(1, n),
    "both signs": lambda rng, n: rng.normal(0, 1, n),
    "far from zero": lambda rng, n: rng.normal(1e6, 1, n),
    "an atom at 0": lambda rng, n: rng.exponential(1, n) * (rng.random(n) < 0.6),
    "an atom at 0.3": lambda rng, n: np.where(rng.random(n) < 0.5, 0.3, rng.exponential(1, n)),
    "rounded": lambda rng, n: rng.exponential(30, n).round(2),
    "whole": lambda rng, n: rng.geometric(0.001, n).astype(float),
    "tiny": lambda rng, n: rng.lognormal(-300, 1, n),
}


def sketch(x, groups=None):
    return Sketch.of(x, np.zeros(len(x), int) if groups is None else groups, None, 0)


def same(a, b):
    return all(
        np.array_equal(x, y) for x, y in zip(vars(a).values(), vars(b).values(), strict=True)
    )


@given(st.sampled_from([*LAWS]), st.integers(0, 99), st.integers(1, 30_000), st.integers(1, 9))
def test_any_division_in_any_order_gives_the_same_sketch(law, seed, n, pieces):
    rng = np.random.default_rng(seed)
    x, groups = LAWS[law](rng, n), rng.integers(5, size=n)
    parts = [
        sketch(x[each], groups[each]) for each in np.array_split(rng.permutation(n), min(pieces, n))
    ]
    assert same(Sketch.joined([Sketch.joined(parts[:2]), *parts[2:]]), sketch(x, groups))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("length", [25, 30_000])
def test_the_compiled_counter_agrees_with_sorting(law, length):
    rng, counters = np.random.default_rng(1), (Counter(), CompiledCounter())
    for batch in range(4):
        rows = 60_000 // length
        x = Ragged(LAWS[law](rng, rows * length), np.full(rows, length))
        for each in counters:
            each.add(x, np.arange(batch * rows, (batch + 1) * rows) % 128)
    assert same(*(each.take() for each in counters))


@pytest.mark.parametrize("law", LAWS)
def test_a_quantile_errs_by_little_beside_its_interval(law):
    x = np.sort(LAWS[law](np.random.default_rng(2), n := 2_000_000))
    found = Distribution(own := sketch(x), np.ones(1, bool))
    assert len(own.low) <= BUCKETS or law == "whole"
    for p in (0.01, 0.2, 0.35, 0.5, 0.9, 0.99, 0.9999):
        low, high = order_statistics(n, p, 0.95)
        allowed = 0 if law == "whole" else (x[high - 1] - x[low - 1]) / 5
        allowed = max(allowed, 0.01 * (law == "rounded"))
        assert abs(found.value_at_rank(p * n) - x[round(p * n) - 1]) <= allowed


@pytest.mark.parametrize("n", [5, 36, 100, 12_345])
@pytest.mark.parametrize("p", [0.01, 0.5, 0.9])
def test_the_ranks_are_the_binomial_laws(n, p):
    low, high = order_statistics(n, p, 0.95)
    law = stats.binom(n, p)
    assert law.cdf(low - 1) <= 0.025 < law.cdf(low) and law.sf(high - 1) <= 0.025 < law.sf(high - 2)
