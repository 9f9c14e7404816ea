"""The reports of studies that choose a point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsim.results import charts, decisions, limits, plots, scenarios, uncertain
from distsim.results.reports.presenters.presenter import (
    MOST_FINDINGS,
    MOST_ROWS,
    Answer,
    Finding,
    Picture,
    Plot,
    Presenter,
)
from distsim.results.units import COST, cost_name
from distsim.results.wording import extreme_sought, named

_FEWEST_FOR_A_SCATTER = 3  # points


class Decision(Presenter):
    """Presents any study that states a decision, with the plots that it has."""

    def title(self) -> str:
        return "The decision"

    def answer(self) -> Answer:
        return Answer(decisions.sentence(self.result), self.findings_of(self.metadata.best))

    def pictures(self) -> Iterator[Picture]:
        kind = plots.kinds_for(self.result)[0]
        for metric in plots.metrics_for(self.result, kind):
            yield Plot(kind, metric)

    def caveats(self, answer: Answer) -> list[str]:
        """Return what is guaranteed of the choice, and what is not."""
        advice = uncertain.advice(self.result)
        return [remark for remark in answer.remarks if remark not in advice]

    def findings_of(self, point: int | None) -> list[Finding]:
        """Return a point's cost and estimates, beginning with those that decide."""
        if point is None:
            return []
        decisive = [self.result.options.get("metric"), *limits.statistics(self.result)]
        is_known = ~np.isnan(self.result.cells["estimate"][point, 0])
        known = np.array(self.metadata.metrics, object)[is_known]
        metrics = sorted(known, key=lambda name: name not in decisive)
        findings = [self._with_limits(metric, point) for metric in metrics[:MOST_FINDINGS]]
        if COST in self.result.cells:
            cost = self.result.cells[COST][point, 0, 0]
            subject = cost_name(self.metadata)
            if subject in self.metadata.metrics:
                subject += " of the scenario"
            findings.insert(0, Finding(subject, self.units.cost(cost)))
        return findings

    def _with_limits(self, metric: str, point: int) -> Finding:
        finding = self.finding_at(metric, point)
        required = limits.phrase_on(self.result, metric, self.units)
        if not required:
            return finding
        margin = limits.margin(self.result, self.units, metric)
        return replace(
            finding, detail=f"{finding.detail} It must be {required}, to within {margin}."
        )

    def conditions(self) -> list[str]:
        """Return the remark on which settings were allowed, if any were ruled out beforehand."""
        conditions = self.result.options.get("subject_to")
        if not conditions:
            return []
        return [f"Only settings with {' and '.join(conditions)} were considered."]

    def name_of(self, point: int) -> str:
        return scenarios.name_of(self.metadata, point, self.units)

    @property
    def points_run(self) -> int:
        return int(self.result.cells["n"].any(axis=(1, 2)).sum())


class Best(Decision):
    """Presents the search for the least or the greatest of a metric."""

    def title(self) -> str:
        extreme = extreme_sought(self.metadata)
        return f"Which scenario has the {extreme} {named(self.result.options['metric'])}?"

    def answer(self) -> Answer:
        best = self.metadata.best
        if best is None:
            return Answer(decisions.sentence(self.result))
        count = self.metadata.point_count
        if count == 1:
            return Answer("There was only one scenario to choose from.", self.findings_of(best))
        if self.result.converged:
            lead = f"The best of {count:,} scenarios is {self.name_of(best)}."
            remarks = [decisions.guarantee_of_best(self.result, self.units)]
        else:
            lead = f"The best so far, with no guarantee, is {self.name_of(best)}."
            remarks = [decisions.basis_of_leader(self.result)]
        return Answer(lead, self.findings_of(best), remarks + self._runner_up() + self.conditions())

    def _runner_up(self) -> list[str]:
        """Return the remark on the next best estimate, if the search has ended and there is one."""
        metric = self.result.options["metric"]
        if self.points_run < 2 or not self.result.converged:
            return []
        second = int(scenarios.in_order(self.result)[1])
        estimate = self.finding_at(metric, second).statement
        return [f"The best estimate among the others is {estimate}, at {self.name_of(second)}."]

    def pictures(self) -> Iterator[Picture]:
        metric = self.result.options["metric"]
        if self.points_run < 2:
            return
        if COST in self.result.cells and self.points_run >= _FEWEST_FOR_A_SCATTER:
            yield Plot("cost", metric)
        along_sweep = self.sweep_plot("estimates", metric)
        if along_sweep:
            yield along_sweep
        yield charts.ranking(self.result, metric, self.units, MOST_ROWS)


class Cheapest(Decision):
    """Presents the search for the cheapest point that meets some requirements."""

    @property
    def _cheapest(self) -> str:
        return decisions.word_for_cheapest(self.result)

    def title(self) -> str:
        return f"Which is the {self._cheapest} scenario that is good enough?"

    def answer(self) -> Answer:
        result = self.result
        required = limits.phrase(result, self.units) + uncertain.assurance_phrase(result)
        point = self.metadata.best
        if point is None:
            known = "has" if result.converged else "is yet known to have"
            lead = f"No scenario {known} {required}."
            if self.metadata.ranked and self.points_run:
                point = self.metadata.ranked[0]
                lead += f" The nearest is {self.name_of(point)}."
        elif result.converged:
            lead = f"The {self._cheapest} with {required} is {self.name_of(point)}."
        else:
            lead = (
                f"One that has {required} is {self.name_of(point)}. There is no guarantee that it "
                f"is the {self._cheapest}."
            )
        remarks = [decisions.guarantee_of_cheapest(result, self.units)] if result.converged else []
        if point is not None:
            remarks += uncertain.chance_of_meeting(result, point)
        fallback = decisions.safe_so_far(result, self.units)
        if fallback:
            remarks.append(fallback)
        remarks += [*uncertain.advice(result), *self.conditions()]
        return Answer(lead, self.findings_of(point), remarks)

    def pictures(self) -> Iterator[Picture]:
        metadata = self.metadata
        (labels, *other_dims) = metadata.sweep.values()
        is_one_number = (
            not other_dims and not metadata.scenario_coords and scenarios.are_numbers(labels)
        )
        has_axis = is_one_number or COST in self.result.cells
        is_scattered = has_axis and self.points_run >= _FEWEST_FOR_A_SCATTER
        if is_scattered:
            for statistic in limits.statistics(self.result):
                yield Plot("requirement", statistic)
        if not (is_scattered and is_one_number) and self.points_run > 1:
            for statistic in limits.statistics(self.result):
                yield charts.ranking(self.result, statistic, self.units, MOST_ROWS)
        yield from self.input_pictures()
