"""The units in which durations are counted."""

from __future__ import annotations

from distsim.errors import InputError
from distsim.util import checks

DEFAULT_UNIT = "min"
SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0, "week": 604_800.0}
_SPELLINGS = {
    "ms": ["millisecond", "milliseconds"],
    "s": ["sec", "secs", "second", "seconds"],
    "min": ["mins", "minute", "minutes"],
    "h": ["hr", "hrs", "hour", "hours"],
    "d": ["day", "days"],
    "week": ["w", "wk", "wks", "weeks"],
}


def unit_named(name: str) -> str | None:
    """Return the key of `SECONDS` that a name such as "Minutes" stands for, or None."""
    folded = name.strip().lower()
    for unit, spellings in _SPELLINGS.items():
        if folded == unit or folded in spellings:
            return unit
    return None


def checked_unit(value: object) -> str:
    """Return the key of `SECONDS` for a unit that a user gave."""
    unit = unit_named(value) if isinstance(value, str) else None
    if unit is None:
        raise InputError(f"unknown unit {checks.brief(value)}. Choose from: {', '.join(SECONDS)}.")
    return unit
