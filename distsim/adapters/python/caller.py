"""Calls a model written in Python, so that each row depends on nothing but its inputs."""

from __future__ import annotations

import contextlib
import functools
import importlib
import re
from collections.abc import Callable
from time import perf_counter
from typing import Any

from distsim.adapters.caller import Caller, Request
from distsim.adapters.fingerprints.coarse import Fingerprinter, is_scalar
from distsim.adapters.outputs.collecting import Collector
from distsim.adapters.outputs.recorder import Recorder
from distsim.adapters.parameters.copies import Template
from distsim.adapters.parameters.signature import Signature
from distsim.adapters.seeding import code_checks
from distsim.adapters.seeding import generators as seeding
from distsim.adapters.seeding.seed_checks import SeedChecks
from distsim.rows import Block, Failure, Model, Reply, Rows, Scenario, Span
from distsim.streams import Stream, rewinder

# What a row is, if not the model's output: it gets a function that calls the model.
Row = Callable[[Callable[[], Any], Stream, Scenario], object]

_MODEL = "the model"  # its key beside the parameters, where no keyword can be
_TRIAL_ROWS = 8
_SLOW = 0.02  # seconds a replication, beside which seeding the global generators costs nothing
_WROTE_TO_SHARED = re.compile("read-?only|not writ|non-writ", re.IGNORECASE)


