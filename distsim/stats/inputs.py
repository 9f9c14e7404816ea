"""Checks of the arrays that users pass to the functions of `distsim.stats`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from distsim.errors import InputError
from distsim.util.arrays import Floats


def checked_array(name: str, given: ArrayLike, dimensions: int = 1) -> Floats:
    """Return the argument called `name` as an array of floats, none of which is infinite."""
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if values.ndim != dimensions:
        wanted = "one dimension" if dimensions == 1 else "a row for each run"
        raise InputError(f"{name} must have {wanted}, not the shape {values.shape}.")
    infinite = np.isinf(values)
    if infinite.any():
        position = np.argwhere(infinite)[0]
        raise InputError(f"{name}{position} is infinite, so there is no mean.")
    return values


def equally_long(**named: ArrayLike) -> list[Floats]:
    """Return the arguments as one-dimensional arrays, which must have one length above zero."""
    arrays = [checked_array(name, given) for name, given in named.items()]
    distinct_lengths = dict.fromkeys(len(array) for array in arrays)
    if len(distinct_lengths) > 1:
        listed = " and ".join(map(str, distinct_lengths))
        raise InputError(f"the arrays need equal lengths, not {listed}.")
    if len(arrays[0]) == 0:
        raise InputError("there are no observations.")
    return arrays


def checked_runs(given: ArrayLike, shortest: int, dimensions: int | None = None) -> Floats:
    """Return one run or several as an array over (run, observation), which must hold no NaN.

    Each run needs at least `shortest` observations. Without `dimensions`, 1 and 2 are both taken.
    """
    if dimensions is None:
        is_nested = np.iterable(given) and np.iterable(next(iter(given), 0))
        dimensions = 2 if is_nested else 1
    runs = np.atleast_2d(checked_array("x", given, dimensions))
    missing = np.isnan(runs).any(axis=0)
    if missing.any():
        raise InputError(f"observation {missing.argmax()} is NaN.")
    length = runs.shape[1]
    if length < shortest:
        raise InputError(f"this needs {shortest} observations or more, and there are {length}.")
    return runs
