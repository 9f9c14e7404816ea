"""The protocol of adapters. The base class serves any Python callable."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self

from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.leeway import Leeway, leeway_for
from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.adapters.fingerprints.portable import NoSource, PortableFingerprinter
from distsim.adapters.long_runs.caller import Edges, PythonRunCaller
from distsim.adapters.long_runs.observations import is_endless, process_of
from distsim.adapters.parameters.signature import Signature
from distsim.adapters.python.caller import PythonCaller, Row
from distsim.adapters.seeding import interference
from distsim.adapters.seeding.generators import may_use_globals
from distsim.adapters.splitting.main_trials import Plan, main_trial, pilot
from distsim.adapters.splitting.splittable import lacking
from distsim.compiler.cache.identity import Reach
from distsim.errors import InputError, warn
from distsim.rows import Model, Params

if TYPE_CHECKING:
    from distsim.compiler.cache.recipes import Binary

Fingerprint = tuple[str, dict[str, str]]
Means = dict[str, dict[str, float]]  # by the heading of their column in the table, and by metric


class Theory(Protocol):
    """What is known of a model before it runs. Each method refuses wrong parameters."""

    def metrics(self, params: Params, *, endless: bool) -> Sequence[str]: ...

    def extras(self, params: Params, *, endless: bool) -> Sequence[str]:
        """More metrics, which are computed only on request."""

    def arrays(self) -> Sequence[str]:
        """The outputs that hold many values, which only an expression or `keep` can ask for."""

    def needs(self, extra: str) -> str | None:
        """The parameters with which an extra is offered, in words."""

    def means(self, params: Params, *, endless: bool) -> Means: ...

    def controls(self, params: Params) -> dict[str, float]: ...

    def overload(self, params: Params) -> str | None:
        """Why there is no steady state."""

    def relaxation(self, params: Params) -> float: ...

    def check_cycles(self, params: Params) -> None: ...

    def rare_event(self, params: Params, plan: Plan) -> Means: ...


class Preparation(NamedTuple):
    """What an adapter may do before its study's work starts."""

    request: Request
    caller: Callable[[Adapter], Caller]  # as a worker will make it
    tell: Callable[[str], None]  # what the user is waiting for
    warn: Callable[[str], None]


class Adapter:
    """A model, and how it is checked, identified and called. A kind overrides what differs."""

    compiled: ClassVar[bool] = False  # computes just what is asked of it, and gets larger budgets
    threaded: ClassVar[bool] = False  # leaves the interpreter and its generators alone
    keeps_time: ClassVar[bool] = False  # ends a replication at the request's timeout by itself
    isolated: ClassVar[bool] = False  # never runs in the user's own process
    stands_in: ClassVar[bool] = False  # runs compiled code in place of the user's Python

    def __init__(self, model: Model) -> None:
        self.model = model
        self.bound: Params = {}  # parameters that came with the model
        self.theory: Theory | None = None

    @classmethod
    def accepts(cls, model: object) -> bool:
        return True

    def __reduce__(self) -> tuple[type[Self], tuple[Model]]:
        return type(self), (self.model,)

    @cached_property
    def signature(self) -> Signature:
        return Signature(self.model)

    def source(self) -> str:
        """The model as a user would write it in a call."""
        name = self.signature.name
        named = name.isidentifier() and name == getattr(self.model, "__qualname__", None)
        return name if named else "model"

    def fingerprint(self) -> Fingerprint:
        """A digest of the model itself, and one of each thing that it uses."""
        fingerprinter = ExactFingerprinter()
        return fingerprinter.digest(self.model), fingerprinter.parts

    def portable_fingerprint(self) -> Fingerprint | None:
        """The same under any version of Python, if the source can be read."""
        return self._fingerprint_by(ExactFingerprinter(by_source=True, relative_paths=True))

    def coarse_fingerprints(self) -> tuple[Fingerprint | None, Fingerprint | None]:
        """Return those two as stores before format 3 hold them."""
        return self._fingerprint_by(Fingerprinter()), self._fingerprint_by(PortableFingerprinter())

    def _fingerprint_by(self, walker: Fingerprinter | ExactFingerprinter) -> Fingerprint | None:
        if type(self).fingerprint is not Adapter.fingerprint:
            return self.fingerprint()
        with contextlib.suppress(NoSource):
            return walker.digest(self.model), walker.parts
        return None

    # Before work starts.

    def check(self) -> list[str]:
        """Refuse a model that cannot run at all; return warnings if it cannot be reproduced."""
        return []

    def check_replications(self) -> None:
        if is_endless(self.model):
            raise InputError(
                f"{self.signature.name}() is a generator or a simulation with no end. Use "
                "steady_state for its long-run means, or wrap it in a function that runs one "
                "replication and returns its metrics."
            )

    @property
    def mirrors(self) -> bool:
        """Whether its replications have antithetic twins."""
        return "rng" in self.signature.supplied

    def check_long_runs(self) -> None:
        """Only calling the model tells whether it returns a process."""

    def check_splitting(self, plan: Plan) -> None:
        if plan.station is not None:
            raise InputError("station is for built-in models. Yours has its own importance.")
        if isinstance(self.model, type) and (reason := lacking(self.model, plan.hitting)):
            raise InputError(reason)

    def prepared(self, work: Preparation) -> Adapter:
        """The adapter that goes to the workers."""
        return self

    def uncompiled(self) -> Adapter:
        """Return the adapter that runs the user's own Python."""
        return self

    def binaries(self) -> list[Binary]:
        """Return the compiled code of an adapter that `stands_in`, once it is prepared."""
        return []

    def leeway(self) -> Leeway:
        """Return how far the model's outputs may differ in their last bits.

        Python repeats its own rounding, so even the tiniest output must keep its leading digits.
        """
        return leeway_for(Reach(self.model, contents=False).names)._replace(absolute=0.0)

    # Where the model runs: a caller for each kind of row. There is a plan for each sweep point.

    def _python_caller(self, request: Request, row: Row | None = None) -> Caller:
        return PythonCaller(self.model, request, row)

    def replications(self, request: Request) -> Caller:
        return self._python_caller(request)

    def cycles(self, request: Request, least: int) -> Caller:
        watched = request.reducer.names if request.reducer else ()
        return self._python_caller(
            request, lambda build, *_: process_of(build(), watched).whole_cycles(least)
        )

    def long_runs(self, request: Request, edges: Edges) -> Caller:
        return PythonRunCaller(self.model, request, edges)

    def pilots(self, request: Request, plans: Sequence[Plan]) -> Caller:
        return self._python_caller(
            request, lambda build, rng, at: pilot(build, rng, plans[at.point])
        )

    def trials(self, request: Request, plans: Sequence[Plan]) -> Caller:
        return self._python_caller(
            request, lambda build, rng, at: main_trial(build, rng, plans[at.point])
        )

    def replay(self, request: Request, replication: int, observations: int | None) -> object:
        """The first scenario's output, or the means of a process over so many observations."""
        caller = PythonCaller(self.model, request)

        def finish(output: object) -> object:
            return process_of(output).means(observations) if observations else output

        with interference.watching() as watch:
            output = caller.replay(replication, finish)
        if watch.disturbed and may_use_globals([self.model, request.scenarios[0].params]):
            caller.remarks.irreproducible.add(interference.WARNING)
        for message in caller.remarks.all_warnings:
            warn(message)
        return output