class PythonCaller(Caller):
    """Calls a user's model with fresh parameters and with every generator seeded."""

    def __init__(self, model: Model, request: Request, row: Row | None = None) -> None:
        super().__init__(request)
        self.model, self._row = model, row
        if request.antithetic:
            self._kind = importlib.import_module("distsim.streams.inversion").InvertingStream
        self._signature = Signature(model)
        self._reached = self._reach()
        for name in self._reached.imported.intersection(seeding.IMPORT_FIRST):
            with contextlib.suppress(ImportError), seeding.Generators():
                importlib.import_module(name)
        self._prepared: tuple[int, Template, list[object]] | None = None
        self._share_arrays = True
        self._globals, self._guard = seeding.Generators(), SeedChecks(self.remarks)
        self._trials = _TRIAL_ROWS
        self._used: set[str] = set()  # the generators, beside rng, that the model draws from
        self._must_move = seeding.must_move(self._reach(narrow=True))
        self._compiled: dict[object, int] = {}  # how Numba's generators ended in each trial row
        self.remarks.irreproducible.update(code_checks.compiled_threads(self._reached))
        self.remarks.irreproducible.update(
            code_checks.set_order(self._reached, request.scenarios[0].params)
        )

    def _reach(self, *, narrow: bool = False) -> Fingerprinter:
        reached = Fingerprinter(thorough=False, narrow=narrow)
        reached.digest(self.model)
        return reached

    def _prepare(self, scenario: int) -> tuple[Template, list[object]]:
        """A scenario's frozen arguments, and the generators that they or the model hold."""
        if self._prepared is None or self._prepared[0] != scenario:
            params = self.request.scenarios[scenario].params
            template = Template({_MODEL: self.model, **params}, share_arrays=self._share_arrays)
            self.remarks.warnings.update(
                f"{name} cannot be copied, so a change to it would reach later replications."
                for name in template.uncopied
            )
            reached = Fingerprinter(thorough=False)
            reached.digest({k: v for k, v in params.items() if not is_scalar(v)})
            self._must_move = self._must_move and seeding.must_move(reached)
            held = {id(each): each for each in self._reached.generators + reached.generators}
            self._prepared = scenario, template, list(held.values())
        return self._prepared[1:]

    def _call(self, scenario: int) -> Callable[[int], object]:
        """A function from a replication's index to the model's output."""
        model, row, own = self.model, self._row, self.request.scenarios[scenario]
        template, rng = self._prepare(scenario)[0], self._stream(scenario, 0)
        arguments, family, rewind = dict(own.params), self._family(scenario), rewinder(rng)
        takes_rng = "rng" in self._signature.supplied
        takes_seed = "seed" in self._signature.supplied
        if takes_rng:
            arguments["rng"] = rng

        def call(replication: int) -> object:
            if takes_rng or row:
                rewind(replication)
            if takes_seed:
                arguments["seed"] = family.integer_seed(replication)
            function, given = model, arguments
            if template.needed:
                given = arguments | template.fresh()
                function = given.pop(_MODEL, model)
            if drawn:
                with self._guard.deaf():  # what is built anew takes over the seeded generators
                    given = dict(self._signature.resolved({**given, **drawn.values(replication)}))
            return row(functools.partial(function, **given), rng, own) if row else function(**given)

        def plainly(replication: int) -> object:
            rewind(replication)
            return model(**arguments) if parameters else model(rng=rng)

        parameters, drawn = len(arguments) > 1, own.drawn
        return call if takes_seed or template.needed or row or drawn or not takes_rng else plainly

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
        self._guard.replication = lambda: recorder.stop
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
                if not self.request.skip_failures:
                    return False
                traced = False
            if perf_counter() > deadline:
                return False
        return True

    def run(self, block: Block) -> Reply:
        with seeding.Generators() as self._globals, self._guard.watching():
            reply = super().run(block)
        self.remarks.warnings.update(self._signature.rebuilder.warnings)
        reply.remarks = self.remarks.copy()
        return reply

    def _generators(
        self, held: list[object]
    ) -> contextlib.AbstractContextManager[seeding.Generators]:
        """The global ones are put back once a block, and any others after each span."""
        return seeding.Generators(held) if held else contextlib.nullcontext(self._globals)

    def _seeder(
        self, generators: seeding.Generators, scenario: int, only: set[str] | None = None
    ) -> Callable[[int], None]:
        return functools.partial(generators.seed, self._family(scenario), only=only)

    def _try(self, recorder: Recorder, generators: seeding.Generators, deadline: float) -> bool:
        """Add one row with every generator seeded, and note those that it uses."""
        seed, started = self._seeder(generators, recorder.scenario), perf_counter()
        before: dict[str, Any] = {}

        def seed_and_look(replication: int) -> None:
            seed(replication)
            before.update(generators.snapshot())

        going = self._record(recorder, recorder.stop + 1, deadline, seed_and_look)
        self._trials -= 1
        slow = not self._trials and perf_counter() - started > _SLOW
        changed, after = generators.changed_since(before), generators.snapshot()
        self._used.update(generators.names if slow else changed)
        for name in changed:
            compiled, row = name.startswith("numba"), recorder.stop
            if compiled and self._compiled.setdefault(after[name][:64], row) != row:
                self._guard.compiled_constant()
        if self._trials in (0, _TRIAL_ROWS - 1):
            self._look_for_leaks()
        return going

    def _recorder(self, span: Span) -> Recorder:
        if reducer := self.request.reducer:
            return Collector(*span[:2], reducer, self.request.reduction(span.scenario))
        return Recorder(*span[:2])

    def _rest(self, span: Span, generators: seeding.Generators, deadline: float) -> Recorder:
        """Seeding can cost more than the model, so it is left out where that cannot matter.

        That is so if the model cannot use a generator without moving it, and has not moved it. If
        it has after all, the rows are done again.
        """
        if not self._must_move:
            self._used.update(generators.names)
        while True:
            recorder, before = self._recorder(span), generators.snapshot()
            seed = self._seeder(generators, span.scenario, self._used) if self._used else None
            self._record(recorder, span.stop, deadline, seed)
            if self._used.issuperset(changed := generators.changed_since(before)):
                return recorder
            self._used.update(changed)

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        recorders, going = [first := self._recorder(span)], True
        self._guard.listen_again()
        with self._generators(self._prepare(span.scenario)[1]) as generators:
            while going and self._trials and first.stop < span.stop:
                going = self._try(first, generators, deadline)
            if going and first.stop < span.stop:
                recorders.append(self._rest(span._replace(start=first.stop), generators, deadline))
        self._remark(recorders)
        found = [rows for each in recorders for rows in each.rows()]
        ends = (i + 1 for i, rows in enumerate(found) if rows.is_misused)
        return found[: next(ends, None)]

    def _look_for_leaks(self) -> None:
        before, after = self._reached.parts, self._reach().parts
        self.remarks.warnings.update(
            f'The model changes "{name}", a variable that outlives the replication. If it is more '
            "than a cache or a log, replications are not independent: create it inside the model."
            for name in after
            if after[name] != before.get(name)
        )

    def replay(self, replication: int, finish: Callable[[object], object]) -> object:
        """The first scenario's output, with any exception left as it is for a debugger."""
        self._share_arrays = False
        with seeding.Generators(self._prepare(0)[1]) as generators, self._guard.watching():
            call = self._call(0)
            generators.seed(self._family(0), replication)
            return finish(call(replication))
