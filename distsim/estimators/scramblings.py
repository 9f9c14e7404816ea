"""Means under quasi-Monte Carlo, whose errors are told by its independent scramblings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from distsim.estimators import diagnostics
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups, ScrambledGroups
from distsim.estimators.indices import Indices, IndicesState
from distsim.estimators.mean import Mean, MeanState
from distsim.estimators.state import State, Stops, gather
from distsim.stats import scramblings
from distsim.stats.intervals import arms
from distsim.stats.proportions import wilson_arms
from distsim.stats.sums import Moments, with_differences
from distsim.stats.tails import beyond
from distsim.streams.quasi.points import SCRAMBLINGS
from distsim.util.arrays import Floats, Integers, Mask

# A run costs more than a plain one, and the interval has few degrees of freedom. So the switch pays
# only from about this gain, and below the second it has surely cost time.
_PAYING_GAIN = 3.0
_LOSING_GAIN = 2.0


class ScrambledState(MeanState):
    """The sums of one sweep point as if its runs were independent, and those of each scrambling."""

    __slots__ = ("_by_stage", "_final", "gains")

    def __init__(self, estimator: Mean, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(estimator, point, names, layout)
        # The count and then each component about its origin, over (…, column, stage, scrambling).
        self._by_stage = np.zeros((1 + estimator.depth(layout), 0, 1, SCRAMBLINGS))
        self._final: Estimate | None = None
        self.gains = np.empty((0, layout.width))  # over plain runs on the same streams

    @property
    def costly(self) -> bool:
        return True

    def basis(self) -> None:
        return None

    def reduce(self, values: Floats, ends: Integers) -> Any:
        return State.reduce(self, values, ends)

    def scan(self, parts: Any, ends: Integers, looks: Integers, stops: Stops) -> bool:
        return State.scan(self, parts, ends, looks, stops)

    def merge(self, part: Floats) -> None:
        stop = self.n
        start = stop - part.shape[-1]
        table = self.summed(part)
        self.sums.extend(self.sums.parts(table, np.array([stop - start])))
        gap_parts = self.gap_parts(part, np.array([stop - start]))
        if self.gaps and gap_parts is not None:
            self.gaps.extend(gap_parts)
        _, extreme_values = beyond(table[0], self.extremes.bounds)
        self.extremes.add(extreme_values)

        deviations = table - self.sums.origin[..., None]
        is_missing = np.isnan(deviations).any(axis=0)
        if is_missing.any():
            deviations[:, is_missing] = 0.0
        self._make_room(scramblings.stage_count(stop))
        with np.errstate(over="ignore", invalid="ignore"):
            for stage, first, end in scramblings.by_stage(start, stop):
                runs = slice(first - start, end - start)
                totals = self._by_stage[:, :, stage]
                totals[0] += scramblings.by_scrambling(~is_missing[:, runs], first)
                totals[1:] += scramblings.by_scrambling(deviations[..., runs], first)

    def _make_room(self, stages: int) -> None:
        """Have totals for so many stages, and for the metrics that have appeared."""
        self.sums.widen(len(self.names) * self.layout.width)
        if self.gaps:
            self.gaps.widen(len(self.names))
        more_columns = self.sums.origin.shape[1] - self._by_stage.shape[1]
        more_stages = max(stages - self._by_stage.shape[2], 0)
        if more_columns or more_stages:
            padding = (0, 0), (0, more_columns), (0, more_stages), (0, 0)
            self._by_stage = np.pad(self._by_stage, padding)

    def _influences(self, totals: Floats, origin: Floats, plain: Estimate) -> Floats:
        """Return how far each stage of each scrambling moves the estimates, given its `totals`."""
        counts, deviations = totals
        shift = plain.value - origin[0]
        influences: Floats = (deviations - shift[..., None] * counts) / plain.n[..., None]
        if self.gaps:  # a difference that has any is that of two means over different runs
            by_policy = influences[:, : self.layout.policies]
            has_gaps = self.gaps.totals[0] > 0
            influences[has_gaps] = with_differences(by_policy.swapaxes(0, 1)).swapaxes(0, 1)[
                has_gaps
            ]
        return influences

    def _as_if_independent(self) -> Estimate:
        """Return the estimates with the variance of plain runs, over (metric, column, 1)."""
        return MeanState.estimate(self.under(replace(self.layout, sequential=False)))

    def _sample(self, plain: Estimate) -> Moments:
        """Return the scramblings as a sample, which has the estimates' standard errors."""
        shape = plain.n.shape[:2]
        totals = self._by_stage.reshape(len(self._by_stage), *shape, *self._by_stage.shape[2:])
        origin = self.sums.origin.reshape(len(self.sums.origin), *shape, 1)
        in_use = totals[..., : max(self.n, 2)]
        influences = self._influences(in_use, origin, plain)[:, :, None]
        least = scramblings.least_variance(influences, plain.variance / plain.n**2, plain.n)
        excess = self.extremes.mean_excess(scramblings.TAIL_RUNS, plain.n.size)
        of_tails = scramblings.TAIL_FACTOR * (excess.reshape(plain.n.shape) / plain.n) ** 2
        least = np.maximum(least, of_tails * (plain.n >= scramblings.FIRST_STAGE))
        sample = scramblings.sample_of(influences.sum(axis=-2), least, plain.stderr**2)
        # What is constant has no error, though its totals may differ by rounding.
        variance = np.where(plain.variance > 0, sample.variance, plain.variance)
        return replace(sample, variance=variance, df=np.minimum(sample.df, plain.n - 1))

    def estimate(self) -> Estimate:
        if self._final:
            return self._final
        self._make_room(1)
        layout = self.layout
        plain = self._as_if_independent()
        with np.errstate(all="ignore"):
            sample = self._sample(plain)
            gains = sample.plain / sample.variance
            if layout.sequential:
                sample = replace(sample, variance=sample.variance * scramblings.WIDENING)
            below, above = arms(sample, layout.levels, skewed=layout.skewed)
            variance = sample.stderr**2 * plain.n
            # As for plain runs, a difference's ratio includes the gain of common random numbers.
            of_plain = np.where(variance > 0, variance * gains * plain.variance_ratio, plain.plain)
        self.gains = gains[..., 0]
        return replace(plain, below=below, above=above, variance=variance, plain=of_plain)

    def close(self) -> None:
        self._final = self.estimate()
        del self._by_stage
        super().close()


