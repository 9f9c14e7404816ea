"""What sweep points are called, and the order in which they are ranked."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from distsim.results.data import ResultData
from distsim.results.metadata import Metadata
from distsim.results.units import Units
from distsim.util.arrays import Array, Integers

Columns = dict[str, list[str]]  # by a parameter's name, its value at each of some points


def are_numbers(labels: Array) -> bool:
    """Return whether each of the labels has a place on a numeric axis."""
    return labels.dtype.kind in "if" and bool(np.isfinite(labels).all())


def is_only_numbered(metadata: Metadata) -> bool:
    """Return whether the sweep is a list of scenarios that have no names."""
    if not metadata.scenario_coords:
        return False
    (labels,) = metadata.sweep.values()
    return labels.dtype.kind == "i" and bool((labels == np.arange(len(labels))).all())


def differing(
    metadata: Metadata, points: Sequence[int], units: Units, without: Collection[str] = ()
) -> Columns:
    """Return these points' labels along the sweep, and the parameters that differ in a list.

    The dimensions `without` are left out, and so is whatever is the same in all of the sweep.
    """
    if not metadata.sweep:
        return {}
    indices = np.unravel_index(np.array(points, np.int64), metadata.sweep_shape)
    columns = {}
    for dim, index in zip(metadata.sweep, indices, strict=True):
        if dim in without:
            continue
        for name, labels in metadata.labels_along(dim).items():
            if (labels != labels[0]).any():
                columns[name] = list(map(units.named(name).label, labels[index].tolist()))
    return columns


def phrase(metadata: Metadata, point: int, units: Units, without: Collection[str] = ()) -> str:
    """Return a point in words, such as "beds = 3" or "scenario 4 (beds = 3, load = 0.5)"."""
    columns = differing(metadata, [point], units, without)
    name = ""
    if metadata.scenario_coords and columns:
        list_dim = next(iter(metadata.sweep))
        (name,) = columns.pop(list_dim)
        if is_only_numbered(metadata):
            name = f"{list_dim} {name}"
    settings = ", ".join(f"{parameter} = {value}" for parameter, (value,) in columns.items())
    if name and settings:
        return f"{name} ({settings})"
    return name or settings


def name_of(metadata: Metadata, point: int, units: Units) -> str:
    """Return a point in words, even if it is the only one and so has nothing to set it apart."""
    return phrase(metadata, point, units) or "the only scenario"


def best_first(result: ResultData, points: Integers) -> Integers:
    """Return the points of a search for the best: the chosen one, and then by their estimates."""
    metadata = result.metadata
    metric = metadata.metrics.index(result.options["metric"])
    estimates = result.cells["estimate"][points, 0, metric]
    if not result.options["minimize"]:
        estimates = -estimates
    return points[np.lexsort([estimates, points != metadata.best])]


def has_ranking(result: ResultData) -> bool:
    """Return whether the study sought the point with the least or the greatest of a metric."""
    return "minimize" in result.options and result.options.get("metric") in result.metadata.metrics


def in_order(result: ResultData) -> Integers:
    """Return all points in a reader's order: best first, cheapest first, or else as swept."""
    points = np.arange(result.metadata.point_count)
    if has_ranking(result):
        return best_first(result, points)
    if "cost" in result.cells:
        return np.argsort(result.cells["cost"][:, 0, 0], kind="stable")
    return points
