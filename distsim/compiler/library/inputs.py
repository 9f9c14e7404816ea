"""Makes the model's arguments and its globals afresh for each row, from a tape of words.

Python writes the tape (see `reading/tape.py`). A value's `Form` is known while compiling, and
tells how to read it. `STATE[CURSOR]` is the address of the next word.
"""

from __future__ import annotations

import numpy as np
from numba import types
from numba.np.numpy_support import from_dtype

from distsim.compiler.codegen import calls, constants, objects, operators
from distsim.compiler.codegen.emitter import Dead, Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import (
    BOOL,
    BYTES,
    FLOAT,
    I64,
    INT,
    STRING,
    Value,
    number_type,
    storage_type,
)
from distsim.compiler.library import (
    instances,
    inversion,
    memory,
    set_order,
    sets,
    streams,
    tuples,
)
from distsim.compiler.library.aliases import Container
from distsim.compiler.library.arrays import conversion, views
from distsim.compiler.library.memory import STATE, WORD_BYTES
from distsim.compiler.reading.forms import EMPTY, Form
from distsim.compiler.runtime import protocol

# Calling these classes would not give an empty container that can be filled.
_FILLABLE_TWINS = {tuple: tuples.LongTuple, frozenset: sets.FrozenSet}


def _start_tape(emitter: Emitter, tape: int) -> None:
    """Put the cursor at the start of the tape whose address is in `STATE[tape]`."""
    address = emitter.builder.load(emitter.word(tape))
    emitter.builder.store(address, emitter.word(protocol.CURSOR))


def _next_word() -> int:
    """Return the word at the cursor, and move the cursor past it."""
    address = STATE[protocol.CURSOR]
    STATE[protocol.CURSOR] = address + WORD_BYTES
    return memory.as_words(address)[0]


def _read_word(emitter: Emitter) -> Value:
    """Write the code that takes the next word from the tape, as an int."""
    return calls.run(emitter, _next_word)


def _read_value(emitter: Emitter, form: Form, *, writable: bool = False) -> Value:
    """Write the code that takes a value of this form from the tape.

    `writable` is for distsim's own arguments, whose arrays the code writes its results into.
    """
    if form.category in ("none", "constant"):
        return constants.constant(emitter, form.detail)
    if form.category == "number":
        return _read_number(emitter, form)
    if form.category == "array":
        return _read_array(emitter, form, writable=writable)
    if form.category == "tuple":
        items = [_read_value(emitter, part, writable=writable) for part in form.parts]
        return emitter.pack(items, form.detail)
    if form.category == "range":
        start = _read_word(emitter)
        stop = _read_word(emitter)
        step = _read_word(emitter)
        return calls.run(emitter, range, start, stop, step)
    if form.category in ("list", "dict", "record", "object"):
        if form.shared:
            return _read_shared_container(emitter, form)
        return _read_container(emitter, form)
    if form.category == "enum":
        place = _read_word(emitter)
        members = constants.constant(emitter, tuple(form.detail))
        return operators.get_item(emitter, members, place)
    if form.category == "maybe":
        is_present = operators.truth(emitter, _read_word(emitter))
        return emitter.choose(
            is_present,
            lambda: _read_value(emitter, form.parts[0]),
            lambda: emitter.literal(None),
        )
    string_number = _read_word(emitter)
    return Value(STRING, string_number.code)


def _read_number(emitter: Emitter, form: Form) -> Value:
    """Take one word from the tape, as the float, bool or int that the form says it is."""
    value_type = number_type(form.detail)
    word = _read_word(emitter)
    if storage_type(value_type) == FLOAT:
        llvm_float = emitter.context.get_value_type(FLOAT)
        return Value(value_type, emitter.builder.bitcast(word.code, llvm_float))
    if storage_type(value_type) == BOOL:
        return Value(value_type, emitter.cast(word, BOOL).code)
    return Value(value_type, word.code)


def _read_array(emitter: Emitter, form: Form, *, writable: bool) -> Value:
    """Take an array's address and shape from the tape, and return a view of Python's memory.

    The view is read-only unless it is `writable`. A model that changes its arrays gets a copy.
    """
    dtype_name, dimensions, is_transposed = form.detail
    item_type = from_dtype(np.dtype(dtype_name))
    array_type = types.Array(item_type, dimensions, "C", readonly=not writable)
    address = _read_word(emitter)
    shape = [_read_word(emitter) for _ in range(dimensions)]
    data = emitter.builder.inttoptr(address.code, BYTES)
    array = views.array_at(emitter, array_type, data, shape)

    if emitter.program.recipe.copies_arrays and not writable:
        if form.shared:
            raise Unproven(
                "The model changes an array, and two of its globals or parameters share one.",
                "Give each a copy().",
            )
        array = calls.run(emitter, conversion.copy, array)
    if is_transposed:
        return calls.run(emitter, views.transposed, array)
    return array


def _read_fields(emitter: Emitter, form: Form) -> dict[str, Value]:
    """Take the named parts of a record or an object from the tape, in order."""
    fields = {}
    for name, part in zip(form.names, form.parts, strict=True):
        fields[name] = _read_value(emitter, part)
    return fields


