"""A compiled stream's random words, which are Philox's, and the draws made straight from them.

NumPy's own C functions turn the words into most draws. Only the quick cases of the commonest
distributions are written out here, so that they need no call.

A `stream` here is a pointer to a stream's state, whose fields `runtime/protocol.py` lists. Its
random words wait in a buffer within that state, from the index `stream[NEXT]` to `stream[FILLED]`.
"""

from __future__ import annotations

import math

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.random import _constants as ziggurats

from distsim.compiler.codegen import foreign
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import BYTES, FLOAT, FLOATS, I64, INT, WORDS, Type, Value
from distsim.compiler.library.aliases import Function, Words
from distsim.compiler.library.memory import (
    STATE,
    as_floats,
    as_words,
    never_inline,
    rarely,
    shift_unsigned,
)
from distsim.compiler.runtime.protocol import (
    AHEAD,
    BUFFER,
    BUFFERED,
    COUNTED,
    COUNTER,
    COUNTS,
    FILLED,
    HALF,
    HAS_HALF,
    KEY,
    LIMIT,
    NEXT,
    RATE,
    REPEATS,
    REPLICATION,
    SEEN,
    STAMP,
    USUAL,
)
from distsim.models.kernels.philox import WRITERS

# Philox makes a block of four words from each value of its counter. Where the processor has wide
# vectors, there are also writers that make a medium or a large batch at once.
_BLOCK_WORDS = 4
_BLOCK_SHIFT = 2  # from words to blocks
_BATCH_SIZES = sorted(WRITERS)
_MEDIUM_BATCH = _BATCH_SIZES[len(_BATCH_SIZES) // 2]
_LARGE_BATCH = _BATCH_SIZES[-1]

_SPARE_BITS = 11  # of a word, beyond the 53 that a float holds
_UNIFORM_STEP = 2.0**-53
_LOW_32_BITS = 2**32 - 1
_LOW_52_BITS = 2**52 - 1
_LAYER_MASK = 255  # a ziggurat has 256 layers
_STEADY_REPEATS = 16  # Poisson draws in a row at one rate, after which more are counted ahead


# The buffer of random words.


def open_stream(address: int) -> Words:
    """Return the stream at an address, rewound if this is its first use in the replication."""
    stream = as_words(address)
    if stream[SEEN] != STATE[STAMP]:
        # The words that the last replication took are a guess at how many this one will.
        words_made = _BLOCK_WORDS * stream[COUNTER]
        stream[USUAL] = words_made - stream[FILLED] + stream[NEXT]
        stream[SEEN] = STATE[STAMP]
        stream[COUNTER] = 0
        stream[NEXT] = 0
        stream[FILLED] = 0
        stream[HAS_HALF] = 0
    return stream


@macro
def _write_batch(
    emitter: Emitter, size: Value, out: Value, start: Value, block: Value, row: Value, key: Value
) -> None:
    """Have Philox put `size` words into `out` from `start` on. The size must be a constant.

    They are a replication's words from the block of this number on. The `key` is a pair of words.
    """
    unsigned_key = [Value(types.uint64, word.code) for word in emitter.items(key)]
    foreign.call(emitter, WRITERS[size.known], [out, start, block, row, *unsigned_key])


def _fill_buffer(stream: Words, wanted: int) -> int:
    """Put at least `wanted` new words at the start of a stream's buffer. Return how many."""
    out = as_floats(stream)
    first_block = stream[COUNTER]
    row = STATE[REPLICATION]
    key = (stream[KEY], stream[KEY + 1])
    if _LARGE_BATCH > _BLOCK_WORDS and wanted > _LARGE_BATCH // 2:
        _write_batch(_LARGE_BATCH, out, BUFFER, first_block, row, key)
        return _LARGE_BATCH

    written = 0
    while written < wanted:
        block = first_block + (written >> _BLOCK_SHIFT)
        if wanted - written > _MEDIUM_BATCH // 2:
            _write_batch(_MEDIUM_BATCH, out, BUFFER + written, block, row, key)
            written += _MEDIUM_BATCH
        else:
            _write_batch(_BLOCK_WORDS, out, BUFFER + written, block, row, key)
            written += _BLOCK_WORDS
    return written


def _refill(stream: Words) -> None:
    """Make more words for a stream that has fewer than `AHEAD` left, and keep those in front.

    So that few are wasted, it makes only as many as the last replication took. Once those are
    spent, it makes more each time.
    """
    never_inline()
    beyond_usual = _BLOCK_WORDS * stream[COUNTER] - stream[USUAL]
    unused = stream[FILLED] - stream[NEXT]
    if unused:
        for offset in range(1, AHEAD):  # the last words move to just before the buffer
            stream[BUFFER - AHEAD + offset] = stream[stream[FILLED] - AHEAD + offset]

    wanted = -beyond_usual if beyond_usual < 0 else beyond_usual + _BLOCK_WORDS
    written = _fill_buffer(stream, min(wanted, BUFFERED))
    stream[COUNTER] += written >> _BLOCK_SHIFT
    stream[NEXT] = BUFFER - unused
    stream[FILLED] = BUFFER + written
    stream[COUNTED] = 0  # the Poisson draws that were counted ahead belong to the old words


def _peek_word(stream: Words) -> int:
    """Return the stream's next random word without taking it."""
    if rarely(stream[NEXT] == stream[FILLED]):
        _refill(stream)
    return stream[stream[NEXT]]


def _take_word(stream: Words) -> int:
    """Return the stream's next 64 random bits."""
    word = _peek_word(stream)
    stream[NEXT] += 1
    return word


def _take_half_word(stream: Words) -> int:
    """Return 32 random bits: the low half of a new word, or the high half that was left over."""
    had_half = stream[HAS_HALF]
    stream[HAS_HALF] = not had_half
    if had_half:
        return stream[HALF]
    word = _take_word(stream)
    stream[HALF] = shift_unsigned(word, 32)
    return word & _LOW_32_BITS


def _look_ahead(stream: Words) -> int:
    """Make sure that a stream has `AHEAD` words ready, and return the index of the first."""
    while rarely(stream[NEXT] + AHEAD > stream[FILLED]):
        _refill(stream)
    return stream[NEXT]


# Draws by NumPy's C functions.


def _numpy_caller(result_type: Type) -> Function:
    """Make a macro that calls NumPy's C function `random_<name>`, which returns this type."""

    def write(emitter: Emitter, name: Value, *arguments: Value) -> Value:
        llvm_type = emitter.context.get_value_type(result_type)
        codes = [argument.code for argument in arguments]
        result = emitter.external(f"random_{name.known}", llvm_type, *codes)
        return Value(result_type, result)

    return macro(write)


numpy_float = _numpy_caller(FLOAT)
numpy_int = _numpy_caller(INT)


def up_to(stream: Words, greatest: int) -> int:
    """Draw an int from 0 to `greatest`, both included."""
    # The zeros are the least value, a mask, and the flag that would put the mask to use.
    return numpy_int("bounded_uint64", stream, 0, greatest, 0, 0)


# Draws that are written out.


def uniform(stream: Words) -> float:
    """Draw a float from [0, 1), which is made of the high 53 bits of a word."""
    return shift_unsigned(_take_word(stream), _SPARE_BITS) * _UNIFORM_STEP


@macro
def _ziggurat_table(emitter: Emitter, name: Value) -> Value:
    """Return a pointer to one of NumPy's ziggurat tables, of which a binary has one copy.

    By layer, "ke" and "ki" hold the exponential's and the normal's bounds for accepting a draw at
    once, and "we" and "wi" their factors from random bits to a draw.
    """
    values = getattr(ziggurats, f"{name.known}_double")
    module = emitter.builder.module
    if name.known not in module.globals:
        contents = cgutils.make_bytearray(values.tobytes())
        constant = cgutils.global_constant(module, name.known, contents)
        constant.align = 64
    pointer_type = FLOATS if values.dtype.kind == "f" else WORDS
    llvm_type = emitter.context.get_value_type(pointer_type)
    return Value(pointer_type, module.globals[name.known].bitcast(llvm_type))


def exponential(stream: Words) -> float:
    """Draw an exponential of mean 1, by NumPy's ziggurat.

    If the next word is not accepted at once, it is left in the stream, and NumPy makes the draw.
    """
    word = _peek_word(stream)
    layer = (word >> 3) & _LAYER_MASK
    magnitude = shift_unsigned(word, _SPARE_BITS)
    if rarely(magnitude >= _ziggurat_table("ke")[layer]):
        return numpy_float("standard_exponential", stream)
    stream[NEXT] += 1
    return magnitude * _ziggurat_table("we")[layer]


def normal(stream: Words) -> float:
    """Draw a standard normal, by NumPy's ziggurat.

    If the next word is not accepted at once, it is left in the stream, and NumPy makes the draw.
    """
    word = _peek_word(stream)
    layer = word & _LAYER_MASK
    magnitude = (word >> 9) & _LOW_52_BITS
    if rarely(magnitude >= _ziggurat_table("ki")[layer]):
        return numpy_float("standard_normal", stream)
    stream[NEXT] += 1
    unsigned = magnitude * _ziggurat_table("wi")[layer]
    sign = 1 - ((word >> 7) & 2)  # -1 if bit 8 is set, and otherwise 1
    return unsigned * sign


def small_poisson(stream: Words, rate: float) -> int:
    """Draw a Poisson count at a rate below 10, as NumPy does.

    The count is how many uniforms can be multiplied while their product stays above exp(-rate).
    The processor cannot predict a branch after each, so the first two ways here do without one.
    """
    if rarely(as_floats(stream)[RATE] != rate):
        limit = math.exp(-rate)
        as_floats(stream)[RATE] = rate
        as_floats(stream)[LIMIT] = limit
        stream[REPEATS] = 0
        stream[COUNTED] = 0
    stream[REPEATS] += 1

    # While the rate stays the same, the draws are counted ahead for the whole buffer.
    if stream[REPEATS] > _STEADY_REPEATS:
        count = _poisson_counted_ahead(stream)
        if not rarely(count == AHEAD):
            stream[NEXT] += count + 1
            return count

    # Otherwise `AHEAD` uniforms are multiplied at a time, and only those needed are taken.
    count = 0
    product = 1.0
    limit = as_floats(stream)[LIMIT]
    while rate > 1:
        first = _look_ahead(stream)
        above_limit = 0
        for offset in range(AHEAD):
            product *= shift_unsigned(stream[first + offset], _SPARE_BITS) * _UNIFORM_STEP
            above_limit += product > limit
        if not rarely(above_limit == AHEAD):
            stream[NEXT] = first + above_limit + 1
            return count + above_limit
        stream[NEXT] = first + AHEAD
        count += AHEAD

    # A rate of 1 or less needs so few uniforms that they are taken singly.
    while True:
        product *= uniform(stream)
        if not product > limit:
            return count
        count += 1


def _poisson_counted_ahead(stream: Words) -> int:
    """Return the next Poisson draw at the stream's last rate, without taking its words.

    Return `AHEAD` if the draw is that large or larger, or if so few words are left in the buffer
    that counting ahead would not pay.
    """
    first = _look_ahead(stream)
    if rarely(not stream[COUNTED]):
        if stream[FILLED] - first < BUFFERED // 2:
            return AHEAD
        _count_poissons_ahead(stream)
    return stream[first + COUNTS]


def _count_poissons_ahead(stream: Words) -> None:
    """For each word of the buffer, work out the Poisson draw that would start at it, up to `AHEAD`.

    The draw is stored `COUNTS` places after its word. The optimiser turns both loops into vectors.
    """
    never_inline()
    floats = as_floats(stream)
    limit = floats[LIMIT]
    first = BUFFER - AHEAD + 1  # the words that were left over lie just before the buffer
    for place in range(first, BUFFER + BUFFERED):
        floats[place + COUNTS] = shift_unsigned(stream[place], _SPARE_BITS) * _UNIFORM_STEP

    # Each draw overwrites the first of its uniforms, which no later draw needs.
    for place in range(first + COUNTS, first + COUNTS + BUFFERED):
        product = 1.0
        above_limit = 0
        for offset in range(AHEAD):
            product *= floats[place + offset]
            above_limit += product > limit
        stream[place] = above_limit
    stream[COUNTED] = 1


# The functions of NumPy's `bitgen_t`, through which its C code takes a stream's words. The entries
# have the same form as those of `memory.RUNTIME`.
BIT_GENERATOR = {
    "distsim_word": (_take_word, [WORDS], I64, BYTES),
    "distsim_half": (_take_half_word, [WORDS], ir.IntType(32), BYTES),
    "distsim_uniform": (uniform, [WORDS], ir.DoubleType(), BYTES),
}
