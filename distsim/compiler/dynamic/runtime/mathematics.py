"""The functions of `math`.

Python calls the C library too, and adds checks of what is not finite, which is left to it here.
"""

from __future__ import annotations

import math

from distsim.compiler.dynamic.lowlevel.intrinsics import bits_of, from_bits, magnitude, square_root
from distsim.compiler.dynamic.lowlevel.language import inline, native
from distsim.compiler.dynamic.runtime import cpython, numbers
from distsim.compiler.dynamic.runtime.layout import DECLINED, NOTHING, Value
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import float_of, is_number, new_bool, new_float

_NOT_A_NUMBER = math.nan
_RADIANS_IN_DEGREE = math.pi / 180.0
_DEGREES_IN_RADIAN = 180.0 / math.pi
_SIGN_BIT = 1 << 63

_c_acos = cpython.external("acos", float)
_c_asin = cpython.external("asin", float)
_c_atan = cpython.external("atan", float)
_c_atan2 = cpython.external("atan2", float)
_c_cos = cpython.external("cos", float)
_c_cosh = cpython.external("cosh", float)
_c_erf = cpython.external("erf", float)
_c_erfc = cpython.external("erfc", float)
_c_exp = cpython.external("exp", float)
_c_exp2 = cpython.external("exp2", float)
_c_expm1 = cpython.external("expm1", float)
_c_fmod = cpython.external("fmod", float)
_c_log = cpython.external("log", float)
_c_log10 = cpython.external("log10", float)
_c_log1p = cpython.external("log1p", float)
_c_log2 = cpython.external("log2", float)
_c_pow = cpython.external("pow", float)
_c_sin = cpython.external("sin", float)
_c_sinh = cpython.external("sinh", float)
_c_tan = cpython.external("tan", float)
_c_tanh = cpython.external("tanh", float)


@native
def _finite(value: Value) -> float:
    """Return a finite numeric value as a float. Anything else is a NaN, and so is its result."""
    if numbers.is_numeric(value) and numbers.is_finite(numbers.number_in(value)):
        return numbers.number_in(value)
    return _NOT_A_NUMBER


@inline
def _result(number: float) -> Value:
    """Return the value of a finite float, or else `DECLINED`."""
    return new_float(number) if numbers.is_finite(number) else DECLINED


@primitive(math.log)
def _log(value: Value, base: Value = NOTHING, /) -> Value:
    """Stand in for `math.log`."""
    logarithm = _c_log(float_of(value) if is_number(value) else _finite(value))
    if not base:
        return _result(logarithm)
    return _result(logarithm / _c_log(_finite(base))) if _finite(base) > 0.0 else DECLINED


@primitive(math.sqrt)
def _sqrt(value: Value, /) -> Value:
    """Stand in for `math.sqrt`."""
    return _result(square_root(_finite(value)))


@primitive(math.exp)
def _exp(value: Value, /) -> Value:
    """Stand in for `math.exp`."""
    return _result(_c_exp(_finite(value)))


@primitive(math.exp2)
def _exp2(value: Value, /) -> Value:
    """Stand in for `math.exp2`."""
    return _result(_c_exp2(_finite(value)))


@primitive(math.expm1)
def _expm1(value: Value, /) -> Value:
    """Stand in for `math.expm1`."""
    return _result(_c_expm1(_finite(value)))


@primitive(math.log2)
def _log2(value: Value, /) -> Value:
    """Stand in for `math.log2`."""
    return _result(_c_log2(_finite(value)))


@primitive(math.log10)
def _log10(value: Value, /) -> Value:
    """Stand in for `math.log10`."""
    return _result(_c_log10(_finite(value)))


@primitive(math.log1p)
def _log1p(value: Value, /) -> Value:
    """Stand in for `math.log1p`."""
    return _result(_c_log1p(_finite(value)))


@primitive(math.sin)
def _sin(value: Value, /) -> Value:
    """Stand in for `math.sin`."""
    return _result(_c_sin(_finite(value)))


@primitive(math.cos)
def _cos(value: Value, /) -> Value:
    """Stand in for `math.cos`."""
    return _result(_c_cos(_finite(value)))


@primitive(math.tan)
def _tan(value: Value, /) -> Value:
    """Stand in for `math.tan`."""
    return _result(_c_tan(_finite(value)))


@primitive(math.asin)
def _asin(value: Value, /) -> Value:
    """Stand in for `math.asin`."""
    return _result(_c_asin(_finite(value)))


