"""What rows carry whole: kept tables, and curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distsim.arrays import Array, Floats, Integers
from distsim.checks import brief
from distsim.errors import InputError
from distsim.expressions.syntax import Node
from distsim.expressions.values import Ragged
from distsim.marks import HIDDEN

MAX_POSITIONS = 20_000
KEPT = HIDDEN + "table "


@dataclass(frozen=True)
class Table:
    """The lines of consecutive rows, end to end. A column that is of objects holds text or None."""

    divisible: ClassVar[bool] = True

    counts: Integers
    columns: Mapping[str, Array]
    times: Floats | None = None  # of a curve: those of its longest row

    @property
    def nbytes(self) -> int:
        return sum(x.nbytes * (8 if x.dtype == object else 1) for x in self.columns.values())

    @property
    def form(self) -> list[tuple[str, object]]:
        return [(name, each.dtype) for name, each in self.columns.items()]

    def fits(self, other: Table) -> bool:
        return self.form == other.form and agree(self.times, other.times)

    @classmethod
    def joined(cls, parts: Sequence[Table]) -> Table:
        columns = {k: np.concatenate([each.columns[k] for each in parts]) for k in parts[0].columns}
        times = max((each.times for each in parts if each.times is not None), key=len, default=None)
        return cls(np.concatenate([each.counts for each in parts]), columns, times)

    def cut(self, start: int, stop: int, length: int) -> Table:
        counts, first = self.counts[start:stop], int(self.counts[:start].sum())
        columns = {name: x[first : first + counts.sum()] for name, x in self.columns.items()}
        times = None if self.times is None else self.times[: counts.max(initial=0)]
        return Table(counts, columns, times)


def agree(times: Floats | None, other: Floats | None) -> bool:
    if times is None or other is None:
        return times is other
    return np.array_equal(times[: len(other)], other[: len(times)])


def index_differs(node: Node) -> InputError:
    return node.error(
        "the index of this curve differs between replications. To take the value last seen at "
        "regular times, give a step, as in curve(x, step=0.5)."
    )


def _index(node: Node, x: Ragged) -> Floats:
    if x.index is None:
        return np.arange(len(x.values), dtype=float) - np.repeat(x.edges[:-1], x.counts)
    if x.index.dtype.kind not in "iuf" or not np.isfinite(x.index).all():
        raise node.error(
            f"a curve's index must hold numbers, such as hours, not {brief(x.index[:2].tolist())}."
        )
    index = x.index.astype(float)
    steps = np.delete(np.diff(index, prepend=-np.inf), x.edges[:-1][x.counts > 0])
    if (steps < 0).any():
        raise node.error("the index of this curve must rise. Sort it.")
    if "step" not in node.value and (steps == 0).any():
        raise node.error("the index of this curve repeats. Give a step, as in curve(x, step=0.5).")
    return index


def _check_length(node: Node, length: float) -> None:
    if length > MAX_POSITIONS:
        raise node.error(
            f"this curve has {length:,.0f} positions; the limit is {MAX_POSITIONS:,}. Give a "
            "larger step, as in curve(x, step=10)."
        )


def curve(node: Node, x: Ragged) -> Table:
    """Each row's values at the positions that all rows share, up to where it ends."""
    if not len(x.values):
        return Table(x.counts, {"": x.values}, np.empty(0))
    index, step, longest = _index(node, x), node.value.get("step"), x.counts.argmax()
    if step is None:
        _check_length(node, x.counts[longest])
        times = index[x.edges[longest] : x.edges[longest + 1]].copy()
        if (index != times[_index(node, Ragged(x.values, x.counts)).astype(int)]).any():
            raise index_differs(node)
        return Table(x.counts, {"": x.values}, times)
    held = node.value.get("after") == "last"  # the last value counts from the next position on
    ticks = np.round(index / step, 9)  # 0.3 is three steps of 0.1
    _check_length(node, np.ceil(ticks.max()) + 1)
    rows = []
    for own, values in zip(*(np.split(a, x.edges[1:-1]) for a in (ticks, x.values)), strict=True):
        last = (np.ceil if held else np.floor)(own[-1]) if len(own) else -1
        seen = own.searchsorted(np.arange(last + 1), side="right")
        rows.append(np.concatenate([[np.nan], values])[seen])
    counts = np.array([*map(len, rows)])
    times = np.round(np.arange(counts.max()) * step, 12 - int(np.log10(step)))
    return Table(counts, {"": np.concatenate(rows)}, times)


Piece = tuple[int, int, Table]  # a scenario, a first row, and the lines of the rows from there
