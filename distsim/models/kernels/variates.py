"""Uniforms from Philox4x64-10, the same as NumPy's, and variates from them by inversion."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distsim.models.kernels import layout
from distsim.models.kernels.jit import compiled, inlined, reinterpret, wide_product

_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_LN2 = math.log(2)


@inlined
def _unit(word: Any) -> Any:
    return np.int64(word >> np.uint64(11)) * 2.0**-53


@compiled
def _uniforms(out: Any, key0: Any, key1: Any, replication: int, drawn: int) -> None:
    for block in range(len(out) // 4):
        c0, c1 = np.uint64(drawn // 4 + block + 1), np.uint64(0)
        c2, c3 = np.uint64(replication), np.uint64(0)
        k0, k1 = key0, key1
        for _ in range(10):
            high0, low0 = wide_product(_MULTIPLIERS[0], c0)
            high1, low1 = wide_product(_MULTIPLIERS[1], c2)
            c0, c1, c2, c3 = high1 ^ c1 ^ k0, low1, high0 ^ c3 ^ k1, low0
            k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
        out[4 * block] = _unit(c0)
        out[4 * block + 1] = _unit(c1)
        out[4 * block + 2] = _unit(c2)
        out[4 * block + 3] = _unit(c3)


@inlined
def _exponential(u: float) -> Any:
    """−ln(1 − u), without branches so that a loop over it is vectorised."""
    bits = reinterpret(1.0 - u)
    power = (bits - _ROOT_HALF) >> 52
    mantissa = reinterpret(bits - (power << 52))  # in [√½, √2)
    s = (1.0 - mantissa) / (1.0 + mantissa)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    # The series of artanh(s)/s, in halves that the processor works on side by side.
    low = (1 / 3 + z * (1 / 5)) + z2 * (1 / 7 + z * (1 / 9))
    high = (1 / 11 + z * (1 / 13)) + z2 * (1 / 15 + z * (1 / 17)) + z4 * (1 / 19)
    return 2.0 * s * (1.0 + z * (low + z4 * high)) - np.int32(power) * _LN2


@compiled
def _normal(u: float) -> float:
    """The normal quantile: Abramowitz and Stegun's 26.2.23, then two of Halley's steps."""
    tail = max(min(u, 1.0 - u), 2.0**-54)
    t = math.sqrt(-2.0 * math.log(tail))
    x = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    for _ in range(2):
        step = (0.5 * math.erfc(x * 0.5**0.5) - tail) * math.exp(0.5 * x * x) * math.tau**0.5
        x += step / (1.0 - 0.5 * x * step)
    return x if u > 0.5 else -x


@compiled
def _erlang(u: float, k: float, log_factorial: float) -> float:
    """The quantile of a sum of k unit exponentials; `log_factorial` is ln((k − 1)!)."""
    if u == 0.0:
        return 0.0
    cube = 1.0 - 1.0 / (9.0 * k) + _normal(u) / (3.0 * math.sqrt(k))  # Wilson and Hilferty
    x = max(k * cube * cube * cube, math.exp((math.log(u * k) + log_factorial) / k))
    for _ in range(30):
        # The smaller tail over the density, as a series of positive terms.
        density = math.exp((k - 1.0) * math.log(x) - x - log_factorial)
        lower = u < 0.5
        term = tail = x / k if lower else 1.0
        j = 1.0
        while term > 1e-17 * tail:
            term *= x / (k + j) if lower else (k - j) / x
            tail += term
            j += 1.0
        step = tail - u / density if lower else (1.0 - u) / density - tail
        step /= 1.0 - min(0.5, 0.5 * step * ((k - 1.0) / x - 1.0))
        x = max(x - step, 0.5 * x)
        if abs(step) < 1e-6 * x / math.sqrt(k):  # Halley's method cubes the error
            break
    return x


@compiled
def _hyperexponential(u: float, p: float) -> float:
    """The quantile for mean 1 and balanced phases, entered with probabilities p and 1 − p."""
    goal, x = math.log(1.0 - u), 0.0
    for _ in range(100):  # the log of the survival function is convex, so Newton's steps rise
        fast = p * math.exp(-2.0 * p * x)
        slow = (1.0 - p) * math.exp(-2.0 * (1.0 - p) * x)
        step = (math.log(fast + slow) - goal) * (fast + slow) / (2.0 * (p * fast + (1 - p) * slow))
        x += step
        if step <= 1e-9 * x:
            break
    return max(x, 0.0)


@compiled
def fill(out: Any, key: Any, law: Any, table: Any, replication: int, drawn: int) -> None:
    """Write a stream's next variates. `drawn` and the length of `out` are multiples of four."""
    kind, scale, a, b = law[0], law[1], law[2], law[3]
    if kind == layout.DETERMINISTIC:
        for i in range(len(out)):
            out[i] = scale
        return
    _uniforms(out, key[0], key[1], replication, drawn)
    if kind == layout.EXPONENTIAL:
        for i in range(len(out)):
            out[i] = scale * _exponential(out[i])
    elif kind == layout.UNIFORM:
        for i in range(len(out)):
            out[i] = scale * (a + b * out[i])
    else:
        for i in range(len(out)):
            u = out[i]
            if kind == layout.ERLANG:
                x = _erlang(u, a, b)
            elif kind == layout.HYPEREXPONENTIAL:
                x = _hyperexponential(u, a)
            elif kind == layout.LOGNORMAL:
                x = math.exp(a * _normal(u))
            elif kind == layout.WEIBULL:
                x = _exponential(u) ** a
            elif kind == layout.PARETO:
                x = math.exp(a * _exponential(u))
            else:
                x = table[int(a) + int(b * u)]
            out[i] = scale * x
