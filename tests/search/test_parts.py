"""The parts of a search against what they stand in for, on generated cases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from distsim.adapters.parameters.signature import Signature
from distsim.rules.searching.counts import COUNTS
from distsim.rules.searching.paired import difference
from distsim.search.axes import Range, WholeRange
from distsim.search.batches import Measured
from distsim.search.optimum import optimum
from distsim.search.repair import repaired
from distsim.search.space import Space
from distsim.search.surface import Surface
from distsim.search.window import Window
from distsim.studies.arguments.conditions import Constraints
from distsim.studies.arguments.space import ParameterSpace, Varied

SIGNATURE = Signature(lambda rng, **parameters: 0)
QUICK = settings(max_examples=40, derandomize=True, deadline=None)


def space_of(vary, subject_to):
    varied = Varied.checked(vary, SIGNATURE, {})
    return ParameterSpace(varied, Constraints.checked(subject_to), SIGNATURE, {}).space


@QUICK
@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e9), st.booleans())
def test_every_value_is_in_its_range_and_has_its_coordinate_again(low, width, is_whole):
    axis = Range("x", low, low + width)
    if is_whole:
        axis = WholeRange("x", int(low), int(low + width) + 1)
    coordinates = axis.snapped(np.linspace(-0.1, 1.1, 50))
    values = axis.labels_at(coordinates)
    assert values == sorted(values) and (values[0], values[-1]) == (axis.low, axis.high)
    assert axis.labels_at(np.array([axis.coordinate(value) for value in values])) == values


@QUICK
@given(st.integers(0, 10**6), st.sampled_from(["<=", ">=", "=="]), st.integers(0, 4))
def test_a_repair_meets_a_linear_condition_as_python_reads_it(seed, symbol, whole_count):
    rng = np.random.default_rng(seed)
    names = "abcd"
    vary = {name: range(11) if i < whole_count else (0.0, 10.0) for i, name in enumerate(names)}
    weights = [1, *rng.integers(1, 6, 3)]
    left = " + ".join(f"{weight} * {name}" for weight, name in zip(weights, names, strict=True))
    limit = weights @ rng.integers(2, 9, 4)
    space = space_of(vary, f"{left} {symbol} {limit}")
    drawn = space.spread(30, rng)
    np.testing.assert_allclose(
        space.margins(drawn), space._margins_by_conditions(drawn), atol=1e-11
    )

    points, _, allowed = repaired(space, drawn)
    totals = eval(left, {name: np.array(values) for name, values in space.labels(points).items()})
    holds = abs(totals - limit) < 1e-9 if symbol == "==" else eval(f"totals {symbol} limit")
    assert (holds == allowed).all() and allowed.mean() >= (0.7 if whole_count == 4 else 1)


def test_a_condition_with_a_kink_is_not_taken_for_a_plane():
    vary = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
    assert space_of(vary, "a + b <= 1").planes is not None
    assert space_of(vary, "abs(a - b) <= 0.5").planes is None


@QUICK
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_a_surface_finds_the_bottom_of_a_quadratic_whatever_the_shift_of_each_round(seed, size):
    rng = np.random.default_rng(seed)
    space = Space([Range(f"x{i}", 0.0, 1.0) for i in range(size)])
    window = Window.around(space, np.full(size, 0.5), 0.1)
    root, bottom = rng.normal(size=(size, size)) + 3 * np.eye(size), rng.uniform(0.4, 0.6, size)
    rounds = []
    for shift in rng.normal(0, 100, 8):
        points = window.sample(12, rng)
        values = (((points - bottom) @ root) ** 2).sum(axis=1, keepdims=True) + shift
        rounds.append(Measured(points, np.ones(12, int), values, 0 * values))
    surface = Surface(window, rounds, anchors=rounds[0])
    found = optimum(surface, rounds[0].scales(), radius=9, margins=np.empty(0)).point
    assert (((found - bottom) @ root) ** 2).sum() < 1e-4 * rounds[0].scales()[0]


def traces(samples, statistic):
    counts = COUNTS[(samples.shape[1] / 32 <= COUNTS) & (samples.shape[1] >= COUNTS)].tolist()
    return [{n: statistic(row[:n]) for n in counts} for row in samples]


def test_a_paired_difference_of_single_rows_is_students():
    samples = np.random.default_rng(0).normal(size=(2, 8))
    paired = difference(*traces(samples, np.mean))
    exact = stats.ttest_rel(*samples).confidence_interval(0.9)
    assert paired.value + stats.t.ppf(0.95, paired.freedom) * paired.error == pytest.approx(
        exact.high
    )


@pytest.mark.parametrize(
    ("statistic", "truth"), [(np.mean, -0.1), (np.median, -0.1 * np.log(2)), (np.std, -0.1)]
)
def test_a_paired_difference_covers_for_any_statistic(statistic, truth):
    rng, trials, covered = np.random.default_rng(0), 300, 0
    for _ in range(trials):
        common, apart = rng.exponential(size=(2, 512))
        samples = np.array([common, 1.1 * np.where(rng.random(512) < 0.3, apart, common)])
        paired = difference(*traces(samples, statistic))
        covered += abs(paired.value - truth) <= paired.reach(0.025)
    assert stats.binom.ppf(1e-4, trials, 0.95) <= covered < trials
