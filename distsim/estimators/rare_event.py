"""The mean of RESTART's main trials, and what their hidden columns tell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distsim.adapters.splitting.main_trials import CHANGED_PREFIX, columns
from distsim.adapters.splitting.splittable import stray_state_warning
from distsim.estimators.diagnostics import check_skewness
from distsim.estimators.findings import Findings
from distsim.estimators.mean import Mean, MeanState
from distsim.samplers.trials import MainTrials
from distsim.stats.splitting import HITS, PLAIN_STEPS, SQUARE, STEPS
from distsim.util.arrays import Floats


def _warnings(findings: Findings, steps: Floats, ratio: Floats) -> Iterator[str]:
    """Yield the warnings, given each point's mean steps and its variance ratio.

    A point with no hit also loses its interval.
    """
    estimate = findings.targeted[0, 0]
    changed = [
        name.removeprefix(CHANGED_PREFIX)
        for name in findings.hidden
        if name.startswith(CHANGED_PREFIX)
    ]
    if changed:
        yield stray_state_warning(changed)
    no_hits = (estimate.value == 0) & (estimate.n > 0)
    if no_hits.any():
        estimate.drop_intervals(no_hits)
        findings.doubtful[..., no_hits] = True
        if steps[no_hits].any():
            cause = "The level may be out of reach, or need more thresholds and retrials."
        else:
            cause = "Every trial was finished at its start."
        yield (
            f"There were no hits of the level{findings.where(no_hits)}, so there is no interval: "
            f"the probability is not known to be 0. {cause}"
        )
    constant = (estimate.value > 0) & (estimate.variance == 0)
    if constant.any():
        yield f"Every main trial{findings.where(constant)} gave the same, so ± 0 is no evidence."
    worse = ratio < 1
    if worse.any():
        yield (
            f"Splitting did worse than plain simulation{findings.where(worse)}: the variance "
            f"ratio is {ratio[worse].min():.3g}. The event may not be rare enough to repay the "
            "pilot, or the importance may be a poor guide to it."
        )


@dataclass(frozen=True)
class RareEvent(Mean):
    """Estimates the mean of RESTART's main trials, and what splitting has gained."""

    sampler: MainTrials
    pilot_steps: Sequence[float]  # by sweep point

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        """Add the variance ratio, the details of the splitting, and the warnings."""
        threshold_count = max(len(plan.splits[0]) for plan in self.sampler.plans)
        # The means of the hidden columns, over (column, point).
        means = np.full((HITS + threshold_count + 1, len(states)), np.nan)
        for column, name in enumerate(columns(threshold_count)):
            hidden = findings.of_hidden(name)
            if hidden is not None:
                means[column] = hidden.value[0]
        ratio = self._variance_ratio(findings, means)
        findings.more["variance_ratio"] = ratio
        self._add_details(findings, means)
        if not threshold_count:  # nothing was split, so splitting cannot have done worse
            ratio = np.ones(1)
        findings.warnings += _warnings(findings, means[STEPS], ratio)
        check_skewness(findings, "Run more main trials, or give a target.")

    def _variance_ratio(self, findings: Findings, means: Floats) -> Floats:
        """Return plain simulation's variance times its work, over that of splitting and pilot."""
        estimate = findings.targeted[0, 0]
        with np.errstate(all="ignore"):
            plain_variance = means[SQUARE] - estimate.value**2
            plain_work = np.maximum(means[PLAIN_STEPS], 1)
            work = np.maximum(means[STEPS], 1) + np.array(self.pilot_steps) / estimate.n
            ratio: Floats = plain_variance * plain_work / (estimate.variance * work)
        return ratio

    def _add_details(self, findings: Findings, means: Floats) -> None:
        """Add each level's threshold, retrials and hits, and the work of a trial."""
        plans = self.sampler.plans
        shape = len(plans), len(means) - HITS
        thresholds = np.full(shape, np.nan)
        retrials = np.full(shape, np.nan)
        for point, plan in enumerate(plans):
            plan_thresholds, plan_retrials = plan.splits
            thresholds[point, : len(plan_thresholds) + 1] = [*plan_thresholds, plan.level]
            retrials[point, : len(plan_retrials)] = plan_retrials
        hits = np.round(means[HITS:] * findings.targeted.n[0, 0])
        findings.details |= {
            "threshold": (("level",), thresholds),
            "retrials": (("level",), retrials),
            "hits": (("level",), hits.T),
            "steps": ((), means[STEPS]),
            "plain_steps": ((), means[PLAIN_STEPS]),
        }
        if not plans[0].hitting:
            findings.details["warmup"] = (), np.array([plan.warmup for plan in plans], float)
            findings.details["horizon"] = (), np.array([plan.horizon for plan in plans], float)

    def constants(self, findings: Findings) -> Iterator[str]:
        return iter(())  # `_warnings` has words for them
