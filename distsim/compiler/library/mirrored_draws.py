"""A compiled stream's draws in an antithetic pair, step for step as in `streams/inversion.py`.

That calls NumPy's and SciPy's functions, whose last bits a released seed keeps. So these call the
very same C functions.
"""

from __future__ import annotations

import math
import sys

from llvmlite import ir

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import Value
from distsim.compiler.library import draws
from distsim.compiler.library.aliases import Function, Item, Object, Words
from distsim.compiler.library.exact import bare_power, truncated
from distsim.compiler.library.memory import STATE, WORD_BYTES, as_floats, as_words
from distsim.compiler.library.quasi_draws import from_scipy
from distsim.compiler.runtime import protocol
from distsim.streams.quasi import counts

_LARGEST_UNIFORM = 1 - 2.0**-53
_HALF_STEP = 2.0**-54
_LARGEST_FLOAT = sys.float_info.max
# Where a ufunc's operands lie in the memory for work. Were they close, it would take another way.
_SPACING = 32
_POINTERS = 3 * _SPACING
_STRIDES = _POINTERS + 3
_COUNT = _STRIDES + 3
# A Poisson count is found by a quick search, unless the uniform is this close to one of its steps.
_DOUBT = 1e-6
_MOST_SEARCHED_RATE = 30.0

_ndtri = from_scipy("ndtri")
_gammaincinv = from_scipy("gammaincinv")
_betaincinv = from_scipy("betaincinv")
_pdtr = from_scipy("pdtr")
_pdtrik = from_scipy("pdtrik")


def uniform(stream: Words) -> float:
    """Take a uniform from the source that the twins share, and mirror it for the second."""
    shared = draws.uniform(as_words(stream[protocol.SOURCE]))
    return _LARGEST_UNIFORM - shared if stream[protocol.MIRRORED] else shared


def draw(plain_draw: Function, quantile: Function, rng: Object, *parameters: Item) -> Item:
    """Make one draw by inversion. As in Python, a plain one first checks the parameters."""
    plain_draw(rng, *parameters)
    return quantile(uniform(rng.pointer), *parameters)


@macro
def _call_loop(emitter: Emitter, name: Value, *addresses: Value) -> None:
    """Call the C loop of the ufunc of this name."""
    codes = [address.code for address in addresses]
    emitter.external(f"{protocol.UFUNC_PREFIX}{name.known}", ir.VoidType(), *codes)


def _ufunc(name: str, *operands: float) -> float:
    """Return what one of NumPy's ufuncs gives for one or two floats."""
    address = STATE[protocol.WORK]
    work = as_words(address)
    inputs = len(operands)
    as_floats(work)[0] = operands[0]
    as_floats(work)[_SPACING] = operands[-1]
    for operand in range(inputs + 1):
        work[_POINTERS + operand] = address + WORD_BYTES * _SPACING * operand
        work[_STRIDES + operand] = WORD_BYTES
    if inputs == 2:
        work[_STRIDES + 1] = 0  # the second is one number for a whole array
    work[_COUNT] = 1
    pointers = address + WORD_BYTES * _POINTERS
    _call_loop(name, pointers, address + WORD_BYTES * _COUNT, address + WORD_BYTES * _STRIDES, 0)
    return as_floats(work)[_SPACING * inputs]


def _finite(value: float) -> float:
    """Do `np.nan_to_num`."""
    return 0.0 if value != value else max(min(value, _LARGEST_FLOAT), -_LARGEST_FLOAT)


def _random(u: float) -> float:
    return u


def _uniform(u: float, low: float, high: float) -> float:
    return low + (high - low) * u


def _standard_exponential(u: float) -> float:
    return -_ufunc("log1p", -u)


def _exponential(u: float, scale: float) -> float:
    return -scale * _ufunc("log1p", -u)


def _standard_normal(u: float) -> float:
    return _ndtri(min(u + _HALF_STEP, _LARGEST_UNIFORM))


def _normal(u: float, loc: float, scale: float) -> float:
    return loc + scale * _standard_normal(u)


def _lognormal(u: float, mean: float, sigma: float) -> float:
    return _ufunc("exp", mean + sigma * _standard_normal(u))


def _triangular(u: float, left: float, mode: float, right: float) -> float:
    width = right - left
    if u * width < mode - left:
        return left + math.sqrt(u * width * (mode - left))
    return right - math.sqrt((1 - u) * width * (right - mode))


def _standard_gamma(u: float, shape: float) -> float:
    return _finite(_gammaincinv(shape, u))


def _gamma(u: float, shape: float, scale: float) -> float:
    return scale * _standard_gamma(u, shape)


def _beta(u: float, a: float, b: float) -> float:
    return _betaincinv(a, b, u)


def _weibull(u: float, a: float) -> float:
    return bare_power(_standard_exponential(u), 1 / a)


def weibull_in_array(u: float, a: float) -> float:
    """Return an item of an array of Weibull draws, whose power is a ufunc's and not a scalar's."""
    return _ufunc("power", _standard_exponential(u), 1 / a)


def _pareto(u: float, a: float) -> float:
    return _ufunc("expm1", _standard_exponential(u) / a)


def _poisson(u: float, lam: float) -> int:
    if 0 < lam <= _MOST_SEARCHED_RATE and _DOUBT < u < 1 - 2 * _DOUBT:
        count = counts.poisson(u - _DOUBT, lam)
        if count == counts.poisson(u + _DOUBT, lam):
            return count
    above = float(math.ceil(_finite(_pdtrik(u, lam))))
    below = max(above - 1, 0.0)
    return truncated(below if _pdtr(below, lam) >= u else above)


# By the name of the method. Each takes a uniform, and then the method's parameters.
QUANTILES = {
    quantile.__name__.removeprefix("_"): quantile
    for quantile in (
        *(_random, _uniform, _exponential, _standard_exponential, _normal, _standard_normal),
        *(_lognormal, _triangular, _gamma, _standard_gamma, _beta, _weibull, _pareto, _poisson),
    )
}
