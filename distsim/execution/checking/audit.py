"""Checks a store: some of its rows are computed again, before anything is written to it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

from distsim.adapters.checking.specimens import Comparer, Difference, Specimen, specimens_of
from distsim.execution.checking.selection import RowSelection
from distsim.execution.checking.verdicts import StoreDiffers
from distsim.execution.checking.wording import place_of, rows_were
from distsim.execution.study import Study
from distsim.execution.workers.job import Job
from distsim.expressions.reduction import GROUPS
from distsim.rows import Block, Remarks, Reply, Rows, Span

# The seconds for checking: so many in any run, or else a share of the work that is left. New rows
# wait in memory meanwhile, so there is a limit.
LEAST = 0.25
SHARE = 0.025
MOST = 10.0
_REPEATS = 16  # of a row that differs, as time allows, to tell whether it also differs from itself


class Audit:
    """Checks a store: it offers the loop blocks of stored rows, one by one, and judges each."""

    def __init__(self, study: Study, folder: str) -> None:
        self._period = study.reducer.period if study.reducer else GROUPS
        self._folder = folder
        self._continues = study.sampler.continues
        scenarios = len(study.scenarios.keys) * study.sampler.copies
        self._selection = RowSelection(scenarios, self._period, continues=self._continues)
        self._waiting: list[list[Specimen]] = []
        self._suspect: tuple[Specimen, Specimen] | None = None  # as stored, and as computed now
        self._pairs: list[tuple[Specimen, Specimen]] = []  # the like, that wait to be judged
        self._unsteady: dict[str, str] = {}  # the outputs that differ from themselves, in words
        self._in_flight = False
        self._allowed = LEAST
        self._spent = 0.0
        self._row_seconds = 0.0
        self._heard = Remarks()
        self._checked: set[tuple[int, int]] = set()
        self._doubt = "the run ended first"  # why nothing has been checked, if so
        self._other_versions: list[str] = []
        self._warning: str | None = None

    def reading(self, stored: Iterable[Rows]) -> Iterator[Rows]:
        """Pass the stored rows on, and consider them for the check."""
        for rows in stored:
            self._selection.add(rows)
            yield rows

    def choose(self) -> None:
        """Choose the rows to compute again, among those that have been read so far."""
        self._waiting = self._selection.chosen()
        if not self._selection.seen:
            self._doubt = "they are of points that were added during the run"
        elif not self._waiting:
            self._doubt = "they hold nothing that can be compared row by row"

    def hear(self, remarks: Remarks, other_versions: list[str]) -> None:
        """Take the remarks so far, and the libraries that have changed since the store began."""
        self._heard.update(remarks)
        self._other_versions = other_versions
        excuse = self._excuse()
        if excuse:
            self.give_up(excuse)

    def begin(self, job: Job, *, trusts_failures: bool) -> None:
        """Take the job that will compute the rows again.

        Unless it `trusts_failures`, the model is not run where it usually is, and so may fail.
        """
        self._job = job
        self._trusts_failures = trusts_failures
        self._comparer = Comparer(job.adapter.leeway)

    @property
    def busy(self) -> bool:
        """Whether some rows have yet to be computed again."""
        return bool(self._waiting or self._suspect)

    def give_up(self, why: str) -> None:
        """End the check with nothing checked. `why` completes the note that says so."""
        self._waiting = []
        self._suspect = None
        self._doubt = why
        self._checked.clear()

    def next_block(self) -> Block | None:
        """Return the next block to compute again, unless one is in flight or none is left."""
        if self._in_flight or not self.busy:
            return None
        self._in_flight = True
        if self._suspect:
            seconds = max(LEAST, 1.5 * self._row_seconds)
            return Block(self._spans_to_repeat(self._suspect[0]), seconds, again=True)
        spans = [Span(rows[0].scenario, rows[0].row, rows[-1].row + 1) for rows in self._waiting]
        return Block(spans, self._allowed - self._spent, again=True)

    def _spans_to_repeat(self, stored: Specimen) -> list[Span]:
        """Return spans that compute a suspect row many times, to see if it agrees with itself.

        The row also comes after another, in case the model carries something over.
        """
        span = Span(stored.scenario, stored.row, stored.row + 1)
        if self._continues:
            return [span] * _REPEATS
        other = stored.row - 1 if stored.row else 1
        return [span, Span(stored.scenario, other, other + 1), *[span] * _REPEATS]

    def settle(self, reply: Reply, rows_left: float) -> None:
        """Judge the reply to its block. The study has yet to compute about `rows_left` rows."""
        self._in_flight = False
        if not self.busy or not reply.timings:  # its worker was lost, so it goes out again
            return
        self._heard.update(reply.remarks)
        fresh = list(specimens_of(reply.rows, self._period))
        if self._suspect:
            self._judge_repeats(fresh, *self._suspect)
            return
        seconds = sum(taken for _, taken in reply.timings)
        self._row_seconds = seconds / max(len(fresh), 1)
        self._spent += seconds
        self._allowed = min(max(LEAST, SHARE * rows_left * self._row_seconds), MOST)
        begun = len(reply.timings)
        stored = {}
        for specimen in itertools.chain(*self._waiting[:begun]):
            stored[specimen.scenario, specimen.row] = specimen
        self._pairs = [(stored[specimen.scenario, specimen.row], specimen) for specimen in fresh]
        has_time = self._spent + self._row_seconds < self._allowed
        self._waiting = self._waiting[begun:] if has_time else []
        self._judge_pairs()

    def _differences(self, stored: Specimen, fresh: Specimen) -> list[Difference]:
        """Return how a stored row differs from its fresh one, in outputs that repeat at all."""
        differences = self._comparer.differences(stored, fresh, partial=True)
        return [difference for difference in differences if difference.name not in self._unsteady]

    def _excuse(self) -> str | None:
        """Return why this model need not give the stored rows again, if there is a reason."""
        if self._heard.irreproducible:
            return "they cannot be reproduced, as a warning says"
        if len(self._heard.processors) > 1:
            return "they were computed on another kind of processor"
        return None

    def _judge_pairs(self) -> None:
        """Go through the rows that were computed, until one differs and must be repeated."""
        while self._pairs:
            stored, fresh = self._pairs.pop(0)
            if fresh.failure and (fresh.failure.is_limit or not self._trusts_failures):
                self._doubt = f"the model failed here: {fresh.failure.reason.rstrip('.')}"
            elif not self._differences(stored, fresh):
                self._checked.add((stored.scenario, stored.row))
            else:
                excuse = self._excuse()
                if excuse:
                    self.give_up(excuse)
                else:
                    self._suspect = stored, fresh
                return

    def _judge_repeats(self, repeated: list[Specimen], stored: Specimen, fresh: Specimen) -> None:
        """Refuse the store if a suspect row still differs where its repeats all agree."""
        for repeat in repeated:
            if repeat.row == stored.row:
                for difference in self._comparer.differences(fresh, repeat):
                    self._unsteady[difference.name] = difference.label
        differences = self._differences(stored, fresh)
        if differences and not self._excuse():
            self._refuse(stored, differences[0])
        else:
            self._suspect = None
            self._pairs.insert(0, (stored, fresh))
            self._judge_pairs()

    def _refuse(self, stored: Specimen, difference: Difference) -> None:
        """Raise `StoreDiffers`, or only warn if another version of a library may be the cause."""
        change = (
            f"in {place_of(self._job, stored.scenario, stored.row)}, {difference.output} was "
            f"{difference.stand_in} and is now {difference.truth}"
        )
        if self._other_versions:
            self.give_up(f"they are from another version of {' and '.join(self._other_versions)}")
            self._warning = (
                f"The model no longer gives the stored rows: {change}. They are from another "
                f"version of {' and '.join(self._other_versions)}. If that is the only cause, the "
                "result is still valid. If the model has changed, use another folder."
            )
            return
        error = StoreDiffers(
            f"the store {self._folder} holds a different study: {change}. Something that the "
            "model uses has changed, such as a file, an environment variable or an installed "
            "package. Undo that to go on with it, or use another folder. Nothing in it was changed."
        )
        error.scenario = stored.scenario
        error.row = stored.row
        raise error

    # What the result is told.

    def method(self) -> str | None:
        """Return a sentence for the result's methods on what was checked, if anything was."""
        if not self._checked:
            return None
        scenarios = len({scenario // self._job.sampler.copies for scenario, _ in self._checked})
        where = f", in {scenarios:,} scenarios," if scenarios > 1 else ""
        return (
            f"To check the store, {rows_were(len(self._checked))} computed again{where} and agreed."
        )

    def remarks(self) -> Remarks:
        """Return the warnings and notes for the result."""
        remarks = Remarks()
        if self._warning:
            remarks.warnings.add(self._warning)
        elif self._unsteady:
            remarks.notes.add(
                f"The stored rows were not checked in {', '.join(self._unsteady.values())}, "
                "which the model gives differently each time that it runs the same replication."
            )
        elif self._selection.seen and not self._checked:
            remarks.notes.add(f"The stored rows were not checked, because {self._doubt}.")
        return remarks
