"""A picture's labels, title and legend, written around its axes so that none covers another."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from matplotlib.transforms import ScaledTranslation

from distsim.results.plots import fonts
from distsim.results.plots.labels import PLAIN_TEXT, Label, em, fitted, line_count, width_of

if TYPE_CHECKING:
    from distsim.results.plots.canvas import Canvas

_LEGEND_SYMBOL_WIDTH = 5  # ems, with the gaps around it
_LEGEND_GAP = 0.06  # inches below the label of the x-axis
_MARGIN = 0.25  # inches that a layout leaves around a picture


def _length(canvas: Canvas, *, upright: bool) -> float:
    """Return the inches along an axis that a text may take."""
    room = canvas.room
    if room.can_grow:
        return room.data_height if upright else room.data_width
    return 0.55 * (room.height if upright else room.width)


def _axis_text(canvas: Canvas, label: Label, *, upright: bool) -> str:
    """Return a label in lines that fit its axis. A line break in it is kept if one is needed."""
    width = _length(canvas, upright=upright) / em("axes.labelsize")
    text = str(label)
    one_line = text.replace("\n", " ")
    if width_of(one_line) <= width:
        return fitted(one_line, width, 1)
    parts = text.split("\n", 1)
    max_lines = 10 if canvas.room.can_grow else 4 // len(parts)
    return "\n".join(fitted(part, width, max_lines) for part in parts)


def _write_titles(canvas: Canvas) -> None:
    """Say on the left what is fixed, and above that on the right whatever else is remarked."""
    width = _length(canvas, upright=False) / em("small")
    max_lines = 8 if canvas.room.can_grow else 2
    title = fitted(canvas.setting, width, max_lines)
    canvas.ax.set_title(title, fontsize="small", loc="left", **PLAIN_TEXT)
    if canvas.remarks:
        text = "\n".join(fitted(remark, width, max_lines) for remark in canvas.remarks)
        if title:
            text += "\n" * line_count(title)
        canvas.ax.set_title(text, fontsize="small", loc="right", color="0.3", **PLAIN_TEXT)


def _write_legend(canvas: Canvas) -> None:
    """Draw the legend below the x-axis and its label, where it can hide nothing."""
    ax = canvas.ax
    width = 1.15 * _length(canvas, upright=False) / em("small")
    max_lines = 6 if canvas.room.can_grow else 1
    labels = [fitted(label, width - _LEGEND_SYMBOL_WIDTH, max_lines) for label in canvas.legend]
    column_width = _LEGEND_SYMBOL_WIDTH + max(map(width_of, labels))
    row_count = math.ceil(len(labels) / max(1, (width + 2) // column_width))
    x_axis = ax.xaxis.get_tightbbox()
    depth = (ax.bbox.y0 - x_axis.y0) / ax.figure.dpi if x_axis else 0.0
    below = ScaledTranslation(0, -depth - _LEGEND_GAP, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        list(canvas.legend.values()),
        ["entry"] * len(labels),  # matplotlib would leave out one that begins with an underscore
        ncols=math.ceil(len(labels) / row_count),
        fontsize="small",
        borderaxespad=0,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below,
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.update({"text": label, **PLAIN_TEXT})
    fonts.add_missing(legend)


def write_around(canvas: Canvas) -> None:
    """Write all that the canvas has gathered around its axes."""
    canvas.ax.set_xlabel(_axis_text(canvas, canvas.x_label, upright=False), **PLAIN_TEXT)
    canvas.ax.set_ylabel(_axis_text(canvas, canvas.y_label, upright=True), **PLAIN_TEXT)
    if canvas.colour_bar:
        text = _axis_text(canvas, canvas.colour_label, upright=True)
        canvas.colour_bar.set_label(text, **PLAIN_TEXT)
        fonts.add_missing(canvas.colour_bar.ax)
    _write_titles(canvas)
    fonts.add_missing(canvas.ax)
    if canvas.legend:
        _write_legend(canvas)


def _overhang(ax: Any) -> tuple[float, float]:
    """Return the inches, across and down, that an axes' texts add to its frame."""
    whole = ax.get_tightbbox(for_layout_only=True)
    dpi = ax.figure.dpi
    return (whole.width - ax.bbox.width) / dpi, (whole.height - ax.bbox.height) / dpi


def size_needed(canvas: Canvas) -> tuple[float, float]:
    """Return the inches that a picture needs for its data and all its texts."""
    across, down = _overhang(canvas.ax)
    if canvas.colour_bar:
        across += _overhang(canvas.colour_bar.ax)[0] + 2 * _MARGIN
    return canvas.room.data_width + across + _MARGIN, canvas.room.data_height + down + _MARGIN
