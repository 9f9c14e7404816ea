"""Python's functions over sequences and objects."""

from __future__ import annotations

import functools
import operator as op
from typing import Any

import numpy as np
from numba import types

from distsim.compiler import calls, foreign, objects, operators
from distsim.compiler.emitter import Emitter, Macro, macro
from distsim.compiler.kinds import (
    BOOL,
    Instance,
    Text,
    Value,
    class_of,
    inside,
    is_number,
    is_tuple,
    is_whole,
)
from distsim.compiler.library import arithmetic, dicts, lists
from distsim.compiler.library.sequences import at, is_none
from distsim.compiler.refusal import Refusal


def _best(values: Any, better: Any, key: Any, *default: Any) -> Any:
    if not len(values):
        if len(default):
            return default[0]
        raise ValueError("min() or max() is given an empty sequence")
    best = at(values, 0)
    score = best if key is None else key(best)
    for place in range(1, len(values)):
        item = at(values, place)
        if better(own := item if key is None else key(item), score):
            best, score = item, own
    return best


def _extreme(function: Any, better: Any) -> Macro:
    def write(
        e: Emitter,
        first: Value,
        /,
        *others: Value,
        key: Value | None = None,
        default: Value | None = None,
    ) -> Value:
        def pick(best: Value, item: Value) -> Value:
            wins = operators.truth(e, operators.compare(e, better, item, best))
            return e.choose(wins, lambda: item, lambda: best)

        if others and is_none(key) and e.definition.numba is not None:
            return foreign.call(e, function, [first, *others])
        if others and is_none(key):
            return functools.reduce(pick, [e.given(each, "compared") for each in (first, *others)])
        values, usual = e.pack([first, *others]) if others else first, [default] if default else []
        return calls.run(e, _best, values, e.static(better), key or e.literal(None), *usual)

    return Macro(write, function.__name__)


@macro
def _sum(e: Emitter, values: Value, /, start: Value | None = None) -> Value:
    values, start = e.given(values), start or e.literal(0)
    kind = values.kind
    item = (
        e.read(kind.shape, lists.ITEM)
        if isinstance(kind, Instance)
        else getattr(kind, "dtype", None)
    )
    if (not item and calls.has(e, values, "_at")) or (is_tuple(kind) and not item):
        values = calls.run(e, list, values)
        item = e.read(values.kind.shape, lists.ITEM)
    own = arithmetic.sum_for(e, item, start.kind, array=isinstance(kind, types.Array))
    return calls.run(e, own, values, start)


@macro
def _sorted(e: Emitter, values: Value, /, **options: Value) -> Value:
    if class_of(values.kind) is dicts.Set and not options:
        values = calls.method(e, values, "_members")
    calls.method(e, made := calls.run(e, list, values), "sort", **options)
    return made


@macro
def _isinstance(e: Emitter, value: Value, classes: Value) -> Value:
    kind = inside(value.kind)
    if calls.is_mixed(own := e.unwrapped(value)):
        by_class = functools.partial(
            calls.by_class, e, own, lambda x: calls.run(e, _isinstance, x, classes)
        )
        return e.choose(e.is_given(value), by_class, lambda: e.literal(False))
    wanted = [
        each.kind.value for each in (e.items(classes) if is_tuple(classes.kind) else [classes])
    ]
    if is_number(kind) and not e.definition.trusted and (int in wanted) != (float in wanted):
        raise Refusal("Compiled code cannot tell an int from a float.", "Test its value.")
    plain = [(is_whole(kind), int), (is_number(kind), float), (isinstance(kind, Text), str)]
    plain += [(is_tuple(kind), tuple), (isinstance(kind, types.Array), np.ndarray)]
    cls = (
        getattr(kind, "instance_class", None)
        or class_of(kind)
        or (bool if kind == BOOL else next((x for fits, x in plain if fits), type(None)))
    )
    twins = [calls.stand_in(e, each) for each in wanted]
    fits = issubclass(cls, (*wanted, *(each for each in twins if isinstance(each, type))))
    return e.is_given(value) if fits else e.literal(False)


@macro
def _hasattr(e: Emitter, value: Value, name: Value) -> Value:
    if calls.text_of(name) is None:
        raise Refusal("hasattr() needs a name that is written out.")
    if calls.is_mixed(value):
        return calls.by_class(e, value, lambda own: calls.run(e, _hasattr, own, name))
    if calls.has(e, value, name.known) or not isinstance(value.kind, Instance):
        return e.literal(calls.has(e, value, name.known))
    return objects.is_set(e, value, name.known)


@macro
def _bool(e: Emitter, value: Value | None = None) -> Value:
    return operators.truth(e, value or e.literal(False))


@macro
def _tuple(e: Emitter, values: Value) -> Value:
    if not is_tuple(values.kind):
        raise Refusal("A tuple whose length varies cannot be compiled.", "Use a list.")
    return e.pack(e.items(values))


def _binary(operator: Any) -> Macro:
    write = operators.compare if operator in operators.SIGNS else operators.binary
    return Macro(lambda e, a, b: write(e, operator, a, b), operator.__name__)


STAND_INS: dict[Any, Any] = {
    len: macro(operators.length),
    bool: _bool,
    tuple: _tuple,
    min: _extreme(min, op.lt),
    max: _extreme(max, op.gt),
    sum: _sum,
    sorted: _sorted,
    any: lambda values: any(each for each in values),
    all: lambda values: all(each for each in values),
    pow: _binary(op.pow),
    isinstance: _isinstance,
    hasattr: _hasattr,
    **{each: _binary(each) for each in (*operators.SIGNS, op.add, op.sub, op.mul, op.truediv)},
}
