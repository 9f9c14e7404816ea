"""A chart of rows as part of a page: a table whose last column holds the dots and bars."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from distsim.results.charts import Mark, RowChart
from distsim.results.markup import element
from distsim.results.plots.labels import Label
from distsim.results.plots.ticks import tick_text
from distsim.results.reports.tables import Bars, table_html
from distsim.results.table import TextTable
from distsim.results.units import NO_UNIT, SHARE, Unit

_MARGIN = 0.04  # of the axis, at each end
# Each suffix, what it stands for, and the least number for which it is used.
_SUFFIXES = (("k", 1e3, 1e4), ("M", 1e6, 1e6), ("bn", 1e9, 1e9))
_TICK_CHARACTERS = 21  # that the narrowest axis has room for, with their gaps


@dataclass(frozen=True)
class _Scale:
    """Where values lie on a chart's axis, which stretches with the page."""

    low: float
    high: float

    @classmethod
    def of(cls, chart: RowChart) -> _Scale:
        """Return the scale that holds all of a chart's finite values."""
        values = [0.0] if chart.has_bars else list(chart.guides)
        for mark in chart.marks:
            values += [mark.estimate, mark.lower, mark.upper]
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low = min(finite)
        high = max(finite)
        margin = _MARGIN * (high - low) or abs(low) / 10 or 1.0
        return cls(low - margin, high + margin)

    def share(self, value: float) -> float:
        """Return how far along the axis a value lies. An infinite one is at an end."""
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)

    def x(self, value: float) -> str:
        return f"{100 * self.share(value):.2f}%"

    def line(self, start: float, end: float, style: str) -> str:
        return f'<line class="{style}" x1="{self.x(start)}" x2="{self.x(end)}" y1="50%" y2="50%"/>'

    def upright(self, value: float, style: str) -> str:
        return f'<line class="{style}" x1="{self.x(value)}" x2="{self.x(value)}" y2="100%"/>'


def _brief_tick(value: float, unit: Unit, all_values: Sequence[float]) -> str:
    """Return a tick's text. Large round numbers are written as "20k" or "1.5M", to save room."""
    largest = max(map(abs, all_values))
    for suffix, size, least in _SUFFIXES:
        if value and unit.scale == 1 and least <= largest < 1000 * size:
            return tick_text(value / size, unit) + suffix
    return tick_text(value, unit)


def _ticks(chart: RowChart, scale: _Scale) -> dict[float, str]:
    """Return the texts of as many round values as the narrowest axis can hold."""
    if chart.unit is None:
        return {0.0: "0"}
    ticks = {}
    for steps in (5, 4, 3, 2, 1):
        locator = MaxNLocator(steps, steps=[1, 2, 5, 10], min_n_ticks=1)
        values = locator.tick_values(scale.low, scale.high)
        on_axis = [value for value in values if scale.low <= value <= scale.high]
        ticks = {value: _brief_tick(value, chart.unit, values) for value in on_axis}
        pitch = (values[1] - values[0]) / (scale.high - scale.low) if len(values) > 1 else 1.0
        if max(map(len, ticks.values()), default=0) + 1 <= pitch * _TICK_CHARACTERS:
            break
    return ticks


def _axis(chart: RowChart, scale: _Scale, ticks: dict[float, str]) -> str:
    """Return the axis' name above its ticks. One that would reach past an end is left out."""
    texts = []
    for value, text in ticks.items():
        reach = (len(text) / 2 - 1) / _TICK_CHARACTERS
        if reach <= scale.share(value) <= 1 - reach:
            texts.append(element("text", text, f'x="{scale.x(value)}" y="11"'))
    unit = chart.unit or NO_UNIT
    name = str(Label(chart.axis, unit))
    if chart.axis == chart.heading:
        name = "" if unit == SHARE else unit.symbol
    return f'{element("span", name)}<svg class="axis">{"".join(texts)}</svg>'


def _shapes(mark: Mark, scale: _Scale, *, as_bar: bool) -> str:
    shapes = scale.line(0, max(mark.estimate, 0), "share") if as_bar else ""
    if not math.isnan(mark.lower) and not math.isnan(mark.upper):
        shapes += scale.line(mark.lower, mark.upper, "interval")
    if not as_bar:
        shapes += f'<circle cx="{scale.x(mark.estimate)}" cy="50%" r="4"/>'
    return shapes


def chart_html(chart: RowChart) -> str:
    """Return a chart as an HTML figure. Columns of figures that are all blank are left out."""
    scale = _Scale.of(chart)
    ticks = _ticks(chart, scale)
    grid = "".join(scale.upright(value, "grid") for value in ticks)
    grid += "".join(scale.upright(value, "guide") for value in chart.guides)
    cells = []
    for mark in chart.marks:
        style = ' class="faint"' if mark.is_faint else ""
        shapes = _shapes(mark, scale, as_bar=chart.has_bars)
        cells.append(f'<svg aria-hidden="true"{style}>{grid}{shapes}</svg>')
    figures = [(heading, texts) for heading, texts in chart.figures.items() if any(texts)]
    columns = [[heading, *texts] for heading, texts in (*chart.labels.items(), *figures)]
    table = TextTable("", list(zip(*columns, strict=True)), len(chart.labels))
    bars = Bars(_axis(chart, scale, ticks), cells, [mark.is_chosen for mark in chart.marks])
    heading = element("p", chart.heading, 'class="name"')
    caption = element("figcaption", f"{chart.omission} {chart.caption}".strip())
    return f'<figure class="rows">{heading}{caption}{table_html(table, bars)}</figure>'
