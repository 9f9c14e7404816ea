"""Runs points of a search on the loop, round by round, and keeps the history of them."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from distsim.rows import Failure
from distsim.rules.rounds import Goals, Rounds
from distsim.rules.rule import Proposal, Standing
from distsim.rules.searching.counts import COUNTS
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.history import Entry
from distsim.rules.searching.outcome import SEARCH
from distsim.rules.searching.paired import Difference, difference
from distsim.search.batches import Batch, Measured
from distsim.search.space import Space
from distsim.util.arrays import Floats
from distsim.util.grid import Label

T = TypeVar("T")
Play = Generator[Goals, None, T]  # yields rounds of rows, and then returns something
Costs = Callable[[Floats], Floats]  # gives the cost of each point of a space

LARGEST = 1e100  # an estimate beyond this counts as none, since its powers would overflow
_MOST_FAILED = 0.1  # the share of its rows beyond which a point counts as failed
_SEED_BYTES = 6
_TRACED_RANGE = 32  # the ratio of the last count at which a trial is traced to the first


def seed_of_round(seed: int, name: str) -> int:
    """Return the seed of a round with this name, whose streams no other round or run has."""
    digest = hashlib.sha256(f"distsim\nround\n{seed}\n{name}".encode()).digest()
    return int.from_bytes(digest[:_SEED_BYTES], "big")


@dataclass(eq=False)
class Trial:
    """A point of the space on the streams of one round, with its latest estimates."""

    point: Floats
    standing: Standing
    entry: Entry
    cost: float
    outputs: Floats  # NaN where there is no estimate
    spreads: Floats  # of each output's single rows
    trace: dict[int, float] = field(default_factory=dict)  # the objective, by the count of rows

    @property
    def n(self) -> int:
        return self.standing.n

    @property
    def is_valid(self) -> bool:
        return bool(np.isfinite(self.outputs).all())


Readings = dict[tuple[Trial, int], Floats]  # the outputs, by a trial and a count of its rows


class Trials:
    """Turns points of a space into sweep points, and their estimates into a goal's outputs."""

    def __init__(
        self, referee: Rounds, space: Space, goal: Goal, costs: Costs | None, seed: int
    ) -> None:
        self.goal = goal
        self.entries: list[Entry] = []
        self.spent = 0  # rows
        self.first_failure: tuple[Entry, Failure] | None = None
        self._referee = referee
        self._space = space
        self._costs = costs
        self._seed = seed
        self._rounds = 0

    def follow(self, entries: Sequence[Entry]) -> None:
        """Go on from the history of an earlier study, on streams that it did not have."""
        self.entries = list(entries)
        self._rounds = max((entry.round for entry in entries), default=0)
        self._seed = seed_of_round(self._seed, f"after round {self._rounds}")

    def begin(
        self, points: Floats, stage: str, name: str, leader: int, rows: Sequence[int] = ()
    ) -> list[Trial]:
        """Return a trial for each point, on the streams of the round with this name.

        Equal points share one. That at the index `leader` is the best known. If the points'
        `rows` are settled in advance, they can be read only there and at half of that.
        """
        self._rounds += 1
        columns = self._space.labels(points)
        keys = list(zip(*columns.values(), strict=True))
        firsts = {key: index for index, key in reversed(list(enumerate(keys)))}
        indices = sorted(firsts.values())
        costs = np.full(len(indices), np.nan)
        if self._costs:
            costs = self._costs(points[indices])

        counts: dict[tuple[Label, ...], set[int]] = {key: set() for key in keys}
        for key, count in zip(keys, rows, strict=False):
            counts[key] |= {count // 2, count} - {0}

        seed = seed_of_round(self._seed, name)
        unknown = np.full(len(self.goal.signs), np.nan)
        entries = []
        proposals = []
        for index, cost in zip(indices, costs.tolist(), strict=True):
            values = dict(zip(columns, keys[index], strict=True))
            is_leading = leader >= 0 and keys[index] == keys[leader]
            entries.append(Entry(self._rounds, stage, values, is_leading, unknown.tolist()))
            remarks = {"round": self._rounds, "stage": stage, "leading": is_leading, "cost": cost}
            proposals.append(Proposal(values, seed, sorted(counts[keys[index]]), remarks))
        self.entries += entries
        by_key = {}
        standings = self._referee.propose(proposals)
        for index, standing, entry, cost in zip(indices, standings, entries, costs, strict=True):
            by_key[keys[index]] = Trial(points[index], standing, entry, cost, unknown, unknown)
        return [by_key[key] for key in keys]

    def _read(self, trials: Sequence[Trial]) -> None:
        """Bring the trials' estimates up to the rows that they have used."""
        if not trials:
            return
        goal = self.goal
        standings = [trial.standing for trial in trials]
        estimate = self._referee.sweep.estimate(standings, goal.metrics, None)[:, 0]
        if goal.require:  # a finalist may never show a rare loss that other points have
            self._referee.note_jumps(goal.metrics, estimate)
        costs = np.array([trial.cost for trial in trials])
        statistics = goal.statistics(estimate.value, costs)
        spreads = np.sqrt(goal.statistics(estimate.variance, np.zeros(len(trials))))
        outputs = goal.outputs(statistics)
        outputs[np.abs(outputs) > LARGEST] = np.nan
        for index, trial in enumerate(trials):
            failed = sum(trial.standing.failed)
            if failed > _MOST_FAILED * trial.n:
                outputs[index] = np.nan
            trial.outputs = outputs[index]
            trial.spreads = spreads[index]
            trial.trace[trial.n] = float(outputs[index, 0])
            trial.entry.statistics = statistics[index].tolist()
            trial.entry.n = trial.standing.work(trial.n)
            trial.entry.failed = failed
            if trial.standing.first_failure and not self.first_failure:
                self.first_failure = trial.entry, trial.standing.first_failure.failure

    def _pass_through(self, counts: dict[Trial, set[int]]) -> Play[Readings]:
        """Have all the rows of some trials computed at once, and read each at all its counts."""
        ahead = {}
        for trial, wanted in counts.items():
            ahead[trial] = sorted((count for count in wanted if count > trial.n), reverse=True)
            if ahead[trial]:
                self.spent += ahead[trial][0] - trial.n
                self._referee.order(trial.standing, ahead[trial][0])
        readings = {}
        while any(ahead.values()):
            goals = {trial: left.pop() for trial, left in ahead.items() if left}
            yield {trial.standing: count for trial, count in goals.items()}
            self._read(list(goals))
            readings.update({(trial, count): trial.outputs for trial, count in goals.items()})
        return readings

    def advance(self, trials: Sequence[Trial], rows: int) -> Play[None]:
        """Bring trials to so many rows, with a trace on the way by which they can be compared."""
        counts = {count for count in COUNTS.tolist() if rows / _TRACED_RANGE <= count <= rows}
        yield from self._pass_through(dict.fromkeys(trials, counts))

    def lead(self, trial: Trial, other: Trial) -> Difference:
        """Return by how much one trial's objective is better than that of another of its round."""
        if self.goal.is_cost:
            return Difference.exact(other.outputs[0] - trial.outputs[0])
        return difference(other.trace, trial.trace)

    def end(self, trials: Sequence[Trial]) -> None:
        """Give these trials no more rows."""
        for trial in trials:
            self._referee.end(trial.standing)

    def measure(self, batch: Batch, name: str, leader: int) -> Play[tuple[Measured, Floats]]:
        """Run a batch on the streams of the round with this name.

        Return its estimates, and the spread of each output's single rows at its first point.
        """
        runs = np.flatnonzero(batch.rows)
        wanted = batch.rows[runs].tolist()
        trials = self.begin(batch.points[runs], SEARCH, name, leader, wanted)
        counts = {trial: set(trial.standing.checkpoints.counts.tolist()) for trial in trials}
        outputs = yield from self._pass_through(counts)
        self.end(trials)

        values = np.full((len(batch.rows), len(self.goal.signs)), np.nan)
        noise = values.copy()
        for index, trial, count in zip(runs, trials, wanted, strict=True):
            values[index] = outputs[trial, count]
            half = count // 2
            if half:  # how the first half of the rows differs from all tells their noise
                deviation = outputs[trial, half] - values[index]
                noise[index] = deviation * np.sqrt(half / (count - half))
        return Measured(batch.points, batch.rows, values, noise), trials[0].spreads
