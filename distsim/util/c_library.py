"""The C library whose mathematical functions Python's `math` calls.

A process on Windows has several C libraries, whose results differ in their last bits. LLVM takes a
function from whichever it comes to first, unless it has been told the address.
"""

from __future__ import annotations

import ctypes
import functools
import sys

# Those functions of C's `math.h` that take a double. With an "f" at the end they take a float. All
# are listed, since LLVM makes up calls of its own: it may turn `pow(2, x)` into `exp2` or `ldexp`,
# a sine and a cosine into `sincos`, and an instruction that the processor lacks into `fma`.
_MATH_FUNCTIONS = """acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh erf erfc exp
    exp10 exp2 expm1 fabs fdim floor fma fmax fmin fmod frexp hypot _hypot ilogb ldexp lgamma llrint
    llround log log10 log1p log2 logb lrint lround modf nearbyint nextafter pow remainder remquo
    rint round roundeven scalbln scalbn sin sincos sinh sqrt tan tanh tgamma trunc"""


@functools.cache
def _library() -> ctypes.CDLL:
    """Return Windows' universal C runtime, or elsewhere all that the process has loaded."""
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


def address_of(name: str, library: ctypes.CDLL | None = None) -> int | None:
    """Return the address of a function of the C library or of another, or None if it has none."""
    function = getattr(library or _library(), name, None)
    if function is None:
        return None
    return ctypes.cast(function, ctypes.c_void_p).value


@functools.cache
def math_addresses() -> dict[str, int]:
    """Return the address of each mathematical function that this system's C library has."""
    addresses = {}
    for name in _MATH_FUNCTIONS.split():
        for variant in (name, f"{name}f"):
            address = address_of(variant)
            if address:
                addresses[variant] = address
    return addresses
