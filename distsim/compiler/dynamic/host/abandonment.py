"""The exception that says that compiled code cannot do a row, so that Python must."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

from distsim.compiler.errors import Site


class _Row(threading.local):
    """The row that this thread is computing."""

    is_watched = False
    ending: BaseException | None = None  # the first exception to leave its objects out of date
    interruption: BaseException | None = None  # that ended the last row, and was not its own


_row = _Row()


def end_row(exception: BaseException) -> None:
    """Have the row end with this exception, even if the model catches it."""
    if _row.is_watched and _row.ending is None:
        _row.ending = exception


def is_in_row() -> bool:
    """Tell whether this thread is in a row that could be done again."""
    return _row.is_watched


def has_row_ended() -> bool:
    """Tell whether the row is lost, although the model has gone on with it."""
    return _row.ending is not None


def interruption() -> BaseException | None:
    """Return the exception that ended the last row from outside, as a signal's handler does."""
    return _row.interruption


@contextlib.contextmanager
def one_row() -> Iterator[None]:
    """Surround a row, and raise at its end whatever has spoilt it."""
    _row.is_watched = True
    try:
        yield
    except (Exception, SystemExit):
        if _row.ending is None:
            raise
    finally:
        ending = _row.ending
        _row.ending = None
        _row.interruption = None if isinstance(ending, Abandoned) else ending
        _row.is_watched = False
    if ending is not None:
        raise ending


class Abandoned(BaseException):
    """A compiled run has been given up. It is no `Exception`, so that models do not catch it.

    The `reason` ends the sentence "The model …". The `site` is the user's line that ran last.
    """

    def __init__(self, reason: str, site: Site | None = None) -> None:
        super().__init__(reason, site)
        self.reason = reason
        self.site = site
        end_row(self)


class Busy(Abandoned):
    """Another thread is running compiled code. That says nothing of the model."""


class Overtaken(Abandoned):
    """Compiled code has taken longer than it was allowed, so Python is the quicker."""
