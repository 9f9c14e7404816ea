"""The value of a statistic in each cell: the runs of one draw, or one half of them.

A *group* is the finest cell: half of the runs of one draw, at its own inputs or the central ones.
Sums and sketches are kept by group, and a statistic is read in all cells at once, as if they were
the categories of a `by=`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distsim.estimators.groups import Groups
from distsim.expressions.grouping.nodes import InCategories
from distsim.expressions.linear import Linear
from distsim.expressions.nodes import Constant, Node
from distsim.expressions.operators import Arithmetic
from distsim.expressions.statistics.statistic import PowerSums, Statistic
from distsim.expressions.terms import Term
from distsim.samplers.draws import Schedule
from distsim.stats.category_sketch import CategorySketch, Distributions
from distsim.stats.cautious import Errors
from distsim.stats.draws.denoising import Readings
from distsim.stats.quantiles import Distribution
from distsim.stats.sketch import Sketch
from distsim.stats.sums import Moments, against_first, moments_of, with_differences
from distsim.util.arrays import Floats, Integers

GROUPS_A_DRAW = 4
_CELLS_A_DRAW = 6  # its four groups, and each two of them together


class DrawGroups(Groups):
    """The groups of each draw: two halves at its own inputs, and then two at the central ones."""

    independent = False
    distinct_in_turn = 0

    def __init__(self, schedule: Schedule) -> None:
        super().__init__()
        self.schedule = schedule

    def grow(self, rows: int) -> Integers | None:
        self.count = GROUPS_A_DRAW * self.schedule.draws_in(rows)
        return None

    def of(self, rows: Integers, copy: int) -> Integers:
        return GROUPS_A_DRAW * self.schedule.draws_of(rows) + 2 * copy + rows % 2

    @property
    def sketched(self) -> int:
        return self.count

    @property
    def cell_count(self) -> int:
        """The cells: all groups, each two together, and last all at the central inputs."""
        return self.count // GROUPS_A_DRAW * _CELLS_A_DRAW + 1


def summed_by_cell(by_group: Floats) -> Floats:
    """Return sums over (…, cell), from those over (…, group)."""
    pairs = by_group[..., 0::2] + by_group[..., 1::2]
    central = pairs[..., 1::2].sum(axis=-1, keepdims=True)
    return np.concatenate([by_group, pairs, central], axis=-1)


def means_by_cell(sums: PowerSums) -> Floats:
    """Return the means over (…, cell), from sums over (…, group). An empty cell has NaN."""
    with np.errstate(all="ignore"):
        return sums.origin + summed_by_cell(sums.first) / summed_by_cell(sums.count)


def readings_of(by_cell: Floats) -> Readings:
    """Return the readings of values over (policy, position, cell).

    Their columns are the positions of each policy, and then of each difference from the first.
    """
    by_cell = np.where(np.isfinite(by_cell), by_cell, np.nan)
    size = against_first(np.add, np.fmax.reduce(np.abs(by_cell), axis=2)).ravel()
    values = with_differences(by_cell).reshape(len(size), -1)
    draws = values.shape[1] // _CELLS_A_DRAW
    halves = values[:, : GROUPS_A_DRAW * draws].reshape(len(size), draws, 2, 2)
    wholes = values[:, GROUPS_A_DRAW * draws : -1].reshape(len(size), draws, 2)
    return Readings(
        drawn=wholes[:, :, 0],
        drawn_halves=halves[:, :, 0],
        central=wholes[:, :, 1],
        central_halves=halves[:, :, 1],
        overall=values[:, -1],
        size=size,
    )


def drawn_cells(by_cell: Floats) -> Floats:
    """Return values over (…, draw): those of all the runs at each draw's own inputs."""
    draws = by_cell.shape[-1] // _CELLS_A_DRAW
    return by_cell[..., GROUPS_A_DRAW * draws : -1 : 2]


def as_one_category(sketch: Sketch | None) -> CategorySketch:
    """Return a sketch as that of a single category, whose buckets are in order."""
    if sketch is None:
        return CategorySketch.empty()
    order = np.argsort(sketch.low, kind="stable")
    return CategorySketch(
        category=np.zeros(len(order), np.int32),
        low=sketch.low[order],
        high=sketch.high[order],
        bucket=np.argsort(order)[sketch.bucket],
        group=sketch.group,
        mass=sketch.count.astype(float),
        shifts=np.zeros(1, np.int32),
        weighted=sketch.weighted,
    )


