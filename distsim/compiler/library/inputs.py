"""Makes the model's arguments and its globals from their words, afresh for each row."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import from_dtype

from distsim.compiler import calls, layout, objects, operators
from distsim.compiler.emitter import Emitter, macro
from distsim.compiler.forms import EMPTY, Form
from distsim.compiler.kinds import BOOL, FLOAT, I64, INT, TEXT, Value
from distsim.compiler.library import memory, streams
from distsim.compiler.library.memory import STATE


def _next() -> int:
    STATE[layout.CURSOR] += 8
    return memory.words(STATE[layout.CURSOR])[-1]


def _array(e: Emitter, form: Form, *, writable: bool) -> Value:
    name, dimensions = form.detail
    kind = types.Array(from_dtype(np.dtype(name)), dimensions, "C", readonly=not writable)
    address, *shape = (calls.run(e, _next).code for _ in range(dimensions + 1))
    strides = [I64(np.dtype(name).itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, e.builder.mul(length, strides[0]))
    array = e.context.make_array(kind)(e.context, e.builder)
    ends = (cgutils.pack_array(e.builder, each, I64) for each in (shape, strides[:dimensions]))
    populate_array(array, e.builder.inttoptr(address, array.data.type), *ends, strides[-1], None)
    return Value(kind, array._getvalue())


def _read(e: Emitter, form: Form, *, own: bool = False) -> Value:
    """Arrays are shared, unless the model writes to one. distsim's `own` are for it to write to."""
    kind, builder = form.kind, e.builder
    if kind in ("none", "constant"):
        return calls.constant(e, form.detail)
    if kind == "array":
        array = _array(e, form, writable=own)
        return calls.method(e, array, "copy") if e.program.recipe.copies and not own else array
    if kind in ("list", "dict"):
        whole = calls.run(e, form.detail)
        if EMPTY in form.parts:
            calls.run(e, _next)
        else:
            calls.run(e, _fill, whole, *map(e.static, form.parts))
        return whole
    if kind in ("tuple", "record", "object"):
        parts = [_read(e, each, own=own) for each in form.parts]
        if kind == "tuple":
            return e.pack(parts, form.detail)
        if kind == "record":
            return calls.run(e, dict, **dict(zip(form.names, parts, strict=True)))
        whole = calls.new(e, form.detail)
        calls.furnish(e, whole)
        for name, each in zip(form.names, parts, strict=True):
            objects.put(e, whole, name, each)
        return whole
    word = calls.run(e, _next)
    if kind == "enum":
        return operators.item_at(e, e.static(form.detail), word)
    if kind == "maybe":
        return e.choose(
            operators.truth(e, word), lambda: _read(e, form.parts[0]), lambda: e.literal(None)
        )
    if kind == "float":
        return Value(FLOAT, builder.bitcast(word.code, e.context.get_value_type(FLOAT)))
    return (
        e.cast(word, BOOL) if kind == "bool" else Value(TEXT if kind == "str" else INT, word.code)
    )


@macro
def _item(e: Emitter, form: Value) -> Value:
    return _read(e, form.kind.value)


def _fill(whole: Any, *forms: Any) -> None:
    for _ in range(_next()):
        if len(forms) == 1:
            whole.append(_item(forms[0]))
        elif isinstance(whole, set):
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
    for key in e.read(shape, calls.GLOBALS) or ():
        objects.put(e, calls.root(e), key, _read(e, e.program.data[key][0]))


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
    return calls.call(e, calls.constant(e, recipe.model), [], given)
