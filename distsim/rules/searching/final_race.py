"""The race of a search's finalists, on streams that the search never saw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsim.rules.rounds import Bounds, Rounds, share_of_error
from distsim.rules.searching.paired import Difference, difference
from distsim.rules.searching.trials import Play, Trial, Trials
from distsim.search.counts import count_within

_FEWEST_ROWS = 2
_FIRST_SHARE = 1 / 3  # of a budget, which all finalists share in the first look


class Terms(NamedTuple):
    """How long a race may go on, and what it must show."""

    rows: float  # in all
    first_rows: int  # for each finalist, at most
    floor: int  # the rows from which a finalist may pass the requirements
    confidence: float
    indifference: float  # 0 if the best is to be told as well as the rows allow


class FinalRace:
    """Gives rows to the finalists that may yet be better than the leader, until none may.

    Finalists are listed with the likeliest first. Any of them may pass the requirements wrongly,
    and any may be the true best, so they share the error of each of those two statements.
    """

    def __init__(
        self, referee: Rounds, trials: Trials, finalists: Sequence[Trial], terms: Terms
    ) -> None:
        self.finalists = list(dict.fromkeys(finalists))
        self.passed: set[Trial] = set()
        self._failed: set[Trial] = set()
        self._referee = referee
        self._trials = trials
        self._goal = trials.goal
        self._terms = terms
        self._error = 1 - terms.confidence
        self._looks: list[int] = []  # the rows at each look so far

    # The requirements.

    def _excess_bounds(self, trial: Trial, error: float) -> Bounds:
        """Return bounds on how far a finalist exceeds each limit, in units of its tolerance."""
        goal = self._goal
        names = list(dict.fromkeys(goal.required))
        look = self._looks.index(trial.n)
        bounds = self._referee.bounds([trial.standing], names, error, look)
        places = [names.index(name) for name in goal.required]
        excess = Bounds(*(bound[places, 0] - goal.limits[1:] for bound in bounds))
        return Bounds(*(bound / goal.tolerances for bound in excess.signed(goal.signs[1:])))

    def _judge(self, trial: Trial) -> None:
        """Note whether a finalist has passed or failed, by the same tests as `select_cheapest`."""
        if not trial.is_valid:
            self.passed.discard(trial)
            self._failed.add(trial)
        elif not self._goal.require:
            self.passed.add(trial)
        elif trial not in self.passed:
            excess = self._excess_bounds(trial, self._error / len(self.finalists))
            fails = (excess.value > 0) & (excess.lower > -1)
            passes = (excess.value <= 0) & (excess.upper <= 1)
            if fails.any():
                self._failed.add(trial)
            elif passes.all() and trial.n >= self._terms.floor:
                self.passed.add(trial)

    # The objective.

    def _lead(self, trial: Trial, other: Trial) -> Difference:
        """Return by how much one finalist is better than another."""
        if self._goal.is_cost:
            return Difference(float(other.outputs[0] - trial.outputs[0]), 0.0, 1)
        return difference(other.trace, trial.trace)

    def _most_lead(self, trial: Trial, other: Trial) -> float:
        """Return by how much one finalist may be better than another, at most."""
        lead = self._lead(trial, other)
        look = self._looks.index(min(trial.n, other.n))
        chance = self._error * share_of_error(look) / max(len(self.finalists) - 1, 1)
        return float(np.nan_to_num(lead.value + lead.reach(chance), nan=np.inf, posinf=np.inf))

    def _best_of(self, candidates: Sequence[Trial]) -> Trial | None:
        """Return the first candidate, unless a later one leads by more than a standard error.

        The order sums up the whole search, and so outweighs a small lead in a short race.
        """
        best = None
        for trial in candidates:
            if best is None:
                best = trial
                continue
            lead = self._lead(trial, best)
            if lead.value > lead.error:
                best = trial
        return best

    @property
    def winner(self) -> Trial | None:
        """The best of the finalists that have passed, if any has."""
        return self._best_of([trial for trial in self.finalists if trial in self.passed])

    @property
    def nearest(self) -> Trial | None:
        """The valid finalist whose worst excess over a limit is least, if there is one."""
        valid = [trial for trial in self.finalists if trial.is_valid]

        def worst_excess(trial: Trial) -> float:
            return float((trial.outputs[1:] / self._goal.tolerances).max(initial=0))

        return min(valid, key=worst_excess, default=None)

    def _rivals(self, winner: Trial) -> list[Trial]:
        """Return the other finalists that have not failed."""
        return [trial for trial in self.finalists if trial not in {winner, *self._failed}]

    def shortfall(self) -> float | None:
        """Return by how much another finalist that has not failed may beat the winner, if known."""
        winner = self.winner
        if winner is None:
            return None
        most = max((self._most_lead(trial, winner) for trial in self._rivals(winner)), default=0.0)
        return max(most, 0.0) if np.isfinite(most) else None

    # The rounds.

    def _in_need(self) -> list[Trial]:
        """Return the finalists whose further rows could change the winner, the likeliest first."""
        winner = self.winner
        if winner is None:  # the safest first, since one that passes is worth most
            undecided = [trial for trial in self.finalists if trial not in self._failed]
            return sorted(undecided, key=self._least_slack, reverse=True)
        threats = [
            trial
            for trial in self._rivals(winner)
            if self._most_lead(trial, winner) > self._terms.indifference
        ]
        threats.sort(
            key=lambda trial: (-self._least_slack(trial, up_to=0), -self._lead(trial, winner).value)
        )
        if threats and not self._goal.is_cost:
            return [winner, *threats]
        return threats

    def _least_slack(self, trial: Trial, up_to: float = np.inf) -> float:
        """Return how far a finalist seems within its nearest limit, in tolerances."""
        if trial in self.passed:
            return up_to
        return float((-trial.outputs[1:] / self._goal.tolerances).min(initial=up_to))

    def _next_round(self, rows_left: float) -> tuple[list[Trial], int]:
        """Return the finalists that go on, and the rows that they are to have."""
        needy = self._in_need()
        fewest = 1 if self._goal.is_cost or self.winner is None else 2
        last = self._looks[-1]

        def price(rows: int) -> int:
            return sum(rows - trial.n for trial in needy)

        rows = 2 * last
        while len(needy) > fewest and price(rows) > rows_left:
            needy.pop()
        while rows > last and price(rows) > rows_left:
            rows = count_within(rows - 1)
        return (needy if rows > last else []), rows

    def play(self) -> Play[None]:
        """Yield the race's rounds."""
        terms = self._terms
        limit = self._trials.spent + terms.rows
        going = self.finalists
        affordable = _FIRST_SHARE * terms.rows / len(going)
        rows = max(count_within(min(affordable, terms.first_rows)), _FEWEST_ROWS)
        while going:
            self._looks.append(rows)
            yield from self._trials.advance(going, rows)
            for trial in going:
                self._judge(trial)
            going, rows = self._next_round(limit - self._trials.spent)
