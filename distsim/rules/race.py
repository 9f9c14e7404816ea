"""The rule of `select_best`: sweep points advance together until one is left."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsim.arrays import Floats, Integers, Mask
from distsim.estimators.findings import Findings
from distsim.rows import Rows
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import PATIENCE, Precision
from distsim.rules.rounds import SHOWN, Bounds, Goals, Rounds, looks
from distsim.rules.rule import Estimates, Referee, Rule, Standing, Status
from distsim.rules.target import FLOOR
from distsim.stats.elimination import Elimination

MOST_PAIRED = 3000  # points, all of whose pairs are compared


@dataclass(frozen=True)
class Race(Rule):
    """The target's floor is the first stage."""

    metric: str
    minimize: bool
    indifference: float
    judges_alike = False

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return Precision(self.target).checkpoints(0)

    def referee(self, points: Sequence[Standing], estimates: Estimates) -> Referee:
        return _Referee(self, points, estimates)

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        if self.metric not in returned:
            return rows  # it is no plain mean, or the monitor reports a misspelt name
        reason = '"{}" is NaN or missing. select_best needs it in every replication.'
        return replace(rows, failures=rows.requiring([self.metric], reason).failures)


class _Referee(Rounds):
    """Its values are signed so that less is better."""

    def __init__(self, race: Race, points: Sequence[Standing], estimates: Estimates) -> None:
        self.race, self._sign = race, np.array(1.0 if race.minimize else -1.0)
        self.alive: Integers = np.arange(len(points))
        self.dropped = np.full(len(points), np.nan)
        self._opening: dict[int, Floats] = {}  # the first stage, if pairs can be compared
        self._champion: int | None = None
        self._paired = False
        super().__init__(points, estimates)

    def _of(self, numbers: Integers) -> list[Standing]:
        return [self.points[each] for each in numbers.tolist()]

    def _means(self, numbers: Integers) -> Floats:
        return self._sign * self.estimates(self._of(numbers), [self.race.metric], None).value[0, 0]

    def _keep(self, stay: Mask) -> None:
        for each in self._of(self.alive[~stay]):
            self.dropped[each.number] = each.n
            self.end(each)
        self.alive = self.alive[stay]

    def used(self, point: Standing, samples: list[Floats]) -> None:
        opening = point.n == point.checkpoints.first and len(self.points) <= MOST_PAIRED
        if opening and self.race.metric in point.sampled:
            place = point.sampled.index(self.race.metric)
            self._opening[point.number] = np.hstack([each[place, 0] for each in samples])

    def _suits_pairs(self) -> bool:
        """Not if an outcome is so rare that the first stage shows no variance to compare by."""
        if len(self._opening) < len(self.points):
            return False
        first = self._first_stage()
        rare = (first == 0).any() and len(np.unique(first)) <= 2
        return not rare or (
            np.ptp(first, axis=1).all() and len(np.unique(first, axis=0)) == len(first)
        )

    def play(self) -> Iterator[Goals]:
        checkpoints = self.race.checkpoints(0)
        yield dict.fromkeys(self.points, checkpoints.first)
        self._paired = self._suits_pairs()
        if self._paired:
            yield from self._by_pairs(checkpoints.counts.tolist())
        else:
            yield from self._by_champion(looks(checkpoints))

    def _first_stage(self) -> Floats:
        return np.array([each for _, each in sorted(self._opening.items())])

    def _by_pairs(self, counts: list[int]) -> Iterator[Goals]:
        test = Elimination(self._first_stage(), self.race.indifference, self.race.target.confidence)
        for n in counts:
            yield {each: n for each in self._of(self.alive) if each.n < n}
            means = self._means(self.alive)
            stay = test.survivors(self.alive, means, n) & ~np.isnan(means).all()
            stay[0] |= not stay.any()
            self._keep(stay)
            if len(self.alive) == 1:
                break

    def _by_champion(self, counts: list[int]) -> Iterator[Goals]:
        """A point drops out once it cannot beat the champion by the indifference.

        The champion has the best pessimistic bound so far, which must hold for all points at once.
        Leaders get far more rows, to make that cheap. An optimistic bound need hold only for the
        true best, so the rows of each other point do not grow with the size of the field.
        """
        error, bar = (1 - self.race.target.confidence) / 2, np.inf
        value, hope, done = np.zeros((3, len(self.points)))

        def look(numbers: Integers, n: int, error: float) -> Bounds:
            own = self._of(numbers), [self.race.metric], error, counts.index(n)
            return self.bounds(*own).signed(self._sign)

        def advance(numbers: Integers, n: int) -> Iterator[Goals]:
            yield {each: n for each in self._of(numbers) if each.n < n}
            if len(numbers):
                (value[numbers],), (hope[numbers],), _ = look(numbers, n, error)
                done[numbers] = n

        def sift() -> None:
            stay = (hope < bar - self.race.indifference) & ~(
                np.isnan(value) & (done >= PATIENCE[Status.CONSTANT])
            )
            stay[self._champion or 0] |= self._champion is not None or not stay[self.alive].any()
            self._keep(stay[self.alive])

        for n in counts:
            yield from advance(self.alive[done[self.alive] < n], n)
            sift()
            size = len(self.alive)
            far = next((x for x in counts if x >= max(n * size**0.5, FLOOR)), counts[-1])
            for _ in range(1 + size * n // (4 * far)):
                leader = self.alive[[np.nan_to_num(value[self.alive], nan=np.inf).argmin()]]
                if len(self.alive) == 1 or done[leader] >= far:
                    break
                yield from advance(leader, far)
                if (upper := look(leader, far, error / len(self.points)).upper.item()) < bar:
                    self._champion, bar = leader.item(), upper
                sift()
            if len(self.alive) <= 1:
                break

    def amend(self, findings: Findings) -> None:
        findings.more["dropped"] = self.dropped
        means = self._sign * findings.own.value[findings.names.index(self.race.metric), 0]
        order = np.lexsort([means, -np.nan_to_num(self.dropped, nan=np.inf)])
        findings.spared = ~np.isnan(self.dropped)
        findings.ranked = order[:SHOWN].tolist()
        findings.best = None if np.isnan(means[order[0]]) else findings.ranked[0]
        findings.procedure = "pairs" if self._paired else "champion"
        findings.notes.append(
            "The guarantee is about the choice. The intervals only describe each point's "
            "replications, and that of the best leans in its favour."
        )
        if len(self.alive) > 1:
            findings.doubtful |= np.isnan(self.dropped)
            findings.warnings.append(
                f"{len(self.alive):,} points were still in the race, so the one named as best has "
                "no guarantee. Allow more replications or time, or a larger indifference."
            )
        elif self._paired and len(opening := self._first_stage()) > 1:
            variance = findings.own.variance[findings.names.index(self.race.metric), 0]
            understated = variance > 5 * opening.var(axis=1, ddof=1)
            if (understated | (np.ptp(opening, axis=1) == 0)).any():
                findings.warnings.append(
                    f"The first {opening.shape[1]} replications showed too little of the variation "
                    f'in "{self.race.metric}", and the guarantee rests on them. Raise '
                    "min_replications."
                )
