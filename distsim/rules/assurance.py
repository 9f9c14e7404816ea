"""The rule of `select_cheapest` under uncertain inputs: a point must be good under most of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.estimators.findings import Findings
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.draws import checkpoints_for, cuts_for
from distsim.rules.rounds import share_of_error
from distsim.rules.rule import Referee, Standing, Sweep
from distsim.rules.threshold import FAILS, PASSES, Threshold, ThresholdReferee
from distsim.samplers.draws import Draws
from distsim.stats.draws.bounds import UnderDraws
from distsim.stats.intervals import t_quantile
from distsim.stats.quantiles import order_statistics
from distsim.util.arrays import Floats, Integers, Mask

_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Assurance(Threshold):
    """Finds the cheapest point that meets all requirements at once under a share of the inputs."""

    sampler: Draws
    assurance: float

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return checkpoints_for(self.sampler, self.target, between_stages=False)

    def cuts_to_store(self, point: int) -> Integers:
        return cuts_for(self.sampler, self._checkpoints)

    def referee(self, sweep: Sweep) -> Referee:
        return AssuranceReferee(self, sweep)


def _at_rank(excess: Floats, rank: int) -> float:
    """Return the worst excess of the draw with this rank, given them by requirement and draw."""
    if rank < 1:
        return -math.inf
    if rank > excess.shape[1]:
        return math.inf
    return float(np.sort(excess.max(axis=0))[rank - 1])


def values_under_draws(sweep: Sweep, point: Standing, metrics: Sequence[str]) -> Floats:
    """Return a point's latest values by metric and draw, for the draws that have them all."""
    analyses = [sweep.under_draws(point, metric) for metric in metrics]
    if not all(analyses):
        return np.empty((len(metrics), 0))
    values = np.array([analysis.plausible.values[0] for analysis in analyses if analysis])
    return values[:, np.isfinite(values).all(axis=0)]


class AssuranceReferee(ThresholdReferee):
    """Judges a point by its worst excess over any limit, at the quantile of the assurance.

    That is at most zero just if the point meets all the requirements under enough of the inputs.
    """

    rule: Assurance

    def __init__(self, rule: Assurance, sweep: Sweep) -> None:
        self.p_meets = np.full(len(sweep.all), np.nan)
        # At the latest look: the excesses by requirement and draw, and how many times too wide
        # the bound was for a verdict.
        self.latest_excess = np.empty((0, 0))
        self._latest_width = 0.0
        super().__init__(rule, sweep)

    def _noise(self, analysis: UnderDraws, point: Standing) -> float:
        """Return the standard error that the noise gives to a statistic's assured quantile."""
        plausible = analysis.plausible
        if plausible.least[0] == plausible.greatest[0] == 0:
            # An event that has not happened may yet do so, and under only the worst inputs.
            return 1 / (point.n * (1 - self.rule.assurance))
        deviation = np.sqrt(plausible.variance + analysis.blur**2)
        score = abs(t_quantile(math.inf, self.rule.assurance))
        of_spread = analysis.spread_error(max(score, 1.0) * deviation)
        return math.hypot(plausible.level_error[0], of_spread[0])

    def _assured_rank(self, draws: int) -> int:
        """Return the rank, among so many draws, of the one at the quantile of the assurance."""
        return math.ceil(self.rule.assurance * draws - _ROUNDING)

    def _reach(self, excess: Floats, noise: Floats, error: float, *, upper: bool) -> float:
        """Return how far the assured quantile may truly lie on one side, but for this `error`."""
        draws = excess.shape[1]
        rank = self._assured_rank(draws)
        seen = _at_rank(excess, rank)
        lower_rank, upper_rank = order_statistics(draws, self.rule.assurance, 1 - 2 * error)
        shift = t_quantile(draws - 1, 1 - error if upper else error) * noise
        of_draws = _at_rank(excess, upper_rank if upper else lower_rank) - seen
        return math.hypot(of_draws, _at_rank(excess + shift, rank) - seen)

    def _judge(self, point: Standing, look: int) -> tuple[Floats, bool]:
        """Return a point's verdict on each requirement, and whether all have been observed."""
        verdicts = np.full(len(self._metrics), np.nan)
        self._latest_width = 0.0
        is_unsettled = self.sweep.estimate([point], self._metrics, None).unsettled > 0
        excess = self._excess(self._signs * values_under_draws(self.sweep, point, self._metrics))
        if not excess.size:
            return verdicts, False
        self.latest_excess = excess
        self.p_meets[point.number] = (excess <= 0).all(axis=0).mean()
        if is_unsettled.any():
            return verdicts, True

        analyses = filter(None, [self.sweep.under_draws(point, name) for name in self._metrics])
        with np.errstate(all="ignore"):
            noise = np.array([[self._noise(analysis, point)] for analysis in analyses])
        noise /= self._tolerances
        error = (1 - self.rule.target.confidence) / 2 * share_of_error(look)
        seen = _at_rank(excess, self._assured_rank(excess.shape[1]))
        if seen <= 0:
            reach = self._reach(excess, noise, error / len(self.points), upper=True)
            self._latest_width = reach / (1 - seen)
            if seen + reach <= 1:
                verdicts[:] = PASSES
        else:
            reach = self._reach(excess, noise, error, upper=False)
            self._latest_width = reach / (1 + seen)
            if seen - reach > -1:
                verdicts[self._to_blame(excess)] = FAILS
        return verdicts, True

    def _to_blame(self, excess: Floats) -> Mask:
        """Return the requirements that a point which has failed is said to miss.

        They are those that it misses under too many inputs, or else all that it misses under any.
        """
        share_met = (excess <= 0).mean(axis=1)
        is_often_missed = share_met < self.rule.assurance
        return np.asarray(is_often_missed if is_often_missed.any() else share_met < 1)

    def amend(self, findings: Findings) -> None:
        super().amend(findings)
        findings.more["p_meets"] = self.p_meets
        findings.procedure = "assurance"
