"""Tables that fit any page. Where their columns would not, each row wraps like a paragraph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from distsim.results.markup import element, escape, isolated
from distsim.results.table import TextTable

SORTABLE = "sortable"
_FEWEST_TO_SORT = 8  # rows
# The widths of a page, in ems, below which a table's rows may wrap.
WIDTHS = (20, 22, 24, 28, 32, 36, 40, 44, 48, 52, 56, 60, 64)
_CHARACTER = 0.54  # ems, in a table's font
_PADDING = 0.8  # ems
_SORT_SYMBOL = 0.3  # ems, on average
_MARGINS = 2.0  # ems
_WRAPPED_LABEL = 16  # characters
_LONGEST_FIGURE = 32  # characters, beyond which a cell is text that may wrap
_BAR_WIDTH = 10.5  # ems
_SELF_EVIDENT = ("", "metric", "estimate", "policy", "factor")  # whose cells need no heading


@dataclass(frozen=True)
class Bars:
    """A last column of pictures, as HTML: the axis, and a cell for each row."""

    axis: str
    cells: Sequence[str]
    chosen: Sequence[bool]


def _longest_piece(text: str) -> int:
    """Return the characters that must stay on one line. An interval may break in the middle."""
    lower, to, upper = text.partition(" to")
    return max(cell_len(lower + to), cell_len(upper))


def _intervals_may_break(table: TextTable) -> bool:
    """Return whether an interval may take two lines. It need not if long labels can give way."""
    labels = (text for row in table.rows[1:] for text in row[: table.label_columns])
    return all(cell_len(text) <= _WRAPPED_LABEL for text in labels)


def _least_width(heading: str, texts: Sequence[str], *, is_label: bool, may_break: bool) -> float:
    """Return about how many ems a column needs to be read with ease."""
    longest = max(map(_longest_piece if may_break and not is_label else cell_len, texts))
    longest_word = max(map(cell_len, heading.split()), default=0)
    if is_label or longest > _LONGEST_FIGURE:
        longest = min(longest, _WRAPPED_LABEL)
    return _CHARACTER * max(longest, min(longest_word, _WRAPPED_LABEL)) + _PADDING


def _width_class(table: TextTable, *, has_bars: bool) -> str:
    """Return the class that says in how narrow a page the table's rows must wrap."""
    width = _MARGINS + _BAR_WIDTH if has_bars else _MARGINS
    may_break = _intervals_may_break(table)
    for number, (heading, *texts) in enumerate(zip(*table.rows, strict=True)):
        is_label = number < table.label_columns
        width += _least_width(heading, texts, is_label=is_label, may_break=may_break)
    page_width = next((ems for ems in WIDTHS if width <= ems), "any")
    return f"wraps-{page_width}"


def _unbroken_width(table: TextTable) -> float:
    """Return about how many ems the table's columns take if no cell is broken."""
    longest = [max(map(cell_len, column)) for column in zip(*table.rows, strict=True)]
    return _CHARACTER * sum(longest) + (_PADDING + _SORT_SYMBOL) * len(longest)


def _classes(cells: Sequence[str], *, is_label: bool) -> str:
    """Return the attribute that says how a column is aligned, and whether it may break."""
    longest = max(map(cell_len, cells))
    if is_label:
        return f' class="label {"long" if longest > _WRAPPED_LABEL else "short"}"'
    if longest > _LONGEST_FIGURE:
        return ' class="text long"'
    return ' class="span"' if any(" to " in cell for cell in cells) else ""


def _column(heading: str, texts: Sequence[str], *, is_label: bool) -> list[str]:
    """Return a column's heading and cells. Each knows its heading, to show when its row wraps."""
    is_long = any(cell_len(word) > _WRAPPED_LABEL for word in heading.split())
    style = "label" if is_label else "figure"
    if is_long:
        style += " long"
    cells = [f'<th scope="col" class="{style}">{isolated(heading)}</th>']
    attributes = _classes(texts, is_label=is_label)
    if heading not in _SELF_EVIDENT:
        attributes += f' data-name="{escape(heading)}"'
    return cells + [f"<td{attributes}>{isolated(text)}</td>" for text in texts]


def table_html(table: TextTable, bars: Bars | None = None) -> str:
    """Return a table under its caption. A long one is marked for the page's script to sort."""
    headings, *rows = table.rows
    caption = element("caption", table.caption.removesuffix(":")) if table.caption else ""
    if not rows:  # the heading says why
        return element("p", f"{table.caption} {headings[0]}".strip())
    columns = [
        _column(heading, texts, is_label=number < table.label_columns)
        for number, (heading, *texts) in enumerate(zip(*table.rows, strict=True))
    ]
    if bars:
        columns.append([f'<td class="bar">{cell}</td>' for cell in (bars.axis, *bars.cells)])
    head, *body = ("".join(cells) for cells in zip(*columns, strict=True))
    chosen = bars.chosen if bars else [False] * len(body)
    lines = [
        f'<tr class="chosen">{cells}</tr>' if is_chosen else f"<tr>{cells}</tr>"
        for cells, is_chosen in zip(body, chosen, strict=True)
    ]
    classes = [_width_class(table, has_bars=bars is not None)]
    if _intervals_may_break(table):
        classes.append("tight")
    if len(rows) >= _FEWEST_TO_SORT:
        classes.append(SORTABLE)
    omission = ""
    if table.omitted:
        omission = element("p", f"{table.omitted:,} rows are left out.", 'class="aside"')
    return (
        f'<table class="{" ".join(classes)}" style="--text: {_unbroken_width(table):.0f}rem">'
        f"{caption}<thead><tr>{head}</tr></thead>"
        f"<tbody>{''.join(lines)}</tbody></table>{omission}"
    )
