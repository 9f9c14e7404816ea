"""Variates by inversion, a buffer at a time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distsim.models.kernels import layout
from distsim.models.kernels.jit import compiled, inlined, linked, types
from distsim.models.kernels.philox import exponentials, uniforms
from distsim.models.kernels.vectors import ADDRESS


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


def _fill(
    out: Any, count: int, key: Any, law: Any, table: Any, replication: int, drawn: int
) -> None:
    kind, scale, a, b = law[0], law[1], law[2], law[3]
    if kind == layout.DETERMINISTIC:
        for i in range(count):
            out[i] = scale
        return
    if kind in (layout.EXPONENTIAL, layout.WEIBULL, layout.PARETO):
        final = kind == layout.EXPONENTIAL
        exponentials(out, count, key, replication, drawn, scale if final else 1.0)
        if final:
            return
    else:
        uniforms(out, count, key, replication, drawn, 1.0)
    stride, each = (layout.CHUNK, -drawn) if drawn < 0 else (count, count)
    for start in range(0, count, stride):
        for i in range(start, start + each):
            x = out[i]
            if kind == layout.UNIFORM:
                x = a + b * x
            elif kind == layout.ERLANG:
                x = _erlang(x, a, b)
            elif kind == layout.HYPEREXPONENTIAL:
                x = _hyperexponential(x, a)
            elif kind == layout.LOGNORMAL:
                x = math.exp(a * _normal(x))
            elif kind == layout.WEIBULL:
                x = x**a
            elif kind == layout.PARETO:
                x = math.exp(a * x)
            else:
                x = table[int(a) + int(b * x)]
            out[i] = scale * x


_fill_at = linked(
    _fill, ADDRESS, types.int64, types.CPointer(types.uint64), ADDRESS, ADDRESS, *[types.int64] * 2
)


@inlined
def fill(buffers: Any, stream: Any, count: int, plant: Any, replication: int, drawn: int) -> None:
    """Write a stream's next variates. `count` and `drawn` are multiples of `layout.CHUNK`.

    With −n for `drawn`, each chunk instead begins with the first n variates of another replication.
    """
    key, law = plant.keys[stream].ctypes, plant.laws[stream].ctypes
    _fill_at(buffers[stream].ctypes, count, key, law, plant.table.ctypes, replication, drawn)


@inlined
def fill_both(buffers: Any, count: int, plant: Any, replication: int, drawn: int) -> None:
    """At least `count` gaps between arrivals, and as many service times, for a single queue."""
    for source in (layout.ARRIVALS, layout.SERVICE):
        fill(buffers, source, (count + layout.CHUNK - 1) & -layout.CHUNK, plant, replication, drawn)


@inlined
def draw(plant: Any, memory: Any, replication: int, origin: int, source: int) -> Any:
    """The next variate of one of a station's sources."""
    stream = np.uint64(origin * layout.SOURCE_COUNT + source)
    cursor = memory.cursors[stream]
    if cursor.next == cursor.filled:
        # Short replications would waste most of a full buffer.
        cursor.next, cursor.filled = 0, min(max(cursor.drawn, layout.CHUNK), layout.BUFFER)
        fill(memory.variates, stream, cursor.filled, plant, replication, cursor.drawn)
        cursor.drawn += cursor.filled
    cursor.next += 1
    return memory.variates[stream, np.uint64(cursor.next - 1)]


@inlined
def route(plant: Any, memory: Any, replication: int, s: int, count: int) -> int:
    """The station of a network that follows `s`, or `count` for leaving."""
    u, onward = draw(plant, memory, replication, s, layout.ROUTING), 0
    for other in range(count):
        onward += plant.onward[np.uint64(s), np.uint64(other)] <= u
    return onward
