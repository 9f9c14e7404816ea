"""The errors that say why a model cannot be compiled, and where in the user's code."""

from __future__ import annotations

import linecache
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

# Remedies that many errors share.
USE_RNG = "Draw from the rng that the model is given, as in rng.exponential(2.0)."
ADVICE = "Spell it out in plain Python. The manual's page on compiled models lists what is offered."
# The start of an error that ends a row, where the doubt depends on the row's values.
UNSURE = "compiled code cannot be sure of Python's result, because "

_MOST_CALLERS_SHOWN = 3
_LONGEST_SOURCE_LINE = 200
_LONGEST_ADVICE = 600
_LINE_WIDTH = 100


class Place(NamedTuple):
    """A line of the user's code, in a form that stays true when its function moves.

    Places can therefore be cached. `Reach.site` turns one into a `Site`.
    """

    function_index: int  # in `Reach.functions`
    line_offset: int  # from that function's first line
    function_name: str  # which may be that of a function nested in it


class Site(NamedTuple):
    """A line of the user's code, as a traceback shows it."""

    file: str
    line: int
    function: str


class CompileError(Exception):
    """A model cannot be compiled. `what` says what is wrong, and `remedy` what to do about it.

    Its `places`, and the `sites` that they stand for, lead from the line at fault out to the model.
    """

    # Whether it has left the inferred types inconsistent, so that no other way may be tried.
    is_fatal = False

    def __init__(self, what: str, remedy: str = "", places: Sequence[Place] = ()) -> None:
        super().__init__(what, remedy)
        self.what = what
        self.remedy = remedy
        self.places = list(places)
        self.sites: Sequence[Site] = ()

    def long_message(self) -> str:
        """Return the long message: the line at fault, its nearest callers, and the advice."""
        lines = []
        if self.sites:
            fault, *callers = self.sites
            source = linecache.getline(fault.file, fault.line).strip()
            lines.append(f'  File "{fault.file}", line {fault.line}, in {fault.function}')
            lines.append("    " + source[:_LONGEST_SOURCE_LINE])
            for caller in callers[:_MOST_CALLERS_SHOWN]:
                lines.append(f'  called from "{caller.file}", line {caller.line}')
        lines += textwrap.wrap(self._advice(), _LINE_WIDTH)
        return "\n".join(lines)

    def short_message(self) -> str:
        """Return the message in one line: where the fault is, if that is known, and the advice."""
        if not self.sites:
            return self._advice()
        fault = self.sites[0]
        return f'"{fault.file}", line {fault.line}: {self._advice()}'

    def _advice(self) -> str:
        """Return what is wrong and its remedy, cut short if they are very long."""
        advice = f"{self.what} {self.remedy}"
        return textwrap.shorten(advice, _LONGEST_ADVICE, placeholder=" …")


class Mistake(CompileError):
    """The code is wrong, as with a misspelt name, and Python would fail if it came to it."""


class Unproven(CompileError):
    """The code is ordinary, but is not known to give Python's result. It runs as plain Python."""


class Unreadable(CompileError):
    """Something that the compiler needs, such as the model's source, cannot be had.

    The model is not at fault, so it runs as plain Python.
    """
