"""The options of `sensitivity`: its target, and the factors that `vary` names."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace

from distsim.adapters.parameters.signature import Signature
from distsim.errors import InputError
from distsim.rows import Model, Params
from distsim.studies.arguments.factors import FORMS, Factor, factor_of
from distsim.studies.arguments.options import without_none
from distsim.studies.arguments.scenarios import Scenarios
from distsim.studies.arguments.setup import Setup
from distsim.studies.arguments.values import checked_mapping
from distsim.util import checks, paths

MAX_FACTORS = 200
DEFAULT_ATOL = 0.02
DEFAULT_MIN_REPLICATIONS = 200
_NOT_TAKEN = {
    "rtol": "an index may be zero, so its target is atol",
    **dict.fromkeys(("antithetic", "controls", "coefficient", "interval", "keep"), "it is for run"),
}
_WHY_PLAIN = (
    "sensitivity needs one number from each replication, such as sum(x) / count(x) or max(x)."
)


def sensitivity_setup(model: Model, options: Mapping[str, object]) -> Setup:
    """Check the shared options of `sensitivity`, which has its own default target and floor."""
    given = without_none(options)
    if not given.get("replications"):
        given.setdefault("atol", DEFAULT_ATOL)
    setup = Setup.checked(model, given, "sensitivity", _NOT_TAKEN)
    if not setup.crn:
        raise InputError("sensitivity does not take crn=False: its design shares streams.")
    target = setup.target
    if target.has_tolerance and not target.min_replications:
        target = replace(target, min_replications=min(DEFAULT_MIN_REPLICATIONS, target.budget))
    metrics = [*(setup.metrics or ()), *target.named]
    return replace(setup, target=target, plain=dict.fromkeys(metrics, _WHY_PLAIN))


def _holds_factors(table: Mapping[str, object]) -> bool:
    """Return whether a table in `vary` holds further entries, and is not itself a factor."""
    if not table:
        return False
    return all(isinstance(entry, Mapping | list | tuple) for entry in table.values())


def dotted_entries(vary: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield each factor's dotted name and its entry. TOML reads `config.beds` as nested tables."""
    for name, given in vary.items():
        if isinstance(given, Mapping) and _holds_factors(given):
            yield from dotted_entries(given, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", given


def is_integer_parameter(name: str, signature: Signature, params: Params) -> bool:
    """Return whether a parameter is an integer, by its annotation or else by its usual value."""
    root = signature.root(name)
    if root:
        holder = params.get(root) or signature.usual(root)
        return type(paths.value_at({root: holder}, name)) is int
    annotation = getattr(signature.parameters.get(name), "annotation", None)
    if annotation in (int, "int"):
        return True
    if annotation in (float, "float"):
        return False
    return type(signature.defaults.get(name)) is int


def factors_of(vary: object, signature: Signature, params: Params) -> dict[str, Factor]:
    """Check the `vary` option, and return its factors by the names of their parameters."""
    entries = dict(dotted_entries(checked_mapping("vary", vary)))
    if not entries:
        raise InputError(f"vary is empty. Give each parameter that may matter {FORMS}.")
    checks.whole("the number of factors", len(entries), 1, MAX_FACTORS)
    factors = {}
    for name, given in entries.items():
        is_integer = is_integer_parameter(name, signature, params)
        factors[name] = factor_of(name, given, is_integer_parameter=is_integer)
    return factors


def _check_probes(setup: Setup, factors: Mapping[str, Factor]) -> None:
    """Have a built-in model check each factor's probes, with the others at their middles."""
    theory = setup.adapter.theory
    if not theory:
        return
    check = functools.partial(theory.metrics, endless=False)
    scenarios = setup.scenarios
    for name, factor in factors.items():
        for probe in factor.probes:
            params = {**scenarios.params, name: probe}
            Scenarios(setup.adapter, params, scenarios.sweep).evaluate(check)


def with_factors(setup: Setup, factors: Mapping[str, Factor], option: str = "vary") -> Setup:
    """Return the setup with each factor among its parameters, so that it is checked like them."""
    fixed = setup.params or {}
    swept = setup.sweep if isinstance(setup.sweep, Mapping) else {}
    for name in factors:
        if name in fixed or name in swept:
            raise InputError(
                f'"{name}" is both in {option} and in params or sweep. Keep one of them.'
            )
    params = dict(fixed)
    for name, factor in factors.items():
        params[name] = factor.middle

    signature = setup.adapter.signature
    for name in filter(signature.root, factors):
        # This tells what is derived from the factor, even if its middle value is the usual one.
        with contextlib.suppress(InputError):
            signature.resolved({**params, name: factors[name].probes[0]})
    drawn: dict[str, object] = {}
    for name, factor in factors.items():
        drawn[name] = (factor.label, factor.probes, *filter(None, [factor.digest]))
    setup = replace(setup, params=params, drawn=drawn)
    set_by_policies = {name for settings in (setup.policies or {}).values() for name in settings}
    for name in factors:
        if name in set_by_policies:
            raise InputError(
                f'"{name}" is both in {option} and in a policy. Let the policy set another '
                "parameter, such as a factor on it."
            )
        if name in setup.scenarios.varied:
            raise InputError(
                f'"{name}" is both in {option} and in the scenarios. Keep one of them.'
            )
    _check_probes(setup, factors)
    return setup
