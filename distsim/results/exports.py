"""A result's summary for other programs: JSON, and CSV for spreadsheets."""

from __future__ import annotations

import json
import math
import re
from typing import Any

from distsim.results.data import ResultData

FORMAT = 1
# A spreadsheet that splits on another separator does not heed a quote in mid-cell.
_AFTER_SEPARATOR = re.compile(r'([;\t\r\n])(?=[\s"]*[=+\-@])')


def _rows(result: ResultData, which: str) -> list[dict[str, Any]]:
    rows = result.to_dataframe(which).to_dict("records")
    if (by := result.options.get("by")) and result.options["policies"]:
        return [{by[-1]: row["policy"]} | row for row in rows]
    return rows


def _strict(value: Any) -> Any:
    """A value that strict JSON can hold: null for NaN, and text for infinity."""
    if isinstance(value, dict):
        return {
            key: _strict(None if key == "variance_ratio" and each == math.inf else each)
            for key, each in value.items()
        }
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def as_json(result: ResultData) -> str:
    metadata = result.metadata
    names = "model", "seed", "converged", "ended", "options", "versions", "warnings", "notes"
    whole: dict[str, Any] = {"format": FORMAT, "study": metadata.study}
    whole |= {name: getattr(result, name) for name in names}
    whole["summary"] = _rows(result, "summary")
    if result.differences is not None:
        whole["differences"] = _rows(result, "differences")
    if metadata.best is not None:
        whole["best"] = metadata.point(metadata.best)
    if metadata.kind.rare:
        whole["details"] = {name: each.values.tolist() for name, each in result.details.items()}
    return json.dumps(_strict(whole), allow_nan=False) + "\n"


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(cell, str):
        risky = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        return "'" * risky + _AFTER_SEPARATOR.sub(r"\1'", cell.replace("\0", "\\x00"))
    return "None" if cell is None else "" if cell != cell else cell


def _field(cell: Any) -> str:
    text = str(_inert(cell))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t\r\n"]', text) else text


def as_csv(result: ResultData) -> str:
    """A row for each cell of the summary, then for each difference, which `minus` marks."""
    rows = _rows(result, "summary")
    if result.differences is not None:
        first, name = next(iter(result.options["policies"])), "minus"
        while name in result.summary.variables:
            name += "_"
        rows += [row | {name: first} for row in _rows(result, "differences")]
    names = list({name: None for row in rows[:1] + rows[-1:] for name in row})
    cells = ([row.get(name, "") for name in names] for row in rows)
    text = "".join(",".join(map(_field, line)) + "\r\n" for line in (names, *cells))
    # Without the mark, Excel would read anything but ASCII in a code page.
    return "\ufeff" * (not text.isascii()) + text
