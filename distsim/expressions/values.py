"""The values that a part of an expression has in consecutive rows."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from distsim.expressions.clocks import Clock
from distsim.util.arrays import Array, Floats, Integers, Mask


def is_observed(values: Array) -> Mask:
    """Return where the values are not NaN. Unlike `np.isnan`, this also works on text."""
    observed: Mask = values == values
    return observed


class MemberString(str):
    """The string that an enum's member is. It also equals what that prints: "Kind.URGENT"."""

    printed: str

    @classmethod
    def of(cls, value: str, printed: str) -> str:
        """Return the string for a member, which is a plain one if it prints as its value."""
        if printed == value:
            return value
        member = cls(value)
        member.printed = printed
        return member

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) is True or self.printed == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


@dataclass(frozen=True)
class Ragged:
    """The arrays of consecutive rows, end to end. The values are floats, or else text."""

    values: Array
    counts: Integers  # the length of each row's array
    index: Array | None = None  # each value's label, if the arrays were pandas Series
    weights: Floats | None = None  # how long each value held
    index_clock: Clock | None = None  # if the index holds the seconds of dates or durations

    @functools.cached_property
    def edges(self) -> Integers:
        """The position at which each row's values start, and last the end of them all."""
        edges = np.zeros(len(self.counts) + 1, np.int64)
        self.counts.cumsum(out=edges[1:])
        return edges

    @property
    def weighted(self) -> bool:
        return self.weights is not None

    def _select(self, selection: slice | Mask, counts: Integers) -> Ragged:
        """Return the selected values, of which each row has `counts`."""
        index = None if self.index is None else self.index[selection]
        weights = None if self.weights is None else self.weights[selection]
        return Ragged(self.values[selection], counts, index, weights, self.index_clock)

    def rows(self, start: int, stop: int) -> Ragged:
        """Return the arrays of the rows `start:stop`."""
        positions = slice(self.edges[start], self.edges[stop])
        return self._select(positions, self.counts[start:stop])

    def where(self, kept: Mask) -> Ragged:
        """Return the same rows, with only the values that are `kept`."""
        counts = self.reduced(np.add, kept, 0).astype(np.int64)
        return self._select(kept, counts)

    def reduced(self, function: np.ufunc, values: Array, empty: float) -> Floats:
        """Reduce `values`, which are laid out like these, to one number for each row.

        A row that has no values gets `empty`.
        """
        by_row = np.full(len(self.counts), empty, float)
        has_values = self.counts > 0
        starts = self.edges[:-1][has_values]
        by_row[has_values] = function.reduceat(values, starts, dtype=float)
        return by_row

    def observed(self) -> Ragged:
        """Return the same rows, without the values that are NaN or have no weight."""
        kept = is_observed(self.values)
        if self.weights is not None:
            kept &= self.weights > 0
        return self if kept.all() else self.where(kept)


Value = Ragged | Array  # a plain array has one value for each row


def flat(value: Value) -> Array:
    """Return the values of all the rows in one plain array."""
    return value.values if isinstance(value, Ragged) else value


def shaped_like(template: Value, values: Array) -> Value:
    """Return flat values, divided into rows as those of `template` are."""
    if isinstance(template, Ragged):
        return Ragged(
            values, template.counts, template.index, template.weights, template.index_clock
        )
    return values
