"""A compiled stream's draws under quasi-Monte Carlo, as `streams/quasi/stream.py` makes them."""

from __future__ import annotations

import math

from llvmlite import ir

from distsim.compiler.codegen import foreign
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import FLOAT, Value
from distsim.compiler.library.aliases import Function, Item, Object, StandIns, Words
from distsim.compiler.library.memory import (
    STATE,
    WORD_BYTES,
    as_floats,
    as_words,
    ask_once,
    bits,
    never_inline,
    rarely,
    shift_unsigned,
)
from distsim.compiler.runtime import protocol
from distsim.compiler.runtime.protocol import (
    CONVERTED,
    DRAWN,
    LANE,
    LANE_LENGTH,
    LANE_POINTS,
    POINT_WORDS,
    REPLICATION,
    STANDARD,
    STANDARD_VALUES,
    USUALLY_DRAWN,
)
from distsim.models.kernels import sobol
from distsim.streams.quasi import laws, quantiles, series, special
from distsim.streams.quasi.lanes import BLOCK

_SPARE_BITS = 11  # of a word, beyond the 53 that a float holds
_UNIFORM_STEP = 2.0**-53
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# The low bits of a tail's mantissa say where in its cell it lies.
_OFFSET_BITS = _MANTISSA_BITS - series.CELL_BITS
_OFFSET_STEP = 2.0**-_OFFSET_BITS
# What the remaining, high bits are for a tail in the first cell.
_FIRST_CELL = (_EXPONENT_BIAS - 1 - series.OCTAVES) * series.CELLS_PER_OCTAVE
_UNIFORM = int(laws.Standard.UNIFORM)
_TAG_WORDS = protocol.SERIES_WORDS - series.TERMS


def open_lane(stream: Words) -> None:
    """Put a stream at the start of its lane, or of the next spare one if it has none of its own."""
    lane = stream[LANE]
    if lane < 0:
        lane = min(STATE[protocol.NEXT_LANE], STATE[protocol.LANE_COUNT])
        STATE[protocol.NEXT_LANE] = lane + 1
    stream[LANE_POINTS] = ask_once(protocol.POINTS, lane, 0)
    stream[LANE_LENGTH] = as_words(stream[LANE_POINTS])[0]
    stream[USUALLY_DRAWN] = stream[DRAWN]
    stream[DRAWN] = 0


@macro
def _write_block(emitter: Emitter, *arguments: Value) -> None:
    foreign.call(emitter, sobol.write_block, arguments)


def has_coordinate(stream: Words) -> bool:
    """Tell whether a stream's lane has a coordinate left in this run."""
    return stream[DRAWN] < stream[LANE_LENGTH]


def _coordinate_at(stream: Words, place: int) -> float:
    """Return the uniform at a place in a stream's latest block."""
    return shift_unsigned(stream[POINT_WORDS + place], _SPARE_BITS) * _UNIFORM_STEP


