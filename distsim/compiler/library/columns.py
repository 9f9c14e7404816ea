"""The walks of `zip(*rows)`, where the number of rows is known only at run time."""

from __future__ import annotations

import operator
from typing import NamedTuple

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import Value, is_tuple
from distsim.compiler.library.aliases import Container, Item, StandIns, Walk
from distsim.compiler.library.sequences import ITEM, at, has_at, walk
from distsim.compiler.library.tuples import LongTuple

UNEQUAL_LENGTHS = "the arguments of zip() have different lengths"


class Columns(NamedTuple):
    """The walk over the columns of any rows. All their items have one type."""

    rows: list[Walk]
    strict: bool

    def _has(self, place: int) -> bool:
        """Tell whether every row has an item at a place. If strict, fail where only some do."""
        if not self.rows:
            return False
        first_has_item = has_at(self.rows[0], place)
        if not first_has_item and not self.strict:
            return False
        for index in range(1, len(self.rows)):
            if has_at(self.rows[index], place) != first_has_item:
                if self.strict:
                    raise ValueError(UNEQUAL_LENGTHS)
                return False
        return first_has_item

    def _at(self, place: int) -> LongTuple:
        column = LongTuple()
        for row in self.rows:
            column.append(at(row, place))
        return column


def _columns(rows: list[Container], strict: bool) -> Columns:
    return Columns([walk(row) for row in rows], bool(strict))


class ColumnsOfTuples(NamedTuple):
    """The walk over the columns of tuples of one length. Each column has a type of its own."""

    columns: tuple[LongTuple, ...]
    has_rows: bool

    def _has(self, place: int) -> bool:
        return self.has_rows and place < len(self.columns)

    @macro
    def _at(emitter: Emitter, walk: Value, place: Value) -> Value:
        """Write the taking of a column. A constant place keeps that column's own type."""
        columns, _ = emitter.items(walk)
        return calls.run(emitter, operator.getitem, columns, place)


def _fill_columns(columns: tuple[LongTuple, ...], rows: list[tuple[Item, ...]]) -> None:
    for row in rows:
        _append_row(columns, row)


@macro
def _append_row(emitter: Emitter, columns: Value, row: Value) -> None:
    """Append each of a row's items to its own column."""
    for column, item in zip(emitter.items(columns), emitter.items(row), strict=False):
        calls.method(emitter, column, "append", item)


@macro
def _zip_of_rows(emitter: Emitter, rows: Value, *, strict: Value | None = None) -> Value:
    """Stand in for `zip(*rows)`, given a list of the rows."""
    row_type = emitter.read_fact(rows.type.facts, ITEM)
    if not is_tuple(row_type):
        return calls.run(emitter, _columns, rows, strict or emitter.literal(False))

    columns = emitter.pack([calls.run(emitter, LongTuple) for _ in row_type])
    calls.run(emitter, _fill_columns, columns, rows)
    return emitter.pack([columns, calls.run(emitter, bool, rows)], ColumnsOfTuples)


STAND_INS: StandIns = {(calls.SPREAD, zip): _zip_of_rows}
