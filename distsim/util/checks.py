"""Checks of single input values, with messages that name the value and the remedy."""

from __future__ import annotations

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

from distsim.errors import InputError


def brief(value: Any) -> str:
    """A value as a message shows it."""
    if isinstance(value, numbers.Real) and hasattr(value, "item"):
        value = value.item()
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 60
    return shortener.repr(value)


def quoted(names: Iterable[object]) -> str:
    each = [f'"{name}"' for name in names]
    return ", ".join(each[:6]) + (f" and {len(each) - 6} more" if len(each) > 6 else "")


def listing(params: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={brief(value)}" for name, value in params.items())


def plain(text: str) -> str:
    """Users' text with whatever could steer a terminal spelt out."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def nearest(name: object, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    lowered = {other.lower(): other for other in known}
    matches = difflib.get_close_matches(str(name).lower(), lowered, 1, likeness)
    return lowered[matches[0]] if matches else None


def suggest(name: object, known: Iterable[str]) -> str:
    """The sentence that follows a complaint about an unknown name."""
    known = list(known)
    if match := nearest(name, known):
        return f'Did you mean "{match}"?'
    if not known:
        return "There are none to choose from."
    return f"Choose from: {', '.join(known[:30])}{', …' if len(known) > 30 else ''}."


def choice(what: str, value: Any, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"unknown {what} {brief(value)}. {suggest(value, known)}")
    return value


def flag(what: str, value: Any) -> bool:
    if not isinstance(value, bool) and type(value).__name__ != "bool":  # NumPy has its own
        raise InputError(f"{what} must be true or false, not {brief(value)}.")
    return bool(value)


def real(what: str, value: Any) -> float:
    """A finite number."""
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise InputError(f"{what} must be a finite number, not {brief(value)}.")


def positive(what: str, value: Any, *, or_zero: bool = False) -> float:
    number = real(what, value)
    if number < 0 or (number == 0 and not or_zero):
        bound = "zero or more" if or_zero else "above zero"
        raise InputError(f"{what} must be {bound}, not {brief(value)}.")
    return number


def whole(what: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """An integer, also when written as 1e6."""
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not exact and not (isinstance(value, float) and value.is_integer()):
        raise InputError(f"{what} must be a whole number, not {brief(value)}.")
    number = int(value)
    if number < least:
        raise InputError(f"{what} must be at least {least:,}, not {number:,}.")
    if most is not None and number > most:
        raise InputError(f"{what} is {number:,}; the limit is {most:,}.")
    return number


def fraction(what: str, value: Any) -> float:
    """A number strictly between 0 and 1, or a percentage such as "5%"."""
    if isinstance(value, str) and value.strip().endswith("%"):
        try:
            number = float(f"{value.strip()[:-1].strip()}e-2")
        except ValueError:
            raise InputError(f'{what} must be like 0.05 or "5%", not {brief(value)}.') from None
    else:
        number = real(what, value)
    if not 0 < number < 1:
        hint = ""
        if 1 <= number < 100 and not isinstance(value, str):
            hint = f' For {number:g} percent, write {number / 100:g} or "{number:g}%".'
        raise InputError(f"{what} must be above 0 and below 1, not {brief(value)}.{hint}")
    return number


def confidence(value: Any) -> float:
    if (level := fraction("confidence", value)) < 0.5:
        raise InputError(
            f"confidence must be at least 0.5, not {level:g}. "
            f"It is the coverage wanted: perhaps {1 - level:g}?"
        )
    return level
