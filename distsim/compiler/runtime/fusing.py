"""Finds where this machine's NumPy rounds `a * b + c` once, by a fused multiply-add.

The C compiler that built NumPy chose that, function by function: the wheel for Apple Silicon fuses,
and those for x86-64 do not. A binary has both ways, and is told which to take when it is loaded. So
it suits the NumPy of whichever machine it is sent to.
"""

from __future__ import annotations

import functools

import numpy as np

from distsim.compiler.runtime import protocol

_SAMPLES = 200  # the two ways differ in about a quarter of them
_START = 0.1
_SCALE = 0.7  # like `_START`, it has no exact binary form


def _generator() -> np.random.Generator:
    """Return a new generator, which always gives the same random words."""
    return np.random.Generator(np.random.Philox(0))


def _fuses_uniform() -> bool:
    """Tell whether `uniform` differs from a product and a sum that are rounded one by one."""
    stop = _START + _SCALE
    unfused = (stop - _START) * _generator().random(_SAMPLES) + _START
    return not np.array_equal(_generator().uniform(_START, stop, _SAMPLES), unfused)


def _fuses_normal() -> bool:
    """Tell the same of `normal`."""
    unfused = _SCALE * _generator().standard_normal(_SAMPLES) + _START
    return not np.array_equal(_generator().normal(_START, _SCALE, _SAMPLES), unfused)


def _fuses_arange() -> bool:
    """Tell the same of `arange`, whose step is the difference of its first two items."""
    items = np.arange(_START, _SCALE * _SAMPLES, _SCALE)
    unfused = np.array(range(len(items))) * (items[1] - items[0]) + _START
    return not np.array_equal(items[2:], unfused[2:])


def _fuses_interp() -> bool:
    """Tell the same of `interp`."""
    stop = _START + _SCALE
    places = _generator().random(_SAMPLES)
    unfused = (stop - _START) * places + _START
    return not np.array_equal(np.interp(places, [0.0, 1.0], [_START, stop]), unfused)


_PROBES = {
    protocol.FUSED_UNIFORM: _fuses_uniform,
    protocol.FUSED_NORMAL: _fuses_normal,
    protocol.FUSED_ARANGE: _fuses_arange,
    protocol.FUSED_INTERP: _fuses_interp,
}


@functools.cache
def fused_functions() -> int:
    """Return the word `protocol.FUSED`, which has a flag for each function that NumPy fuses."""
    return sum(flag for flag, fuses in _PROBES.items() if fuses())
