"""What a reader must know before trusting a result: each kind of doubt once, with its remedy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from distsim.execution.interrupts import OUT_OF_TIME
from distsim.execution.rows import LEFT_OUT
from distsim.stats.stopping import FLOOR, Status
from distsim.studies.estimates import Estimates
from distsim.studies.scenarios import listing
from distsim.studies.sweeps import place_of

FINISHED, FAILED, UNFINISHED = "finished", "failed", "unfinished"
_SKEWED = 0.35  # skewness of the mean itself, past which intervals visibly undercover


def _quoted(names: Iterable[str]) -> str:
    quoted = [f'"{name}"' for name in names]
    return ", ".join(quoted[:6]) + (f" and {len(quoted) - 6} more" if len(quoted) > 6 else "")


class Doubts:
    def __init__(self, estimates: Estimates, heard: Iterable[str], ended: str) -> None:
        self.all, self.outline, self.ended = estimates, estimates.outline, ended
        self.heard = sorted(heard)

    def _subject(self, mask: Any, *, targeted: bool = True) -> str:
        """The metrics and sweep points that a mask over (metric, policy, point) marks."""
        mask = np.broadcast_to(mask, (len(self.all.names), *mask.shape[1:]))
        text = _quoted(self.all.names[i] for i in np.flatnonzero(mask.any(axis=(1, 2))))
        if targeted and self.outline.policies:
            text = f"the difference in {text}"
        if self.outline.sweep:
            first, *others = np.flatnonzero(mask.any(axis=(0, 1))).tolist()
            text += f" at {listing(place_of(self.outline.sweep, first))}"
            text += f" and {len(others):,} more point{'s' * (len(others) > 1)}" if others else ""
        return text

    def warnings(self) -> Iterator[str]:
        yield from (each for each in self.heard if not each.startswith(LEFT_OUT))
        yield from self._ending()
        yield from self._failures()
        yield from self._constants()
        yield from self._targets()
        if self.outline.policies and self.outline.crn:
            worse = (self.all.variance_ratio < 1 - 1e-9) & (self.all.targeted.n > 2)
            if worse.any():
                yield (
                    f"Common random numbers did not help {self._subject(worse)}: the variance "
                    f"ratio is {self.all.variance_ratio[worse].min():.3g}. The interval is valid. "
                    "To gain, give each source of randomness its own rng.stream(name)."
                )

    def _ending(self) -> Iterator[str]:
        if self.ended != FINISHED and not self.all.finished.all():
            cause = {
                OUT_OF_TIME: f"The run reached max_time ({self.outline.max_time or 0:g} s)",
                FAILED: "The run failed",
                UNFINISHED: "The store's run is still going, or stopped",
            }.get(self.ended, "The run was interrupted")
            yield f"{cause} before it was done. This is the result so far."

    def _failures(self) -> Iterator[str]:
        for point in self.all.points:
            if first := point.first_failure:
                yield (
                    f"{self.all.failed.sum():,} of {self.all.rows.sum() * self.outline.arms:,} "
                    "replications failed and were skipped. The estimates are biased if failing "
                    f"goes with the outcome. The first was replication {first.replication}: "
                    f"{first.failure.reason}"
                )
                return

    def _constants(self) -> Iterator[str]:
        means, sample = self.all.means, self.all.targeted
        looked = (
            self.all.present & self.all.finished & (self.all.failed < self.all.rows).all(axis=0)
        )
        if (few := looked & (sample.n < 2)).any():
            yield f"There is no interval for {self._subject(few)}: it needs two observations."
        constant = looked & (sample.variance == 0)
        if self.outline.policies:
            constant &= ~self.all.twins
        if (means.variance == 0).any() and not (means.variance > 0).any():
            yield (
                "Every replication gave the same output. The model probably seeds itself with a "
                "constant: remove that, and use the rng or seed argument. If the output marks a "
                "rare event, it has not happened yet."
            )
        elif constant.any():
            yield (
                f"No variation was seen in {self._subject(constant)}, so ± 0 is no evidence: a "
                "rare event may not have happened yet. If it is a constant, leave it out of "
                "metrics. If not, name it in a target and raise max_replications."
            )

    def _targets(self) -> Iterator[str]:
        status, rule = self.all.status * self.all.finished, self.outline.rule
        if (near := status == Status.NEAR_ZERO).any():
            yield (
                f"The mean of {self._subject(near)} cannot be told from zero, so rtol cannot be "
                "met. Set atol to the half-width that is good enough."
            )
        if (wide := (status == Status.WIDE) & (self.all.rows >= rule.budget)).any():
            yield (
                f"The target for {self._subject(wide)} was not met within {rule.budget:,} "
                "replications. Raise max_replications, or loosen the target."
            )
        early = self.all.converged & (self.all.rows < FLOOR) & self.all.present
        if rule.sequential and early.any():
            yield (
                f"The run stopped before {FLOOR} replications. A rule that may stop so early "
                "covers less often than it says, unless the output is close to normal."
            )

    def notes(self) -> Iterator[str]:
        if fields := [
            each.removeprefix(LEFT_OUT) for each in self.heard if each.startswith(LEFT_OUT)
        ]:
            yield f"Left out, for not being numbers: {_quoted(fields)}."
        means, sample = self.all.means, self.all.targeted
        missing = (self.all.rows - self.all.failed - means.n) * self.all.present
        if missing.any():
            yield (
                f"{int(missing.sum()):,} values of {self._subject(missing > 0, targeted=False)} "
                "were NaN or missing. They are not counted in n, so each mean is over the "
                "replications that observed it."
            )
        skewed = np.abs(sample.skewness) > _SKEWED * np.sqrt(sample.n)
        if (skewed := skewed & (sample.n >= 10) & (sample.variance > 0)).any():
            yield (
                f"The samples of {self._subject(skewed)} are very skewed for their number, so the "
                "interval may be too narrow. More replications would mend that."
            )
