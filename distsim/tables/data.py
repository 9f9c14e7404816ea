"""A data file's columns of numbers and of labels. Nothing is dropped in silence."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distsim import checks
from distsim.checks import brief
from distsim.errors import InputError
from distsim.tables.names import matching, tidy
from distsim.tables.numbers import Column, is_missing
from distsim.tables.quick import plain_columns
from distsim.tables.reading import Sheet, mostly_numbers
from distsim.tables.text import open_text


@dataclass(frozen=True)
class Data:
    numbers: dict[str, Any]
    labels: dict[str, tuple[list[str], Any]]  # each one's values in order, and each row's
    notes: list[str]
    named: bool  # whether the user chose the columns


class _Columns:
    """Gathers a sheet's columns. One that was not asked for by name may prove to be text."""

    def __init__(
        self, sheet: Sheet, named: Collection[str], by: Collection[str], words: Collection[str]
    ) -> None:
        self._groups, by = by, [*by, *words]
        self.sheet, self.texts = sheet, dict[str, tuple[int, str]]()
        self.numeric = {
            name: Column(sheet.marks) for name in named or sheet.names if name not in by
        }
        self.labels: dict[str, tuple[dict[str, int], list[Any]]] = {name: ({}, []) for name in by}
        self._certain = set(sheet.names if len(sheet.names) == 1 else named)  # to be numbers

    def _codes(self, name: str, cells: list[str]) -> Any:
        known = self.labels[name][0]
        code = {cell: known.setdefault(tidy(cell), len(known)) for cell in dict.fromkeys(cells)}
        return np.array([*map(code.get, cells)], np.int16 if len(known) < 2**15 else np.int32)

    def parsed(self, text: str) -> dict[str, Any] | None:
        if any(x.unit != "" or k not in self._certain for k, x in self.numeric.items()):
            return None
        kinds = {
            k: "whole" if len(x.values) > 1 else min(x.values) for k, x in self.numeric.items()
        }
        kinds |= dict.fromkeys(self.labels, "label")
        sheet = self.sheet
        return plain_columns(text, sheet.layout.delimiter, sheet.names, kinds) if kinds else None

    def take(self, found: dict[str, Any]) -> int:
        for name, column in self.numeric.items():
            for values in column.values.values():
                values.frombytes((rows := found[name]).astype(float, copy=False).view(np.uint8))
        for name, (_, codes) in self.labels.items():
            codes.append(rows := self._codes(name, found[name][0]).take(found[name][1]))
        return len(rows)

    def add(self, name: str, cells: list[str], lines: list[int]) -> None:
        if name in self.labels:
            if "" in cells and name in self._groups:
                place = lines[cells.index("")], ""
                raise self.sheet.problem(name, place, "is empty, so the row is in no group.")
            self.labels[name][1].append(self._codes(name, cells))
        elif column := self.numeric.get(name):
            column.add(cells, lines)
            if column.values:
                if not all(map(is_missing, cells)):
                    self._certain.add(name)
            elif name in self._certain or mostly_numbers(cells):
                raise self.sheet.problem(name, column.misfit, column.complaint)
            else:
                self.texts[name] = self.numeric.pop(name).misfit

    def notes(self, gaps: Mapping[str, int]) -> Iterator[str]:
        yield from self.sheet.layout.notes
        texts = [
            f"{brief(k)} (line {n:,} has {brief(cell)})" for k, (n, cell) in self.texts.items()
        ]
        if texts:
            yield f"Left out, as text: {', '.join(texts)}."
        if units := [f"{brief(k)} in {each.unit}" for k, each in self.numeric.items() if each.unit]:
            yield f"Units: {', '.join(units)}."
        if empty := [f"{count:,} in {brief(name)}" for name, count in gaps.items() if count]:
            yield f"Empty cells, left out: {', '.join(empty)}."
        for count, what in (self.sheet.blank, "Blank rows"), (self.sheet.comments, "Comment lines"):
            if count:
                yield f"{what} among the data, passed over: {count:,}."


def read_data(
    path: str,
    columns: Collection[str],
    by: Collection[str],
    words: Collection[str] = (),
    **form: Any,
) -> Data:
    """The numeric `columns` (all, if none is named), and the labels in `by` and in `words`."""
    with open_text(path) as file:
        sheet = Sheet(file, **form)
        columns, by = (
            {checks.choice("column", matching(n, sheet.names) or n, sheet.names): 0 for n in names}
            for names in (columns, by)
        )
        found = _Columns(sheet, columns, by, words)
        for lines, chunk in sheet.chunks(found):
            for name, cells in zip(sheet.names, chunk, strict=True):
                found.add(name, cells, lines)
    numbers = sheet.resolve(found.numeric, "Say which it is: --decimal . or --decimal ,")
    gaps = {name: int(np.count_nonzero(np.isnan(each))) for name, each in numbers.items()}
    numbers = {name: each for name, each in numbers.items() if gaps[name] < len(each)}
    notes = list(found.notes(gaps))
    if not numbers:
        raise InputError(f"it has no column of numbers. {' '.join(notes)}".strip())
    labels = {k: ([*known], np.concatenate(codes)) for k, (known, codes) in found.labels.items()}
    return Data(numbers, labels, notes, bool(columns))


def column_names(path: str, **form: Any) -> list[str]:
    with open_text(path) as file:
        return Sheet(file, **form).names
