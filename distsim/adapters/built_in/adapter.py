"""The adapter for the built-in queueing models, which have a kernel for each kind of row."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from distsim.adapters.adapter import Adapter, Fingerprint
from distsim.adapters.built_in.customers import batches_of, customers_reducer, wanted_arrays
from distsim.adapters.built_in.kernel_callers import (
    ArraySource,
    Kernel,
    KernelCaller,
    KernelRunCaller,
)
from distsim.adapters.built_in.sweeps import QueueCaller
from distsim.adapters.built_in.theory import QueueTheory
from distsim.adapters.caller import Caller, Request
from distsim.adapters.long_runs.runs import Edges, Observer
from distsim.adapters.splitting.main_trials import Plan, columns
from distsim.expressions.reduction import Batch
from distsim.models.customers import Customers
from distsim.models.kernels.layout import CYCLES, REPLICATIONS, STRETCHES
from distsim.models.long_runs import Cycles, LongRun
from distsim.models.model import QueueingModel
from distsim.models.rare import Explorer, Walks
from distsim.models.system import System
from distsim.rows import Model, Params, Scenario
from distsim.streams import Stream
from distsim.util.arrays import Floats


def _without_partial(model: object) -> tuple[object, Params]:
    """Return a `functools.partial`'s function and keywords, or any other model with no keywords."""
    if type(model) is functools.partial:
        return model.func, model.keywords
    return model, {}


def _array_source(
    request: Request, system_for: Callable[[Params], System], mode: int, least_customers: int = 0
) -> ArraySource | None:
    """Return the source of each customer's values, or None if the request wants only means.

    `mode` says whether a row is a replication, or cycles with `least_customers` or more.
    """
    reducer = customers_reducer(request)
    if reducer is None:
        return None

    def source(scenario: Scenario, rng: Stream, count: int) -> Iterable[Batch]:
        system = system_for(scenario.params)
        customers = Customers(system, rng, wanted_arrays(reducer, system), mode)
        pieces = customers.rows(count, least_customers, whole=not reducer.streams)
        return batches_of(pieces, reducer, system)

    return source


class QueueAdapter(Adapter):
    """The adapter for a built-in model.

    It also takes a `functools.partial` of one, which would otherwise be called row by row.
    """

    compiled = True
    threaded = True
    model: QueueingModel

    def __init__(self, model: Model) -> None:
        super().__init__(getattr(model, "func", model))
        _, self.bound = _without_partial(model)
        self.theory = QueueTheory(self.model)

    @classmethod
    def accepts(cls, model: object) -> bool:
        """Return whether this is a built-in model, or a `functools.partial` of one."""
        function, _ = _without_partial(model)
        return isinstance(function, QueueingModel)

    def source(self) -> str:
        """Return the model's name as a user would write it in a call."""
        return repr(self.model)

    def fingerprint(self) -> Fingerprint:
        """Return the model's name in place of a digest. It uses nothing of the user's."""
        return repr(self.model), {}

    def listed_streams(self) -> tuple[str, ...]:
        """Return the streams of the first gaps and service times, whatever the parameters are."""
        if "arrival_rates" in self.signature.parameters:  # as a network has
            return "/arrivals_0", "/service_0", "/service_1", "/service_2"
        return "/arrivals", "/service"

    def check_splitting(self, plan: Plan) -> None:
        """Do nothing. Whether it can be split depends on the parameters, so the theory checks."""

    def replications(self, request: Request) -> Caller:
        """Return a caller of replications, which computes only the metrics that are wanted."""

        def kernel_for(scenario: Scenario) -> Kernel:
            replications = self.model.configure(scenario.params)
            names = request.select_metrics(replications.metrics)
            names += [name for name in request.extras if name in replications.extras]

            def kernel(rng: Stream, count: int) -> tuple[list[str], Floats]:
                return names, replications.replicate(rng, count, names)

            return kernel

        source = _array_source(request, lambda params: self.model.system(**params), REPLICATIONS)
        return QueueCaller(request, kernel_for, source, self.model)

    def cycles(self, request: Request, least: int) -> Caller:
        """Return a caller whose rows each sum whole cycles, with `least` customers or more."""

        def kernel_for(scenario: Scenario) -> Kernel:
            system = self.model.endless(scenario.params)
            return Cycles(system, request.extras, least)

        source = _array_source(request, self.model.endless, CYCLES, least)
        return KernelCaller(request, kernel_for, source)

    def long_runs(self, request: Request, edges: Edges) -> Caller:
        """Return a caller whose rows are the stretches of a long run between its `edges`."""
        reducer = customers_reducer(request)

        def start_run(rng: Stream, params: Params) -> tuple[LongRun, Observer | None]:
            """Begin a long run. With expressions, also give what observes its customers."""
            system = self.model.endless(params)
            run = LongRun(system, request.extras, rng)
            if reducer is None:
                return run, None
            customers = Customers(system, rng, wanted_arrays(reducer, system), STRETCHES)

            def observer(stretch_edges: Sequence[int]) -> Iterable[Batch]:
                return batches_of(customers.stretch(stretch_edges), reducer, system)

            return run, observer

        return KernelRunCaller(request, edges, start_run)

    def pilots(self, request: Request, plans: Sequence[Plan]) -> Caller:
        """Return a caller whose rows are RESTART's pilots, given a plan for each sweep point."""

        def run_pilot(scenario: Scenario, rng: Stream, count: int) -> tuple[list[str], Floats]:
            """Return one pilot's row as a kernel would, or an empty one if no rows are wanted."""
            plan = plans[scenario.point]
            walks = Walks(self.model.system(**scenario.params), plan.station)
            row = {}
            if count:
                explorer = Explorer(walks, rng, plan.hitting)
                row = plan.pilot_row(explorer, compiled=True)
            values = np.array(list(row.values()), dtype=float)
            return list(row), values[:, None]

        def kernel_for(scenario: Scenario) -> Kernel:
            return functools.partial(run_pilot, scenario)

        return KernelCaller(request, kernel_for)

    def trials(self, request: Request, plans: Sequence[Plan]) -> Caller:
        """Return a caller whose rows are RESTART's main trials, given a plan for each point."""

        def kernel_for(scenario: Scenario) -> Kernel:
            """Return the function that computes this scenario's main trials."""
            plan = plans[scenario.point]
            walks = Walks(self.model.system(**scenario.params), plan.station)
            thresholds, retrials = plan.splits
            names = columns(len(thresholds))
            goal = plan.goal(compiled=True)

            def kernel(rng: Stream, count: int) -> tuple[list[str], Floats]:
                sums_by_trial = walks.trials(rng, count, goal, thresholds, retrials, len(names))
                return names, sums_by_trial.T

            return kernel

        return KernelCaller(request, kernel_for)

    def replay(self, request: Request, replication: int, observations: int | None) -> object:
        """Run one replication of the first scenario in this thread, and return its metrics.

        A long run of so many `observations` is replayed as a replication of that many customers.
        """
        scenario = request.scenarios[0]
        if observations:
            params = {**scenario.params, "customers": observations, "horizon": None}
            scenario = scenario._replace(params=params)
        self.model.configure(scenario.params)  # which refuses wrong parameters
        return super().replay(replace(request, scenarios=[scenario]), replication, None)
