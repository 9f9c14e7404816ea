"""The random words of scrambled Sobol' points, a block of draws at a time.

`streams/quasi/points.py` makes the tables, and says why the steps are these.
"""

from __future__ import annotations

from distsim.models.kernels.jit import ir, types
from distsim.models.kernels.vectors import ADDRESS, WORD, Value, emitted
from distsim.streams.quasi import points
from distsim.streams.quasi.lanes import BLOCK

_HALF = ir.IntType(32)
_ROW_WORDS = BLOCK // 2  # of a table's row, which has a half for each draw of a block


def _table_at(address: Value, rows_before: Value) -> Value:
    """Return a pointer to a row of the table at this address."""
    return (address + rows_before * (8 * _ROW_WORDS)).to(WORD.as_pointer(), "inttoptr")


def _index_of_point(run: Value, salt: Value) -> Value:
    """Return the index of a run's point within its scrambling."""
    first, second = points.SHUFFLE_FACTORS
    place_bits = (1 << points.SHUFFLED_BITS) - 1 << points.SCRAMBLING_BITS
    mixed = ((run | place_bits) ^ salt) * first
    mixed = (mixed ^ mixed >> 32) * second
    return run >> points.SCRAMBLING_BITS ^ mixed >> 64 - points.SHUFFLED_BITS


def _reversed_bits(halves: Value) -> Value:
    """Return each lane with its bits in the opposite order."""
    module = halves.builder.module
    name = f"llvm.bitreverse.v{BLOCK}i32"
    signature = ir.FunctionType(halves.code.type, [halves.code.type])
    function = module.globals.get(name) or ir.Function(module, signature, name)
    return Value(halves.builder, halves.builder.call(function, [halves.code]))


@emitted(ADDRESS, *[types.int64] * 6)
def write_block(
    out: Value, offset: Value, block: Value, run: Value, digits: Value, keys: Value, salt: Value
) -> None:
    """Write the words of a run's block of draws, given the last three of `Points.description`."""
    index = _index_of_point(run, salt)
    digits = _table_at(digits, block * (points.DIGITS * points.DIGIT_VALUES))
    plain = None
    for place in range(points.DIGITS):
        digit = index >> place * points.DIGIT_BITS & points.DIGIT_VALUES - 1
        added = digits.load((digit + place * points.DIGIT_VALUES) * _ROW_WORDS, BLOCK, _HALF)
        plain = added if plain is None else plain ^ added
    assert plain is not None

    scrambling = run & points.SCRAMBLINGS - 1
    keys = _table_at(keys, (block * points.SCRAMBLINGS + scrambling) * points.KEYS)
    key = [keys.load(number * _ROW_WORDS, BLOCK, _HALF) for number in range(points.KEYS)]
    stirred = plain * key[0] + key[1]
    stirred ^= stirred * points.STIRRER
    scrambled = _reversed_bits(stirred * key[2] + key[3])
    out.store(offset, scrambled.to(WORD, "zext") * 2**32 | stirred.to(WORD, "zext"))
