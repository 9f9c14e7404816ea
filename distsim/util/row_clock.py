"""Lets a model's process tell the one that enforces `timeout` which of its time is not a row's."""

from __future__ import annotations

import contextlib
import enum
from collections.abc import Callable, Iterator


class Order(enum.Enum):
    """What the clock of the running row is to do."""

    PAUSE = enum.auto()
    RESUME = enum.auto()
    RESTART = enum.auto()


_keeper: Callable[[Order], object] | None = None


def kept_by(keeper: Callable[[Order], object] | None) -> None:
    """Say where this process's orders go from now on. None means that rows have no timeout."""
    global _keeper
    _keeper = keeper


def _order(order: Order) -> None:
    if _keeper is not None:
        _keeper(order)


def restart() -> None:
    """Give the row its whole time anew, as it is about to be computed again."""
    _order(Order.RESTART)


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """Do not count the time meanwhile. Such contexts may not be nested."""
    _order(Order.PAUSE)
    try:
        yield
    finally:
        _order(Order.RESUME)
