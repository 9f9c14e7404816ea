"""DataFrames as CSV that a spreadsheet opens, and in which it runs no formula."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from distsim.results.columns import Column, lines

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")
# A spreadsheet that splits on another separator does not heed a quote in mid-cell.
_SEPARATOR_BEFORE_FORMULA = re.compile(r'([;\t\r\n])(?=[\s"]*[=+\-@])')


def _defused(text: str) -> str:
    """Return the text with an apostrophe before whatever a spreadsheet would run as a formula."""
    defused = _SEPARATOR_BEFORE_FORMULA.sub(r"\1'", text.replace("\0", "\\x00"))
    if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")):
        return "'" + defused
    return defused


def _field(cell: object) -> str:
    """Return a cell as one field of a line, quoted if need be. NaN is left blank."""
    if isinstance(cell, str):
        text = _defused(cell)
    elif cell != cell:  # NaN
        return ""
    elif type(cell) in (int, float):  # the commonest cells need no search for separators
        return str(cell)
    else:
        text = str(cell)
    if re.search(r'[,;\t\r\n"]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def csv_bytes(frames: Sequence[pd.DataFrame]) -> bytearray:
    """Return the frames' rows under one header. A column that a frame lacks is blank there."""
    all_names = [name for frame in frames for name in frame]
    names = list(dict.fromkeys(all_names))
    header = ",".join(map(_field, names)) + "\r\n"
    output = bytearray(header.encode(errors="replace"))
    for frame in frames:
        if len(frames) > 1:
            frame = frame.reindex(columns=names, fill_value="")
        columns: list[Column] = []
        for _, cells in frame.items():
            prefix = "," if columns else ""
            columns.append(Column(prefix, cells, _field))
        for chunk in lines(columns, "\r\n"):
            output += chunk
    if not output.isascii():
        # Without the mark, Excel would read anything but ASCII in a code page.
        output[:0] = codecs.BOM_UTF8
    return output
