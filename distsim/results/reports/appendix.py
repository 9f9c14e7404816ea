"""The tables that end a study's part of a report: of what was kept, and of its settings."""

from __future__ import annotations

import json
from collections.abc import Iterator

from distsim.results import digits
from distsim.results.data import ResultData
from distsim.results.markup import element
from distsim.results.table import TextTable

_MAX_KEPT_LINES = 10
_MAX_KEPT_COLUMNS = 30
_LONGEST_KEPT_CELL = 200  # characters
_LONGEST_SETTING = 3000  # characters


def _kept_cell(cell: object) -> str:
    if cell == cell:
        return digits.label(cell)[:_LONGEST_KEPT_CELL]
    return ""  # for NaN, which does not equal itself


def kept_table_previews(result: ResultData) -> Iterator[TextTable]:
    """Yield the first lines of each kept table."""
    for name, table in result.tables.items():
        preview = table.iloc[:_MAX_KEPT_LINES, :_MAX_KEPT_COLUMNS]
        rows = [tuple(map(str, preview.columns))]
        for line in preview.itertuples(index=False):
            rows.append(tuple(_kept_cell(cell) for cell in line))
        caption = f"{name}: the first {len(preview)} of its {len(table):,} lines"
        yield TextTable(caption, rows, label_columns=0)


def settings_html(result: ResultData) -> str:
    """Return the list of the settings and versions that reproduce the result."""
    settings = [("study", result.metadata.study), ("model", result.model)]
    for name, value in result.options.items():
        if name == "built_in" or value in (None, {}, []):
            continue
        text = json.dumps(value, ensure_ascii=False)
        if len(text) >= _LONGEST_SETTING:
            text = f"{text[:_LONGEST_SETTING]}…"
        settings.append((name, text))
    versions = [f"{package} {version}" for package, version in result.versions.items()]
    settings.append(("versions", ", ".join(versions)))
    entries = [element("dt", name) + element("dd", text) for name, text in settings]
    return f'<dl class="settings">{"".join(entries)}</dl>'
