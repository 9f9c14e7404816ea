"""Reads a quantile from the array of a `QuantileTable`.

Python, Numba and the typed compiler run this very source, and the dynamic compiler has a primitive
for it. It only adds, multiplies and divides, so they all give the same bits. Any cache of machine
code must count this file among its sources.

The probabilities from 0 to 1 are cut into cells, each of which includes its right edge. The array
holds, in this order:

- the guide: the cell of each multiple of 1 / `GUIDE_SLOTS`, and the last cell once more;
- how many coefficients a cell has, which is 1 for a step and otherwise `TERMS`;
- the position at which the coefficients start;
- the cells' edges;
- each cell's coefficients, of a polynomial in the share of the cell that lies below a probability.
"""

from __future__ import annotations

from typing import Any

GUIDE_SLOTS = 256
TERMS = 6
TERMS_AT = GUIDE_SLOTS + 2
COEFFICIENTS_AT = GUIDE_SLOTS + 3
EDGES = GUIDE_SLOTS + 4

Table = Any  # the array, or a memoryview of it, or within a kernel a pointer to it


def quantile_at(table: Table, probability: float) -> float:
    """Return the quantile at a probability, which must be from 0 to 1 and is not checked."""
    slot = int(probability * GUIDE_SLOTS)
    cell = int(table[slot])
    last_cell = int(table[slot + 1])
    while cell < last_cell:
        middle = (cell + last_cell) >> 1
        if table[EDGES + middle + 1] < probability:
            cell = middle + 1
        else:
            last_cell = middle

    start = int(table[COEFFICIENTS_AT])
    if table[TERMS_AT] == 1.0:
        return table[start + cell]
    start += cell * TERMS
    left = table[EDGES + cell]
    share = (probability - left) / (table[EDGES + cell + 1] - left)
    value = table[start + 5] * share + table[start + 4]
    value = value * share + table[start + 3]
    value = value * share + table[start + 2]
    value = value * share + table[start + 1]
    return value * share + table[start]
