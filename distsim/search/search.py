"""The whole search: how large each round is, where climbs begin, and which of them leads.

Nothing here depends on the budget or on the workers. So a search with a larger budget begins just
as one with a smaller did, and finds those rows in a store.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from distsim.search.batches import Batch, Measured, merits
from distsim.search.climb import Climb, population
from distsim.search.counts import nearest_count
from distsim.search.effects import Effects
from distsim.search.repair import repaired
from distsim.search.space import Space
from distsim.search.window import Window
from distsim.util.arrays import Floats, Mask

_FIRST_ROUND = 16  # rows
_GROWTH = 0.12  # a round's rows, as a share of all so far
_LEVEL_SHARE = 0.25  # of a round, which its best point gets again under requirements
_MOST_OPENINGS = 5  # each twice as large as the last, while they tell nothing
_MOST_OPENING_SIZE = 4  # in populations
_FIRST_WIDTH = 0.28
_WIDTH_AROUND_START = 0.17  # if it has beaten all other points of the opening

# A rival is a second climb from somewhere else, in case the leader is on a lesser peak.
_RIVALS_FROM = 200  # rows for each dimension, and for three more
_RIVAL_SHARE = 0.3  # of the leader's rows
_RIVAL_WIDTH = 0.12
_RIVAL_LOYALTY = 0.6
_RIVAL_ROUNDS = 8  # and half a round for each dimension
_FAR = 0.25  # the root mean square distance from the leader at which a rival may begin
_COMPARED_ROUNDS = 4

Rounds = Generator[Batch, Measured, None]


def least_rows(space: Space, rows_a_point: int) -> int:
    """Return the rows of an opening and of two rounds, with less than which there is no search."""
    return 3 * (population(space) + 2) * max(rows_a_point, _FIRST_ROUND // population(space))


def _joined(batches: list[Batch]) -> Batch:
    return Batch(*map(np.concatenate, zip(*batches, strict=True)))


def _tells_something(measured: Measured) -> bool:
    """Return whether some output differs among the valid points."""
    values = measured.values[measured.valid]
    return len(values) > 1 and bool(np.ptp(values, axis=0).any())


class Search:
    """Makes one batch after another, and knows at any time which points seem best.

    `known` are allowed points to try first. If `has_start`, the first of them is the user's.
    A point gets `fewest_rows` at least.
    """

    def __init__(
        self,
        space: Space,
        known: Floats,
        rng: np.random.Generator,
        *,
        has_start: bool,
        has_requirements: bool,
        fewest_rows: int,
    ) -> None:
        self.space = space
        self.leader: Climb | None = None
        self.rival: Climb | None = None
        self.runner_up: Floats | None = None  # the best point of a former leader
        self.first_valid: Floats | None = None
        self.spread = 0.0  # of the objective, all over the space
        self.effects = Effects()
        self.spent = 0  # the rows that it has asked for
        self._known = known
        self._rng = rng
        self._has_start = has_start
        self._has_requirements = has_requirements
        self._fewest_rows = fewest_rows
        self._population = population(space)
        self._leads: list[float] = []  # by how much the rival's best beat the leader's, by round

    # The sizes.

    def _rows_a_point(self, share: float = 1.0) -> int:
        """Return the rows for each point of a climb that gets this share of a usual round."""
        round_rows = share * max(_FIRST_ROUND, _GROWTH * self.spent)
        return nearest_count(max(round_rows / self._population, self._fewest_rows))

    def _asked_by(self, climb: Climb, share: float) -> Batch:
        """Return a climb's next points with their rows. Every climb's best point gets the same."""
        points, allowed = climb.ask(self._rng)
        rows = np.where(allowed, self._rows_a_point(share), 0)
        rows[0] = self._rows_a_point()
        if self._has_requirements:
            rows[0] = nearest_count(rows[0] * max(2, _LEVEL_SHARE * self._population))
        return Batch(points, rows)

    def _all_over(self, rows_in_all: float, known: Floats) -> Batch:
        """Return some known points, and as many from all over the space as the rows allow."""
        most = _MOST_OPENING_SIZE * self._population
        count = int(np.clip(rows_in_all / self._fewest_rows, self._population, most))
        points, _, allowed = repaired(self.space, self.space.spread(count, self._rng))
        points = np.vstack([known, points[allowed]])
        if len(points) <= count // 2:  # few are allowed, so those that are known must serve
            points = np.vstack([points, self._known[len(known) : count]])
        rows = nearest_count(max(rows_in_all / len(points), self._fewest_rows))
        return Batch(points, np.full(len(points), rows))

    # The rounds.

    def rounds(self) -> Rounds:
        """Yield batches, and take their estimates. It ends only if none tells anything."""
        yield from self._open()
        while self.leader:
            yield from self._round(self.leader)

    def _open(self) -> Rounds:
        """Look all over the space until points differ, and begin the first climb at the best."""
        for attempt in range(_MOST_OPENINGS):
            rows_in_all = 2**attempt * max(_FIRST_ROUND, self._population * self._fewest_rows)
            batch = self._all_over(rows_in_all, self._known[: 1 + self._has_start])
            measured = yield batch
            self.spent += int(batch.rows.sum())
            self.effects.see(measured)
            if self.first_valid is None and measured.valid.any():
                self.first_valid = measured.points[measured.valid.argmax()]
            if _tells_something(measured):
                self.leader = self._first_climb(measured)
                return

    def _first_climb(self, opening: Measured) -> Climb:
        """Return a climb from the user's start if that is best, or else from the best few."""
        valid = opening.part(opening.valid)
        self.spread = float(valid.without_cliffs().values[:, 0].std())
        order = np.argsort(merits(valid.values, valid.scales()), kind="stable")
        best = valid.points[order[0]]
        if self._has_start and opening.valid[0] and order[0] == 0:
            return Climb(Window.around(self.space, best, _WIDTH_AROUND_START), best, valid)
        centre = best.copy()
        if opening.valid.all():  # or else there may be failures between the best
            weights = np.array([5, 3, 2])[: len(order)]
            blend = np.average(valid.points[order[:3]], axis=0, weights=weights)
            centre[self.space.ordered] = blend[self.space.ordered]
        return Climb(Window.around(self.space, centre, _FIRST_WIDTH), best, valid)

    def _round(self, leader: Climb) -> Rounds:
        """Play one round of the leader, beside one of the rival or a look for a new one."""
        batches = [self._asked_by(leader, 1.0)]
        if self.rival:
            batches.append(self._asked_by(self.rival, _RIVAL_SHARE))
        elif self.spent >= _RIVALS_FROM * (self.space.dimension + 3) * self._fewest_rows:
            rows_in_all = self._rows_a_point(2 * _RIVAL_SHARE) * self._population
            batches.append(self._all_over(rows_in_all, self._known[:0]))
        batch = _joined(batches)
        measured = yield batch
        self.spent += int(batch.rows.sum())

        count = len(batches[0].points)
        of_leader = measured.part(slice(count))
        of_others = measured.part(slice(count, None))
        self.effects.see(of_leader)
        self.effects.see(of_others)
        leader.tell(of_leader, self._rng)
        if self.rival:
            self.rival.tell(of_others, self._rng)
            self._compare(leader, self.rival, np.array([of_leader.values[0], of_others.values[0]]))
        elif len(batches) > 1:
            self.rival = self._new_rival(leader, of_others)

    # The rivals.

    def _is_far(self, points: Floats, other: Floats) -> Mask:
        """Return which points differ from another in a choice, or widely along the other axes."""
        choices = list(self.space.choices)
        gaps = (points - other)[:, self.space.ordered]
        distances = np.sqrt((gaps**2).sum(axis=1) / max(gaps.shape[1], 1))
        is_far: Mask = (distances > _FAR) | (points[:, choices] != other[choices]).any(axis=1)
        return is_far

    def _new_rival(self, leader: Climb, opening: Measured) -> Climb | None:
        """Return a climb from the best point of an opening that is far from the leader, if any."""
        far = opening.part(opening.valid & self._is_far(opening.points, leader.best))
        if not _tells_something(far):
            return None
        best = far.points[merits(far.values, far.scales()).argmin()]
        self._leads = []
        return Climb(Window.around(self.space, best, _RIVAL_WIDTH, _RIVAL_LOYALTY), best, far)

    def _compare(self, leader: Climb, rival: Climb, values: Floats) -> None:
        """Let the rival lead if it is clearly better, and drop it once it has had its chance.

        `values` are this round's estimates at the best point of each.
        """
        of_leader, of_rival = merits(values, leader.scales).clip(max=1e100)
        self._leads.append(of_leader - of_rival)
        leads = np.array(self._leads[-_COMPARED_ROUNDS:])
        is_ahead = len(leads) == _COMPARED_ROUNDS and leads.min() > 0
        choices = list(self.space.choices)
        offset = np.linalg.norm(leader.window.offsets(rival.best))
        has_joined = offset < math.sqrt(leader.window.dimension + 2)
        has_joined &= (rival.best[choices] == leader.best[choices]).all()
        is_old = rival.rounds >= _RIVAL_ROUNDS + self.space.dimension / 2
        if has_joined or (is_old and leads.mean() <= 0):
            self.rival = None
        elif is_ahead and leads.mean() > leads.std(ddof=1):
            self.runner_up = leader.best
            self.leader, self.rival = rival, None
        elif rival.rounds >= 2 * (_RIVAL_ROUNDS + self.space.dimension / 2):
            self.runner_up = rival.best
            self.rival = None
