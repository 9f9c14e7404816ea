"""What a reader must know before trusting a result: each kind of warning once, with its remedy.

The estimator and the rule word their own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from distsim.estimators.findings import Findings
from distsim.execution.interrupts import OUT_OF_TIME
from distsim.execution.points import Point, Points
from distsim.expressions import doubts
from distsim.expressions.parameters import Threshold
from distsim.rows import Remarks
from distsim.studies.warnings import no_effect
from distsim.util.arrays import Floats
from distsim.util.checks import quoted

FINISHED = "finished"
FAILED = "failed"
UNFINISHED = "unfinished"
_SKEWED = 0.35  # skewness of the mean itself, past which intervals visibly undercover
_NEEDIEST = 3  # points, of which an unfinished run says what they need


class Warner:
    """Words the warnings and the notes of one result.

    `in_order` has each sweep point once. `needed` is the count that each targeted estimate needs
    in all, or NaN.
    """

    def __init__(
        self,
        points: Points,
        in_order: Sequence[Point],
        findings: Findings,
        heard: Remarks,
        needed: Floats,
    ) -> None:
        self._points = points
        self._in_order = in_order
        self._study = points.study
        self._findings = findings
        self._of_model = findings.folded or findings  # at the points of `in_order`
        self._heard = heard
        self._needed = needed
        self._left_out = self._unused_outputs()

    def _unused_outputs(self) -> list[str]:
        """Return the outputs that were left out for not being numbers, and that nothing used.

        A store also tells of what an earlier study left out, which this one may have used.
        """
        used = {*self._study.estimator.formulas, *self._points.tables}
        if self._study.reducer:
            used.update(self._study.reducer.names)
        unused = []
        for name in sorted(self._heard.left_out):
            table, _, _ = name.partition(".")
            if name not in used and table not in used:
                unused.append(name)
        return unused

    def warnings(self, ended: str) -> Iterator[str]:
        """Yield all the warnings of a run that has ended so."""
        findings = self._findings
        yield from self._heard.all_warnings
        processors = sorted(self._heard.processors)
        if len(processors) > 1:
            yield (
                f"The rows come from different processors ({quoted(processors)}), on which "
                "compiled code differs in its last bits. The result is valid, but may not repeat "
                "bit for bit. For that, keep to one kind of node."
            )
        if self.is_cut_short(ended):
            yield self._ending(ended)
        yield from self._hopeless_points()
        yield from self._failures()
        yield from doubts.warnings(self._study.estimator.formulas, self._heard)
        yield from findings.warnings
        yield from self._absent_counts()
        yield from self._hidden_thresholds()
        yield from no_effect.warnings(self._of_model, self._points, self._in_order)
        yield from self._study.estimator.constants(findings)
        yield from self._study.rule.warnings(findings)
        yield from self._harmful_reductions()

    def is_cut_short(self, ended: str) -> bool:
        """Return whether a run that has ended so has left some point unfinished."""
        return ended != FINISHED and not all(point.finished for point in self._in_order)

    def _ending(self, ended: str) -> str:
        """Return the warning for a run that was cut short."""
        causes = {
            OUT_OF_TIME: f"The run reached max_time ({self._study.settings.max_time or 0:g} s)",
            FAILED: "The run failed",
            UNFINISHED: "The store's run is still going, or stopped",
        }
        cause = causes.get(ended, "The run was interrupted")
        return f"{cause} before it was done. This is the result so far. {self.remaining()}".rstrip()

    def remaining(self) -> str:
        """Return sentences on what holds up the points that need most, if that is known."""
        findings = self._findings
        sampler = self._study.sampler
        needed = np.nan_to_num(self._needed).max(axis=1)  # over (metric, point)
        lacking = needed.max(axis=0) - findings.counts(findings.rows)
        neediest_first = np.argsort(-lacking, kind="stable")[: np.count_nonzero(lacking > 0)]
        sentences = []
        for point in neediest_first[:_NEEDIEST].tolist():
            if self._study.rule.target.replications:
                subject = "The run"
                count = lacking[point]
            else:
                subject = f'"{findings.names[needed[:, point].argmax()]}"'
                count = float(f"{lacking[point]:.2g}")  # a forecast is good for two digits
            where = findings.where(np.arange(len(lacking)) == point)
            unit = sampler.counted or sampler.unit
            sentences.append(f"{subject}{where} needs about {count:,.0f} more {unit}.")
        if len(neediest_first) > _NEEDIEST:
            sentences.append('The column "needed" has the totals for all points.')
        return " ".join(sentences)

    def _hopeless_points(self) -> Iterator[str]:
        """Yield a warning if some points are known to have no answer, with the first reason."""
        reasons = [point.hopeless for point in self._in_order]
        if any(reasons):
            sizes = [point.size for point in self._in_order]
            is_hopeless = np.repeat([bool(reason) for reason in reasons], sizes)
            first_reason = next(reason for reason in reasons if reason)
            yield f"There is no estimate{self._of_model.where(is_hopeless)}: {first_reason}."

    @property
    def _rows_noun(self) -> str:
        """What the rows are called: a pair, or a design's row, fails or lacks a value as one."""
        sampler = self._study.sampler
        return sampler.rows_noun or sampler.counted or "replications"

    def _failures(self) -> Iterator[str]:
        """Yield the warnings about replications, and values, that were skipped."""
        findings = self._of_model
        failed = findings.failed  # over (policy, point)
        rows = findings.rows
        firsts = [point.first_failure for point in self._in_order if point.first_failure]
        if firsts:
            sampler = self._study.sampler
            first = firsts[0]
            point, scenario = divmod(first.scenario, findings.layout.scenarios)
            name = sampler.name_of_row(point, scenario % sampler.copies, first.row)
            yield (
                f"{failed.sum():,} of {rows.sum() * len(failed):,} {self._rows_noun} failed and "
                "were skipped. The estimates are biased if failing goes with the outcome. The "
                f"first was {name}: {first.failure.reason}"
            )
        all_failed = (failed >= rows) & (rows > 0)
        if all_failed.any():
            where = findings.where(all_failed.any(axis=0))
            by_policy = zip(self._study.scenarios.policies, all_failed, strict=False)
            policies = quoted(name for name, at_points in by_policy if at_points.any())
            if policies:
                yield (
                    f"Every replication of {policies} failed{where}, so the comparison was "
                    "given up."
                )
            else:
                yield f"Every replication failed{where}, so the point was given up."
        mixed = [name for name in findings.names if name in self._left_out]
        if mixed:
            yield (
                f"Some values of {quoted(mixed)} were not single numbers, and were left out. "
                "If they stood for observations, the estimate is biased."
            )

    def _absent_counts(self) -> Iterator[str]:
        """Yield a warning if a metric is missing where a Counter, say, would have had a zero."""
        prefixes = tuple(self._heard.with_defaults)
        if not prefixes or not self._study.sampler.rows_are_outputs:
            return
        findings = self._of_model
        is_absent = self._missing_counts(findings) > 0
        for metric, label in enumerate(findings.names):
            formula = self._study.estimator.formulas.get(label)
            outputs = formula.root.names if formula else [label]
            is_of_rows = label not in findings.unsampled  # a pooled mean loses nothing
            is_absent[metric] &= is_of_rows and any(name.startswith(prefixes) for name in outputs)
        if is_absent.any():
            subject = findings.subject(is_absent, targeted=False)
            yield (
                f"Some replications have no {subject}, and were left out. It comes from a Counter "
                "or a defaultdict, which has no key for what did not happen. If that stands for 0, "
                "the estimate is biased: give every key a value from the start."
            )

    def _hidden_thresholds(self) -> Iterator[str]:
        """Yield a warning for each threshold whose place an output of its name has taken."""
        reducer = self._study.reducer
        for name, node in reducer.parameters.items() if reducer else ():
            is_output = name in self._points.returned or name in self._heard.offered
            if is_output and isinstance(node, Threshold):
                yield (
                    f'{self._study.model}() returns "{name}", so the expressions use that output, '
                    "and the values given under its name have no effect. Rename one of the two."
                )

    def _harmful_reductions(self) -> Iterator[str]:
        """Yield a warning if the study's variance reduction has raised some variance."""
        study = self._study
        advice = {}  # on how to gain, by the name of the method
        if study.scenarios.policies and study.settings.crn:
            advice["common random numbers"] = "give each source of randomness its own rng.stream"
        for reduction in (study.sampler.reduction, study.estimator.reduction):
            if reduction:
                advice.update([reduction])
        if not advice:
            return
        targeted = self._findings.targeted
        ratio = targeted.variance_ratio
        worse = (ratio < 1 - 1e-9) & (targeted.n > 2)
        if worse.any():
            yield (
                f"The use of {' and '.join(advice)} made {self._findings.subject(worse)} worse: "
                f"the variance ratio is {ratio[worse].min():.3g}, below 1. The interval is valid. "
                f"For a gain, {'; '.join(advice.values())}."
            )

    def notes(self) -> Iterator[str]:
        """Yield the milder remarks, which are shown with the result but never raised."""
        findings = self._findings
        yield from findings.notes
        yield from sorted(self._heard.notes)
        yield from doubts.notes(self._study.estimator.formulas, self._heard)
        not_numbers = [name for name in self._left_out if name not in findings.names]
        if not_numbers:
            note = f"Left out, for not being single numbers: {quoted(not_numbers)}."
            if self._study.sampler.rows_are_outputs:
                note += " To use a list or a table, name a statistic of it in metrics."
            yield note
        if self._study.sampler.rows_are_outputs:
            yield from self._missing_values()
        if not self._study.scenarios.policies:
            cancelled = findings.certain & ~(findings.targeted.exact > 0)
            if cancelled.any():
                subject = findings.subject(cancelled)
                yield f"Variance reduction cancelled all the variation seen in {subject}."
        yield from self._skewness()

    @staticmethod
    def _missing_counts(findings: Findings) -> Floats:
        """Return how many rows did not fail but gave no value, over (metric, policy, point)."""
        observed = findings.by_policy.n[:, : findings.layout.policies]
        per_row = findings.sampler.counts(np.ones(1, np.int64))  # in the unit of n
        missing = ((findings.rows - findings.failed) * per_row - observed) * findings.present
        # A pooled statistic also counts the runs that survived in a row that failed.
        return np.asarray(np.maximum(missing, 0))

    def _missing_values(self) -> Iterator[str]:
        """Yield a note if some replications that did not fail gave no value of a metric."""
        findings = self._findings
        missing = self._missing_counts(findings)
        if missing.any():
            subject = findings.subject(missing > 0, targeted=False)
            unit = findings.sampler.counted
            by_rows = f", counted in {unit}" if unit else ""
            yield (
                f"{int(missing.sum()):,} values of {subject} were NaN or missing{by_rows}. They "
                f"are not counted in n, so each mean is over the {unit or 'replications'} that "
                "observed it."
            )

    def _skewness(self) -> Iterator[str]:
        """Yield a note on skewed samples, unless a warning or their interval allows for that."""
        findings = self._findings
        targeted = findings.targeted
        is_covered = (findings.skewed | findings.proportions)[:, findings.layout.targeted]
        is_covered = is_covered | findings.spared
        skewed = np.abs(targeted.skewness) > _SKEWED * np.sqrt(targeted.n)
        skewed = skewed & (targeted.n >= 10) & (targeted.variance > 0) & ~is_covered
        if skewed.any():
            yield (
                f"The samples of {findings.subject(skewed)} are very skewed for their number, so "
                "the interval may be too narrow. A longer run would mend that."
            )
