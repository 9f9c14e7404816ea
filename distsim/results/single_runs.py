"""The tables of a sweep with one replication at each point, which has values but no intervals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from rich.cells import cell_len

from distsim.results import scenarios
from distsim.results.data import ResultData
from distsim.results.table import TextTable
from distsim.results.units import Units
from distsim.util.arrays import Floats

SCREEN_ROWS = 14  # which leave room on a screen for the lines around them
_SCREEN_WIDTH = 100
_DIGITS = 5


def _ends(count: int, most: int) -> list[int]:
    """Return the numbers up to `count` or, if they are too many, those at both ends."""
    if count <= most:
        return list(range(count))
    return [*range(most // 2), *range(count - most // 2, count)]


def _name(result: ResultData, metric: str) -> str:
    """Return what a metric's value is called. That of a curve is the highest that it reaches."""
    return f"peak of {metric}" if metric in result.metadata.curves else metric


def _texts(values: Floats, units: Units, metric: str) -> list[str]:
    unit = units.of_estimates(metric)
    return [unit.rough(value, _DIGITS) for value in values.tolist()]


def _by_scenario(result: ResultData, units: Units, most: int) -> TextTable:
    """Return a row for each scenario, with a column for each metric."""
    metadata = result.metadata
    count = metadata.point_count * metadata.policy_count
    shown = _ends(count, most)
    points, policies = np.divmod(shown, metadata.policy_count)
    labels = scenarios.differing(metadata, points.tolist(), units)
    columns = [[name, *values] for name, values in labels.items()]
    if metadata.policies:
        columns.append(["policy", *(metadata.policies[policy] for policy in policies)])
    label_columns = len(columns)
    estimates = result.cells["estimate"][points, policies]
    for metric, values in zip(metadata.metrics, estimates.T, strict=True):
        columns.append([_name(result, metric), *_texts(values, units, metric)])
    return TextTable("", list(zip(*columns, strict=True)), label_columns, count - len(shown))


def _by_metric(result: ResultData, units: Units, most: int) -> TextTable:
    """Return a row for each metric, with its range over all the scenarios."""
    metrics = result.metadata.metrics
    shown = _ends(len(metrics), most)
    rows: list[tuple[str, ...]] = [("metric", "least", "median", "greatest")]
    for column in shown:
        values = result.cells["estimate"][..., column]
        values = values[~np.isnan(values)]
        figures = np.quantile(values, [0, 0.5, 1]) if values.size else np.full(3, np.nan)
        least, median, greatest = _texts(figures, units, metrics[column])
        rows.append((_name(result, metrics[column]), least, median, greatest))
    count = result.metadata.point_count * result.metadata.policy_count
    caption = f"Over the {count:,} scenarios, whose own values are in to_dataframe():"
    return TextTable(caption, rows, 1, len(metrics) - len(shown))


def tables(result: ResultData, units: Units | None, max_rows: int) -> Iterator[TextTable]:
    """Yield one table: a report's, with its `units`, or else one that fits on a screen."""
    if units:
        yield _by_scenario(result, units, max_rows)
        return
    units = Units(result.metadata)
    table = _by_scenario(result, units, SCREEN_ROWS)
    width = sum(max(map(cell_len, column)) + 2 for column in zip(*table.rows, strict=True))
    yield table if width <= _SCREEN_WIDTH else _by_metric(result, units, SCREEN_ROWS)
