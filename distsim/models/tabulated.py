"""The shapes of fits and of SciPy's distributions, which the kernels draw from tables."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.inputs.by_name import named_distribution
from distsim.inputs.fit import Fit
from distsim.inputs.inversion import quantile_at
from distsim.inputs.quantile_table import QuantileTable
from distsim.models.distributions import EXPONENTIAL, Shape
from distsim.models.kernels import layout

_MOST_NEGATIVE = 1e-4  # the share of the draws that may be below zero, and then count as zero
_FAR_TAIL = 2.0**-40
_FARTHER_TAIL = 2.0**-50
_SLACK = 1e-3  # for the error of a tail's index
_KEPT_SHAPES = 64
_PROBES = (1e-6, 0.001, 0.05, 0.2, 0.5, 0.8, 0.95, 0.999, 1 - 1e-6)


def is_tabulated(distribution: object) -> bool:
    """Return whether a user's value is a fit, or one of SciPy's distributions or its name."""
    if isinstance(distribution, str):  # for speed
        return False
    if isinstance(distribution, Mapping):
        return "distribution" in distribution
    if isinstance(distribution, Fit):
        return True
    return hasattr(distribution, "ppf") or hasattr(distribution, "icdf")


def _tail_index(table: QuantileTable) -> float:
    """Return the power by which the far tail falls. Only moments of a lower order are finite."""
    far = quantile_at(table.array, 1 - _FAR_TAIL)
    farther = quantile_at(table.array, 1 - _FARTHER_TAIL)
    if not 0 < far < farther:
        return math.inf
    return math.log(_FAR_TAIL / _FARTHER_TAIL) / math.log(farther / far)


def _is_exponential(table: QuantileTable, mean: float) -> bool:
    """Return whether a table has the quantiles of an exponential distribution."""
    for probability in _PROBES:
        exponential = -mean * math.log1p(-probability)
        if not math.isclose(quantile_at(table.array, probability), exponential, rel_tol=1e-7):
            return False
    return True


def _shape_of_table(table: QuantileTable) -> Shape:
    """Return a table's shape. An exponential one is known as such, so that formulas hold for it."""
    if quantile_at(table.array, _MOST_NEGATIVE) < 0:
        raise InputError(
            "it gives negative times. Take a distribution that starts at 0, such as "
            "scipy.stats.gamma or scipy.stats.truncnorm."
        )
    mean = table.mean
    if not mean > 0:
        raise InputError("all its times are 0.")
    if _is_exponential(table, mean):
        return replace(EXPONENTIAL, measured_mean=float(f"{mean:.9g}"))
    tail_index = _tail_index(table)
    return Shape(
        layout.TABULATED,
        scv=table.variance / mean**2 if tail_index > 2 + _SLACK else math.inf,
        scale=1 / mean,
        values=np.asarray(table.array),
        measured_mean=mean,
        has_mean=tail_index > 1 + _SLACK,
    )


@functools.lru_cache(_KEPT_SHAPES)
def _table_of_family(family: int, parameter: float) -> QuantileTable:
    """Return the table of a lognormal, Erlang or hyperexponential shape, before its scale."""
    from distsim.inputs.families import positive  # only now, as it imports scipy.special

    if family == layout.LOGNORMAL:
        pieces = positive.Lognormal().pieces(0.0, parameter)
    elif family == layout.ERLANG:
        pieces = positive.Gamma().pieces(parameter, 1.0)
    else:
        slow_share = 1 - parameter
        means = 0.5 / slow_share, 0.5 / parameter
        with np.errstate(divide="ignore"):  # in a branch that is computed but not taken
            pieces = positive.Hyperexponential().pieces(slow_share, *means)
    return QuantileTable.of_pieces(pieces)


def quicker(shape: Shape) -> Shape:
    """Return a shape to draw from in place of this one: its table, if it is inverted by iterating.

    That is several times faster. It gives the same times to six digits, and far in a tail to four.
    """
    if shape.family not in (layout.LOGNORMAL, layout.ERLANG, layout.HYPEREXPONENTIAL):
        return shape
    table = _table_of_family(shape.family, float(shape.first_parameter))
    return replace(shape, family=layout.TABULATED, values=table.array)


@dataclass(frozen=True)
class _Same:
    """An object as a key that is equal only for that very object, with those very parameters."""

    identity: int
    parameters: str
    distribution: Any = field(compare=False)


@functools.lru_cache(_KEPT_SHAPES)
def _remembered_shape(key: _Same) -> Shape:
    distribution = key.distribution
    if isinstance(distribution, Mapping):
        distribution = named_distribution("in SciPy", distribution)
    return _shape_of_table(QuantileTable.of(distribution))


def tabulated_shape(label: str, distribution: object) -> Shape:
    """Return the shape of a fit or of a SciPy distribution. Errors call it by `label`.

    Recent ones are remembered, since a study describes each system many times.
    """
    if isinstance(distribution, Mapping):
        key = _Same(0, repr(distribution), dict(distribution))
    else:
        parameters = getattr(distribution, "args", None), getattr(distribution, "kwds", None)
        key = _Same(id(distribution), repr(parameters), distribution)
    try:
        return _remembered_shape(key)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