def _read_container(emitter: Emitter, form: Form) -> Value:
    """Make a list, a dict, a set or an object, and take its contents from the tape."""
    if form.category in ("list", "dict"):
        cls = _FILLABLE_TWINS.get(form.detail, form.detail)
        container = calls.run(emitter, cls)
        if form.detail in (set, frozenset):
            set_order.note_unknown(container, set_order.MADE_OUTSIDE)
        if EMPTY in form.parts:
            _read_word(emitter)  # its length, which is 0
        else:
            item_forms = [emitter.static(part) for part in form.parts]
            calls.run(emitter, _read_items_into, container, *item_forms)
        return container

    fields = _read_fields(emitter, form)
    if form.category == "record":
        return calls.run(emitter, dict, **fields)
    instance = instances.blank_instance(emitter, form.detail)
    for name, value in fields.items():
        objects.put(emitter, instance, name, value)
    return instance


def _read_shared_container(emitter: Emitter, form: Form) -> Value:
    """Make a container that the tape may hold more than once, or find the one made before.

    Such a container begins with an extra word. At its first mention that is not negative, and is
    overwritten with the new container's address. At a later mention it is the negative distance
    back to that word, and no contents follow.
    """
    builder = emitter.builder
    distance = _read_word(emitter)
    cursor_address = builder.load(emitter.word(protocol.CURSOR))
    cursor = builder.inttoptr(cursor_address, I64.as_pointer())
    extra_word = builder.gep(cursor, [I64(-1)])
    container_type = None

    def make_new() -> Value:
        nonlocal container_type
        container = _read_container(emitter, form)
        container_type = container.type
        builder.store(builder.ptrtoint(container.code, I64), extra_word)
        if form.category != "object":  # objects of one class have one type anyway
            for label in form.shared:  # so that all mentions of one container get one type
                constants.root(emitter).type.facts.learn(label, container_type)
        return container

    def find_earlier() -> Value:
        if container_type is None:  # making one never succeeds, so there is none to find
            builder.unreachable()
            raise Dead
        address = builder.load(builder.gep(extra_word, [distance.code]))
        return Value(container_type, builder.inttoptr(address, BYTES))

    is_first_mention = builder.icmp_signed(">=", distance.code, I64(0))
    return emitter.choose(Value(BOOL, is_first_mention), make_new, find_earlier)


@macro
def _next_value(emitter: Emitter, form: Value) -> Value:
    """Take the next value from the tape. Its `Form` is passed as a constant."""
    return _read_value(emitter, form.type.value)


def _read_items_into(container: Container, *forms: Form) -> None:
    """Take a count from the tape, and then that many items for an empty container.

    A sequence has one form, of its items. A set or a dict has two, of its keys and its values.
    """
    count = _next_word()
    for _ in range(count):
        if len(forms) == 1:
            container.append(_next_value(forms[0]))
        elif isinstance(container, sets.FrozenSet):
            container._add(_next_value(forms[0]))
        else:
            key = _next_value(forms[0])
            container[key] = _next_value(forms[1])


# What the entry points call.


@macro
def entry_arguments(emitter: Emitter, name: Value) -> Value:
    """Return the tuple of arguments that Python has passed to the entry point of this name."""
    _start_tape(emitter, protocol.ARGUMENTS)
    form = emitter.program.recipe.entries[name.known]
    return _read_value(emitter, form, writable=True)


@macro
def make_root(emitter: Emitter) -> None:
    """Make the object that holds what lasts for a row, and fill it with the model's globals."""
    facts = constants.root(emitter).type.facts
    new_root = calls.new(emitter, constants.Root, constants.Root)
    address = emitter.builder.ptrtoint(new_root.code, I64)
    emitter.builder.store(address, emitter.word(protocol.ROOT))

    _start_tape(emitter, protocol.GLOBALS)
    global_keys = emitter.read_fact(facts, constants.GLOBALS) or ()
    for key, form in emitter.program.forms_of_globals(global_keys).items():
        objects.put(emitter, constants.root(emitter), key, _read_value(emitter, form))


@macro
def root(emitter: Emitter) -> Value:
    """Return the object that holds what lasts for a whole row."""
    return constants.root(emitter)


def model_rng() -> streams.Stream:
    """Return the `rng` that the model is given in this replication."""
    if inversion.IS_QUASI:
        STATE[protocol.NEXT_LANE] = STATE[protocol.FIRST_SPARE_LANE]
    return streams.Stream(inversion.open_stream(STATE[protocol.RNG]))


@macro
def call_model(emitter: Emitter) -> Value:
    """Call the model with its parameters, and an `rng` or a `seed` if it takes one."""
    recipe = emitter.program.recipe
    _start_tape(emitter, protocol.PARAMETERS)
    keywords = _read_fields(emitter, recipe.form)
    if "rng" in recipe.supplied:
        keywords["rng"] = calls.run(emitter, model_rng)
    if "seed" in recipe.supplied:
        replication = emitter.builder.load(emitter.word(protocol.REPLICATION))
        question = emitter.literal(protocol.SEED | protocol.LOOSE)  # not worth remembering
        keywords["seed"] = calls.run(emitter, memory.ask, question, Value(INT, replication))
    model = constants.constant(emitter, recipe.as_called)
    return calls.call(emitter, model, [], keywords)
