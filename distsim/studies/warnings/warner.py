"""What a reader must know before trusting a result: each kind of warning once, with its remedy.

The estimator and the rule word their own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from distsim.estimators.findings import Findings
from distsim.execution.interrupts import OUT_OF_TIME
from distsim.execution.points import Point, Points
from distsim.rows import Remarks
from distsim.studies.warnings import no_effect
from distsim.util.arrays import Floats
from distsim.util.checks import quoted

FINISHED, FAILED, UNFINISHED = "finished", "failed", "unfinished"
_SKEWED = 0.35  # skewness of the mean itself, past which intervals visibly undercover


class Warner:
    def __init__(
        self,
        points: Points,
        every: Sequence[Point],
        findings: Findings,
        heard: Remarks,
        needed: Floats,
    ) -> None:
        self.needed = needed
        self._source = points
        self.points, self.study, self.findings = every, points.study, findings
        self.heard = heard
        # A store also tells of what an earlier study left out.
        reducer = self.study.reducer
        used = [*self.study.estimator.formulas, *points.tables, *(reducer.names if reducer else ())]
        names = sorted(heard.left_out)
        self.left_out = [k for k in names if not {k, k.partition(".")[0]} & {*used}]

    def warnings(self, ended: str) -> Iterator[str]:
        yield from self.heard.all_warnings
        kinds = sorted(self.heard.processors)
        if len(kinds) > 1:
            yield (
                f"The rows come from different processors ({quoted(kinds)}), on which compiled "
                "code differs in its last bits. The result is valid, but may not repeat bit for "
                "bit. For that, keep to one kind of node."
            )
        yield from self._ending(ended)
        yield from self._failures()
        yield from self.findings.warnings
        yield from no_effect.warnings(self.findings, self._source, self.points)
        yield from self.study.estimator.constants(self.findings)
        yield from self.study.rule.warnings(self.findings)
        yield from self._losses()

    def is_cut_short(self, ended: str) -> bool:
        """Return whether a run that has ended so has left some point unfinished."""
        return ended != FINISHED and not all(point.finished for point in self.points)

    def _ending(self, ended: str) -> Iterator[str]:
        if self.is_cut_short(ended):
            cause = {
                OUT_OF_TIME: f"The run reached max_time ({self.study.settings.max_time or 0:g} s)",
                FAILED: "The run failed",
                UNFINISHED: "The store's run is still going, or stopped",
            }.get(ended, "The run was interrupted")
            ending = f"{cause} before it was done. This is the result so far."
            yield f"{ending} {self.remaining()}".rstrip()

    def remaining(self) -> str:
        """Return sentences on what holds up the points that need most, if that is known."""
        findings, needed = self.findings, np.nan_to_num(self.needed).max(axis=1)
        more = needed.max(axis=0) - findings.counts(findings.rows)
        points, text = np.argsort(-more, kind="stable")[: np.count_nonzero(more > 0)], ""
        for point in points[:3].tolist():
            name, at = findings.names[needed[:, point].argmax()], np.arange(len(more)) == point
            who, count = f'"{name}"', float(f"{more[point]:.2g}")
            if self.study.rule.target.replications:
                who, count = "The run", more[point]
            what = self.study.sampler.counted or self.study.sampler.unit
            text += f" {who}{findings.where(at)} needs about {count:,.0f} more {what}."
        if len(points) > 3:
            text += ' The column "needed" has the totals for all points.'
        return text.strip()

    def _failures(self) -> Iterator[str]:
        failed, rows, where = self.findings.failed, self.findings.rows, self.findings.where
        if reason := next((point.hopeless for point in self.points if point.hopeless), None):
            hopeless = np.repeat(
                [bool(p.hopeless) for p in self.points], [p.size for p in self.points]
            )
            yield f"There is no estimate{where(hopeless)}: {reason}."
        if first := next((p.first_failure for p in self.points if p.first_failure), None):
            yield (
                f"{failed.sum():,} of {rows.sum() * len(failed):,} replications failed and were "
                "skipped. The estimates are biased if failing goes with the outcome. The first was "
                f"replication {first.row}: {first.failure.reason}"
            )
        if (lost := (failed >= rows) & (rows > 0)).any():
            by_policy = zip(self.study.scenarios.policies, lost, strict=False)
            whose = quoted(name for name, each in by_policy if each.any())
            of, what = (f" of {whose}", "comparison") if whose else ("", "point")
            at = where(lost.any(axis=0))
            yield f"Every replication{of} failed{at}, so the {what} was given up."
        if mixed := [name for name in self.findings.names if name in self.left_out]:
            yield (
                f"Some values of {quoted(mixed)} were not single numbers, and were left out. "
                "If they stood for observations, the estimate is biased."
            )

    def _losses(self) -> Iterator[str]:
        study, targeted = self.study, self.findings.targeted
        used = dict(filter(None, [study.sampler.reduction, study.estimator.reduction]))
        if study.scenarios.policies and study.settings.crn:
            used = {
                "common random numbers": "give each source of randomness its own rng.stream"
            } | used
        ratio = targeted.variance_ratio
        if used and (worse := (ratio < 1 - 1e-9) & (targeted.n > 2)).any():
            yield (
                f"The use of {' and '.join(used)} made {self.findings.subject(worse)} worse: the "
                f"variance ratio is {ratio[worse].min():.3g}, below 1. The interval is valid. "
                f"For a gain, {'; '.join(used.values())}."
            )

    def notes(self) -> Iterator[str]:
        findings, targeted, subject = self.findings, self.findings.targeted, self.findings.subject
        yield from findings.notes
        yield from sorted(self.heard.notes)
        if fields := [name for name in self.left_out if name not in findings.names]:
            yield f"Left out, for not being numbers: {quoted(fields)}."
        missing = (
            findings.rows - findings.failed - findings.by_policy.n[:, : findings.layout.policies]
        ) * findings.present
        if self.study.sampler.rows_are_outputs and missing.any():
            yield (
                f"{int(missing.sum()):,} values of {subject(missing > 0, targeted=False)} were NaN "
                "or missing. They are not counted in n, so each mean is over the replications "
                "that observed it."
            )
        if (
            not self.study.scenarios.policies
            and (cancelled := findings.certain & ~(targeted.exact > 0)).any()
        ):
            yield f"Variance reduction cancelled all the variation seen in {subject(cancelled)}."
        told = (findings.skewed | findings.proportions)[:, findings.layout.targeted]
        skewed = np.abs(targeted.skewness) > _SKEWED * np.sqrt(targeted.n)
        told = told | findings.spared
        if (skewed := skewed & (targeted.n >= 10) & (targeted.variance > 0) & ~told).any():
            yield (
                f"The samples of {subject(skewed)} are very skewed for their number, so the "
                "interval may be too narrow. A longer run would mend that."
            )
