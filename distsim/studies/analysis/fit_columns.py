"""Reads from a file the data that are to be fitted: a column, or the difference of two."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

import numpy as np

from distsim.datafiles import data as files
from distsim.datafiles import roles
from distsim.datafiles.gathering import Wanted
from distsim.datafiles.log_checks import without_seconds
from distsim.datafiles.names import tidy, without_unit
from distsim.datafiles.numbers import is_missing
from distsim.datafiles.reading import Sheet
from distsim.datafiles.stamp_columns import Stamps, stamps_of_serials
from distsim.datafiles.stamps import TimeKind
from distsim.errors import InputError
from distsim.inputs.observations import Column, Data, mask_or_limits
from distsim.inputs.units import unit_named
from distsim.studies.analysis.request import FileFormat
from distsim.studies.analysis.times import look_like_spreadsheet_dates
from distsim.util import checks
from distsim.util.arrays import Floats, Mask

_CONDITION = re.compile(r"(.+?)\s*(==?|!=)\s*(.*)")
_TRUTHS = {
    **dict.fromkeys(["true", "yes", "y", "t", "x", "1", "wahr", "ja", "oui"], True),
    **dict.fromkeys(["false", "no", "n", "f", "0", "falsch", "nein", "non"], False),
}
_STAMP_DECIMALS = 6  # seconds since 1970 are not exact beyond that
_SHORT_DURATION = 600  # seconds, of which a minute is a tenth
_MIDNIGHT = "If midnight came between the times, write them with their dates."
_CLOCK_CHANGE = "If the clocks went back between the dates, write them with their time zone."


class _Source(NamedTuple):
    """A column, or a column less an earlier one, as the header spells them."""

    later: str
    earlier: str = ""

    @property
    def headings(self) -> list[str]:
        return [heading for heading in self if heading]

    def __str__(self) -> str:
        return " - ".join(self.headings)


class _Condition(NamedTuple):
    """That a column has a value, or that it has not."""

    heading: str
    value: str
    is_equal: bool


def _heading(sheet: Sheet, name: str) -> str | None:
    return files.find_heading(sheet, name) or files.find_heading(sheet, name.strip(" `"))


def _source(sheet: Sheet, text: str) -> _Source:
    """Return what a user's "name" or "later - earlier" means. A name may have a hyphen too."""
    if text in sheet.names:
        return _Source(text)
    for minus in re.finditer("[-−]", text):
        later = _heading(sheet, text[: minus.start()])
        earlier = _heading(sheet, text[minus.end() :])
        if later and earlier:
            return _Source(later, earlier)
    heading = _heading(sheet, text)
    if heading:
        return _Source(heading)
    names = [name.strip(" `") for name in text.split("-", 1)]
    return _Source(*(files.checked_heading(sheet, name) for name in names))


def _censoring(sheet: Sheet, text: str) -> _Source | _Condition:
    """Return what a user's `censored` means."""
    condition = _CONDITION.fullmatch(text)
    if condition is None or text in sheet.names:
        return _source(sheet, text)
    name, operator, value = condition.groups()
    heading = files.checked_heading(sheet, name.strip("`"))
    return _Condition(heading, tidy(value.strip("'\"")), is_equal=operator != "!=")


