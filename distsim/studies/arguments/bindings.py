"""Finds the parameters that a study's expressions name, and a metric's variant at each point."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from distsim.errors import InputError
from distsim.estimators.bound_formulas import BoundFormulas
from distsim.estimators.estimator import Estimator
from distsim.estimators.formulas import Formulas
from distsim.estimators.unfolding import Unfolding, variant_label
from distsim.expressions.formulas import Formula
from distsim.expressions.nodes import Name
from distsim.expressions.parameters import Plain, plain_value
from distsim.expressions.statistics.statistic import Picture
from distsim.rules.target import Target, Tolerance
from distsim.studies.arguments.scenarios import Scenarios
from distsim.util import checks
from distsim.util.grid import MOST_POINTS

T = TypeVar("T")


def possible_thresholds(templates: Iterable[Formula]) -> list[str]:
    """Return the names in some formulas that need not be outputs.

    A formula needs one output at least, so its only name is no threshold.
    """
    names: dict[str, Name] = {}
    for template in templates:
        if len(template.root.names) > 1:
            names |= template.root.names
        names |= template.named_options
    return list(names)


def _plain_in(scenarios: Scenarios, name: str, arguments: Mapping[str, Any]) -> Plain | None:
    """Return the number or text that a name has among these arguments, if it has any."""
    with contextlib.suppress(InputError):
        return plain_value(scenarios.value(name, arguments))
    return None


def _arguments_among(names: Iterable[str], scenarios: Scenarios) -> dict[str, Plain | None]:
    """Return the names that are the model's parameters and hold numbers or text, with defaults."""
    known = set(scenarios.names)
    arguments = {}
    for name in names:
        if name not in known and not scenarios.signature.root(name):
            continue
        typical = (scenarios.all[index].params for index in scenarios.typical)
        if any(_plain_in(scenarios, name, params) is not None for params in typical):
            arguments[name] = _plain_in(scenarios, name, {})
    return arguments


class _Variants(NamedTuple):
    """The distinct values that some names have in a sweep, and which of them each point has."""

    values: list[dict[str, Plain]]
    chosen: list[int]


