"""A result's tables and doubts as HTML, for notebooks and for the report."""

from __future__ import annotations

import html
from collections.abc import Iterable

from distsim.checks import plain
from distsim.results import decisions, wording
from distsim.results.cells import Grid, grids
from distsim.results.data import ResultData


def escape(text: object) -> str:
    return html.escape(plain(str(text)))


def tag(name: str, text: object) -> str:
    return f"<{name}>{escape(text)}</{name.split()[0]}>"


def table(grid: Grid) -> str:
    def row(cells: Iterable[str], name: str) -> str:
        sides = ['style="text-align:left"'] * grid.labels
        each = (tag(" ".join([name, *sides[i : i + 1]]), cell) for i, cell in enumerate(cells))
        return f"<tr>{''.join(each)}</tr>"

    head, *rows = grid.rows
    body = [row(cells, "td") for cells in rows]
    if grid.gap:
        body.insert(len(body) // 2, f"<tr>{tag(f'td colspan={len(head)}', grid.gap)}</tr>")
    return (
        tag("p", grid.caption) * bool(grid.caption)
        + f'<div style="overflow-x:auto" tabindex="0"><table><thead>{row(head, "th")}</thead>'
        + f"<tbody>{''.join(body)}</tbody></table></div>"
    )


def remarks(kind: str, texts: Iterable[str]) -> str:
    return "".join(f'<p class="{kind.lower()}"><b>{kind}:</b> {escape(each)}</p>' for each in texts)


def fragment(result: ResultData) -> str:
    metadata = result.metadata
    parts = [
        f"<p>{tag('b', wording.headline(metadata))}</p>",
        tag("p", choice) if (choice := decisions.sentence(result)) else "",
        *map(table, grids(result, 60)),
        tag("p", wording.footer(metadata)),
        remarks("Note", result.notes),
        remarks("Warning", result.warnings),
    ]
    # These classes keep MathJax from reading a name with dollars as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
