"""The built-in models: their kernels for each kind of row, and what theory knows of them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distsim.adapters.adapter import Adapter, Means
from distsim.adapters.built_in.kernel_callers import Kernel, KernelCaller, KernelRunCaller, Source
from distsim.adapters.built_in.sweeps import QueueCaller
from distsim.adapters.caller import Caller, Request
from distsim.adapters.long_runs.caller import Edges, Observer
from distsim.adapters.splitting.main_trials import METRIC, Plan, columns
from distsim.errors import InputError
from distsim.expressions.reduction import Batch, Reducer
from distsim.expressions.tables import Table
from distsim.expressions.values import Ragged
from distsim.models import theory
from distsim.models.customers import ARRAYS, Customers, Piece
from distsim.models.kernels.layout import CYCLES, REPLICATIONS, STRETCHES
from distsim.models.long_runs import Cycles, LongRun
from distsim.models.model import QueueingModel
from distsim.models.rare import Explorer, Walks
from distsim.models.replications import CONDITIONS, conditional
from distsim.models.system import System
from distsim.rows import Model, Params, Scenario
from distsim.streams import Stream
from distsim.util.arrays import Floats

MAX_WHOLE = 50_000_000


def _widened(means: dict[str, float], system: System) -> dict[str, float]:
    """With the conditional estimators, which have the means of what they stand for."""
    rate = system.stations[0].arrival_rate
    for name in conditional(system, endless=True):
        plain, factor = ("blocking", rate) if name.startswith("loss") else ("sojourn", 1)
        if plain in means:
            means = means | {name: factor * means[plain]}
    return means


@dataclass(frozen=True)
class QueueTheory:
    model: QueueingModel

    def metrics(self, params: Params, *, endless: bool) -> Sequence[str]:
        if endless:
            return [*self.model.endless(params).places]
        return self.model.configure(params).metrics

    def extras(self, params: Params, *, endless: bool) -> Sequence[str]:
        if endless:
            return [*conditional(self.model.endless(params), endless=True)]
        return self.model.configure(params).extras

    def arrays(self) -> Sequence[str]:
        return ARRAYS

    def needs(self, extra: str) -> str | None:
        return CONDITIONS.get(extra)

    def means(self, params: Params, *, endless: bool) -> Means:
        system = self.model.endless(params) if endless else self.model.system(**params)
        known = {"exact": theory.long_run(system) if endless else theory.finite_run(system)}
        if not endless and "wait" not in known["exact"]:  # beside that, the limit would mislead
            known["steady_state"] = theory.long_run(system)
        return {heading: _widened(means, system) for heading, means in known.items()}

    def controls(self, params: Params) -> dict[str, float]:
        return self.model.configure(params).controls

    def overload(self, params: Params) -> str | None:
        return theory.overload(self.model.endless(params))

    def relaxation(self, params: Params) -> float:
        return theory.relaxation(self.model.endless(params))

    def check_cycles(self, params: Params) -> None:
        Cycles(self.model.endless(params), (), 1)

    def rare_event(self, params: Params, plan: Plan) -> Means:
        walks = Walks(self.model.system(**params), plan.station)
        walks.check(plan.level, plan.hitting)
        exact = walks.exact(plan.level, plan.hitting)
        return {} if exact is None else {"exact": {METRIC: exact}}


def _batches(reducer: Reducer, pieces: Iterable[Piece]) -> Iterator[Batch]:
    held: list[Floats] = []
    for counts, values, last in pieces:
        if not reducer.streams and (held or not last):
            held.append(values)
            if sum(each.shape[1] for each in held) > MAX_WHOLE:
                raise InputError(
                    f"keep, sum, count, min and max take at most {MAX_WHOLE:,} customers a "
                    "replication. Run more replications, and shorter ones."
                )
            if not last:
                continue
            values, held = np.hstack(held), []
            counts = np.array([values.shape[1]])
        arrays = dict(zip(ARRAYS, values, strict=True))
        tables = {k: Table(counts, {k: x}) for k, x in arrays.items() if reducer.keeps(k)}
        tables |= {"": Table(0 * counts, {})} if reducer.keep is True else {}
        yield Batch(len(counts) * last, {k: Ragged(x, counts) for k, x in arrays.items()}, tables)


def _for_each(request: Request) -> Reducer | None:
    """Its reducer, if that wants a value for each customer."""
    reducer = request.reducer
    wanted = reducer and any(name in reducer.names or reducer.keeps(name) for name in ARRAYS)
    return reducer if wanted else None


def _unwrapped(model: object) -> tuple[object, Params]:
    return (model.func, model.keywords) if type(model) is functools.partial else (model, {})


class QueueAdapter(Adapter):
    """Also of a `functools.partial` of one, which would otherwise be called row by row."""

    compiled = threaded = True
    model: QueueingModel

    def __init__(self, model: Model) -> None:
        super().__init__(getattr(model, "func", model))
        self.bound, self.theory = _unwrapped(model)[1], QueueTheory(self.model)

    @classmethod
    def accepts(cls, model: object) -> bool:
        return isinstance(_unwrapped(model)[0], QueueingModel)

    def source(self) -> str:
        return repr(self.model)

    def fingerprint(self) -> tuple[str, dict[str, str]]:
        return repr(self.model), {}

    def check_splitting(self, plan: Plan) -> None:
        """That depends on the parameters, so the theory does it."""

    def replications(self, request: Request) -> Caller:
        def kernel_for(scenario: Scenario) -> Kernel:
            system = self.model.configure(scenario.params)
            names = [name for name in system.metrics if name in (request.metrics or [name])]
            names += [name for name in request.extras if name in system.extras]
            return lambda rng, count: (names, system.replicate(rng, count, names))

        return QueueCaller(
            request, kernel_for, self._source(request, self.model.system), self.model
        )

    @staticmethod
    def _source(
        request: Request, system: Callable[..., System], mode: int = REPLICATIONS, group: int = 0
    ) -> Source | None:
        if not (reducer := _for_each(request)):
            return None
        return lambda at, rng, count: _batches(
            reducer, Customers(system(**at.params), rng, mode).rows(count, group)
        )

    def cycles(self, request: Request, least: int) -> Caller:
        endless = self.model.endless
        source = self._source(request, lambda **params: endless(params), CYCLES, least)
        return KernelCaller(
            request, lambda at: Cycles(endless(at.params), request.extras, least), source
        )

    def long_runs(self, request: Request, edges: Edges) -> Caller:
        def start(rng: Stream, params: Params) -> tuple[LongRun, Observer | None]:
            run = LongRun(system := self.model.endless(params), request.extras, rng)
            if not (reducer := _for_each(request)):
                return run, None
            stretch = Customers(system, rng, STRETCHES).stretch
            return run, lambda edges: _batches(reducer, stretch(edges))

        return KernelRunCaller(request, edges, start)

    def pilots(self, request: Request, plans: Sequence[Plan]) -> Caller:
        def pilot(scenario: Scenario, rng: Stream, count: int) -> tuple[list[str], Floats]:
            plan = plans[scenario.point]
            walks = Walks(self.model.system(**scenario.params), plan.station)
            row = plan.explored(Explorer(walks, rng, plan.hitting), compiled=True) if count else {}
            return [*row], np.array([*row.values()], dtype=float)[:, None]

        return KernelCaller(request, lambda scenario: functools.partial(pilot, scenario))

    def trials(self, request: Request, plans: Sequence[Plan]) -> Caller:
        def kernel_for(scenario: Scenario) -> Kernel:
            plan = plans[scenario.point]
            walks = Walks(self.model.system(**scenario.params), plan.station)
            names, goal = columns(len(plan.splits[0])), plan.goal(compiled=True)
            return lambda rng, n: (names, walks.trials(rng, n, goal, *plan.splits, len(names)).T)

        return KernelCaller(request, kernel_for)

    def replay(self, request: Request, replication: int, observations: int | None) -> object:
        scenario = request.scenarios[0]
        if observations:
            length = {"customers": observations, "horizon": None}
            scenario = scenario._replace(params={**scenario.params, **length})
        self.model.configure(scenario.params)
        return super().replay(replace(request, scenarios=[scenario]), replication, None)