def _sketch_by_cell(sketch: CategorySketch, groups: DrawGroups, categories: int) -> CategorySketch:
    """Return the sketch with a category for each of its own in each cell, and a single group."""
    if not len(sketch.low):
        return sketch
    group = sketch.group.astype(np.int64)
    central = np.flatnonzero(group % GROUPS_A_DRAW >= 2)
    last = np.full(len(central), groups.cell_count - 1)
    cell = np.concatenate([group, groups.count + group // 2, last])
    bucket = np.concatenate([sketch.bucket, sketch.bucket, sketch.bucket[central]])
    mass = np.concatenate([sketch.mass, sketch.mass, sketch.mass[central]])
    keys, places = np.unique(cell * len(sketch.low) + bucket, return_inverse=True)
    cell, bucket = np.divmod(keys, len(sketch.low))
    return replace(
        sketch,
        category=cell * categories + sketch.category[bucket],
        low=sketch.low[bucket],
        high=sketch.high[bucket],
        bucket=np.arange(len(keys), dtype=np.int32),
        group=np.zeros(len(keys), np.int32),
        mass=np.bincount(places, mass).astype(float, copy=False),
    )


class CellObservations:
    """The `CategoryObservations` of one policy, with each category in each cell for a category.

    `sums_of` gives a term's sums over (category, group), and `sketch_of` its sketch. All the runs
    of a cell are one group, so they tell a statistic's value and nothing of its error.
    """

    members = 1
    confidence = 0.95
    sequential = False
    skewed = False
    independent_rows = True
    has_negatives = True

    def __init__(
        self,
        groups: DrawGroups,
        categories: int,
        sums_of: Callable[[Term], PowerSums],
        sketch_of: Callable[[Term], CategorySketch],
    ) -> None:
        self._groups = groups
        self._categories = categories
        self._sums_of = sums_of
        self._sketch_of = sketch_of
        self._distributions: dict[str, Distributions] = {}
        self.known: dict[object, object] = {}
        self.used = np.ones(1, bool)
        self.rows = np.ones(groups.cell_count * categories)

    @property
    def counts(self) -> Floats:
        return np.full(len(self.rows), np.inf)

    def sums(self, term: Term) -> PowerSums:
        sums = self._sums_of(term)
        origin = np.tile(sums.origin, (self._groups.cell_count, 1))
        powers = sums.count, sums.first, sums.second
        count, first, second = (summed_by_cell(power).T.reshape(-1, 1) for power in powers)
        return PowerSums(origin, count, first, second)

    def all_distributions(self, term: Term) -> Distributions:
        if term.name not in self._distributions:
            sketch = _sketch_by_cell(self._sketch_of(term), self._groups, self._categories)
            self._distributions[term.name] = Distributions(sketch, self.used, len(self.rows))
        return self._distributions[term.name]

    def distributions(self, term: Term) -> list[Distribution | None]:
        return self.all_distributions(term).one_by_one(self.rows, self.used)

    def errors(self, value: Floats, influence: Floats) -> Errors:
        return Errors(value, influence, self.rows, self.rows, widening=1.0)

    def moments(self, influence: Floats, rows: Floats, *, of_shares: bool = False) -> Moments:
        return moments_of(influence)

    def are_independent(self, distribution: Distribution) -> bool:
        return False

    def by_category(self, values: Floats) -> Floats:
        """Return values that are given for its own categories, over (category, cell)."""
        return values.reshape(self._groups.cell_count, self._categories).T

    def beyond(self, statistic: Statistic) -> Floats:
        """Return how many of a draw's observations lie beyond a statistic, in each category."""
        if statistic.tail_share is None:
            return np.full(self._categories, np.inf)
        distributions = self.all_distributions(statistic.terms()[0])
        if distributions.weighted:
            return np.full(self._categories, np.inf)
        counts = drawn_cells(self.by_category(distributions.total))
        return np.asarray(counts.mean(axis=1) * statistic.tail_share)


def formula_by_cell(
    node: Node, observe: Callable[[Node], CellObservations]
) -> tuple[Floats, Floats]:
    """Return a formula's values over (category, cell), given what each statistic in it observes.

    Also return, by category, the fewest observations that a draw has beyond any of its statistics.
    """
    if isinstance(node, Statistic | InCategories):
        statistic = node.statistic if isinstance(node, InCategories) else node
        observations = observe(node)
        values = observations.by_category(statistic.value_by_group(observations))
        return values, observations.beyond(statistic)
    if isinstance(node, Constant):
        return np.array(float(node.value)), np.array(np.inf)
    assert isinstance(node, Arithmetic)  # nothing else may stand between statistics
    operands = [formula_by_cell(argument, observe) for argument in node.args]
    combined = node.combine([Linear(values, np.zeros(1)) for values, _ in operands])
    return combined.value, np.min(np.broadcast_arrays(*(beyond for _, beyond in operands)), axis=0)
