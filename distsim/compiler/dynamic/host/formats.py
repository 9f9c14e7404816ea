"""Reads formats and templates once, so that the runtime need not.

A *pattern* is a tuple in which literal text and fields take turns, with text at both ends. A
*template* is a pattern, and the source of each field's value among some arguments.
"""

from __future__ import annotations

import _string  # type: ignore[import-not-found]
import functools
import re
import string
from typing import NamedTuple

import numpy as np

# The types of value that a format may be known to take, as bits.
TAKES_INT = 1
TAKES_FLOAT = 2
TAKES_TEXT = 4
TAKES_NONE = 8

# The styles of a field.
PLAIN = 0  # its format is empty
PADDED = 1  # it has the plain text or digits, and perhaps a sign and a width
FIXED = 2
PERCENTAGE = 3
BY_FORMAT = 4  # it is written by Python's `format`
BY_REPR = 5
BY_ADDRESS = 6  # it is an object of the model's, which is written by `object.__repr__`

# The uses of a string as a template.
WITH_PERCENT = 0
WITH_BRACES = 1
AS_FORMAT = 2  # of a single field

# What is done to a template's argument before it is formatted.
UNCONVERTED = 0
TO_STR = 1
TO_REPR = 2
TO_ASCII = 3
AS_NUMBER = 4  # nothing, but it must be a number that the format takes
TRUNCATED = 5  # likewise, once a float has been made an int

MOST_DECIMALS = 15
_MOST_TEMPLATES = 1024
# If a format takes these values, it takes all of their type.
_SAMPLES = {TAKES_INT: -1, TAKES_FLOAT: 1.5, TAKES_TEXT: "", TAKES_NONE: None}
_CONVERSIONS = {None: UNCONVERTED, "s": TO_STR, "r": TO_REPR, "a": TO_ASCII}
_USUAL_FORMAT = re.compile(
    r"(?:(?P<fill>[ -~])?(?P<align>[<>^=]))?(?P<sign>[-+ ])?(?P<zero>0)?(?P<width>[0-9]{0,3})"
    r"(?:\.(?P<precision>[0-9]{1,2}))?(?P<type>[dsf%]?)"
)
_PERCENT_FIELD = re.compile(
    r"%(?:\((?P<name>[^()]*)\))?(?P<flags>[-+ 0]*)(?P<width>[0-9]{0,3})"
    r"(?P<precision>\.[0-9]{1,2})?(?P<type>[sradiuxXoeEfFgG%])"
)

Pattern = tuple[object, ...]


class Field(NamedTuple):
    """How a value is written. The runtime's `spelling.Field` has the same order."""

    taken: int
    style: int
    specification: str
    width: int = 0
    decimals: int = 0
    fill: int = 0  # this and the next three are the codes of characters
    number_alignment: int = 0
    text_alignment: int = 0
    sign: int = 0  # of a number that is not negative, or 0


class Source(NamedTuple):
    """Where a field's value is found. The runtime's `templates.Source` has the same order."""

    key: int | str  # a position or a name
    conversion: int
    path: tuple[tuple[bool, int | str], ...] = ()  # whether each step is to an attribute; its key


def _types_taken(specification: str) -> int:
    """Return the types of value that a format is sure to take, with the same result later."""
    if specification.endswith("n") or re.search(r"\d{5}", specification):
        return 0  # since it depends on the locale, or may need more memory than there is
    taken = 0
    for bit, sample in _SAMPLES.items():
        try:
            format(sample, specification)
        except (TypeError, ValueError, OverflowError):
            continue
        taken |= bit
    return taken


def _style(usual: re.Match[str]) -> int:
    """Return the style of one of the usual formats."""
    if not usual[0]:
        return PLAIN
    if usual["type"] not in ("f", "%"):
        return BY_FORMAT if usual["precision"] else PADDED
    if int(usual["precision"] or 0) > MOST_DECIMALS:
        return BY_FORMAT
    return FIXED if usual["type"] == "f" else PERCENTAGE


