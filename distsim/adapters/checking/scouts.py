"""Finds the rows that take a branch of compiled code which no checked row has taken.

It runs a second copy of the binary, in which each branch has a probe: a word that records the last
row to pass it.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsim.adapters.jit.caller import JitCaller
from distsim.compiler.cache.builds import Build
from distsim.compiler.codegen import probes
from distsim.compiler.runtime import native
from distsim.compiler.runtime.machine import Machine
from distsim.rows import Block, Span

_ROWS_PER_BRANCH = 2  # since a fault in a branch need not show in every row that takes it


class Find(NamedTuple):
    """A row that is worth checking, because of a branch that it takes."""

    rarity: int  # about how many rows go by for one that takes the branch
    scenario: int
    row: int


class _Passage(NamedTuple):
    """The last row to have passed some probe."""

    row: int
    is_first: bool  # whether the probe has named no row before


class _ProbedMachine(Machine):
    """A machine that runs the copy of a build's binary with probes."""

    def __init__(self, build: Build, watched: list[str]) -> None:
        code, probe_count = probes.probed(build.binary)
        binary = build.binary._replace(code=code, processor=native.processor())
        super().__init__(binary, build.sites, watched)
        address = self._engine.get_global_value_address(probes.PROBES)
        words = (ctypes.c_int64 * probe_count).from_address(address)
        self._marks = np.ctypeslib.as_array(words)  # by probe: 1 + its last row, or 0 for none
        self._rows_named = np.zeros(probe_count, np.int64)  # by probe

    def take_passages(self) -> list[_Passage]:
        """Return the last row of each probe that has named too few so far, and clear all probes."""
        is_wanted = (self._marks > 0) & (self._rows_named < _ROWS_PER_BRANCH)
        passages = []
        for probe in np.flatnonzero(is_wanted).tolist():
            row = int(self._marks[probe]) - 1
            passages.append(_Passage(row, is_first=not self._rows_named[probe]))
        self._rows_named += is_wanted
        self._marks[:] = 0
        return passages


class Scout:
    """Runs rows through a new caller of a compiled model, whose binaries it gives probes."""

    def __init__(self, caller: JitCaller) -> None:
        self._caller = caller
        self._machines: list[_ProbedMachine] = []
        self._rows_scouted = 0
        caller.load = self._load

    def _load(self, build: Build, watched: list[str]) -> Machine:
        """Load a build with probes for the caller, and keep the machine to read them."""
        machine = _ProbedMachine(build, watched)
        self._machines.append(machine)
        return machine

    def cancel(self) -> None:
        """Halt the rows that are being explored. Another thread calls this."""
        self._caller.cancel()

    def explore(self, span: Span, seconds: float) -> tuple[int, list[Find]]:
        """Run the span's first rows. Return how many, and those that took new branches."""
        reply = self._caller.run(Block([span], seconds))
        row_count, _ = reply.timings[0]
        stop = span.start + row_count

        rarity_by_row: dict[int, int] = {}
        for row, is_first in self._take_passages():
            # A probe names the last row that passed it, so none of those after it did.
            rarity = stop - row
            if is_first:  # and nor did any in the earlier spans
                rarity += self._rows_scouted
            rarity_by_row[row] = max(rarity, rarity_by_row.get(row, 0))
        self._rows_scouted += row_count

        finds = []
        for row, rarity in rarity_by_row.items():
            if span.start <= row < stop:
                finds.append(Find(rarity, span.scenario, row))
        return row_count, finds

    def _take_passages(self) -> Iterator[_Passage]:
        """Yield the new passages of all the machines, whose probes are then cleared."""
        for machine in self._machines:
            yield from machine.take_passages()
