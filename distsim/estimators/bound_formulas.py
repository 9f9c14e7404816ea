"""Metrics that are expressions, and that name parameters."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from distsim.estimators.estimate import Layout
from distsim.estimators.formulas import Formulas, FormulaState
from distsim.expressions.formulas import Formula, template
from distsim.expressions.parameters import Binding, Plain
from distsim.rows import Rows


@dataclass(frozen=True)
class BoundFormulas(Formulas):
    """Estimates expressions in which some names are parameters.

    A metric has a label of its own for each value of its thresholds, which `Unfolding` explains.
    """

    arguments: Mapping[str, Plain | None] = field(default_factory=dict)  # each with its default
    values: Mapping[str, Mapping[str, Plain]] = field(default_factory=dict)  # by label and name
    # If the points do not all want the same labels: each set of them, and each point's set.
    subsets: Sequence[Sequence[str]] = ()
    subset_of_point: Sequence[int] = ()
    scenarios_per_point: int = 1

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        formulas = {}
        for label, text in self.expressions.items():
            formulas[label] = template(text, label in self.literal)
            if label not in self.literal:
                binding = Binding(self.arguments, self.values.get(label, {}))
                formulas[label] = binding.formula(formulas[label])
        return formulas

    def without(self, names: Container[str]) -> BoundFormulas:
        """Return the estimator for which these of the model's parameters are only outputs."""
        arguments = {name: value for name, value in self.arguments.items() if name not in names}
        return replace(self, arguments=arguments)

    @cached_property
    def _by_subset(self) -> list[BoundFormulas]:
        """For each subset, an estimator that has only its labels."""
        estimators = []
        for labels in self.subsets:
            expressions = {label: self.expressions[label] for label in labels}
            estimators.append(
                replace(self, expressions=expressions, subsets=(), subset_of_point=())
            )
        return estimators

    def _at(self, point: int) -> BoundFormulas:
        return self._by_subset[self.subset_of_point[point]]

    @property
    def formulas_by_point(self) -> Sequence[Sequence[Formula]]:
        by_subset = [list(estimator.formulas.values()) for estimator in self._by_subset]
        return [by_subset[subset] for subset in self.subset_of_point]

    @property
    def has_cohorts(self) -> bool:
        """Whether it may have cohorts, which it may not if its states are to be unfolded."""
        return super().has_cohorts and not any(self.values.values()) and not self.subsets

    def state(self, point: int, names: list[str], layout: Layout) -> FormulaState:
        """Return a point's state, and take from `names` the labels that only other points want."""
        if not self.subsets:
            return super().state(point, names, layout)
        estimator = self._at(point)
        unwanted = self.expressions.keys() - estimator.expressions.keys()
        names[:] = [name for name in names if name not in unwanted]
        return estimator.state(point, names, layout)

    def named(self, rows: Rows) -> Rows:
        if not self.subsets:
            return super().named(rows)
        return self._at(rows.scenario // self.scenarios_per_point).named(rows)
