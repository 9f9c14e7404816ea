"""The heap, and the way to ask Python for something.

All that a model allocates, Numba's arrays included, lies in one piece of memory. So a row leaves
nothing behind, whatever cycles or errors it had, and a copy of a state is a copy of those bytes.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen import objects
from distsim.compiler.codegen.emitter import Emitter, computed, macro
from distsim.compiler.inference.types import (
    BOOL,
    BYTES,
    FLOAT,
    I64,
    INT,
    REALS,
    WORDS,
    Value,
    storage,
)
from distsim.compiler.runtime.layout import (
    ASK,
    BASE,
    DEPTH,
    END,
    FREE,
    HEAP,
    MASK,
    MEMORY,
    MIX,
    MOST_SITES,
    NO_ANSWER,
    SAVED,
    SITES,
    TABLE,
    TOP,
)

_PAGE = 4096
# Numba's record of an allocation: references, destructor, its own destructor, data, size.
_THEIRS, _DATA, _SIZE, _RECORD = 2, 3, 4, 56


@computed
def STATE(e: Emitter) -> Value:
    return Value(WORDS, e.state)


@macro
def words(e: Emitter, address: Value) -> Value:
    return Value(WORDS, e.builder.inttoptr(address.code, I64.as_pointer()))


@macro
def reals(e: Emitter, pointer: Value) -> Value:
    return Value(REALS, e.builder.bitcast(pointer.code, ir.DoubleType().as_pointer()))


@macro
def bits(e: Emitter, value: Value) -> Value:
    """The address of an object or a pointer, or the word that holds a number or a text."""
    if isinstance(value.code.type, ir.PointerType):
        return Value(INT, e.builder.ptrtoint(value.code, I64))
    if storage(value.kind) == FLOAT:
        return Value(INT, e.builder.bitcast(value.code, I64))
    return Value(INT, value.code) if value.code.type == I64 else e.cast(value, INT)


@macro
def shifted(e: Emitter, word: Value, places: Value) -> Value:
    """To the right, with no sign."""
    return Value(INT, e.builder.lshr(word.code, places.code))


@macro
def rarely(e: Emitter, condition: Value) -> Value:
    return Value(
        BOOL, e.external("llvm.expect.i1", ir.IntType(1), condition.code, cgutils.false_bit)
    )


@macro
def apart(e: Emitter) -> None:
    """Keep this function out of its callers."""
    e.function.attributes.add("noinline")


@macro
def poll(e: Emitter) -> None:
    e.poll()


@macro
def move(e: Emitter, to: Value, source: Value, size: Value) -> None:
    ends = (e.builder.inttoptr(each.code, BYTES) for each in (to, source))
    cgutils.raw_memmove(e.builder, *ends, size.code, 1)


@macro
def _order(e: Emitter, size: Value) -> Value:
    return Value(INT, e.builder.sub(I64(64), e.builder.ctlz(size.code, cgutils.true_bit)))


@macro
def _call(e: Emitter, address: Value, *arguments: Value) -> Value:
    kind = ir.FunctionType(I64, [I64] * len(arguments)).as_pointer()
    function = e.builder.inttoptr(address.code, kind)
    return Value(INT, e.builder.call(function, [each.code for each in arguments]))


def ask(question: int, a: int, b: int = 0) -> int:
    """Python gives the least number if it cannot answer, and has then set the error."""
    apart()
    answer = _call(STATE[ASK], question, a, b)
    if answer == NO_ANSWER:
        _propagate()
    return answer


@macro
def _propagate(e: Emitter) -> None:
    e.context.call_conv.return_exc(e.builder)
    e.builder.position_at_end(e.block())


def recall(question: int, a: int, b: int) -> int:
    """An answer that Python gives only once, and writes into a table."""
    table, place = words(STATE[TABLE]), shifted(((a * MIX + b) * MIX + question) * MIX, 32)
    while True:
        at = (place & STATE[MASK]) << 2
        if table[at] == question and table[at + 1] == a and table[at + 2] == b:
            return table[at + 3]
        if rarely(table[at] == 0):
            return ask(question, a, b)
        place += 1


def allocate(size: int) -> int:
    """A block has a power of two of bytes, and begins with which."""
    order = _order((size + 7) | 31)
    if rarely(order >= SAVED - FREE):
        raise MemoryError("the model asked for more memory than there can be")
    block = STATE[FREE + order]
    if block:
        STATE[FREE + order] = words(block)[0]
        return block
    if rarely(STATE[TOP] + (1 << order) > STATE[END]):
        ask(HEAP, 1 << order)
    block = STATE[TOP]
    STATE[TOP] = block + (1 << order)
    words(block)[0] = order
    return block + 8


def free(block: int) -> None:
    if block:
        place = FREE + words(block)[-1]
        words(block)[0] = STATE[place]
        STATE[place] = block


def enlarged(block: int, used: int, size: int) -> int:
    new = allocate(size)
    move(new, block, used)
    free(block)
    return new


def clear() -> None:
    for place in range(SAVED):
        STATE[place] = 0
    STATE[TOP] = STATE[BASE]


def save(slot: Any) -> None:
    """A slot is an address and a size. Its memory is Python's, outside the heap."""
    size = 8 * SAVED + STATE[TOP] - STATE[BASE]
    if size > slot[1]:
        slot[0], slot[1] = ask(MEMORY, 2 * size), 2 * size
    move(slot[0], bits(STATE), 8 * SAVED)
    move(slot[0] + 8 * SAVED, STATE[BASE], size - 8 * SAVED)


