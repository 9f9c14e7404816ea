"""The adapter for models under `distsim.jit` or `numba.njit`, and for those that call the first.

The callers and most of the compiler need LLVM. They are imported only where they are used, so that
other models do not wait for it.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from distsim.adapters.adapter import Adapter, Preparation
from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.leeway import SINGLE_PRECISION, Leeway, leeway_for
from distsim.adapters.checking.reference import VARIABLES_LOCK, Reference
from distsim.adapters.dynamic.adapter import DynamicAdapter, uses_simpy
from distsim.adapters.long_runs.runs import Edges
from distsim.adapters.seeding.stream_names import draws_under_numba
from distsim.adapters.splitting.main_trials import Plan
from distsim.compiler import marking
from distsim.compiler.availability import Unavailable, private_parts
from distsim.compiler.cache import recipes
from distsim.compiler.cache.binaries import get_or_make
from distsim.compiler.cache.builds import Builds, unwrapped
from distsim.compiler.cache.identity import Reach
from distsim.compiler.cache.recipes import Binary, Draws
from distsim.compiler.errors import CompileError, Mistake, Unproven, Unreadable
from distsim.compiler.reading.forms import Form
from distsim.errors import InputError
from distsim.rows import Model, Params

_SAMPLED_ROWS = 64  # of a scenario with drawn parameters, to see which types those can have
_KEY_DIGITS = 16  # of each of the two digests in a key of the cache
_ADDED_TO_RNG = {"stream", "replication"}  # the attributes that NumPy's generator lacks
_ONLY_REPLICATIONS = (
    "SimPy is compiled for replications, and not for long runs or splitting. For those, write the "
    "model as a distsim.events.Simulation."
)


class _Builds(Builds):
    """Builds that compile only while no check runs the model, which may change its variables."""

    def prepare(self, scenarios: Iterable[Params], announce: Callable[[], object]) -> None:
        """Make builds for all the scenarios, as soon as the user's variables are at rest."""
        with VARIABLES_LOCK:
            super().prepare(scenarios, announce)


def _example_params(request: Request) -> Iterator[Params]:
    """Yield sets of parameters among which are nearly all the types that the study will pass."""
    for scenario in request.typical_scenarios():
        row_count = _SAMPLED_ROWS if scenario.drawn else 1
        for row in range(row_count):
            yield scenario.at(row)


def _draws_of(request: Request) -> Draws:
    """Return how the streams of a request's rows draw."""
    if request.listed is not None:
        return Draws.QUASI
    return Draws.PAIRED if request.antithetic else Draws.PLAIN


