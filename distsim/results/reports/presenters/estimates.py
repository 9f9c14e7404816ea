"""The report of plain estimates: of one scenario, or over a sweep."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsim.results import charts, digits, plots, uncertain
from distsim.results.readings import Readings
from distsim.results.reports.presenters.presenter import (
    MOST_FINDINGS,
    MOST_ROWS,
    NO_ESTIMATE,
    Answer,
    Finding,
    Picture,
    Plot,
    Presenter,
    listed,
    sentence_case,
)
from distsim.results.wording import named

_MOST_SPREADS = 4
_FEWEST_FOR_A_SPREAD = 10  # replications
_RARE = 0.01


def _odds(probability: float) -> str:
    """Return a small probability in words, such as "1 in 28 million"."""
    count = float(f"{1 / probability:.2g}")
    for word, size in ("trillion", 1e12), ("billion", 1e9), ("million", 1e6):
        if size <= count < 1000 * size:
            return f"1 in {count / size:g} {word}"
    return f"1 in {count:,.0f}" if count < 1e6 else f"1 in {count:.1e}"


class Estimates(Presenter):
    """Presents a study that neither compares nor decides."""

    def title(self) -> str:
        metadata = self.metadata
        metrics = listed(metadata.metrics, "metrics")
        if metadata.traits.rare:
            level = metadata.options["level"]
            if metadata.options["measure"] == "hitting":
                return f"How likely is it that the level {level} is reached?"
            return f"How much of the time is spent at the level {level} or above?"
        opening = "Long-run estimates" if metadata.traits.long_run else "Estimates"
        if metadata.point_count == 1:
            return f"{opening} of {metrics}"
        if metadata.scenario_coords:
            return f"{opening} of {metrics} in {metadata.point_count:,} scenarios"
        return f"{opening} of {metrics}, by {listed(list(metadata.sweep), 'parameters')}"

    def answer(self) -> Answer:
        by_metric = [Readings(self.result, metric) for metric in self.metadata.metrics]
        estimated = [readings for readings in by_metric if readings.known.any()]
        if not estimated:
            return Answer(NO_ESTIMATE)
        findings = [self._finding(readings) for readings in estimated[:MOST_FINDINGS]]
        opening = "In the long run, " if self.metadata.traits.long_run else ""
        if uncertain.input_names(self.metadata):
            opening = "In the real system, "
        lead = self._gist(estimated[0], findings[0], opening)
        remarks = [*uncertain.advice(self.result), *self.more_metrics(len(estimated))]
        return Answer(lead, findings, remarks, repeats_a_finding=True)

    def _gist(self, readings: Readings, finding: Finding, opening: str) -> str:
        """Return a finding in one sentence, with its interval if it has only one."""
        where = f", {finding.where}," if finding.where else ""
        subject = f"{named(readings.metric)}{where}"
        cells = np.argwhere(readings.known)
        if len(cells) > 1:
            return f"Over {len(cells):,} scenarios, {subject} {finding.statement}."
        reading = readings.at(*cells[0].tolist())
        interval = self.interval(reading, self.units.of_estimates(readings.metric))
        return f"{opening}{subject} is about {finding.statement} ({interval})."

    def _finding(self, readings: Readings) -> Finding:
        cells = np.argwhere(readings.known)
        if len(cells) > 1:
            return self._range(readings)
        point, policy = cells[0].tolist()
        finding = self.finding_at(readings.metric, point, policy)
        scenario = self.scenario(point, readings.metric)
        if scenario:
            finding = replace(finding, where=f"{finding.where} at {scenario}".strip())
        estimate = readings.at(point, policy).estimate
        if self.metadata.traits.rare and 0 < estimate < _RARE:
            statement = f"{finding.statement}, or {_odds(estimate)}"
            finding = replace(finding, statement=statement)
        return finding

    def _range(self, readings: Readings) -> Finding:
        """Return the least and the greatest of a metric's estimates, and what may rival them."""
        metric = readings.metric
        unit = self.units.of_estimates(metric)
        estimates = np.where(readings.known, readings.estimates, np.nan)[:, 0]
        lowest = int(np.nanargmin(estimates))
        highest = int(np.nanargmax(estimates))
        low = readings.at(lowest)
        high = readings.at(highest)
        peaks = "at its highest" if readings.curve else ""
        if low.amount(unit) == high.amount(unit):
            detail = f"{sentence_case(self.interval(low, unit))}."
            about = "" if low.estimate == high.estimate else "about "
            return Finding(metric, f"is {about}{low.amount(unit)} in every scenario", detail, peaks)
        # An estimate with no interval stands for itself, so that a tie is still told.
        lower = np.fmin(readings.cells["lower"][:, 0], estimates)[readings.known[:, 0]]
        upper = np.fmax(readings.cells["upper"][:, 0], estimates)[readings.known[:, 0]]
        overlap_lowest = (lower <= np.fmax(low.upper, low.estimate)).sum() - 1
        overlap_highest = (upper >= np.fmin(high.lower, high.estimate)).sum() - 1
        detail = (
            f"Lowest at {self._extreme(readings, lowest, overlap_lowest)}.\n"
            f"Highest at {self._extreme(readings, highest, overlap_highest)}."
        )
        statement = f"ranges from {low.amount(unit)} to {high.amount(unit)}"
        return Finding(metric, statement, detail, peaks)

    def _extreme(self, readings: Readings, point: int, rivals: int) -> str:
        """Return where an extreme estimate lies, with its interval and the count of its rivals."""
        reading = readings.at(point)
        places = [self.scenario(point, readings.metric), self.place(readings, reading)]
        phrase = ", ".join(filter(None, places))
        others = "one other" if rivals == 1 else f"{digits.count(rivals)} others"
        if reading.has_interval and reading.half_width > 0:
            phrase += f": {self.interval(reading, self.units.of_estimates(readings.metric))}"
            if rivals:
                phrase += f", which overlaps {others}"
        elif rivals:
            phrase += f", but not clear of {others}"
        return phrase

    def pictures(self) -> Iterator[Picture]:
        metadata = self.metadata
        for metric in metadata.metrics:
            if metric in metadata.curves:
                yield self.curve_picture(metric)
            elif self._varies(metric):
                along_sweep = self.sweep_plot("estimates", metric)
                yield along_sweep or charts.ranking(self.result, metric, self.units, MOST_ROWS)
        yield from self.input_pictures()
        if metadata.point_count == 1:
            yield from self._spreads()

    def _varies(self, metric: str) -> bool:
        """Return whether the scenarios differ in a metric, so that a picture is worth having."""
        estimates = Readings(self.result, metric).estimates
        known = estimates[~np.isnan(estimates)]
        return bool((known != known[:1]).any())

    def _spreads(self) -> Iterator[Plot]:
        """Yield how single replications vary, which a mean and its interval do not tell."""
        metadata = self.metadata
        options = metadata.options
        is_series = metadata.traits.long_run or options.get("series")
        are_single_runs = not (is_series or metadata.traits.rare or options.get("antithetic"))
        if not are_single_runs or uncertain.input_names(metadata):
            return
        if "spread" not in plots.kinds_for(self.result):
            return
        for metric in plots.metrics_for(self.result, "spread")[:_MOST_SPREADS]:
            values = self.result.samples[metadata.sample_names[metric]].values
            values = values[~np.isnan(values)]
            # Of a yes or a no, the estimate has told all.
            if len(values) >= _FEWEST_FOR_A_SPREAD and len(np.unique(values)) > 2:
                yield Plot("spread", metric)
