"""The report of a sensitivity analysis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distsim.results import charts
from distsim.results.readings import Readings
from distsim.results.reports.presenters.presenter import (
    MOST_FINDINGS,
    MOST_ROWS,
    NO_ESTIMATE,
    Answer,
    Finding,
    Picture,
    Presenter,
    listed,
)
from distsim.results.units import SHARE

_MOST_FACTORS = 3  # that are named for each metric


class Sensitivity(Presenter):
    """Presents which factors explain most of each metric's variance."""

    def title(self) -> str:
        return f"What drives {listed(self.metadata.metrics, 'metrics')}?"

    def answer(self) -> Answer:
        cases = []
        for metric in self.metadata.metrics:
            readings = Readings(self.result, metric)
            has_indices = ~np.isnan(readings.estimates).any(axis=1)
            cases += [(readings, int(point)) for point in np.flatnonzero(has_indices)]
        if not cases:
            return Answer(NO_ESTIMATE)
        findings = [self._finding(readings, point) for readings, point in cases[:MOST_FINDINGS]]
        remarks = ["A factor's share of the variance includes its interactions with the others."]
        if len(cases) > MOST_FINDINGS:
            remarks.append(f"{len(cases) - MOST_FINDINGS:,} more rankings are below.")
        lead = f"For {findings[0].subject}, {findings[0].statement}."
        return Answer(lead, findings, remarks, repeats_a_finding=True)

    def _finding(self, readings: Readings, point: int) -> Finding:
        """Return the factor that matters most, if its interval is clear of the others'."""
        *factors, _noise = self.metadata.parts["factor"]
        # Each factor has its first-order index and then its total one. The noise comes last.
        *totals, noise = (readings.at(point, 2 * place + 1) for place in range(len(factors) + 1))
        ranked = sorted(zip(factors, totals, strict=True), key=lambda pair: -pair[1].estimate)
        leader = ranked[0][1]
        contenders = [name for name, total in ranked if not total.upper < leader.lower]
        if not leader.lower > 0:
            statement = "no factor clearly matters"
        elif len(contenders) == 1:
            statement = f"{contenders[0]} matters most"
        else:
            statement = f"{listed(contenders, 'factors')} matter most, in no clear order"
        shares = [
            f"{name} {total.amount(SHARE)} ({self.interval(total, SHARE)})"
            for name, total in ranked[:_MOST_FACTORS]
        ]
        detail = (
            f"Of the variance: {'; '.join(shares)}; the model's own noise {noise.amount(SHARE)}."
        )
        scenario = self.scenario(point, readings.metric)
        subject = f"{readings.metric} at {scenario}" if scenario else readings.metric
        return Finding(subject, statement, detail)

    def pictures(self) -> Iterator[Picture]:
        for metric in self.metadata.metrics:
            yield charts.indices(self.result, metric, self.units, MOST_ROWS)
