"""Computes a model's replications as Python or as compiled code, whichever is the quicker.

Either way a row is prepared as a plain model's is, so the two can take turns at any row. The first
rows are Python's. They show what to compile, and are the standard for the time and the outputs of
compiled code.
"""

from __future__ import annotations

import contextlib
import math
import sys
import uuid
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Request
from distsim.adapters.checking.callers import without_logging
from distsim.adapters.checking.muting import muted
from distsim.adapters.checking.snapshots import Snapshot
from distsim.adapters.checking.specimens import Specimen
from distsim.adapters.dynamic.checker import Checker
from distsim.adapters.dynamic.obstacles import obstacle_of
from distsim.adapters.dynamic.race import Race
from distsim.adapters.dynamic.reports import Mismatch, Report
from distsim.adapters.dynamic.terms import Terms
from distsim.adapters.dynamic.warm_up import History, WarmUp, Way
from distsim.adapters.outputs.recorder import Recorder
from distsim.adapters.python.caller import PythonCaller
from distsim.compiler.availability import Unavailable
from distsim.compiler.dynamic import simpy_runs
from distsim.compiler.dynamic.census import Census
from distsim.compiler.dynamic.host import abandonment
from distsim.compiler.dynamic.host.abandonment import Abandoned, Busy, Overtaken
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH
from distsim.rows import Block, Reply, Scenario
from distsim.streams import Stream
from distsim.util import row_clock

if TYPE_CHECKING:
    from distsim.adapters.dynamic.shares import Shares

_LOOK_SECONDS = 0.05  # between two looks at whether compiled code is ready
_MOSTLY = 0.8
_SNAPSHOT_SHARE = 0.01  # of the time, that may go into saving the user's variables
# Where the two ways are compared, compiled code is given up after so many times Python's seconds,
# and so many more for what it does only once.
_OVERRUN = 2.0
_GRACE_SECONDS = 0.02


class _Row(NamedTuple):
    """A row, and the functions of its replication that compute it."""

    scenario: int
    replication: int
    as_python: Callable[[int], object]
    as_whole: Callable[[int], object]


class _Outcome(NamedTuple):
    """What has come of computing a row one way."""

    output: object
    seconds: float
    error: BaseException | None = None  # only compiled code has one, as Python's is raised


def _call_compiled(call_model: Any, rng: Stream, scenario: Scenario) -> object:
    """As a row function: call the model as compiled code."""
    from distsim.compiler.dynamic import running
    from distsim.compiler.dynamic.twins.calling import call_with_keywords

    with running.one_row():
        return running.run(call_with_keywords, call_model.func, call_model.keywords)


