"""The observed periods of `validate`, and which of the model's metrics each column stands for."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsim.datafiles import roles
from distsim.datafiles.data import open_sheet
from distsim.datafiles.log_checks import stamp_text
from distsim.datafiles.logs import Durations, read_sheet
from distsim.datafiles.names import matching, without_unit
from distsim.datafiles.stamp_columns import Stamps
from distsim.errors import InputError
from distsim.expressions import syntax
from distsim.expressions.formulas import looks_like_one
from distsim.expressions.nodes import Evaluator
from distsim.expressions.values import flat
from distsim.util import checks
from distsim.util.arrays import Floats
from distsim.util.grid import Label

_MOST_PERIODS = 100_000
_NO_UNIT = "holds durations, and a model's metrics have no unit. Give them as numbers in its unit."


@dataclass
class Table:
    """The observed periods: a column of numbers for each thing that was measured."""

    periods: list[Label]
    numbers: dict[str, Floats] = field(default_factory=dict)
    # Why each other column is none to compare. Only the `mistakes` are raised without being asked.
    others: dict[str, str] = field(default_factory=dict)
    mistakes: dict[str, InputError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def name_periods(self, labels: list[Any]) -> None:
        """Take a column's cells for the names of the periods, if they are the first to differ."""
        names = [str(label).removesuffix(" 00:00:00") for label in labels]
        if self.periods == list(range(len(names))) and len(set(names)) == len(names):
            self.periods = list(names)


def _of_file(path: str) -> Table:
    with open_sheet(path) as sheet:
        log = read_sheet(sheet, date_order=None)
    table = Table(list(range(len(log.lines))), notes=log.notes)
    for name, error in log.unreadable.items():
        if roles.names_a_clock(name):  # as its dates only name the periods, they may be ambiguous
            table.others[name] = "holds dates."
        else:
            table.mistakes[name] = InputError(f"{path}: {error}")
    for name, column in log.columns.items():
        if isinstance(column, Stamps):
            table.others[name] = "holds dates."
            table.name_periods([stamp_text(seconds) for seconds in column.local])
        elif isinstance(column, Durations):
            table.mistakes[name] = InputError(f'{path}: "{name}" {_NO_UNIT}')
        elif isinstance(column, list):
            table.others[name] = "holds text."
            table.name_periods(column)
        else:
            table.numbers[name] = column
    return table


def _of_frame(observed: Any) -> Table:
    """Return the table of a DataFrame, of a mapping of columns, or of a list of rows."""
    import pandas as pd

    if hasattr(observed, "to_pandas"):
        observed = observed.to_pandas()
    if isinstance(observed, pd.Series | np.ndarray | list | tuple) and np.ndim(observed) == 1:
        are_rows = len(observed) and isinstance(next(iter(observed)), Mapping)
        if not are_rows:
            observed = {getattr(observed, "name", None) or "value": observed}
    try:
        frame = pd.DataFrame(observed).infer_objects()
    except (ValueError, TypeError):
        raise InputError(
            "observed must have a row for each period and a column for each metric: a DataFrame, "
            f"a file, or a mapping of equally long lists. It is {checks.brief(observed)}."
        ) from None
    if not frame.columns.is_unique or not all(isinstance(name, str) for name in frame.columns):
        raise InputError(
            "each column of observed must have the name of one metric, and they are called "
            f"{checks.quoted(frame.columns)}."
        )
    table = Table(list(range(len(frame))))
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        table.name_periods(frame.index.tolist())
    for name, column in frame.items():
        if column.dtype.kind in "biuf" or column.isna().all():
            table.numbers[name] = column.to_numpy(float, na_value=np.nan)
            continue
        is_number = pd.to_numeric(column, errors="coerce").notna()
        if column.dtype.kind == "m":
            table.mistakes[name] = InputError(f'"{name}" of observed {_NO_UNIT}')
        elif column.dtype.kind != "M" and is_number.any():
            text = next(filter(lambda cell: isinstance(cell, str), column[~is_number]), None)
            table.mistakes[name] = InputError(
                f'"{name}" of observed must hold numbers, and has '
                f"{checks.brief(column.iloc[0] if text is None else text)}."
            )
        else:
            table.others[name] = "holds no numbers."
            table.name_periods(column.tolist())
    return table


def read_table(observed: object) -> Table:
    """Return the table of whatever was given as `observed`."""
    if not isinstance(observed, str | os.PathLike):
        return _of_frame(observed)
    try:
        return _of_file(os.path.expanduser(observed))
    except InputError as error:
        raise InputError(f"{observed}: {error}") from None


def _numbers_the_periods(name: str, values: Floats) -> bool:
    """Return whether a column such as "day" only tells the periods apart."""
    has_such_name = roles.names_a_clock(name) or roles.names_a_counter(name)
    if not has_such_name and not roles.names_an_identifier(name) and not roles.is_unnamed(name):
        return False
    return roles.are_whole(values) and len(np.unique(values)) == len(values)


