"""Control variates: the option, and the estimator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from distsim import checks
from distsim.arrays import Floats
from distsim.errors import InputError
from distsim.execution.rows import Rows
from distsim.models.offering import QueueingModel
from distsim.stats.combinations import controlled
from distsim.stats.reduction import MAX_CONTROLS
from distsim.stats.sums import Moments
from distsim.studies.estimates import Estimates
from distsim.studies.estimator import Point
from distsim.studies.means import MeanPoint, Means
from distsim.studies.outline import Outline
from distsim.studies.scenarios import Scenarios

PILOT_ROWS = 200


def known_means(controls: Any, scenarios: Scenarios) -> dict[str, list[float]]:
    """Each control's true mean in each scenario."""
    model, offered = scenarios.model, [dict[str, float]()] * len(scenarios.all)
    if isinstance(model, QueueingModel):
        offered = scenarios.each(lambda params: model.configure(params).controls)
    everywhere = [name for name in offered[0] if all(name in each for each in offered)]
    if controls is True or isinstance(controls, str):
        controls = everywhere[:MAX_CONTROLS] if controls is True else [controls]
    if not isinstance(controls, Iterable) or not controls:
        raise InputError(
            'controls must map metrics to their known means, such as {"service_time": 0.9}. '
            "A built-in model with random times also takes True, or a list of its own controls."
        )
    given = dict(controls) if isinstance(controls, Mapping) else dict.fromkeys(controls)
    checks.whole("the number of controls", len(given), 1, MAX_CONTROLS)

    def means(name: str, mean: Any) -> list[float]:
        what = f'the mean of the control "{name}"'
        if mean is None and name in everywhere:
            return [each[name] for each in offered]
        if mean is None:
            own = f" {checks.suggest(name, everywhere)}" * bool(everywhere)
            raise InputError(f"{what} is missing: write controls={{{name!r}: mean}}.{own}")
        if isinstance(mean, str):  # the name of the parameter that holds it
            return scenarios.each(lambda params: checks.real(what, scenarios.value(mean, params)))
        defaults = scenarios.signature.defaults
        function = mean if callable(mean) else lambda _: mean
        return scenarios.each(lambda params: checks.real(what, function({**defaults, **params})))

    return {str(name): means(name, mean) for name, mean in given.items()}


def fixed_coefficients(coefficient: Any, controls: Sequence[str]) -> list[float] | None:
    """One for each control, unless they are to be estimated."""
    if isinstance(coefficient, str):
        checks.choice("coefficient", coefficient, ("regression", "pilot"))
        return None
    if not isinstance(coefficient, Mapping):
        return [checks.real("coefficient", coefficient)] * len(controls)
    if coefficient.keys() != {*controls}:
        raise InputError(f"coefficient must give a number for each control: {', '.join(controls)}.")
    return [checks.real(f'the coefficient of "{name}"', coefficient[name]) for name in controls]


class _ControlledPoint(MeanPoint):
    def _screened(self, rows: Rows) -> Rows:
        rows, controls = super()._screened(rows), self.estimator.outline.method["controls"]
        absent = [name for name in controls if name not in rows.names]
        if absent and len(rows.failures) < rows.stop - rows.start and not rows.start:
            others = checks.suggest(absent[0], self.estimator.returned)
            raise InputError(f'the model does not return the control "{absent[0]}". {others}')
        values = np.vstack([rows.values, np.full((len(absent), rows.stop - rows.start), np.nan)])
        rows = replace(rows, names=(*rows.names, *absent), values=values)
        control = np.array([name in controls for name in rows.names])[:, None]
        reason = 'the control "{}" is NaN or missing. A control must be observed every time.'
        return rows.failing(np.isnan(values) & control, reason)


