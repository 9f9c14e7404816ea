"""Random variates for the kernels, made by inversion a buffer at a time."""

from __future__ import annotations

import math
from typing import Protocol

from distsim.inputs.inversion import quantile_at
from distsim.models.kernels import layout
from distsim.models.kernels.jit import Pointer, advanced, inlined, linked, types, unsigned
from distsim.models.kernels.memory import Records, Spec
from distsim.models.kernels.philox import exponentials, uniforms
from distsim.models.kernels.quantiles import (
    erlang_quantile,
    hyperexponential_quantile,
    normal_quantile,
)
from distsim.models.kernels.vectors import ADDRESS
from distsim.util.arrays import Floats

_tabulated_quantile = inlined(quantile_at)


class Buffered(Protocol):
    """A kernel's memory, which has a buffer of variates and a cursor for each stream."""

    @property
    def variates(self) -> Floats: ...

    @property
    def cursors(self) -> Records: ...


def _fill(
    out: Pointer,
    count: int,
    key: Pointer,
    law: Pointer,
    empirical_values: Pointer,
    replication: int,
    drawn: int,
) -> None:
    """Write `count` variates of a law, from the stream with this key. `fill` describes `drawn`.

    Uniforms or unit exponentials are written first, and then transformed in place.
    """
    family = law[layout.FAMILY]
    scale = law[layout.SCALE]
    first = law[layout.FIRST_PARAMETER]
    second = law[layout.SECOND_PARAMETER]
    if family == layout.DETERMINISTIC:
        for i in range(count):
            out[i] = scale
        return

    if family in (layout.EXPONENTIAL, layout.WEIBULL, layout.PARETO):
        is_exponential = family == layout.EXPONENTIAL
        exponentials(out, count, key, replication, drawn, scale if is_exponential else 1.0)
        if is_exponential:
            return
    else:
        uniforms(out, count, key, replication, drawn, 1.0)

    if drawn < 0:  # only the start of each chunk is wanted
        stride = layout.CHUNK
        wanted = -drawn
    else:
        stride = count
        wanted = count
    for start in range(0, count, stride):
        for i in range(start, start + wanted):
            basic = out[i]
            if family == layout.UNIFORM:
                variate = first + second * basic
            elif family == layout.ERLANG:
                variate = erlang_quantile(basic, first, second)
            elif family == layout.HYPEREXPONENTIAL:
                variate = hyperexponential_quantile(basic, first)
            elif family == layout.LOGNORMAL:
                variate = math.exp(first * normal_quantile(basic))
            elif family == layout.WEIBULL:
                variate = basic**first
            elif family == layout.PARETO:
                variate = math.exp(first * basic)
            elif family == layout.TABULATED:  # the parameter is where its table begins
                table = advanced(empirical_values, int(first))
                variate = max(_tabulated_quantile(table, basic), 0.0)
            else:  # empirical: the parameters are where its values begin, and how many they are
                variate = empirical_values[int(first) + int(second * basic)]
            out[i] = scale * variate


_KEY_ADDRESS = types.CPointer(types.uint64)
_linked_fill = linked(
    _fill, ADDRESS, types.int64, _KEY_ADDRESS, ADDRESS, ADDRESS, types.int64, types.int64
)


@inlined
def fill(
    buffers: Floats, stream: int, count: int, spec: Spec, replication: int, drawn: int
) -> None:
    """Write to a stream's buffer the `count` variates that follow the `drawn` earlier ones.

    Both numbers are multiples of `layout.CHUNK`. With −n for `drawn`, each chunk instead begins
    with the first n variates of another replication, starting with this one.
    """
    key = spec.keys[stream].ctypes
    law = spec.laws[stream].ctypes
    out = buffers[stream].ctypes
    _linked_fill(out, count, key, law, spec.empirical_values.ctypes, replication, drawn)


@inlined
def fill_gaps_and_services(
    buffers: Floats, count: int, spec: Spec, replication: int, drawn: int
) -> None:
    """Write at least `count` gaps between arrivals at a single queue, and as many service times."""
    for stream in (layout.ARRIVALS, layout.SERVICE):
        rounded_up = (count + layout.CHUNK - 1) & -layout.CHUNK  # to whole chunks
        fill(buffers, stream, rounded_up, spec, replication, drawn)


@inlined
def draw(spec: Spec, memory: Buffered, replication: int, source: int, purpose: int) -> float:
    """Return the next variate for a purpose, such as `layout.SERVICE`, refilling if need be.

    `source` is the station whose streams are used. Outside a network it is 0.
    """
    stream = unsigned(source * layout.STREAM_COUNT + purpose)
    cursor = memory.cursors[stream]
    if cursor.next == cursor.filled:
        # The batches double in size, since short replications would waste most of a full buffer.
        batch = min(max(cursor.drawn, layout.CHUNK), layout.BUFFER)
        cursor.next = 0
        cursor.filled = batch
        fill(memory.variates, stream, cursor.filled, spec, replication, cursor.drawn)
        cursor.drawn += cursor.filled
    cursor.next += 1
    return memory.variates[stream, unsigned(cursor.next - 1)]


@inlined
def draw_next_station(
    spec: Spec, memory: Buffered, replication: int, station: int, station_count: int
) -> int:
    """Return where a customer goes after a station of a network, or `station_count` for out."""
    uniform = draw(spec, memory, replication, station, layout.ROUTING)
    destination = 0
    for other in range(station_count):  # counting needs no branch, unlike searching
        destination += spec.cumulative_routing[unsigned(station), unsigned(other)] <= uniform
    return destination
