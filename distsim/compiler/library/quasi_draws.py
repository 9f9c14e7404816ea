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
    DRAWN,
    LANE,
    LANE_LENGTH,
    LANE_POINTS,
    POINT_WORDS,
    REPLICATION,
)
from distsim.models.kernels import sobol
from distsim.streams.quasi import laws, series, special
from distsim.streams.quasi.lanes import BLOCK

_SPARE_BITS = 11  # of a word, beyond the 53 that a float holds
_UNIFORM_STEP = 2.0**-53
_OFFSET_BITS = 52 - series.CELL_BITS  # of a tail's mantissa, which say where in its cell it lies
_OFFSET_STEP = 2.0**-_OFFSET_BITS
_FIRST_CELL = (1023 - 1 - series.OCTAVES) * series.CELLS_PER_OCTAVE  # in a float's highest bits
_TAG_WORDS = protocol.SERIES_WORDS - series.TERMS


def open_lane(stream: Words) -> None:
    """Put a stream at the start of its lane, or of the next spare one if it has none of its own."""
    lane = stream[LANE]
    if lane < 0:
        lane = min(STATE[protocol.NEXT_LANE], STATE[protocol.LANE_COUNT])
        STATE[protocol.NEXT_LANE] = lane + 1
    stream[LANE_POINTS] = ask_once(protocol.POINTS, lane, 0)
    stream[LANE_LENGTH] = as_words(stream[LANE_POINTS])[0]
    stream[DRAWN] = 0


@macro
def _write_block(emitter: Emitter, *arguments: Value) -> None:
    foreign.call(emitter, sobol.write_block, arguments)


def has_coordinate(stream: Words) -> bool:
    """Tell whether a stream's lane has a coordinate left in this run."""
    return stream[DRAWN] < stream[LANE_LENGTH]


def _make_block(stream: Words, block: int) -> None:
    """Put the words of a block of draws in a stream's state."""
    never_inline()
    points = as_words(stream[LANE_POINTS])
    run = STATE[REPLICATION]
    _write_block(as_floats(stream), POINT_WORDS, block, run, points[1], points[2], points[3])


def uniform(stream: Words) -> float:
    """Take the next coordinate of a stream that has one left."""
    drawn = stream[DRAWN]
    place = drawn & BLOCK - 1
    if place == 0:
        _make_block(stream, drawn // BLOCK)
    stream[DRAWN] = drawn + 1
    return shift_unsigned(stream[POINT_WORDS + place], _SPARE_BITS) * _UNIFORM_STEP


def draw(
    plain_draw: Function,
    standard_of: Function,
    holds: Function,
    formula: Function,
    rng: Object,
    *parameters: Item,
) -> Item:
    """Make one draw by a law's functions, or else by the method of a plain stream."""
    if has_coordinate(rng.pointer):
        coordinate = uniform(rng.pointer)
        if not rarely(not holds(*parameters)):
            return formula(standard_of(coordinate), *parameters)
    return plain_draw(rng, *parameters)


# What `series.py` does by Python's means.


def _cell_of(tail: float) -> tuple[int, float]:
    """Stand in for `series.cell_of`, by reading the bits of the float."""
    word = bits(tail)
    offset = (word & (1 << _OFFSET_BITS) - 1) * _OFFSET_STEP - 0.5
    return (word >> _OFFSET_BITS) - _FIRST_CELL, offset


def _floats_at(address: int, start: int) -> Item:
    """Return a pointer to the floats from the `start` of those at an address."""
    return as_floats(as_words(address + WORD_BYTES * start))


def _normal_quantile(coordinate: float) -> float:
    """Stand in for `series.normal_quantile`."""
    cell, offset = _cell_of(series.tail_of(coordinate))
    terms = _floats_at(STATE[protocol.NORMAL_TABLE], cell * series.TERMS)
    return math.copysign(series.value_of(terms, offset), coordinate - 0.5)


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
    """Stand in for `series.tail_quantile`. A series has one place to be kept, by its hash."""
    cell, offset = _cell_of(tail)
    mixed = (bits(a) * protocol.MIX ^ shift_unsigned(bits(a), 32)) + bits(b) + kind
    mixed = (mixed ^ shift_unsigned(mixed, 32)) * protocol.MIX
    place = shift_unsigned(mixed, 32) + cell & protocol.KEPT_SERIES - 1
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
    laws.Standard.EXPONENTIAL: laws.exponential_quantile,
}
_SPECIAL_NAMES = "gammaln", "betaln", "gammaincinv", "gammainccinv", "betaincinv", "betainc", "pdtr"
STAND_INS: StandIns = {
    series.normal_quantile: _normal_quantile,
    series.tail_quantile: _tail_quantile,
    **{getattr(special, name): from_scipy(name) for name in _SPECIAL_NAMES},
}
