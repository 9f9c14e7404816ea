"""Single rows in a form that can be compared, and the first difference between two of them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distsim import marks
from distsim.adapters.checking.leeway import Leeway
from distsim.expressions.tables import KEPT, Table
from distsim.rows import Failure, Rows
from distsim.stats.sketch import Sketch
from distsim.util.arrays import Array
from distsim.util.checks import brief

_TIME_DECIMALS = 9  # to which the times of a curve are compared
_EMPTY = np.empty(0)


class Totals(NamedTuple):
    """What a sketch tells of one row's observations."""

    weight: float  # or their count, if they have no weights
    least: float  # that their sum can be
    most: float
    size: float  # the sum of their absolute values


@dataclass
class Specimen:
    """All the outputs of one row."""

    scenario: int
    row: int
    numbers: dict[str, float]
    arrays: dict[str, Array] = field(default_factory=dict)
    totals: dict[str, Totals] = field(default_factory=dict)
    failure: Failure | None = None


class Difference(NamedTuple):
    """An output in which a stand-in's row differs from the true one. All are worded for users."""

    name: str  # as the rows know it, or "" if only one of the two has failed
    output: str
    stand_in: str
    truth: str

    @property
    def label(self) -> str:
        """The output's name as a message gives it."""
        return _label(self.name) if self.name else "whether they fail"


def _totals(sketch: Sketch, group: int) -> Totals:
    """Return what a sketch tells of the row that it counts in this group."""
    cells = sketch.group == group
    counts = sketch.count[cells].astype(float)
    buckets = sketch.bucket[cells]
    lows = sketch.low[buckets] * counts
    highs = sketch.high[buckets] * counts
    return Totals(
        weight=float(counts.sum()),
        least=float(lows.sum()),
        most=float(highs.sum()),
        size=float(np.abs(highs).sum()),
    )


def _add_table(specimen: Specimen, name: str, table: Table, place: int) -> None:
    """Add to a specimen the columns, and any times, of the row at this offset in a table."""
    lines = table.cut(place, place + 1, len(table.counts))
    if not lines.counts.any():
        return
    if lines.times is not None:
        # How early a row's positions start depends on the rows beside it, and on the release.
        (values,) = lines.columns.values()
        compared = ~np.isnan(values) & (lines.times >= 0)
        if compared.any():
            specimen.arrays[name] = values[compared]
            specimen.arrays[f"{name} (its times)"] = lines.times[compared].round(_TIME_DECIMALS)
        return
    for column, values in lines.columns.items():
        is_whole = column in ("", name.removeprefix(KEPT))
        specimen.arrays[name if is_whole else f"{name}.{column}"] = values.copy()


def specimen_of(rows: Rows, row: int, period: int) -> Specimen:
    """Take one of the rows. A sketch counts row i in its group i modulo `period`."""
    place = row - rows.start
    numbers = dict(zip(rows.names, rows.values[:, place].tolist(), strict=True))
    specimen = Specimen(rows.scenario, row, numbers, failure=rows.failures.get(row))
    for name, bulk in rows.bulk.items():
        if isinstance(bulk, Table):
            _add_table(specimen, name, bulk, place)
        elif isinstance(bulk, Sketch) and rows.stop - rows.start <= period:
            specimen.totals[name] = _totals(bulk, row % period)
    return specimen


def specimens_of(pieces: Iterable[Rows], period: int) -> Iterator[Specimen]:
    """Yield each row of these pieces as a specimen."""
    for rows in pieces:
        for row in range(rows.start, rows.stop):
            yield specimen_of(rows, row, period)


def _label(name: str) -> str:
    """Return an output's name as a message gives it. An expression's column says what it is."""
    if name.startswith(KEPT):
        return f'"{name.removeprefix(KEPT)}"'
    if name.startswith(marks.HIDDEN):
        return f"the {name.removeprefix(marks.HIDDEN)}"
    return f'"{name}"'


