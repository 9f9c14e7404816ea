"""One live line on standard error, or in a notebook's cell."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import Any


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{math.ceil(seconds)} s"


class Progress:
    """In a log it is plain lines, which by default begin only once a run has proved long."""

    def __init__(self, wanted: bool | None, *, watched: bool = False) -> None:
        """A `watched` run is on a cluster or in a batch job, whose log is all that one sees."""
        self._notebook, self._terminal = _in_notebook(), bool(sys.stderr and sys.stderr.isatty())
        self._live, self._started = self._notebook or self._terminal, time.monotonic()
        first = 0.3 if self._live else 0.0 if wanted else 10.0 if watched else 60.0
        self._due = math.inf if wanted is False or not sys.stderr else self._started + first
        self._display: Any = None

    def tell(self, text: str) -> None:
        """A line that stays, unless no progress is wanted."""
        if self._due < math.inf:
            print(text, file=sys.stdout if self._notebook else sys.stderr, flush=True)

    def update(self, describe: Callable[[], tuple[float, str]]) -> None:
        """Redraw if it is time. `describe` gives the fraction done and a line of text."""
        if (started := time.monotonic()) < self._due:
            return
        fraction, text = describe()
        now = time.monotonic()
        interval = 0.2 if self._live else min(5 + (now - self._started) / 4, 600)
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
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        line = Table.grid(padding=(0, 1))
        line.add_row(ProgressBar(total=1, completed=fraction, width=10), Text(text))
        if self._display is None:
            options = {"auto_refresh": False, "transient": True, "redirect_stdout": False}
            self._display = Live(console=Console(stderr=True), **options)  # type: ignore[arg-type]
            self._display.start()
        self._display.update(line, refresh=True)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *error: object) -> None:
        if self._display is not None and self._notebook:
            self._show_in_notebook("")
        elif self._display is not None:
            self._display.stop()