def _make_block(stream: Words, standard_of: Function, kind: int) -> None:
    """Put the words of a stream's next block of draws in its state, and some standard values.

    Those are for as many draws as the row before took, if all are of the first one's kind. Made
    together, they do not wait for each other, nor the model's branches for them.
    """
    never_inline()
    drawn = stream[DRAWN]
    points = as_words(stream[LANE_POINTS])
    run = STATE[REPLICATION]
    floats = as_floats(stream)
    _write_block(floats, POINT_WORDS, drawn // BLOCK, run, points[1], points[2], points[3])
    ahead = min(stream[USUALLY_DRAWN] - drawn, BLOCK)
    for place in range(ahead):
        floats[STANDARD_VALUES + place] = standard_of(_coordinate_at(stream, place))
    stream[CONVERTED] = drawn + ahead
    stream[STANDARD] = kind


def _take(stream: Words, standard_of: Function, kind: int) -> float:
    """Take the next coordinate of a stream that has one left, as a standard value of some kind."""
    drawn = stream[DRAWN]
    place = drawn & (BLOCK - 1)
    if place == 0:
        _make_block(stream, standard_of, kind)
    stream[DRAWN] = drawn + 1
    if drawn < stream[CONVERTED] and stream[STANDARD] == kind:
        return as_floats(stream)[STANDARD_VALUES + place]
    return standard_of(_coordinate_at(stream, place))


def uniform(stream: Words) -> float:
    """Take the next coordinate of a stream that has one left."""
    return _take(stream, _itself, _UNIFORM)


def draw(
    plain_draw: Function,
    standard_of: Function,
    kind: int,
    holds: Function,
    formula: Function,
    rng: Object,
    *parameters: Item,
) -> Item:
    """Make one draw by the parts of a law, or else by the method of a plain stream."""
    if has_coordinate(rng.pointer):
        standard = _take(rng.pointer, standard_of, kind)
        if not rarely(not holds(*parameters)):
            return formula(standard, *parameters)
    return plain_draw(rng, *parameters)


# What `quantiles.py` does by Python's means.


@macro
def _float_of(emitter: Emitter, word: Value) -> Value:
    """Return the float that has the bits of a word."""
    return Value(FLOAT, emitter.builder.bitcast(word.code, ir.DoubleType()))


def _cell_of(tail: float) -> tuple[int, float]:
    """Stand in for `quantiles.cell_of`, by reading the bits of the float."""
    word = bits(tail)
    offset = (word & ((1 << _OFFSET_BITS) - 1)) * _OFFSET_STEP - 0.5
    return (word >> _OFFSET_BITS) - _FIRST_CELL, offset


def _floats_at(address: int, start: int) -> Item:
    """Return a pointer to the floats from the `start` of those at an address."""
    return as_floats(as_words(address + WORD_BYTES * start))


def _normal_quantile(coordinate: float) -> float:
    """Stand in for `quantiles.normal_quantile`."""
    cell, offset = _cell_of(series.tail_of(coordinate))
    terms = _floats_at(STATE[protocol.NORMAL_TABLE], cell * series.TERMS)
    return math.copysign(series.value_of(terms, offset), coordinate - 0.5)


def _exponential_quantile(coordinate: float) -> float:
    """Do `quantiles.exponential_quantiles` for one uniform, by reading the bits of a float."""
    # With this offset, the exponent steps up at √2 times a power of two.
    word = bits(1.0 - coordinate) + bits(1.0) - bits(series.ROOT_HALF)
    mantissa = _float_of((word & ((1 << _MANTISSA_BITS) - 1)) + bits(series.ROOT_HALF))
    return series.minus_logarithm(mantissa, float(_EXPONENT_BIAS - (word >> _MANTISSA_BITS)))


def _keep_series(entry: Words, kind: int, a: float, b: float, cell: int) -> None:
    """Make a cell's series, and put it in an entry of the table of those that are kept."""
    never_inline()
    work = _floats_at(STATE[protocol.WORK], 0)
    series.write_series(work, kind, a, b, cell)
    entry[0] = bits(a)
    entry[1] = bits(b)
    entry[2] = 4 * cell + kind
    for term in range(series.TERMS):
        entry[_TAG_WORDS + term] = bits(work[term])


def _tail_quantile(kind: int, a: float, b: float, tail: float) -> float:
    """Stand in for `quantiles.tail_quantile`. A series has one place to be kept, by its hash."""
    cell, offset = _cell_of(tail)
    mixed = (bits(a) * protocol.MIX ^ shift_unsigned(bits(a), 32)) + bits(b) + kind
    mixed = (mixed ^ shift_unsigned(mixed, 32)) * protocol.MIX
    place = (shift_unsigned(mixed, 32) + cell) & (protocol.KEPT_SERIES - 1)
    address = STATE[protocol.WORK] + WORD_BYTES * protocol.WORK_WORDS
    address += WORD_BYTES * protocol.SERIES_WORDS * place
    entry = as_words(address)
    if rarely(entry[0] != bits(a) or entry[1] != bits(b) or entry[2] != 4 * cell + kind):
        _keep_series(entry, kind, a, b, cell)
    return series.value_of(_floats_at(address, _TAG_WORDS), offset)


def from_scipy(name: str) -> Function:
    """Return a macro that calls the C function behind one of SciPy's special functions."""

    def write(emitter: Emitter, *arguments: Value) -> Value:
        codes = [emitter.cast(argument, FLOAT).code for argument in arguments]
        skips_dispatch = ir.IntType(32)(0)  # an argument that Cython adds
        symbol = f"{protocol.SCIPY_PREFIX}{name}_{len(codes)}"
        return Value(FLOAT, emitter.external(symbol, codes[0].type, *codes, skips_dispatch))

    return macro(write)


def _itself(coordinate: float) -> float:
    return coordinate


# What turns a coordinate into each kind of standard value.
STANDARD_OF = {
    laws.Standard.UNIFORM: _itself,
    laws.Standard.NORMAL: _normal_quantile,
    laws.Standard.EXPONENTIAL: _exponential_quantile,
}
_SPECIAL_NAMES = "gammaln", "betaln", "gammaincinv", "gammainccinv", "betaincinv", "betainc", "pdtr"
STAND_INS: StandIns = {
    quantiles.normal_quantile: _normal_quantile,
    quantiles.tail_quantile: _tail_quantile,
    **{getattr(special, name): from_scipy(name) for name in _SPECIAL_NAMES},
}