class Bindings:
    """The parameters in a study's expressions.

    An argument of the model is looked up where the model runs. A threshold, and whatever stands as
    an option, is written into the formula, which so has a variant for each of its values.

    `whole` is the sweep as the user gave it, and `scenarios` are those of the model. `drawn` names
    the parameters that differ from row to row.
    """

    def __init__(
        self,
        templates: Mapping[str, Formula],
        whole: Scenarios,
        scenarios: Scenarios,
        drawn: Collection[str],
    ) -> None:
        self._whole = whole
        self._point_count = scenarios.point_count
        self._drawn = drawn
        self._variants_by_names: dict[tuple[str, ...], _Variants] = {}
        names = dict.fromkeys(name for formula in templates.values() for name in formula.root.names)
        self.arguments = _arguments_among(names, scenarios)
        self._values: dict[str, dict[str, Plain]] = {}  # by the label in the loop
        self._labels: dict[str, list[str]] = {}  # of each metric that has several variants
        self._chosen: dict[str, list[int]] = {}
        for metric, template in templates.items():
            self._add(metric, template)

    def _add(self, metric: str, template: Formula) -> None:
        """Give a metric its variants, if any value must be written into its formula."""
        written = {
            name: node
            for name, node in template.root.names.items()
            if name in self._whole.thresholds
        }
        for node in template.named_options.values():
            self._check_option(node)
        written |= template.named_options
        if not written:
            return
        variants = self._variants_of(written)
        if len(variants.values) == 1:
            self._values[metric] = variants.values[0]
            return
        if isinstance(template.root, Picture):
            for name, node in template.root.named_options.items():
                if len({values[name] for values in variants.values}) > 1:
                    raise node.error(
                        f"a {template.root.symbol} has the same positions at every sweep point, so "
                        "this option cannot be swept."
                    )
        self._labels[metric] = [variant_label(metric, values) for values in variants.values]
        self._chosen[metric] = variants.chosen
        self._values.update(zip(self._labels[metric], variants.values, strict=True))

    def _check_option(self, node: Name) -> None:
        """Raise an error unless a name that stands as an option has one value at each point."""
        whole = self._whole
        if node.name not in whole.names and not whole.signature.root(node.name):
            hint = checks.suggest(node.name, whole.names) if whole.names else ""
            raise node.error(f"this must be a plain number, or a parameter's name. {hint}".strip())
        set_by_policies = [name for params in whole.policies.values() for name in params]
        for name in (*set_by_policies, *self._drawn):
            if f"{node.name}.".startswith(f"{name}."):
                raise node.error(
                    "an option has one value at a sweep point, so neither a policy nor vary can "
                    "set it, and it cannot be uncertain. Sweep it instead."
                )

    def _variants_of(self, nodes: Mapping[str, Name]) -> _Variants:
        """Return the values of these names across the whole sweep. Metrics often share them."""
        names = tuple(sorted(nodes))
        if names not in self._variants_by_names:
            columns = [self._column(nodes[name]) for name in names]
            numbers: dict[tuple[Plain, ...], int] = {}
            chosen = [numbers.setdefault(row, len(numbers)) for row in zip(*columns, strict=True)]
            values = [dict(zip(names, row, strict=True)) for row in numbers]
            self._variants_by_names[names] = _Variants(values, chosen)
        return self._variants_by_names[names]

    def _column(self, node: Name) -> list[Plain]:
        """Return a name's value at each point of the whole sweep."""
        column = []
        for value in self._whole.values_by_point(node.name):
            plain = plain_value(value)
            if plain is None:
                raise node.error(
                    f'"{node.name}" must be a number or text at every sweep point, and at one it '
                    f"is {'missing' if value is None else checks.brief(value)}."
                )
            column.append(plain)
        return column

    # What the study gets.

    def labels(self, metrics: Iterable[str]) -> list[str]:
        """Return the labels that some metrics have in the loop."""
        return [label for metric in metrics for label in self._labels.get(metric, [metric])]

    def _by_label(self, by_metric: Mapping[str, T]) -> dict[str, T]:
        return {
            label: value for metric, value in by_metric.items() for label in self.labels([metric])
        }

    def target(self, target: Target) -> Target:
        """Return the target with a metric's own tolerance given to each of its variants too."""

        def by_label(tolerance: Tolerance) -> Tolerance:
            if not isinstance(tolerance, Mapping):
                return tolerance
            return {**tolerance, **self._by_label(tolerance)}

        return replace(target, rtol=by_label(target.rtol), atol=by_label(target.atol))

    def unfolding(self) -> Unfolding | None:
        """Return how the loop's points become those of the whole sweep, unless they are those."""
        whole = self._whole
        if not self._labels and whole.varied.isdisjoint(whole.thresholds):
            return None
        swept = whole.recorded_columns()
        return Unfolding(whole.labels, swept, whole.origins, self._labels, self._chosen)

    def _subsets(self, metrics: Collection[str]) -> tuple[list[list[str]], list[int]]:
        """Return the sets of labels that the loop's points want, and each point's, if they differ.

        In a grid of thresholds all points want all the labels.
        """
        wanted: list[set[str]] = [set() for _ in range(self._point_count if self._labels else 0)]
        for metric, labels in self._labels.items():
            for origin, variant in zip(self._whole.origins, self._chosen[metric], strict=True):
                wanted[origin].add(labels[variant])
        numbers: dict[frozenset[str], int] = {}
        subset_of_point = [numbers.setdefault(frozenset(labels), len(numbers)) for labels in wanted]
        if len(numbers) <= 1:
            return [], []
        self._check_size()
        subsets = []
        for subset in numbers:
            in_order = self.labels(metrics)
            subsets.append([label for label in in_order if label in subset or label in metrics])
        return subsets, subset_of_point

    def _check_size(self) -> None:
        """Refuse a table of every variant at every point that is too large, though mostly empty."""
        variant_count = max(map(len, self._labels.values()))
        if variant_count * self._point_count > MOST_POINTS:
            raise InputError(
                f"the sweep has {variant_count:,} values of its thresholds or options, and "
                f"{self._point_count:,} parameter sets of the model; the limit of their product is "
                f"{MOST_POINTS:,}. Divide the sweep."
            )

    def estimator(self, formulas: Formulas, copies: int) -> Estimator[Any]:
        """Return an estimator of the same expressions that knows any parameters in them.

        `copies` is the number of runs in one row of each policy.
        """
        if not self.arguments and not self._values:
            return formulas
        subsets, subset_of_point = self._subsets(formulas.expressions)
        return BoundFormulas(
            inner=formulas.inner,
            expressions=self._by_label(formulas.expressions),
            literal=formulas.literal,
            weighted=formulas.weighted,
            plain=self._by_label(formulas.plain),
            with_values=formulas.with_values,
            arguments=self.arguments,
            values=self._values,
            subsets=subsets,
            subset_of_point=subset_of_point,
            scenarios_per_point=copies * max(len(self._whole.policies), 1),
        )


def notes_on_thresholds(whole: Scenarios) -> list[str]:
    """Return the note that tells which of the swept names the model never saw."""
    thresholds = [name for name in whole.thresholds if name in whole.varied]
    if not thresholds:
        return []
    return [f"Only expressions use {checks.quoted(thresholds)}, whose values share replications."]
