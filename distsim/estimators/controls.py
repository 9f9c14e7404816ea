"""Means with control variates."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim import checks
from distsim.arrays import Floats, Mask
from distsim.errors import InputError
from distsim.estimators.estimate import Layout
from distsim.estimators.findings import Findings
from distsim.estimators.mean import Mean, MeanState, column_count
from distsim.estimators.state import State
from distsim.rows import Rows
from distsim.stats.combinations import controlled
from distsim.stats.intervals import t_quantile
from distsim.stats.sums import Moments

Fitted = Sequence[Mapping[str, list[list[float]]]]  # coefficients by point, metric and column


class _State(MeanState):
    """A column's components are its metric, then each control less its mean.

    A difference has the controls of its own policy, and then those of the first.
    """

    __slots__ = ()
    estimator: Controls

    def table(self, values: Floats) -> Floats:
        plain, policies, width = super().table(values)[0], self.layout.policies, self.layout.width
        places = [*map(self.names.index, self.estimator.known)]
        known = self.estimator.declared(policies)[:, self.point, :, None]
        offsets, others = plain[places, :policies] - known, len(places) + 1
        table = np.zeros((len(self.sums.origin), *plain.shape))
        table[0] = plain
        table[1:others, :, :policies] = offsets[:, None]
        if policies > 1:
            table[1:others, :, policies:width] = offsets[:, None, 1:]
            table[others:, :, policies:width] = offsets[:, None, :1]
        table[1:, places] = 0.0
        return table


@dataclass(frozen=True)
class Controls(Mean):
    """The coefficients are `fixed`, or come from a `pilot`, or else from regression."""

    reduction = "controls", "use controls that go with the output, by regression"

    known: Mapping[str, Sequence[float]]  # each control's true mean in each scenario
    asked: Sequence[str] = ()  # the metrics that are shown even if they are controls
    fixed: Sequence[float] | None = None
    pilot: Fitted | None = None

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return _State(self, point, names, layout)

    def depth(self, layout: Layout) -> int:
        return 1 + len(self.known) * min(layout.policies, 2)

    @cached_property
    def _known(self) -> Floats:
        return np.array([*self.known.values()])

    def declared(self, policies: int) -> Floats:
        """Over (control, point, policy)."""
        return self._known.reshape(len(self.known), -1, policies)

    def hides(self, name: str) -> bool:
        return super().hides(name) or (name in self.known and name not in self.asked)

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        absent = [name for name in self.known if name not in rows.names]
        if absent and len(rows.failures) < rows.stop - rows.start and not rows.start:
            others = checks.suggest(absent[0], returned)
            raise InputError(f'the model does not return the control "{absent[0]}". {others}')
        reason = 'the control "{}" is NaN or missing. A control must be observed every time.'
        return rows.requiring([*self.known], reason)

    def _given(self, names: Sequence[str], states: Sequence[State]) -> Floats | None:
        """The coefficients over (metric, column, state, component), unless by regression."""
        count = self.depth(states[0].layout) - 1
        if self.fixed is not None:
            return np.array([*self.fixed, *-np.array(self.fixed)])[:count]
        if self.pilot is None:
            return None
        nothing = np.zeros((column_count(states[0].layout), count))
        table = [[self.pilot[each.point].get(name, nothing) for each in states] for name in names]
        return np.array(table).swapaxes(1, 2)

    def _fit(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> tuple[Moments, Floats, Mask]:
        # Where a metric is sometimes missing, the controls' means in the other rows are not known.
        usable = totals[0] == totals[0][names.index(next(iter(self.known)))]
        return *controlled(totals, origin, self._given(names, states), usable), usable

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Moments:
        return self._fit(totals, origin, names, states)[0]

    def fitted(self, states: Sequence[MeanState]) -> Fitted:
        """A pilot's coefficients."""
        names = list(dict.fromkeys(name for state in states for name in state.names))
        found = np.nan_to_num(self._fit(*self.sums(states, names), names, states)[1])
        return [dict(zip(names, each.tolist(), strict=True)) for each in np.moveaxis(found, 2, 0)]

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        super().amend(findings, states)
        names, policies = [*findings.names, *findings.hidden], findings.layout.policies
        sample, coefficients, usable = self._fit(*self.sums(states, names), names, states)
        own, declared = np.s_[: len(findings.names), :policies], self.declared(policies)
        coefficients = coefficients[own][..., : len(self.known)].transpose(2, 1, 0, 3)
        seen = sample[[*map(names.index, self.known)], :policies]
        findings.labels["control"] = [*self.known]
        findings.details |= {
            "coefficient": (("policy", "metric", "control"), coefficients),
            "known_mean": (("policy", "control"), declared.transpose(1, 2, 0)),
            "sample_mean": (("policy", "control"), seen.mean.T),
        }
        if (unused := ~usable[own] & findings.present).any():
            findings.warnings.append(
                f"The controls were not applied to {findings.subject(unused, targeted=False)}, "
                "which is sometimes missing: they would bias it."
            )
        allowed = t_quantile(np.maximum(seen.df, 1), 1 - 5e-5) * seen.stderr
        for i, (name, known) in enumerate(zip(self.known, declared.swapaxes(1, 2), strict=True)):
            if (wrong := np.abs(seen.mean[i] - known) > allowed[i] + 1e-9 * np.abs(known)).any():
                findings.warnings.append(
                    f'The control "{name}" has the sample mean {seen.mean[i][wrong][0]:.6g}'
                    f"{findings.where(wrong.any(axis=0))}, which contradicts its declared mean, "
                    f"{known[wrong][0]:.6g}. If that is wrong, the estimates are biased."
                )
