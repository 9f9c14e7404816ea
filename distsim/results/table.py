"""A result as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from distsim.checks import plain
from distsim.results import decisions, wording
from distsim.results.cells import Grid, grids
from distsim.results.data import ResultData

_WIDTH = 100


def _lines(grid: Grid) -> Iterator[str]:
    widths = [max(map(cell_len, column)) for column in zip(*grid.rows, strict=True)]
    for number, row in enumerate(grid.rows):
        if grid.gap and number == len(grid.rows) // 2 + 1:
            yield grid.gap
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        yield "  ".join(
            cell + gap if i < grid.labels else gap + cell
            for i, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        ).rstrip()


def _paragraph(text: str) -> str:
    return textwrap.fill(plain(text), _WIDTH, subsequent_indent="  ", break_long_words=False)


def text(result: ResultData) -> str:
    metadata = result.metadata
    lines = [plain(wording.headline(metadata)), ""]
    if choice := decisions.sentence(result):
        lines += [_paragraph(choice), ""]
    for grid in grids(result):
        lines += [plain(grid.caption), ""] * bool(grid.caption) + [*_lines(grid), ""]
    lines.append(_paragraph(wording.footer(metadata)))
    lines += [_paragraph(f"Note: {each}") for each in result.notes]
    lines += [_paragraph(f"Warning: {each}") for each in result.warnings]
    return "\n".join(lines)
