"""Computes the rows of a user's compiled model, many to a call."""

from __future__ import annotations

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.extremes import Extremes
from distsim.adapters.jit import leaves
from distsim.adapters.long_runs.caller import Edges, Run, Runs, failed_after
from distsim.adapters.outputs.collecting import Collector, batch_of
from distsim.adapters.outputs.counting import CompiledCounter
from distsim.adapters.outputs.recorder import Recorder
from distsim.adapters.splitting.main_trials import Plan, columns
from distsim.adapters.splitting.splittable import PythonWalker
from distsim.compiler.cache.builds import Build, Builds
from distsim.compiler.runtime.machine import Fault, Halted, Machine, Outgrown
from distsim.compiler.runtime.space import Space
from distsim.errors import DistsimError
from distsim.expressions.reduction import Batch, Reduction
from distsim.rows import TIMED_OUT, Block, Failure, Reply, Rows, Span
from distsim.stats.splitting import Goal
from distsim.stats.thresholds import ROOM
from distsim.util.arrays import Floats

Call = Callable[..., None]


def _failure(fault: Fault) -> Failure:
    frames = [(*site, None) for site in reversed(fault.sites)]
    return Failure(fault.reason, [(frames, fault.reason + "\n")])


def _load(build: Build, watched: list[str]) -> Machine:
    return Machine(build.binary, build.sites, watched)


class JitCaller(Caller):
    """Its rows are replications. A thread beside the model watches the clock for it."""

    entry, fixed = "replications", False

    def __init__(self, builds: Builds, request: Request) -> None:
        super().__init__(request)
        self._builds, self._wanted = builds, request.reducer.names if request.reducer else []
        self._machines: dict[int, tuple[Machine, Space]] = {}
        self._columns: dict[object, leaves.Columns] = {}
        self._running: Machine | None = None
        self._calls, self._late, self._cancelled = 0, False, False
        self._extremes = Extremes()
        self.load: Callable[[Build, list[str]], Machine] = _load

    def notable(self) -> list[Rows]:
        return self._extremes.take()

    def cancel(self) -> None:
        self._cancelled = True
        for machine, _ in [*self._machines.values()]:
            machine.halt()

    def _watch(self, over: threading.Event, deadline: float) -> None:
        timeout, seen, since = self.request.timeout or math.inf, None, math.inf
        while True:
            pause = min(timeout / 20, 0.1 if self._late else max(deadline - perf_counter(), 0))
            if over.wait(pause):
                return
            now, machine = perf_counter(), self._running
            self._late = now >= deadline
            if machine and self._late:
                machine.hurry()
            if (row := machine and (self._calls, machine.done)) != seen:
                seen, since = row, now
            elif machine and now - since >= timeout:
                machine.halt()

    def run(self, block: Block) -> Reply:
        over, self._late = threading.Event(), False
        watch = threading.Thread(target=self._watch, args=(over, perf_counter() + block.seconds))
        watch.start()
        try:
            return super().run(block)
        finally:
            over.set()
            watch.join()

    def _bound(self, span: Span, space: Space | None = None) -> tuple[Machine, Call]:
        """The machine for the span's first rows, and a function that calls an entry of it."""
        own = self.request.scenarios[scenario := span.scenario]
        build, arguments = self._builds.find(own.at(span.start))
        if id(build) not in self._machines:
            watched = [] if self.entry == "replications" else self._wanted
            self._machines[id(build)] = self.load(build, watched), Space(fixed=self.fixed)
        (machine, usual), family = self._machines[id(build)], self._family(scenario)
        parameters: Any = machine.tape(build.form, arguments)
        if own.drawn:
            found = map(self._builds.find, map(own.at, range(span.start, span.stop)[:256]))
            alike = itertools.takewhile(lambda each: each[0] is build, found)
            parameters = [machine.tape(build.form, each) for _, each in alike]

        def call(entry: str, *values: object) -> None:
            machine.enter(space or usual, family, lasting=bool(space))
            machine.ready(hurried=self._late)
            self._calls, self._running = self._calls + 1, machine
            try:
                if self._cancelled:
                    raise Halted(())
                machine.call(entry, machine.tape(self._builds.entries[entry], values), parameters)
            except Halted as halted:
                if self._cancelled:
                    raise KeyboardInterrupt from None
                reason = f"{TIMED_OUT}of {self.request.timeout:g} s."
                raise Fault(reason, *halted.args) from None
            finally:
                self._running = None

        return machine, call

    def _as_returned(self, output: Any) -> Any:
        return output

    def _one_by_one(self, machine: Machine, span: Span, reduction: Reduction) -> bool:
        """As a plain model's outputs are taken. Return whether all could be."""
        reducer = self.request.reducer
        recorder = Collector(*span[:2], reducer, reduction) if reducer else Recorder(*span[:2])
        for output in leaves.outputs(machine.output(), machine.texts):
            try:
                recorder.add(self._as_returned(output))
            except DistsimError as error:
                recorder.fail(Failure.of(error))
        found = recorder.rows()
        for rows in () if reducer else found:
            reduction.add(rows)
        self._remark([recorder])
        return not any(rows.failures for rows in found)

    def _take(self, machine: Machine, span: Span, reduction: Reduction) -> None:
        """Rows of a form that has been taken one by one before are taken all at once."""
        output, reducer = machine.output(), self.request.reducer
        form = leaves.common_form(output, machine.done)
        if own := self._columns.get((id(machine), form)):
            rows, batch = own.take(output, *span[:2])
            reduction.add(rows, [batch])
        elif self._one_by_one(machine, span, reduction) and form is not None:
            own = leaves.Columns(form, machine.texts, self._wanted)
            if own.serves and not (reducer and reducer.keep) and not machine.watched:
                self._columns[id(machine), form] = own

    def _compute(self, machine: Machine, call: Call, span: Span, reduction: Reduction) -> None:
        """Add the span's first rows: those that the machine has `done`."""
        count = span.stop - span.start
        try:
            call(self.entry, span.start, count if self._columns else min(count, 256), *self._more())
        finally:
            if machine.done and not self._cancelled:
                self._take(machine, span, reduction)

    def _more(self) -> tuple[object, ...]:
        return ()

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        first = span.start
        reduction = self.request.reduction(span.scenario, CompiledCounter)
        while span.start < span.stop and (span.start == first or perf_counter() < deadline):
            machine, call = self._bound(span)
            try:
                with contextlib.suppress(Outgrown):
                    self._compute(machine, call, span, reduction)
                span = span._replace(start=span.start + machine.done)
            except Fault as fault:
                row = span.start + machine.done
                reduction.add(Rows.failed(span.scenario, row, _failure(fault)))
                span = span._replace(start=row + 1 if self.request.skip_failures else span.stop)
            if reduction.misused:
                break
        found = reduction.rows()
        for rows in found:
            self._extremes.note(rows)
        return found[: next((i + 1 for i, x in enumerate(found) if x.is_misused), None)]


