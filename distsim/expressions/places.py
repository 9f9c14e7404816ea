"""Places in the text of an expression, and errors that point at them."""

from __future__ import annotations

from typing import NamedTuple

from distsim.errors import InputError
from distsim.util import checks

_CONTEXT = 45  # the characters that are shown on each side of a fault


class Place(NamedTuple):
    """The characters `start:stop` of an expression's whole `text`."""

    text: str
    start: int
    stop: int

    @property
    def source(self) -> str:
        return self.text[self.start : self.stop]

    def error(self, message: str) -> InputError:
        """Return an error whose message is followed by the text, with this place underlined."""
        text, start = self.text, self.start
        stop = min(self.stop, start + 2 * _CONTEXT)
        before = checks.plain(text[max(start - _CONTEXT, 0) : start])
        if start > _CONTEXT:
            before = "…" + before
        after = checks.plain(text[stop : stop + _CONTEXT])
        if len(text) > stop + _CONTEXT:
            after += "…"
        fault = checks.plain(text[start:stop])
        underline = " " * len(before) + "^" * max(len(fault), 1)
        return InputError(f"{message}\n    {before}{fault}{after}\n    {underline}")
