"""The race of a search's finalists, on streams that the search never saw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsim.rules.rounds import Bounds, Rounds, share_of_error
from distsim.rules.searching.budget import PASSING_ERRORS
from distsim.rules.searching.counts import count_within
from distsim.rules.searching.trials import Play, Trial, Trials
from distsim.util.arrays import Floats

_FEWEST_ROWS = 2
_ROWS_FOR_A_BOUND = 16
_SHARE_UNDER_REQUIREMENTS = 0.3
_SURE = 2.0  # standard errors
_FOR_A_LATER_LOOK = 1.15  # times the rows, since it may spend less of the error
_FIRST_SHARE = 0.25  # of a budget, which all finalists share in the first look


class Terms(NamedTuple):
    """How long a race may go on, and what it must show."""

    rows: int  # in all, at most
    planned_rows: int  # in all, by which the first look is sized
    floor: int  # the rows from which a finalist may pass the requirements
    confidence: float
    indifference: float  # 0 if the best is to be told as well as the rows allow


def _rows_to_narrow(trial: Trial, excess: Bounds) -> Floats:
    """Return about how many rows would bring each bound within its tolerance, or NaN if unknown.

    A bound narrows as the root of the rows or, while its outcome has never varied, as the rows.
    """
    powers = np.where(trial.spreads[1:] == 0, 1, 2)
    with np.errstate(all="ignore"):
        rows = trial.n * ((excess.upper - excess.value) / (1 - excess.value)) ** powers
    return np.where(np.isfinite(rows), _FOR_A_LATER_LOOK * rows, np.nan)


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
        self._rows_by_bounds: dict[Trial, Floats] = {}  # that each requirement needs, to pass
        self._looks: list[int] = []  # the counts of rows that have been looked at, in turn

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
            self._rows_by_bounds[trial] = _rows_to_narrow(trial, excess)
            if fails.any():
                self._failed.add(trial)
            elif passes.all() and trial.n >= self._terms.floor:
                self.passed.add(trial)

    # The objective.

    def _most_lead(self, trial: Trial, other: Trial) -> float:
        """Return by how much one finalist may be better than another, at most."""
        lead = self._trials.lead(trial, other)
        look = self._looks.index(min(trial.n, other.n))
        chance = self._error * share_of_error(look) / max(len(self.finalists) - 1, 1)
        return lead.most(chance) if lead.rows >= _ROWS_FOR_A_BOUND else np.inf

    def _best_of(self, candidates: Sequence[Trial]) -> Trial | None:
        """Return the first candidate, unless a later one leads by more than a standard error.

        The order sums up the whole search, and so outweighs a small lead in a short race.
        """
        best = None
        for trial in candidates:
            if best is None:
                best = trial
                continue
            lead = self._trials.lead(trial, best)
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

    def forgone(self, winner: Trial) -> dict[Trial, float]:
        """Return the winner's loss against each finalist that seems to meet the requirements."""
        losses = {}
        for trial in self._rivals(winner):
            lead = self._trials.lead(trial, winner)
            seems_within = (trial.outputs[1:] <= 0).all()
            if trial not in self.passed and seems_within and lead.value > _SURE * lead.error:
                losses[trial] = lead.value
        return losses

    # The rounds.

    def _rows_to_pass(self, trial: Trial) -> float:
        """Return about how many rows a finalist needs in all, if it is to pass."""
        if trial in self.passed:
            return 0.0
        room = np.array(self._goal.tolerances) - trial.outputs[1:]
        if (room <= 0).any():
            return np.inf
        by_spread = np.nan_to_num((PASSING_ERRORS * trial.spreads[1:] / room) ** 2)
        return float(np.fmax(by_spread, self._rows_by_bounds[trial]).max())

    def _likeliest_to_pass(self) -> list[Trial]:
        """Return the finalists that have not failed, in the order in which to try them.

        Where several have yet to show any rare outcome, the one with the worst objective is likely
        far too safe, and that with the best too bold. So the middle one goes first.
        """
        undecided = [trial for trial in self.finalists if trial not in self._failed]
        unseen = [trial for trial in undecided if not trial.spreads[1:].any()]
        unseen.sort(key=lambda trial: trial.outputs[0])
        undecided.sort(key=lambda trial: (self._rows_to_pass(trial), -trial.outputs[0]))
        if undecided and undecided[0] in unseen:
            longest = max(trial.n for trial in unseen)
            furthest = [trial for trial in unseen if trial.n == longest]
            return [furthest[(len(furthest) - 1) // 2]]
        return undecided

    def _in_need(self, rows_left: int) -> tuple[list[Trial], int]:
        """Return the finalists whose further rows could change the winner, the likeliest first.

        Also return how many of them must go on together.
        """
        winner = self.winner
        if winner is None:  # one that passes is worth more than any gain
            return self._likeliest_to_pass(), 1
        threats = [
            trial
            for trial in self._rivals(winner)
            if self._most_lead(trial, winner) > self._terms.indifference
        ]

        def promise(trial: Trial) -> tuple[bool, float]:
            may_pass = self._rows_to_pass(trial) <= trial.n + rows_left
            seems_within = (trial.outputs[1:] <= 0).all()
            return bool(may_pass and seems_within), self._trials.lead(trial, winner).value

        threats.sort(key=promise, reverse=True)
        if threats and not self._goal.is_cost:
            return [winner, *threats], 2
        return threats, 1

    def _next_round(self, rows_left: int) -> tuple[list[Trial], int]:
        """Return the finalists that go on, if any, and the rows that they are to have."""
        needy, fewest = self._in_need(rows_left)
        if not needy:
            return [], 0
        fewest_so_far = min(trial.n for trial in needy[:fewest])

        def price(rows: int) -> int:
            return sum(max(rows - trial.n, 0) for trial in needy)

        # The likeliest may need all that is left, so the others get only a share of it.
        share = _SHARE_UNDER_REQUIREMENTS if self._goal.require else 1.0
        rows = next(
            (rows for rows in sorted(self._looks) if rows > fewest_so_far), 2 * fewest_so_far
        )
        while len(needy) > fewest and price(rows) > share * rows_left:
            needy.pop()
        while rows > fewest_so_far and price(rows) > rows_left:
            rows = count_within(rows - 1)
        is_worthwhile = rows > fewest_so_far
        return [trial for trial in needy if is_worthwhile and trial.n < rows], rows

    def play(self) -> Play[None]:
        """Yield the race's rounds."""
        terms = self._terms
        limit = self._trials.spent + terms.rows
        going = self.finalists
        affordable = _FIRST_SHARE * terms.planned_rows / len(going)
        rows = max(count_within(affordable), _FEWEST_ROWS)
        if _ROWS_FOR_A_BOUND * len(going) <= terms.rows:
            rows = max(rows, _ROWS_FOR_A_BOUND)
        while going:
            if rows not in self._looks:
                self._looks.append(rows)
            yield from self._trials.advance(going, rows)
            for trial in going:
                self._judge(trial)
            going, rows = self._next_round(limit - self._trials.spent)
