"""Users' labels on axes: short enough to be read, and never taken for a formula."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from distsim.results import digits

# With these properties, matplotlib does not read a name with dollars as a formula.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
LABEL_WIDTH = 28  # characters that fit beside a y-axis
_LARGEST_NUMERIC_LABEL = 1e15


def shortened(label: object, max_length: int = 34) -> str:
    """Return a label's text, with an ellipsis for its middle if it is too long."""
    text = digits.label(label)
    if len(text) <= max_length:
        return text
    half = max_length // 2
    return f"{text[:half]}…{text[1 - half :]}"


def wrapped(label: object, width: int = LABEL_WIDTH) -> str:
    """Return an axis' label in lines of this width. Each part between line breaks may take two."""
    lines = []
    for part in str(label).split("\n")[:2]:
        first, *rest = textwrap.wrap(part, width, break_on_hyphens=False) or [""]
        lines.append(first)
        if rest:
            lines.append(shortened(part[len(first) :].strip(), width))
    return "\n".join(lines)


def _tick_text(text: str, width: int, max_lines: int) -> str:
    """Return a tick's text, shortened. One like "a=1, b=2" gets several lines, twice as wide."""
    if "=" not in text:
        return shortened(text, width)
    settings = text.split(", ")
    per_line = math.ceil(len(settings) / max_lines)
    lines = []
    for start in range(0, len(settings), per_line):
        line = ", ".join(settings[start : start + per_line])
        lines.append(shortened(line, 2 * width))
    return "\n".join(lines)


def _are_evenly_spaced(labels: Sequence[Any]) -> bool:
    """Return whether the labels are numbers with equal steps between them."""
    for label in labels:
        is_number = type(label) in (int, float) and abs(label) < _LARGEST_NUMERIC_LABEL
        if not is_number:
            return False
    step = labels[1] - labels[0]
    return bool(np.allclose(np.diff(labels), step, rtol=1e-6, atol=0))


def _set_round_ticks(axis: Any, numbers: Sequence[float], max_ticks: int) -> None:
    """Put ticks at round values, on an axis that has evenly spaced numbers at 0, 1, 2, …."""
    low, high = sorted((numbers[0], numbers[-1]))
    step = numbers[1] - numbers[0]
    locator = MaxNLocator(max_ticks, integer=type(step) is int)
    values = np.asarray(locator.tick_values(low, high))
    margin = abs(step) / 2
    values = values[(values > low - margin) & (values < high + margin)]
    positions = (values - numbers[0]) / step
    axis.set_ticks(positions, [f"{value:.10g}" for value in values])


def set_category_ticks(axis: Any, labels: Sequence[Any], max_ticks: int) -> None:
    """Put ticks on an axis that has the labels at 0, 1, 2, …, no more than can be read."""
    if len(labels) > 3 * max_ticks and _are_evenly_spaced(labels):
        _set_round_ticks(axis, labels, max_ticks)
        return
    stride = math.ceil(len(labels) / max_ticks)
    positions = range(0, len(labels), stride)
    shown = [labels[position] for position in positions]
    # Floats get three digits, if that still tells them apart.
    rounded = [float(f"{label:.3g}") if isinstance(label, float) else label for label in shown]
    if len(set(rounded)) == len(shown):
        shown = rounded
    width = 20 if axis.axis_name == "y" else 8
    max_lines = 3 if len(shown) < 8 else 2
    texts = [_tick_text(digits.label(label), width, max_lines) for label in shown]
    axis.set_ticks(positions, texts, **PLAIN_TEXT)
