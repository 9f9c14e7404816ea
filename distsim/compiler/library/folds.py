"""`sum`, `min` and `max`, which take their items one at a time.

Each has a state, which `with_item` carries from one item to the next. So a generator's items can be
taken as they are made, in Python's order, and without a list of them.
"""

from __future__ import annotations

import functools
import math
import operator as op
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from distsim.compiler.codegen import calls, comparisons, foreign, operators, scalars
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.inference.types import FLOAT, Value, is_number, python_classes, storage
from distsim.compiler.library.sequences import is_none

_COMPENSATES = sys.version_info >= (3, 12)


class Fold(Macro):
    """A function whose first argument is an iterable. `begin` makes its state from the others."""

    def __init__(self, name: str, begin: Callable[..., Value], write: Any = None) -> None:
        self.begin = Macro(begin, name)
        super().__init__(write or self.over, name)

    def over(self, e: Emitter, values: Value, /, *others: Value, **options: Value) -> Value:
        return calls.run(e, _folded, calls.run(e, self.begin, *others, **options), values)


def _folded(state: Any, values: Any) -> Any:
    for item in values:
        state = state.with_item(item)
    return state.result()


@macro
def checked_sum(e: Emitter, a: Value, b: Value) -> Value:
    """Add as the user's own code does, which fails where an int overflows."""
    a, b = (e.given(value, "used in arithmetic") for value in (a, b))
    if is_number(a.kind) and is_number(b.kind):
        return scalars.calculated(e, op.add, a, b, checked=True)
    return operators.binary(e, op.add, a, b)


class Total(NamedTuple):
    total: Any
    plus: Any

    def with_item(self, item: Any) -> Total:
        return Total(self.plus(self.total, item), self.plus)

    def result(self) -> Any:
        return self.total


@macro
def _is_pythons_float(e: Emitter, value: Value) -> Value:
    is_pythons = python_classes(value.kind) <= {bool, int, float}
    return e.literal(is_pythons and storage(value.kind) == FLOAT)


class CompensatedTotal(NamedTuple):
    """From 3.12, Python adds up what its floats lose, once the total is one (Neumaier's sum)."""

    total: Any
    lost: float
    is_real: bool

    def with_item(self, item: Any) -> CompensatedTotal:
        total, lost = checked_sum(self.total, item), self.lost
        if not _is_pythons_float(total):
            return CompensatedTotal(total, lost, False)
        if self.is_real and abs(self.total) >= abs(item):
            lost += (self.total - total) + item
        elif self.is_real:
            lost += (item - total) + self.total
        return CompensatedTotal(total, lost, True)

    def result(self) -> Any:
        if _is_pythons_float(self.total) and 0 < abs(self.lost) < math.inf:
            return self.total + self.lost
        return self.total


def _begin_sum(e: Emitter, start: Value | None = None) -> Value:
    start = start or e.literal(0)
    if e.under_numba:
        return e.pack([start, e.static(op.add)], Total)
    if _COMPENSATES:
        return e.pack([start, e.literal(0.0), e.literal(start.kind == FLOAT)], CompensatedTotal)
    return e.pack([start, e.static(checked_sum)], Total)


class Best(NamedTuple):
    """The least or the greatest item so far."""

    found: Any  # the item and its score, or None
    better: Any
    key: Any
    default: Any  # a tuple of none or one

    def with_item(self, item: Any) -> Best:
        score = item if self.key is None else self.key(item)
        if self.found is None or self.better(score, self.found[1]):
            return Best((item, score), self.better, self.key, self.default)
        return self

    def result(self) -> Any:
        if self.found is not None:
            return self.found[0]
        if len(self.default):
            return self.default[0]
        raise ValueError("min() or max() is given an empty sequence")


def _extreme(function: Any, better: Any) -> Fold:
    def begin(e: Emitter, *, key: Value | None = None, default: Value | None = None) -> Value:
        nothing = e.literal(None)
        defaults = e.pack([default] if default else [])
        return e.pack([nothing, e.static(better), key or nothing, defaults], Best)

    def write(e: Emitter, first: Value, /, *others: Value, **options: Value) -> Value:
        def pick(best: Value, item: Value) -> Value:
            wins = operators.truth(e, comparisons.compare(e, better, item, best))
            return e.choose(wins, lambda: item, lambda: best)

        if not others:
            return fold.over(e, first, **options)
        if "default" in options:
            e.fail(TypeError, f"{function.__name__}() takes a default only with one iterable")
        if options.keys() - {"key"} or not is_none(options.get("key")):
            return fold.over(e, e.pack([first, *others]), **options)
        if e.under_numba:
            return foreign.call(e, function, [first, *others])
        return functools.reduce(pick, [e.given(value, "compared") for value in (first, *others)])

    fold = Fold(function.__name__, begin, write)
    return fold


STAND_INS: dict[Any, Any] = {
    sum: Fold("sum", _begin_sum),
    min: _extreme(min, op.lt),
    max: _extreme(max, op.gt),
}
