"""Small things that the runtime asks Python to do."""

from __future__ import annotations

import collections
import types
from typing import Any, NoReturn

from distsim.compiler.dynamic.host import units
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH

_FunctionParts = tuple[
    tuple[object, ...] | None, dict[str, object] | None, tuple[types.CellType, ...] | None
]


def give_turn() -> None:
    """Look at the time. On its way in, Python runs its signal handlers and may switch threads."""
    STOPWATCH.check()


def compile_unit(address: int) -> None:
    """Compile the unit at an address."""
    with STOPWATCH.paused():
        units.compile_at(address)


def raise_missing_attribute(cls: type, name: str) -> NoReturn:
    """Raise the error for an attribute that an instance of a class lacks."""
    raise AttributeError(f"'{cls.__name__}' object has no attribute '{name}'")


def new_function(
    code: types.CodeType, namespace: dict[str, Any], parts: _FunctionParts
) -> types.FunctionType:
    """Return a function that compiled code has defined, given its defaults and its closure."""
    defaults, keyword_defaults, closure = parts
    function = types.FunctionType(code, namespace, None, defaults, closure)
    function.__kwdefaults__ = keyword_defaults
    return function


def deque_items(queue: collections.deque[object]) -> list[object]:
    """Return the items of a deque, whatever methods its class overrides."""
    return list(collections.deque.__iter__(queue))


def refill_partial(partial: Any, parts: tuple[object, object, object]) -> None:
    """Replace the function, the arguments and the keywords of a partial."""
    partial.__setstate__((*parts, vars(partial)))


def refill_deque(queue: collections.deque[object], items: tuple[object, ...], limit: int) -> None:
    """Replace the items of a deque, whatever its class overrides. A limit of -1 is none."""
    collections.deque.__init__(queue, items, None if limit < 0 else limit)


def as_plain_dict(ordered: collections.OrderedDict[object, object]) -> dict[object, object]:
    """Return a dict that has the order of an `OrderedDict`."""
    return dict(ordered.items())
