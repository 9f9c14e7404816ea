"""Means with control variates."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.errors import InputError
from distsim.estimators.estimate import Layout
from distsim.estimators.findings import Findings
from distsim.estimators.mean import Mean, MeanState, column_count
from distsim.estimators.state import State
from distsim.rows import Rows
from distsim.stats.combinations import controlled
from distsim.stats.intervals import t_quantile
from distsim.stats.sums import Moments
from distsim.util import checks
from distsim.util.arrays import Floats, Mask

Fitted = Sequence[Mapping[str, list[list[float]]]]  # coefficients by point, metric and column

# A control's sample mean contradicts its declared one if chance would put it so far to one side
# less often than this.
_FALSE_ALARM = 5e-5
_ROUNDING = 1e-9


class _ControlsState(MeanState):
    """A column's components are its metric, then each control less its mean.

    A difference has the controls of its own policy, and then those of the first.
    """

    __slots__ = ()
    estimator: Controls

    def table(self, values: Floats) -> Floats:
        """Return what is summed: the outputs, then each control less its known mean.

        A difference between two policies has the controls of both.
        """
        plain = super().table(values)[0]
        policies = self.layout.policies
        controls = [self.names.index(name) for name in self.estimator.known]
        declared = self.estimator.declared(policies)[:, self.point, :, None]
        offsets = plain[controls, :policies] - declared
        of_policy = slice(1, len(controls) + 1)
        table = np.zeros((len(self.sums.origin), *plain.shape))
        table[0] = plain
        table[of_policy, :, :policies] = offsets[:, None]
        if policies > 1:
            differences = slice(policies, self.layout.width)
            table[of_policy, :, differences] = offsets[:, None, 1:]
            table[of_policy.stop :, :, differences] = offsets[:, None, :1]
        table[1:, controls] = 0.0  # the controls themselves keep their plain means
        return table


@dataclass(frozen=True)
class Controls(Mean):
    """Estimates means with control variates.

    The coefficients are `fixed`, or come from a `pilot`, or else from regression.
    """

    reduction = "controls", "use controls that go with the output, by regression"

    known: Mapping[str, Sequence[float]]  # each control's true mean in each scenario
    asked: Sequence[str] = ()  # the metrics that are shown even if they are controls
    fixed: Sequence[float] | None = None
    pilot: Fitted | None = None

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return _ControlsState(self, point, names, layout)

    def depth(self, layout: Layout) -> int:
        policies_in_a_column = min(layout.policies, 2)
        return 1 + len(self.known) * policies_in_a_column

    @cached_property
    def _known_means(self) -> Floats:
        return np.array(list(self.known.values()))

    def declared(self, policies: int) -> Floats:
        """Return the controls' true means, over (control, point, policy)."""
        return self._known_means.reshape(len(self.known), -1, policies)

    def hides(self, name: str) -> bool:
        return super().hides(name) or (name in self.known and name not in self.asked)

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        """Fail the rows that lack a control, or raise if the very first rows do."""
        absent = [name for name in self.known if name not in rows.names]
        some_succeeded = len(rows.failures) < rows.stop - rows.start
        if absent and some_succeeded and rows.start == 0:
            hint = checks.suggest(absent[0], returned)
            raise InputError(f'the model does not return the control "{absent[0]}". {hint}')
        reason = 'the control "{}" is NaN or missing. A control must be observed every time.'
        return rows.requiring(list(self.known), reason)

    def _given_coefficients(self, names: Sequence[str], states: Sequence[State]) -> Floats | None:
        """Return the coefficients over (metric, column, state, component), unless by regression."""
        layout = states[0].layout
        count = self.depth(layout) - 1
        if self.fixed is not None:
            of_first_policy = -np.array(self.fixed)  # which a difference subtracts
            return np.array([*self.fixed, *of_first_policy])[:count]
        if self.pilot is None:
            return None
        zeros = np.zeros((column_count(layout), count))
        table = []
        for name in names:
            table.append([self.pilot[state.point].get(name, zeros) for state in states])
        return np.array(table).swapaxes(1, 2)

    def _fit(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> tuple[Moments, Floats, Mask]:
        """Return the controlled moments, the coefficients, and where the controls were applied."""
        counts = totals[0]
        first_control = names.index(next(iter(self.known)))
        # Where a metric is sometimes missing, the controls' means in the other rows are not known.
        applied = counts == counts[first_control]
        given = self._given_coefficients(names, states)
        sample, coefficients = controlled(totals, origin, given, applied)
        return sample, coefficients, applied

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Moments:
        sample, _, _ = self._fit(totals, origin, names, states)
        return sample

    def fitted(self, states: Sequence[MeanState]) -> Fitted:
        """Return the coefficients that the states of a pilot give."""
        names = list(dict.fromkeys(name for state in states for name in state.names))
        totals, origin = self.sums(states, names)
        _, coefficients, _ = self._fit(totals, origin, names, states)
        by_point = np.moveaxis(np.nan_to_num(coefficients), 2, 0)
        return [dict(zip(names, by_metric.tolist(), strict=True)) for by_metric in by_point]

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        """Add the coefficients and the controls' means, and warn of controls that do not serve."""
        super().amend(findings, states)
        names = [*findings.names, *findings.hidden]
        policies = findings.layout.policies
        totals, origin = self.sums(states, names)
        sample, coefficients, applied = self._fit(totals, origin, names, states)
        shown = np.s_[: len(findings.names), :policies]
        coefficients = coefficients[shown][..., : len(self.known)].transpose(2, 1, 0, 3)
        controls = sample[[names.index(name) for name in self.known], :policies]
        findings.labels["control"] = list(self.known)
        findings.details |= {
            "coefficient": (("policy", "metric", "control"), coefficients),
            "known_mean": (("policy", "control"), self.declared(policies).transpose(1, 2, 0)),
            "sample_mean": (("policy", "control"), controls.mean.T),
        }
        uncontrolled = ~applied[shown] & findings.present
        if uncontrolled.any():
            subject = findings.subject(uncontrolled, targeted=False)
            findings.warnings.append(
                f"The controls were not applied to {subject}, "
                "which is sometimes missing: they would bias it."
            )
        self._check_declared_means(findings, controls)

    def _check_declared_means(self, findings: Findings, controls: Moments) -> None:
        """Warn where samples of the controls, over (control, policy, point), belie their means."""
        declared_means = self.declared(findings.layout.policies).swapaxes(1, 2)
        by_chance = t_quantile(np.maximum(controls.df, 1), 1 - _FALSE_ALARM) * controls.stderr
        for control, name in enumerate(self.known):
            observed = controls.mean[control]
            declared = declared_means[control]
            allowed = by_chance[control] + _ROUNDING * np.abs(declared)
            wrong = np.abs(observed - declared) > allowed
            if wrong.any():
                findings.warnings.append(
                    f'The control "{name}" has the sample mean {observed[wrong][0]:.6g}'
                    f"{findings.where(wrong.any(axis=0))}, which contradicts its declared mean, "
                    f"{declared[wrong][0]:.6g}. If that is wrong, the estimates are biased."
                )
