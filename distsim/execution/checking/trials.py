"""Runs the same rows compiled and as Python, and compares them."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.specimens import Comparer, Difference, Specimen, specimens_of
from distsim.execution.checking.background import Background
from distsim.execution.checking.verdicts import CompiledDiffers, Undecidable
from distsim.execution.checking.wording import differing
from distsim.execution.workers.job import Job
from distsim.expressions.reduction import GROUPS, Reducer
from distsim.rows import Block, Span

if TYPE_CHECKING:
    from distsim.adapters.checking.reference import Reference
    from distsim.adapters.checking.scouts import Find, Scout
    from distsim.adapters.checking.stand_in import StandIn

_A_DAY = 86_400.0  # seconds, for a block that is to run to its end


def _is_numbas(specimen: Specimen) -> bool:
    """Return whether a row failed because Numba itself cannot compile the model."""
    failure = specimen.failure
    return failure is not None and any(text.startswith("numba.") for _, text in failure.chain)


class Trials:
    """Runs rows both compiled and as Python, and raises if they differ.

    It serves one thread at a time, which `background` can stop.
    """

    def __init__(self, job: Job, stand_in: StandIn) -> None:
        self._job = job
        self._stand_in = stand_in
        self._reference = stand_in.python
        self._comparer = Comparer(stand_in.compiled.leeway)
        self._period = job.request.reducer.period if job.request.reducer else GROUPS
        self._as_asked = replace(job.request, skip_failures=True)
        self._whole = self._as_asked
        if job.sampler.rows_are_outputs:  # also the arrays that the study has no use for
            reducer = replace(job.request.reducer or Reducer(), keep=True)
            self._whole = replace(self._as_asked, reducer=reducer)
        self._python_callers: dict[tuple[int, int], Caller] = {}
        self._compiled: Caller | None = None
        self._scout: Scout | None = None
        self.background = Background()
        self.row_seconds = 0.0  # that a row has lately taken as Python
        self.checked: set[tuple[int, int]] = set()  # scenarios and rows
        self.step_started = 0.0  # by the clock, when it last began to compare or to scout
        self.is_deciding = False  # about a difference, which must not be cut short

    def start(self, work: Callable[[], None]) -> None:
        """Run work that uses these trials, in a new thread."""
        if self.background.stopped:
            self._compiled = self._scout = None  # they would stay cancelled
        self.background = Background()
        self.background.start(work)

    def cancel(self) -> None:
        """From another thread: stop whichever code is running."""
        self.background.stop()
        for runner in (self._compiled, self._scout):
            if runner:
                runner.cancel()

    def _run_python(
        self, reference: Reference, request: Request, span: Span, seconds: float
    ) -> list[Specimen]:
        """Return the span's first rows as the user's Python gives them, and note their cost."""
        key = id(reference), id(request)
        with reference.borrowing(request):
            if key not in self._python_callers:
                self._python_callers[key] = self._job.sampler.caller(reference, request)
            caller = self._python_callers[key]
            started = time.thread_time()
            reply = self.background.stoppably(lambda: caller.run(Block([span], seconds)))
        if not self.is_deciding:
            self.row_seconds = (time.thread_time() - started) / max(reply.timings[0][0], 1)
        return list(specimens_of(reply.rows, self._period))

    def _run_compiled(self, span: Span) -> list[Specimen]:
        """Return all the span's rows as the compiled code gives them, with every output."""
        if self._compiled is None:
            self._compiled = self._job.sampler.caller(self._stand_in.compiled, self._whole)
        self.background.end_if_stopped()
        return list(specimens_of(self._compiled.run(Block([span], _A_DAY)).rows, self._period))

    def _difference(self, found: Specimen, truth: Specimen, partial: bool) -> Difference | None:
        """Return the first way in which the compiled row differs from the true one, if any."""
        return next(self._comparer.differences(found, truth, partial=partial), None)

    def _judge(
        self, found: Specimen, truth: Specimen, request: Request, *, partial: bool = False
    ) -> None:
        """Raise unless they agree. Where Numba has a part in the model, Numba has the last word."""
        difference = self._difference(found, truth, partial)
        if difference is None:
            return
        if self._stand_in.python.has_unwrapped_numba:
            truth = self._ask_numba(found, request)
        if _is_numbas(truth):
            raise Undecidable(self._worded(found, difference))
        difference = self._difference(found, truth, partial)
        if difference:
            raise CompiledDiffers(self._worded(found, difference))

    def _ask_numba(self, found: Specimen, request: Request) -> Specimen:
        """Return the same row as Numba itself computes it.

        Numba must compile the model for that, and then serves for all later rows.
        """
        self._reference = self._stand_in.numba
        self.is_deciding = True
        try:
            span = Span(found.scenario, found.row, found.row + 1)
            return self._run_python(self._reference, request, span, 0.0)[-1]
        finally:
            self.is_deciding = False

    def _worded(self, found: Specimen, difference: Difference) -> str:
        """Return a clause that names the row, the output and both of its values."""
        return differing(self._job, found.scenario, found.row, difference)

    def compare(self, span: Span, seconds: float = 0.0, delivered: Specimen | None = None) -> int:
        """Compare the span's first rows, at least one, and return how many.

        `delivered` has the numbers that the study itself got, if the span is one row. Where those
        are all its outputs, it need not be run compiled again.
        """
        self.step_started = time.perf_counter()
        truths = self._run_python(self._reference, self._whole, span, seconds)
        first = truths[0]
        if delivered and not first.failure:
            self._judge(delivered, first, self._whole, partial=True)
        has_more = bool(first.failure or first.arrays or first.totals)
        if has_more or not delivered or first.numbers.keys() - delivered.numbers.keys():
            compiled = self._run_compiled(span._replace(stop=truths[-1].row + 1))
            for found, truth in zip(compiled, truths, strict=False):
                if not (found.failure and found.failure.is_limit):
                    self._judge(found, truth, self._whole)
        self.checked.update((truth.scenario, truth.row) for truth in truths)
        return len(truths)

    def compare_failure(self, failed: Specimen) -> None:
        """Run as Python a row that has failed. It is not run compiled again: it may crash."""
        span = Span(failed.scenario, failed.row, failed.row + 1)
        truths = self._run_python(self._reference, self._as_asked, span, 0.0)
        self._judge(failed, truths[-1], self._as_asked)
        self.checked.add((failed.scenario, failed.row))

    def scout(self, span: Span, seconds: float) -> tuple[int, list[Find]]:
        """Run the span's first rows with probes. Return how many, and those with new branches."""
        self.step_started = time.perf_counter()
        if self._scout is None:
            caller = self._job.sampler.caller(self._stand_in.compiled, self._as_asked)
            self._scout = self._stand_in.scout(caller)
        self.background.end_if_stopped()
        return self._scout.explore(span, seconds)
