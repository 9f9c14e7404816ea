"""The options of control variates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from distsim.errors import InputError
from distsim.stats.reduction import MAX_CONTROLS
from distsim.studies.arguments.setup import Setup
from distsim.util import checks


def known_means(setup: Setup) -> dict[str, list[float]]:
    """Each control's true mean in each scenario."""
    controls, scenarios, theory = setup.controls, setup.scenarios, setup.adapter.theory
    offered = scenarios.each(theory.controls if theory else lambda _: {})
    everywhere = [name for name in offered[0] if all(name in each for each in offered)]
    if controls is True or isinstance(controls, str):
        controls = everywhere[:MAX_CONTROLS] if controls is True else [controls]
    if not isinstance(controls, Iterable) or not controls:
        raise InputError(
            'controls must map metrics to their known means, such as {"service_time": 0.9}. '
            "A built-in model with random times also takes True, or a list of its own controls."
        )
    given = dict(controls) if isinstance(controls, Mapping) else dict.fromkeys(controls)
    checks.whole("the number of controls", len(given), 1, MAX_CONTROLS)

    def means(name: str, mean: Any) -> list[float]:
        what = f'the mean of the control "{name}"'
        if mean is None and name in everywhere:
            return [each[name] for each in offered]
        if mean is None:
            own = f" {checks.suggest(name, everywhere)}" * bool(everywhere)
            raise InputError(f"{what} is missing: write controls={{{name!r}: mean}}.{own}")
        if isinstance(mean, str):  # the name of the parameter that holds it
            return scenarios.each(lambda params: checks.real(what, scenarios.value(mean, params)))
        defaults = scenarios.signature.defaults
        function = mean if callable(mean) else lambda _: mean
        return scenarios.each(lambda params: checks.real(what, function({**defaults, **params})))

    return {str(name): means(name, mean) for name, mean in given.items()}


def fixed_coefficients(coefficient: object, controls: Sequence[str]) -> list[float] | None:
    """One for each control, unless they are to be estimated."""
    if isinstance(coefficient, str):
        checks.choice("coefficient", coefficient, ("regression", "pilot"))
        return None
    if not isinstance(coefficient, Mapping):
        return [checks.real("coefficient", coefficient)] * len(controls)
    if coefficient.keys() != {*controls}:
        raise InputError(f"coefficient must give a number for each control: {', '.join(controls)}.")
    return [checks.real(f'the coefficient of "{name}"', coefficient[name]) for name in controls]
