"""The base class of adapters, which by itself serves any Python callable."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self

from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.leeway import Leeway, leeway_for
from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.adapters.fingerprints.portable import NoSource, PortableFingerprinter
from distsim.adapters.long_runs.caller import PythonRunCaller
from distsim.adapters.long_runs.kinds import is_endless, process_of
from distsim.adapters.long_runs.runs import Edges
from distsim.adapters.parameters.signature import Signature
from distsim.adapters.python.caller import CallModel, PythonCaller, RowFunction
from distsim.adapters.seeding import interference
from distsim.adapters.seeding.global_use import may_use_globals
from distsim.adapters.seeding.stream_names import listed_streams
from distsim.adapters.splitting.main_trials import Plan, run_main_trial, run_pilot
from distsim.adapters.splitting.splittable import why_not_splittable
from distsim.compiler.cache.identity import Reach
from distsim.errors import InputError, warn
from distsim.rows import Model, Params, Scenario
from distsim.streams import Stream

if TYPE_CHECKING:
    from distsim.compiler.cache.recipes import Binary

Fingerprint = tuple[str, dict[str, str]]  # the model's digest, and by name those of what it uses
Means = dict[str, dict[str, float]]  # by the heading of their column in the table, and by metric


class Caution(NamedTuple):
    """Something that a reader of the result should know of a scenario."""

    position: int  # of the scenario, among those that were asked about
    text: str  # which follows the scenario's description
    is_warning: bool  # or else it is a note


class Theory(Protocol):
    """What is known of a model before it runs.

    Each method raises `InputError` for wrong parameters. With `endless`, it speaks of one long run
    and not of replications.
    """

    def metrics(self, params: Params, *, endless: bool) -> Sequence[str]:
        """Return the names of the metrics that the model computes by default."""

    def extras(self, params: Params, *, endless: bool) -> Sequence[str]:
        """Return the names of the metrics that it computes only on request."""

    def arrays(self) -> Sequence[str]:
        """Return the outputs that hold many values, which only an expression or `keep` can use."""

    def needs(self, extra: str) -> str | None:
        """Return, in words, the parameters with which an extra metric is offered."""

    def means(self, params: Params, *, endless: bool) -> Means:
        """Return the exact means of a replication or, if `endless`, of the steady state."""

    def controls(self, params: Params) -> dict[str, float]:
        """Return the exact mean of each output that can serve as a control variate."""

    def overload(self, params: Params) -> str | None:
        """Return why the model has no steady state, or None if it may have one."""

    def relaxation(self, params: Params) -> float:
        """Return about how many observations a long run takes to forget its start."""

    def period(self, params: Params) -> float:
        """Return the mean observations in a period, if a long run follows a calendar, or 0."""

    def cautions(
        self, scenarios: Sequence[Params], used: Collection[str] | None, *, endless: bool
    ) -> Iterable[Caution]:
        """Return what a reader should know, given the outputs that are `used`, or None for all."""

    def check_cycles(self, params: Params) -> None:
        """Raise `InputError` if a long run cannot be cut into regeneration cycles."""

    def rare_event(self, params: Params, plan: Plan) -> Means:
        """Check that RESTART can follow the plan, and return the exact probability if known."""


class Preparation(NamedTuple):
    """What an adapter is given to get ready for a study, before any work starts."""

    request: Request
    caller: Callable[[Adapter], Caller]  # makes the adapter's caller, as a worker will
    tell: Callable[[str], None]  # shows the user what the wait is for
    warn: Callable[[str], None]
    verify: bool = True
    least_rows: int = 1  # that the study will compute, over all its scenarios
    rows_are_outputs: bool = True  # as replications are, and the stretches of a long run are not


class Adapter:
    """A model, and how it is checked, identified and called.

    Each other kind of model has a subclass, which overrides what differs from plain Python.
    """

    compiled: ClassVar[bool] = False  # computes just what is asked of it, and gets larger budgets
    threaded: ClassVar[bool] = False  # leaves the interpreter and its generators alone
    keeps_time: ClassVar[bool] = False  # ends a replication at the request's timeout by itself
    isolated: ClassVar[bool] = False  # never runs in the user's own process
    stands_in: ClassVar[bool] = False  # runs compiled code in place of the user's Python
    checks_itself: ClassVar[bool] = False  # its callers hold such code to Python, and report

    def __init__(self, model: Model) -> None:
        self.model = model
        self.bound: Params = {}  # parameters that came with the model
        self.theory: Theory | None = None

    @classmethod
    def accepts(cls, model: object) -> bool:
        """Return whether this class of adapter can serve the model."""
        return True

    def __reduce__(self) -> tuple[type[Self], tuple[Model]]:
        """Pickle only the model, from which a worker makes the adapter anew."""
        return type(self), (self.model,)

    # Identifying the model.

    @cached_property
    def signature(self) -> Signature:
        """The model's name, and the parameters that it takes."""
        return Signature(self.model)

    def source(self) -> str:
        """Return the model as a user would write it in a call, or "model" if that is unknown."""
        name = self.signature.name
        qualified_name = getattr(self.model, "__qualname__", None)
        is_at_top_level = name.isidentifier() and name == qualified_name
        return name if is_at_top_level else "model"

    def fingerprint(self) -> Fingerprint:
        """Return a digest of the model itself, and one of each thing that it uses."""
        fingerprinter = ExactFingerprinter()
        digest = fingerprinter.digest(self.model)
        return digest, fingerprinter.parts

    def portable_fingerprint(self) -> Fingerprint | None:
        """Return a fingerprint that holds under any version of Python, if there is source code."""
        fingerprinter = ExactFingerprinter(by_source=True, relative_paths=True)
        return self._fingerprint_by(fingerprinter)

    def coarse_fingerprints(self) -> tuple[Fingerprint | None, Fingerprint | None]:
        """Return the usual and the portable fingerprint, as stores before format 3 hold them."""
        usual = self._fingerprint_by(Fingerprinter())
        portable = self._fingerprint_by(PortableFingerprinter())
        return usual, portable

    def _fingerprint_by(
        self, fingerprinter: Fingerprinter | ExactFingerprinter
    ) -> Fingerprint | None:
        """Return the fingerprint that this fingerprinter makes, or None if it lacks source code.

        A subclass that overrides `fingerprint` has only that one, whichever is asked for.
        """
        if type(self).fingerprint is not Adapter.fingerprint:
            return self.fingerprint()
        try:
            digest = fingerprinter.digest(self.model)
        except NoSource:
            return None
        return digest, fingerprinter.parts

    # Before work starts.

    def check(self) -> list[str]:
        """Refuse a model that cannot run at all; return warnings if it cannot be reproduced."""
        return []

    def check_replications(self) -> None:
        """Raise `InputError` if a call of the model cannot give one replication's output."""
        if is_endless(self.model):
            raise InputError(
                f"{self.signature.name}() is a generator or a simulation with no end. Use "
                "steady_state for its long-run means, or wrap it in a function that runs one "
                "replication and returns its metrics."
            )

    @property
    def draws_from_rng(self) -> bool:
        """Whether it takes `rng`, without which its draws cannot be mirrored or spread evenly."""
        return "rng" in self.signature.supplied

    def listed_streams(self) -> tuple[str, ...]:
        """Return the paths of the streams that get the best coordinates in quasi-Monte Carlo."""
        return listed_streams(self.model)

    def check_long_runs(self) -> None:
        """Raise `InputError` if the model is known to have no long runs.

        For plain Python that is never known, as only a call tells whether it returns a process.
        """

    def check_splitting(self, plan: Plan) -> None:
        """Raise `InputError` if it is clear before any call that RESTART cannot split the model."""
        if plan.station is not None:
            raise InputError("station is for built-in models. Yours has its own importance.")
        if isinstance(self.model, type):
            reason = why_not_splittable(self.model, plan.hitting)
            if reason:
                raise InputError(reason)

    def prepared(self, work: Preparation) -> Adapter:
        """Do what need be done only once, such as compiling, and return the workers' adapter."""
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
        names_in_code = Reach(self.model, contents=False).names
        return leeway_for(names_in_code)._replace(absolute=0.0)

    # Where the model runs. Each kind of row has its caller.

    def _python_caller(self, request: Request, row_function: RowFunction | None = None) -> Caller:
        """Return a caller whose rows are the model's outputs, or those of a `row_function`."""
        return PythonCaller(self.model, request, row_function)

    def replications(self, request: Request) -> Caller:
        """Return a caller whose rows are independent replications."""
        return self._python_caller(request)

    def cycles(self, request: Request, least: int) -> Caller:
        """Return a caller whose rows each sum whole cycles, with `least` observations or more."""
        watched = request.watched

        def cycles_row(call_model: CallModel, rng: Stream, scenario: Scenario) -> object:
            process = process_of(call_model(), watched)
            return process.whole_cycles(least)

        return self._python_caller(request, cycles_row)

    def long_runs(self, request: Request, edges: Edges) -> Caller:
        """Return a caller whose rows are the stretches of a long run between its `edges`."""
        return PythonRunCaller(self.model, request, edges)

    def pilots(self, request: Request, plans: Sequence[Plan]) -> Caller:
        """Return a caller whose rows are RESTART's pilots, given a plan for each sweep point."""

        def pilot_row(call_model: CallModel, rng: Stream, scenario: Scenario) -> object:
            return run_pilot(call_model, rng, plans[scenario.point])

        return self._python_caller(request, pilot_row)

    def trials(self, request: Request, plans: Sequence[Plan]) -> Caller:
        """Return a caller whose rows are RESTART's main trials, given a plan for each point."""

        def trial_row(call_model: CallModel, rng: Stream, scenario: Scenario) -> object:
            return run_main_trial(call_model, rng, plans[scenario.point])

        return self._python_caller(request, trial_row)

    def replay(self, request: Request, replication: int, observations: int | None) -> object:
        """Run one replication of the first scenario in this thread, and return its output.

        Given a number of `observations`, the model is a process, and its means over so many are
        returned.
        """
        caller = PythonCaller(self.model, request)

        def finish(output: object) -> object:
            if observations:
                return process_of(output).means(observations)
            return output

        with interference.watching() as watch:
            output = caller.replay(replication, finish)
        params = request.scenarios[0].params
        if watch.disturbed and may_use_globals([self.model, params]):
            caller.remarks.irreproducible.add(interference.WARNING)
        for message in caller.remarks.all_warnings:
            warn(message)
        return output