class Controlled(Means):
    """A column's components are its metric, then each control less its mean.

    A difference has the controls of its own policy, and then those of the first.
    """

    point = _ControlledPoint

    def __init__(self, outline: Outline) -> None:
        self.controls = list(outline.method["controls"])
        self.depth = 1 + len(self.controls) * min(outline.arms, 2)
        known = np.array([*outline.method["controls"].values()])
        self._known = known.reshape(len(known), -1, outline.arms)  # (control, point, policy)
        super().__init__(outline)

    def hides(self, name: str) -> bool:
        asked = [*(self.outline.metrics or ()), *self.rule.named]
        return super().hides(name) or (name in self.controls and name not in asked)

    def table(self, point: MeanPoint, values: Floats) -> tuple[Floats, Floats]:
        samples, plain = super().table(point, values)
        arms, count = self.arms, len(self.controls)
        places = [*map(point.names.index, self.controls)]
        offsets = samples[places] - self._known[:, point.number, :, None]
        table = np.zeros((self.depth, *plain.shape[1:]))
        table[0] = plain[0]
        table[1 : count + 1, :, :arms] = offsets[:, None]
        if arms > 1:
            table[1 : count + 1, :, arms : self.width] = offsets[:, None, 1:]
            table[count + 1 :, :, arms : self.width] = offsets[:, None, :1]
        table[1:, places] = 0.0
        return samples, table

    def _given(self, names: Sequence[str], points: Sequence[Point]) -> Floats | None:
        """The coefficients over (metric, column, point, component), unless by regression."""
        if (fixed := self.outline.method.get("fixed")) is not None:
            return np.array([*fixed, *-np.array(fixed)])[: self.depth - 1]
        if (pilot := self.outline.method.get("pilot")) is None:
            return None
        nothing = np.zeros((self.columns, self.depth - 1))
        table = [[pilot[point.number].get(name, nothing) for point in points] for name in names]
        return np.array(table).swapaxes(1, 2)

    def _fit(
        self, totals: Floats, origin: Floats, names: Sequence[str], points: Sequence[Point]
    ) -> Any:
        # Where a metric is sometimes missing, the controls' means in the other rows are not known.
        usable = totals[0] == totals[0][names.index(self.controls[0])]
        return *controlled(totals, origin, self._given(names, points), usable), usable

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], points: Sequence[Point]
    ) -> Moments:
        return self._fit(totals, origin, names, points)[0]

    def fitted(self) -> list[dict[str, Any]]:
        """Each point's coefficients by metric, for a later run to use."""
        names = list(dict.fromkeys(name for point in self.points for name in point.names))
        found = np.nan_to_num(self._fit(*self.sums(names), names, self.points)[1])
        return [dict(zip(names, each.tolist(), strict=True)) for each in np.moveaxis(found, 2, 0)]

    def amend(self, estimates: Estimates) -> None:
        names, shown, count = estimates.columns, len(estimates.names), len(self.controls)
        _, coefficients, usable = self._fit(*self.sums(names), names, self.points)
        own = coefficients[:shown, : self.arms, :, :count].transpose(2, 1, 0, 3)
        seen = [estimates.hidden(name) for name in self.controls]
        estimates.labels["control"] = self.controls
        estimates.details |= {
            "coefficient": (("policy", "metric", "control"), own),
            "known_mean": (("policy", "control"), self._known.transpose(1, 2, 0)),
            "sample_mean": (("policy", "control"), np.transpose([each.mean for each in seen])),
        }
        if (unused := ~usable[:shown, : self.arms] & estimates.present).any():
            estimates.warnings.append(
                f"The controls were not applied to {estimates.subject(unused, targeted=False)}, "
                "which is sometimes missing: they would bias it."
            )
        declared = self._known.swapaxes(1, 2)
        for name, sample, known in zip(self.controls, seen, declared, strict=True):
            allowed = stdtrit(np.maximum(sample.df, 1), 1 - 5e-5) * sample.stderr
            if (wrong := np.abs(sample.mean - known) > allowed + 1e-9 * np.abs(known)).any():
                estimates.warnings.append(
                    f'The control "{name}" has the sample mean {sample.mean[wrong][0]:.6g}'
                    f"{estimates.where(wrong.any(axis=0))}, which contradicts its declared mean, "
                    f"{known[wrong][0]:.6g}. If that is wrong, the estimates are biased."
                )
