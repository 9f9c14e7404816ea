"""The options of control variates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from distsim.errors import InputError
from distsim.rows import Params
from distsim.stats.reduction import MAX_CONTROLS
from distsim.studies.arguments.scenarios import Scenarios
from distsim.studies.arguments.setup import Setup
from distsim.util import checks


def _built_in_controls(setup: Setup) -> dict[str, list[float]]:
    """Return the controls that a built-in model has in every scenario, with their means there."""
    theory = setup.adapter.theory
    scenarios = setup.scenarios
    if not theory:
        return {}
    offered = scenarios.evaluate(theory.controls)
    controls = {}
    for name in offered[0]:
        if all(name in means for means in offered):
            controls[name] = [means[name] for means in offered]
    return controls


def _given_means(controls: object, built_in: Iterable[str]) -> dict[str, object]:
    """Return the `controls` option as a mapping to means, with None where the user gave no mean."""
    if controls is True:
        controls = list(built_in)[:MAX_CONTROLS]
    elif isinstance(controls, str):
        controls = [controls]
    if not isinstance(controls, Iterable) or not controls:
        raise InputError(
            'controls must map metrics to their known means, such as {"service_time": 0.9}. '
            "A built-in model with random times also takes True, or a list of its own controls."
        )
    given = dict(controls) if isinstance(controls, Mapping) else dict.fromkeys(controls)
    checks.whole("the number of controls", len(given), 1, MAX_CONTROLS)
    return given


def _mean_in_each_scenario(what: str, mean: object, scenarios: Scenarios) -> list[float]:
    """Evaluate a mean that is a number, a parameter's name, or a function of the parameters."""

    def mean_at(params: Params) -> float:
        if isinstance(mean, str):
            return checks.real(what, scenarios.value(mean, params))
        if callable(mean):
            return checks.real(what, mean({**scenarios.signature.defaults, **params}))
        return checks.real(what, mean)

    return scenarios.evaluate(mean_at)


def known_means(setup: Setup) -> dict[str, list[float]]:
    """Return each control's true mean in each scenario, from the user or a built-in model."""
    built_in = _built_in_controls(setup)
    means = {}
    for name, mean in _given_means(setup.controls, built_in).items():
        what = f'the mean of the control "{name}"'
        if mean is not None:
            means[str(name)] = _mean_in_each_scenario(what, mean, setup.scenarios)
        elif name in built_in:
            means[str(name)] = built_in[name]
        else:
            hint = f" {checks.suggest(name, built_in)}" if built_in else ""
            raise InputError(f"{what} is missing: write controls={{{name!r}: mean}}.{hint}")
    return means


def fixed_coefficients(coefficient: object, controls: Sequence[str]) -> list[float] | None:
    """Return the coefficient that the user fixed for each control, or None to estimate them."""
    if isinstance(coefficient, str):
        checks.choice("coefficient", coefficient, ("regression", "pilot"))
        return None
    if not isinstance(coefficient, Mapping):
        return [checks.real("coefficient", coefficient)] * len(controls)
    if coefficient.keys() != set(controls):
        raise InputError(f"coefficient must give a number for each control: {', '.join(controls)}.")
    return [checks.real(f'the coefficient of "{name}"', coefficient[name]) for name in controls]
