"""Reading TOML, with hints for the mistakes that people make in it."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from distsim.datafiles.text import open_text
from distsim.errors import InputError

Table = dict[str, Any]  # a TOML table, whose values are the user's

_LARGEST_FILE = 20_000_000  # characters
_LONGEST_QUOTED_LINE = 200  # characters
EXACT_IN_FLOAT = 2**53  # a float holds every integer below this
# The first pattern that is found in a faulty line gives the hint.
_HINTS = {
    "[“”‘’]": "Use straight quotes.",
    "[\xa0\u200b]": "Replace the no-break or zero-width space.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point and no commas.",
    r"=\s*-?\.\d": "A number needs a digit before its point.",
    r"=\s*(True|False)": "Write true or false in lower case.",
    r"=\s*None": "TOML has no None: leave the key out.",
    r'".*\\': "Put a path with backslashes in 'single quotes'.",
    r"=\s*([A-Za-z]|[\d.]+\s*%)": 'Text and percentages go in "quotes".',
}


def _parse_number(text: str) -> float:
    """Return a TOML float, or an int if it is whole and written with an exponent.

    1e6 is how people write a million customers, and `range` refuses a float.
    """
    number = float(text)
    if "e" in text.lower() and number.is_integer() and abs(number) < EXACT_IN_FLOAT:
        return int(number)
    return number


def parse_toml(text: str) -> Table:
    return tomllib.loads(text, parse_float=_parse_number)


def _explanation(error: Exception, text: str) -> str:
    """Return the parser's complaint with the line at fault, or else the last, and any hint."""
    lines = text.split("\n")
    line_number = re.search(r"line (\d+)", str(error))
    line = lines[int(line_number[1]) - 1] if line_number else lines[-1]
    line = line.strip()[:_LONGEST_QUOTED_LINE]
    message = f"this is not valid TOML: {error}\n    {line}"
    for pattern, hint in _HINTS.items():
        if re.search(pattern, line):
            return f"{message}\n{hint}"
    return message


def read_toml(path: str) -> Table:
    """Return what a TOML file holds, or raise an InputError that shows what is wrong with it."""
    with open_text(path) as file:
        text = file.read(_LARGEST_FILE + 1)
    text = text.rstrip("\x1a")  # some Windows programs end a file with Ctrl-Z
    if len(text) > _LARGEST_FILE or "\0" in text or "\ufffd" in text:
        raise InputError(f"it is not a text file of at most {_LARGEST_FILE:,} characters.")
    try:
        return parse_toml(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(_explanation(error, text)) from None
