"""Finds the rows that take a branch of compiled code which no checked row has taken."""

from __future__ import annotations

import ctypes
from typing import NamedTuple

import numpy as np

from distsim.adapters.jit.callers import JitCaller
from distsim.compiler.cache.builds import Build
from distsim.compiler.codegen import probes
from distsim.compiler.runtime import native
from distsim.compiler.runtime.machine import Machine
from distsim.rows import Block, Span

_ROWS_A_BRANCH = 2  # since a fault in a branch need not show in every row that takes it


class Find(NamedTuple):
    rarity: int  # about how many rows go by for one that takes the branch
    scenario: int
    row: int


class _ProbedMachine(Machine):
    def __init__(self, build: Build, watched: list[str]) -> None:
        code, count = probes.probed(build.binary)
        binary = build.binary._replace(code=code, processor=native.processor())
        super().__init__(binary, build.sites, watched)
        address = self._engine.get_global_value_address(probes.PROBES)
        self.marks = np.ctypeslib.as_array((ctypes.c_int64 * count).from_address(address))
        self.finds = np.zeros(count, np.int64)  # how many rows each probe has named


class Scout:
    """Runs rows through a caller whose binaries have probes."""

    def __init__(self, caller: JitCaller) -> None:
        self._caller = caller
        self._machines: list[_ProbedMachine] = []
        self._scouted = 0
        caller.load = self._load

    def _load(self, build: Build, watched: list[str]) -> Machine:
        self._machines.append(_ProbedMachine(build, watched))
        return self._machines[-1]

    def cancel(self) -> None:
        self._caller.cancel()

    def explore(self, span: Span, seconds: float) -> tuple[int, list[Find]]:
        """Run the span's first rows. Return how many, and those that took new branches."""
        count = self._caller.run(Block([span], seconds)).timings[0][0]
        rarities: dict[int, int] = {}
        for machine in self._machines:
            wanted = (machine.marks > 0) & (machine.finds < _ROWS_A_BRANCH)
            for probe in np.flatnonzero(wanted).tolist():
                row = int(machine.marks[probe]) - 1
                # A probe names the last row that passed it, so none of those after it did.
                without = span.start + count - row
                if not machine.finds[probe]:
                    without += self._scouted
                rarities[row] = max(without, rarities.get(row, 0))
            machine.finds += wanted
            machine.marks[:] = 0
        self._scouted += count
        rows = range(span.start, span.start + count)
        return count, [Find(rarities[row], span.scenario, row) for row in rarities if row in rows]
