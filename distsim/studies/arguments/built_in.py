"""What the theory of a built-in model says about the metrics that a call asks for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from distsim.adapters.adapter import Means, Theory
from distsim.errors import InputError
from distsim.execution.monitoring.names import not_single, unknown_in, with_outputs
from distsim.execution.scenario_table import KnownMeans
from distsim.expressions.formulas import Formula
from distsim.expressions.parameters import Parameter
from distsim.studies.arguments.scenarios import Scenarios
from distsim.util import checks


def _offered_anywhere(
    scenarios: Scenarios, names_at: Callable[..., Iterable[str]], *, endless: bool
) -> list[str]:
    """Return, once each, the names that a method of theory gives for any of the scenarios."""
    names: dict[str, None] = {}
    scenarios.check(lambda params: names.update(dict.fromkeys(names_at(params, endless=endless))))
    return list(names)


def _numbers_used(formulas: Iterable[Formula], theory: Theory) -> dict[str, Formula]:
    """Return the outputs other than arrays that formulas use, each with a formula that does."""
    users = {}
    for formula in formulas:
        for name in formula.root.names:
            if name not in theory.arrays():
                users[name] = formula
    return users


def extra_metrics(
    theory: Theory,
    scenarios: Scenarios,
    *,
    wanted: Sequence[str],
    kept: Sequence[str],
    formulas: Mapping[str, Formula],
    complaints: Mapping[str, InputError],
    endless: bool,
) -> list[str]:
    """Return the metrics, `wanted` or used in `formulas`, that the model computes only on request.

    Raise an error for a scenario that the model refuses, and for a metric or a `kept` array that
    it does not have. `complaints` say why a text could not be read as an expression.
    """
    model = f"{scenarios.signature.name}()"
    usual = _offered_anywhere(scenarios, theory.metrics, endless=endless)
    for name in kept:
        checks.choice("output to keep", name, theory.arrays())
    plain_names = [name for name in wanted if name not in formulas]
    for name in theory.arrays():
        columns = [other for other in theory.arrays() if other.startswith(f"{name}.")]
        is_used = any(name in formula.root.names for formula in formulas.values())
        if columns and (is_used or name in plain_names):
            raise InputError(f'"{name}" is a table. Name a column, as in count({columns[0]}).')
        if name in plain_names:
            raise not_single(name, model)

    users = _numbers_used(formulas.values(), theory)
    needed = dict.fromkeys([*plain_names, *users])
    extras = [name for name in needed if name not in usual]
    if not extras:
        return extras
    on_request = _offered_anywhere(scenarios, theory.extras, endless=endless)
    available = list(dict.fromkeys([*usual, *on_request]))
    for name in list(extras):
        if name in available:
            continue
        if name not in plain_names and isinstance(users[name].root.names[name], Parameter):
            extras.remove(name)
            continue
        prerequisite = theory.needs(name)
        if name in complaints:
            error = complaints[name]
        elif not prerequisite and name in users:
            outputs = [*available, *theory.arrays()]
            error = unknown_in(users[name], name, model, outputs, scenarios.names)
        else:
            hint = f"It needs {prerequisite}." if prerequisite else checks.suggest(name, available)
            error = InputError(f'unknown metric "{name}" for {model} with these parameters. {hint}')
        raise with_outputs(error, available)
    return extras


def warnings_and_notes(
    theory: Theory, scenarios: Scenarios, used: Collection[str] | None, *, endless: bool
) -> tuple[list[str], list[str]]:
    """Return theory's warnings and notes on the typical scenarios, given the outputs `used`."""
    indices = scenarios.typical
    warnings: list[str] = []
    notes: list[str] = []
    for caution in theory.cautions(scenarios.evaluate(dict, indices), used, endless=endless):
        message = f"In {scenarios.description(indices[caution.position])}, {caution.text}"
        (warnings if caution.is_warning else notes).append(message)
    return warnings, notes


def known_means_by_heading(
    means_by_scenario: Sequence[Means], labels: Sequence[str] | None, texts: Mapping[str, str]
) -> KnownMeans:
    """Rearrange theory's means by heading, label and scenario, with None where it has no mean.

    Only the metrics with these `labels` are kept, or all if there are none. `texts` has what a
    label stands for, where that is not the label itself.
    """
    known: dict[str, dict[str, list[float | None]]] = {}
    for scenario, by_heading in enumerate(means_by_scenario):
        for heading, means in by_heading.items():
            for label in labels or means:
                text = texts.get(label, label)
                if text not in means:
                    continue
                by_label = known.setdefault(heading, {})
                if label not in by_label:
                    by_label[label] = [None] * len(means_by_scenario)
                by_label[label][scenario] = means[text]
    return known
