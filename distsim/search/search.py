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
from distsim.search.effects import Effects
from distsim.search.record import Record
from distsim.search.repair import repaired
from distsim.search.space import Space
from distsim.search.window import Window
from distsim.util.arrays import Floats

_FIRST_ROUND = 16  # rows
# A round's rows as a share of all so far, by the rows so far for each point of a round. Once the
# points have many rows, fewer rounds lose nothing, and spare the driver.
_GROWTH = (60, 300), (0.12, 0.22)
_OUTDATED = 0.7  # of the rows, when the limits move, so that there are rounds enough to follow
_LEVEL_SHARE = 0.25  # of a round, which its anchor gets under requirements
_MOST_OPENINGS = 5  # each twice as large as the last, while they tell nothing
_MOST_OPENING_SIZE = 4  # in populations
_FIRST_WIDTH = 0.28
_WIDTH_AROUND_START = 0.17  # if it has beaten all other points of the opening

# A rival is a second climb from somewhere else, in case the leader is on a lesser peak.
_RIVALS_FROM = 200  # rows for each dimension, and for three more
_RIVAL_SHARE = 0.3  # of the leader's rows
_RIVAL_WIDTH = 0.12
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
    return bool(measured.valid.any() and measured.varies.any())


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
        self.effects = Effects()
        self.record = Record()
        self.spent = 0  # the rows that it has asked for
        self._outdated_rows = 0.0  # of those, which count no more for the size of a round
        self._known = known
        self._rng = rng
        self._has_start = has_start
        self._has_requirements = has_requirements
        self._fewest_rows = fewest_rows
        self._population = population(space)
        self._rivals_sought = 0
        self._leads: list[float] = []  # by how much the rival's best beat the leader's, by round

    @property
    def fallback(self) -> Floats:
        """The point to put forward if no climb has begun: one that has worked, if any has."""
        return self._known[0] if self.first_valid is None else self.first_valid

    # The sizes.

    def _round_rows(self) -> float:
        """Return the rows for the leader's next round."""
        rows = self.spent - self._outdated_rows
        growth = float(np.interp(rows / self._population, *_GROWTH))
        return max(_FIRST_ROUND, growth * rows)

    def _rows_a_point(self, rows: float, count: int) -> int:
        return max(round(rows / count), self._fewest_rows)

    def _asked_by(self, climb: Climb, share: float) -> Batch:
        """Return a climb's anchor and its next points, for a share of the leader's rows.

        Every climb's anchor gets the same rows, so that those can be compared.
        """
        round_rows = self._round_rows()
        count = climb.population(share * round_rows / self._fewest_rows)
        points, allowed = climb.ask(count, self._rng)
        rows = np.where(allowed, self._rows_a_point(share * round_rows, count), 0)
        anchor_rows = self._rows_a_point(round_rows, self._population)
        if self._has_requirements:
            anchor_rows = round(anchor_rows * max(2, _LEVEL_SHARE * self._population))
        return Batch(np.vstack([points[0], points]), np.concatenate([[anchor_rows], rows]))

    def _all_over(self, rows_in_all: float, known: Floats) -> Batch:
        """Return some known points, and as many from all over the space as the rows allow."""
        has_only_failed = self.spent and self.first_valid is None
        most = math.inf if has_only_failed else _MOST_OPENING_SIZE * self._population
        count = int(np.clip(rows_in_all / self._fewest_rows, self._population, most))
        points, _, allowed = repaired(self.space, self.space.spread(count, self._rng))
        points = np.vstack([known, points[allowed]])
        if len(points) <= count // 2:  # few are allowed, so those that are known must serve
            points = np.vstack([points, self._known[len(known) : count]])
        rows = self._rows_a_point(rows_in_all, len(points))
        return Batch(points, np.full(len(points), rows))

    # The rounds.

    def rounds(self) -> Rounds:
        """Yield batches, and take their estimates. It ends only if none tells anything."""
        if not self.leader:
            yield from self._open()
        while self.leader:
            yield from self._round(self.leader)

    def tighten(self, margins: Floats) -> None:
        """Take the limits to be tighter by these margins, in all that is known so far."""
        self.record.tighten(margins)
        self._outdated_rows = _OUTDATED * self.spent
        self.rival = None
        if self.leader:
            self.leader.tighten(margins)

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
            is_lone_survivor = self.effects.valid_points == 1 and not measured.valid.all()
            if _tells_something(measured) or (is_lone_survivor and measured.valid.any()):
                self.leader = self._first_climb(measured)
                return

    def _first_climb(self, opening: Measured) -> Climb:
        """Return a climb from the user's start if that is best, or else from the best few."""
        valid = opening.part(opening.valid)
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

    def _tell(self, climb: Climb, measured: Measured) -> None:
        climb.tell(measured.part(slice(1, None)), measured.part(slice(1)), self._rng)

    def _round(self, leader: Climb) -> Rounds:
        """Play one round of the leader, beside one of the rival or a look for a new one."""
        batches = [self._asked_by(leader, 1.0)]
        if self.rival:
            batches.append(self._asked_by(self.rival, _RIVAL_SHARE))
        elif self.spent >= _RIVALS_FROM * (self.space.dimension + 3) * self._fewest_rows:
            rows_in_all = 2 * _RIVAL_SHARE * self._round_rows()
            batches.append(self._all_over(rows_in_all, self._known[:0]))
        batch = _joined(batches)
        measured = yield batch
        self.spent += int(batch.rows.sum())

        count = len(batches[0].points)
        of_leader = measured.part(slice(count))
        of_others = measured.part(slice(count, None))
        self.effects.see(of_leader)
        self.effects.see(of_others)
        self.record.see(measured)
        self._tell(leader, of_leader)
        if self.rival:
            self._tell(self.rival, of_others)
            self._compare(leader, self.rival, np.array([of_leader.values[0], of_others.values[0]]))
        elif len(batches) > 1:
            self.rival = self._new_rival(leader, of_others)

    # The rivals.

    def _new_rival(self, leader: Climb, opening: Measured) -> Climb | None:
        """Return a climb from the best point of an opening that is unlike the leader's, if any.

        Rivals take turns to be far away, and to have another value of each choice. The best
        numbers for one value may be poor for another, so a single climb cannot compare the two.
        """
        ways: list[int | None] = [*self.space.choices]
        ways += [None] * bool(len(self.space.ordered))
        choice = ways[self._rivals_sought % len(ways)]
        self._rivals_sought += 1
        gaps = opening.points - leader.best
        if choice is None:
            is_unlike = np.sqrt((gaps[:, self.space.ordered] ** 2).mean(axis=1)) > _FAR
        else:
            is_unlike = gaps[:, choice] != 0
        unlike = opening.part(opening.valid & is_unlike)
        if not _tells_something(unlike):
            return None
        best = unlike.points[merits(unlike.values, unlike.scales()).argmin()]
        window = Window.around(self.space, best, _RIVAL_WIDTH)
        self._leads = []
        return Climb(window if choice is None else window.pinned(choice), best, unlike)

    def _compare(self, leader: Climb, rival: Climb, values: Floats) -> None:
        """Let the rival lead if it is clearly better, and drop it once it has had its chance.

        `values` are this round's estimates at the anchor of each.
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
            rival.window = rival.window.unpinned()
            self.leader, self.rival = rival, None
        elif rival.rounds >= 2 * (_RIVAL_ROUNDS + self.space.dimension / 2):
            self.runner_up = rival.best
            self.rival = None
