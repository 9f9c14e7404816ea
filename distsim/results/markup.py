"""A result's tables and doubts as HTML, for notebooks and for the report."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable

from distsim.results import decisions, wording
from distsim.results.data import ResultData
from distsim.results.table import TextTable
from distsim.results.text_tables import text_tables
from distsim.util.checks import legible

_MAX_NOTEBOOK_ROWS = 60
_RIGHT_TO_LEFT = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"  # Hebrew, Arabic and their like
_RIGHT_TO_LEFT_RUN = re.compile(f"{_RIGHT_TO_LEFT}+(?:[ _\u200c\u200d]+{_RIGHT_TO_LEFT}+)*")


def escape(text: object) -> str:
    """Return users' text in a form that a browser shows, and does not interpret."""
    return html.escape(legible(str(text)))


def isolated(text: object) -> str:
    """Do as `escape`, and keep any right-to-left name from reordering the figures beside it."""
    return _RIGHT_TO_LEFT_RUN.sub(r"<bdi>\g<0></bdi>", escape(text))


def element(name: str, text: object, attributes: str = "") -> str:
    """Return an HTML element around the text, which is escaped."""
    opening = f"{name} {attributes}" if attributes else name
    return f"<{opening}>{isolated(text)}</{name}>"


def _table_row(cells: Iterable[str], cell_element: str, label_columns: int) -> str:
    """Return a `tr` whose first `label_columns` cells are flush left."""
    elements = []
    for column, cell in enumerate(cells):
        attributes = 'style="text-align:left"' if column < label_columns else ""
        elements.append(element(cell_element, cell, attributes))
    return f"<tr>{''.join(elements)}</tr>"


def html_table(table: TextTable) -> str:
    """Return the table under its caption, in a box that scrolls sideways."""
    headings, *rows = table.rows
    head = _table_row(headings, "th", table.label_columns)
    body = [_table_row(cells, "td", table.label_columns) for cells in rows]
    if table.omission:
        omission = element("td", table.omission, f"colspan={len(headings)}")
        body.insert(len(body) // 2, f"<tr>{omission}</tr>")
    caption = element("p", table.caption) if table.caption else ""
    return (
        f'{caption}<div style="overflow-x:auto" tabindex="0">'
        f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table></div>"
    )


def remarks(heading: str, texts: Iterable[str]) -> str:
    """Return a paragraph for each text, which begins with "Note" or "Warning" in bold."""
    opening = f'<p class="{heading.lower()}"><b>{heading}:</b>'
    return "".join(f"{opening} {escape(text)}</p>" for text in texts)


def notebook_html(result: ResultData) -> str:
    """Return what a notebook shows for a result."""
    headline = element("b", wording.headline(result.metadata))
    parts = [f"<p>{headline}</p>"]
    decision = decisions.sentence(result)
    if decision:
        parts.append(element("p", decision))
    for table in text_tables(result, _MAX_NOTEBOOK_ROWS):
        parts.append(html_table(table))
    parts.append(element("p", wording.footer(result.metadata)))
    parts.append(remarks("Note", result.notes))
    parts.append(remarks("Warning", result.warnings))
    # These classes keep MathJax from reading a name with dollars as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
