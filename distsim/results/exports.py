"""A result's summary for other programs: JSON, and CSV for spreadsheets."""

from __future__ import annotations

import codecs
import json
import math
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from distsim import checks
from distsim.errors import InputError
from distsim.files import PathLike
from distsim.results import decisions
from distsim.results.columns import lines
from distsim.results.data import ResultData
from distsim.results.metadata import apart

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT = 1
# A spreadsheet that splits on another separator does not heed a quote in mid-cell.
_AFTER_SEPARATOR = re.compile(r'([;\t\r\n])(?=[\s"]*[=+\-@])')


def _rows(result: ResultData, which: str) -> pd.DataFrame:
    rows = result.to_dataframe(which)
    if (by := result.options.get("by")) and result.options["policies"]:
        rows.insert(0, by[-1], rows.pop(by[-1]) if by[-1] in rows else rows["policy"])
    return rows


def _flat(curve: xr.Dataset) -> pd.DataFrame:
    """A row for each position, with a column for each quantile of the spread."""
    from distsim.results.datasets import frame

    for name, spread in [*curve.items()]:
        if spread.ndim > next(iter(curve.values())).ndim:
            dim = spread.dims[-2]
            own = {f"{name}_{p}": spread.sel({dim: p}, drop=True) for p in curve[dim].values}
            curve = curve.drop_dims([dim]).assign(own)
    return frame(curve)


def _strict(value: Any) -> Any:
    """A value that strict JSON can hold: null for NaN, and text for infinity."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _json(value: Any) -> str:
    return json.dumps(_strict(value), allow_nan=False)


def _ratio(value: Any) -> str:
    return _json(None if value == math.inf else value)


def _write_json(value: Any, text: bytearray) -> None:
    """A DataFrame becomes a list of its rows."""
    if hasattr(value, "columns"):
        own = [
            (f"{', ' if i else '{'}{_json(k)}: ", x, _ratio if k == "variance_ratio" else _json)
            for i, (k, x) in enumerate(value.items())
        ]
        text += b"["
        for piece in lines(own, "}, "):
            text += piece
        text[len(text) - 2 * bool(len(value)) :] = b"]"
    elif isinstance(value, dict) and any(hasattr(each, "columns") for each in value.values()):
        for i, (key, each) in enumerate(value.items()):
            text += f"{', ' if i else '{'}{_json(key)}: ".encode()
            _write_json(each, text)
        text += b"}"
    else:
        text += _json(value).encode()


def as_json(result: ResultData) -> bytearray:
    metadata = result.metadata
    names = "model", "seed", "converged", "ended", "options", "versions", "warnings", "notes"
    whole: dict[str, Any] = {"format": FORMAT, "study": metadata.study}
    whole |= {name: getattr(result, name) for name in names}
    whole["summary"] = _rows(result, "summary")
    if result.differences is not None:
        whole["differences"] = _rows(result, "differences")
    for name in ("curves", "curve_differences"):
        if curves := getattr(result, name):
            whole[name] = {label: _flat(each) for label, each in curves.items()}
    if decision := decisions.sentence(result):
        whole["decision"] = decision
    if metadata.best is not None or metadata.ranked:
        whole["best"] = None if metadata.best is None else metadata.point(metadata.best)
    if metadata.kind.rare:
        whole["details"] = {name: each.values.tolist() for name, each in result.details.items()}
    _write_json(whole, text := bytearray())
    text += b"\n"
    return text


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(cell, str):
        risky = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        return "'" * risky + _AFTER_SEPARATOR.sub(r"\1'", cell.replace("\0", "\\x00"))
    return "None" if cell is None else "" if cell != cell else cell


def _field(cell: Any) -> str:
    if type(cell) in (int, float):
        return str(cell) if cell == cell else ""
    text = str(_inert(cell))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t\r\n"]', text) else text


def as_csv(result: ResultData) -> bytearray:
    """A row for each cell of the summary, then for each difference, which `minus` marks."""
    tables = [_rows(result, "summary")]
    if result.differences is not None:
        minus = apart(["minus"], {*map(str, result.summary.variables)})[0]
        first = next(iter(result.options["policies"]))
        tables.append(_rows(result, "differences").assign(**{minus: first}))
    return _csv(tables)


def _csv(tables: Sequence[pd.DataFrame]) -> bytearray:
    names = [*{name: None for table in tables for name in table}]
    text = bytearray((",".join(map(_field, names)) + "\r\n").encode(errors="replace"))
    for table in tables:
        whole = table.reindex(columns=names, fill_value="") if len(tables) > 1 else table
        own = [("," * bool(i), x, _field) for i, (_, x) in enumerate(whole.items())]
        for piece in lines(own, "\r\n"):
            text += piece
    # Without the mark, Excel would read anything but ASCII in a code page.
    text[:0] = codecs.BOM_UTF8 * (not text.isascii())
    return text


def check_table_file(path: PathLike) -> str:
    if (suffix := os.path.splitext(path)[1].lower()) not in (".csv", ".parquet"):
        raise InputError(f"a table's file must end in .csv or .parquet, and it is {path}.")
    return suffix


def _table(result: ResultData, name: str) -> pd.DataFrame:
    import pandas as pd

    if checks.choice("table or curve", name, [*result.tables, *result.curves]) in result.tables:
        return result.tables[name]
    rows = _flat(result.curves[name])
    if name in result.curve_differences:
        minus = {apart(["minus"], rows)[0]: next(iter(result.options["policies"]))}
        rows = pd.concat([rows, _flat(result.curve_differences[name]).assign(**minus)])
    return rows


def table_file(result: ResultData, name: str, suffix: str) -> bytes | bytearray:
    """A kept table, or a curve."""
    rows = _table(result, name)
    if suffix == ".csv":
        own = {k: x for k, x in rows.items() if x.hasnans and x.dtype != float}
        return _csv(
            [rows.assign(**{k: x.astype(object).where(x.notna(), "") for k, x in own.items()})]
        )
    mixed = {k: x.map(str, na_action="ignore") for k, x in rows.items() if x.dtype == object}
    return rows.assign(**mixed).to_parquet(index=False)
