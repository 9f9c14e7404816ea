"""The context managers of libraries that compiled code has entered, and has not yet left.

An abandoned run does not unwind, so they are left when its row ends.
"""

from __future__ import annotations

from typing import Any

_entered: list[Any] = []


def enter(manager: Any) -> object:
    """Begin a `with` statement."""
    value = type(manager).__enter__(manager)
    _entered.append(manager)
    return value


def leave(manager: Any) -> None:
    """End a `with` statement, whose manager takes no notice of exceptions."""
    places = [place for place, entered in enumerate(_entered) if entered is manager]
    if places:
        del _entered[places[-1]]
    type(manager).__exit__(manager, None, None, None)


def leave_all() -> None:
    """End all the statements that have begun, from the innermost."""
    while _entered:
        leave(_entered[-1])
