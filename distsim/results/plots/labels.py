"""Users' labels on axes: fitted to the room that there is, and never taken for a formula."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from rich.cells import cell_len

from distsim.results.units import NO_UNIT, SHARE, Unit
from distsim.util.checks import legible

# With these properties, matplotlib does not read a name with dollars as a formula.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
LINE_HEIGHT = 1.3  # in ems
_POINTS_PER_INCH = 72
_NARROW = " iljtfrI.,:;'!|()[]-/"
_WIDE = "mwMW@%&…—"


class Label(NamedTuple):
    """What an axis shows, and in which unit."""

    text: str
    unit: Unit = NO_UNIT

    def __str__(self) -> str:
        return self.text if self.unit == SHARE else self.unit.heading(self.text)  # ticks have "%"


def em(setting: str = "font.size") -> float:
    """Return the inches of the font size in one of matplotlib's settings, or of such as "small"."""
    size = rcParams.get(setting, setting)  # type: ignore[call-overload]
    return FontProperties(size=size).get_size_in_points() / _POINTS_PER_INCH


def _character_width(character: str) -> float:
    if character in _NARROW:
        return 0.38
    if character in _WIDE:
        return 1.0
    if not character.isascii() and ord(character) > 0x52F:  # a script that the font may lack
        return 1.15 * min(cell_len(character), 1)
    return 0.75 if character.isupper() or not character.isalnum() else 0.63


def width_of(text: str) -> float:
    """Return about how many ems the longest line of a text takes, and rather too many."""
    return max(sum(map(_character_width, line)) for line in text.split("\n"))


def _fitting(text: str, width: float) -> int:
    """Return how many of the first characters fit in so many ems, which is at least one."""
    for count, character in enumerate(text):
        width -= _character_width(character)
        if width < 0:
            return max(count, 1)
    return len(text)


def _lines(text: str, width: float) -> list[str]:
    """Return the text in lines of this width, broken after commas or spaces if that can be."""
    lines = []
    while width_of(text) > width and len(text) > 1:
        end = _fitting(text, width)
        commas = [match.end() for match in re.finditer(", ", text[: end + 1])]
        spaces = [match.end() for match in re.finditer("[ _]", text[: end + 1]) if match.start()]
        if commas and commas[-1] > end / 2:
            end = commas[-1]
        elif spaces:
            end = spaces[-1]
        lines.append(text[:end].rstrip())
        text = text[end:].lstrip()
    return [*lines, text] if text or not lines else lines


def fitted(label: str, width: float, max_lines: int) -> str:
    """Return a label in lines of so many ems. If they are too few, "…" stands for its middle."""
    text = legible(label)
    lines = _lines(text, width)
    if len(lines) <= max_lines:
        return "\n".join(lines)
    head = lines[: max_lines - 1]
    tail_width = width - width_of("…")
    start = ""
    if not head:
        tail_width /= 2
        start = text[: _fitting(text, tail_width)]
    tail = text[len(text) - _fitting(text[::-1], tail_width) :]
    return "\n".join([*head, f"{start}…{tail}"])


def line_count(text: str) -> int:
    return text.count("\n") + 1
