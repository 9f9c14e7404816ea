"""Fonts for the scripts that matplotlib's own lacks, such as Chinese, if any is installed."""

from __future__ import annotations

import functools
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

_REGULAR = 400  # the weight
_PLACEHOLDERS = "Last Resort"  # a font that has a box for every character


def _has(path: str, character: str) -> bool:
    try:
        return font_manager.get_font(path).get_char_index(ord(character)) != 0
    except (OSError, RuntimeError):  # the font has been removed, or cannot be read
        return False


@functools.cache
def _family_with(character: str) -> str | None:
    """Return an installed family that has a character: if possible a regular sans serif."""
    fonts = sorted(
        font_manager.fontManager.ttflist,
        key=lambda font: (font.weight != _REGULAR, "Sans" not in font.name, font.name),
    )
    for font in fonts:
        if not font.name.startswith(_PLACEHOLDERS) and _has(font.fname, character):
            return font.name
    return None


def add_missing(artist: Any) -> None:
    """Let each of an artist's texts fall back on fonts for the characters that its own lacks."""
    for text in artist.findobj(Text):
        if text.get_text().isascii():
            continue
        families = list(text.get_fontfamily())
        paths = [font_manager.findfont(text.get_fontproperties())]
        for character in dict.fromkeys(text.get_text().replace("\n", "")):
            if any(_has(path, character) for path in paths):
                continue
            family = _family_with(character)
            if family and family not in families:
                families.append(family)
                paths.append(font_manager.findfont(font_manager.FontProperties(family=[family])))
        text.set_fontfamily(families)
