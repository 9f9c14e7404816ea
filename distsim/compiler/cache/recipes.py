"""What to compile, and what comes of it."""

from __future__ import annotations

import copy
import enum
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from distsim.compiler.cache.identity import Reach
from distsim.compiler.errors import Place
from distsim.compiler.reading.forms import FLOAT, INT, ArrayDetail, Form, is_constant
from distsim.compiler.reading.tape import Tape
from distsim.stats.splitting import Goal

KEY_LENGTH = 32  # how many hexadecimal digits of a digest name a file in the cache


def _tuple_form(*parts: Form, cls: type | None = None) -> Form:
    """Return the form of a tuple whose items have these forms. `cls` makes it a named tuple."""
    return Form("tuple", cls, parts=parts)


_VECTOR = Form("array", ArrayDetail("float64", dimensions=1))
_MATRIX = Form("array", ArrayDetail("float64", dimensions=2))
_COUNTS = Form("array", ArrayDetail("int64", dimensions=1))
_SLOTS = Form("array", ArrayDetail("int64", dimensions=2))  # where copies of the heap are kept
_PAIR = _tuple_form(INT, INT)
_GOAL = _tuple_form(FLOAT, FLOAT, FLOAT, FLOAT, INT, cls=Goal)

# For each kind of row: the functions of `library/entries.py`, with the forms of their arguments.
REPLICATIONS = {"replications": _PAIR}
CYCLES = {"cycles": _tuple_form(INT, INT, INT)}
LONG_RUNS = {
    "start_run": _tuple_form(INT),
    "stretch": _tuple_form(INT),
}
WALKS = {
    "trials": _tuple_form(INT, _SLOTS, _GOAL, _VECTOR, _COUNTS, _MATRIX, _MATRIX),
    "start_pilot": _tuple_form(INT),
    "probe": _tuple_form(_SLOTS, _GOAL, FLOAT, FLOAT, _PAIR, _PAIR, _VECTOR, _VECTOR),
    "wander": _tuple_form(_SLOTS, _VECTOR, _VECTOR),
}


class Draws(enum.Enum):
    """How a binary's streams draw."""

    PLAIN = "plain"  # as NumPy's generator does
    PAIRED = "paired"  # by inversion, for antithetic pairs
    QUASI = "quasi"  # by inversion, from scrambled Sobol' points


@dataclass(frozen=True)
class Recipe:
    """A model, and all else that decides its binary."""

    model: Any
    supplied: Sequence[str]  # which of "rng" and "seed" the model is given
    form: Form  # a record of its parameters
    entries: Mapping[str, Form]  # the functions that Python will call, as in `REPLICATIONS`
    copies_arrays: bool = False  # whether each row needs its own copy of each array
    draws: Draws = Draws.PLAIN

    @cached_property
    def reach(self) -> Reach:
        """All the code and data that the model and its parameters' forms lead to."""
        return Reach(self.model, self.form)

    @cached_property
    def as_called(self) -> Any:
        """The model as a plain row gets it: an object is a copy, which no global refers to."""
        if is_constant(self.model):
            return self.model
        try:
            return copy.deepcopy(self.model)
        except Exception:  # a plain row then gets the object itself
            return self.model

    @property
    def key(self) -> str:
        """The name under which its binary is cached."""
        ways = self.copies_arrays, self.draws.value
        ingredients = self.reach.digest, self.supplied, list(self.entries), ways
        digest = hashlib.sha256(ascii(ingredients).encode()).hexdigest()
        return digest[:KEY_LENGTH]


class Binary(NamedTuple):
    """A compiled model. It holds nothing of this process, so it can be cached and sent on."""

    code: bytes  # machine code for `processor`
    processor: str
    bitcode: bytes  # LLVM's bitcode, from which another processor gets its own code
    symbols: Sequence[str]  # the C functions that it calls
    strings: Sequence[str]  # its strings, by their numbers
    sites: Sequence[Place]  # the lines that its tracebacks may name
    globals: Tape  # the values of the globals that it reads
