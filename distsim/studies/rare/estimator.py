"""The estimator of RESTART: the mean of the main trials, and what their hidden columns tell."""

from __future__ import annotations

import numpy as np

from distsim.stats.splitting import HITS, PLAIN_STEPS, SQUARE, STEPS
from distsim.stats.stopping import Status
from distsim.studies.estimates import Estimates
from distsim.studies.means import Means
from distsim.studies.rare.samplers import CHANGED, Plan, columns
from distsim.studies.rare.walking import stray_state


class RareEvent(Means):
    unit = "main trials"

    def amend(self, estimates: Estimates) -> None:
        plans = [Plan(*each) for each in self.outline.method["plans"]]
        count = 1 + max(len(plan.thresholds or ()) for plan in plans)
        sample, names = estimates.targeted[0, 0], columns(count - 1)
        blank = np.full(len(plans), np.nan)
        means = np.array(
            [
                estimates.hidden(name).mean[0] if name in estimates.columns else blank
                for name in names
            ]
        )
        levels = np.full((2, len(plans), count), np.nan)
        for p, plan in enumerate(plans):
            levels[0, p, : len(plan.thresholds or ()) + 1] = [*(plan.thresholds or ()), plan.level]
            levels[1, p, : len(plan.retrials or ())] = plan.retrials or ()
        with np.errstate(all="ignore"):
            plain = (means[SQUARE] - sample.mean**2) * np.maximum(means[PLAIN_STEPS], 1)
            work = (
                np.maximum(means[STEPS], 1)
                + np.array(self.outline.method["pilot_steps"]) / sample.n
            )
            estimates.more["variance_ratio"] = ratio = plain / (sample.variance * work)
        estimates.details |= {
            "threshold": (("level",), levels[0]),
            "retrials": (("level",), levels[1]),
            "hits": (("level",), np.round(means[HITS:] * sample.n).T),
            "steps": ((), means[STEPS]),
            "plain_steps": ((), means[PLAIN_STEPS]),
        }
        if self.outline.options["measure"] == "time_fraction":
            estimates.details["warmup"] = (), np.array([plan.warmup for plan in plans], dtype=float)
            estimates.details["horizon"] = (
                (),
                np.array([plan.horizon for plan in plans], dtype=float),
            )
        if changed := [
            each.removeprefix(CHANGED) for each in estimates.columns if each.startswith(CHANGED)
        ]:
            estimates.warnings.append(stray_state(changed))
        if (never := (sample.mean == 0) & (sample.n > 0)).any():
            sample.variance[never] = np.nan
            estimates.status[..., never] = Status.CONSTANT
            estimates.warnings.append(
                f"There were no hits of the level{estimates.where(never)}, so there is no "
                "interval: the probability is not known to be 0. "
                + (
                    "The level may be out of reach, or need more thresholds and retrials."
                    if means[STEPS][never].any()
                    else "Every trial was finished at its start."
                )
            )
        if (always := (sample.mean > 0) & (sample.variance == 0)).any():
            estimates.warnings.append(
                f"Every main trial{estimates.where(always)} gave the same, so ± 0 is no evidence."
            )
        if (worse := (ratio < 1) & (count > 1)).any():
            estimates.warnings.append(
                f"Splitting did worse than plain simulation{estimates.where(worse)}: the variance "
                f"ratio is {ratio[worse].min():.3g}. The event may not be rare enough to repay "
                "the pilot, or the importance may be a poor guide to it."
            )
