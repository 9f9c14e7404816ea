"""Twins of the operators and the rarer methods of lists, tuples and deques."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from distsim.compiler.dynamic.twins.registry import twin_of


@twin_of(list.__iadd__)
def _extended(self: list[Any], other: Iterable[Any], /) -> Any:
    """Stand in for `+=` on a list. What else may be added to one has its own say first."""
    if type(other) is not list and type(other) is not tuple:
        return NotImplemented
    list.extend(self, other)
    return self
