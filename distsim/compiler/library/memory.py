"""Raw memory, the heap, and the way in which compiled code asks Python for something.

All that a model allocates, Numba's arrays included, lies in one piece of memory. So a row leaves
nothing behind, whatever cycles or errors it had, and a copy of a state is a copy of those bytes.
"""

from __future__ import annotations

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen import objects
from distsim.compiler.codegen.emitter import Emitter, computed, macro
from distsim.compiler.inference.types import (
    BOOL,
    BYTES,
    FLOAT,
    FLOATS,
    I64,
    INT,
    WORDS,
    Value,
    storage_type,
)
from distsim.compiler.library.aliases import Object, Words
from distsim.compiler.runtime.protocol import (
    ASK,
    BASE,
    DEPTH,
    END,
    FREE,
    HEAP,
    HEAP_WORDS,
    MASK,
    MIX,
    MOST_SITES,
    NO_ANSWER,
    SITES,
    TABLE,
    TOP,
)

WORD_BYTES = 8

# What the machine can do and Python cannot say.


@computed
def STATE(emitter: Emitter) -> Value:
    """Stand for the pointer to the words that the model shares with Python (see `protocol.py`)."""
    return Value(WORDS, emitter.state)


@macro
def as_words(emitter: Emitter, address: Value) -> Value:
    """Return an address, which is an int, as a pointer to 64-bit ints."""
    pointer = emitter.builder.inttoptr(address.code, I64.as_pointer())
    return Value(WORDS, pointer)


@macro
def as_floats(emitter: Emitter, pointer: Value) -> Value:
    """Return a pointer to the same memory, through which it is read and written as floats."""
    to_floats = ir.DoubleType().as_pointer()
    return Value(FLOATS, emitter.builder.bitcast(pointer.code, to_floats))


@macro
def bits(emitter: Emitter, value: Value) -> Value:
    """Return a value's word as an int: an address, the bits of a number, or a string's number."""
    builder = emitter.builder
    if isinstance(value.code.type, ir.PointerType):
        return Value(INT, builder.ptrtoint(value.code, I64))
    if storage_type(value.type) == FLOAT:
        return Value(INT, builder.bitcast(value.code, I64))
    if value.code.type == I64:
        return Value(INT, value.code)
    return emitter.cast(value, INT)


@macro
def shift_unsigned(emitter: Emitter, word: Value, places: Value) -> Value:
    """Shift a word to the right and fill it with zeros, where `>>` would copy its sign."""
    return Value(INT, emitter.builder.lshr(word.code, places.code))


@macro
def _bit_length(emitter: Emitter, number: Value) -> Value:
    """Return the number of bits in a positive int."""
    leading_zeros = emitter.builder.ctlz(number.code, cgutils.true_bit)
    return Value(INT, emitter.builder.sub(I64(64), leading_zeros))


@macro
def rarely(emitter: Emitter, condition: Value) -> Value:
    """Return the condition, and tell the optimiser that it is nearly always false."""
    hinted = emitter.external("llvm.expect.i1", ir.IntType(1), condition.code, cgutils.false_bit)
    return Value(BOOL, hinted)


@macro
def never_inline(emitter: Emitter) -> None:
    """Forbid the optimiser to inline the function that calls this."""
    emitter.function.attributes.add("noinline")


@macro
def poll(emitter: Emitter) -> None:
    """Raise KeyboardInterrupt if Python has asked the model to halt."""
    emitter.poll()


@macro
def move_bytes(emitter: Emitter, target: Value, source: Value, size: Value) -> None:
    """Copy `size` bytes from one address to another. The two stretches may overlap."""
    builder = emitter.builder
    target_pointer = builder.inttoptr(target.code, BYTES)
    source_pointer = builder.inttoptr(source.code, BYTES)
    cgutils.raw_memmove(builder, target_pointer, source_pointer, size.code, 1)


@macro
def _call_address(emitter: Emitter, address: Value, *arguments: Value) -> Value:
    """Call the C function at an address, whose arguments and result are 64-bit ints."""
    signature = ir.FunctionType(I64, [I64] * len(arguments))
    function = emitter.builder.inttoptr(address.code, signature.as_pointer())
    codes = [argument.code for argument in arguments]
    return Value(INT, emitter.builder.call(function, codes))


# Questions to Python.


def ask(question: int, first: int, second: int = 0) -> int:
    """Put one of the questions in `protocol.py` to Python, with two words. Return the answer."""
    never_inline()
    answer = _call_address(STATE[ASK], question, first, second)
    if answer == NO_ANSWER:  # Python has failed, and has recorded its error
        _leave_with_error()
    return answer


