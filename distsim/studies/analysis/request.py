"""What the user asks of `analyze`: how a file is written, what to take from it, and the method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class FileFormat:
    """How a file is written. The reader works out whatever is None."""

    decimal: str | None
    delimiter: str | None
    header: int | None
    date_order: str | None  # "dmy" or "mdy"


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
