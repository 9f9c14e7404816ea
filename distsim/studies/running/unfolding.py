"""Shows a study whose sweep has thresholds as if the loop had run every point of it."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from distsim.estimators.bound_formulas import BoundFormulas
from distsim.estimators.estimator import Estimator
from distsim.estimators.formulas import FormulaState
from distsim.estimators.unfolding import Unfolding
from distsim.execution.scenario_table import ScenarioTable
from distsim.execution.study import Study
from distsim.results.metadata import Metadata, TableReader
from distsim.rules.target import Tolerance

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")


def _whole_table(table: ScenarioTable, unfolding: Unfolding) -> ScenarioTable:
    """Return the table of the whole sweep, in which a point repeats what its origin has."""
    policies = range(table.policy_count)
    indices = [
        origin * len(policies) + policy for origin in unfolding.origins for policy in policies
    ]

    def repeated(by_scenario: Sequence[T]) -> list[T]:
        return [by_scenario[index] for index in indices]

    known = {}
    for heading, by_metric in table.known.items():
        known[heading] = {metric: repeated(means) for metric, means in by_metric.items()}
    return replace(
        table,
        keys=repeated(list(table.keys)),
        sweep=unfolding.sweep,
        swept=unfolding.swept,
        hopeless=[table.hopeless[origin] for origin in unfolding.origins] if table.hopeless else (),
        known=known,
    )


def _of_metrics(by_label: Mapping[str, T], unfolding: Unfolding) -> dict[str, T]:
    """Return values by the user's labels. One variant of a metric stands for them all."""
    return {unfolding.metric_of(label): value for label, value in by_label.items()}


def _with_users_labels(estimator: Estimator[Any], unfolding: Unfolding) -> Estimator[Any]:
    if not isinstance(estimator, BoundFormulas):
        return estimator
    return replace(
        estimator,
        expressions=_of_metrics(estimator.expressions, unfolding),
        values=_of_metrics(estimator.values, unfolding),
        subsets=(),
        subset_of_point=(),
    )


def as_shown(study: Study) -> Study:
    """Return a study with the user's own sweep and labels. It serves only to describe a result."""
    unfolding = study.unfolding
    if unfolding is None:
        return study

    def as_given(tolerance: Tolerance) -> Tolerance:
        return _of_metrics(tolerance, unfolding) if isinstance(tolerance, Mapping) else tolerance

    target = study.rule.target
    target = replace(target, rtol=as_given(target.rtol), atol=as_given(target.atol))
    metrics = study.outputs.metrics
    return replace(
        study,
        estimator=_with_users_labels(study.estimator, unfolding),
        rule=replace(study.rule, target=target),
        scenarios=_whole_table(study.scenarios, unfolding),
        outputs=replace(study.outputs, metrics=unfolding.metrics(metrics) if metrics else metrics),
        unfolding=None,
    )


def unfolded_states(study: Study, states: Sequence[FormulaState]) -> list[FormulaState]:
    """Return for each point of the whole sweep its origin's state, with the user's labels."""
    unfolding = study.unfolding
    if unfolding is None or not study.estimator.formulas:
        return list(states)
    metrics = unfolding.metrics(study.estimator.formulas)

    def relabelled(by_label: Mapping[str, T], point: int) -> dict[str, T]:
        labels = {metric: unfolding.label_at(metric, point) for metric in metrics}
        return {metric: by_label[label] for metric, label in labels.items() if label in by_label}

    views = []
    for point, origin in enumerate(unfolding.origins):
        view = copy.copy(states[origin])
        view.formulas = relabelled(view.formulas, point)
        view.estimates = relabelled(view.estimates, point)
        view.pictures = relabelled(view.pictures, point)
        views.append(view)
    return views


def by_origin(read_table: TableReader, study: Study) -> TableReader:
    """Return a reader of kept tables that has each replication once, without the thresholds."""
    if study.unfolding is None:
        return read_table
    return functools.partial(_table_under, read_table, study.options)


def _table_under(
    read_table: TableReader, options: dict[str, Any], metadata: Metadata, name: str
) -> pd.DataFrame:
    return read_table(replace(metadata, options=options), name)
