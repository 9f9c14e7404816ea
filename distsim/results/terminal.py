"""A result as plain text, as `print` shows it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from distsim.results import decisions, uncertain, wording
from distsim.results.data import ResultData
from distsim.results.table import TextTable
from distsim.results.text_tables import text_tables
from distsim.util.checks import plain

_PARAGRAPH_WIDTH = 100


def _aligned_lines(table: TextTable) -> Iterator[str]:
    """Yield the table's lines, with labels flush left and figures flush right."""
    rows = [tuple(map(plain, row)) for row in table.rows]
    columns = zip(*rows, strict=True)
    widths = [max(map(cell_len, column)) for column in columns]
    middle = len(rows) // 2 + 1
    for row_number, row in enumerate(rows):
        if table.omission and row_number == middle:
            yield table.omission
        padded = []
        for column_number, cell in enumerate(row):
            padding = " " * (widths[column_number] - cell_len(cell))
            if column_number < table.label_columns:
                padded.append(cell + padding)
            else:
                padded.append(padding + cell)
        yield "  ".join(padded).rstrip()


def _paragraph(text: str) -> str:
    return textwrap.fill(
        plain(text), _PARAGRAPH_WIDTH, subsequent_indent="  ", break_long_words=False
    )


def as_text(result: ResultData) -> str:
    """Return the headline, any decision, the tables, and the remarks below them."""
    lines = [plain(wording.headline(result.metadata)), ""]
    decision = decisions.sentence(result)
    if decision:
        lines += [_paragraph(decision), ""]
    for sentence in uncertain.sentences(result):
        lines += [_paragraph(sentence), ""]
    for table in text_tables(result):
        if table.caption:
            lines += [plain(table.caption), ""]
        lines += _aligned_lines(table)
        lines.append("")
    lines.append(_paragraph(wording.footer(result.metadata)))
    for note in result.notes:
        lines.append(_paragraph(f"Note: {note}"))
    for warning in result.warnings:
        lines.append(_paragraph(f"Warning: {warning}"))
    return "\n".join(lines)
