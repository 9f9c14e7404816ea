"""Computes blocks of rows, in whichever process the model runs."""

from __future__ import annotations

import contextlib
import importlib
import math
import re
from collections.abc import Callable
from time import perf_counter
from typing import Any

from distsim.compiled import Compiled
from distsim.errors import DistsimError
from distsim.execution.model import ambient
from distsim.execution.model.copies import Template
from distsim.execution.model.folding import folded
from distsim.execution.model.guarding import Guard
from distsim.execution.model.outputs import Recorder
from distsim.execution.model.signature import Signature
from distsim.execution.model.survey import Survey
from distsim.execution.rows import LEFT_OUT, Block, Failure, Job, Reply, Rows, Span
from distsim.streams import Family, Stream

_MODEL = "the model"  # its key beside the parameters, where no keyword can be
_TRIAL_ROWS = 8
_SLOW = 0.02  # seconds a replication, beside which seeding the global generators costs nothing
_WROTE_TO_SHARED = re.compile("read-?only|not writ|non-writ", re.IGNORECASE)


class Caller:
    """Runs the spans of a block, one after another, until its time is up."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.doubts: set[str] = set()
        self._kind, self._streams = Stream, dict[Family, Stream]()

    def _stream(self, scenario: int, replication: int) -> Stream:
        own = self.job.scenarios[scenario]
        family = Family(self.job.seed, own.scope, self.job.antithetic and own.copy == 1)
        if family not in self._streams:
            if len(self._streams) > 1:  # two are kept, for the twins of a pair
                self._streams.clear()
            self._streams[family] = self._kind(family)
        self._streams[family]._rewind(replication)
        return self._streams[family]

    def _span(self, span: Span, deadline: float) -> list[Rows]:
        """At least one of the span's rows."""
        raise NotImplementedError

    def run(self, block: Block) -> Reply:
        reply, now = Reply(), perf_counter()
        deadline = now + block.seconds
        for span in block.spans:
            started = now
            rows = self._span(span, deadline)
            reply.rows += folded(rows, span.fold, self.job.metrics) if span.fold else rows
            now = perf_counter()
            reply.timings.append((reply.rows[-1].stop - span.start, now - started))
            if now > deadline:
                break
        reply.doubts = sorted(self.doubts)
        return reply


class CompiledCaller(Caller):
    def __init__(self, job: Job, model: Compiled) -> None:
        super().__init__(job)
        self.model = model
        self._cost: dict[int, float] = {}
        # Compile now, so that it counts neither as a replication's cost nor against its timeout.
        model.configure(job.scenarios[0].params).replicate(self._stream(0, 0), 0, [])

    def _span(self, span: Span, deadline: float) -> list[Rows]:
        system = self.model.configure(self.job.scenarios[span.scenario].params)
        names = tuple(name for name in system.metrics if name in (self.job.metrics or [name]))
        names += tuple(name for name in self.job.extras if name in system.extras)
        rows: list[Rows] = []
        start, now = span.start, perf_counter()
        while start < span.stop and (not rows or now < deadline):
            # A kernel cannot watch the clock, so it gets only what is known to fit.
            fits = int((deadline - now) / self._cost.get(span.scenario, math.inf))
            count, rng = max(1, min(fits, span.stop - start)), self._stream(span.scenario, start)
            try:
                rows.append(Rows(span.scenario, start, names, system.replicate(rng, count, names)))
            except DistsimError as error:
                return [*Rows.joined(rows), Rows.failed(span.scenario, start, Failure(str(error)))]
            started, now = now, perf_counter()
            self._cost[span.scenario] = max(now - started, 1e-7) / (rows[-1].stop - start)
            start = rows[-1].stop
        return rows if len(rows) == 1 else Rows.joined(rows)


