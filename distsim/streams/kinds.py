"""The kinds of stream. Those that invert are slow to import, and so are imported on demand."""

from __future__ import annotations

from distsim.streams.derivation import Family
from distsim.streams.generator import Stream


def stream_of(family: Family) -> Stream:
    """Return the `rng` that a Python model gets, at the start of the family's first replication."""
    if family.listed is not None:
        from distsim.streams.quasi.stream import QuasiStream

        return QuasiStream(family)
    if family.paired:
        from distsim.streams.inversion import InvertingStream

        return InvertingStream(family)
    return Stream(family)
