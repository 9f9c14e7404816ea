"""Twins of the built-in functions that go over an iterable."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.twins.registry import twin_of

_NOT_GIVEN: Any = object()


def _extreme(
    original: Callable[..., Any],
    arguments: tuple[Any, ...],
    key: Callable[[Any], Any] | None,
    default: Any,
) -> Any:
    """Return what `min` or `max` does: the first item that no other beats."""
    if len(arguments) != 1 and (not arguments or default is not _NOT_GIVEN):
        doubt("calls min or max with the wrong arguments")
    best = best_key = _NOT_GIVEN
    for item in arguments[0] if len(arguments) == 1 else arguments:
        item_key = item if key is None else key(item)
        if best is _NOT_GIVEN or (item_key < best_key if original is min else item_key > best_key):
            best = item
            best_key = item_key
    if best is not _NOT_GIVEN:
        return best
    return in_python(original, ()) if default is _NOT_GIVEN else default


def least(*arguments: Any, key: Any = None, default: Any = _NOT_GIVEN) -> Any:
    """Do for `min` what its primitive does not."""
    return _extreme(min, arguments, key, default)


def greatest(*arguments: Any, key: Any = None, default: Any = _NOT_GIVEN) -> Any:
    """Do for `max` what its primitive does not."""
    return _extreme(max, arguments, key, default)


@twin_of(sum)
def _sum(items: Iterable[Any], /, start: Any = 0) -> Any:
    """Stand in for `sum`."""
    return add_up(items if type(items) is list else list(items), start)


def add_up(items: list[Any], start: Any, /) -> Any:
    """Return the sum of a list. It has a primitive."""
    return sum(items, start)


@twin_of(any)
def _any(items: Iterable[object], /) -> bool:
    """Stand in for `any`."""
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


@twin_of(all)
def _all(items: Iterable[object], /) -> bool:
    """Stand in for `all`."""
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


@twin_of(sorted)
def _sorted(items: Iterable[Any], /, *, key: Any = None, reverse: bool = False) -> list[Any]:
    """Stand in for `sorted`."""
    in_order = list(items)
    in_order.sort(key=key, reverse=reverse)
    return in_order


@twin_of(enumerate)
def _enumerate(iterable: Iterable[Any], start: int = 0) -> Iterator[tuple[int, Any]]:
    """Stand in for `enumerate`."""
    if type(start) is not int:
        return in_python(enumerate, iterable, start)
    return _numbered(iter(iterable), start)


def _numbered(items: Iterator[Any], number: int) -> Iterator[tuple[int, Any]]:
    """Yield each item with its number."""
    for item in items:
        yield number, item
        number += 1