@macro
def _leave_with_error(emitter: Emitter) -> None:
    """Return from the calling function with an error that has already been recorded."""
    emitter.context.call_conv.return_exc(emitter.builder)
    emitter.builder.position_at_end(emitter.block())


def ask_once(question: int, first: int, second: int) -> int:
    """Return Python's answer to a question, and ask only if it has not been answered before.

    Python writes its answers into a hash table. An entry has four words: the question, which is 0
    if the entry is free, its two arguments, and the answer.
    """
    table = as_words(STATE[TABLE])
    mixed = first * MIX + second
    mixed = mixed * MIX + question
    position = shift_unsigned(mixed * MIX, 32)
    while True:
        entry = (position & STATE[MASK]) << 2
        if table[entry] == question and table[entry + 1] == first and table[entry + 2] == second:
            return table[entry + 3]
        if rarely(table[entry] == 0):
            return ask(question, first, second)
        position += 1


def _note_site(site: int) -> int:
    """Add a line of the model to the traceback of the error on its way out, if there is room."""
    never_inline()
    if STATE[DEPTH] < MOST_SITES:
        STATE[SITES + STATE[DEPTH]] = site
        STATE[DEPTH] += 1
    return 0


# The heap. A block has 2 ** order bytes. Its first word holds the order, and its address is that
# of the second. The free blocks of each order form a chain, which starts at `STATE[FREE + order]`.

_ORDER_COUNT = HEAP_WORDS - FREE
_LEAST_BLOCK_BYTES = 32


def allocate(size: int) -> int:
    """Return the address of a block with room for `size` bytes. They are not cleared."""
    last_byte = size + (WORD_BYTES - 1)  # counted from the word that holds the order
    order = _bit_length(last_byte | (_LEAST_BLOCK_BYTES - 1))
    if rarely(order >= _ORDER_COUNT):
        raise MemoryError("the model asked for more memory than there can be")

    freed_block = STATE[FREE + order]
    if freed_block:
        STATE[FREE + order] = as_words(freed_block)[0]
        return freed_block

    block_bytes = 1 << order
    if rarely(STATE[TOP] + block_bytes > STATE[END]):
        ask(HEAP, block_bytes)  # for a larger heap
    header = STATE[TOP]
    STATE[TOP] = header + block_bytes
    as_words(header)[0] = order
    return header + WORD_BYTES


def free(block: int) -> None:
    """Put a block at the front of the chain of free blocks of its size. Ignore the address 0."""
    if block:
        order = as_words(block)[-1]
        as_words(block)[0] = STATE[FREE + order]
        STATE[FREE + order] = block


def reallocate(block: int, used: int, size: int) -> int:
    """Move the first `used` bytes of a block to a new one of `size` bytes, and return that."""
    new_block = allocate(size)
    move_bytes(new_block, block, used)
    free(block)
    return new_block


def clear_heap() -> None:
    """Forget everything that has been allocated."""
    for place in range(HEAP_WORDS):
        STATE[place] = 0
    STATE[TOP] = STATE[BASE]


# The end of an object.


@macro
def _release_fields(emitter: Emitter, value: Value) -> None:
    """Give up the references that an object's fields hold."""
    objects.release_fields(emitter, value)


@macro
def _has_stack(emitter: Emitter) -> Value:
    """Tell whether there is stack left for a deeper call."""
    return Value(BOOL, emitter.has_stack())


def destroy(value: Object) -> int:
    """Free an object whose last reference has gone, and give up all that it holds."""
    if _has_stack():  # or else the rest of a very long chain waits for the end of the row
        if hasattr(value, "_give_back"):
            # With one reference again, it can be passed about without being destroyed twice.
            as_words(bits(value))[_REFERENCES] = 1
            value._give_back()
        _release_fields(value)
        free(bits(value))
    return 0


# These replace Numba's runtime, whose counts are atomic and whose memory is malloc's. They work on
# Numba's record of an allocation, whose first two words an object has too.

_REFERENCES = 0
_DESTRUCTOR = 1  # the function that frees the record
_DATA_DESTRUCTOR = 2  # Numba's function that releases what the data refer to, or 0
_DATA = 3  # their address
_SIZE = 4  # of the data, in bytes
_RECORD_BYTES = 56


def _incref(record: Words) -> None:
    """Count one more reference to a record or an object, unless the pointer is null."""
    if bits(record):
        record[_REFERENCES] += 1


