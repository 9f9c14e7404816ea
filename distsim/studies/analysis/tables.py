"""Fills the summary and the differences of an analysis, and holds each cell to the target."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from distsim import stats
from distsim.studies.analysis.cells import Cell, Estimates, Position
from distsim.studies.analysis.diagnostics import Diagnostics
from distsim.studies.analysis.request import Method
from distsim.util.arrays import Array, Arrays

_MOST_FORECAST_EXCESS = 1e9  # half-width ÷ target, past which no count is forecast


def _has_converged(cell: Cell, rtol: float | None) -> bool:
    """Return whether a cell has an interval that can be trusted, and that meets any target.

    An empty cell, as for a combination of labels that the file does not have, holds nothing up.
    """
    if cell.n == 0:
        return True
    if cell.n == 1 or not cell.is_trusted:
        return False
    if not rtol:
        return True
    return bool(0 < cell.half_width <= rtol * abs(cell.estimate))


def _needed(cell: Cell, rtol: float, *, series: bool) -> float:
    """Return about how many replications, or observations of a series, would meet the target."""
    target = rtol * abs(cell.estimate)
    if not 0 < cell.half_width < _MOST_FORECAST_EXCESS * target:
        return math.nan
    if series:
        growth = (cell.half_width / target) ** 2  # a width falls as 1/√n
        return cell.warmup + math.ceil((cell.observations - cell.warmup) * growth)
    deviation = cell.stderr * cell.n**0.5
    if not math.isfinite(deviation):
        return math.nan
    return stats.required_replications(deviation, target, cell.confidence)


def _variables(cell: Cell, method: Method, *, is_difference: bool) -> dict[str, float]:
    """Return one row of a result's table, by the names of its variables."""
    variables = {
        "estimate": cell.estimate,
        "lower": cell.lower,
        "upper": cell.upper,
        "half_width": cell.half_width,
        "stderr": cell.stderr,
        "n": cell.n,
        "converged": _has_converged(cell, method.rtol),
    }
    if method.series:
        variables["warmup"] = cell.warmup
        variables["observations"] = cell.observations
    if method.rtol:
        variables["needed"] = _needed(cell, method.rtol, series=method.series)
    if is_difference:
        variables["variance_ratio"] = cell.variance_ratio
    return variables


def _table(
    estimates: Estimates,
    positions: Iterable[Position],
    confidence: float,
    method: Method,
    diagnostics: Diagnostics,
) -> dict[str, Array]:
    """Estimate and examine the cell at each position, and return an array for each variable."""
    rows = []
    for position in positions:
        samples = estimates.samples(position)
        cell = estimates.cell(position, samples, confidence)
        diagnostics.examine(estimates.metrics[position.metric], cell, samples)
        rows.append(_variables(cell, method, is_difference=position.baseline is not None))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _summary_positions(estimates: Estimates) -> Iterator[Position]:
    """Yield the position of each metric in each scenario."""
    for scenario in range(estimates.scenario_count):
        for metric in range(len(estimates.metrics)):
            yield Position(metric, scenario)


def _difference_positions(estimates: Estimates) -> Iterator[Position]:
    """Yield the position of each metric under each later policy, against the first at its point."""
    for position in _summary_positions(estimates):
        policy = position.scenario % estimates.policy_count
        if policy > 0:
            yield position._replace(baseline=position.scenario - policy)


def summary_and_differences(
    estimates: Estimates, method: Method, diagnostics: Diagnostics
) -> tuple[Arrays, Arrays | None]:
    """Return a result's two tables. There are differences only if there are policies to compare."""
    positions = _summary_positions(estimates)
    summary = _table(estimates, positions, method.confidence, method, diagnostics)
    comparisons = estimates.policy_count - 1
    if not comparisons:
        return summary, None
    confidence = 1 - (1 - method.confidence) / comparisons  # so that all hold together (Bonferroni)
    positions = _difference_positions(estimates)
    differences = _table(estimates, positions, confidence, method, diagnostics)

    # As in `compare`, the target is on the differences.
    by_point = differences["converged"].reshape(-1, comparisons, len(estimates.metrics))
    all_converged = by_point.all(axis=1)
    summary["converged"] = np.repeat(all_converged, estimates.policy_count, axis=0)
    summary.pop("needed", None)
    return summary, differences
