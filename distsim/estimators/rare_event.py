"""The mean of RESTART's main trials, and what their hidden columns tell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distsim.adapters.main_trials import CHANGED, columns
from distsim.adapters.splittable import stray_state
from distsim.arrays import Floats
from distsim.estimators.diagnostics import check_skewness
from distsim.estimators.findings import Findings
from distsim.estimators.mean import Mean, MeanState
from distsim.samplers.trials import MainTrials
from distsim.stats.splitting import HITS, PLAIN_STEPS, SQUARE, STEPS


def _warnings(findings: Findings, steps: Floats, ratio: Floats) -> Iterator[str]:
    """A point with no hit also loses its interval."""
    found = findings.targeted[0, 0]
    if changed := [name for name in findings.hidden if name.startswith(CHANGED)]:
        yield stray_state([name.removeprefix(CHANGED) for name in changed])
    if (never := (found.value == 0) & (found.n > 0)).any():
        found.drop_intervals(never)
        findings.doubtful[..., never] = True
        cause = "The level may be out of reach, or need more thresholds and retrials."
        yield (
            f"There were no hits of the level{findings.where(never)}, so there is no interval: "
            "the probability is not known to be 0. "
            + (cause if steps[never].any() else "Every trial was finished at its start.")
        )
    if (always := (found.value > 0) & (found.variance == 0)).any():
        yield f"Every main trial{findings.where(always)} gave the same, so ± 0 is no evidence."
    if (worse := ratio < 1).any():
        yield (
            f"Splitting did worse than plain simulation{findings.where(worse)}: the variance "
            f"ratio is {ratio[worse].min():.3g}. The event may not be rare enough to repay the "
            "pilot, or the importance may be a poor guide to it."
        )


@dataclass(frozen=True)
class RareEvent(Mean):
    sampler: MainTrials
    pilot_steps: Sequence[float]  # by sweep point

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        splits = max(len(plan.splits[0]) for plan in self.sampler.plans)
        found, means = findings.targeted[0, 0], np.full((HITS + splits + 1, len(states)), np.nan)
        for row, name in zip(means, columns(splits), strict=True):
            if hidden := findings.of_hidden(name):
                row[:] = hidden.value[0]
        with np.errstate(all="ignore"):
            plain = (means[SQUARE] - found.value**2) * np.maximum(means[PLAIN_STEPS], 1)
            pilot = np.array(self.pilot_steps) / found.n
            ratio = plain / (found.variance * (np.maximum(means[STEPS], 1) + pilot))
        findings.more["variance_ratio"] = ratio
        self._add_details(findings, means)
        findings.warnings += _warnings(findings, means[STEPS], ratio if splits else np.ones(1))
        check_skewness(findings, "Run more main trials, or give a target.")

    def _add_details(self, findings: Findings, means: Floats) -> None:
        plans = self.sampler.plans
        thresholds, retrials = np.full((2, len(plans), len(means) - HITS), np.nan)
        for p, plan in enumerate(plans):
            heights, counts = plan.splits
            thresholds[p, : len(heights) + 1] = [*heights, plan.level]
            retrials[p, : len(counts)] = counts
        findings.details |= {
            "threshold": (("level",), thresholds),
            "retrials": (("level",), retrials),
            "hits": (("level",), np.round(means[HITS:] * findings.targeted.n[0, 0]).T),
            "steps": ((), means[STEPS]),
            "plain_steps": ((), means[PLAIN_STEPS]),
        }
        if not plans[0].hitting:
            findings.details["warmup"] = (), np.array([plan.warmup for plan in plans], float)
            findings.details["horizon"] = (), np.array([plan.horizon for plan in plans], float)

    def constants(self, findings: Findings) -> Iterator[str]:
        return iter(())  # it has its own words for them