def _decref(record: Words) -> None:
    """Count one reference less to a record or an object, and destroy it if none is left."""
    if bits(record):
        record[_REFERENCES] -= 1
        if record[_REFERENCES] == 0:
            _call_destructor(record)


def _call_destructor(record: Words) -> None:
    _call_address(record[_DESTRUCTOR], bits(record))


def _destroy_record(record: Words) -> int:
    """Free a record and its data, once Numba's destructor has seen them, if there is one."""
    if record[_DATA_DESTRUCTOR]:
        _call_address(record[_DATA_DESTRUCTOR], record[_DATA], record[_SIZE], 0)
    if record[_DATA] != bits(record) + _RECORD_BYTES:  # the data have a block of their own
        free(record[_DATA])
    free(bits(record))
    return 0


@macro
def _record_destructor(emitter: Emitter) -> Value:
    """Return the address of `_destroy_record` as a C function."""
    builder = emitter.builder
    signature = ir.FunctionType(I64, [I64])
    function = cgutils.get_or_insert_function(builder.module, signature, "distsim_destroy_record")
    return Value(INT, builder.ptrtoint(function, I64))


def _new_record(size: int, data_destructor: int) -> int:
    """Return the address of a new record with one reference, and `size` bytes of data after it."""
    block = allocate(_RECORD_BYTES + size)
    record = as_words(block)
    record[_REFERENCES] = 1
    record[_DESTRUCTOR] = _record_destructor()
    record[_DATA_DESTRUCTOR] = data_destructor
    record[_DATA] = block + _RECORD_BYTES
    record[_SIZE] = size
    return block


def new_array(size: int) -> int:
    """Return the address of a new record for an array of `size` bytes."""
    return _new_record(size, 0)


def _new_resizable(size: int, data_destructor: int) -> int:
    """Return the address of a new record whose data have a block of their own, so can grow."""
    block = _new_record(0, data_destructor)
    _allocate_data(as_words(block), size)
    return block


def _allocate_data(record: Words, size: int) -> int:
    """Give a record a new block for its data, and return that. The old one is not freed."""
    record[_DATA] = allocate(size)
    record[_SIZE] = size
    return record[_DATA]


def _resize_data(record: Words, size: int) -> int:
    """Move as much of a record's data as fits to a new block of `size` bytes, and return that."""
    kept_bytes = min(size, record[_SIZE])
    record[_DATA] = reallocate(record[_DATA], kept_bytes, size)
    record[_SIZE] = size
    return record[_DATA]


def _free_data(record: Words, data: int) -> None:
    """Free a block of data, and have the record forget it if it is the current one."""
    free(data)
    if record[_DATA] == data:
        record[_DATA] = 0


def data_of(record: Words) -> int:
    """Return the address of a record's data."""
    return record[_DATA]


_VOID = ir.VoidType()
_I32 = ir.IntType(32)
# The functions that every binary has under a C symbol. Each entry holds the function, the types of
# its arguments here, and then the types of its result and its arguments in C.
RUNTIME = {
    "NRT_incref": (_incref, [WORDS], _VOID, BYTES),
    "NRT_decref": (_decref, [WORDS], _VOID, BYTES),
    "NRT_MemInfo_call_dtor": (_call_destructor, [WORDS], _VOID, BYTES),
    "NRT_MemInfo_data_fast": (data_of, [WORDS], BYTES, BYTES),
    "NRT_MemInfo_alloc": (new_array, [INT], BYTES, I64),
    "NRT_MemInfo_alloc_aligned": (new_array, [INT], BYTES, I64, _I32),
    "NRT_MemInfo_alloc_dtor": (_new_record, [INT, INT], BYTES, I64, BYTES),
    "NRT_MemInfo_new_varsize_dtor": (_new_resizable, [INT, INT], BYTES, I64, BYTES),
    "NRT_MemInfo_new_varsize": (_new_resizable, [INT, INT], BYTES, I64),
    "NRT_MemInfo_varsize_alloc": (_allocate_data, [WORDS, INT], BYTES, BYTES, I64),
    "NRT_MemInfo_varsize_realloc": (_resize_data, [WORDS, INT], BYTES, BYTES, I64),
    "NRT_MemInfo_varsize_free": (_free_data, [WORDS, INT], _VOID, BYTES, BYTES),
    "distsim_destroy_record": (_destroy_record, [WORDS], I64, I64),
    "distsim_note": (_note_site, [INT], I64, I64),
}
