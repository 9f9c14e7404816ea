"""Reads from a file the columns that an analysis needs, and the expressions over them."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from distsim.datafiles.arranging import is_counter
from distsim.datafiles.data import Data, column_names, read_data
from distsim.datafiles.names import matching
from distsim.errors import InputError
from distsim.execution.monitoring.names import unknown_in
from distsim.expressions.formulas import Formula, formula
from distsim.studies.analysis.request import FileFormat, Selection
from distsim.util import checks

# LABEL=EXPRESSION, where the "=" is no part of a comparison and stands in no brackets or quotes.
_LABELLED_METRIC = re.compile(r"([^=<>!(\[`]+)=(?!=)(.+)", re.DOTALL)


@dataclass(frozen=True)
class Contents:
    """A file's data, with the user's choices in the file's own spelling of its columns."""

    file_name: str
    data: Data
    by: list[str]
    replication: str = ""
    formulas: Mapping[str, Formula] = field(default_factory=dict)  # by label; none for plain means
    column_of_name: Mapping[str, str] = field(default_factory=dict)  # for each name in a formula

    @property
    def line_count(self) -> int:
        """The number of lines of data."""
        any_column = next(iter(self.data.numbers.values()))
        return len(any_column)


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
    formulas: Mapping[str, Formula], headings: Sequence[str], *, series: bool
) -> dict[str, str]:
    """Check the formulas against a file, and return the column that each of their names means."""
    column_of_name = {}
    for parsed in formulas.values():
        if series:
            for node in parsed.by_replication():
                raise node.error(f"{node.symbol} is for replications, not for --series.")
        for name in parsed.root.names:
            column = matching(name, headings)
            if column is None:
                raise unknown_in(parsed, name, "the file", headings)
            column_of_name[name] = column
    return column_of_name


def _checked_heading(name: str | None, headings: Sequence[str]) -> str:
    """Return the file's own spelling of a column that the user named, or "" if none was named."""
    if not name:
        return ""
    return checks.choice("column", matching(name, headings) or name, headings)


def _read_despite_unused_columns(
    path: str, numbers: list[str], grouping: list[str], words: list[str], file_format: FileFormat
) -> Data:
    """Read a file for its columns of `numbers`, of `words`, and those that group its lines.

    All the columns are tried first, since one that is not used may show what the decimal mark is.
    """
    try:
        return read_data(path, [], grouping, words, **file_format)
    except InputError:
        if not numbers:
            raise
    return read_data(path, numbers, grouping, words, **file_format)


def _read_for_expressions(
    path: str, selection: Selection, file_format: FileFormat, *, series: bool
) -> Contents:
    """Parse the selection's expressions, and read the columns that they need."""
    headings = column_names(path, **file_format)
    texts = _texts_by_label(selection, headings)
    formulas = {label: formula(text, text in headings) for label, text in texts.items()}
    column_of_name = _columns_named_in(formulas, headings, series=series)
    by = list(dict.fromkeys(_checked_heading(name, headings) for name in selection.by))
    replication = _checked_heading(selection.replication, headings)

    grouping = [*by, replication] if replication else by
    words = []
    for parsed in formulas.values():
        words += [column_of_name[name] for name in parsed.compared_with_text()]
    used = list(column_of_name.values())
    if selection.paired and not replication:
        used += filter(is_counter, headings)  # one of these may pair the lines
    numbers = [column for column in used if column not in grouping and column not in words]
    data = _read_despite_unused_columns(path, numbers, grouping, words, file_format)
    return Contents(os.path.basename(path), data, by, replication, formulas, column_of_name)


def read_contents(
    path: str, selection: Selection, file_format: FileFormat, *, series: bool
) -> Contents:
    """Read what the selection needs of a file, or raise an `InputError` that says what is wrong."""
    if selection.replication and (series or not selection.metrics):
        raise InputError("--replication goes with --metric, and not with --series.")
    if selection.metrics:
        return _read_for_expressions(path, selection, file_format, series=series)
    data = read_data(path, selection.columns, selection.by, **file_format)
    return Contents(os.path.basename(path), data, by=list(data.labels))
