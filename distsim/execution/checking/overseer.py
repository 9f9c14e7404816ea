"""Hears the reports of callers that check their own compiled code, and speaks for them all."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

from distsim.execution.checking.verdicts import CompiledDiffers
from distsim.execution.checking.wording import checked_in_python, differing
from distsim.execution.workers.job import Job
from distsim.rows import Failure, Remarks, Reply

if TYPE_CHECKING:
    from distsim.adapters.dynamic.adapter import DynamicAdapter
    from distsim.adapters.dynamic.reports import PythonsShare, Report

_NOTABLE_SHARE = 0.5  # of the time, above which a note says that it is Python's
_LEAST_LINE_SHARE = 0.05
_MOST_LINES = 3


def _percent(share: float) -> str:
    """Return a share roughly, as it is only an estimate."""
    return f"{min(5 * round(20 * share), 95)}%"


def _note_on_share(name: str, share: PythonsShare) -> str:
    """Return the note that most of a compiled model's time is Python's, and where."""
    if share.around_runs > share.within_runs:
        where = "most of it around the run, in setting up and summing up"
    else:
        where = "most of it in calls of libraries"
    total = _percent(share.around_runs + share.within_runs)
    note = f"{name}() is compiled, but about {total} of its time is still Python's, {where}"
    costliest = sorted(share.by_line.items(), key=lambda item: -item[1])[:_MOST_LINES]
    lines = [
        f"{os.path.basename(site.file)}, line {site.line} ({_percent(part)})"
        for site, part in costliest
        if part >= _LEAST_LINE_SHARE
    ]
    return f"{note}: {'; '.join(lines)}." if lines else f"{note}."


class Overseer:
    """Takes an `Inspector`'s place, for an adapter that `checks_itself`.

    It runs nothing, since such a model may draw from global generators, which the driver's threads
    share. It warns once, however many workers meet the same obstacle.
    """

    def __init__(self, job: Job, warn: Callable[[str], None]) -> None:
        self._job = job
        self._terms = cast("DynamicAdapter", job.adapter).terms
        self._name = job.adapter.signature.name
        self._warn = warn
        self._reports: dict[str, Report] = {}  # by caller
        self._has_warned = False

    def see(self, reply: Reply) -> None:
        """Take a reply's reports, and raise `CompiledDiffers` if a check has failed."""
        self._reports |= reply.remarks.reports
        for report in reply.remarks.reports.values():
            if report.mismatch:
                raise CompiledDiffers(differing(self._job, *report.mismatch))
            if report.obstacle and not self._has_warned:
                self._has_warned = True
                self._warn(f"{self._name}() runs as plain Python. {report.obstacle}")

    def turn(self) -> None:
        """Do nothing, as it has no rounds."""

    def check_now(self, scenario: int, row: int, failure: Failure | None = None) -> None:
        """Do nothing, as Python itself has computed any row that fails, or that checks a store."""

    def finish(self, seconds_left: float) -> None:
        """Do nothing, as the checks were made along with the rows."""

    def stop(self) -> None:
        """Do nothing, as nothing is running."""

    # What the result is told.

    def _checked_count(self) -> int:
        return len(set().union(*(report.checked for report in self._reports.values())))

    def _has_compiled_rows(self) -> bool:
        return any(report.compiled_rows for report in self._reports.values())

    def method(self) -> str | None:
        """Return a sentence for the result's methods on what was checked, if anything was."""
        if self._checked_count():
            return checked_in_python(self._checked_count())
        if self._reports and not self._has_compiled_rows():
            return "All rows were computed by plain Python."
        return None

    def remarks(self) -> Remarks:
        """Return the notes for the result."""
        if not self._reports or self._has_warned:
            return Remarks()
        busiest = max(self._reports.values(), key=lambda report: report.compiled_rows)
        notes = [self._note_on_speed(busiest), self._note_on_check(busiest)]
        if self._terms.refusal and not busiest.uses_simpy:
            notes.append(
                f"{self._name}() would be quicker if the typed compiler could take it. "
                f"{self._terms.refusal}"
            )
        return Remarks(notes={note for note in notes if note})

    def _note_on_speed(self, busiest: Report) -> str | None:
        """Return a note on what has kept the model from gaining more, if anything has."""
        timed = [report for report in self._reports.values() if report.speed_up is not None]
        if timed and all(report.is_python_quicker for report in timed):
            return (
                f"{self._name}() ran as plain Python, because compiled code was no quicker. That "
                "is so of very short runs, and of models that spend their time in libraries."
            )
        if not timed and not self._has_compiled_rows():
            if any(report.is_compiling for report in self._reports.values()):
                return (
                    f"{self._name}() ran as plain Python, because the study ended before it was "
                    "compiled. That goes on in the background, for the next study."
                )
            return None
        share = busiest.share
        if share.around_runs + share.within_runs > _NOTABLE_SHARE:
            return _note_on_share(self._name, share)
        return None

    def _note_on_check(self, busiest: Report) -> str | None:
        """Return a note on why no compiled row was checked, if one should have been."""
        if not self._terms.verify or self._checked_count() or not self._has_compiled_rows():
            return None
        why = f"one row takes {busiest.python_seconds:,.1f} s or more as Python"
        if busiest.is_unrepeatable:
            why = "the model cannot be reproduced"
        return f"The compiled code was not checked in this run, because {why}."
