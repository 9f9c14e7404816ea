"""The rule of `select_best`: sweep points advance together until one is left."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsim.estimators.findings import Findings
from distsim.estimators.unfolding import is_variant
from distsim.rows import Rows
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import PATIENCE, Precision
from distsim.rules.rounds import SHOWN, Bounds, Goals, Rounds, has_enough_rows, looks
from distsim.rules.rule import Referee, Rule, Standing, Status, Sweep
from distsim.rules.target import FLOOR
from distsim.stats.elimination import Elimination
from distsim.util.arrays import Floats, Integers, Mask

MOST_PAIRED = 3000  # points, all of whose pairs are compared
_MOST_VARIANCE_GROWTH = 5  # after the first stage, before that is taken to have misled


@dataclass(frozen=True)
class Race(Rule):
    """Finds the point with the best mean of a metric, to within an indifference.

    The target's floor is the first stage, which every point gets.
    """

    metric: str
    minimize: bool
    indifference: float
    costs: Sequence[float] | None = None  # by point, only to be shown
    judges_alike = False

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return Precision(self.target).checkpoints(0)

    def referee(self, sweep: Sweep) -> Referee:
        return _Referee(self, sweep)

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        """Return the rows, with a failure for each in which the metric is NaN or missing."""
        labels = [name for name in rows.names if is_variant(name, self.metric)]
        if self.metric in returned:
            labels = [self.metric]
        if not labels:
            return rows  # it is no plain mean, or the monitor reports a misspelt name
        reason = '"{}" is NaN or missing. select_best needs it in every replication.'
        return replace(rows, failures=rows.requiring(labels, reason).failures)


class _Referee(Rounds):
    """Runs a race, by comparing all pairs if it can, and else each point with a champion.

    Points are known by their numbers. Values are signed so that less is better.
    """

    def __init__(self, race: Race, sweep: Sweep) -> None:
        point_count = len(sweep.all)
        self.race = race
        self.alive: Integers = np.arange(point_count)
        self.dropped = np.full(point_count, np.nan)  # the rows at which each point dropped out
        self._sign = np.array(1.0 if race.minimize else -1.0)
        self._first_samples: dict[int, Floats] = {}  # the first stage, if pairs can be compared
        self._paired = False

        # For a race against a champion.
        self._looks = looks(race.checkpoints(0))
        self._error = (1 - race.target.confidence) / 2  # for each side
        self._champion: int | None = None
        self._champion_bound = np.inf  # its pessimistic bound
        # Each point's estimate, optimistic bound and rows, at its last look.
        self._value = np.zeros(point_count)
        self._optimistic = np.zeros(point_count)
        self._rows_seen = np.zeros(point_count)
        super().__init__(sweep)

    def _points_of(self, numbers: Integers) -> list[Standing]:
        return [self.points[number] for number in numbers.tolist()]

    def _round_up_to(self, numbers: Integers, n: int) -> Goals:
        """Return the round that brings these points to `n` rows."""
        return {point: n for point in self._points_of(numbers) if point.n < n}

    def _keep(self, stays: Mask) -> None:
        """Drop the living points from the race, except those for which `stays` is true."""
        for point in self._points_of(self.alive[~stays]):
            self.dropped[point.number] = point.n
            self.end(point)
        self.alive = self.alive[stays]

    def used(self, point: Standing, samples: list[Floats]) -> None:
        """Keep the metric's samples if they are a first stage, and pairs may be compared."""
        is_first_stage = point.n == point.checkpoints.first
        few_points = len(self.points) <= MOST_PAIRED
        if is_first_stage and few_points and self.race.metric in point.sampled:
            metric = point.sampled.index(self.race.metric)
            self._first_samples[point.number] = np.hstack([part[metric, 0] for part in samples])

    def _first_stage(self) -> Floats:
        """Return the samples of the first stage, over (point, replication)."""
        return np.array([self._first_samples[number] for number in sorted(self._first_samples)])

    def _suits_pairs(self) -> bool:
        """Return whether the first stage gives a variance by which to compare each pair.

        It does not if an outcome is so rare that some point never varied, or two were identical.
        """
        if len(self._first_samples) < len(self.points):
            return False
        samples = self._first_stage()
        zero_or_one_value = (samples == 0).any() and len(np.unique(samples)) <= 2
        if not zero_or_one_value:
            return True
        all_vary = bool(np.ptp(samples, axis=1).all())
        return all_vary and len(np.unique(samples, axis=0)) == len(samples)

    def play(self) -> Iterator[Goals]:
        """Yield the first stage, and then the rounds of whichever procedure suits it."""
        checkpoints = self.race.checkpoints(0)
        yield dict.fromkeys(self.points, checkpoints.first)
        self._paired = self._suits_pairs()
        if self._paired:
            yield from self._race_by_pairs(checkpoints.counts.tolist())
        else:
            yield from self._race_by_champion()

    def _race_by_pairs(self, counts: list[int]) -> Iterator[Goals]:
        """Yield the rounds of the KN procedure, in which any point may eliminate any other."""
        race = self.race
        elimination = Elimination(self._first_stage(), race.indifference, race.target.confidence)
        for n in counts:
            yield self._round_up_to(self.alive, n)
            estimate = self.sweep.estimate(self._points_of(self.alive), [race.metric], None)
            means = self._sign * estimate.value[0, 0]
            stays = elimination.survivors(self.alive, means, n)
            if np.isnan(means).all() or not stays.any():
                stays = self.alive == self.alive[0]  # nothing can be told, so the race ends
            self._keep(stays)
            if len(self.alive) == 1:
                break

    def _race_by_champion(self) -> Iterator[Goals]:
        """Yield rounds in which a point drops out once it cannot beat the champion by enough.

        Enough is the indifference. The champion has the best pessimistic bound so far, which must
        hold for all points at once. Leaders get far more rows, to make that cheap. An optimistic
        bound need hold only for the true best, so the rows of each other point do not grow with
        the size of the field.
        """
        for n in self._looks:
            behind = self.alive[self._rows_seen[self.alive] < n]
            yield from self._advance(behind, n)
            self._drop_hopeless()
            yield from self._try_leaders(n)
            if len(self.alive) <= 1:
                break

    def _signed_bounds(self, numbers: Integers, error: float) -> Bounds:
        """Return the bounds of some points, signed so that less is better.

        One that shares its rows with a leader is at a later look than the others.
        """
        rows = np.array([point.n for point in self._points_of(numbers)])
        bounds = np.empty((len(Bounds._fields), 1, len(numbers)))
        for n in np.unique(rows).tolist():
            points = self._points_of(numbers[rows == n])
            look = self._looks.index(n)
            bounds[..., rows == n] = self.bounds(points, [self.race.metric], error, look)
        return Bounds(*bounds).signed(self._sign)

    def _advance(self, numbers: Integers, n: int) -> Iterator[Goals]:
        """Yield a round that brings these points to `n` rows, and then note their bounds."""
        yield self._round_up_to(numbers, n)
        if len(numbers):
            bounds = self._signed_bounds(numbers, self._error)
            self._value[numbers] = bounds.value[0]
            self._optimistic[numbers] = bounds.lower[0]
            self._rows_seen[numbers] = n

    def _drop_hopeless(self) -> None:
        """Drop the points that cannot beat the champion, or that never give the metric a value."""
        may_win = self._optimistic < self._champion_bound - self.race.indifference
        never_observed = np.isnan(self._value) & (self._rows_seen >= PATIENCE[Status.CONSTANT])
        stays = may_win & ~never_observed
        if self._champion is not None:
            stays[self._champion] = True
        elif not stays[self.alive].any():
            stays[self.alive[0]] = True
        self._keep(stays[self.alive])

    def _try_leaders(self, n: int) -> Iterator[Goals]:
        """Yield rounds that run the leading points far ahead of the field, which has `n` rows.

        A leader whose pessimistic bound is the best so far becomes the champion. After the first,
        the leaders get at most a quarter as many rows as the whole field.
        """
        field_size = len(self.alive)
        wanted_rows = max(n * field_size**0.5, FLOOR)
        leader_rows = next((rows for rows in self._looks if rows >= wanted_rows), self._looks[-1])
        most_leaders = 1 + field_size * n // (4 * leader_rows)
        for _ in range(most_leaders):
            values = np.nan_to_num(self._value[self.alive], nan=np.inf)
            leader = self.alive[[values.argmin()]]  # an array of one
            if len(self.alive) == 1 or self._rows_seen[leader] >= leader_rows:
                break
            yield from self._advance(leader, leader_rows)
            shared_error = self._error / len(self.points)
            pessimistic = self._signed_bounds(leader, shared_error).upper.item()
            if pessimistic < self._champion_bound:
                self._champion = leader.item()
                self._champion_bound = pessimistic
            self._drop_hopeless()

    def _scores_so_far(self, findings: Findings, metric: int) -> Floats:
        """Return by what to rank the points of a race that was cut short. Less is better.

        A point with few rows leads by luck more often than by merit. So it gets NaN if they are
        very few, and points whose counts differ are ranked by their pessimistic bounds.
        """
        estimate = findings.by_policy
        scores = self._sign * estimate.value[metric, 0]
        is_eligible = has_enough_rows(findings.rows)
        contending_counts = findings.rows[is_eligible & np.isnan(self.dropped)]
        if len(set(contending_counts.tolist())) > 1:
            margins = (estimate.above if self.race.minimize else estimate.below)[metric, 0]
            if np.isfinite(margins[is_eligible]).any():
                scores = scores + np.nan_to_num(margins, nan=np.inf, posinf=np.inf)
        return np.where(is_eligible, scores, np.nan)

    def amend(self, findings: Findings) -> None:
        """Add the ranking and the best point, and warn if the choice has no guarantee."""
        metric = findings.names.index(self.race.metric)
        means = self._sign * findings.by_policy.value[metric, 0]
        # Those that lasted longest come first, and among them those with the best means.
        lasted = np.nan_to_num(self.dropped, nan=np.inf)
        if not findings.finished.all():
            means = self._scores_so_far(findings, metric)
        order = np.lexsort([means, -lasted])
        if self.race.costs:
            findings.more["cost"] = np.array(self.race.costs)
        findings.more["dropped"] = self.dropped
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
        elif self._paired and len(self.points) > 1:
            self._check_first_stage(findings, findings.by_policy.variance[metric, 0])

    def _check_first_stage(self, findings: Findings, final_variances: Floats) -> None:
        """Warn if some point's first stage did not vary, or far less than its later rows."""
        samples = self._first_stage()
        understated = final_variances > _MOST_VARIANCE_GROWTH * samples.var(axis=1, ddof=1)
        constant = np.ptp(samples, axis=1) == 0
        if (understated | constant).any():
            findings.warnings.append(
                f"The first {samples.shape[1]} replications showed too little of the variation "
                f'in "{self.race.metric}", and the guarantee rests on them. Raise '
                "min_replications."
            )