class JitAdapter(Adapter):
    """The adapter for a user's model that is compiled.

    It gets the budgets of a plain model, since the decorator must not move a stopping point.
    """

    threaded = True
    keeps_time = True
    stands_in = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._builds: dict[tuple[str, ...], Builds] = {}  # by their entries and their way to draw
        self._announce_compiling: Callable[[], object] = lambda: None
        self._is_quasi = False  # whether the latest caller was one for quasi-Monte Carlo

    @classmethod
    def accepts(cls, model: object) -> bool:
        """Return whether the model is Numba's, or reaches anything under `distsim.jit`."""
        function, _ = unwrapped(model)
        if marking.is_numba(function):
            return True
        return marking.is_in_use() and bool(Reach(model, contents=False).marked)

    def __reduce__(self) -> Any:
        """Pickle the model with its builds, so that no worker has to compile it."""
        return type(self), (self.model,), {"_builds": self._builds}

    def prepared(self, work: Preparation) -> Adapter:
        """Compile the model and return this adapter, or fall back to one that runs it as Python."""
        if uses_simpy(Reach(self.model, contents=False)):
            return self._compiled_dynamically(work)
        message = f"Compiling {self.signature.name}(), once …"
        self._announce_compiling = functools.cache(lambda: work.tell(message))  # at most once
        try:
            with private_parts():
                work.caller(self)  # which compiles
                self._supply_symbols()
        except CompileError as error:
            if self._is_quasi and draws_under_numba(self.model):
                raise InputError(
                    f"{self.signature.name}() cannot run with qmc=True: it draws in a function "
                    "under numba.njit, whose draws are spread evenly only if distsim compiles the "
                    f"whole model. {error.short_message()}"
                ) from None
            if isinstance(error, Unavailable):
                return self._fall_back(work, error.short_message())
            return self._after_compile_error(error, work)
        return self

    def _supply_symbols(self) -> None:
        """Find the C functions that the binaries call, so that a missing one shows before work."""
        from distsim.compiler.runtime import native

        for binary in self.binaries():
            native.supply(binary.symbols)

    def _after_compile_error(self, error: CompileError, work: Preparation) -> Adapter:
        """Return an adapter that does without the typed compiler, or raise `InputError`.

        It raises if the user asked to compile the code at fault, and Python would fail there too.
        """
        function, _ = unwrapped(self.model)
        reach = Reach(self.model, contents=False)
        is_only_numbas = marking.is_numba(function) and not marking.is_marked(function)
        if is_only_numbas and self._numba_compiles_it(reach, work.request):
            return Adapter(self.model)
        is_in_marked = function in reach.marked or reach.is_in_marked(error.places)
        is_users_fault = is_only_numbas or (is_in_marked and isinstance(error, Mistake))
        if is_users_fault and not isinstance(error, Unproven):
            name = self.signature.name
            raise InputError(f"{name}() cannot be compiled.\n{error.long_message()}") from None
        if is_in_marked and not marking.is_numba(function) and not isinstance(error, Unreadable):
            return self._compiled_dynamically(work, error.short_message())
        return self._fall_back(work, error.short_message())

    def _compiled_dynamically(self, work: Preparation, refusal: str | None = None) -> Adapter:
        """Return the adapter of the dynamic compiler, if the study's rows are such as it has."""
        if work.rows_are_outputs:
            return DynamicAdapter.for_study(self.model, work, refusal)
        return self._fall_back(work, refusal or _ONLY_REPLICATIONS)

    def _fall_back(self, work: Preparation, reason: str) -> Adapter:
        """Warn that the model runs as Python for this reason, and return the adapter for that."""
        work.warn(
            f"{self.signature.name}() runs as plain Python, and so does all it calls. {reason}"
        )
        return self.uncompiled()

    def _numba_compiles_it(self, reach: Reach, request: Request) -> bool:
        """Return whether Numba compiles the model for NumPy's own generator.

        Python can then call it row by row. Finding out is slow, so the answer is cached on disk.
        """
        function, fixed_arguments = unwrapped(self.model)
        params = request.scenarios[0].params

        def try_compiling() -> bool:
            from distsim.models.kernels import jit

            examples = {"rng": np.random.default_rng(0), "seed": 0}
            supplied = {name: examples[name] for name in self.signature.supplied}
            arguments = {**supplied, **fixed_arguments, **params}
            return jit.compiles(function, inspect.signature(function).bind(**arguments))

        params_digest = Reach(params, contents=False).digest
        if not function._can_compile:  # it came with signatures, and is compiled already
            return True
        key = reach.digest[:_KEY_DIGITS] + params_digest[:_KEY_DIGITS]
        return get_or_make(key, try_compiling)

    def uncompiled(self) -> Adapter:
        """Return the adapter that calls the model from Python, row by row.

        Numba by itself knows no `rng.stream`, so a function of its that uses one is unwrapped.
        """
        function, fixed_arguments = unwrapped(self.model)
        uses_our_rng = _ADDED_TO_RNG & Reach(function, contents=False).names
        if uses_our_rng and marking.is_numba(function):
            return Adapter(functools.partial(function.py_func, **fixed_arguments))
        return Adapter(self.model)

    def binaries(self) -> list[Binary]:
        """Return all that has been compiled of the model, for any kind of row."""
        binaries = []
        for builds in self._builds.values():
            binaries += [build.binary for build in builds.all]
        return binaries

    def leeway(self) -> Leeway:
        """Return how far the compiled outputs may differ from Python's in their last bits."""
        from distsim.compiler.codegen import probes

        if any(map(probes.has_single_precision, self.binaries())):
            return SINGLE_PRECISION
        names_in_code = Reach(self.model, contents=False).names
        return leeway_for(names_in_code)

    def replay(self, request: Request, replication: int, observations: int | None) -> object:
        """Run one replication in plain Python, where a debugger can follow it."""
        reach = Reach(self.model, contents=False)
        if request.listed is None or uses_simpy(reach) or not draws_under_numba(self.model):
            return self.uncompiled().replay(request, replication, observations)
        # Numba would draw plain numbers in place of the points, so its functions run as Python too.
        reference = Reference(self.model, reach.functions)
        with reference.borrowing(request):
            reference.reset(replication)
            return Adapter(reference.model).replay(request, replication, observations)

    def _builds_for(self, request: Request, entries: Mapping[str, Form]) -> Builds:
        """Return the model's builds that have these entries, which are compiled the first time."""
        draws = _draws_of(request)
        self._is_quasi = draws is Draws.QUASI
        key = (*entries, draws.value)
        if key not in self._builds:
            signature = self.signature
            builds = _Builds(self.model, signature.supplied, signature.defaults, entries, draws)
            builds.prepare(_example_params(request), self._announce_compiling)
            self._builds[key] = builds
        return self._builds[key]

    def replications(self, request: Request) -> Caller:
        """Return a caller of compiled replications."""
        from distsim.adapters.jit.caller import JitCaller

        if request.antithetic and draws_under_numba(self.model):  # a seed keeps Numba's own draws
            raise Unreadable("Antithetic pairs do not mirror the draws of a numba.njit function.")
        builds = self._builds_for(request, recipes.REPLICATIONS)
        return JitCaller(builds, request)

    def cycles(self, request: Request, least: int) -> Caller:
        """Return a caller of compiled cycles, with `least` observations or more in each row."""
        from distsim.adapters.jit.long_runs import CycleCaller

        builds = self._builds_for(request, recipes.CYCLES)
        return CycleCaller(builds, request, least)

    def long_runs(self, request: Request, edges: Edges) -> Caller:
        """Return a caller of the stretches of compiled long runs between their `edges`."""
        from distsim.adapters.jit.long_runs import RunCaller

        builds = self._builds_for(request, recipes.LONG_RUNS)
        return RunCaller(builds, request, edges)

    def pilots(self, request: Request, plans: Sequence[Plan]) -> Caller:
        """Return a caller of RESTART's compiled pilots, given a plan for each sweep point."""
        from distsim.adapters.jit.splitting import PilotCaller

        builds = self._builds_for(request, recipes.WALKS)
        return PilotCaller(builds, request, plans)

    def trials(self, request: Request, plans: Sequence[Plan]) -> Caller:
        """Return a caller of RESTART's compiled main trials, given a plan for each sweep point."""
        from distsim.adapters.jit.splitting import TrialCaller

        builds = self._builds_for(request, recipes.WALKS)
        return TrialCaller(builds, request, plans)
