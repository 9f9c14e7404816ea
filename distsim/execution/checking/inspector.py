"""Checks compiled code while its study runs: when, for how long, and what the result is told."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from time import perf_counter, thread_time
from typing import TYPE_CHECKING

from distsim.adapters.checking.extremes import Extremes
from distsim.adapters.checking.specimens import Specimen, specimen_of
from distsim.execution.checking.rounds import Rounds
from distsim.execution.checking.trials import Trials
from distsim.execution.checking.verdicts import CompiledDiffers, Undecidable
from distsim.execution.checking.wording import checked_in_python
from distsim.execution.points import Points
from distsim.execution.study import PILOT
from distsim.execution.workers.job import Job
from distsim.rows import Failure, Remarks, Reply, Rows
from distsim.util.grid import spread

if TYPE_CHECKING:
    from distsim.adapters.checking.stand_in import StandIn

# The seconds for checking: a little in any run, or a share of a longer one. New code gets more,
# until the thorough check is used up, over one run or several. So do new parameters.
LEAST = 0.01
SHARE = 0.015
THOROUGH = 0.25
NEW_PARAMETERS = 0.05
# A row that takes longer than this as Python is slow. It is checked once for the same code and
# parameters, and after that only in a run of which it is a small share.
SLOW = 1 / 3
SLOW_SHARE = 0.03
PATIENCE = 10.0  # seconds for a row that must be checked, unless that share of the run is more
# A round counts its own processor time, so that a busy machine does not weaken it. It is stopped by
# the clock only if a single step takes so many times the seconds of the whole round.
_OVERRUN = 4
_FIRST_PAUSE = 1.0
_LONGEST_PAUSE = 60.0  # between rounds
_MOST_SCENARIOS = 256
_MOST_FAILURES = 8
_MOST_KEYS = 256


class Inspector:
    """Runs some compiled rows as plain Python too, in rounds beside the study.

    Its methods are for the driver's thread, and raise `CompiledDiffers`. A pilot has only its
    failures checked: if it is wrong, so is its study, which then starts anew.
    """

    def __init__(
        self, stand_in: StandIn, job: Job, points: Points, stored_failures: Iterable[Rows]
    ) -> None:
        self._stand_in = stand_in
        self._points = points
        self._trials = Trials(job, stand_in)
        self._rounds = Rounds(self._trials, continues=job.sampler.continues)
        self._history = stand_in.history()
        self._key = points.study.scenarios.keys[0] + points.study.scenarios.keys[-1]
        self._trials.row_seconds = self._history.row_seconds.get(self._key, 0.0)
        self._is_pilot = points.study.name == PILOT
        self._extremes = Extremes()
        self._first: Specimen | None = None  # as the study got it
        self._failures: list[Specimen] = []  # that wait to be checked
        self._failure_kinds: set[object] = set()
        self._unsafe: dict[int, int] = {}  # by scenario, the first row that ended its process
        for rows in stored_failures:
            self._note_unsafe(rows)
        self._spent = 0.0
        self._due = 0.0
        self._round_started = 0.0
        self._longest_step = math.inf  # until only rows are left that need not be checked
        self._latest = math.inf  # that the study's own time limit allows
        self._is_running = self._has_first = False
        self._doubt: str | None = None  # why checking has been given up
        if not self._is_pilot and not job.sampler.continues:
            try:
                stand_in.prepare_scouts()
            except RuntimeError as error:  # which is what LLVM raises
                self._break_down(error)
        self._started = perf_counter()

    # What arrives.

    def see(self, reply: Reply) -> None:
        """Take note of what a reply has to check: extreme rows, failures and the first row."""
        for rows in reply.notable:
            self._extremes.merge(rows)
        for rows in reply.rows:
            if rows.failures:
                self._see_failures(rows)
            elif rows.scenario == rows.start == 0 and rows.values.shape[1]:
                self._first = specimen_of(Rows(0, 0, rows.names, rows.values), 0, 1)

    def _note_unsafe(self, rows: Rows) -> None:
        """Remember a scenario's first row that ended its process, so as never to run it here."""
        for row, failure in rows.failures.items():
            if failure.is_crash or failure.is_limit:
                self._unsafe[rows.scenario] = min(row, self._unsafe.get(rows.scenario, row))

    def _see_failures(self, rows: Rows) -> None:
        """Keep the first failure of each kind, by its error's class and lines, to be checked."""
        self._note_unsafe(rows)
        for row, failure in rows.failures.items():
            lines = [frame for frames, _ in failure.chain for frame in frames]
            error_class, _, _ = failure.reason.partition(":")
            kind = (error_class, *lines) if lines else (failure.is_crash,)
            has_room = len(self._failure_kinds) < _MOST_FAILURES or failure.is_crash
            if has_room and kind not in self._failure_kinds and not failure.is_limit:
                self._failure_kinds.add(kind)
                self._failures.append(Specimen(rows.scenario, row, {}, failure=failure))

    def _ready(self) -> dict[int, int]:
        """Return how many rows are finished and safe, for scenarios spread over the study."""
        opened = self._points.opened
        ready = {}
        share = max(_MOST_SCENARIOS // max(len(opened), 1), 1)
        for place in spread(len(opened), _MOST_SCENARIOS):
            for scenario, count in opened[place].finished_rows(share).items():
                ready[scenario] = min(count, self._unsafe.get(scenario, count))
        return {scenario: count for scenario, count in ready.items() if count}

    # Rounds.

    def _elapsed(self) -> float:
        return perf_counter() - self._started

    def _allowance(self) -> float:
        """Return the seconds that the run has earned for checking, and has not yet spent."""
        return max(LEAST, SHARE * self._elapsed()) - self._spent

    def _can_afford_a_row(self) -> bool:
        """Return whether one row as Python is quick, or a small share of the run so far."""
        return self._trials.row_seconds <= max(SLOW, SLOW_SHARE * self._elapsed())

    def _start(self, work: Callable[[], None]) -> None:
        """Begin some work on the background thread, as a round with no limit on its steps."""
        self._is_running = True
        self._round_started = perf_counter()
        self._longest_step = math.inf
        self._trials.start(work)

    def _start_round(self, ready: dict[int, int], seconds: float) -> None:
        """Begin a round of about so many seconds, with the failures and extremes that wait."""
        failures = self._failures
        self._failures = []
        extremes = [specimen_of(rows, rows.start, 1) for rows in self._extremes.take()]
        self._rounds.extremes += reversed(extremes)
        self._start(functools.partial(self._round, failures, ready, seconds))

    def _round(self, failures: list[Specimen], ready: dict[int, int], seconds: float) -> None:
        """Check the failures and the first row whatever they take, and then what time allows."""
        deadline = thread_time() + seconds
        for failed in failures:
            self._trials.compare_failure(failed)
        if self._is_pilot or not ready:
            return
        if not self._has_first and self._can_afford_a_row():
            scenario = min(ready)
            self._rounds.check_row(scenario, 0, self._first if scenario == 0 else None)
            self._has_first = True
        left = deadline - thread_time()
        if left > 0:
            self._trials.step_started = perf_counter()
            self._longest_step = _OVERRUN * max(left, LEAST)
            self._rounds.run(ready, left)

    def _collect(self, seconds: float) -> bool:
        """Wait so long for the round to end, and stop it if it is late. Return whether it has."""
        if self._is_running and not self._trials.background.wait(seconds):
            now = perf_counter()
            taken = now - self._round_started
            is_stuck = now - self._trials.step_started > self._longest_step
            is_over_time = is_stuck and not self._trials.is_deciding
            if taken > max(PATIENCE, SLOW_SHARE * self._elapsed()):
                self._trials.row_seconds = taken
            elif not is_over_time and now < self._latest:
                return False
        self.stop()
        return True

    def close(self) -> None:
        """Stop the round that is running, and wait until the user's variables are back."""
        if self._is_running and not self._trials.background.wait(0.0):
            self._trials.cancel()
            self._trials.background.wait(None)

    def stop(self) -> None:
        """Close the round, and take its verdict."""
        if not self._is_running:
            return
        self.close()
        self._is_running = False
        self._spent += self._trials.background.seconds
        error = self._trials.background.error
        if isinstance(error, CompiledDiffers):
            self._stand_in.forget()
            raise error
        if isinstance(error, Undecidable):
            self._doubt = (
                f"The compiled code could not be checked: {error}. Numba's arithmetic, in which "
                "integers wrap, may be the cause, and Numba cannot run this model by itself."
            )
        elif error:
            self._break_down(error)

    def _break_down(self, error: Exception) -> None:
        """Give up checking, since an error in the check must not cost the study its result."""
        self._doubt = f"The compiled code could not be checked: {Failure.of(error).reason}"

    def _wait(self) -> None:
        """Wait until the running round has ended or been stopped, and take its verdict."""
        while not self._collect(0.01):
            pass

    def turn(self) -> None:
        """Take a finished round's verdict, and start the next if it is due."""
        if not self._collect(0.0) or self._doubt or self._is_pilot:
            return
        elapsed = self._elapsed()
        ready = self._ready() if elapsed >= self._due else {}
        if ready:
            self._due = elapsed + min(max(elapsed, _FIRST_PAUSE), _LONGEST_PAUSE)
            is_early = elapsed < _FIRST_PAUSE  # so that the last round has the more to choose from
            self._start_round(ready, 0.0 if is_early else self._allowance())

    def check_now(self, scenario: int, row: int, failure: Failure | None = None) -> None:
        """Check a row on which the study's fate hangs, and wait for the verdict."""
        self._wait()
        if self._doubt or (failure and failure.is_limit):
            return
        if failure and (failure.chain or failure.is_crash):  # and not just unusable, as infinity is
            failed = Specimen(scenario, row, {}, failure=failure)
            self._start(functools.partial(self._trials.compare_failure, failed))
        else:
            self._start(functools.partial(self._rounds.check_row, scenario, row))
        self._wait()

    def finish(self, seconds_left: float) -> None:
        """Use the time that is left, now that all rows are in. The study has `seconds_left`."""
        self._latest = perf_counter() + max(seconds_left, SLOW)
        self._wait()
        if self._doubt:
            return
        is_known = self._key in self._history.row_seconds
        credit = max(THOROUGH - self._history.seconds, 0.0 if is_known else NEW_PARAMETERS)
        self._start_round(self._ready(), self._allowance() + credit)
        self._wait()
        if not self._is_pilot and not self._doubt:
            self._remember()

    def _remember(self) -> None:
        """Record in the cache how long this code has been checked, and how slow its rows are."""
        before = self._history
        after = replace(before, seconds=min(before.seconds + self._spent, THOROUGH))
        known = before.row_seconds.get(self._key)
        if known is None or max(known, self._trials.row_seconds) > SLOW:
            latest = list(before.row_seconds.items())[-_MOST_KEYS:]
            after.row_seconds = dict(latest) | {self._key: self._trials.row_seconds}
        if after != before:
            self._stand_in.remember(after)

    # What the result is told.

    def method(self) -> str | None:
        """Return a sentence for the result's methods on what was checked, if anything was."""
        if self._doubt or not self._trials.checked:
            return None
        return checked_in_python(len(self._trials.checked))

    def remarks(self) -> Remarks:
        """Return the notes for the result."""
        if self._doubt:
            return Remarks(notes={self._doubt})
        if self._trials.checked:
            return Remarks()
        why = "the run ended first"
        if self._trials.row_seconds > SLOW:
            why = f"one row takes {self._trials.row_seconds:,.1f} s or more as Python"
        return Remarks(notes={f"The compiled code was not checked in this run, because {why}."})
