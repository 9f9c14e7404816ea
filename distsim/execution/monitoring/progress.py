"""One live line on standard error, or in a notebook's cell."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import Any

_REDRAW_SECONDS = 0.2  # of a live line
_LONGEST_LOG_PAUSE = 600.0  # seconds


def _in_notebook() -> bool:
    """Return whether this process is a Jupyter kernel. It does not import IPython to find out."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def duration(seconds: float) -> str:
    """Return a time in the largest unit of which it has two or more, such as "3 min"."""
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{math.ceil(seconds)} s"


class Progress:
    """Shows how far a run is, inside its `with` block: as a live line, or as lines in a log.

    `wanted` is the option `progress`. With None, a log gets lines only once a run has proved long.
    A `watched` run is on a cluster or in a batch job, whose log is all that one sees.
    """

    def __init__(self, wanted: bool | None, *, watched: bool = False) -> None:
        self._notebook = _in_notebook()
        self._terminal = bool(sys.stderr and sys.stderr.isatty())
        self._live = self._notebook or self._terminal
        self._started = time.monotonic()
        self._due = self._started + self._first_pause(wanted, watched)
        self._display: Any = None  # IPython's or Rich's, once something has been shown

    def _first_pause(self, wanted: bool | None, watched: bool) -> float:
        """Return the seconds before anything is shown, which are infinite if nothing will be."""
        if wanted is False or not sys.stderr:
            return math.inf
        if self._live:
            return 0.3
        if wanted:
            return 0.0
        return 10.0 if watched else 60.0

    def tell(self, text: str) -> None:
        """Print a line that stays, unless no progress is wanted."""
        if self._due < math.inf:
            print(text, file=sys.stdout if self._notebook else sys.stderr, flush=True)

    def hasten(self) -> None:
        """Have the next `update` redraw, unless no progress is wanted."""
        if self._due < math.inf:
            self._due = 0.0

    def update(self, describe: Callable[[], tuple[float, str]]) -> None:
        """Redraw if it is time. `describe` gives the fraction done, or NaN, and a line of text."""
        started = time.monotonic()
        if started < self._due:
            return
        fraction, text = describe()
        now = time.monotonic()
        interval = _REDRAW_SECONDS
        if not self._live:
            interval = min(5 + (now - self._started) / 4, _LONGEST_LOG_PAUSE)
        self._due = now + max(interval, 20 * (now - started))  # a large sweep takes a while
        if self._notebook:
            self._show_in_notebook(text)
        elif self._terminal:
            self._show_in_terminal(fraction, text)
        else:
            print(time.strftime("%Y-%m-%d %H:%M:%S"), text, file=sys.stderr, flush=True)

    def _show_in_notebook(self, text: str) -> None:
        if self._display is None:
            self._display = sys.modules["IPython"].display.display({}, raw=True, display_id=True)
        self._display.update({"text/plain": text}, raw=True)

    def _show_in_terminal(self, fraction: float, text: str) -> None:
        """Redraw a bar and the text in place, starting the live display the first time."""
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        line = Table.grid(padding=(0, 1))
        bar = ProgressBar(width=10, pulse=True)
        if not math.isnan(fraction):
            bar = ProgressBar(total=1, completed=fraction, width=10)
        line.add_row(bar, Text(text))
        if self._display is None:
            self._display = Live(
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._display.start()
        self._display.update(line, refresh=True)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *error: object) -> None:
        if self._display is not None and self._notebook:
            self._show_in_notebook("")
        elif self._display is not None:
            self._display.stop()
