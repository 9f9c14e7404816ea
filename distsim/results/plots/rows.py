"""Pictures with a row for each estimate: ranked scenarios, and all the changes of a comparison."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from rich.cells import cell_len, set_cell_size

from distsim.errors import InputError
from distsim.results import charts
from distsim.results.charts import RowChart
from distsim.results.plots.canvas import Canvas
from distsim.results.plots.labels import LINE_HEIGHT, PLAIN_TEXT, Label, em, fitted
from distsim.results.plots.ticks import SMALL_FONT, name_rows
from distsim.results.scenarios import Columns
from distsim.results.units import NO_UNIT
from distsim.util.checks import legible

_MONOSPACED_WIDTH = 0.61  # ems
_WIDEST_TABLE = 90  # characters
_ROW_PITCH = LINE_HEIGHT + 0.5  # ems


def _table_lines(labels: Columns) -> list[str]:
    """Return the headings and then each row's labels, in columns that a monospaced font aligns."""
    padded = []
    for heading, cells in labels.items():
        texts = [legible(text) for text in (heading, *cells)]
        width = max(map(cell_len, texts))
        padded.append([set_cell_size(text, width) for text in texts])
    return ["  ".join(cells) for cells in zip(*padded, strict=True)]


def _write_table(canvas: Canvas, labels: Columns) -> bool:
    """Write the labels as a table beside the y-axis, if it fits. Return whether it did."""
    room = canvas.room
    font = "small" if room.can_grow else SMALL_FONT
    most_characters = 0.55 * room.width / (_MONOSPACED_WIDTH * em(font))
    lines = _table_lines(labels)
    is_narrow = len(lines[0]) <= (_WIDEST_TABLE if room.can_grow else most_characters)
    if not is_narrow or not all(line.isascii() for line in lines):
        return False
    # Trailing spaces would not count when a label is set flush right.
    lines = [line.replace(" ", "\N{NO-BREAK SPACE}") for line in lines]
    style = {"family": "monospace", "fontsize": font, **PLAIN_TEXT}
    canvas.ax.set_yticks(range(-1, len(lines) - 1), lines, **style)
    heading = canvas.ax.yaxis.get_major_ticks()[0]
    heading.label1.set_fontweight("bold")
    heading.tick1line.set_visible(False)
    canvas.ax.set_ylim(len(lines) - 1.5, -1.5)
    room.data_height = max(room.data_height, len(lines) * _ROW_PITCH * em(font))
    return True


def _write_labels(canvas: Canvas, labels: Columns, count: int) -> str:
    """Name the rows, and return the label that the y-axis needs beside that."""
    canvas.ax.set_ylim(count - 0.5, -0.5)
    if len(labels) > 1 and _write_table(canvas, labels):
        return ""
    first, *others = labels or [""]
    names = list(labels.get(first, [canvas.metadata.model] * count))
    for heading in others:
        for row, value in enumerate(labels[heading]):
            names[row] += f", {heading}={value}"
    name_rows(canvas.ax, names, canvas.room)
    return first


def _draw_marks(canvas: Canvas, chart: RowChart) -> None:
    """Draw each row's dot and bar. A bar with no end runs off the axes."""
    ax = canvas.ax
    rows = np.arange(len(chart.marks))
    figures = [(mark.estimate, mark.lower, mark.upper) for mark in chart.marks]
    estimates, lower, upper = np.array(figures).T
    is_faint = np.array([mark.is_faint for mark in chart.marks])
    ax.hlines(rows, lower, upper, color=np.where(is_faint, "0.55", "C0").tolist(), lw=1.5)
    ax.plot(estimates[~is_faint], rows[~is_faint], "o", color="C0", ms=4)
    if is_faint.any():
        (hollow,) = ax.plot(estimates[is_faint], rows[is_faint], "o", c="0.4", mfc="white", ms=4)
        canvas.add_to_legend(hollow, "not met" if "meets" in chart.figures else "may be chance")
    for row, mark in enumerate(chart.marks):
        if mark.is_chosen:
            canvas.mark_best(mark.estimate, row)
    for guide in chart.guides:
        ax.axvline(guide, color="0.3", lw=1, ls="--")
        ax.update_datalim([(guide, 0)], updatey=False)
    ax.autoscale_view(scaley=False)
    left, right = ax.get_xlim()
    for is_open, edge in (np.isneginf(lower), left), (np.isposinf(upper), right):
        if is_open.any():
            ax.hlines(rows[is_open], estimates[is_open], edge, color="C0", lw=1.5)
            ax.set_xlim(left, right)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)


def _draw(canvas: Canvas, chart: RowChart) -> None:
    if not chart.marks:
        raise InputError("there is no estimate to plot.")
    _draw_marks(canvas, chart)
    y_label = _write_labels(canvas, chart.labels, len(chart.marks))
    if chart.unit is None:
        canvas.ax.set_xticks([0])
    canvas.label_axes(Label(chart.axis, chart.unit or NO_UNIT), y_label)
    if chart.omission:
        canvas.remarks.append(chart.omission)


def ranking(canvas: Canvas) -> None:
    """Draw the scenarios in ranked rows, each with the parameters that differ."""
    most = canvas.room.most_rows
    _draw(canvas, charts.ranking(canvas.result, canvas.metric, canvas.units, most, canvas.fixed))


def changes(canvas: Canvas, metrics: Sequence[str]) -> None:
    """Draw the differences in all these metrics on one axis, with the values before and after."""
    most = canvas.room.most_rows
    chart = charts.differences(canvas.result, metrics, canvas.units, most, canvas.fixed)
    _draw(canvas, chart)
    canvas.remarks.insert(0, chart.heading)
    befores, afters, *_ = chart.figures.values()
    font = "small" if canvas.room.can_grow else SMALL_FONT
    width = np.inf if canvas.room.can_grow else 0.25 * canvas.room.width / em(font)
    for row, (before, after) in enumerate(zip(befores, afters, strict=True)):
        canvas.ax.annotate(
            fitted(f"{before} → {after}", width, max_lines=1),
            (1, row),
            xycoords=canvas.ax.get_yaxis_transform(),
            xytext=(5, 0),
            textcoords="offset points",
            va="center",
            fontsize=font,
            **PLAIN_TEXT,
        )
