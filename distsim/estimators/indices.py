"""Sobol's indices. Each is a ratio of two means over the rows of the design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distsim.arrays import Floats
from distsim.checks import quoted
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.mean import Mean, MeanState
from distsim.estimators.state import State
from distsim.stats.combinations import combined, ratios

_MOST_SPREAD = 0.15  # the standard error of the variance, relative to it


class _State(MeanState):
    __slots__ = ()

    def samples(self, values: Floats) -> Floats:
        return values[:, :, 0]

    def table(self, values: Floats) -> Floats:
        """The components of `ratios`. Only differences enter, so an offset costs no precision."""
        a, b, mixed = np.split(values[:, 0], [1, 2], axis=1)
        change, whole = mixed - a, b - a
        shares = np.stack([change * (whole - change / 2), change * change / 2], axis=2)
        shares = shares.reshape(len(a), -1, a.shape[2])
        lost = 0 * values[:, 0].sum(axis=1, keepdims=True)
        return np.array(np.broadcast_arrays(lost, shares, whole * whole / 2))


@dataclass(frozen=True)
class Indices(Mean):
    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return _State(self, point, names, layout)

    def depth(self, layout: Layout) -> int:
        return 3

    def from_sums(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Estimate:
        layout, sample = states[0].layout, ratios(totals, origin)
        wider = sample.variance * (Groups().widening if layout.sequential else 1)
        found = Estimate.of(replace(sample, variance=wider), layout)
        variance = combined(totals, origin, [0, 0, 1])
        found.unsettled[:] = variance.stderr > _MOST_SPREAD * variance.mean
        found.exact[:] = found.variance == 0  # a factor that changes nothing, or the only one
        found.variance[variance.mean == 0] = 0
        return found

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        variance = combined(*self.sums(states, findings.names), [0, 0, 1]).mean
        findings.details["variance"] = ("metric",), variance[:, 0].T
        findings.procedure = "indices"
        if (wild := findings.doubtful & findings.finished).any():
            findings.warnings.append(
                f"The variance of {findings.subject(wild)} is too uncertain for its indices to be "
                "trusted. Allow more replications or, if a few values make up most of it, study "
                "its logarithm."
            )
        self._name_idle_factors(findings)
        if (lost := findings.present & (findings.own.n < findings.rows - findings.failed)).any():
            findings.warnings.append(
                f"Rows in which {findings.subject(lost)} was NaN were left out. If that goes with "
                "a factor, the indices are biased."
            )

    def _name_idle_factors(self, findings: Findings) -> None:
        """A total index is a mean of squared differences, so it is zero only if they all are."""
        *factors, _ = findings.sampler.parts["factor"]
        totals = findings.own.value[:, 1::2]
        known = ~np.isnan(totals[:, 0])
        idle = [
            name
            for place, name in enumerate(factors)
            if known.any() and not totals[:, place][known].any()
        ]
        if idle:
            findings.warnings.append(findings.no_effect(f"Varying {quoted(idle)}"))

    def constants(self, findings: Findings) -> Iterator[str]:
        if (none := findings.present & findings.finished & np.isnan(findings.own.value)).any():
            yield f"No variation was seen in {findings.subject(none)}, so it has no indices."