def field(specification: str) -> tuple[object, ...]:
    """Return the `Field` of a format, as a plain tuple."""
    taken = _types_taken(specification)
    usual = _USUAL_FORMAT.fullmatch(specification)
    if not usual:
        return tuple(Field(taken, BY_FORMAT, specification))
    described = Field(
        taken=taken,
        style=_style(usual),
        specification=specification,
        width=int(usual["width"] or 0),
        decimals=int(usual["precision"] or 6),
        fill=ord(usual["fill"] or usual["zero"] or " "),
        number_alignment=ord(usual["align"] or ("=" if usual["zero"] else ">")),
        text_alignment=ord(usual["align"] or "<"),
        sign=ord(usual["sign"]) if usual["sign"] in ("+", " ") else 0,
    )
    return tuple(described)


STR_PATTERN = "", field(""), ""
REPR_PATTERN = "", tuple(Field(sum(_SAMPLES), BY_REPR, "")), ""
ADDRESS_PATTERN = "", tuple(Field(0, BY_ADDRESS, "")), ""


def _percent_field(found: re.Match[str]) -> tuple[str, int] | None:
    """Return the format and the conversion that do what a field of `%` does, or None."""
    flags, letter = found["flags"], found["type"]
    precision = found["precision"] or ""
    alignment = "<" if "-" in flags else ""
    if letter in "sra":
        padding = (alignment or ">") + found["width"] if found["width"] else ""
        return padding + precision, _CONVERSIONS[letter]
    if letter == "%" or (precision and letter in "diuxXo"):
        return None
    sign = "+" if "+" in flags else " " if " " in flags else ""
    zero = "0" if "0" in flags and not alignment else ""
    start = alignment + sign + zero + found["width"] + precision
    return (start + "d", TRUNCATED) if letter in "diu" else (start + letter, AS_NUMBER)


def percent_parts(template: str) -> tuple[list[str], list[Source]] | None:
    """Return the texts and formats of a template for `%` in turn, and its sources, or else None."""
    pieces = [""]
    sources: list[Source] = []
    position = 0
    while "%" in template[position:]:
        start = template.index("%", position)
        pieces[-1] += template[position:start]
        found = _PERCENT_FIELD.match(template, start)
        if not found:
            return None
        position = found.end()
        if found[0] == "%%":
            pieces[-1] += "%"
            continue
        equivalent = _percent_field(found)
        if not equivalent:
            return None
        pieces += [equivalent[0], ""]
        key = len(sources) if found["name"] is None else found["name"]
        sources.append(Source(key, equivalent[1]))
    pieces[-1] += template[position:]
    is_mixed = len({type(source.key) for source in sources}) > 1
    return None if is_mixed else (pieces, sources)


def _brace_parts(template: str) -> tuple[list[str], list[Source]]:
    """Return the same for `str.format`, or raise ValueError if that is left to Python."""
    pieces = [""]
    sources = []
    numbered_count = automatic_count = 0
    for literal, name, specification, conversion in string.Formatter().parse(template):
        pieces[-1] += literal
        if name is None or specification is None:
            continue
        key, path = _string.formatter_field_name_split(name)
        if key == "":
            key = automatic_count
            automatic_count += 1
        elif isinstance(key, int):
            numbered_count += 1
        is_mixed = automatic_count and numbered_count
        if is_mixed or "{" in specification or conversion not in _CONVERSIONS:
            raise ValueError(template)
        pieces += [specification, ""]
        sources.append(Source(key, _CONVERSIONS[conversion], tuple(path)))
    return pieces, sources


def pattern(pieces: list[str]) -> Pattern:
    """Return the pattern for some texts and formats, which take turns."""
    return tuple(field(piece) if index % 2 else piece for index, piece in enumerate(pieces))


@functools.lru_cache(_MOST_TEMPLATES)
def template(text: str, use: int) -> tuple[int, Pattern | None, tuple[object, ...]]:
    """Return the use, a template's pattern or None if it is left to Python, and its sources."""
    if use == AS_FORMAT:
        return use, pattern(["", text, ""]), ()
    try:
        parts = _brace_parts(text) if use == WITH_BRACES else percent_parts(text)
    except ValueError:
        parts = None
    if not parts:
        return use, None, ()
    pieces, sources = parts
    return use, pattern(pieces), tuple(map(tuple, sources))


def numpy_prints_as_python() -> bool:
    """Tell whether NumPy's floats have the text of Python's, as all but a legacy option give."""
    return np.get_printoptions()["legacy"] != "1.13"
