"""Why a model cannot be compiled."""

from __future__ import annotations

import linecache
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

USE_RNG = "Draw from the rng that the model is given, as in rng.exponential(2.0)."
ADVICE = "Spell it out in plain Python. The manual's page on compiled models lists what is offered."
UNSURE = "compiled code cannot be sure of Python's result, because "  # begins an error in a row
Place = tuple[int, int, str]  # a function of the reach, a line within it, and a name


class Site(NamedTuple):
    file: str
    line: int
    function: str


class CompileError(Exception):
    """Its `places`, and the `sites` that they stand for, lead from the fault out to the model."""

    lasting = False  # whether facts are spoilt, so that compiling cannot go on

    def __init__(self, what: str, remedy: str = "", places: Sequence[Place] = ()) -> None:
        super().__init__(what, remedy)
        self.what, self.remedy, self.places = what, remedy, [*places]
        self.sites: Sequence[Site] = ()

    def story(self) -> str:
        lines = []
        for file, line, function in self.sites[:1]:
            lines += [f'  File "{file}", line {line}, in {function}']
            lines += ["    " + linecache.getline(file, line).strip()[:200]]
        lines += [f'  called from "{x.file}", line {x.line}' for x in self.sites[1:4]]
        return "\n".join([*lines, *textwrap.wrap(self._advice(), 100)])

    def line(self) -> str:
        return "".join(f'"{x.file}", line {x.line}: ' for x in self.sites[:1]) + self._advice()

    def _advice(self) -> str:
        return textwrap.shorten(f"{self.what} {self.remedy}", 600, placeholder=" …")


class Unproven(CompileError):
    """The code is ordinary, but is not known to give Python's result. It runs as plain Python."""


class Unreadable(CompileError):
    """The model is not at fault, so it runs as plain Python."""
