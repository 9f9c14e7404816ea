"""What to compile, and what comes of it."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from distsim.compiler.cache.identity import Reach
from distsim.compiler.errors import Place
from distsim.compiler.reading.forms import REAL, WHOLE, Form, Tape, is_constant
from distsim.stats.splitting import Goal


def _tuple(*parts: Form, cls: Any = None) -> Form:
    return Form("tuple", cls, (), parts)


_VECTOR, _MATRIX = (Form("array", ("float64", dimensions, False)) for dimensions in (1, 2))
_COUNTS, _SLOTS = (Form("array", ("int64", dimensions, False)) for dimensions in (1, 2))
_GOAL, _PAIR = _tuple(*[REAL] * 4, WHOLE, cls=Goal), _tuple(WHOLE, WHOLE)
# For each kind of row: the functions of `library/entries.py`, with the forms of their arguments.
REPLICATIONS = {"replications": _PAIR}
CYCLES = {"cycles": _tuple(WHOLE, WHOLE, WHOLE)}
LONG_RUNS = {"start_run": _tuple(WHOLE), "stretch": _tuple(WHOLE)}
WALKS = {
    "trials": _tuple(WHOLE, _SLOTS, _GOAL, _VECTOR, _COUNTS, _MATRIX, _MATRIX),
    "start_pilot": _tuple(WHOLE),
    "probe": _tuple(_SLOTS, _GOAL, REAL, REAL, _PAIR, _PAIR, _VECTOR, _VECTOR),
    "wander": _tuple(_SLOTS, _VECTOR, _VECTOR),
}


@dataclass(frozen=True)
class Recipe:
    model: Any
    supplied: Sequence[str]  # "rng" or "seed"
    form: Form  # a record of its parameters
    entries: Mapping[str, Form]
    copies: bool = False  # whether each row needs its own copy of each array

    @cached_property
    def reach(self) -> Reach:
        return Reach(self.model, self.form)

    @cached_property
    def as_called(self) -> Any:
        """The model as a plain row gets it: an object is a copy, which no global refers to."""
        try:
            return copy.deepcopy(self.model) if not is_constant(self.model) else self.model
        except Exception:  # a plain row then gets the object itself
            return self.model

    @property
    def key(self) -> str:
        text = ascii((self.reach.digest, self.supplied, [*self.entries], self.copies))
        return hashlib.sha256(text.encode()).hexdigest()[:32]


class Binary(NamedTuple):
    """It holds nothing of this process, so it can be cached and sent to workers."""

    code: bytes  # for `processor`
    processor: str
    portable: bytes  # LLVM's bitcode, from which another processor gets its own
    symbols: Sequence[str]  # that it calls
    texts: Sequence[str]
    sites: Sequence[Place]
    data: Tape