def _outcome(specimen: Specimen) -> str:
    """Return a few words for how a row turned out: its failure, or its numbers."""
    if specimen.failure:
        return f"a failure ({specimen.failure.reason.splitlines()[0].rstrip('.')})"
    numbers = {
        name: value for name, value in specimen.numbers.items() if not name.startswith(marks.HIDDEN)
    }
    return brief(numbers) if numbers else "a success"


def _number(value: float) -> str:
    """Return a number for a message, with all its digits."""
    return "missing" if math.isnan(value) else repr(value).removesuffix(".0")


def _item(value: object) -> str:
    """Return an item of an array for a message."""
    return _number(value) if isinstance(value, float) else brief(value)


class Comparer:
    """Finds the outputs in which two specimens differ by more than their last bits.

    Finding the `leeway` takes time, so it is asked for only when some bits do differ.
    """

    def __init__(self, leeway: Callable[[], Leeway]) -> None:
        self._leeway = functools.cache(leeway)

    def differences(
        self, stand_in: Specimen, truth: Specimen, *, partial: bool = False
    ) -> Iterator[Difference]:
        """Yield how a stand-in's row differs from the true one.

        If the stand-in is `partial`, it was made for another purpose, and may lack outputs.
        """
        if stand_in.failure or truth.failure:
            if not (stand_in.failure and truth.failure) or stand_in.failure.is_crash:
                yield Difference("", "the outcome", _outcome(stand_in), _outcome(truth))
            return
        if stand_in.numbers != truth.numbers:
            yield from self._in_numbers(stand_in, truth, partial)
        for name in stand_in.arrays | ({} if partial else truth.arrays):
            found = stand_in.arrays.get(name, _EMPTY)
            wanted = truth.arrays.get(name, _EMPTY)
            yield from self._in_array(name, found, wanted)
        for name in stand_in.totals:
            if name in truth.totals:
                yield from self._in_totals(name, stand_in.totals[name], truth.totals[name])

    def _in_numbers(
        self, stand_in: Specimen, truth: Specimen, partial: bool
    ) -> Iterator[Difference]:
        """Yield the differences among the outputs that are single numbers."""
        names = stand_in.numbers | ({} if partial else truth.numbers)
        for name in names:
            if partial and name.startswith(marks.HIDDEN) and name not in truth.numbers:
                continue  # it served another study's expression
            found = stand_in.numbers.get(name, math.nan)
            wanted = truth.numbers.get(name, math.nan)
            if found == wanted or (math.isnan(found) and math.isnan(wanted)):
                continue
            if not self._leeway().allows(np.array(wanted), np.array(found)):
                yield Difference(name, _label(name), _number(found), _number(wanted))

    def _in_array(self, name: str, found: Array, wanted: Array) -> Iterator[Difference]:
        """Yield the first difference between two arrays, in length or in an item, if any."""
        if len(found) != len(wanted):
            yield Difference(
                name, f"the length of {_label(name)}", str(len(found)), str(len(wanted))
            )
            return
        if found.dtype.kind in "biuf" and wanted.dtype.kind in "biuf":
            found = found.astype(float)
            wanted = wanted.astype(float)
            if np.array_equal(found, wanted, equal_nan=True):
                return
            alike = self._leeway().allows(wanted, found)
        else:
            alike = found.astype(str) == wanted.astype(str)
        if not alike.all():
            place = int(alike.argmin())
            values = _item(found.item(place)), _item(wanted.item(place))
            yield Difference(name, f"item {place} of {_label(name)}", *values)

    def _in_totals(self, name: str, found: Totals, wanted: Totals) -> Iterator[Difference]:
        """Yield a difference if two sketches of a row cannot be of the same observations."""
        if found == wanted:
            return
        leeway = self._leeway()
        label = _label(name)
        if abs(found.weight - wanted.weight) > leeway.around(wanted.weight):
            yield Difference(
                name, f"the count in {label}", _number(found.weight), _number(wanted.weight)
            )
        elif max(found.least - wanted.most, wanted.least - found.most) > leeway.around(wanted.size):
            sums = (f"about {(row.least + row.most) / 2:.12g}" for row in (found, wanted))
            yield Difference(name, f"the sum in {label}", *sums)
