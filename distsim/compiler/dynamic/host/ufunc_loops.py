"""Finds the C loop by which one of NumPy's ufuncs computes on floats.

NumPy's logarithms and the like may differ from the C library's in their last bits, by the
processor. So compiled code calls the same loop, once that has been seen to give the same results.
"""

from __future__ import annotations

import ctypes

import numpy as np

from distsim.compiler.dynamic.lowlevel.language import WORD

_NAMES = """exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh cbrt
    arctan2 hypot power"""
UFUNCS = [getattr(np, name) for name in _NAMES.split()]

# The operands lie this many words apart, since a loop takes another way if they might overlap.
SPACING = 32
_PROBE_COUNT = 300
_LOOP_TYPE = ctypes.PYFUNCTYPE(None, *[ctypes.c_void_p] * 4)


class _Ufunc(ctypes.Structure):
    """The start of a ufunc, as NumPy's C interface has it."""

    _fields_ = (
        ("head", ctypes.c_void_p * 2),
        ("counts", ctypes.c_int * 4),  # of its inputs, its outputs, and both
        ("loops", ctypes.POINTER(ctypes.c_void_p)),
        ("loop_data", ctypes.POINTER(ctypes.c_void_p)),
        ("loop_count", ctypes.c_int),
    )


# For each ufunc, the addresses of its loop and of that loop's data, and its number of inputs. The
# first is 0 if the ufunc is left to Python.
FOUND: dict[np.ufunc, tuple[int, int, int]] = {}


def _gives_the_same(ufunc: np.ufunc, loop: int, data: int) -> bool:
    """Tell whether a loop, called as the runtime calls it, gives a ufunc's results."""
    inputs = ufunc.nin
    operands = (ctypes.c_double * (SPACING * (inputs + 1)))()
    starts = [ctypes.addressof(operands) + WORD * SPACING * index for index in range(inputs + 1)]
    addresses = (ctypes.c_void_p * len(starts))(*starts)
    count = (ctypes.c_int64 * 1)(1)
    strides = (ctypes.c_int64 * len(starts))(*[0] * inputs, WORD)
    call = _LOOP_TYPE(loop)
    for probe in np.random.default_rng(1).random((_PROBE_COUNT, inputs)).tolist():
        operands[: SPACING * inputs : SPACING] = probe
        call(addresses, count, strides, data)
        if operands[SPACING * inputs] != ufunc(*probe):
            return False
    return True


def find(ufunc: np.ufunc) -> tuple[int, int, int]:
    """Return a ufunc's entry in `FOUND`, which it adds."""
    FOUND[ufunc] = 0, 0, 0
    record = _Ufunc.from_address(id(ufunc))
    signature = "d" * ufunc.nin + "->d"
    is_plain = (record.counts[0], record.loop_count) == (ufunc.nin, ufunc.ntypes)
    if is_plain and record.loops and signature in ufunc.types:
        index = ufunc.types.index(signature)
        loop = record.loops[index]
        data = (record.loop_data and record.loop_data[index]) or 0
        if loop and _gives_the_same(ufunc, loop, data):
            FOUND[ufunc] = loop, data, ufunc.nin
    return FOUND[ufunc]
