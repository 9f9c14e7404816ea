"""Sobol's indices. Each is a ratio of two means over the rows of the design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.mean import Mean, MeanState
from distsim.estimators.state import State
from distsim.stats.combinations import combined, ratios
from distsim.util.arrays import Floats
from distsim.util.checks import quoted

_MOST_SPREAD = 0.15  # the standard error of the variance, relative to it
_VARIANCE = [0, 0, 1]  # the weights of the components that give the output's variance


class IndicesState(MeanState):
    """Each factor has two columns: its first-order index, and then its total index."""

    __slots__ = ()

    def samples(self, values: Floats) -> Floats:
        return values[:, :, 0].copy()  # a view would keep the outputs of all the other copies

    def table(self, values: Floats) -> Floats:
        """Return the components of `ratios`. Only differences enter, so offsets cost no precision.

        A row holds the outputs at two draws, a and b, and then at a with each factor taken from b.
        """
        at_a, at_b, at_mixed = np.split(values[:, 0], [1, 2], axis=1)
        by_factor = at_mixed - at_a
        by_all = at_b - at_a
        first_order = by_factor * (by_all - by_factor / 2)
        total = by_factor * by_factor / 2
        metrics, factors, rows = total.shape
        numerators = np.stack([first_order, total], axis=2).reshape(metrics, 2 * factors, rows)
        variance = by_all * by_all / 2
        nan_if_incomplete = 0 * values[:, 0].sum(axis=1, keepdims=True)
        return np.array(np.broadcast_arrays(nan_if_incomplete, numerators, variance))


@dataclass(frozen=True)
class Indices(Mean):
    """Estimates the share of an output's variance that each factor causes."""

    bytes_per_estimate = 500
    mends_gaps = False

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return IndicesState(self, point, names, layout)

    def depth(self, layout: Layout) -> int:
        return 3

    def from_sums(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Estimate:
        """Return each index as a ratio of means, unsettled while the variance is unsure."""
        layout = states[0].layout
        sample = ratios(totals, origin)
        if layout.sequential:
            sample = replace(sample, variance=sample.variance * Groups().widening)
        indices = Estimate.of(sample, layout)
        output_variance = combined(totals, origin, _VARIANCE)
        indices.unsettled[:] = output_variance.stderr > _MOST_SPREAD * output_variance.mean
        indices.exact[:] = indices.variance == 0  # a factor that changes nothing, or the only one
        indices.variance[output_variance.mean == 0] = 0
        return indices

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        """Add each output's variance, and warn of indices that cannot be trusted."""
        totals, origin = self.sums(states, findings.names)
        variance = combined(totals, origin, _VARIANCE).mean
        findings.details["variance"] = ("metric",), variance[:, 0].T
        findings.procedure = "indices"
        uncertain = findings.doubtful & findings.finished
        if uncertain.any():
            findings.warnings.append(
                f"The variance of {findings.subject(uncertain)} is too uncertain for its indices "
                "to be trusted. Allow more replications or, if a few values make up most of it, "
                "study its logarithm."
            )
        self._name_idle_factors(findings)
        incomplete = findings.present & (findings.by_policy.n < findings.rows - findings.failed)
        if incomplete.any():
            findings.warnings.append(
                f"Rows in which {findings.subject(incomplete)} was NaN were left out. If that goes "
                "with a factor, the indices are biased."
            )

    def _name_idle_factors(self, findings: Findings) -> None:
        """Warn of the factors that changed no output at all.

        A total index is a mean of squared differences, so it is zero only if they all are.
        """
        *factors, _ = findings.sampler.parts["factor"]  # the last is the noise
        # First-order and total indices alternate, so this is over (metric, factor, point).
        totals = findings.by_policy.value[:, 1::2]
        known = ~np.isnan(totals[:, 0])
        idle = [
            name
            for place, name in enumerate(factors)
            if known.any() and not totals[:, place][known].any()
        ]
        if idle:
            findings.warnings.append(findings.no_effect(f"Varying {quoted(idle)}"))

    def constants(self, findings: Findings) -> Iterator[str]:
        constant = findings.present & findings.finished & np.isnan(findings.by_policy.value)
        if constant.any():
            yield f"No variation was seen in {findings.subject(constant)}, so it has no indices."
