"""Evaluates what stands inside a statistic, for many rows at once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distsim.arrays import Array, Floats, Integers, Mask
from distsim.checks import brief
from distsim.expressions.syntax import COMPARISONS, REDUCTIONS, Node

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "not": np.logical_not,
    "and": lambda *args: functools.reduce(np.logical_and, args),
    "or": lambda *args: functools.reduce(np.logical_or, args),
}
CONDITIONS = *COMPARISONS.values(), "not", "and", "or"


@dataclass(frozen=True)
class Ragged:
    """The arrays of consecutive rows, end to end. The values are floats, or else text."""

    values: Array
    counts: Integers
    index: Array | None = None  # of a Series
    weights: Floats | None = None  # how long each value held

    @functools.cached_property
    def edges(self) -> Integers:
        return np.concatenate([[0], np.cumsum(self.counts)])

    def _taken(self, part: Any, counts: Integers) -> Ragged:
        index, weights = (None if x is None else x[part] for x in (self.index, self.weights))
        return Ragged(self.values[part], counts, index, weights)

    def rows(self, start: int, stop: int) -> Ragged:
        return self._taken(slice(self.edges[start], self.edges[stop]), self.counts[start:stop])

    def where(self, kept: Mask) -> Ragged:
        return self._taken(kept, self.reduced(np.add, kept, 0).astype(np.int64))

    def reduced(self, function: np.ufunc, values: Array, empty: float) -> Floats:
        """Values that go with these, reduced to one for each row."""
        found, filled = np.full(len(self.counts), empty, float), self.counts > 0
        found[filled] = function.reduceat(values, self.edges[:-1][filled], dtype=float)
        return found

    def observed(self) -> Ragged:
        seen = self.values == self.values
        if self.weights is not None:
            seen &= self.weights > 0
        return self if seen.all() else self.where(seen)


Value = Ragged | Array  # or one value for each row


def flat(value: Value) -> Array:
    return value.values if isinstance(value, Ragged) else value


class Evaluator:
    """An output that is not there is NaN: nothing was observed. So is all that depends on it."""

    def __init__(self, outputs: Mapping[str, Value], rows: int) -> None:
        self._outputs, self._rows, self._known = outputs, rows, dict[str, Value]()

    def _any(self, node: Node) -> Value:
        if node.key not in self._known:
            with np.errstate(all="ignore"):
                self._known[node.key] = self._evaluate(node)
        return self._known[node.key]

    def __call__(self, node: Node) -> Value:
        """Numbers."""
        value = self._any(node)
        if (values := flat(value)).dtype == object:
            if text := [each for each in values[:1000] if each == each]:
                if text[0].startswith(("(", "[")):
                    raise node.error(
                        f"numbers are needed here, and this holds {brief(text[0])}. Return pairs "
                        "of a time and a value as dict(pairs), and other rows as a table."
                    )
                raise node.error(
                    f"numbers are needed here, and this is text, such as {brief(text[0])}. Text "
                    'can only be compared, as in mean(kind == "urgent").'
                )
            return _like(value, np.full(len(values), np.nan))
        return value

    def _evaluate(self, node: Node) -> Value:
        if node.op == "constant":
            kind = object if isinstance(node.value, str) else float
            return np.broadcast_to(np.array(node.value, kind), self._rows)
        if node.op == "name":
            found = self._outputs.get(node.value)
            return np.full(self._rows, np.nan) if found is None else found
        if node.op in REDUCTIONS:
            return self._reduce(node)
        if node.op == "[]":
            return self._select(node)
        if node.op == "bin":
            x, edges = self(node.args[0]), np.array(node.value["bins"])
            bins = edges.searchsorted(flat(x), side="right") - (flat(x) == edges[-1]) - 1.0
            return _like(x, np.where(np.isnan(flat(x)), np.nan, bins))
        read = self._any if node.op in ("==", "!=") else self
        like, args = _aligned(node, [*map(read, node.args)])
        if len({each.dtype for each in args if (each == each).any()} if read != self else ()) > 1:
            raise node.error("this compares text with numbers.")
        values = np.asarray(_OPERATIONS[node.op](*args), float)
        if node.op in CONDITIONS or node.op == "**":
            for each in args:
                if (missing := each != each).any():
                    values[missing] = np.nan
        return _like(like, values)

    def _reduce(self, node: Node) -> Floats:
        x = (self._any if node.op == "count" else self)(node.args[0])
        if not isinstance(x, Ragged):
            if (x == x).any():
                raise node.error(
                    f"{node.op} is for the array of one replication, and this is a single value. "
                    "Over replications there are mean, std, median, quantile and cvar."
                )
            return np.full(len(x), np.nan)
        x = x.observed()
        if node.op == "count":
            if node.args[0].op in CONDITIONS:
                raise node.error("to count where a condition holds, write sum(condition).")
            return x.counts.astype(float)
        function = {"sum": np.add, "min": np.minimum, "max": np.maximum}[node.op]
        return x.reduced(function, x.values, 0.0 if node.op == "sum" else np.nan)

    def _select(self, node: Node) -> Value:
        x, condition = self._any(node.args[0]), self(node.args[1])
        if ((flat(condition) > 0) & (flat(condition) != 1)).any():
            raise node.args[1].error("brackets take a condition, such as x[x > 0].")
        like, (values, kept) = _aligned(node, [x, condition])
        if isinstance(like, Ragged):
            return replace(like, values=values).where(kept == 1)
        return np.where(kept == 1, values, np.nan)


def _like(like: Value, values: Array) -> Value:
    return replace(like, values=values) if isinstance(like, Ragged) else values


def _aligned(node: Node, args: list[Value]) -> tuple[Value, list[Array]]:
    """The form of the result, and each operand with a value for each observation."""
    arrays = [(x, arg) for x, arg in zip(args, node.args, strict=True) if isinstance(x, Ragged)]
    if not arrays:
        return args[0], [*map(flat, args)]
    (like, first), *others = arrays
    for other, arg in others:
        if (differ := other.counts != like.counts).any():
            a, b = (each.counts[differ.argmax()] for each in (like, other))
            raise node.error(
                f"these arrays have different lengths: {first.source} has {a:,} values, and "
                f"{arg.source} has {b:,}."
            )
        for field in ("index", "weights"):
            ours, theirs = getattr(like, field), getattr(other, field)
            if ours is None:
                like = replace(like, **{field: theirs})
            elif theirs is not None and ours is not theirs and not np.array_equal(ours, theirs):
                raise node.error(f"{first.source} and {arg.source} differ in their {field}.")

    def spread(x: Value) -> Array:
        if isinstance(x, Ragged):
            return x.values
        constant = not x.strides[0]
        return np.broadcast_to(x[:1], len(like.values)) if constant else np.repeat(x, like.counts)

    return like, [*map(spread, args)]