@primitive(math.acos)
def _acos(value: Value, /) -> Value:
    """Stand in for `math.acos`."""
    return _result(_c_acos(_finite(value)))


@primitive(math.atan)
def _atan(value: Value, /) -> Value:
    """Stand in for `math.atan`."""
    return _result(_c_atan(_finite(value)))


@primitive(math.sinh)
def _sinh(value: Value, /) -> Value:
    """Stand in for `math.sinh`."""
    return _result(_c_sinh(_finite(value)))


@primitive(math.cosh)
def _cosh(value: Value, /) -> Value:
    """Stand in for `math.cosh`."""
    return _result(_c_cosh(_finite(value)))


@primitive(math.tanh)
def _tanh(value: Value, /) -> Value:
    """Stand in for `math.tanh`."""
    return _result(_c_tanh(_finite(value)))


@primitive(math.erf)
def _erf(value: Value, /) -> Value:
    """Stand in for `math.erf`."""
    return _result(_c_erf(_finite(value)))


@primitive(math.erfc)
def _erfc(value: Value, /) -> Value:
    """Stand in for `math.erfc`."""
    return _result(_c_erfc(_finite(value)))


@primitive(math.fabs)
def _fabs(value: Value, /) -> Value:
    """Stand in for `math.fabs`."""
    return _result(magnitude(_finite(value)))


@primitive(math.radians)
def _radians(value: Value, /) -> Value:
    """Stand in for `math.radians`."""
    return _result(_finite(value) * _RADIANS_IN_DEGREE)


@primitive(math.degrees)
def _degrees(value: Value, /) -> Value:
    """Stand in for `math.degrees`."""
    return _result(_finite(value) * _DEGREES_IN_RADIAN)


@primitive(math.pow)
def _pow(base: Value, exponent: Value, /) -> Value:
    """Stand in for `math.pow`, of which even a NaN may give 1."""
    if not numbers.is_finite(_finite(base) + _finite(exponent)):
        return DECLINED
    return _result(_c_pow(_finite(base), _finite(exponent)))


@primitive(math.atan2)
def _atan2(rise: Value, run: Value, /) -> Value:
    """Stand in for `math.atan2`, which has its own answers for a rise of zero."""
    return _result(_c_atan2(_finite(rise), _finite(run))) if _finite(rise) != 0.0 else DECLINED


@primitive(math.fmod)
def _fmod(dividend: Value, divisor: Value, /) -> Value:
    """Stand in for `math.fmod`."""
    return (
        _result(_c_fmod(_finite(dividend), _finite(divisor)))
        if _finite(dividend) > 0.0
        else DECLINED
    )


@inline
def with_sign(number: float, signed: float) -> float:
    """Return a float with the magnitude of one and the sign of another."""
    return from_bits(bits_of(magnitude(number)) | (bits_of(signed) & _SIGN_BIT))


@primitive(math.copysign)
def _copysign(value: Value, signed: Value, /) -> Value:
    """Stand in for `math.copysign`."""
    if not numbers.is_finite(_finite(signed)):
        return DECLINED
    return _result(with_sign(_finite(value), _finite(signed)))


@primitive(math.isnan)
def _isnan(value: Value, /) -> Value:
    """Stand in for `math.isnan`."""
    if not numbers.is_numeric(value):
        return DECLINED
    return new_bool(numbers.number_in(value) != numbers.number_in(value))


@primitive(math.isinf)
def _isinf(value: Value, /) -> Value:
    """Stand in for `math.isinf`."""
    if not numbers.is_numeric(value):
        return DECLINED
    return new_bool(magnitude(numbers.number_in(value)) == math.inf)


@primitive(math.isfinite)
def _isfinite(value: Value, /) -> Value:
    """Stand in for `math.isfinite`."""
    if not numbers.is_numeric(value):
        return DECLINED
    return new_bool(numbers.is_finite(numbers.number_in(value)))


@primitive(math.isclose)
def _isclose(a: Value, b: Value, *, rel_tol: Value = NOTHING, abs_tol: Value = NOTHING) -> Value:
    """Stand in for `math.isclose`."""
    relative = _finite(rel_tol) if rel_tol else 1e-9
    absolute = _finite(abs_tol) if abs_tol else 0.0
    gap = magnitude(_finite(a) - _finite(b))
    if not numbers.is_finite(gap) or not relative >= 0.0 or not absolute >= 0.0:
        return DECLINED
    is_near = gap <= magnitude(relative * _finite(a)) or gap <= magnitude(relative * _finite(b))
    return new_bool(is_near or gap <= absolute)
