"""What the user asks of `analyze`: how a file is written, what to take from it, and the method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from distsim.datafiles.data import open_sheet
from distsim.datafiles.delimiters import DELIMITERS
from distsim.datafiles.reading import Sheet
from distsim.datafiles.stamps import DATE_ORDERS
from distsim.util import checks

_DELIMITER_NAMES = {"\t": "tab", "\\t": "tab", " ": "space"}


@dataclass(frozen=True)
class FileFormat:
    """How a file is written. The reader works out whatever is None."""

    decimal: str | None
    delimiter: str | None
    header: int | None
    date_order: str | None  # "dmy" or "mdy"

    def open(self, path: str) -> AbstractContextManager[Sheet]:
        """Open a file that is written in this way."""
        return open_sheet(path, self.delimiter, self.decimal, self.header)

    @classmethod
    def checked(cls, given: Mapping[str, Any], prefix: str = "") -> FileFormat:
        """Return the format that a user's options give. Messages put `prefix` before a name."""
        decimal = given.get("decimal")
        if decimal:
            decimal = checks.choice(f"{prefix}decimal", decimal, [".", ","])
        delimiter = given.get("delimiter")
        if delimiter:
            name = _DELIMITER_NAMES.get(str(delimiter), delimiter)
            delimiter = DELIMITERS[checks.choice(f"{prefix}delimiter", name, DELIMITERS)]
        header = given.get("header")
        if header:
            header = checks.whole(f"{prefix}header", header)
        date_order = given.get("date_order")
        if date_order:
            date_order = checks.choice("order of dates", date_order, DATE_ORDERS)
        return cls(decimal, delimiter, header, date_order)


@dataclass(frozen=True)
class Selection:
    """What to estimate from a file, and how its lines fall into scenarios and replications."""

    columns: Sequence[str] = ()  # to average; with no `metrics` either, all that hold numbers
    metrics: Sequence[str] = ()  # expressions, each of which may begin with "LABEL="
    by: Sequence[str] = ()  # the columns whose values tell the scenarios apart
    replication: str | None = None  # the column that says which replication a line is of
    paired: bool = False  # whether the last of `by`, or else the columns, are policies to compare


@dataclass(frozen=True)
class Method:
    """How the intervals are made, and what they are held to."""

    confidence: float
    rtol: float | None
    series: bool  # whether a scenario's lines are one long run, and not replications
    warmup: int | str  # of a series: a count of observations, or the rule that finds it
    interval: str = "auto"
