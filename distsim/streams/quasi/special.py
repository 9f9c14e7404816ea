"""SciPy's special functions of single floats. Compiled code calls the very same C functions.

SciPy is imported at the first call, so that a worker whose model needs none does not wait for it.
"""

from __future__ import annotations

import functools
from types import ModuleType


@functools.cache
def _scipy() -> ModuleType:
    from scipy.special import cython_special

    return cython_special


def gammaln(x: float) -> float:
    """Return the logarithm of the gamma function."""
    return _scipy().gammaln(x)


def betaln(a: float, b: float) -> float:
    """Return the logarithm of the beta function."""
    return _scipy().betaln(a, b)


def gammaincinv(shape: float, below: float) -> float:
    """Return the value of a gamma distribution that has this probability below it."""
    return _scipy().gammaincinv(shape, below)


def gammainccinv(shape: float, above: float) -> float:
    """Return the value of a gamma distribution that has this probability above it."""
    return _scipy().gammainccinv(shape, above)


def betaincinv(a: float, b: float, below: float) -> float:
    """Return the value of a beta distribution that has this probability below it."""
    return _scipy().betaincinv(a, b, below)


def betainc(a: float, b: float, x: float) -> float:
    """Return the distribution function of a beta distribution."""
    return _scipy().betainc(a, b, x)


def pdtr(count: float, mean: float) -> float:
    """Return the distribution function of a Poisson distribution."""
    return _scipy().pdtr(count, mean)
