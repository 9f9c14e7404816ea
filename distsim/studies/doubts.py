"""What a reader must know before trusting a result: each kind of doubt once, with its remedy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from distsim.checks import quoted
from distsim.execution.interrupts import OUT_OF_TIME
from distsim.execution.rows import LEFT_OUT
from distsim.stats.stopping import FLOOR, Status
from distsim.studies.estimates import Estimates, gain

FINISHED, FAILED, UNFINISHED = "finished", "failed", "unfinished"
_SKEWED = 0.35  # skewness of the mean itself, past which intervals visibly undercover


class Doubts:
    def __init__(self, estimates: Estimates, heard: Iterable[str], ended: str) -> None:
        self.all, self.outline, self.ended = estimates, estimates.outline, ended
        self.heard = sorted(heard)
        marked = (each for each in self.heard if each.startswith(LEFT_OUT))
        self.left_out = [each.removeprefix(LEFT_OUT) for each in marked]
        self.plain = self.outline.study in ("run", "compare", "select_best")
        steady = self.outline.study == "steady_state"
        self.budget = "max_observations" if steady else "max_replications"

    def warnings(self) -> Iterator[str]:
        yield from (each for each in self.heard if not each.startswith(LEFT_OUT))
        yield from self._ending()
        yield from self._failures()
        yield from self.all.warnings
        yield from self._constants()
        yield from self._targets()
        yield from self._losses()

    def _ending(self) -> Iterator[str]:
        if self.ended != FINISHED and not all(point.finished for point in self.all.points):
            seconds = self.outline.options["max_time"] or 0
            cause = {
                OUT_OF_TIME: f"The run reached max_time ({seconds:g} s)",
                FAILED: "The run failed",
                UNFINISHED: "The store's run is still going, or stopped",
            }.get(self.ended, "The run was interrupted")
            yield f"{cause} before it was done. This is the result so far."

    def _failures(self) -> Iterator[str]:
        if reason := next((point.hopeless for point in self.all.points if point.hopeless), None):
            where = self.all.where([bool(point.hopeless) for point in self.all.points])
            yield f"There is no estimate{where}: {reason}."
        if first := next((p.first_failure for p in self.all.points if p.first_failure), None):
            yield (
                f"{self.all.failed.sum():,} of {self.all.rows.sum() * self.outline.arms:,} "
                "replications failed and were skipped. The estimates are biased if failing goes "
                f"with the outcome. The first was replication {first.row}: {first.failure.reason}"
            )

        if (lost := (self.all.failed >= self.all.rows) & (self.all.rows > 0)).any():
            by_policy = zip(self.outline.policies, lost, strict=False)
            whose = quoted(name for name, each in by_policy if each.any())
            of, what = (f" of {whose}", "comparison") if whose else ("", "point")
            where = self.all.where(lost.any(axis=0))
            yield f"Every replication{of} failed{where}, so the {what} was given up."
        if mixed := [name for name in self.all.names if name in self.left_out]:
            yield (
                f"Some values of {quoted(mixed)} were not single numbers, and were left out. "
                "If they stood for observations, the estimate is biased."
            )

    def _constants(self) -> Iterator[str]:
        means, sample, subject = self.all.means, self.all.targeted, self.all.subject
        if self.outline.study == "restart":
            return
        looked = self.all.present & self.all.finished
        if (few := looked & np.isnan(sample.variance)).any():
            yield f"There is no interval for {subject(few)}: it has too few observations."
        constant = looked & (sample.variance == 0) & ~self.all.certain
        if self.plain and (means.plain == 0).any() and not (means.plain > 0).any():
            yield (
                "Every replication gave the same output. The model probably seeds itself with a "
                "constant: remove that, and use the rng or seed argument. If the output marks a "
                "rare event, it has not happened yet."
            )
        elif constant.any():
            yield (
                f"No variation was seen in {subject(constant)}, so ± 0 is no evidence: a rare "
                "event may not have happened yet. If it is a constant, leave it out of metrics. "
                f"If not, name it in a target and raise {self.budget}."
            )

    def _targets(self) -> Iterator[str]:
        status = self.all.status * self.all.finished
        if (near := status == Status.NEAR_ZERO).any():
            remedy = "Set atol to the half-width that is good enough"
            yield (
                f"The mean of {self.all.subject(near)} cannot be told from zero, so rtol is not "
                f"met. {remedy}, or for a rare event raise {self.budget}."
            )
        if (wide := status == Status.WIDE).any():
            most = self.all.points[wide.any(axis=(0, 1)).argmax()]
            count = most.work(most.n) // self.outline.arms if not self.plain else most.n
            yield (
                f"The target for {self.all.subject(wide)} was not met within {count:,} "
                f"{self.all.estimator.unit}. Raise {self.budget}, or loosen the target."
            )
        early = (status == Status.MET) & self.all.finished & (self.all.rows < FLOOR)
        if self.all.estimator.skewed and self.outline.estimator != "long_runs" and early.any():
            yield (
                f"The run stopped before {FLOOR} replications. A rule that may stop so early "
                "covers less often than it says, unless the output is close to normal."
            )

    def _losses(self) -> Iterator[str]:
        options, ratio = self.outline.options, gain(self.all.targeted)
        used = {}
        if self.outline.policies and options["crn"]:
            used["common random numbers"] = "give each source of randomness its own rng.stream"
        if options.get("antithetic"):
            used["antithetic pairs"] = "the output must rise or fall with each U"
        if options.get("controls"):
            used["controls"] = "use controls that go with the output, by regression"
        if used and (worse := (ratio < 1 - 1e-9) & (self.all.targeted.n > 2)).any():
            yield (
                f"The use of {' and '.join(used)} made {self.all.subject(worse)} worse: the "
                f"variance ratio is {ratio[worse].min():.3g}, below 1. The interval is valid. "
                f"For a gain, {'; '.join(used.values())}."
            )

    def notes(self) -> Iterator[str]:
        yield from self.all.notes
        if fields := [name for name in self.left_out if name not in self.all.names]:
            yield f"Left out, for not being numbers: {quoted(fields)}."
        sample, subject = self.all.targeted, self.all.subject
        missing = (self.all.rows - self.all.failed - self.all.means.n) * self.all.present
        if self.plain and missing.any():
            yield (
                f"{int(missing.sum()):,} values of {subject(missing > 0, targeted=False)} were NaN "
                "or missing. They are not counted in n, so each mean is over the replications "
                "that observed it."
            )
        if not self.outline.policies and self.all.certain.any():
            yield (
                "Variance reduction cancelled all the variation seen in "
                f"{subject(self.all.certain)}."
            )
        skewed = np.abs(sample.skewness) > _SKEWED * np.sqrt(sample.n)
        if (skewed := skewed & (sample.n >= 10) & (sample.variance > 0)).any():
            yield (
                f"The samples of {subject(skewed)} are very skewed for their number, so the "
                "interval may be too narrow. A longer run would mend that."
            )
