"""Reads what a compiled model has put out.

Each number, string or array in an output is one leaf. A leaf's code holds the number of its name,
the kind of its value and some flags, all as `protocol` describes them.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from distsim.adapters.outputs.arrays import Observed, Sums
from distsim.adapters.outputs.recorder import UserValue
from distsim.compiler.runtime import protocol
from distsim.compiler.runtime.machine import Output
from distsim.expressions.reduction import Batch
from distsim.expressions.values import MemberString, Ragged
from distsim.rows import Rows
from distsim.util.arrays import Array, Floats

RowForm = tuple[int, ...]  # the codes of a row's leaves, without the one that ends it

_NUMBER_TYPES = {protocol.FLOAT: float, protocol.INT: int, protocol.BOOL: bool}  # by kind


def outputs(output: Output, strings: Sequence[str]) -> Iterator[UserValue]:
    """Yield each row's output as Python would give it, but with dotted names for nested fields.

    `strings` are the machine's strings, by their numbers.
    """
    row: UserValue = {}
    array_start = 0  # in `output.values`
    numeric_key = None  # the key of the next leaf, if that is in a dict whose keys are numbers
    for code, number in zip(output.codes.tolist(), output.numbers.tolist(), strict=True):
        if code == protocol.ROW_END:
            yield row
            row = {}
            continue

        name_number, flags = divmod(code, protocol.KINDS)
        kind = flags % protocol.ARRAY
        value: UserValue
        if flags & protocol.ARRAY:
            array_stop = array_start + int(number)
            value = _array_of(output.values[array_start:array_stop], kind, strings)
            array_start = array_stop
        elif kind == protocol.STRING:
            value = _text_of(strings[int(number)])
        elif kind == protocol.NONE:
            value = None
        else:
            value = _NUMBER_TYPES[kind](number)

        if flags & protocol.BARE:
            row = value
        elif flags & protocol.NUMBER_KEY:
            numeric_key = value
        elif numeric_key is None:
            row[strings[name_number]] = value
        else:
            # The leaf has the name of its dict and a dot, or no name if the dict is the output.
            prefix = strings[name_number]
            mapping = row.setdefault(prefix[:-1], {}) if prefix else row
            mapping[numeric_key] = value
            numeric_key = None


def _array_of(items: Floats, kind: int, strings: Sequence[str]) -> Array | list[str | None]:
    """Return the items of one array on the tape. Strings are there by their numbers."""
    if kind != protocol.STRING:
        return items.astype(_NUMBER_TYPES[kind])
    return [_text_of(strings[int(item)]) if item == item else None for item in items.tolist()]


@functools.lru_cache(1024)
def _text_of(string: str) -> str:
    """Return a string of the output, which may stand for a member of an enum."""
    value, is_member, printed = string.partition(protocol.PRINTS_AS)
    return MemberString.of(value, printed) if is_member else string


def as_sums(row: dict[str, UserValue], watched: Sequence[str]) -> Sums:
    """Take the observations of the watched measures out of a process's row, and return both."""
    observed = {}
    for name in watched:
        values = row.pop(protocol.SEEN_VALUES + name, np.empty(0))
        weights = row.pop(protocol.SEEN_WEIGHTS + name, np.empty(0))
        observed[name] = Observed.weighted(values, weights)
    return Sums(row, observed)


def common_form(output: Output, row_count: int) -> RowForm | None:
    """Return the form that all the rows of an output have, or None if they differ."""
    codes = output.codes
    leaves_per_row, remainder = divmod(len(codes), row_count)
    if remainder:
        return None
    repeats_row_before = codes[leaves_per_row:] == codes[:-leaves_per_row]
    if not repeats_row_before.all():
        return None
    first_row = codes[: leaves_per_row - 1]
    return tuple(first_row.tolist())


class BulkReader:
    """Reads many rows of one form at once: all their numbers, and the arrays that are `wanted`.

    It may be used only if it `suffices`, which is when no wanted output needs more than that.
    """

    def __init__(self, form: RowForm, strings: Sequence[str], wanted: Sequence[str]) -> None:
        self._leaves_per_row = len(form) + 1  # with the one that ends it
        self._number_leaves: list[int] = []  # their positions in a row
        self._array_leaves: list[int] = []
        self._wanted_arrays: dict[str, int] = {}  # by name, the position among the arrays
        number_names = []
        other_names = set()  # of strings, and of None
        for position, code in enumerate(form):
            name = strings[code // protocol.KINDS]
            kind = code % protocol.ARRAY
            if code & protocol.ARRAY:
                if kind == protocol.STRING:
                    other_names.add(name)
                elif name in wanted:
                    self._wanted_arrays[name] = len(self._array_leaves)
                self._array_leaves.append(position)
            elif kind in _NUMBER_TYPES:
                self._number_leaves.append(position)
                number_names.append(name)
            else:
                other_names.add(name)
        self._number_names = tuple(number_names)

        unread_names = other_names.difference(number_names, self._wanted_arrays)
        has_numeric_keys = any(code & protocol.NUMBER_KEY for code in form)
        self.suffices = unread_names.isdisjoint(wanted) and not has_numeric_keys

    def read(self, output: Output, scenario: int, start: int) -> tuple[Rows, Batch]:
        """Return an output's numbers as a scenario's rows from `start` on, and their arrays."""
        table = output.numbers.reshape(-1, self._leaves_per_row)
        arrays = self._read_arrays(table, output.values) if self._wanted_arrays else {}
        rows = Rows(scenario, start, self._number_names, table.T[self._number_leaves])
        return rows, Batch(len(table), arrays)

    def _read_arrays(self, table: Floats, items: Floats) -> dict[str, Ragged]:
        """Return copies of the wanted arrays, by name.

        `table` is over (row, leaf) and gives their lengths. `items` are those of all the arrays,
        row after row.
        """
        lengths = table[:, self._array_leaves].astype(np.int64)  # over (row, array)
        array_of_item = None
        if len(self._array_leaves) > 1:
            array_numbers = np.indices(lengths.shape)[1]
            array_of_item = np.repeat(array_numbers, lengths.ravel())
        arrays = {}
        for name, number in self._wanted_arrays.items():
            values = items.copy() if array_of_item is None else items[array_of_item == number]
            arrays[name] = Ragged(values, lengths[:, number].copy())
        return arrays
