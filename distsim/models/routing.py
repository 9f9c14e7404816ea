"""Reads and checks the routing matrix of an open network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from typing import TypeGuard

import numpy as np

from distsim.errors import InputError
from distsim.util import checks
from distsim.util.arrays import Floats, Mask

_TOLERANCE = 1e-9  # for rounding in a row's sum


def is_list(value: object) -> TypeGuard[Sequence[object]]:
    """Return whether a user's value is a list or the like, such as a tuple or an array."""
    has_order = not isinstance(value, str | Mapping | Set)
    return has_order and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _read_matrix(routing: object, stations: int) -> Floats:
    """Return a user's rows as a matrix, if they make a square of numbers that are not negative."""
    given = list(routing) if is_list(routing) else []
    rows = [row for row in given if is_list(row) and len(row) == stations]
    if len(given) != stations or len(rows) != stations:
        raise InputError(
            f'routing must be "tandem" or {stations} rows of {stations} probabilities, '
            f"not {checks.brief(routing)}."
        )
    matrix = np.empty((stations, stations))
    for origin, row in enumerate(rows):
        matrix[origin] = [
            checks.positive(f"routing[{origin}][{destination}]", probability, or_zero=True)
            for destination, probability in enumerate(row)
        ]
    return matrix


def _can_leave(matrix: Floats) -> Mask:
    """Return, for each station, whether some path leads from it out of the network."""
    can_leave: Mask = matrix.sum(axis=1) < 1 - _TOLERANCE
    while True:
        leads_to_exit = matrix @ can_leave > 0
        newly_found = leads_to_exit & ~can_leave
        if not newly_found.any():
            return can_leave
        can_leave |= newly_found


def routing_matrix(routing: object, stations: int) -> Floats:
    """Return the probabilities of going from each station to each, for a user's `routing`.

    It is an error if a row sums to more than 1, or if some customer could never leave.
    """
    if isinstance(routing, str) and routing == "tandem":
        return np.eye(stations, k=1)
    matrix = _read_matrix(routing, stations)
    sums = matrix.sum(axis=1)
    if sums.max() > 1 + _TOLERANCE:
        raise InputError(
            f"routing[{sums.argmax()}] sums to {sums.max():.10g}, above 1. A row holds the "
            "probabilities of going on to each station; what is left over leaves the network."
        )
    can_leave = _can_leave(matrix)
    if not can_leave.all():
        raise InputError(
            f"routing lets no customer leave from station {can_leave.argmin()}, by any path. "
            "The network must be open: make some row sum to less than 1."
        )
    return matrix