class _ScrambledIndicesState(ScrambledState, IndicesState):
    __slots__ = ()

    def _influences(self, totals: Floats, origin: Floats, plain: Estimate) -> Floats:
        """An index is the total of its numerator over that of the variance."""
        counts = totals[0]
        numerators, variances = totals[2:] + origin[1:, ..., None] * counts
        total = variances.sum(axis=(-2, -1), keepdims=True)
        return (numerators - plain.value[..., None] * variances) / total


@dataclass(frozen=True)
class ScrambledMean(Mean):
    """Estimates means from runs that are the points of `SCRAMBLINGS` scramblings, in turn."""

    bytes_per_estimate = 1500

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return ScrambledState(self, point, names, layout)

    def estimate(self, states: Sequence[MeanState], names: Sequence[str]) -> Estimate:
        return Estimator.estimate(self, states, names)

    def groups(self, point: int) -> Groups:
        return ScrambledGroups()

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        """Add the gains to what is said of any means, and say if they were too small to pay."""
        super().amend(findings, states)
        findings.more["variance_ratio"] = findings.by_policy.variance_ratio
        _remark_on_gains(findings, cast(Sequence[ScrambledState], states))

    def mend_proportions(self, findings: Findings, binary: Mask) -> None:
        """Keep a proportion's interval from 0 to 1, and for a fixed count as wide as Wilson's.

        That is for as many independent trials as would vary as much.
        """
        layout = findings.layout
        shares = findings.by_policy
        if layout.interval == "auto" and not layout.sequential:
            with np.errstate(all="ignore"):
                trials = shares.value * (1 - shares.value) / shares.stderr**2
                trials = np.where(shares.variance > 0, trials, shares.n)
                wilsons = wilson_arms(trials, shares.value, layout.confidence)
            for arm, wilson in zip((shares.below, shares.above), wilsons, strict=True):
                arm[binary] = np.fmax(arm, wilson)[binary]
            findings.proportions[:, : layout.policies] = binary
        diagnostics.keep_within_bounds(shares, binary)


@dataclass(frozen=True)
class ScrambledIndices(Indices):
    """Estimates Sobol's indices from rows that are the points of such scramblings."""

    bytes_per_estimate = 2500

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return _ScrambledIndicesState(self, point, names, layout)

    def estimate(self, states: Sequence[MeanState], names: Sequence[str]) -> Estimate:
        return Estimator.estimate(self, states, names)

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        super().amend(findings, states)
        indices = findings.by_policy
        findings.more["variance_ratio"] = indices.variance_ratio
        # The widest interval sets the length of the run, with the switch and without.
        with np.errstate(all="ignore"):
            gains = np.fmax.reduce(indices.plain, axis=1) / np.fmax.reduce(indices.variance, axis=1)
        advice = "It spreads the factors evenly, and cannot help where the model's noise is large."
        _say_if_unpaid(findings, gains[:, None], advice)


def _remark_on_gains(findings: Findings, states: Sequence[ScrambledState]) -> None:
    """Say which of the targeted estimates gained too little over plain runs."""
    layout = findings.layout
    gains = findings.by_policy.variance_ratio
    if layout.policies > 1:
        # An expression's difference is taken to gain as its policies do.
        gains = np.minimum(gains[:, 1:], gains[:, :1])
        of_means = gather(states, findings.names, (state.gains for state in states), [layout.width])
        of_means = of_means[:, layout.targeted]
        gains = np.where(np.isnan(of_means), gains, of_means)
    advice = (
        "It pays where a few draws from rng decide most of an output, and more at a tighter target."
    )
    _say_if_unpaid(findings, np.where(findings.targeted.variance > 0, gains, np.nan), advice)


def _say_if_unpaid(findings: Findings, gains: Floats, advice: str) -> None:
    """Warn if nothing has gained, or else note what has gained little. NaN is an unknown gain."""
    is_known = np.isfinite(gains) & (findings.rows > SCRAMBLINGS)
    unpaid = is_known & (gains < _PAYING_GAIN)
    if not unpaid.any():
        return
    gain = f"{np.floor(10 * gains[unpaid].max()) / 10:g}"
    if unpaid.sum() > 1:
        gain += " at most"
    remark = (
        f"qmc=True did not pay for {findings.subject(unpaid)}: it divided the variance by "
        f"{gain}, and needs about {_PAYING_GAIN:g} to make up "
        f"for its cost. The interval is valid. {advice}"
    )
    has_lost = (gains[is_known] < _LOSING_GAIN).all()
    (findings.warnings if has_lost else findings.notes).append(remark)
