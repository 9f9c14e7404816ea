"""Headers and labels as people type them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


def tidy(text: str) -> str:
    """One spelling for all that look alike."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def _key(name: str) -> str:
    return re.sub(r"[ _-]", "", tidy(name)).casefold()


def matching(name: str, known: Collection[str]) -> str | None:
    """The one name that differs at most in case, spaces or a unit in brackets."""
    if name in known:
        return name
    for key in (_key, lambda each: _key(_UNIT.sub("", each))):
        if found := [each for each in known if key(each) == key(name)]:
            return found[0] if len(found) == 1 else None
    return None
