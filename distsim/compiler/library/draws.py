"""A compiled stream's words, which are Philox's, and the draws that are made straight from them.

NumPy's own C functions turn them into most draws. Only the quick cases of the commonest
distributions are written out here, so that they need no call.
"""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.random import _constants as ziggurats

from distsim.compiler.codegen import foreign
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import BYTES, FLOAT, I64, INT, REALS, WORDS, Value
from distsim.compiler.library.memory import (
    STATE,
    apart,
    rarely,
    reals,
    shifted,
)
from distsim.compiler.runtime.layout import (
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
    USUAL,
)
from distsim.models.kernels.philox import WRITERS

_STEP = 2.0**-53
_STEADY = 16  # Poisson draws in a row at one rate, after which more are counted ahead
_SOME, _MOST = sorted(WRITERS)[len(WRITERS) // 2], max(WRITERS)


@macro
def _write(e: Emitter, count: Value, *arguments: Value) -> None:
    *others, k0, k1 = arguments
    key = [each._replace(kind=types.uint64) for each in (k0, k1)]
    foreign.call(e, WRITERS[count.known], [*others, *key])


def _fill(s: Any, count: int) -> int:
    """At least so many words. Return how many."""
    out, block, row, k0, k1 = reals(s), s[COUNTER], STATE[REPLICATION], s[KEY], s[KEY + 1]
    if _MOST > 4 and count > _MOST // 2:
        _write(_MOST, out, BUFFER, block, row, k0, k1)
        return _MOST
    filled = 0
    while filled < count:
        if count - filled > _SOME // 2:
            _write(_SOME, out, BUFFER + filled, block + (filled >> 2), row, k0, k1)
            filled += _SOME
        else:
            _write(4, out, BUFFER + filled, block + (filled >> 2), row, k0, k1)
            filled += 4
    return filled


def _refill(s: Any) -> None:
    """As many words as the last replication took, and after those ever more."""
    apart()
    beyond = 4 * s[COUNTER] - s[USUAL]
    if left := s[FILLED] - s[NEXT]:
        for i in range(1, AHEAD):
            s[BUFFER - AHEAD + i] = s[s[FILLED] - AHEAD + i]
    count = _fill(s, min(-beyond if beyond < 0 else beyond + 4, BUFFERED))
    s[COUNTER], s[NEXT], s[FILLED] = s[COUNTER] + (count >> 2), BUFFER - left, BUFFER + count
    s[COUNTED] = 0


def _peek(s: Any) -> int:
    if rarely(s[NEXT] == s[FILLED]):
        _refill(s)
    return s[s[NEXT]]


def _word(s: Any) -> int:
    word = _peek(s)
    s[NEXT] += 1
    return word


def _half(s: Any) -> int:
    s[HAS_HALF] = not s[HAS_HALF]
    if not s[HAS_HALF]:
        return s[HALF]
    word = _word(s)
    s[HALF] = shifted(word, 32)
    return word & 0xFFFFFFFF


def uniform(s: Any) -> float:
    return shifted(_word(s), 11) * _STEP


def _numpys(kind: Any) -> Any:
    def write(e: Emitter, name: Value, *values: Value) -> Value:
        result = e.context.get_value_type(kind)
        return Value(kind, e.external(f"random_{name.known}", result, *(x.code for x in values)))

    return macro(write)


numpys_real, numpys_whole = _numpys(FLOAT), _numpys(INT)


@macro
def _table(e: Emitter, name: Value) -> Value:
    values, module = getattr(ziggurats, f"{name.known}_double"), e.builder.module
    kind = REALS if values.dtype.kind == "f" else WORDS
    if name.known not in module.globals:
        table = cgutils.global_constant(
            module, name.known, cgutils.make_bytearray(values.tobytes())
        )
        table.align = 64
    return Value(kind, module.globals[name.known].bitcast(e.context.get_value_type(kind)))


def exponential(s: Any) -> float:
    word = _peek(s)
    layer, rest = (word >> 3) & 255, shifted(word, 11)
    if rarely(rest >= _table("ke")[layer]):
        return numpys_real("standard_exponential", s)
    s[NEXT] += 1
    return rest * _table("we")[layer]


def normal(s: Any) -> float:
    word = _peek(s)
    layer, rest = word & 255, (word >> 9) & ((1 << 52) - 1)
    if rarely(rest >= _table("ki")[layer]):
        return numpys_real("standard_normal", s)
    s[NEXT] += 1
    return rest * _table("wi")[layer] * (1 - ((word >> 7) & 2))


def _count(s: Any) -> None:
    """The Poisson draw that would start at each word, up to `AHEAD`. These loops become vectors."""
    apart()
    own, limit, first = reals(s), reals(s)[LIMIT], BUFFER - AHEAD + 1
    for i in range(first, BUFFER + BUFFERED):
        own[i + COUNTS] = shifted(s[i], 11) * _STEP
    for i in range(first + COUNTS, first + COUNTS + BUFFERED):
        product, above = 1.0, 0
        for j in range(AHEAD):
            product *= own[i + j]
            above += product > limit
        s[i] = above
    s[COUNTED] = 1


def _ahead(s: Any) -> int:
    """The place of the next word, from which `AHEAD` are ready."""
    while rarely(s[NEXT] + AHEAD > s[FILLED]):
        _refill(s)
    return s[NEXT]


def _counted(s: Any) -> int:
    """The next Poisson draw, or `AHEAD` if it is large or too few words are left to count."""
    first = _ahead(s)
    if rarely(not s[COUNTED]):
        if s[FILLED] - first < BUFFERED // 2:
            return AHEAD
        _count(s)
    return s[first + COUNTS]


def small_poisson(s: Any, rate: float) -> int:
    """Multiplies uniforms down to a limit, several at a time so that no branch is guessed."""
    if rarely(reals(s)[RATE] != rate):
        reals(s)[RATE], reals(s)[LIMIT] = rate, math.exp(-rate)
        s[REPEATS] = s[COUNTED] = 0
    s[REPEATS] += 1
    if s[REPEATS] > _STEADY and not rarely((known := _counted(s)) == AHEAD):
        s[NEXT] += known + 1
        return known
    count, product, limit = 0, 1.0, reals(s)[LIMIT]
    while rate > 1:
        first, above = _ahead(s), 0
        for i in range(AHEAD):
            product *= shifted(s[first + i], 11) * _STEP
            above += product > limit
        if not rarely(above == AHEAD):
            s[NEXT] = first + above + 1
            return count + above
        s[NEXT], count = first + AHEAD, count + AHEAD
    while (product := product * uniform(s)) > limit:
        count += 1
    return count


def up_to(s: Any, most: int) -> int:
    return numpys_whole("bounded_uint64", s, 0, most, 0, 0)


# As `memory.RUNTIME`: the functions of NumPy's `bitgen_t`.
BIT_GENERATOR = {
    "distsim_word": (_word, [WORDS], I64, BYTES),
    "distsim_half": (_half, [WORDS], ir.IntType(32), BYTES),
    "distsim_uniform": (uniform, [WORDS], ir.DoubleType(), BYTES),
}