class PythonCaller(Caller):
    """Calls a user's model with fresh parameters and with every generator seeded."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if job.antithetic:
            self._kind = importlib.import_module("distsim.streams.inversion").InvertingStream
        self._supplied = Signature(job.model).supplied
        self.survey = self._survey()
        for name in self.survey.imported.intersection(ambient.IMPORT_FIRST):
            with contextlib.suppress(ImportError), ambient.Ambient():
                importlib.import_module(name)
        self._prepared: tuple[int, Template, list[Any]] | None = None
        self._share_arrays = True
        self._globals, self._guard = ambient.Ambient(), Guard(self.doubts)
        self._trials = _TRIAL_ROWS
        self._used: set[str] = set()  # the ambient generators that the model draws from

    def _survey(self) -> Survey:
        survey = Survey(thorough=False)
        survey.digest(self.job.model)
        return survey

    def _prepare(self, scenario: int) -> tuple[Template, list[Any]]:
        """A scenario's frozen arguments, and the generators that they or the model hold."""
        if self._prepared is None or self._prepared[0] != scenario:
            params = self.job.scenarios[scenario].params
            template = Template({_MODEL: self.job.model, **params}, share_arrays=self._share_arrays)
            self.doubts.update(
                f"{name} cannot be copied, so a change to it would reach later replications."
                for name in template.uncopied
            )
            survey = Survey(thorough=False)
            survey.digest(dict(params))
            held = {id(each): each for each in self.survey.generators + survey.generators}
            self._prepared = scenario, template, list(held.values())
        return self._prepared[1:]

    def _call(self, scenario: int) -> Callable[[int], Any]:
        """A function from a replication's index to the model's output."""
        model, arguments = self.job.model, dict(self.job.scenarios[scenario].params)
        template, rng = self._prepare(scenario)[0], self._stream(scenario, 0)
        takes_rng, takes_seed = "rng" in self._supplied, "seed" in self._supplied
        if takes_rng:
            arguments["rng"] = rng

        def call(replication: int) -> Any:
            if takes_rng:
                rng._rewind(replication)
            if takes_seed:
                arguments["seed"] = rng._family.integer_seed(replication)
            if not template.needed:
                return model(**arguments)
            fresh = arguments | template.fresh()
            return fresh.pop(_MODEL, model)(**fresh)

        def plainly(replication: int, rewind: Any = rng._rewind) -> Any:
            rewind(replication)
            return model(**arguments) if parameters else model(rng=rng)

        parameters = len(arguments) > 1
        return plainly if takes_rng and not (takes_seed or template.needed) else call

    def _must_copy_arrays(self, error: BaseException, scenario: int) -> bool:
        """If the model wrote to a shared array, it gets its own copies from now on."""
        if self._prepare(scenario)[0].shares_arrays and _WROTE_TO_SHARED.search(str(error)):
            self._share_arrays, self._prepared = False, None
            return True
        return False

    def _record(
        self, recorder: Recorder, stop: int, deadline: float, seed: Callable[[int], None] | None
    ) -> bool:
        """Add rows up to `stop`; return whether the span may go on."""
        call, traced = self._call(recorder.scenario), True
        while recorder.stop < stop:
            if seed:
                seed(recorder.stop)
            try:
                recorder.add(call(recorder.stop))
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                if self._must_copy_arrays(error, recorder.scenario):
                    call = self._call(recorder.scenario)
                    continue
                recorder.fail(Failure.of(error, traced=traced))
                if not self.job.skip_failures:
                    return False
                traced = False
            if perf_counter() > deadline:
                return False
        return True

    def run(self, block: Block) -> Reply:
        with ambient.Ambient() as self._globals, self._guard.watching():
            return super().run(block)

    def _generators(self, held: list[Any]) -> contextlib.AbstractContextManager[ambient.Ambient]:
        """The global ones are put back once a block, and any others after each span."""
        return ambient.Ambient(held) if held else contextlib.nullcontext(self._globals)

    def _seeder(
        self, generators: ambient.Ambient, scenario: int, only: set[str] | None = None
    ) -> Callable[[int], None]:
        family = self._stream(scenario, 0)._family

        def seed(replication: int) -> None:
            self._guard.begin(replication)
            generators.seed(family, replication, only)

        return seed

    def _try(self, recorder: Recorder, generators: ambient.Ambient, deadline: float) -> bool:
        """Add one row with every generator seeded, and note those that it uses."""
        seed, started = self._seeder(generators, recorder.scenario), perf_counter()
        before: dict[str, object] = {}

        def seed_and_look(replication: int) -> None:
            seed(replication)
            before.update(generators.snapshot())

        going = self._record(recorder, recorder.stop + 1, deadline, seed_and_look)
        self._trials -= 1
        slow = not self._trials and perf_counter() - started > _SLOW
        self._used.update(generators.names if slow else generators.changed_since(before))
        if self._trials in (0, _TRIAL_ROWS - 1):
            self._look_for_leaks()
        return going

    def _rest(self, span: Span, generators: ambient.Ambient, deadline: float) -> Recorder:
        """Seeding can cost more than the model, so only the generators known to be used get it.

        If another was used after all, the rows are done again.
        """
        while True:
            recorder, before = Recorder(span.scenario, span.start), generators.snapshot()
            seed = self._seeder(generators, span.scenario, self._used) if self._used else None
            self._record(recorder, span.stop, deadline, seed)
            if self._used.issuperset(changed := generators.changed_since(before)):
                return recorder
            self._used.update(changed)

    def _span(self, span: Span, deadline: float) -> list[Rows]:
        recorders, going = [first := Recorder(span.scenario, span.start)], True
        with self._generators(self._prepare(span.scenario)[1]) as generators:
            while going and self._trials and first.stop < span.stop:
                going = self._try(first, generators, deadline)
            if going and first.stop < span.stop:
                recorders.append(self._rest(span._replace(start=first.stop), generators, deadline))
        left_out = {name for each in recorders for name in each.left_out}
        self.doubts.update(LEFT_OUT + name for name in left_out & {*(self.job.metrics or left_out)})
        return [rows for each in recorders for rows in each.rows()]

    def _look_for_leaks(self) -> None:
        before, after = self.survey.parts, self._survey().parts
        self.doubts.update(
            f'The model changes "{name}", a variable that outlives the replication. If it is more '
            "than a cache or a log, replications are not independent: create it inside the model."
            for name in after
            if after[name] != before.get(name)
        )

    def replay(self, replication: int, finish: Callable[[Any], Any] | None) -> Any:
        """The first scenario's output, with any exception left as it is for a debugger."""
        self._share_arrays = False
        with ambient.Ambient(self._prepare(0)[1]) as generators, self._guard.watching():
            call = self._call(0)
            generators.seed(self._stream(0, 0)._family, replication)
            return finish(call(replication)) if finish else call(replication)
