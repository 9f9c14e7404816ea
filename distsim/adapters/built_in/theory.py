"""What queueing theory knows of a built-in model before it runs."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from distsim.adapters.adapter import Caution, Means
from distsim.adapters.built_in.cautions import leftovers_at_horizon, misfitting_times
from distsim.adapters.splitting.main_trials import METRIC, Plan
from distsim.models import theory
from distsim.models.long_runs import Cycles
from distsim.models.model import QueueingModel
from distsim.models.queues import queue
from distsim.models.rare import Walks
from distsim.models.replications import CONDITIONS, conditional
from distsim.models.system import System
from distsim.models.visits import ARRAYS, COLUMNS, TABLE
from distsim.rows import Params


@dataclass(frozen=True)
class QueueTheory:
    """The `Theory` of a built-in model. With `endless`, a method speaks of one long run."""

    model: QueueingModel

    def metrics(self, params: Params, *, endless: bool) -> Sequence[str]:
        """Return the names of the metrics that the model computes by default."""
        if endless:
            return list(self.model.endless(params).places)
        return self.model.configure(params).metrics

    def extras(self, params: Params, *, endless: bool) -> Sequence[str]:
        """Return the names of the metrics that it computes only on request."""
        if endless:
            system = self.model.endless(params)
            return list(conditional(system, endless=True))
        return self.model.configure(params).extras

    def arrays(self) -> Sequence[str]:
        """Return the names of the outputs that have a value for each customer."""
        return [*ARRAYS, TABLE, *COLUMNS] if self.model is queue else ARRAYS

    def needs(self, extra: str) -> str | None:
        """Return, in words, the systems for which an extra metric is offered."""
        return CONDITIONS.get(extra)

    def means(self, params: Params, *, endless: bool) -> Means:
        """Return the exact means, and for a finite run with no exact wait, the steady state's."""
        if endless:
            system = self.model.endless(params)
            known = {"exact": theory.long_run(system)}
        else:
            system = self.model.system(**params)
            known = {"exact": theory.finite_run(system)}
            if "wait" not in known["exact"]:  # beside an exact wait, the limit would mislead
                known["steady_state"] = theory.long_run(system)
        return {heading: _with_conditional(means, system) for heading, means in known.items()}

    def controls(self, params: Params) -> dict[str, float]:
        """Return the exact mean of each output that can serve as a control variate."""
        return self.model.configure(params).controls

    def overload(self, params: Params) -> str | None:
        """Return why the system has no steady state, or None if it may have one."""
        return theory.overload(self.model.endless(params))

    def relaxation(self, params: Params) -> float:
        """Return about how many arrivals a long run takes to forget its start."""
        return theory.relaxation(self.model.endless(params))

    def period(self, params: Params) -> float:
        """Return the mean number of arrivals before the rates and the roster repeat, or 0."""
        return self.model.endless(params).cycle_arrivals

    def cautions(
        self, scenarios: Sequence[Params], used: Collection[str] | None, *, endless: bool
    ) -> Iterator[Caution]:
        """Yield what to know of lists that do not fit, and of who is left at the horizon."""
        systems = {}
        for position, params in enumerate(scenarios):
            # For speed, only those are described that may have either.
            if params.get("step") is not None or params.get("horizon") is not None:
                systems[position] = self.model.system(**params)
        yield from misfitting_times(systems, endless=endless)
        if not endless:
            yield from leftovers_at_horizon(systems, used, has_visits=self.model is queue)

    def check_cycles(self, params: Params) -> None:
        """Raise `InputError` if the system does not regenerate. Making its `Cycles` checks that."""
        Cycles(self.model.endless(params), (), 1)

    def rare_event(self, params: Params, plan: Plan) -> Means:
        """Check that RESTART can follow the plan, and return the exact probability if known."""
        walks = Walks(self.model.system(**params), plan.station)
        walks.check(plan.level, plan.hitting)
        probability = walks.exact(plan.level, plan.hitting)
        if probability is None:
            return {}
        return {"exact": {METRIC: probability}}


def _with_conditional(means: dict[str, float], system: System) -> dict[str, float]:
    """Return the known means, and those that follow for the system's conditional estimators.

    Each of these estimates the rate of losses, or else the mean sojourn.
    """
    arrival_rate = system.stations[0].arrival_rate
    extended = dict(means)
    for name in conditional(system, endless=True):
        if name.startswith("loss"):
            if "blocking" in means:
                extended[name] = arrival_rate * means["blocking"]
        elif "sojourn" in means:
            extended[name] = means["sojourn"]
    return extended
