"""The routing matrix of an open network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.util import checks


def is_list(value: Any) -> bool:
    return not isinstance(value, str | Mapping) and hasattr(value, "__len__")


def routing_matrix(routing: Any, stations: int) -> Any:
    """Check that each row holds probabilities, and that every customer leaves in the end."""
    if isinstance(routing, str) and routing == "tandem":
        return np.eye(stations, k=1)
    rows = list(routing) if is_list(routing) else []
    if len(rows) != stations or not all(is_list(row) and len(row) == stations for row in rows):
        raise InputError(
            f'routing must be "tandem" or {stations} rows of {stations} probabilities, '
            f"not {checks.brief(routing)}."
        )
    matrix = np.array(
        [
            [checks.positive(f"routing[{i}][{j}]", p, or_zero=True) for j, p in enumerate(row)]
            for i, row in enumerate(rows)
        ]
    )
    sums = matrix.sum(axis=1)
    if sums.max() > 1 + 1e-9:
        raise InputError(
            f"routing[{sums.argmax()}] sums to {sums.max():.10g}, above 1. A row holds the "
            "probabilities of going on to each station; what is left over leaves the network."
        )
    leaves = sums < 1 - 1e-9
    while (more := ~leaves & (matrix @ leaves > 0)).any():
        leaves |= more
    if not leaves.all():
        raise InputError(
            f"routing lets no customer leave from station {leaves.argmin()}, by any path. "
            "The network must be open: make some row sum to less than 1."
        )
    return matrix
