"""The report of a validation."""

from __future__ import annotations

from collections.abc import Iterator

from distsim.results import charts, verdicts
from distsim.results.changes import Change, Evidence, all_changes
from distsim.results.reports.presenters.presenter import (
    MOST_FINDINGS,
    MOST_ROWS,
    Answer,
    Finding,
    Picture,
    Plot,
    Presenter,
)
from distsim.results.wording import named

_MOST_CAVEATS = 2  # metrics


class Validation(Presenter):
    """Presents whether a model agrees with the observed periods, and by how much it may differ."""

    def title(self) -> str:
        return "Does the model match what was observed?"

    def answer(self) -> Answer:
        if self.metadata.point_count > 1:
            return Answer(verdicts.verdict(self.result))
        changes = [of_metric.at(0, 0) for of_metric in all_changes(self.result)]
        changes.sort(key=lambda change: change.evidence == Evidence.NONE)
        findings = [self._finding(change) for change in changes[:MOST_FINDINGS]]
        remarks = self.more_metrics(len(changes))
        if len(changes) > 1:
            remarks.append(f"The ranges hold with {self.level} confidence for all metrics at once.")
        return Answer(verdicts.verdict(self.result, briefly=True), findings, remarks)

    def caveats(self, answer: Answer) -> list[str]:
        """Return by how much the model may be wrong, which agreement does not rule out."""
        return [
            f"For {named(finding.subject)}: {finding.detail[0].lower()}{finding.detail[1:]}"
            for finding in answer.findings[:_MOST_CAVEATS]
        ]

    def _finding(self, change: Change) -> Finding:
        unit = self.units.of_estimates(change.metric)
        observed, modelled = change.levels(unit)
        statement = f"{modelled} in the model, {observed} observed"
        found = change.difference
        unit = unit.of_differences
        if not found.has_interval:
            detail = "There are too few replications for a verdict."
        elif change.evidence != Evidence.NONE:
            size = found.mirrored() if found.estimate < 0 else found
            way = "low" if found.estimate < 0 else "high"
            amount = size.span(unit)
            detail = f"The model is too {way}, by {amount}."
        elif found.half_width == 0:
            detail = "Neither the data nor the model ever varied."
        else:
            too_low = unit.amount(-found.lower, found.half_width)
            too_high = unit.amount(found.upper, found.half_width)
            detail = f"The model may still be up to {too_low} too low, or {too_high} too high."
        return Finding(change.metric, statement, detail)

    def pictures(self) -> Iterator[Picture]:
        metrics = self.metadata.metrics
        if len(metrics) * self.metadata.point_count > 1:
            yield charts.differences(self.result, metrics, self.units, MOST_ROWS)
        for metric in metrics:
            yield Plot("periods", metric)
