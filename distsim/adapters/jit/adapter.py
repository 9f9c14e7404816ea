"""Models under `distsim.jit` or `numba.njit`, and plain functions that call the first."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from distsim.adapters.adapter import Adapter, Preparation
from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.leeway import SINGLE_PRECISION, Leeway, leeway_for
from distsim.adapters.checking.reference import VARIABLES
from distsim.adapters.long_runs.caller import Edges
from distsim.adapters.splitting.main_trials import Plan
from distsim.compiler import marking
from distsim.compiler.availability import Unavailable, private_parts
from distsim.compiler.cache import recipes
from distsim.compiler.cache.binaries import remembered
from distsim.compiler.cache.builds import Builds, unwrapped
from distsim.compiler.cache.identity import Reach
from distsim.compiler.cache.recipes import Binary
from distsim.compiler.errors import CompileError, Unproven, Unreadable
from distsim.compiler.reading.forms import Form
from distsim.errors import InputError
from distsim.rows import Model, Params


def _callers() -> Any:
    """They need LLVM, which other models should not wait for."""
    return importlib.import_module("distsim.adapters.jit.callers")


def _compiler(module: str) -> Any:
    return importlib.import_module(f"distsim.compiler.{module}")


class _Builds(Builds):
    """It compiles only while no check is running the model, which may change its variables."""

    def prepare(self, scenarios: Iterable[Params], announce: Callable[[], object]) -> None:
        with VARIABLES:
            super().prepare(scenarios, announce)


class JitAdapter(Adapter):
    """Its budgets are a plain model's, since the decorator must not move a stopping point."""

    threaded = keeps_time = stands_in = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._builds: dict[tuple[str, ...], Builds] = {}
        self._announce: Callable[[], object] = lambda: None

    @classmethod
    def accepts(cls, model: object) -> bool:
        if marking.is_numba(unwrapped(model)[0]):
            return True
        return marking.is_in_use() and bool(Reach(model, contents=False).marked)

    def __reduce__(self) -> Any:
        return type(self), (self.model,), {"_builds": self._builds}

    def _built(self, request: Request, entries: Mapping[str, Form]) -> Builds:
        if (*entries,) not in self._builds:
            builds = _Builds(self.model, self.signature.supplied, self.signature.defaults, entries)
            rows = ((each, range(64 if each.drawn else 1)) for each in request.examples())
            builds.prepare((each.at(row) for each, own in rows for row in own), self._announce)
            self._builds[*entries] = builds
        return self._builds[*entries]

    def prepared(self, work: Preparation) -> Adapter:
        function, name = unwrapped(self.model)[0], self.signature.name
        numbas = marking.is_numba(function) and not marking.is_marked(function)
        self._announce = functools.cache(lambda: work.tell(f"Compiling {name}(), once …"))
        try:
            with private_parts():
                work.caller(self)
                for binary in self.binaries():
                    _compiler("runtime.native").supply(binary.symbols)
            return self
        except Unavailable as lack:
            work.warn(f"{name}() runs as plain Python, and so does all it calls. {lack.line()}")
            return self.uncompiled()
        except CompileError as refusal:
            reach = Reach(self.model, contents=False)
            if numbas and self._runs_alone(function, reach, work):
                return Adapter(self.model)
            inside = function in reach.marked or reach.is_in_marked(refusal.places)
            is_at_fault = numbas or (inside and not isinstance(refusal, Unreadable))
            if is_at_fault and not isinstance(refusal, Unproven):
                raise InputError(f"{name}() cannot be compiled.\n{refusal.story()}") from None
            work.warn(f"{name}() runs as plain Python, and so does all it calls. {refusal.line()}")
            return self.uncompiled()

    def binaries(self) -> list[Binary]:
        return [build.binary for builds in self._builds.values() for build in builds.all]

    def leeway(self) -> Leeway:
        if any(map(_compiler("codegen.probes").has_single_precision, self.binaries())):
            return SINGLE_PRECISION
        return leeway_for(Reach(self.model, contents=False).names)

    def _runs_alone(self, function: Any, reach: Reach, work: Preparation) -> bool:
        """Whether Numba compiles it for NumPy's own generator, so that Python can call it."""

        def compiles() -> bool:
            from distsim.models.kernels import jit

            supplied = {"rng": np.random.default_rng(0), "seed": 0}
            own = {k: supplied[k] for k in self.signature.supplied}
            given = {**own, **unwrapped(self.model)[1], **work.request.scenarios[0].params}
            return jit.compiles(function, inspect.signature(function).bind(**given))

        params = Reach(work.request.scenarios[0].params, contents=False).digest
        return not function._can_compile or remembered(
            f"{reach.digest[:16]}{params[:16]}", compiles
        )

    def uncompiled(self) -> Adapter:
        """Numba by itself knows no `rng.stream`, so a function that uses it runs as Python."""
        function, fixed = unwrapped(self.model)
        only_ours = {"stream", "replication"} & Reach(function, contents=False).names
        if only_ours and marking.is_numba(function):
            return Adapter(functools.partial(function.py_func, **fixed))
        return Adapter(self.model)

    def replay(self, request: Request, replication: int, observations: int | None) -> object:
        """Run it in plain Python, for a debugger."""
        return self.uncompiled().replay(request, replication, observations)

    def replications(self, request: Request) -> Caller:
        if request.antithetic:
            raise Unreadable("Antithetic pairs are not compiled.")
        return _callers().JitCaller(self._built(request, recipes.REPLICATIONS), request)

    def cycles(self, request: Request, least: int) -> Caller:
        return _callers().CycleCaller(self._built(request, recipes.CYCLES), request, least)

    def long_runs(self, request: Request, edges: Edges) -> Caller:
        return _callers().RunCaller(self._built(request, recipes.LONG_RUNS), request, edges)

    def pilots(self, request: Request, plans: Sequence[Plan]) -> Caller:
        return _callers().PilotCaller(self._built(request, recipes.WALKS), request, plans)

    def trials(self, request: Request, plans: Sequence[Plan]) -> Caller:
        return _callers().TrialCaller(self._built(request, recipes.WALKS), request, plans)
