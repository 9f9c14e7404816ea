"""The report of a search for the best settings."""

from __future__ import annotations

from collections.abc import Iterator

from distsim.results import plots, search, uncertain
from distsim.results.readings import Reading
from distsim.results.reports.presenters.presenter import (
    Answer,
    Finding,
    Picture,
    Plot,
    sentence_case,
)
from distsim.results.reports.presenters.selection import Decision
from distsim.results.wording import extreme_sought, named


class Search(Decision):
    """Presents the point that `optimize` has found, and how it got there."""

    def title(self) -> str:
        extreme = extreme_sought(self.metadata)
        return f"Which settings give the {extreme} {named(search.objective_of(self.result))}?"

    def answer(self) -> Answer:
        result, units = self.result, self.units
        remarks = [
            *search.leads(result, units),
            search.guarantee(result, units),
            *uncertain.advice(result),
            *self.conditions(),
        ]
        findings = self.findings_of(0) if self.points_run else []
        gain = self._gain()
        if gain:  # it follows the line on the objective, and so shares its subject
            subjects = [finding.subject for finding in findings]
            place = subjects.index(gain.subject) + 1 if gain.subject in subjects else 0
            findings.insert(place, gain)
        else:
            remarks.insert(0, search.gain_on_start(result, units))
        lead = search.headline(result, units, with_estimates=False)
        return Answer(lead, findings, [remark for remark in remarks if remark])

    def _gain(self) -> Finding | None:
        """Return how the point differs from the start, if that is another and was measured."""
        result = self.result
        outcome = search.outcome_of(result)
        if outcome.gain is None or dict(outcome.point) == result.options["start"]:
            return None
        estimate, lower, upper = outcome.gain
        gain = Reading(estimate, lower, upper, n=0, converged=True)
        change = gain.mirrored() if result.options["minimize"] else gain
        unit = search.objective_unit(result, self.units).of_differences
        size = change.mirrored() if change.estimate < 0 else change
        statement = f"{size.amount(unit)} {'lower' if change.estimate < 0 else 'higher'}"
        detail = f"{sentence_case(self.interval(size, unit))}." if size.half_width else ""
        if change.lower <= 0 <= change.upper:
            statement = "no clear change" if change.half_width else "the same"
            detail = self.range_of_change(change, unit) if change.half_width else ""
        return Finding(search.objective_of(result), statement, detail, "against the start")

    def pictures(self) -> Iterator[Picture]:
        outcome = search.outcome_of(self.result)
        for metric in self.metadata.curves:
            yield self.curve_picture(metric)
        for parameter in outcome.profiles:
            yield Plot("parameters", outcome.profiled, options={"parameter": parameter})
        if "progress" in plots.kinds_for(self.result):
            yield Plot("progress", search.objective_of(self.result))
        yield from self.input_pictures()
