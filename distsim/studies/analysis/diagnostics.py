"""What may be wrong with an interval from a file, be it for a column's mean or an expression."""

from __future__ import annotations

from collections.abc import Iterator

from distsim.datafiles.roles import names_a_counter
from distsim.estimators.diagnostics import HEAVY, SKEWED
from distsim.stats.tails import too_heavy, too_skewed
from distsim.studies.analysis.cells import Cell
from distsim.studies.analysis.request import Method
from distsim.studies.analysis.samples import Sample
from distsim.util.checks import quoted

_CORRELATED = (
    "Successive rows are autocorrelated, so they are not independent replications and the interval "
    "is wrong. If they are one long run, use --series; if they are scenarios, --by. (Sorting the "
    "rows does this too.)"
)


class Diagnostics:
    """Examines the cells of one analysis, and gathers each warning with the metrics that it is for.

    `test_count` is how many intervals are given together. The tests of tails and skewness are the
    stricter for it, so that a large table raises no alarm by chance.
    """

    def __init__(self, method: Method, test_count: int) -> None:
        self._method = method
        self._test_count = test_count
        self._metrics_by_warning: dict[str, dict[str, None]] = {}

    def examine(self, metric: str, cell: Cell, samples: list[Sample]) -> None:
        """Record the warnings about one estimate, and about the samples that it rests on."""
        for warning in self._warnings_about(metric, cell, samples):
            self._metrics_by_warning.setdefault(warning, {})[metric] = None

    def warnings(self) -> list[str]:
        """Return each warning once, after the names of its metrics."""
        by_warning = self._metrics_by_warning.items()
        return [f"{quoted(metrics)}: {warning}" for warning, metrics in by_warning]

    def _warnings_about(self, metric: str, cell: Cell, samples: list[Sample]) -> Iterator[str]:
        """Yield each reason to doubt one estimate."""
        yield from cell.complaints
        if cell.n == 1:
            yield "One value gives no interval."
        if cell.n <= 1:
            return
        if not self._method.series:
            for sample in samples:
                yield from self._warnings_about_replications(metric, cell, sample)
        if cell.half_width == 0:
            yield "There is no variation, so ± 0 is no evidence about a rare event."

    def _warnings_about_replications(
        self, metric: str, cell: Cell, sample: Sample
    ) -> Iterator[str]:
        """Yield the warnings that replications are not independent, or too wild for their mean."""
        if len(sample.values) < 2:
            return
        if not sample.is_averaged:
            # A median, say, suits a heavy tail, where two large neighbours look like correlation.
            sample = sample.clipped()
        if sample.is_correlated() and not names_a_counter(metric):
            yield _CORRELATED
        if not sample.is_averaged or cell.is_proportion:
            return
        if too_heavy(sample.tail_evidence(), self._test_count):
            yield f"The tail is {HEAVY}"
        moments = sample.moments
        allows_for_skewness = self._method.interval == "willink"
        if not allows_for_skewness and too_skewed(moments.n, moments.skewness, self._test_count):
            yield f"The values are {SKEWED} Use --interval willink, or more rows."
