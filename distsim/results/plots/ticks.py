"""Ticks that never touch: for names, for the labels of a grid, and for numbers in a unit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    LogFormatter,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
)

from distsim.results.plots.labels import LINE_HEIGHT, PLAIN_TEXT, em, fitted, line_count, width_of
from distsim.results.units import SHARE, Unit

MOST_NAMES = 60  # for which a figure grows
_LARGEST_NUMERIC_LABEL = 1e15
_GAP = 0.45  # between two names, in ems
TIGHT_PITCH = 1.4  # of names that have one line each, in ems
SMALL_FONT = "x-small"  # of many names, in a figure that cannot grow
_NAME_WIDTH = 30  # in ems, where the figure can grow
_MOST_LINES = 8
_LONGEST_SLANTED = 10  # ems
_SLANTED_PITCH = 1.9  # ems
_WITH_COMMAS = (1e4, 1e12)  # the sizes of number that read better so than with an exponent


@dataclass
class Room:
    """The inches that one picture has. If distsim made the figure, that can grow to suit."""

    width: float
    height: float
    can_grow: bool
    # What the data should have, within the frame of the axes.
    data_width: float = 3.2
    data_height: float = 2.0

    @property
    def most_rows(self) -> int:
        """How many rows can have a name each."""
        if self.can_grow:
            return MOST_NAMES
        return max(int(self.frame_height / (TIGHT_PITCH * em(SMALL_FONT))), 2)

    @property
    def frame_height(self) -> float:
        """The height that is sure to be left for the data, however long the labels are."""
        return self.data_height if self.can_grow else max(self.height - 1.7, 0.4 * self.height)


def _stacked(names: Sequence[str], width: float, length: float) -> tuple[range, list[str]]:
    """Return which names stand in a stack of this width and length, in ems, and their texts."""
    places = range(0, len(names), math.ceil(len(names) * TIGHT_PITCH / max(length, 1)))
    pitch = length * places.step / len(names)
    max_lines = min(max(int((pitch - _GAP) / LINE_HEIGHT), 1), _MOST_LINES)
    return places, [fitted(names[place], width, max_lines) for place in places]


def _length_needed(names: Sequence[str], width: float) -> float:
    """Return the ems that a stack of the names takes, or of as many as are ever shown."""
    lines = max(line_count(fitted(name, width, _MOST_LINES)) for name in names[:MOST_NAMES])
    return min(len(names), MOST_NAMES) * (lines * LINE_HEIGHT + _GAP + 0.01)


def name_rows(ax: Any, names: Sequence[str], room: Room) -> None:
    """Write the names of the rows 0, 1, 2, … beside the y-axis."""
    style = dict(PLAIN_TEXT)
    size = em("ytick.labelsize")
    width = _NAME_WIDTH if room.can_grow else 0.4 * room.width / size
    if room.can_grow:
        room.data_height = max(room.data_height, size * _length_needed(names, width))
    elif size * _length_needed(names, width) > room.frame_height:
        style["fontsize"] = SMALL_FONT
        width *= size / em(SMALL_FONT)
        size = em(SMALL_FONT)
    ax.set_yticks(*_stacked(names, width, room.frame_height / size), **style)


def name_columns(ax: Any, names: Sequence[str], room: Room) -> None:
    """Write the names of the columns 0, 1, 2, … below the x-axis: level, slanted or upright."""
    size = em("xtick.labelsize")
    length = (room.data_width if room.can_grow else 0.55 * room.width) / size
    longest = max(map(width_of, names))
    style = dict(PLAIN_TEXT)
    places = range(len(names))
    texts = [fitted(name, math.inf, 1) for name in names]
    if len(names) * (longest + _GAP) <= length:
        ax.set_xticks(places, texts, **style)
        return
    if longest <= _LONGEST_SLANTED and len(names) * _SLANTED_PITCH <= length:
        style.update(rotation=45, ha="right", rotation_mode="anchor")
    else:
        width = _NAME_WIDTH / 1.5 if room.can_grow else 0.25 * room.height / size
        if room.can_grow:
            length = max(length, _length_needed(names, width))
            room.data_width = size * length
        places, texts = _stacked(names, width, length)
        style.update(rotation=90, multialignment="right")
    ax.set_xticks(places, texts, **style)


def _are_evenly_spaced(numbers: Sequence[float]) -> bool:
    if max(map(abs, numbers)) >= _LARGEST_NUMERIC_LABEL:
        return False
    return bool(np.allclose(np.diff(numbers), numbers[1] - numbers[0], rtol=1e-6, atol=0))


def _round_ticks(numbers: Sequence[float], max_ticks: int) -> tuple[list[float], list[float]]:
    """Return round values, and their places on an axis that has even numbers at 0, 1, 2, …."""
    low, high = sorted((numbers[0], numbers[-1]))
    step = numbers[1] - numbers[0]
    locator = MaxNLocator(max_ticks, integer=type(step) is int)
    values = np.asarray(locator.tick_values(low, high))
    margin = abs(step) / 2
    values = values[(values > low - margin) & (values < high + margin)]
    return values.tolist(), ((values - numbers[0]) / step).tolist()


def number_cells(axis: Any, numbers: Sequence[float], unit: Unit, max_ticks: int) -> None:
    """Put ticks on an axis that has these numbers at 0, 1, 2, …, no more than can be read."""
    places: Sequence[float]
    if len(numbers) > 3 * max_ticks and _are_evenly_spaced(numbers):
        values, places = _round_ticks(numbers, max_ticks)
    else:
        places = range(0, len(numbers), math.ceil(len(numbers) / max_ticks))
        values = [numbers[place] for place in places]
        # Floats get three digits, if that still tells them apart.
        rounded = [float(f"{value:.3g}") if type(value) is float else value for value in values]
        if len(set(rounded)) == len(values):
            values = rounded
    texts = [tick_text(value, unit) for value in values]
    axis.set_ticks(places, texts)
    if axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 6 * max_ticks:
        axis.set_tick_params(rotation=90)


def tick_text(value: float, unit: Unit) -> str:
    """Return a number for an axis whose label has its unit. Only a share shows it again."""
    text = f"{abs(value) * unit.scale:,.12g}"
    if value < 0:
        text = f"−{text}"
    return text + SHARE.symbol if unit == SHARE else text


def has_names(axis: Any) -> bool:
    """Return whether an axis has been given its ticks one by one."""
    return isinstance(axis.get_major_locator(), FixedLocator)


def settle_numbers(axis: Any, unit: Unit, most_steps: int, length: float) -> None:
    """Let an axis of `length` inches show its numbers in a unit, and fix how many it may have.

    If that followed the size of the axes, longer ticks could push a label off the figure.
    """
    if has_names(axis):
        return
    locator = axis.get_major_locator()
    is_linear = axis.get_scale() == "linear"
    largest = max(map(abs, axis.get_view_interval()))
    is_plain = isinstance(axis.get_major_formatter(), ScalarFormatter)
    if (
        unit.scale != 1
        or not is_linear
        or (is_plain and _WITH_COMMAS[0] <= largest < _WITH_COMMAS[1])
    ):
        axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value, unit)))
    if axis.get_scale() == "log":
        axis.get_major_locator().set_params(numticks=5)
        axis.set_minor_formatter(LogFormatter() if unit.scale == 1 else NullFormatter())
    if not is_linear or not isinstance(locator, MaxNLocator):
        return
    for steps in range(most_steps, 0, -1):
        locator.set_params(nbins=steps)
        texts = axis.get_major_formatter().format_ticks(locator())
        widest = max(map(width_of, texts), default=0) + 2 * _GAP
        if axis.axis_name == "y" or steps * widest * em("xtick.labelsize") <= length:
            break
