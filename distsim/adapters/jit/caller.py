"""Computes the replications of a user's compiled model, many to a call.

Its class is also the base of the callers for that model's other kinds of row.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import ClassVar, NamedTuple

from distsim.adapters.caller import Caller, Request, up_to_misuse
from distsim.adapters.checking.extremes import Extremes
from distsim.adapters.jit import leaves
from distsim.adapters.jit.watchdog import Watchdog
from distsim.adapters.outputs.collecting import Collector
from distsim.adapters.outputs.counting import CompiledCounter
from distsim.adapters.outputs.recorder import Recorder, UserValue
from distsim.compiler.cache.builds import Build, Builds
from distsim.compiler.reading.forms import Form
from distsim.compiler.reading.tape import Tape
from distsim.compiler.runtime.machine import Fault, Machine, Outgrown
from distsim.compiler.runtime.space import Space
from distsim.errors import DistsimError
from distsim.expressions.reduction import Reduction
from distsim.rows import Block, Failure, Reply, Rows, Span
from distsim.streams import Family

_MOST_DRAWN_ROWS = 256  # in a call, if each row has its own parameters
_MOST_KEPT_TAPES = 1200
_MOST_SLOWLY_READ_ROWS = 256  # in a call, while outputs can only be read one by one


def failure_of(fault: Fault) -> Failure:
    """Return a fault in compiled code as a row's failure, with a traceback of the user's lines."""
    outermost_first = reversed(fault.sites)
    frames = [(file, line, function, None) for file, line, function in outermost_first]
    message = fault.reason + "\n"
    return Failure(fault.reason, [(frames, message)])


def _load_machine(build: Build, watched: list[str]) -> Machine:
    """Load a build's binary as it is. The `watched` measures will keep their observations."""
    return Machine(build.binary, build.sites, watched)


class _Loaded(NamedTuple):
    """A build's machine, and the memory in which its rows usually run."""

    machine: Machine
    space: Space


@dataclass
class BoundModel:
    """A loaded model, with the memory, the streams and the parameters for some of its rows."""

    machine: Machine
    space: Space
    is_lasting: bool  # whether the objects in the space must last from one call to the next
    family: Family
    parameters: Tape | list[Tape]  # for all rows, or for each
    entry_forms: Mapping[str, Form]  # of the arguments that each entry takes
    watchdog: Watchdog

    def call(self, entry: str, *arguments: object) -> None:
        """Call the binary's entry of this name. `machine.done` then tells the rows it finished."""
        self.machine.enter(self.space, self.family, lasting=self.is_lasting)
        tape = self.machine.tape(self.entry_forms[entry], arguments)
        self.watchdog.call(self.machine, entry, tape, self.parameters)


