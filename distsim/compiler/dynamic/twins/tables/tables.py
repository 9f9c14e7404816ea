"""The companion of a frame or a series, which decides when it is worth having a mirror."""

from __future__ import annotations

from typing import Any

from distsim.compiler.dynamic.host import frames
from distsim.compiler.dynamic.host.deferral import accompany, companion_of, defer, unnoticed
from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.twins.tables.mirrors import Mirror

# What things cost, in reads of a cell by pandas.
_OPENING_COST = 8
_ROWS_PER_READ = 50  # that add as much to the cost of an opening
ROW_COST = 30

_FIRST_WAIT = 3  # reads, so that a table that is made for one use is never opened
_FREE_LOSSES = 4  # since a frame's first writes often add its columns
_MOST_DOUBLINGS = 9


class Table:
    """A frame or a series, and its mirror while it has one."""

    def __init__(self, owner: Any) -> None:
        self.owner = owner
        self.mirror: Any = None
        self.saved = 0  # the cost of what the mirror has done in pandas' place
        self.losses = 0  # the number of mirrors in a row that did not repay their opening
        self.wait = _FIRST_WAIT  # the cost of what is left to pandas before the next opening

    def opened(self, cost: int) -> Any:
        """Return the mirror for an operation of some cost, or None if pandas is to do it."""
        if self.mirror is None:
            self.wait -= cost
            if self.wait < 0:
                self._open()
        return self.mirror

    def _open(self) -> None:
        """Make a mirror, if the owner is one that can have one."""
        parts = unnoticed(frames.open_table, self.owner)
        self.saved = 0
        if parts is None:
            self._count_loss(_OPENING_COST)
        else:
            self.mirror = Mirror(parts)
            defer(self)

    def _count_loss(self, cost: int) -> None:
        """Wait twice as long after each opening that was not worth its cost."""
        self.losses += 1
        doublings = min(self.losses - _FREE_LOSSES, _MOST_DOUBLINGS)
        self.wait = cost << doublings if doublings >= 0 else 0

    def settle(self) -> None:
        """Bring the owner up to date, and drop the mirror."""
        mirror = self.mirror
        if mirror is None:
            return
        self.mirror = None
        mirror.store()
        cost = _OPENING_COST + mirror.length // _ROWS_PER_READ
        if self.saved < 4 * cost:
            self._count_loss(cost)
        else:
            self.losses = 0
            self.wait = 0

    def add_row(
        self, indexer: str, key: Any, value: Any, route: Any, label: Any, values: list[Any]
    ) -> None:
        """Do `owner.indexer[key] = value`, which adds a row of these values."""
        before = self.mirror
        case = before.case_of(route, label, values)
        if before.add_row(case, label, values):
            self.saved += ROW_COST
            return
        in_python(frames.set_through, self.owner, indexer, key, value)
        if case is not None and self.opened(ROW_COST) is not None:
            self.mirror.learn(before, case, label, values)


class Part:
    """The companion of a promised column. It reads from a series that the model lacks."""

    def __init__(self, prototype: Any) -> None:
        self.prototype = prototype

    def make(self) -> object:
        """Return a series of the column's own."""
        return unnoticed(frames.column_like, self.prototype)


def table_of(owner: Any) -> Table:
    """Return the table from which a frame or a series is read."""
    companion = companion_of(owner)
    if type(companion) is Table:
        return companion
    if type(companion) is Part:
        return table_of(companion.prototype)
    table = Table(owner)
    accompany(owner, table)
    return table
