"""Objects on the heap: a count of references, a destructor, their fields, and which are set."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import (
    BOOL,
    BYTES,
    I64,
    Instance,
    Shape,
    Type,
    Value,
    is_number,
)

FIELDS, TAIL = ("fields",), ("tail",)  # facts: their names; the types that may lie after them
_HEADER, _BYTE = 16, ir.IntType(8)


class Plain:
    """The base of the library's classes, whose fields are never read before they are set."""


class Layout(NamedTuple):
    offsets: dict[Hashable, int]
    flags: dict[Hashable, int]
    tail: int
    size: int


def layout_of(e: Emitter, shape: Shape) -> Layout:
    """Until all facts are known it is only a draft, so nothing is written again for its sake."""
    facts, offsets, end = shape.root.facts, {}, _HEADER * shape.counted
    for name in facts.get(FIELDS, ()):
        offsets[name], end = end, end + (e.size(facts[name]) + 7 & -8)
    flagged = () if issubclass(shape.cls, Plain) else offsets
    flags = {name: end + i for i, name in enumerate(flagged)}
    tail = end + len(flags) + 7 & -8
    return Layout(offsets, flags, tail, tail + max(map(e.size, facts.get(TAIL, ())), default=0))


def shape_for(e: Emitter, key: Hashable, cls: Any, *, counted: bool = True) -> Instance:
    shapes = e.program.shapes
    return Instance(shapes.get(key) or shapes.setdefault(key, Shape(cls, counted=counted)))


def at(e: Emitter, value: Value, offset: int) -> Any:
    return e.builder.gep(value.code, [I64(offset)])


def begun(e: Emitter, kind: Instance, address: Value, destructor: Any) -> Value:
    """Make a new object at an address."""
    value = Value(kind, e.builder.inttoptr(address.code, BYTES))
    own = layout_of(e, kind.shape)
    cgutils.memset(e.builder, value.code, I64(own.tail), 0)
    if kind.shape.counted:
        e.store(value.code, e.literal(1))
        e.builder.store(destructor, e.builder.bitcast(at(e, value, 8), I64.as_pointer()))
    return e.hold(value)


def is_set(e: Emitter, value: Value, name: Hashable) -> Value:
    if e.read(value.kind.shape, name) is None:
        return e.literal(False)
    if (flag := layout_of(e, value.kind.shape).flags.get(name)) is None:
        return e.literal(True)
    return Value(BOOL, e.builder.icmp_unsigned("!=", e.builder.load(at(e, value, flag)), _BYTE(0)))


def get(e: Emitter, value: Value, name: Hashable, error: type[Exception], message: str) -> Value:
    kind: Type = e.read(value.kind.shape, name)
    if kind is None or not (e.definition.trusted and is_number(kind) and type(name) is str):
        e.require(is_set(e, value, name), error, message)
    offset = layout_of(e, value.kind.shape).offsets[name]
    return e.hold(e.keep(e.load(at(e, value, offset), kind)))


def put(e: Emitter, value: Value, name: Hashable, new: Value) -> None:
    shape = value.kind.shape
    try:
        kind = shape.learn(name, new.kind)
    except CompileError as refusal:
        own = f'"{name[-1] if isinstance(name, tuple) else name}"'
        raise CompileError(refusal.what.replace("One place", own), refusal.remedy) from None
    shape.learn(FIELDS, (name,))
    own_layout = layout_of(e, shape)
    e.hold(e.load(address := at(e, value, own_layout.offsets[name]), kind))
    e.store(address, e.keep(e.cast(new, kind)))
    if name in own_layout.flags:
        e.builder.store(_BYTE(1), at(e, value, own_layout.flags[name]))


def release_fields(e: Emitter, value: Value) -> None:
    facts = value.kind.shape.root.facts
    for name, offset in layout_of(e, value.kind.shape).offsets.items():
        e.release(e.load(at(e, value, offset), facts[name]))