class _Table:
    """The columns that were read, and notes on how they were understood."""

    def __init__(self, contents: files.Data) -> None:
        self._contents = contents
        self.notes = list(contents.row_notes)
        self.warnings = list(contents.warnings)

    def _single(self, heading: str) -> Column:
        """Return one column, with the unit that its times, its cells or its heading show."""
        contents = self._contents
        if heading not in contents.numbers:
            raise InputError(f'the column "{heading}" is empty.')
        if heading in contents.time_kinds:
            return Column(contents.numbers[heading], "s")
        in_brackets = heading.removeprefix(without_unit(heading)).strip(" ()[]")
        return Column(
            contents.numbers[heading], unit_named(contents.units.get(heading, in_brackets))
        )

    def column(self, source: _Source) -> Column:
        """Return the values of a column of numbers or durations, or of a difference."""
        later = self._single(source.later)
        later_kind = self._contents.time_kinds.get(source.later)
        if not source.earlier:
            if later_kind not in (None, TimeKind.DURATION):
                raise InputError(
                    f'"{source.later}" holds dates or times of day, not durations. Fit the time '
                    'between two columns, as "later - earlier", or arrivals with fit_arrivals '
                    "(on the command line, --arrivals COLUMN)."
                )
            return later

        earlier = self._single(source.earlier)
        earlier_kind = self._contents.time_kinds.get(source.earlier)
        kinds = [kind for kind in (later_kind, earlier_kind) if kind]
        are_on_one_clock = len(kinds) != 1 and not any(kind.has_date for kind in kinds)
        if later_kind is not earlier_kind and not are_on_one_clock:
            first, second = (
                kind.value if kind else "a number" for kind in (later_kind, earlier_kind)
            )
            raise InputError(
                f'"{source.later}" is {first} and "{source.earlier}" is {second}, so their '
                "difference is not known. Write both alike."
            )
        differences = later.values - earlier.counted_in(later.unit)
        if later_kind and later_kind.has_date:
            self._check_seconds(source, later.values, earlier.values)
        if kinds:
            return Column(differences.round(_STAMP_DECIMALS), "s")
        if look_like_spreadsheet_dates(later.values, earlier.values):
            self.notes.append(f"Read as a spreadsheet's serial dates: {checks.quoted(source)}.")
            ends, starts = (stamps_of_serials(side.values).seconds for side in (later, earlier))
            return Column((ends - starts).round(_STAMP_DECIMALS), "s")
        return Column(differences, later.unit or earlier.unit)

    def _check_seconds(self, source: _Source, later: Floats, earlier: Floats) -> None:
        """Warn if stamps have no seconds, and the time between them is short enough to suffer."""
        is_short = np.nan_to_num(later - earlier, nan=np.inf) < _SHORT_DURATION
        if Stamps(later).lack_seconds and Stamps(earlier).lack_seconds and is_short.mean() > 0.25:
            warning = without_seconds(source.headings)
            if warning not in self.warnings:
                self.warnings.append(warning)

    def negative_remedy(self, source: _Source) -> str:
        kind = self._contents.time_kinds.get(source.earlier)
        if kind is TimeKind.STAMP:
            return f"Mend or remove them. {_CLOCK_CHANGE}"
        if kind in (TimeKind.TIME_OF_DAY, TimeKind.DURATION):
            return _MIDNIGHT
        return "Mend or remove them."

    def censoring(self, censoring: _Source | _Condition) -> Mask | Column:
        """Return which rows are censored, or else the limits of those that are."""
        if isinstance(censoring, _Condition):
            labels = self._contents.labels[censoring.heading]
            matches = np.array(
                [text.casefold() == censoring.value.casefold() for text in labels.distinct]
            )
            if not matches.any():
                raise InputError(
                    f'no row has "{censoring.value}" under "{censoring.heading}". '
                    f"{checks.suggest(censoring.value, labels.distinct)}"
                )
            return matches[labels.codes] == censoring.is_equal
        if censoring.later not in self._contents.labels:
            column = self.column(censoring)
            return column if censoring.earlier else mask_or_limits(column)
        labels = self._contents.labels[censoring.later]
        for text in labels.distinct:
            if text.casefold() not in _TRUTHS and not is_missing(text):
                raise InputError(
                    f'"{censoring.later}" has {checks.brief(text)}, which is neither true nor '
                    f'false. Say which value means censored, as in "{censoring.later}={text}".'
                )
        truths = np.array([_TRUTHS.get(text.casefold(), False) for text in labels.distinct])
        return truths[labels.codes]


def fittable_columns(path: str, file_format: FileFormat) -> list[str]:
    """Return a file's columns of numbers or durations, but for those that only number the rows."""
    with file_format.open(path) as sheet:
        contents = files.read_data(
            sheet, Wanted(tried=sheet.names, date_order=file_format.date_order)
        )
    headings = []
    for heading, values in contents.numbers.items():
        if not roles.only_identifies(heading, values):
            headings.append(heading)
    if not headings:
        raise InputError(
            f"it has no column of numbers or durations among {checks.quoted(contents.headings)}. "
            'For the time between two columns of dates, name the column "later - earlier". '
            "For the rate of arrivals there is fit_arrivals, or --arrivals COLUMN."
        )
    return headings


def _only_column(path: str, file_format: FileFormat) -> str:
    headings = fittable_columns(path, file_format)
    if len(headings) > 1:
        raise InputError(f"say which column to fit: {checks.quoted(headings)}.")
    return headings[0]


def read_for_fit(
    path: str, column: str | None, censored: str | None, file_format: FileFormat
) -> Data:
    """Return the data of a file's column, which need not be named if it is the only one."""
    column = column or _only_column(path, file_format)
    with file_format.open(path) as sheet:
        source = _source(sheet, column)
        censoring = _censoring(sheet, censored) if censored else None
        numbers = source.headings
        words = []
        keys = []
        if isinstance(censoring, _Condition):
            words = [censoring.heading]
        elif censoring and censoring.earlier:
            numbers += censoring.headings
        elif censoring:  # whose one column may hold numbers or words
            keys = [censoring.later]
        wanted = Wanted(
            numbers=list(dict.fromkeys([*numbers, *keys])),
            words=words,
            witnesses=sheet.names,
            takes_text=bool(keys),
            lines=True,
            date_order=file_format.date_order,
        )
        contents = files.read_data(sheet, wanted)
    for heading in numbers:
        if heading in contents.labels:
            example = next((text for text in contents.labels[heading].distinct if text), "")
            raise InputError(f'"{heading}" holds text, such as {checks.brief(example)}.')
    table = _Table(contents)
    return Data(
        column=table.column(source),
        censored=table.censoring(censoring) if censoring else None,
        source=f'"{source}" in {os.path.basename(path)}',
        lines=contents.lines,
        negative_remedy=table.negative_remedy(source),
        notes=table.notes,
        warnings=table.warnings,
    )
