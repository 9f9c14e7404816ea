"""The report of a search for the best settings."""

from __future__ import annotations

from collections.abc import Iterator

from distsim.results import plots, search
from distsim.results.reports.presenters.presenter import Answer, Picture, Plot
from distsim.results.reports.presenters.selection import Decision


class Search(Decision):
    """Presents the point that `optimize` has found, and how it got there."""

    def title(self) -> str:
        extreme = "lowest" if self.result.options["minimize"] else "highest"
        return f"Which settings give the {extreme} {search.objective_of(self.result)}?"

    def answer(self) -> Answer:
        result, units = self.result, self.units
        remarks = [
            search.gain_on_start(result, units),
            *search.leads(result, units),
            search.guarantee(result, units),
        ]
        findings = self.findings_of(0) if self.points_run else []
        lead = search.headline(result, units, with_estimates=False)
        return Answer(lead, findings, [remark for remark in remarks if remark])

    def pictures(self) -> Iterator[Picture]:
        outcome = search.outcome_of(self.result)
        if "progress" in plots.kinds_for(self.result):
            yield Plot("progress", search.objective_of(self.result))
        for metric in self.metadata.curves:
            yield self.curve_picture(metric)
        for parameter in outcome.profiles:
            yield Plot("parameters", outcome.profiled, options={"parameter": parameter})
