"""Which dimensions of a sweep a result's expressions name, as they do a threshold."""

from __future__ import annotations

import contextlib

import numpy as np

from distsim.errors import InputError
from distsim.expressions.formulas import template
from distsim.results.data import ResultData
from distsim.results.metadata import Metadata


def named_by(metadata: Metadata, metric: str) -> list[str]:
    """Return the dimensions of the sweep whose names stand in a metric's expression."""
    names: set[str] = set()
    if metadata.sweep and metric in metadata.expressions:
        with contextlib.suppress(InputError):  # a saved result may use a statistic that is not here
            formula = template(metadata.expressions[metric])
            names = {*formula.root.names, *formula.named_options}
    dims = [dim for name, dim in metadata.parameter_names.items() if name in names]
    return [dim for dim in dims if dim in metadata.sweep]


def only_for_others(result: ResultData, metric: str) -> list[str]:
    """Return the dimensions that only other metrics name, and along which this one only repeats."""
    metadata = result.metadata
    named = {dim for other in metadata.expressions for dim in named_by(metadata, other)}
    named.difference_update(named_by(metadata, metric))
    cells = result.summary.sel(metric=metric)
    repeating = []
    for dim in metadata.sweep:
        if dim not in named:
            continue
        figures = np.array([cells[name].transpose(dim, ...) for name in ("estimate", "lower")])
        firsts = np.broadcast_to(figures[:, :1], figures.shape)
        if np.array_equal(figures, firsts, equal_nan=True):
            repeating.append(dim)
    return repeating
