"""Notices a text in an expression that no value is equal to, as when it is misspelt."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from distsim.expressions.formulas import Formula
from distsim.rows import Remarks
from distsim.util import checks
from distsim.util.arrays import Array

_MOST_TEXTS = 100  # of one output, beyond which only those that are sought are remembered


def note_texts(name: str, values: Array, sought: Iterable[str], remarks: Remarks) -> None:
    """Add to the remarks the texts that are among an output's values."""
    if values.dtype != object:
        return
    texts = [text for text in set(values.tolist()) if isinstance(text, str)]
    found = [text for text in sought if text in texts]
    if len(_seen_in(name, remarks)) <= _MOST_TEXTS:
        found += texts[: _MOST_TEXTS + 1]
    remarks.texts.update((name, str(text)) for text in found)


def _seen_in(name: str, remarks: Remarks) -> list[str]:
    return sorted(text for output, text in remarks.texts if output == name)


def unmatched_warnings(formulas: Iterable[Formula], remarks: Remarks) -> Iterator[str]:
    """Yield a warning for each text that the formulas seek in an output that has only others."""
    pairs = [pair for formula in formulas for pair in formula.sought_texts()]
    for name, text in dict.fromkeys(pairs):
        seen = _seen_in(name, remarks)
        if not seen or text in seen:
            continue
        warning = f'No value of "{name}" was equal to "{checks.plain(text)}".'
        if len(seen) > _MOST_TEXTS:
            yield f"{warning} It has over {_MOST_TEXTS} other values."
            continue
        match = _meant(text, seen)
        hint = f' Did you mean "{checks.plain(match)}"?' if match else ""
        yield f"{warning} Its values were {checks.plain(checks.quoted(seen))}.{hint}"


def _meant(text: str, seen: list[str]) -> str | None:
    """Return the likeliest of the texts that were seen. An enum's member prints as "Kind.NAME"."""
    for candidate in seen:
        if candidate.rpartition(".")[2].strip().casefold() == text.strip().casefold():
            return candidate
    return checks.nearest(text, seen)
