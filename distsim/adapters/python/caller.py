"""Calls a model written in Python, so that each row depends on nothing but its inputs.

Seeding the global generators can cost more than the model. So a caller seeds them all only in its
first few rows, the trial rows, and afterwards just those that the model has been seen to use.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import re
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

from distsim.adapters.caller import Caller, Request, up_to_misuse
from distsim.adapters.fingerprints.coarse import Fingerprinter, is_scalar
from distsim.adapters.outputs.collecting import Collector
from distsim.adapters.outputs.recorder import Recorder
from distsim.adapters.parameters.copies import Template
from distsim.adapters.parameters.signature import Signature
from distsim.adapters.python import leftovers
from distsim.adapters.python.resets import reset_variables
from distsim.adapters.seeding import code_checks
from distsim.adapters.seeding.generators import IMPORT_FIRST, Generators, States, is_numbas
from distsim.adapters.seeding.global_use import moves_what_it_reads
from distsim.adapters.seeding.seed_checks import SeedChecks
from distsim.rows import Block, Failure, Model, Reply, Rows, Scenario, Span
from distsim.streams import Family, Stream, rewinder
from distsim.util.checks import quoted

CallModel = Callable[[], object]  # calls the model with the arguments of one row
# Computes a row that is not simply the model's output, such as a main trial of RESTART.
RowFunction = Callable[[CallModel, Stream, Scenario], object]

_MODEL_KEY = "the model"  # its name in a template, which no parameter can have
_TRIAL_ROWS = 8
_SLOW_ROW_SECONDS = 0.02  # beside which seeding the global generators costs nothing
_TELLING_STATE_BYTES = 64  # enough of a Mersenne Twister's state to tell two seeds apart
_READ_ONLY_MESSAGE = re.compile("read-?only|not writ|non-writ", re.IGNORECASE)


class _Prepared(NamedTuple):
    """What is worked out once for a scenario, and serves all its rows."""

    scenario: int
    template: Template  # makes fresh copies of the model and its parameters
    held_generators: list[object]  # the random generators that the model or its parameters hold


def _begin_row(
    generators: Generators, family: Family, replication: int, only: set[str] | None = None
) -> None:
    """Let go of what libraries have kept of earlier rows, and seed the generators for this one.

    Only a model that uses no unknown library has rows that do without this.
    """
    leftovers.release()
    generators.seed(family, replication, only)


class PythonCaller(Caller):
    """Calls a user's model with fresh parameters and with every generator seeded.

    A row is the model's output or, if there is a `row_function`, what that returns.
    """

    def __init__(
        self, model: Model, request: Request, row_function: RowFunction | None = None
    ) -> None:
        super().__init__(request)
        self.model = model
        self._row_function = row_function
        self._signature = Signature(model)
        self._reached = self._walk_model()  # as it was before any row
        reset = set() if row_function else reset_variables(model)  # splitting resumes it midway
        # The variables that need no warning, or no further one.
        self._excused = {name for name in reset if not self._reached.has_namesakes(name)}
        self._import_generator_libraries()

        self._prepared: _Prepared | None = None  # for the latest scenario
        self._may_share_arrays = True
        self._global_generators = Generators()
        self._seed_checks = SeedChecks(self.remarks)
        self._trial_rows_left = _TRIAL_ROWS
        self._generators_to_seed: set[str] = set()  # by name; `rng` is always rewound
        self._moves_what_it_reads = moves_what_it_reads(self._walk_model(narrow=True))
        self._row_by_numba_state: dict[bytes, int] = {}  # the trial row that first ended in each

        first_params = request.scenarios[0].params
        self.remarks.irreproducible.update(code_checks.thread_warnings(self._reached))
        self.remarks.irreproducible.update(
            code_checks.set_order_warnings(self._reached, first_params)
        )

    def run(self, block: Block) -> Reply:
        """Compute a block while watching how the model seeds, and restore the global generators."""
        self._global_generators = Generators()
        with self._global_generators, self._seed_checks.watching(), leftovers.releasing():
            reply = super().run(block)
        self.remarks.warnings.update(self._signature.rebuilder.warnings)
        reply.remarks = self.remarks.copy()
        return reply

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Return the span's first rows: any trial rows that are still due, and then the rest."""
        trial_recorder = self._new_recorder(span)
        recorders = [trial_recorder]
        may_go_on = True
        self._seed_checks.listen_again()
        with self._generators_for(span.scenario) as generators:
            while may_go_on and self._trial_rows_left and trial_recorder.stop < span.stop:
                may_go_on = self._record_trial_row(trial_recorder, generators, deadline)
            if may_go_on and trial_recorder.stop < span.stop:
                rest = span._replace(start=trial_recorder.stop)
                recorders.append(self._record_after_trials(rest, generators, deadline))

        pieces = []
        for recorder in recorders:
            self._remark_on_outputs(recorder)
            pieces += recorder.rows()
        return up_to_misuse(pieces)

    def replay(self, replication: int, finish: Callable[[object], object]) -> object:
        """Run one replication of the first scenario, and return what `finish` makes of its output.

        `finish` runs while the generators are still seeded. Any exception is left for a debugger.
        """
        self._may_share_arrays = False
        held_generators = self._prepare(0).held_generators
        with Generators(held_generators) as generators, self._seed_checks.watching():
            output_of = self._output_function(0)
            generators.seed(self._family(0), replication)
            return finish(output_of(replication))

    # Looking at the model.

    def _walk_model(self, *, narrow: bool = False) -> Fingerprinter:
        """Return a fingerprinter that has noted the code and variables that the model reaches."""
        reached = Fingerprinter(thorough=False, narrow=narrow)
        reached.digest(self.model)
        return reached

    def _import_generator_libraries(self) -> None:
        """Import now any library with a global generator that the model would import in a row."""
        for name in self._reached.imported.intersection(IMPORT_FIRST):
            with contextlib.suppress(ImportError), Generators():
                importlib.import_module(name)

    def _warn_of_changed_variables(self) -> None:
        """Warn of the variables outside the model that have changed since the caller was made."""
        digests_before = self._reached.parts
        changed = sorted(
            name
            for name, digest in self._walk_model().parts.items()
            if digest != digests_before.get(name) and name not in self._excused
        )
        if not changed:
            return
        self._excused.update(changed)
        if len(changed) == 1:
            variables = "a variable that outlives"
        else:
            variables = "variables that outlive"
        self.remarks.warnings.add(
            f"The model changes {quoted(changed)}, {variables} the replication. That is harmless "
            "for a cache, a log, or what each replication resets. Anything else makes replications "
            "depend on each other: create it inside the model."
        )

    # Calling the model.

    def _prepare(self, scenario: int) -> _Prepared:
        """Return a scenario's template and held generators, which are kept until another's turn."""
        if self._prepared is not None and self._prepared.scenario == scenario:
            return self._prepared
        params = self.request.scenarios[scenario].params
        template = Template({_MODEL_KEY: self.model, **params}, share_arrays=self._may_share_arrays)
        for name in template.uncopied:
            self.remarks.warnings.add(
                f"{name} cannot be copied, so a change to it would reach later replications."
            )

        objects = {name: value for name, value in params.items() if not is_scalar(value)}
        reached_by_params = Fingerprinter(thorough=False)
        reached_by_params.digest(objects)
        if self._moves_what_it_reads:
            self._moves_what_it_reads = moves_what_it_reads(reached_by_params)
        held = self._reached.generators + reached_by_params.generators
        held_by_id = {id(generator): generator for generator in held}
        self._prepared = _Prepared(scenario, template, list(held_by_id.values()))
        return self._prepared

    def _output_function(self, index: int) -> Callable[[int], object]:
        """Return a function that runs a replication of one scenario, and returns its output."""
        return self._output_through(self._row_function, index)

    def _output_through(
        self, row_function: RowFunction | None, index: int
    ) -> Callable[[int], object]:
        """Return such a function, which has any `row_function` call the model.

        The function runs for every row, so all that can be decided beforehand is decided here.
        """
        model = self.model
        scenario = self.request.scenarios[index]
        drawn = scenario.drawn
        template = self._prepare(index).template
        family = self._family(index)
        rng = self._stream(index, 0)
        rewind = rewinder(rng)

        takes_rng = "rng" in self._signature.supplied
        takes_seed = "seed" in self._signature.supplied
        shared_arguments = dict(scenario.params)
        if takes_rng:
            shared_arguments["rng"] = rng
        has_parameters = len(shared_arguments) > 1

        def call_simply(replication: int) -> object:
            """Call a model for which nothing changes from row to row but the position of `rng`."""
            rewind(replication)
            if has_parameters:
                return model(**shared_arguments)
            return model(rng=rng)  # which is quicker than unpacking

        def call_in_full(replication: int) -> object:
            """Call a model with whatever it needs: a seed, fresh copies or drawn parameters."""
            if takes_rng or row_function:
                rewind(replication)
            if takes_seed:
                shared_arguments["seed"] = family.integer_seed(replication)
            function = model
            arguments = shared_arguments
            if template.needed:
                arguments = shared_arguments | template.fresh()
                function = arguments.pop(_MODEL_KEY, model)
            if drawn:
                # An object that is built anew takes over the seeded generators, so any seeding in
                # its constructor is harmless.
                with self._seed_checks.ignoring():
                    with_drawn = {**arguments, **drawn.values(replication)}
                    arguments = dict(self._signature.resolved(with_drawn))
            if row_function:
                return row_function(functools.partial(function, **arguments), rng, scenario)
            return function(**arguments)

        if takes_seed or template.needed or row_function or drawn or not takes_rng:
            return call_in_full
        return call_simply

    def _stop_sharing_arrays_after(self, error: BaseException, scenario: int) -> bool:
        """If the error came of writing to a shared array, give each row its own copies from now on.

        Return whether it did, in which case the row is to be tried again.
        """
        template = self._prepare(scenario).template
        if template.shares_arrays and _READ_ONLY_MESSAGE.search(str(error)):
            self._may_share_arrays = False
            self._prepared = None
            return True
        return False

    def _new_recorder(self, span: Span) -> Recorder:
        """Return an empty recorder for a span, which takes arrays too if the study wants any."""
        reducer = self.request.reducer
        asked = self.request.metrics or ()
        if reducer:
            reduction = self.request.reduction(span)
            return Collector(span.scenario, span.start, reducer, reduction, asked)
        return Recorder(span.scenario, span.start, asked)

    def _record(
        self,
        recorder: Recorder,
        stop: int,
        deadline: float,
        before_row: Callable[[int], None] | None,
    ) -> bool:
        """Run the model for the recorder's next rows up to `stop`, and record each outcome.

        `before_row` is called with each row's index, usually to seed generators. Return whether
        more rows may follow, which is not so after the deadline or a failure that is not skipped.
        """
        output_of = self._output_function(recorder.scenario)
        is_first_failure = True  # only that one gets a traceback
        self._seed_checks.current_replication = lambda: recorder.stop
        while recorder.stop < stop:
            if before_row:
                before_row(recorder.stop)
            try:
                recorder.add(output_of(recorder.stop))
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                if self._stop_sharing_arrays_after(error, recorder.scenario):
                    output_of = self._output_function(recorder.scenario)
                    continue
                recorder.fail(Failure.of(error, traced=is_first_failure))
                if not self.request.skip_failures:
                    return False
                is_first_failure = False
            if perf_counter() > deadline:
                return False
        return True

    # Seeding the generators other than `rng`.

    def _generators_for(self, scenario: int) -> contextlib.AbstractContextManager[Generators]:
        """Return a context that gives the global generators, and any that the scenario holds.

        Held ones are restored when the context ends. The global ones alone need not be, since `run`
        restores them once for the whole block.
        """
        held_generators = self._prepare(scenario).held_generators
        if held_generators:
            return Generators(held_generators)
        return contextlib.nullcontext(self._global_generators)

    def _record_trial_row(
        self, recorder: Recorder, generators: Generators, deadline: float
    ) -> bool:
        """Record one row with every generator seeded, and note which of them the model uses.

        Return whether more rows may follow.
        """
        family = self._family(recorder.scenario)
        seeded_states: States = {}

        def seed_all(replication: int) -> None:
            _begin_row(generators, family, replication)
            seeded_states.update(generators.snapshot())

        started = perf_counter()
        may_go_on = self._record(recorder, recorder.stop + 1, deadline, seed_all)
        seconds = perf_counter() - started
        is_first = self._trial_rows_left == _TRIAL_ROWS
        is_last = self._trial_rows_left == 1
        self._trial_rows_left -= 1

        moved = generators.changed_since(seeded_states)
        if is_last and seconds > _SLOW_ROW_SECONDS:
            self._generators_to_seed.update(generators.names)
        else:
            self._generators_to_seed.update(moved)
        moved_in_numba = [name for name in moved if is_numbas(name)]
        self._check_numba_states(generators.snapshot(moved_in_numba), recorder.stop)
        if is_first or is_last:
            self._warn_of_changed_variables()
        return may_go_on

    def _check_numba_states(self, states: States, row: int) -> None:
        """Warn if a generator of Numba's has ended this row in the same state as another row.

        That is the only sign of a constant seed in compiled code, which no hook can see.
        """
        for state in states.values():
            state_start = state[:_TELLING_STATE_BYTES]
            first_row = self._row_by_numba_state.setdefault(state_start, row)
            if first_row != row:
                self._seed_checks.warn_of_compiled_constant()

    def _record_after_trials(self, span: Span, generators: Generators, deadline: float) -> Recorder:
        """Record a span's rows, seeding only the generators that the model is known to use.

        If another generator has moved by the end, the rows are done again with that one seeded too.
        A model that could read a generator without moving it has them all seeded.
        """
        if not self._moves_what_it_reads:
            self._generators_to_seed.update(generators.names)
        while True:
            recorder = self._new_recorder(span)
            states_before = generators.snapshot()
            seed = None
            if self._generators_to_seed:
                family = self._family(span.scenario)
                seed = functools.partial(
                    _begin_row, generators, family, only=self._generators_to_seed
                )
            self._record(recorder, span.stop, deadline, seed)
            moved = generators.changed_since(states_before)
            if self._generators_to_seed.issuperset(moved):
                return recorder
            self._generators_to_seed.update(moved)
