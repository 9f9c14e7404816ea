"""The hidden columns that hold each row's sum, count and sum of squares."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distsim.expressions.terms import COUNT, SQUARES, SUM, Term
from distsim.expressions.values import Ragged, Value
from distsim.util.arrays import Floats


def sum_columns(term: Term, value: Value) -> dict[str, Floats]:
    """Return the columns for a term of the kind SUM, COUNT or SQUARES, by name.

    The sum of an array comes with its count, which is its total weight if it has weights.
    """
    if not isinstance(value, Ragged):
        if term.kind == SQUARES:  # a single number is its own mean; NaN stays NaN
            return {term.name: 0 * value}
        return {term.name: value}
    if value.weights is None:
        count = value.counts.astype(float)
        total = value.reduced(np.add, value.values, 0)
    else:
        count = value.reduced(np.add, value.weights, 0)
        total = value.reduced(np.add, value.values * value.weights, 0)
    if term.kind == SUM:
        return {term.name: total, term.name_of(COUNT): count}
    with np.errstate(all="ignore"):
        deviations = value.values - np.repeat(total / count, value.counts)
    squares = deviations * deviations
    if value.weights is not None:
        squares = squares * value.weights
    return {term.name: value.reduced(np.add, squares, 0)}


@dataclass(frozen=True)
class Summed:
    """The columns of a term of arrays. They stand in for its values, which need not be held."""

    columns: dict[str, Floats]
    weighted: bool

    @classmethod
    def of(cls, term: Term, arrays: Ragged) -> Summed:
        return cls(sum_columns(term, arrays), arrays.weights is not None)


def pooled_columns(
    terms: Iterable[Term], pieces: Sequence[Mapping[str, Floats]]
) -> dict[str, Floats]:
    """Return the columns of one long row, from the columns of its pieces."""
    columns = dict(pieces[0])
    for term in terms:
        sum_name = term.name_of(SUM)
        count_name = term.name_of(COUNT)
        if term.kind not in (SUM, SQUARES) or count_name not in columns:
            continue
        totals = np.hstack([piece[sum_name] for piece in pieces])
        counts = np.hstack([piece[count_name] for piece in pieces])
        columns[sum_name] = totals.sum()[None]
        columns[count_name] = counts.sum()[None]
        if term.kind == SQUARES:
            within_pieces = sum(piece[term.name] for piece in pieces)
            with np.errstate(all="ignore"):
                deviations = totals / counts - totals.sum() / counts.sum()
                between_pieces = np.nansum(counts * deviations**2)
            columns[term.name] = within_pieces + between_pieces
    return columns
