"""From what a compiled model has put out to rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from distsim.adapters.outputs.collecting import Observed, Sums
from distsim.compiler.runtime import layout
from distsim.compiler.runtime.machine import Output
from distsim.expressions.reduction import Batch
from distsim.expressions.values import Ragged
from distsim.rows import Rows

_TYPES = {layout.REAL: float, layout.WHOLE: int, layout.TRUTH: bool}


def outputs(output: Output, texts: Sequence[str]) -> Iterator[Any]:
    """Each row as the plain model would have returned it."""
    row: Any = {}
    used, key = 0, None
    for code, number in zip(output.codes.tolist(), output.numbers.tolist(), strict=True):
        if code == layout.ROW_END:
            yield row
            row = {}
            continue
        name, flags = divmod(code, layout.KINDS)
        kind = flags % layout.ARRAY
        if flags & layout.ARRAY:
            value: Any = output.values[used : (used := used + int(number))].astype(_TYPES[kind])
        elif kind == layout.TEXT:
            value = texts[int(number)]
        else:
            value = None if kind == layout.NOTHING else _TYPES[kind](number)
        if flags & layout.BARE:
            row = value
        elif flags & layout.NUMBER_KEY:
            key = value
        elif key is None:
            row[texts[name]] = value
        else:  # its name is that of the dict and a dot, or nothing
            (row.setdefault(texts[name][:-1], {}) if texts[name] else row)[key], key = value, None


def sums(row: dict[str, Any], watched: Sequence[str]) -> Sums:
    """Of a row of a process."""
    observed = {}
    for name in watched:
        values, weights = (
            row.pop(prefix + name, np.empty(0))
            for prefix in (layout.SEEN_VALUES, layout.SEEN_WEIGHTS)
        )
        observed[name] = Observed(values, None, None if (weights == 1).all() else weights)
    return Sums(row, observed)


def common_form(output: Output, count: int) -> tuple[int, ...] | None:
    """The codes of a row's leaves, if all rows have the same."""
    width, odd = divmod(len(output.codes), count)
    if odd or not (output.codes[width:] == output.codes[:-width]).all():
        return None
    return (*output.codes[: width - 1].tolist(),)


class Columns:
    """Takes rows of one form all at once. Of the arrays it takes those that are `wanted`."""

    def __init__(self, form: Sequence[int], texts: Sequence[str], wanted: Sequence[str]) -> None:
        leaves = [(i, texts[code // layout.KINDS], code) for i, code in enumerate(form)]
        single = [x for x in leaves if not x[2] & layout.ARRAY and x[2] % layout.ARRAY in _TYPES]
        self._places, self._names = [x[0] for x in single], tuple(x[1] for x in single)
        arrays = [x for x in leaves if x[2] & layout.ARRAY]
        self._lengths, self._width = [x[0] for x in arrays], len(form) + 1
        self._wanted = {x[1]: i for i, x in enumerate(arrays) if x[1] in wanted}
        whole = {*wanted} & {x[1] for x in leaves} <= {*self._names, *self._wanted}
        self.serves = whole and not any(code & layout.NUMBER_KEY for code in form)

    def take(self, output: Output, scenario: int, start: int) -> tuple[Rows, Batch]:
        table, arrays = output.numbers.reshape(-1, self._width), {}
        if self._wanted:
            counts = table[:, self._lengths].astype(np.int64)
            several = len(self._lengths) > 1
            owners = several and np.repeat(np.indices(counts.shape)[1], counts.ravel())
            for name, i in self._wanted.items():
                values = output.values[owners == i] if several else output.values.copy()
                arrays[name] = Ragged(values, counts[:, i].copy())
        return Rows(scenario, start, self._names, table.T[self._places]), Batch(len(table), arrays)
