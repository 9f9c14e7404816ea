"""Reads from a file the columns that an analysis needs, and the expressions over them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from distsim.datafiles import roles
from distsim.datafiles.data import Data, checked_heading, find_heading, read_data
from distsim.datafiles.gathering import Wanted
from distsim.datafiles.reading import Sheet
from distsim.errors import InputError
from distsim.execution.monitoring.names import unknown_in
from distsim.expressions.formulas import Formula, formula
from distsim.studies.analysis.request import FileFormat, Selection
from distsim.util.checks import brief, quoted

# LABEL=EXPRESSION, where the "=" is no part of a comparison and stands in no brackets or quotes.
_LABELLED_METRIC = re.compile(r"([^=<>!(\[`]+)=(?!=)(.+)", re.DOTALL)


@dataclass(frozen=True)
class Contents:
    """A file's data, with the user's choices in the file's own spelling of its columns."""

    file_name: str
    data: Data
    by: list[str]
    replication: str = ""
    are_columns_named: bool = True  # False if all that hold numbers are to be averaged
    formulas: Mapping[str, Formula] = field(default_factory=dict)  # by label; none for plain means
    column_of_name: Mapping[str, str] = field(default_factory=dict)  # for each name in a formula

    @property
    def words(self) -> list[str]:
        """The columns that the formulas compare with text."""
        return _compared_with_text(self.formulas.values(), self.column_of_name)


def _compared_with_text(
    formulas: Iterable[Formula], column_of_name: Mapping[str, str]
) -> list[str]:
    names = [name for parsed in formulas for name in parsed.compared_with_text()]
    return [column_of_name[name] for name in names]


def _texts_by_label(selection: Selection, headings: Sequence[str]) -> dict[str, str]:
    """Return each column and each expression by its label, which is itself unless one is given."""
    texts = {column: column for column in selection.columns}
    for metric in selection.metrics:
        labelled = _LABELLED_METRIC.fullmatch(metric)
        if labelled and metric not in headings:
            label, expression = labelled.groups()
            texts[label.strip()] = expression.strip()
        else:
            texts[metric] = metric
    return texts


def _columns_named_in(
    formulas: Mapping[str, Formula], sheet: Sheet, *, series: bool
) -> dict[str, str]:
    """Check the formulas against a file, and return the column that each of their names means."""
    column_of_name = {}
    for parsed in formulas.values():
        if series:
            for node in parsed.by_replication():
                raise node.error(f"{node.symbol} is for replications, not for --series.")
        for name in parsed.root.names:
            column = find_heading(sheet, name)
            if column is None:
                raise unknown_in(parsed, name, "the file", sheet.names)
            column_of_name[name] = column
    return column_of_name


def needs_whole_runs(formulas: Iterable[Formula]) -> bool:
    """Return whether a formula is about the lines of one replication, as a curve or a sum is."""
    return any(any(formula.by_replication()) for formula in formulas)


def _headings(sheet: Sheet, names: Iterable[str]) -> list[str]:
    """Return the columns that the user named, once each and as the header spells them."""
    return list(dict.fromkeys(checked_heading(sheet, name) for name in names))


def _keys(sheet: Sheet, by: list[str], *, of_any_name: bool) -> list[str]:
    """Return the columns to read for what they tell of a line's run or time."""
    names = [name for name in sheet.names if name not in by]
    return names if of_any_name else [name for name in names if roles.names_runs(name)]


def _without_numbers(sheet: Sheet, data: Data) -> InputError:
    """Return the error for a file in which there is nothing to average."""
    if sheet.layout.namesakes:
        name, namesakes = next(iter(sheet.layout.namesakes.items()))
        return InputError(
            f"it has two columns called {brief(name)}. "
            f"Name one of {quoted(namesakes)} with --column."
        )
    return InputError(" ".join(["it has no column of numbers.", *data.notes]))


def _read_columns(sheet: Sheet, selection: Selection, grouping: Wanted) -> Data:
    """Read the columns that the user named or, if none, all that have a name of their own."""
    named = [name for name in _headings(sheet, selection.columns) if name not in grouping.by]
    repeated = [name for namesakes in sheet.layout.namesakes.values() for name in namesakes]
    if selection.columns:
        data = read_data(sheet, replace(grouping, numbers=named))
    else:
        tried = [name for name in sheet.names if name not in grouping.by and name not in repeated]
        data = read_data(sheet, replace(grouping, tried=tried))
        if repeated:
            data.notes.append(f"Left out, for sharing a name: {quoted(repeated)}.")
    if not data.numbers:
        raise _without_numbers(sheet, data)
    for name in data.numbers:
        kind = data.time_kinds.get(name)
        if kind and kind.has_date:
            raise InputError(
                f'"{name}" holds dates, which have no useful mean. To average the time between two '
                'columns, give --metric "later - earlier".'
            )
    return data


def _read_for_expressions(
    sheet: Sheet, formulas: Iterable[Formula], column_of_name: Mapping[str, str], grouping: Wanted
) -> Data:
    """Read the columns that the formulas use, and the others for their decimal mark."""
    words = _compared_with_text(formulas, column_of_name)
    numbers = [name for name in column_of_name.values() if name not in [*grouping.by, *words]]
    wanted = replace(grouping, numbers=numbers, words=words, witnesses=sheet.names, takes_text=True)
    data = read_data(sheet, wanted)
    if not data.row_count:
        raise InputError("it holds no data.")
    return data


def _read_sheet(
    name: str, sheet: Sheet, selection: Selection, date_order: str | None, *, series: bool
) -> Contents:
    """Parse the selection's expressions, if it has any, and read the columns that it needs."""
    by = _headings(sheet, selection.by)
    replication = checked_heading(sheet, selection.replication) if selection.replication else ""
    if replication in by:
        raise InputError(f'"{replication}" cannot be both --replication and --by.')
    texts = _texts_by_label(selection, sheet.names) if selection.metrics else {}
    formulas = {label: formula(text, text in sheet.names) for label, text in texts.items()}
    compares_groups = selection.paired and bool(by)
    keys = _keys(sheet, by, of_any_name=compares_groups or needs_whole_runs(formulas.values()))
    if not formulas:
        data = _read_columns(sheet, selection, Wanted(by=by, keys=keys, date_order=date_order))
        return Contents(name, data, by, replication, are_columns_named=bool(selection.columns))

    column_of_name = _columns_named_in(formulas, sheet, series=series)
    grouping = Wanted(by=by, keys=keys, date_order=date_order)
    if replication:
        grouping = replace(grouping, by=[*by, replication], keys=[*keys, replication])
    data = _read_for_expressions(sheet, formulas.values(), column_of_name, grouping)
    return Contents(name, data, by, replication, formulas=formulas, column_of_name=column_of_name)


def read_contents(
    path: str, selection: Selection, file_format: FileFormat, *, series: bool
) -> Contents:
    """Read what the selection needs of a file, or raise an `InputError` that says what is wrong."""
    has_a_use = selection.metrics or (selection.paired and selection.by)
    if selection.replication and (series or not has_a_use):
        raise InputError(
            "--replication goes with --metric, or with --by and --paired, and not with --series."
        )
    name = os.path.basename(path)
    with file_format.open(path) as sheet:
        return _read_sheet(name, sheet, selection, file_format.date_order, series=series)