class DynamicCaller(PythonCaller):
    """A caller whose rows are compiled when that is ready and pays, and are Python's otherwise."""

    def __init__(self, adapter: Adapter, terms: Terms, request: Request) -> None:
        super().__init__(adapter.model, request)
        self._verifies = terms.verify
        self._must_pay = terms.patience.must_pay
        self._warm_up = WarmUp(terms.model_key, terms.least_rows, terms.patience)
        history = self._warm_up.history
        self._race = Race(is_new=not (history and history.is_checked))
        self._checker = Checker(request, adapter.leeway)
        self._report = Report()
        self.remarks.reports[uuid.uuid4().hex] = self._report
        self._shares: Shares | None = None
        self._before_row: Callable[[int], None] | None = None
        self._snapshot = Snapshot([])
        self._unpaired_seconds: float | None = None  # of a Python row, if the next is to be timed
        self._first_obstacle: str | None = None  # which is that of the best way
        self._has_begun = False
        self._has_remembered = False
        self._stays_python = False  # for the present block
        self._earlier_seconds = 0.0  # that its blocks have taken, but for the present one
        self._block_started = 0.0  # by the stopwatch
        # Times by the clock.
        self._python_until = 0.0  # before which there is nothing to decide
        self._next_snapshot = 0.0

    def run(self, block: Block) -> Reply:
        """Compute a block.

        Python alone serves to check a store. It also gets any row that a new process is given by
        itself, since compiled code may be what ended the last process.
        """
        self._stays_python = block.again or (not self._has_begun and block.seconds == 0)
        self._has_begun = True
        self._block_started = STOPWATCH.read()
        try:
            return super().run(block)
        finally:
            self._earlier_seconds = self._elapsed()
            if self._shares:
                self._report.share = self._shares.pythons()

    def _elapsed(self) -> float:
        """Within a block: return the seconds that all this caller's rows have taken."""
        return self._earlier_seconds + STOPWATCH.read() - self._block_started

    def _record(
        self,
        recorder: Recorder,
        stop: int,
        deadline: float,
        before_row: Callable[[int], None] | None,
    ) -> bool:
        self._before_row = before_row
        return super()._record(recorder, stop, deadline, before_row)

    def _output_function(self, index: int) -> Callable[[int], object]:
        as_python = super()._output_function(index)
        if self._report.obstacle:
            return as_python
        as_whole = self._output_through(_call_compiled, index)

        def output_of(replication: int) -> object:
            if perf_counter() < self._python_until:
                return as_python(replication)
            return self._output(_Row(index, replication, as_python, as_whole))

        return output_of

    # Choosing the way.

    def _output(self, row: _Row) -> object:
        """Compute a row in whichever way is due."""
        if not self._stays_python and not self._warm_up.is_ready:
            self._get_ready()
        if self._report.obstacle:
            return row.as_python(row.replication)
        if not self._warm_up.ways:
            return self._first_row(row)
        if not self._warm_up.is_ready:
            self._python_until = perf_counter() + _LOOK_SECONDS
            return self._python(row).output
        if self._unpaired_seconds is not None:
            return self._compiled_or_python(row)

        seconds_left = self._race.seconds_until_comparison(self._elapsed())
        if seconds_left == 0 and (self._must_pay or self._verifies or not self._race.has_begun):
            self._save_variables()
            return self._compared(row, self._python(row))
        if self._race.compiled_leads or not self._must_pay:
            return self._compiled_or_python(row)
        self._python_until = perf_counter() + min(seconds_left, 1.0)
        return row.as_python(row.replication)

    def _get_ready(self) -> None:
        """Take any step towards compiled code that is due. An earlier study may spare the first."""
        with self._noting_unavailable():
            if self._warm_up.ways:
                self._warm_up.advance(self._elapsed(), self._report.python_seconds)
            else:
                history = self._warm_up.resume(verify=self._verifies)
                if history:
                    self._race.expect(history.python_seconds, history.speed_up)
                    self._report.python_seconds = history.python_seconds
                    self._report.uses_simpy = history.uses_simpy
        self._report.is_compiling = self._warm_up.is_compiling

    @contextlib.contextmanager
    def _noting_unavailable(self) -> Iterator[None]:
        """Give compiled code up, if it proves meanwhile that this installation cannot have it."""
        try:
            yield
        except Unavailable as error:
            self._give_up(error.short_message())

    def _first_row(self, row: _Row) -> object:
        """Compute a row as Python, and learn from it what to compile."""
        self._save_variables()
        had_simpy = "simpy" in sys.modules
        module_count = len(sys.modules)
        census = Census()
        with census.taking():
            python = self._python(row)
        if had_simpy != ("simpy" in sys.modules):  # so its runs were not seen
            return python.output
        with self._noting_unavailable():
            self._warm_up.learn(census)
        self._report.uses_simpy = self._warm_up.uses_simpy
        has_imported = len(sys.modules) != module_count
        if has_imported and census.run_seconds < _MOSTLY * python.seconds:
            self._report.python_seconds = census.run_seconds  # as the rest may be spent only once
        elif not self._stays_python and not self._report.obstacle:
            self._get_ready()
        return self._compared(row, python) if self._warm_up.is_ready else python.output

    def _give_up(self, obstacle: str) -> None:
        """Run all later rows as Python, for this reason."""
        self._report.obstacle = obstacle
        self._python_until = math.inf

    # Computing a row.

    def _python(self, row: _Row) -> _Outcome:
        """Compute a row as Python."""
        started = STOPWATCH.read()
        output = row.as_python(row.replication)
        self._report.python_seconds = STOPWATCH.read() - started
        return _Outcome(output, self._report.python_seconds)

    def _compiled(self, row: _Row, python_seconds: float | None) -> _Outcome:
        """Compute a row as compiled code. Given Python's time, it may not take much longer."""
        limit = for_copying = math.inf
        if self._must_pay:  # since only some scenarios may call back, and those for every event
            for_copying = self._report.python_seconds + _GRACE_SECONDS
        if python_seconds is not None and self._must_pay:
            limit = _OVERRUN * python_seconds + _GRACE_SECONDS
        started = STOPWATCH.read()
        try:
            with STOPWATCH.limited(limit, for_copying), self._timing():
                if self._warm_up.ways[0] is Way.WHOLE:
                    output = row.as_whole(row.replication)
                else:
                    with simpy_runs.compiled_runs():
                        output = row.as_python(row.replication)
        except (Abandoned, Exception, SystemExit) as error:
            if error is abandonment.interruption():
                raise
            return _Outcome(None, STOPWATCH.read() - started, error)
        return _Outcome(output, STOPWATCH.read() - started)

    def _timing(self) -> contextlib.AbstractContextManager[None]:
        """Return a context for a compiled row, which finds Python's share of its time."""
        if self._shares is None:
            from distsim.adapters.dynamic.shares import Shares  # which needs the runtime

            self._shares = Shares()
        return self._shares.timing()

    def _compiled_or_python(self, row: _Row) -> object:
        """Compute a row as compiled code, and if that fails, again as Python."""
        if perf_counter() >= self._next_snapshot:
            self._save_variables()
        python_seconds = self._unpaired_seconds
        self._unpaired_seconds = None
        compiled = self._compiled(row, python_seconds)
        if compiled.error is None:
            if python_seconds is not None:
                self._add_comparison(python_seconds, compiled.seconds)
            self._race.add_compiled_row(compiled.seconds)
            self._report.compiled_rows += 1
            return compiled.output
        self._rewind(row)
        python = self._python(row)  # if this raises too, the fault is the model's own
        self._learn_from_error(python, compiled)
        return python.output

    def _save_variables(self) -> None:
        """Save the variables of the user's modules and classes, for a row that is done again.

        Where that is slow, one copy serves many rows, since none may depend on those before it.
        """
        started = perf_counter()
        self._snapshot = Snapshot([self.model])
        self._next_snapshot = started + (perf_counter() - started) / _SNAPSHOT_SHARE

    def _rewind(self, row: _Row) -> None:
        """Get ready to compute a row again from its start."""
        self._snapshot.restore()
        if self._before_row:
            self._before_row(row.replication)
        row_clock.restart()

    def _learn_from_error(self, python: _Outcome, compiled: _Outcome) -> None:
        """Act on an error of compiled code, in a row that Python has finished."""
        assert compiled.error is not None
        if isinstance(compiled.error, Busy):
            return
        is_slow = isinstance(compiled.error, Overtaken)
        ways = self._warm_up.ways
        if not is_slow and self._first_obstacle is None:
            self._first_obstacle = obstacle_of(compiled.error)
        # Where the runs are too slow, so is the whole function, which includes them.
        if len(ways) > 1 and not (is_slow and ways[0] is Way.RUNS):
            self._warm_up.take_next_way()
            self._race = Race(is_new=True)
        elif is_slow:
            self._add_comparison(python.seconds, max(compiled.seconds, python.seconds))
        else:
            self._give_up(self._first_obstacle or obstacle_of(compiled.error))
            self._remember(speed_up=0.0)

    # Comparing the two ways.

    def _compared(self, row: _Row, python: _Outcome) -> object:
        """Return Python's output, and hold compiled code to it. The variables must be saved.

        Without `verify` no row is computed twice, and the next one is timed against it.
        """
        if not self._verifies:
            self._unpaired_seconds = python.seconds
            return python.output
        started = STOPWATCH.read()
        truth = self._checker.specimen(row.scenario, row.replication, python.output)
        with self._without_trace():
            self._rewind(row)
            compiled = self._compiled(row, python.seconds)
            if compiled.error is None:
                self._check(row, truth, compiled.output)
                self._add_comparison(python.seconds, compiled.seconds)
            else:
                self._learn_from_error(python, compiled)
        seconds = python.seconds + STOPWATCH.read() - started
        self._race.charge(seconds - min(python.seconds, compiled.seconds))
        return python.output

    @contextlib.contextmanager
    def _without_trace(self) -> Iterator[None]:
        """Have the model print and log nothing meanwhile, and change no variable."""
        snapshot = Snapshot([self.model])
        try:
            with muted(), without_logging():
                yield
        finally:
            snapshot.restore()

    def _check(self, row: _Row, truth: Specimen, output: object) -> None:
        """Report whether a compiled row's output is what Python gives."""

        def repeat_python() -> object:
            self._rewind(row)
            return row.as_python(row.replication)

        found = self._checker.specimen(row.scenario, row.replication, output)
        difference = self._checker.difference(found, truth, repeat_python)
        if difference is None:
            self._report.checked.add((row.scenario, row.replication))
        elif self._seed_checks.is_irreproducible:
            self._report.is_unrepeatable = True
        else:
            self._report.mismatch = Mismatch(row.scenario, row.replication, difference)
            self._python_until = math.inf
            self._remember(speed_up=0.0)

    def _add_comparison(self, python_seconds: float, compiled_seconds: float) -> None:
        """Take note of the times of a row each way, or of two rows in turn."""
        had_led = self._race.compiled_leads
        self._race.add_comparison(python_seconds, compiled_seconds)
        if not self._verifies:
            self._race.charge(abs(python_seconds - compiled_seconds))
        if not self._race.has_begun:
            return
        leads = self._race.compiled_leads
        self._report.speed_up = self._race.speed_up
        self._report.is_python_quicker = self._must_pay and not leads
        if (leads != had_led or not self._has_remembered) and not self._report.mismatch:
            self._remember(self._race.speed_up if leads else 0.0)

    def _remember(self, speed_up: float) -> None:
        """Keep in the cache how compiled code has fared."""
        self._has_remembered = True
        earlier = self._warm_up.history
        was_checked = bool(earlier and earlier.is_checked)
        history = History(
            ways=self._warm_up.ways,
            python_seconds=self._report.python_seconds,
            speed_up=speed_up,
            is_checked=(was_checked or bool(self._report.checked)) and not self._report.mismatch,
            uses_simpy=self._warm_up.uses_simpy,
        )
        self._warm_up.remember(history)
