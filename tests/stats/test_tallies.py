"""A compiled tally stands in for a sketch, and so must give the same bits."""

import pickle

import numpy as np
import pytest

from distsim.adapters.outputs import category_counting, tallying
from distsim.adapters.outputs.tallying import CompiledTally
from distsim.stats.category_sketch import CategorySketch
from distsim.stats.quantiles import Distribution
from distsim.stats.sketch import Sketch, count_not_round, is_round
from distsim.stats.tallies import RowValues, Tally, Unsorted

SHAPES = {
    "waits": lambda rng, n: np.maximum(rng.exponential(2, n) - 0.5, 0),
    "signed": lambda rng, n: rng.normal(0, 1e-3, n) * rng.integers(0, 2, n),
    "offset": lambda rng, n: 1e6 + rng.normal(0, 1, n),
    "few whole": lambda rng, n: rng.poisson(3, n).astype(float),
    "many whole": lambda rng, n: rng.integers(-40_000, 40_000, n).astype(float),
    "cents among others": lambda rng, n: np.where(
        rng.random(n) < 0.5, np.round(rng.lognormal(3, 1, n), 2), rng.lognormal(3, 1, n)
    ),
    "vast": lambda rng, n: rng.choice([-1, 1], n) * 10.0 ** rng.uniform(-200, 200, n),
}


def parts(shape, seed):
    """Yield the same rows as unsorted values and as a sketch, in parts of growing size."""
    rng = np.random.default_rng(seed)
    first_row = 0
    for row_count in (3, 80, 200, 700):
        counts = rng.integers(0, 90, row_count) + 600 * (np.arange(row_count) == 0)
        values = SHAPES[shape](rng, counts.sum())
        groups = np.arange(first_row, first_row + row_count) % 128
        batch = RowValues(values, np.concatenate([[0], counts.cumsum()]), groups)
        rows = np.count_nonzero(counts)
        sketch = Sketch.of(values, groups.repeat(counts), None, rows)
        first_row += row_count
        yield Unsorted([batch], CompiledTally, rows), sketch, min(first_row, 128)


def assert_same_sketch(ours, theirs):
    for name, value in vars(theirs).items():
        np.testing.assert_array_equal(getattr(ours, name), value, name, strict=name != "rows")


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_a_compiled_tally_gives_the_bits_of_a_sketch(shape, seed):
    compiled = plain = None
    for unsorted, sketch, group_count in parts(shape, seed):
        compiled = compiled.plus(unsorted) if compiled else Tally.of(unsorted)
        plain = plain.plus(sketch) if plain else Tally.of(sketch)
        assert isinstance(compiled, CompiledTally)
        used = np.ones(group_count, dtype=bool)
        ours, theirs = Distribution(compiled.counts(), used), Distribution(plain.counts(), used)
        for p in (0.01, 0.5, 0.95, 1):
            quantile = theirs.value_at_rank(p * theirs.total)
            assert ours.value_at_rank(p * ours.total) == quantile
            np.testing.assert_equal(ours.share_up_to(quantile), theirs.share_up_to(quantile))
            excess = theirs.excess(quantile)
            np.testing.assert_equal(ours.influence(excess), theirs.influence(excess))
        for count in (1, 8, 9):
            classes = np.arange(len(ours.low)) % count
            counted = [
                found.sketch.by_class(classes, count, group_count) for found in (ours, theirs)
            ]
            np.testing.assert_equal(*counted)
    assert_same_sketch(compiled.sketch(), plain.sketch())
    assert_same_sketch(pickle.loads(pickle.dumps(compiled)).sketch(), plain.sketch())


@pytest.mark.slow
def test_a_tally_that_grows_large_or_gets_a_sketch_goes_on_as_a_sketch(monkeypatch):
    unsorted, sketches, _ = zip(*parts("waits", 0), strict=True)
    mixed = Tally.of(unsorted[0]).plus(sketches[1]).plus(unsorted[2]).plus(sketches[3])
    monkeypatch.setattr(tallying, "_MOST_VALUES", 1000)
    large = Tally.of(unsorted[0]).plus(unsorted[1]).plus(unsorted[2]).plus(unsorted[3])
    assert type(mixed) is type(large) is Tally
    assert_same_sketch(mixed.sketch(), Sketch.joined(sketches))
    assert_same_sketch(large.sketch(), Sketch.joined(sketches))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [1, 7, 30_000])
def test_the_short_cuts_of_a_distribution_give_the_bits_of_the_long_ways(shape, count, monkeypatch):
    rng = np.random.default_rng(count)
    sketch = Sketch.of(SHAPES[shape](rng, count), rng.integers(0, 4, count), None, count)
    assert count_not_round(sketch.low) == np.count_nonzero(~is_round(sketch.low))
    used = np.array([True, True, count < 100, True])  # which leaves some buckets with no mass
    quick, slow = Distribution(sketch, used), Distribution(sketch, used)
    monkeypatch.setattr(slow, "_overlaps_another", lambda place: True)
    for rank in [1, quick.total, *rng.integers(1, quick.total + 1, 300).tolist()]:
        assert quick.value_at_rank(rank) == slow.value_at_rank(rank)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("category_count", [1, 3, 200])
def test_compiled_counting_by_category_gives_the_sketch_that_sorting_does(shape, category_count):
    rng = np.random.default_rng(category_count)
    compiled = plain = CategorySketch.empty()
    for turn, count in enumerate([1, 300, 50_000, 20, 9000]):
        values = SHAPES[shape](rng, count)
        # Some categories are rare, and some come late.
        categories = rng.geometric(0.3, count) * (1 + turn) % category_count
        groups = rng.integers(0, 2 + 70 * (turn % 3), count)
        plain = plain.with_values(values, categories, groups, None)
        compiled = category_counting.with_values(compiled, values, categories, groups)
        assert (np.diff(compiled.bucket) >= 0).all() and len(compiled.mass) == len(plain.mass)
        in_order = compiled.regrouped(np.arange(142))
        for name, array in vars(plain).items():
            np.testing.assert_array_equal(getattr(in_order, name), array, name, strict=True)
