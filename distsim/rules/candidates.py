"""Lets a referee choose among the points of a sweep that has thresholds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.estimators.unfolding import Unfolding
from distsim.rules.rule import FailedRow, Proposal, Referee, Rule, Standing, Sweep, Worst
from distsim.stats.draws.bounds import UnderDraws
from distsim.util.arrays import Floats, Mask


class _Origin:
    """One of the loop's points, and what its candidates have together asked of it."""

    def __init__(self, point: Standing) -> None:
        self.point = point
        self.candidates: list[Candidate] = []
        self.open = 0  # the candidates that have not finished
        self.goal = -1.0  # the most rows that any has asked for
        self.samples: list[Floats] = []  # of the rows that were used last
        # The estimates of all the variants, by metrics and confidence, until more rows are used.
        self.estimates: dict[tuple[tuple[str, ...], float | None], Estimate] = {}


class Candidate:
    """A point of the whole sweep, as a `Standing`. It has all the rows that its origin has used.

    So it may have more than it has asked for, if another candidate has needed them.
    """

    worst: Worst | None = None

    def __init__(self, number: int, origin: _Origin, unfolding: Unfolding) -> None:
        self.number = number
        self.origin = origin
        self.checkpoints = origin.point.checkpoints
        self.finished = False
        self.goal = origin.point.goal
        self._unfolding = unfolding
        origin.candidates.append(self)
        origin.open += 1

    @property
    def n(self) -> int:
        return self.origin.point.n

    @property
    def available(self) -> int:
        return self.origin.point.available

    @property
    def shown(self) -> list[str]:
        return self._unfolding.metrics(self.origin.point.shown)

    @property
    def sampled(self) -> list[str]:
        labels = self.origin.point.sampled
        return [self._unfolding.metric_of(labels[place]) for place in self._sampled_places()]

    @property
    def twins(self) -> Mask:
        return self.origin.point.twins

    @property
    def failed(self) -> Sequence[int]:
        return self.origin.point.failed

    @property
    def first_failure(self) -> FailedRow | None:
        return self.origin.point.first_failure

    def work(self, rows: int) -> int:
        return self.origin.point.work(rows)

    def _sampled_places(self) -> list[int]:
        """Return where its own variants stand among the samples of its origin."""
        unfolding = self._unfolding
        return [
            place
            for place, label in enumerate(self.origin.point.sampled)
            if label == unfolding.label_at(unfolding.metric_of(label), self.number)
        ]

    def aim(self, goal: float, forecast: float, most: int | None = None) -> None:
        if goal > self.origin.goal:
            self.origin.goal = goal
            self.origin.point.aim(goal, forecast, most)

    def use(self, stop: int) -> list[Floats]:
        origin = self.origin
        if stop > self.n:
            origin.samples = origin.point.use(stop)
            origin.estimates = {}
        places = self._sampled_places()
        return [piece[places] for piece in origin.samples]

    def wait(self) -> None:
        self.origin.point.wait()

    def finish(self) -> None:
        """End it, and with the last of an origin's candidates that too."""
        self.finished = True
        self.origin.open -= 1
        if not self.origin.open:
            self.origin.samples = []
            self.origin.estimates = {}
            self.origin.point.finish()


class Candidates:
    """Stands between the loop and a referee: it is the one's `Referee` and the other's `Sweep`."""

    _referee: Referee

    def __init__(self, sweep: Sweep, unfolding: Unfolding) -> None:
        self._sweep = sweep
        self._unfolding = unfolding
        self._origins = [_Origin(point) for point in sweep.all]
        self.all = [
            Candidate(number, self._origins[origin], unfolding)
            for number, origin in enumerate(unfolding.origins)
        ]

    @classmethod
    def referee_of(cls, rule: Rule, sweep: Sweep, unfolding: Unfolding) -> Referee | None:
        """Return the rule's referee for the whole sweep, given the loop's, if the rule has one."""
        if type(rule).referee is Rule.referee:
            return None
        candidates = cls(sweep, unfolding)
        referee = rule.referee(candidates)
        if referee is None:
            return None
        candidates._referee = referee
        return candidates

    # As the referee's sweep.

    @property
    def seed(self) -> int:
        return self._sweep.seed

    def _all_variants(
        self, origins: Sequence[_Origin], names: Sequence[str], confidence: float | None
    ) -> Estimate:
        """Return the estimates of every variant of these metrics, at some origins.

        A state estimates them all at once, so those of a single origin are kept for its next
        candidate.
        """
        key = tuple(names), confidence
        kept = origins[0].estimates if len(origins) == 1 else {}
        if key not in kept:
            points = [origin.point for origin in origins]
            kept[key] = self._sweep.estimate(points, self._unfolding.labels(names), confidence)
        return kept[key]

    def estimate(
        self, points: Sequence[Standing], names: Sequence[str], confidence: float | None
    ) -> Estimate:
        unfolding = self._unfolding
        origins = [self.all[point.number].origin for point in points]
        distinct = {origin: place for place, origin in enumerate(dict.fromkeys(origins))}
        estimate = self._all_variants(list(distinct), names, confidence)
        place_of = {label: place for place, label in enumerate(unfolding.labels(names))}
        variants = []
        for name in names:
            variants.append([place_of[unfolding.label_at(name, point.number)] for point in points])
        places = [distinct[origin] for origin in origins]
        arrays = (array[variants, :, places].swapaxes(1, 2) for array in estimate.arrays())
        return type(estimate)(*arrays)

    def under_draws(self, point: Standing, name: str) -> UnderDraws | None:
        label = self._unfolding.label_at(name, point.number)
        return self._sweep.under_draws(self.all[point.number].origin.point, label)

    def values(self, point: Standing) -> Mapping[str, object]:
        return {name: column[point.number] for name, column in self._unfolding.swept.items()}

    def add(self, proposals: Sequence[Proposal]) -> Sequence[Standing]:
        raise TypeError("A rule cannot add points to a sweep that has thresholds.")

    def logged(self) -> Sequence[Proposal]:
        return ()

    # As the loop's referee.

    def arrived(self, point: Standing) -> Iterable[Standing]:
        changed: dict[Standing, None] = {}  # an ordered set
        for candidate in self._origins[point.number].candidates:
            for other in self._referee.arrived(candidate):
                changed[self.all[other.number].origin.point] = None
        return changed

    def amend(self, findings: Findings) -> None:
        """Add the decision to findings that have been unfolded."""
        self._referee.amend(findings)