def load(slot: Any) -> None:
    move(bits(STATE), slot[0], 8 * SAVED)
    move(STATE[BASE], slot[0] + 8 * SAVED, STATE[TOP] - STATE[BASE])


def room(tape: int, count: int) -> Any:
    """The next words of one of the tapes of output."""
    used = STATE[tape + 1]
    if rarely(used + count > STATE[tape + 2]):
        size = 2 * (used + count) + _PAGE
        address = ask(MEMORY, 8 * size)
        move(address, STATE[tape], 8 * used)
        STATE[tape], STATE[tape + 2] = address, size
    STATE[tape + 1] = used + count
    return words(STATE[tape] + 8 * used)


def note(site: int) -> int:
    apart()
    if STATE[DEPTH] < MOST_SITES:
        STATE[SITES + STATE[DEPTH]] = site
        STATE[DEPTH] += 1
    return 0


# Objects.


@macro
def _release_fields(e: Emitter, value: Value) -> None:
    objects.release_fields(e, value)


@macro
def _has_stack(e: Emitter) -> Value:
    return Value(BOOL, e.has_stack())


def destroy(value: Any) -> int:
    if _has_stack():  # else the rest of a very long chain waits for the end of the row
        if hasattr(value, "_give_back"):
            words(bits(value))[0] = 1  # so that passing it about does not end it again
            value._give_back()
        _release_fields(value)
        free(bits(value))
    return 0


# In place of Numba's runtime, whose counts are atomic and whose memory is malloc's.


def incref(record: Any) -> None:
    if bits(record):
        record[0] += 1


def decref(record: Any) -> None:
    if bits(record):
        record[0] -= 1
        if record[0] == 0:
            finalize(record)


def finalize(record: Any) -> None:
    _call(record[1], bits(record))


def destroy_record(record: Any) -> int:
    if record[_THEIRS]:
        _call(record[_THEIRS], record[_DATA], record[_SIZE], 0)
    if record[_DATA] != bits(record) + _RECORD:
        free(record[_DATA])
    free(bits(record))
    return 0


@macro
def _record_destructor(e: Emitter) -> Value:
    kind = ir.FunctionType(I64, [I64])
    function = cgutils.get_or_insert_function(e.builder.module, kind, "distsim_destroy_record")
    return Value(INT, e.builder.ptrtoint(function, I64))


def new_record(size: int, destructor: int) -> int:
    block = allocate(_RECORD + size)
    record = words(block)
    record[0], record[1], record[_THEIRS] = 1, _record_destructor(), destructor
    record[_DATA], record[_SIZE] = block + _RECORD, size
    return block


def new_array(size: int) -> int:
    return new_record(size, 0)


def new_growing(size: int, destructor: int) -> int:
    block = new_record(0, destructor)
    replace_data(words(block), size)
    return block


def replace_data(record: Any, size: int) -> int:
    record[_DATA], record[_SIZE] = allocate(size), size
    return record[_DATA]


def resize_data(record: Any, size: int) -> int:
    record[_DATA] = enlarged(record[_DATA], min(size, record[_SIZE]), size)
    record[_SIZE] = size
    return record[_DATA]


def free_data(record: Any, data: int) -> None:
    free(data)
    if record[_DATA] == data:
        record[_DATA] = 0


def data_of(record: Any) -> int:
    return record[_DATA]


_NOTHING, _HALF = ir.VoidType(), ir.IntType(32)
# By symbol: the function, its arguments' types here, and its result and arguments in C.
RUNTIME = {
    "NRT_incref": (incref, [WORDS], _NOTHING, BYTES),
    "NRT_decref": (decref, [WORDS], _NOTHING, BYTES),
    "NRT_MemInfo_call_dtor": (finalize, [WORDS], _NOTHING, BYTES),
    "NRT_MemInfo_data_fast": (data_of, [WORDS], BYTES, BYTES),
    "NRT_MemInfo_alloc": (new_array, [INT], BYTES, I64),
    "NRT_MemInfo_alloc_aligned": (new_array, [INT], BYTES, I64, _HALF),
    "NRT_MemInfo_alloc_dtor": (new_record, [INT, INT], BYTES, I64, BYTES),
    "NRT_MemInfo_new_varsize_dtor": (new_growing, [INT, INT], BYTES, I64, BYTES),
    "NRT_MemInfo_new_varsize": (new_growing, [INT, INT], BYTES, I64),
    "NRT_MemInfo_varsize_alloc": (replace_data, [WORDS, INT], BYTES, BYTES, I64),
    "NRT_MemInfo_varsize_realloc": (resize_data, [WORDS, INT], BYTES, BYTES, I64),
    "NRT_MemInfo_varsize_free": (free_data, [WORDS, INT], _NOTHING, BYTES, BYTES),
    "distsim_destroy_record": (destroy_record, [WORDS], I64, I64),
    "distsim_note": (note, [INT], I64, I64),
}
