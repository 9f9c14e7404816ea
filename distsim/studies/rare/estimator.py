"""The estimator of RESTART: the mean of the main trials, and what their hidden columns tell."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distsim.arrays import Floats
from distsim.stats.splitting import HITS, PLAIN_STEPS, SQUARE, STEPS
from distsim.stats.stopping import Status
from distsim.studies.estimates import Estimates
from distsim.studies.estimator import Details
from distsim.studies.means import Means
from distsim.studies.rare.samplers import CHANGED, Plan, columns
from distsim.studies.rare.walking import stray_state


def _details(plans: list[Plan], means: Floats, n: Floats) -> Details:
    thresholds, retrials = np.full((2, len(plans), len(means) - HITS), np.nan)
    for p, plan in enumerate(plans):
        thresholds[p, : len(plan.thresholds or ()) + 1] = [*(plan.thresholds or ()), plan.level]
        retrials[p, : len(plan.retrials or ())] = plan.retrials or ()
    details: Details = {
        "threshold": (("level",), thresholds),
        "retrials": (("level",), retrials),
        "hits": (("level",), np.round(means[HITS:] * n).T),
        "steps": ((), means[STEPS]),
        "plain_steps": ((), means[PLAIN_STEPS]),
    }
    if not plans[0].hitting:
        details["warmup"] = (), np.array([plan.warmup for plan in plans], dtype=float)
        details["horizon"] = (), np.array([plan.horizon for plan in plans], dtype=float)
    return details


def _doubts(estimates: Estimates, steps: Floats, ratio: Floats) -> Iterator[str]:
    """A point with no hit also loses its interval."""
    sample = estimates.targeted[0, 0]
    if changed := [name for name in estimates.columns if name.startswith(CHANGED)]:
        yield stray_state([name.removeprefix(CHANGED) for name in changed])
    if (never := (sample.mean == 0) & (sample.n > 0)).any():
        sample.variance[never] = np.nan
        estimates.status[..., never] = Status.CONSTANT
        cause = "The level may be out of reach, or need more thresholds and retrials."
        yield (
            f"There were no hits of the level{estimates.where(never)}, so there is no interval: "
            "the probability is not known to be 0. "
            + (cause if steps[never].any() else "Every trial was finished at its start.")
        )
    if (always := (sample.mean > 0) & (sample.variance == 0)).any():
        yield f"Every main trial{estimates.where(always)} gave the same, so ± 0 is no evidence."
    if (worse := ratio < 1).any():
        yield (
            f"Splitting did worse than plain simulation{estimates.where(worse)}: the variance "
            f"ratio is {ratio[worse].min():.3g}. The event may not be rare enough to repay the "
            "pilot, or the importance may be a poor guide to it."
        )


class RareEvent(Means):
    unit = "main trials"

    def amend(self, estimates: Estimates) -> None:
        plans = [Plan(*each) for each in self.outline.method["plans"]]
        count = 1 + max(len(plan.thresholds or ()) for plan in plans)
        sample, means = estimates.targeted[0, 0], np.full((HITS + count, len(plans)), np.nan)
        for row, name in zip(means, columns(count - 1), strict=True):
            if name in estimates.columns:
                row[:] = estimates.hidden(name).mean[0]
        with np.errstate(all="ignore"):
            plain = (means[SQUARE] - sample.mean**2) * np.maximum(means[PLAIN_STEPS], 1)
            pilot = np.array(self.outline.method["pilot_steps"]) / sample.n
            ratio = plain / (sample.variance * (np.maximum(means[STEPS], 1) + pilot))
        estimates.more["variance_ratio"] = ratio
        estimates.details |= _details(plans, means, sample.n)
        estimates.warnings += _doubts(estimates, means[STEPS], ratio if count > 1 else np.ones(1))