class JitCaller(Caller):
    """A caller whose rows are the replications of a compiled model."""

    _is_process: ClassVar[bool] = False  # whether the model's measures are read while it runs
    _copies_heap: ClassVar[bool] = False  # whether it saves states, so that its heap may not move

    def __init__(self, builds: Builds, request: Request) -> None:
        super().__init__(request)
        self._builds = builds
        self._loaded: dict[int, _Loaded] = {}  # by the id of their build
        # By the id of a machine and a form of its rows, once that has been read without trouble.
        self._readers: dict[tuple[int, leaves.RowForm | None], leaves.BulkReader] = {}
        # By scenario and draw. A draw's rows come in several turns, and its tape is slow to make.
        self._tapes: dict[tuple[int, int], tuple[Build, Tape]] = {}
        self._watchdog = Watchdog(request.timeout)
        self._extremes = Extremes()
        self.load: Callable[[Build, list[str]], Machine] = _load_machine  # a `Scout` replaces it

    def notable(self) -> list[Rows]:
        """Return the rows since the last call that have the least or greatest of some output."""
        return self._extremes.take()

    def cancel(self) -> None:
        """Halt the running call, and refuse any later one. Another thread calls this."""
        self._watchdog.is_cancelled = True
        for loaded in list(self._loaded.values()):  # a copy, as the model's thread may add one
            loaded.machine.halt()

    def run(self, block: Block) -> Reply:
        """Compute a block, while a thread beside the model watches the clock for it."""
        with self.session(block.seconds):
            return super().run(block)

    def session(self, seconds: float) -> contextlib.AbstractContextManager[None]:
        return self._watchdog.watching(seconds)

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Return the span's first rows, from as many calls of compiled code as the time allows."""
        reduction = self.request.reduction(span, CompiledCounter)
        start = span.start
        while start < span.stop and not reduction.misused:
            if start > span.start and perf_counter() >= deadline:
                break
            start = self._add_rows(span._replace(start=start), reduction)
        pieces = reduction.rows()
        for rows in pieces:
            self._extremes.note(rows)
        return up_to_misuse(pieces)

    def _add_rows(self, span: Span, reduction: Reduction) -> int:
        """Add the rows that one call gives, and any failure. Return the row at which to go on."""
        model = self._bind(span)
        try:
            with contextlib.suppress(Outgrown):  # the row is tried again, in the larger heap
                self._compute(model, span, reduction)
        except Fault as fault:
            failed_row = span.start + model.machine.done
            reduction.add(Rows.failed(span.scenario, failed_row, failure_of(fault)))
            return failed_row + 1 if self.request.skip_failures else span.stop
        return span.start + model.machine.done

    def _bind(self, span: Span, lasting_space: Space | None = None) -> BoundModel:
        """Return the model ready to be called for the span's first rows, loading it if need be.

        A long run brings a `lasting_space`. Other rows share the usual one of their machine.
        """
        scenario = self.request.scenarios[span.scenario]
        build, arguments = self._builds.find(scenario.at(span.start))
        if id(build) not in self._loaded:
            watched = self.request.watched if self._is_process else []
            machine = self.load(build, watched)
            self._loaded[id(build)] = _Loaded(machine, Space(fixed=self._copies_heap))
        machine, usual_space = self._loaded[id(build)]

        parameters: Tape | list[Tape] = machine.tape(build.form, arguments)
        if scenario.drawn:
            parameters = self._drawn_parameters(span, build, machine)
        return BoundModel(
            machine=machine,
            space=lasting_space or usual_space,
            is_lasting=lasting_space is not None,
            family=self._family(span.scenario),
            parameters=parameters,
            entry_forms=self._builds.entries,
            watchdog=self._watchdog,
        )

    def _drawn_parameters(self, span: Span, build: Build, machine: Machine) -> list[Tape]:
        """Return a tape of parameters for each of the span's first rows, while one build serves."""
        scenario = self.request.scenarios[span.scenario]
        stop = min(span.stop, span.start + _MOST_DRAWN_ROWS)
        assert scenario.drawn
        tapes: list[Tape] = []
        row = span.start
        while row < stop:
            draw = span.scenario, scenario.drawn.number(row)
            build_for_row, tape = self._tapes.get(draw, (None, None))
            if build_for_row is not build or tape is None:
                build_for_row, arguments = self._builds.find(scenario.at(row))
                if build_for_row is not build:
                    break
                tape = machine.tape(build.form, arguments)
                if len(self._tapes) >= _MOST_KEPT_TAPES:
                    self._tapes.clear()
                self._tapes[draw] = build, tape
            next_draw = min(scenario.drawn.alike_until(row), stop)
            tapes += [tape] * (next_draw - row)
            row = next_draw
        return tapes

    def _compute(self, model: BoundModel, span: Span, reduction: Reduction) -> None:
        """Call the model once, and add the rows that it finishes, even if a later one raises."""
        count = span.stop - span.start
        if not self._readers:
            count = min(count, _MOST_SLOWLY_READ_ROWS)
        try:
            self._call_entry(model, span.start, count)
        finally:
            if model.machine.done and not self._watchdog.is_cancelled:
                self._read_outputs(model.machine, span, reduction)

    def _call_entry(self, model: BoundModel, start: int, count: int) -> None:
        """Have the compiled code compute up to `count` rows, from the row `start` on."""
        model.call("replications", start, count)

    def _read_outputs(self, machine: Machine, span: Span, reduction: Reduction) -> None:
        """Add the rows that a machine has just put out, which are the first of the span.

        Rows of a new form are read one by one, which checks them as a Python model's are checked.
        If all is well, later rows of that form are read all at once.
        """
        output = machine.output()
        form = leaves.common_form(output, machine.done)
        reader = self._readers.get((id(machine), form))
        if reader:
            rows, batch = reader.read(output, span.scenario, span.start)
            reduction.add(rows, [batch])
            return

        all_were_read = self._read_one_by_one(machine, span, reduction)
        reducer = self.request.reducer
        keeps_tables = reducer and reducer.keep
        if all_were_read and form is not None and not keeps_tables and not machine.watched:
            wanted = [*reducer.names, *reducer.odd_names] if reducer else []
            reader = leaves.BulkReader(form, machine.strings, wanted)
            if reader.suffices:
                self._readers[id(machine), form] = reader

    def _read_one_by_one(self, machine: Machine, span: Span, reduction: Reduction) -> bool:
        """Add a machine's rows as a Python model's are added. Return whether none has failed."""
        reducer = self.request.reducer
        recorder: Recorder
        if reducer:
            recorder = Collector(span.scenario, span.start, reducer, reduction)
        else:
            recorder = Recorder(span.scenario, span.start)
        for output in leaves.outputs(machine.output(), machine.strings):
            try:
                recorder.add(self._as_python_row(output))
            except DistsimError as error:
                recorder.fail(Failure.of(error))
        pieces = recorder.rows()
        if not reducer:  # a collector has added them itself
            for rows in pieces:
                reduction.add(rows)
        self._remark_on_outputs(recorder)
        return not any(rows.failures for rows in pieces)

    def _as_python_row(self, output: UserValue) -> object:
        """Return a row's output in the form in which a Python model's would reach the recorder."""
        return output
