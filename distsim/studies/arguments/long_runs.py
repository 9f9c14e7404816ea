"""The options of `steady_state`, and what theory says of a built-in model's long run."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

from distsim.adapters.adapter import Theory
from distsim.errors import InputError
from distsim.rows import Model
from distsim.stats.transient import CUTS
from distsim.studies.arguments.options import FOR_REPLICATIONS, without_none
from distsim.studies.arguments.scenarios import Scenarios, checked_policies
from distsim.studies.arguments.setup import Particulars, Setup
from distsim.studies.arguments.targets import COUNT_OPTIONS
from distsim.util import checks

MIN_OBSERVATIONS = 64
MAX_OBSERVATIONS = 10**11
_METHODS = ("replications", "batch_means", "regenerative")
_WARMUPS_FROM_THEORY = ("relaxation", "stationary")


def _checked_length(name: str, observations: object) -> int | None:
    """Return a count of observations, or None if none was given."""
    if observations is None:
        return None
    return checks.whole(name, observations, MIN_OBSERVATIONS, MAX_OBSERVATIONS)


@dataclass(frozen=True)
class LongRunOptions:
    """The options that only `steady_state` has."""

    method: str
    warmup: int | str
    observations: int | None
    max_observations: int | None

    @classmethod
    def checked(
        cls, method: object, warmup: object, observations: object, max_observations: object
    ) -> LongRunOptions:
        """Check the options as the user gave them, or raise an `InputError`."""
        method = checks.choice("method", method, _METHODS)
        if isinstance(warmup, str):
            warmup = checks.choice("warmup", warmup, [*CUTS, *_WARMUPS_FROM_THEORY])
        else:
            warmup = checks.whole("warmup", warmup, 0, MAX_OBSERVATIONS)
        return cls(
            method,
            warmup,
            _checked_length("observations", observations),
            _checked_length("max_observations", max_observations),
        )


def run_counts(options: Mapping[str, object], method: str) -> dict[str, object]:
    """Return those of the given options, such as `replications`, that count long runs, unchecked.

    The regenerative method has none, as there they count its rows, like those of any other study.
    """
    if method == "regenerative":
        return {}
    given = without_none(options)
    return {name: given[name] for name in COUNT_OPTIONS if name in given}


def long_run_setup(
    model: Model, options: Mapping[str, object], long_run: LongRunOptions, policies: object
) -> Setup:
    """Check the model, the policies and the shared options of `steady_state`."""
    given = without_none(options)
    has_tolerance = "rtol" in given or "atol" in given
    if long_run.observations and (has_tolerance or long_run.max_observations):
        raise InputError("observations fixes the length, so a target or a budget cannot apply.")
    counts = run_counts(given, long_run.method)
    others = {name: value for name, value in given.items() if name not in counts}
    setup = Setup.checked(model, others, "steady_state", FOR_REPLICATIONS)
    setup = replace(setup, endless=True)
    if not has_tolerance and (long_run.observations or "replications" in counts):
        setup = replace(setup, target=replace(setup.target, rtol=None))  # no default tolerance
    if policies is not None:
        setup = replace(setup, policies=checked_policies(policies))

    setup.adapter.check_long_runs()
    if long_run.warmup in _WARMUPS_FROM_THEORY and not setup.adapter.theory:
        raise InputError(
            f'warmup="{long_run.warmup}" needs a built-in model. For your own, give 3 to 10 '
            "relaxation times as a number of observations, or start it from its stationary law and "
            "give 0."
        )
    if long_run.warmup == "stationary":
        params = {**(setup.params or {}), "initial": "stationary"}
        setup = replace(setup, params=params)
    return setup


def _why_no_steady_state(theory: Theory, scenarios: Scenarios) -> list[str | None]:
    """Return for each sweep point why it has no steady state, or None if all its policies have."""
    overloads = scenarios.evaluate(theory.overload)
    reasons = []
    for at_point in scenarios.by_point(overloads):
        reason = None
        for overload, policy in itertools.zip_longest(at_point, scenarios.policies):
            if overload:
                under = "" if policy is None else f'under the policy "{policy}" '
                reason = f"there is no steady state, since {under}{overload}"
                break
        reasons.append(reason)
    return reasons


def _notes_on_length(scenarios: Scenarios) -> list[str]:
    """Return a note if a built-in model was given a length, which a run without end ignores."""
    for scenario in scenarios.all:
        if scenario.params.get("customers") or scenario.params.get("horizon"):
            return [
                "steady_state sets the length of its runs, so customers and horizon are not used."
            ]
    return []


def long_run_particulars(setup: Setup, long_run: LongRunOptions) -> Particulars:
    """Return what is known before the run: of a built-in model, its exact means and overloads."""
    scenarios = setup.scenarios
    theory = setup.adapter.theory
    if not theory:
        return Particulars(asdict(long_run), expected=setup.target.named)
    return Particulars(
        asdict(long_run),
        extras=setup.extra_metrics(theory, setup.target.named, endless=True),
        hopeless=_why_no_steady_state(theory, scenarios),
        notes=_notes_on_length(scenarios),
        order=theory.metrics(scenarios.all[0].params, endless=True),
        known=setup.known_means(
            scenarios.evaluate(lambda params: theory.means(params, endless=True))
        ),
    )
