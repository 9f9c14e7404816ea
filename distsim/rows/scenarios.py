"""A model, and the parameters that it is called with."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from distsim.rows.values import Rows
from distsim.util.arrays import Integers
from distsim.util.grid import Label

Model = Callable[..., Any]
Params = Mapping[str, Any]


class Drawn(Protocol):
    """Parameters that differ from row to row, such as the factors of a sensitivity study."""

    @property
    def resolved(self) -> Callable[[Params], Params]:
        """The function that sets any dotted paths."""

    def values(self, row: int) -> Params:
        """Return the values that are drawn for this row."""

    def number(self, row: int) -> int:
        """Return the number of a row's draw. Rows with the same number have the same values."""

    def alike_until(self, row: int) -> int:
        """Return the next row whose values may differ from this one's."""

    def described(self, rows: Rows) -> Rows:
        """Return computed rows with any hidden columns that tell their estimator what was drawn."""


class Scenario(NamedTuple):
    """One set of parameters, whose rows are numbered from 0."""

    params: Params
    scope: str  # selects the random streams; scenarios of one scope share them
    point: int = 0  # the index of its sweep point
    copy: int = 0  # which run of a group it is: a twin of an antithetic pair, or one long run
    seed: int | None = None  # in place of the study's
    drawn: Drawn | None = None

    def at(self, row: int) -> Params:
        """Return the model's arguments for this row."""
        if self.drawn is None:
            return self.params
        return self.drawn.resolved({**self.params, **self.drawn.values(row)})


class AddedPoint(NamedTuple):
    """A sweep point that a rule has proposed during the run.

    The workers' job was packed before that, so it travels with each block that has rows of it.
    """

    number: int  # its index in the sweep
    values: Mapping[str, Label]  # of the swept parameters
    scopes: Sequence[str]  # by policy
    cuts: Integers  # the rows at which a sketch must end
    seed: int | None = None  # in place of the study's