class CycleCaller(JitCaller):
    entry = "cycles"

    def __init__(self, builds: Builds, request: Request, least: int) -> None:
        super().__init__(builds, request)
        self._least = least

    def _more(self) -> tuple[object, ...]:
        return (self._least,)

    def _as_returned(self, output: Any) -> Any:
        return leaves.sums(output, self._wanted) if self._wanted else output


class _Process:
    """A long run. Its heap holds addresses, so it cannot be saved: a new process replays it."""

    def __init__(self, machine: Machine, call: Call, watched: Sequence[str]) -> None:
        self._machine, self._call, self._watched = machine, call, watched

    def advance(self, edges: Sequence[int]) -> tuple[Sequence[str], Floats]:
        self._call("stretch", edges[1])
        (row,) = leaves.outputs(self._machine.output(), self._machine.texts)
        numbers, self.observed = leaves.sums(row, self._watched)
        return [*numbers], np.array([*numbers.values()], float).reshape(-1, 1)

    def batches(self, edges: Sequence[int]) -> list[Batch]:
        return [Batch(1, batch_of([self.observed]))]


class RunCaller(JitCaller):
    entry = "stretch"

    def __init__(self, builds: Builds, request: Request, edges: Edges) -> None:
        super().__init__(builds, request)
        self._edges, self._runs = edges, Runs()

    def run(self, block: Block) -> Reply:
        self._runs.keep(block.live)
        return super().run(block)

    def _started(self, span: Span) -> Run:
        own, (machine, call) = self.request.scenarios[span.scenario], self._bound(span, Space())
        call("start_run", own.copy)
        process = _Process(machine, call, self._wanted)
        return Run(
            process, process.batches if self.request.reducer else None, self._edges(own.point)
        )

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        reduction = self.request.reduction(span.scenario, CompiledCounter)
        try:
            if not (run := self._runs.take(span._replace(state=None))):
                if span.state == b"":
                    return []
                run = self._started(span)
            run.extend(span, deadline, reduction)
        except Fault as fault:
            return failed_after(span, reduction.rows(), _failure(fault))
        self._runs[span.scenario] = run
        self._offer(getattr(run.process, "observed", {}))
        return reduction.rows()

    def _offer(self, observed: dict[str, Any]) -> None:
        recorder = Recorder(0, 0)
        recorder.offered.update(name for name, each in observed.items() if len(each.values))
        self._remark([recorder])


class TrialCaller(JitCaller):
    entry, fixed = "trials", True

    def __init__(self, builds: Builds, request: Request, plans: Sequence[Plan]) -> None:
        super().__init__(builds, request)
        self._plans = plans
        self._slots = np.zeros((2 * ROOM + 1, 2), np.int64)

    def _plan(self, span: Span) -> Plan:
        return self._plans[self.request.scenarios[span.scenario].point]

    def _compute(self, machine: Machine, call: Call, span: Span, reduction: Reduction) -> None:
        plan = self._plan(span)
        (thresholds, retrials), goal = map(np.array, plan.splits), plan.goal(compiled=False)
        names, frames = columns(len(thresholds)), np.zeros((len(thresholds), 5))
        out = np.zeros((min(span.stop - span.start, 1 << 14), len(names)))
        try:
            call("trials", span.start, self._slots, goal, thresholds, retrials, frames, out)
        finally:
            if machine.done:
                reduction.add(Rows(span.scenario, span.start, tuple(names), out[: machine.done].T))


class _Explorer:
    paths = PythonWalker.paths

    def __init__(self, call: Call, slots: Any) -> None:
        self._call, self._slots = call, slots

    def probe(self, goal: Goal, *arguments: Any) -> tuple[int, int, float, int]:
        self._call("probe", self._slots, goal, *arguments, out := np.zeros(4))
        return int(out[0]), int(out[1]), float(out[2]), int(out[3])

    def wander(self, heights: Floats, durations: Floats) -> None:
        self._call("wander", self._slots, heights, durations)


class PilotCaller(TrialCaller):
    def _compute(self, machine: Machine, call: Call, span: Span, reduction: Reduction) -> None:
        call("start_pilot", span.start)
        try:
            row = self._plan(span).explored(_Explorer(call, self._slots), compiled=False)
        except DistsimError as error:
            raise Fault(str(error)) from None
        reduction.add(
            Rows(span.scenario, span.start, (*row,), np.array([[*row.values()]], float).T)
        )
        machine.done = 1
