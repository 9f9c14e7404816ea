"""A fit in words: its label, its printout, and its description in a result's methods."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from distsim.inputs.evidence import Evidence, Rank
from distsim.inputs.laws import EMPIRICAL, Law
from distsim.util.checks import plain

_WIDTH = 100
_MOST_ROWS = 5
_SMALLEST_P = 0.001


def _number(value: float, digits: int = 4) -> str:
    """Return a number with so many digits, but a large one whole, and NaN as nothing."""
    if math.isnan(value):
        return ""
    if isinstance(value, int) or 10**digits - 0.5 <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def _listing(params: Mapping[str, float], digits: int = 4) -> str:
    return ", ".join(f"{name}={_number(value, digits)}" for name, value in params.items())


def label(law: Law, evidence: Evidence) -> str:
    """Return the short text by which a result's table names a fit."""
    params = law.params or {"n": evidence.count, "mean": law.mean}
    return f"{law.name}({_listing(params)})"


def _data(evidence: Evidence) -> str:
    """Return a phrase such as '500 observations of "wait" in minutes'."""
    phrase = f"{evidence.count:,} observations"
    if evidence.source:
        phrase += f" of {evidence.source}"
    if evidence.censored_count:
        phrase += f", {evidence.censored_count:,} of them censored"
    return phrase


def description(law: Law, evidence: Evidence) -> str:
    """Return what follows "service was" in a result's methods."""
    unit = f", in {evidence.unit}" if evidence.unit else ""
    if law.name == EMPIRICAL:
        estimate = "Kaplan and Meier's estimate from " if evidence.censored_count else ""
        return f"drawn from {estimate}{_data(evidence)}{unit}"
    phrase = f"{label(law, evidence)}{unit}, fitted by maximum likelihood to {_data(evidence)}"
    if len(evidence.ranks) > 1:
        phrase += f", and chosen by BIC among {len(evidence.ranks)} families"
    return phrase


def _cells(rank: Rank) -> list[str]:
    is_tiny = rank.p_value < _SMALLEST_P
    return [
        rank.family,
        _listing(rank.params, 3),
        "" if math.isnan(rank.delta_bic) else f"{rank.delta_bic:,.1f}",
        f"{rank.distance:.3f}",
        f"<{_SMALLEST_P}" if is_tiny else _number(rank.p_value, 2),
        _number(rank.mean),
        _number(rank.p99),
    ]


def aligned(rows: Sequence[Sequence[str]], text_columns: int) -> Iterator[str]:
    """Yield a table's lines, with its first columns flush left and its figures flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        texts = map(str.ljust, row[:text_columns], widths)
        figures = map(str.rjust, row[text_columns:], widths[text_columns:])
        yield "  ".join([*texts, *figures]).rstrip()


def _table(evidence: Evidence) -> Iterator[str]:
    """Return the lines of the table of the best candidates."""
    rows = [["family", "parameters", "BIC +", "distance", "p", "mean", "99%"]]
    rows += map(_cells, evidence.ranks[:_MOST_ROWS])
    return aligned(rows, text_columns=2)


def paragraph(text: str) -> str:
    """Return a remark, wrapped for the terminal."""
    return textwrap.fill(plain(text), _WIDTH, subsequent_indent="  ", break_long_words=False)


def as_text(law: Law, evidence: Evidence) -> str:
    """Return a headline, the best candidates, and the notes and warnings."""
    unit = f" in {evidence.unit}" if evidence.unit else ""
    blocks = [paragraph(f"{label(law, evidence)}{unit}, from {_data(evidence)}")]
    if evidence.ranks[-1].family != EMPIRICAL:
        blocks.append("\n".join(_table(evidence)))
    remarks = [f"Note: {note}" for note in evidence.notes]
    remarks += [f"Warning: {warning}" for warning in evidence.warnings]
    if remarks:
        blocks.append("\n".join(map(paragraph, remarks)))
    return "\n\n".join(blocks)
