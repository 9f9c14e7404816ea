"""Objects on the heap: where their fields lie, and how those are read and written.

An object is laid out in this order:

1. If its references are counted, a header of two words: the count, and its destructor.
2. Its fields, each rounded up to whole words.
3. Unless its class is `Plain`, a byte for each field that tells whether the field has been set.
4. The tail: room for one value of any of several types, as an event has for its call.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import BOOL, BYTES, I64, Facts, Instance, Value, is_number

# Keys of facts about an object. They are tuples, so that no attribute can have the same name.
FIELDS = ("fields",)  # the names of its fields
TAIL = ("tail",)  # the types that its tail may hold

WORD_BYTES = 8
_DESTRUCTOR_OFFSET = WORD_BYTES
_HEADER_BYTES = 2 * WORD_BYTES
_FLAG = ir.IntType(8)


class Plain:
    """The base of the library's classes, whose fields are never read before they are set."""


class ObjectLayout(NamedTuple):
    """Where the parts of an object lie, in bytes from its start."""

    offsets: dict[Hashable, int]  # of each field
    flags: dict[Hashable, int]  # of the byte that tells whether each field is set
    tail: int
    size: int


def _round_up_to_word(byte_count: int) -> int:
    return (byte_count + WORD_BYTES - 1) // WORD_BYTES * WORD_BYTES


def layout_of(emitter: Emitter, facts: Facts) -> ObjectLayout:
    """Return the layout of the objects that these facts describe, by what is known so far.

    The facts are read directly and not by `emitter.read_fact`. Offsets matter only in the final
    pass, so a change in them is no reason to write a draft again.
    """
    known_facts = facts.root.by_key
    end = _HEADER_BYTES if facts.counted else 0

    offsets = {}
    for name in known_facts.get(FIELDS, ()):
        offsets[name] = end
        end += _round_up_to_word(emitter.size(known_facts[name]))

    flags = {}
    if not issubclass(facts.cls, Plain):
        for name in offsets:
            flags[name] = end
            end += 1

    tail = _round_up_to_word(end)
    tail_sizes = [emitter.size(tail_type) for tail_type in known_facts.get(TAIL, ())]
    return ObjectLayout(offsets, flags, tail, size=tail + max(tail_sizes, default=0))


def type_for(emitter: Emitter, key: Hashable, cls: type, *, counted: bool = True) -> Instance:
    """Return the type of the objects whose facts have this key. A new key gets new `Facts`."""
    object_facts = emitter.program.object_facts
    if key not in object_facts:
        object_facts[key] = Facts(cls, counted=counted)
    return Instance(object_facts[key])


def address_at(emitter: Emitter, instance: Value, offset: int) -> ir.Value:
    """Return the address that lies `offset` bytes into an object."""
    return emitter.builder.gep(instance.code, [I64(offset)])


def initialize(
    emitter: Emitter, object_type: Instance, address: Value, destructor: ir.Value | None
) -> Value:
    """Turn newly allocated memory into an object with no fields set, and return the object.

    If its references are counted it needs the address of a destructor, and starts with one
    reference, which the current scope holds.
    """
    builder = emitter.builder
    instance = Value(object_type, builder.inttoptr(address.code, BYTES))
    bytes_before_tail = layout_of(emitter, object_type.facts).tail
    cgutils.memset(builder, instance.code, I64(bytes_before_tail), 0)
    if object_type.facts.counted:
        emitter.store(instance.code, emitter.literal(1))
        destructor_address = address_at(emitter, instance, _DESTRUCTOR_OFFSET)
        builder.store(destructor, builder.bitcast(destructor_address, I64.as_pointer()))
    return emitter.hold(instance)


def is_set(emitter: Emitter, instance: Value, name: Hashable) -> Value:
    """Return a bool that tells whether a field of an object has been given a value."""
    facts = instance.type.facts
    if emitter.read_fact(facts, name) is None:  # no code that is known so far sets it
        return emitter.literal(False)
    flag_offset = layout_of(emitter, facts).flags.get(name)
    if flag_offset is None:
        return emitter.literal(True)
    flag = emitter.builder.load(address_at(emitter, instance, flag_offset))
    return Value(BOOL, emitter.builder.icmp_unsigned("!=", flag, _FLAG(0)))


def get(
    emitter: Emitter, instance: Value, name: Hashable, error: type[Exception], message: str
) -> Value:
    """Return the value of a field. If it has not been set, the row ends with `error(message)`."""
    facts = instance.type.facts
    field_type = emitter.read_fact(facts, name)
    # The library reads numeric attributes without the check. One that is unset is a harmless zero.
    is_librarys = emitter.definition.trusted and not emitter.acts_for_user
    is_unchecked = is_librarys and is_number(field_type) and type(name) is str
    if not is_unchecked:
        emitter.require(is_set(emitter, instance, name), error, message)
    offset = layout_of(emitter, facts).offsets[name]
    value = emitter.load(address_at(emitter, instance, offset), field_type)
    # A reference of its own keeps the value alive if the field is changed while it is in use.
    return emitter.hold(emitter.keep(value))


def put(emitter: Emitter, instance: Value, name: Hashable, value: Value) -> None:
    """Set a field of an object, and widen the field's type so that it can hold the value."""
    facts = instance.type.facts
    try:
        field_type = facts.learn(name, value.type)
    except CompileError as clash:
        shown_name = name[-1] if isinstance(name, tuple) else name
        raise clash_in(f'"{shown_name}"', clash) from None
    facts.learn(FIELDS, (name,))

    layout = layout_of(emitter, facts)
    address = address_at(emitter, instance, layout.offsets[name])
    old_value = emitter.load(address, field_type)
    emitter.hold(old_value)  # it is released when the scope ends
    new_value = emitter.cast(value, field_type)
    emitter.store(address, emitter.keep(new_value))
    if name in layout.flags:
        flag_address = address_at(emitter, instance, layout.flags[name])
        emitter.builder.store(_FLAG(1), flag_address)


def clash_in(subject: str, clash: CompileError) -> CompileError:
    """Return the error "One place would hold both …" with the subject in place of "One place"."""
    return CompileError(clash.what.replace("One place", subject), clash.remedy)


def release_fields(emitter: Emitter, instance: Value) -> None:
    """Give up the references that an object's fields hold, as its destructor must."""
    facts = instance.type.facts
    for name, offset in layout_of(emitter, facts).offsets.items():
        field_type = facts.root.by_key[name]
        address = address_at(emitter, instance, offset)
        emitter.release(emitter.load(address, field_type))
