"""Checks of single input values, with messages that name the value and the remedy.

A check returns the value in its plain Python type, or raises `InputError`. Its argument `what` is
the name by which the message calls the value.
"""

from __future__ import annotations

import difflib
import math
import numbers
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from distsim.errors import InputError

_LONGEST_SHOWN = 60  # characters of a value
_MOST_QUOTED = 6  # names
_MOST_OFFERED = 30  # names to choose from
_SCRIPT_MARKS = "\u200c\u200d\u200e\u200f"  # for joining letters, and for their direction


def brief(value: object) -> str:
    """Return a value's `repr` for a message: shortened if long, and plain for NumPy's numbers."""
    if isinstance(value, numbers.Real) and hasattr(value, "item"):
        value = value.item()
    shortener = reprlib.Repr()
    shortener.maxstring = _LONGEST_SHOWN
    shortener.maxother = _LONGEST_SHOWN
    return shortener.repr(value)


def quoted(names: Iterable[object]) -> str:
    """Return the first few names in quotes, with commas between them, and a count of the rest."""
    in_quotes = [f'"{name}"' for name in names]
    text = ", ".join(in_quotes[:_MOST_QUOTED])
    left_out = len(in_quotes) - _MOST_QUOTED
    if left_out > 0:
        text += f" and {left_out} more"
    return text


def joined(phrases: Sequence[str]) -> str:
    """Return one or more phrases as a sentence lists them: "a", "a and b", or "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def listing(params: Mapping[str, object]) -> str:
    """Return parameters as they are written in a call, such as "rate=0.9, servers=2"."""
    return ", ".join(f"{name}={brief(value)}" for name, value in params.items())


def plain(text: str) -> str:
    """Return a user's text with unprintable characters escaped, so it cannot steer a terminal."""
    if text.isprintable():
        return text
    pieces = []
    for character in text:
        if character.isprintable():
            pieces.append(character)
        else:
            pieces.append(ascii(character)[1:-1])  # without the quotes
    return "".join(pieces)


def legible(text: str) -> str:
    """Do as `plain` for a page or a picture, which can show any script's spaces and joiners."""
    if text.isprintable():
        return text
    pieces = []
    for character in text:
        is_kept = character in _SCRIPT_MARKS or unicodedata.category(character) == "Zs"
        pieces.append(character if is_kept else plain(character))
    return "".join(pieces)


def nearest(name: object, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """Return the known name that `name` is most likely a misspelling of, whatever its case.

    Return None if none is as similar as `likeness`, which runs from 0 to 1.
    """
    by_lowercase = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1, cutoff=likeness)
    if not matches:
        return None
    return by_lowercase[matches[0]]


def suggest(name: object, known: Iterable[str]) -> str:
    """Return the sentence that follows a complaint about an unknown name.

    It offers the nearest of the known names or, if none is near, lists them.
    """
    known = list(known)
    match = nearest(name, known)
    if match:
        return f'Did you mean "{match}"?'
    if not known:
        return "There are none to choose from."
    offered = ", ".join(known[:_MOST_OFFERED])
    if len(known) > _MOST_OFFERED:
        offered += ", …"
    return f"Choose from: {offered}."


def choice(what: str, value: object, known: Iterable[str]) -> str:
    """Return the value, which must be one of the known names."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"unknown {what} {brief(value)}. {suggest(value, known)}")
    return value


def flag(what: str, value: object) -> bool:
    """Return the value, which must be Python's or NumPy's true or false."""
    is_numpy_bool = type(value).__name__ == "bool"  # by name, so that NumPy need not be imported
    if not isinstance(value, bool) and not is_numpy_bool:
        raise InputError(f"{what} must be true or false, not {brief(value)}.")
    return bool(value)


def real(what: str, value: object) -> float:
    """Return the value as a float. It must be a finite number, and no truth value."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:  # an integer may be too large for a float
            pass
    raise InputError(f"{what} must be a finite number, not {brief(value)}.")


def positive(what: str, value: object, *, or_zero: bool = False) -> float:
    """Return the value as a float. It must be finite, and above zero or, with `or_zero`, at it."""
    number = real(what, value)
    if number < 0 or (number == 0 and not or_zero):
        bound = "zero or more" if or_zero else "above zero"
        raise InputError(f"{what} must be {bound}, not {brief(value)}.")
    return number


def whole(what: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """Return the value as an integer from `least` to `most`. It may be a float such as 1e6."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    is_whole_float = isinstance(value, float) and value.is_integer()
    if not is_integer and not is_whole_float:
        raise InputError(f"{what} must be a whole number, not {brief(value)}.")
    number = int(value)
    if number < least:
        raise InputError(f"{what} must be at least {least:,}, not {number:,}.")
    if most is not None and number > most:
        raise InputError(f"{what} is {number:,}; the limit is {most:,}.")
    return number


def _from_percentage(what: str, text: str) -> float:
    """Return the fraction that a text such as "5%" stands for."""
    digits = text.strip().removesuffix("%").strip()
    try:
        return float(f"{digits}e-2")  # a division by 100 could be off in the last bit
    except ValueError:
        raise InputError(f'{what} must be like 0.05 or "5%", not {brief(text)}.') from None


def fraction(what: str, value: object) -> float:
    """Return the value as a float strictly between 0 and 1. It may be a percentage such as "5%"."""
    if isinstance(value, str) and value.strip().endswith("%"):
        number = _from_percentage(what, value)
    else:
        number = real(what, value)
    if not 0 < number < 1:
        hint = ""
        if 1 <= number < 100 and not isinstance(value, str):
            hint = f' For {number:g} percent, write {number / 100:g} or "{number:g}%".'
        raise InputError(f"{what} must be above 0 and below 1, not {brief(value)}.{hint}")
    return number


def confidence(value: object) -> float:
    """Return a confidence level as a fraction. One below 0.5 is refused, as a likely mistake."""
    level = fraction("confidence", value)
    if level < 0.5:
        raise InputError(
            f"confidence must be at least 0.5, not {level:g}. "
            f"It is the coverage wanted: perhaps {1 - level:g}?"
        )
    return level
