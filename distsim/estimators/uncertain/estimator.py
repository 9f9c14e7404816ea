"""The estimator of a study whose inputs are uncertain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distsim.estimators.estimate import Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.uncertain.cells import DrawGroups
from distsim.estimators.uncertain.estimate import LEAST_BEYOND, UncertainEstimate
from distsim.estimators.uncertain.expressions import DrawFormulaState
from distsim.estimators.uncertain.means import DrawState
from distsim.samplers.draws import Draws
from distsim.stats.draws.bounds import UnderDraws
from distsim.stats.draws.denoising import FEWEST_DRAWS
from distsim.util.arrays import Integers
from distsim.util.checks import quoted

_FEW_DRAWS = 40  # with fewer, none is expected beyond an end of a 95% interval


@dataclass(frozen=True)
class RealSystem(Estimator[DrawState]):
    """Estimates what a statistic truly is, given what is not known of the model's inputs."""

    bytes_per_estimate = 10_000
    formula_state = DrawFormulaState

    sampler: Draws
    at_centre: bool  # whether an estimate is the value at the central inputs, and not the mean

    def state(self, point: int, names: list[str], layout: Layout) -> DrawState:
        return DrawState(self.sampler, point, names, layout, at_centre=self.at_centre)

    def groups(self, point: int) -> Groups:
        return DrawGroups(self.sampler.schedule)

    def under_draws(self, state: DrawState, name: str) -> UnderDraws | None:
        return state.under_draws.get(name)

    def amend(self, findings: Findings, states: Sequence[DrawState]) -> None:
        """Add each input's share of the variance, and warn of intervals that cannot be trusted."""
        layout = findings.layout
        inputs = self.sampler.inputs
        shares = np.full((len(states), layout.width, len(findings.names), len(inputs)), np.nan)
        for point, state in enumerate(states):
            for metric, name in enumerate(findings.names):
                if name in state.evidence:
                    shares[point, :, metric] = state.evidence[name].shares
        dims = "policy", "metric", "input"
        findings.interval = "quantiles over uncertain inputs"
        findings.labels["input"] = list(inputs)
        findings.details["input_share"] = dims, shares[:, : layout.policies]
        if layout.policies > 1:
            of_differences = shares[:, layout.policies - 1 :].copy()
            of_differences[:, 0] = np.nan  # the first policy has no difference from itself
            findings.details["difference_input_share"] = dims, of_differences
        draws = np.array([state.draws for state in states])
        findings.details["draws"] = (), draws
        findings.warnings += self._doubts(findings, draws)

    def _doubts(self, findings: Findings, draws: Integers) -> Iterator[str]:
        few = findings.finished & (draws >= FEWEST_DRAWS) & (draws < _FEW_DRAWS)
        if few.any():
            yield (
                f"The inputs were drawn only {draws[few].min()} times, so the intervals' ends are "
                "extrapolated, and rough. Run more replications."
            )
        thin = findings.doubtful & findings.finished & np.isfinite(findings.targeted.half_width)
        if thin.any() and not findings.decides:
            yield (
                f"The interval of {findings.subject(thin)} cannot be trusted yet: a draw of the "
                f"inputs has under {LEAST_BEYOND:g} observations beyond the quantile, or too few "
                "draws have any. Run more replications."
            )
        if findings.failed.any():
            yield (
                "Inputs under which every replication failed are left out. If those are the "
                "extreme ones, the intervals are too narrow."
            )
        if self._were_idle(findings):
            yield findings.no_effect(f"Drawing {quoted(self.sampler.inputs)}")

    def _were_idle(self, findings: Findings) -> bool:
        """Return whether the outputs vary, and yet were the same under all draws."""
        shown = findings.shown
        assert isinstance(shown, UncertainEstimate)
        has_varied = shown.variance > 0
        is_idle = (shown.draw_error == 0) & (shown.effect == 0)
        return bool(has_varied.any() and is_idle[has_varied].all())
