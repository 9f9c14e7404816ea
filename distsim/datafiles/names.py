"""Headers and labels as people type them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from distsim.util.arrays import Array

_DELETE_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_BRACKETED_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


class Labels(NamedTuple):
    """A column of text, with each distinct label stored once."""

    distinct: list[str]  # in the order of their first appearance
    codes: Array  # each row's index among them


def tidy(text: str) -> str:
    """Return one spelling for all that look alike: composed, with single spaces, none invisible."""
    visible = unicodedata.normalize("NFC", text).translate(_DELETE_INVISIBLE)
    return " ".join(visible.split())


def _folded(name: str) -> str:
    """Return the name in lower case, without spaces, underscores and hyphens."""
    return re.sub(r"[ _-]", "", tidy(name)).casefold()


def without_unit(name: str) -> str:
    """Return the name without any brackets at its end. Nothing is left of "[step]"."""
    return _BRACKETED_UNIT.sub("", name)


def _folded_without_unit(name: str) -> str:
    """Return the folded name without its unit, or else without the marks of "[step]" or "% t"."""
    return _folded(without_unit(name) or name.strip("[]()")).removeprefix("%")


def matching(name: str, known: Collection[str]) -> str | None:
    """Return the known name that differs at most in case, spaces, brackets or a unit in them.

    Return None if there is none, or if several are equally close.
    """
    if name in known:
        return name
    for simplified in (_folded, _folded_without_unit):
        matches = [other for other in known if simplified(other) == simplified(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            return None
    return None