def _computed(table: Table, text: str) -> Floats | None:
    """Return an expression's value in each period, or None if it names more than the columns."""
    try:
        tree = syntax.parse(f"per_replication({text})")
    except InputError:
        return None
    headings = {name: matching(name, table.numbers) for name in tree.names}
    columns = {name: table.numbers[heading] for name, heading in headings.items() if heading}
    if not columns or len(columns) < len(headings):
        return None
    return flat(Evaluator(columns, len(table.periods)).numbers(tree))


def _column_for(table: Table, label: str, text: str) -> Floats:
    """Return the observed values of a metric: its column, or its expression over the columns."""
    heading = matching(label, [*table.numbers, *table.others, *table.mistakes])
    if heading in table.mistakes:
        raise table.mistakes[heading]
    if heading in table.others:
        raise InputError(f'"{heading}" of observed {table.others[heading]}')
    values = table.numbers[heading] if heading else _computed(table, text)
    if values is None:
        raise InputError(
            f'observed has no column for the metric "{label}". '
            f"{checks.suggest(label, table.numbers)} To say what a column stands for, write "
            'metrics={"column": "expression"}.'
        )
    return values


def checked_columns(table: Table, texts: Mapping[str, str] | None) -> dict[str, Floats]:
    """Return the observed values by metric. `texts` has the metrics by label, if any were given."""
    if len(table.periods) > _MOST_PERIODS:
        raise InputError(
            f"observed has {len(table.periods):,} rows; the limit is {_MOST_PERIODS:,}."
        )
    if texts:
        columns = {label: _column_for(table, label, text) for label, text in texts.items()}
    else:
        for error in table.mistakes.values():
            raise error
        columns = dict(table.numbers)
        counters = [name for name, values in columns.items() if _numbers_the_periods(name, values)]
        for name in counters:
            table.name_periods([f"{value:.0f}" for value in columns.pop(name)])
    if not columns:
        raise InputError("observed has no column of numbers to compare.")
    for label, values in columns.items():
        if np.isinf(values).any():
            period = table.periods[np.isinf(values).argmax()]
            raise InputError(f'"{label}" of observed is infinite in the period {period}.')
        count = np.count_nonzero(~np.isnan(values))
        if count < 2:
            raise InputError(
                f'"{label}" was observed in {count} of the periods. It takes at least 2 to tell '
                "the data's own error."
            )
    return columns


def _unit_of(name: str) -> str:
    """Return the "s" of "wait (s)", or "" if the name has no unit."""
    return name.removeprefix(without_unit(name)).strip(" ()[]")


def _with_factor(heading: str, output: str) -> str:
    """Return an example of `metrics` that converts an output to the unit of a column."""
    name = output if output.isidentifier() else f"`{output}`"
    return f'metrics={{"{heading}": "{name} * 60"}}'


def outputs_by_heading(headings: Iterable[str], outputs: Collection[str]) -> dict[str, str]:
    """Return the output that each heading is another spelling of, or else the heading itself."""
    matches: dict[str, str] = {}
    for heading in headings:
        output = matching(heading, set(outputs)) or heading
        units = {_unit_of(heading).casefold(), _unit_of(output).casefold()} - {""}
        if len(units) > 1:
            raise InputError(
                f'"{heading}" of observed and the model\'s "{output}" have different units. Give '
                f"the factor between them, as in {_with_factor(heading, output)}."
            )
        rivals = [other for other, taken in matches.items() if taken == output]
        if rivals:
            raise InputError(
                f'both "{rivals[0]}" and "{heading}" of observed may stand for the output '
                f'"{output}". Say which does, as in metrics={{"{heading}": "{output}"}}.'
            )
        matches[heading] = output
    return matches


def notes_on_units(outputs: Mapping[str, str]) -> list[str]:
    """Return a note on each heading with a unit that the name of its output does not confirm."""
    return [
        f'The output "{output}" was taken to have the unit of the column "{heading}". If it has '
        f"another, give the factor, as in {_with_factor(heading, output)}."
        for heading, output in outputs.items()
        if _unit_of(heading) and not _unit_of(output)
    ]


def with_advice(error: InputError, headings: Iterable[str]) -> InputError:
    """Return an error about a column that the model does not know, with what can be done."""
    if any(f'"{heading}"' in str(error) or f" {heading}\n" in str(error) for heading in headings):
        error.args = (
            f"{error}\nEach column of observed is compared with the output of its name. To choose "
            "among them, list the outputs in metrics. To say what a column stands for, write "
            'metrics={"column": "expression"}.',
        )
    return error


def of_each_replication(label: str, text: str, *, is_heading: bool) -> str:
    """Return the text of a metric, changed so that it gives one number from each replication.

    A text that `is_heading` of a column, and calls no statistic, may be an output's odd name.
    """
    has_operator = any(sign in text for sign in "<>=/*+")
    if label == text and not looks_like_one(text) and (is_heading or not has_operator):
        return text
    try:
        syntax.parse(text)
    except InputError:
        return text  # the study says what is wrong with it, unless it is an output's name
    within = f"per_replication({text})"
    syntax.parse(within)
    return within
