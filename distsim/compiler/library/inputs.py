"""Makes the model's arguments and its globals from their words, afresh for each row."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.np.numpy_support import from_dtype

from distsim.compiler.codegen import calls, objects, operators
from distsim.compiler.codegen.emitter import Dead, Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import (
    BOOL,
    BYTES,
    FLOAT,
    I64,
    INT,
    TEXT,
    Value,
    number_kind,
    storage,
)
from distsim.compiler.library import instances, lists, memory, sets, streams
from distsim.compiler.library.arrays import conversion, views
from distsim.compiler.library.memory import STATE
from distsim.compiler.reading.forms import EMPTY, Form
from distsim.compiler.runtime import layout

_TWINS = {tuple: lists.LongTuple, frozenset: sets.FrozenSet}  # which only inputs can be


def _next() -> int:
    STATE[layout.CURSOR] += 8
    return memory.words(STATE[layout.CURSOR])[-1]


def _array(e: Emitter, form: Form, *, own: bool) -> Value:
    """Arrays are shared, unless the model writes to one. distsim's `own` are for it to write to."""
    name, dimensions, is_transposed = form.detail
    kind = types.Array(from_dtype(np.dtype(name)), dimensions, "C", readonly=not own)
    address, *shape = (calls.run(e, _next) for _ in range(dimensions + 1))
    array = views.assembled(e, kind, e.builder.inttoptr(address.code, BYTES), shape)
    if e.program.recipe.copies and not own:
        if form.shared:
            raise Unproven(
                "The model changes an array, and two of its globals or parameters share one.",
                "Give each a copy().",
            )
        array = calls.run(e, conversion.copy, array)
    return calls.run(e, views.transposed, array) if is_transposed else array


def _number(e: Emitter, form: Form) -> Value:
    kind, word = number_kind(form.detail), calls.run(e, _next)
    if storage(kind) == FLOAT:
        return Value(kind, e.builder.bitcast(word.code, e.context.get_value_type(FLOAT)))
    return Value(kind, e.cast(word, BOOL).code if storage(kind) == BOOL else word.code)


def _container(e: Emitter, form: Form) -> Value:
    """Make a list, a dict, a set or an object."""
    if form.kind in ("list", "dict"):
        whole = calls.run(e, _TWINS.get(form.detail, form.detail))
        if EMPTY in form.parts:
            calls.run(e, _next)
        else:
            calls.run(e, _fill, whole, *map(e.static, form.parts))
        return whole
    fields = {name: _read(e, part) for name, part in zip(form.names, form.parts, strict=True)}
    if form.kind == "record":
        return calls.run(e, dict, **fields)
    whole = instances.blank(e, form.detail)
    for name, value in fields.items():
        objects.put(e, whole, name, value)
    return whole


def _shared(e: Emitter, form: Form) -> Value:
    """Make a container that may be met again, or find the one that was made before.

    Its first word on the tape is given its address. Later it is only the distance to that word.
    """
    distance = calls.run(e, _next)
    cursor = e.builder.inttoptr(e.builder.load(e.word(layout.CURSOR)), I64.as_pointer())
    word, made = e.builder.gep(cursor, [I64(-1)]), []

    def make() -> Value:
        made.append(container := _container(e, form))
        e.builder.store(e.builder.ptrtoint(container.code, I64), word)
        for label in form.shared if form.kind != "object" else ():
            calls.root(e).kind.shape.learn(label, container.kind)  # so that they get one shape
        return container

    def find() -> Value:
        if not made:
            e.builder.unreachable()
            raise Dead
        address = e.builder.load(e.builder.gep(word, [distance.code]))
        return Value(made[0].kind, e.builder.inttoptr(address, BYTES))

    return e.choose(Value(BOOL, e.builder.icmp_signed(">=", distance.code, I64(0))), make, find)


def _read(e: Emitter, form: Form, *, own: bool = False) -> Value:
    kind = form.kind
    if kind in ("none", "constant"):
        return calls.constant(e, form.detail)
    if kind == "number":
        return _number(e, form)
    if kind == "array":
        return _array(e, form, own=own)
    if kind == "tuple":
        return e.pack([_read(e, part, own=own) for part in form.parts], form.detail)
    if kind == "range":
        return calls.run(e, range, *(calls.run(e, _next) for _ in range(3)))
    if kind in ("list", "dict", "record", "object"):
        return _shared(e, form) if form.shared else _container(e, form)
    word = calls.run(e, _next)
    if kind == "enum":
        return operators.get_item(e, calls.constant(e, (*form.detail,)), word)
    if kind == "maybe":
        is_given = operators.truth(e, word)
        return e.choose(is_given, lambda: _read(e, form.parts[0]), lambda: e.literal(None))
    return Value(TEXT, word.code)


@macro
def _item(e: Emitter, form: Value) -> Value:
    return _read(e, form.kind.value)


def _fill(whole: Any, *forms: Any) -> None:
    for _ in range(_next()):
        if len(forms) == 1:
            whole.append(_item(forms[0]))
        elif isinstance(whole, sets.FrozenSet):
            whole.add(_item(forms[0]))
        else:
            key = _item(forms[0])
            whole[key] = _item(forms[1])


def _start(e: Emitter, tape: int) -> None:
    e.builder.store(e.builder.load(e.word(tape)), e.word(layout.CURSOR))


@macro
def arguments(e: Emitter, name: Value) -> Value:
    """What Python has passed to the entry of this name."""
    _start(e, layout.ARGUMENTS)
    return _read(e, e.program.recipe.entries[name.known], own=True)


@macro
def make_root(e: Emitter) -> None:
    shape = calls.root(e).kind.shape
    e.builder.store(
        e.builder.ptrtoint(calls.new(e, calls.Root, calls.Root).code, I64), e.word(layout.ROOT)
    )
    _start(e, layout.DATA)
    for key, form in e.program.forms_of_globals(e.read(shape, calls.GLOBALS) or ()).items():
        objects.put(e, calls.root(e), key, _read(e, form))


@macro
def root(e: Emitter) -> Value:
    return calls.root(e)


def rng() -> streams.Stream:
    return streams.opened(STATE[layout.RNG])


@macro
def call_model(e: Emitter) -> Value:
    recipe, word = e.program.recipe, e.builder.load
    _start(e, layout.PARAMETERS)
    given = {k: _read(e, x) for k, x in zip(recipe.form.names, recipe.form.parts, strict=True)}
    if "rng" in recipe.supplied:
        given["rng"] = calls.run(e, rng)
    if "seed" in recipe.supplied:
        row = Value(INT, word(e.word(layout.REPLICATION)))
        given["seed"] = calls.run(e, memory.ask, e.literal(layout.SEED | layout.LOOSE), row)
    return calls.call(e, calls.constant(e, recipe.as_called), [], given)
