"""Decides when a process turns from Python to compiled code, and has that compiled meanwhile.

Loading compiled code takes a fraction of a second, and compiling it some seconds. Neither is begun
before the study is known to be long enough to repay it.
"""

from __future__ import annotations

import enum
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from distsim.compiler.availability import Unavailable, private_parts
from distsim.compiler.cache import binaries
from distsim.compiler.dynamic import simpy_runs
from distsim.compiler.dynamic.census import Census, Functions
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH

if TYPE_CHECKING:
    from distsim.compiler.dynamic.background import Compilation

_MANY_RUNS = 20  # in a row, each of which copies the whole model in and out
_SLOW_ROW_SECONDS = 1 / 3  # which are not spent on Python only to learn what is known
_VERY_SLOW_ROW_SECONDS = 5.0  # which is longer than it takes to wait for the compiler
_POLL_SECONDS = 0.1
_HISTORY_SUFFIX = ".raced"


class Way(enum.Enum):
    """How much of a row is compiled."""

    RUNS = enum.auto()  # each call of SimPy's `Environment.run`
    WHOLE = enum.auto()  # the model's function


@dataclass(frozen=True)
class Patience:
    """The seconds that a study must take as Python, for each step towards compiled code."""

    load: float = 1.0  # and compile in idle time, if there is nothing to load
    hurry: float = 15.0  # with the compiling
    try_again: float = 10.0  # where compiled code did not pay in the last study
    must_pay: bool = True  # or else rows are compiled even if that is slower, and at once


class History(NamedTuple):
    """What the cache remembers of the last study with the same code and parameters."""

    ways: list[Way]
    python_seconds: float  # of a row
    speed_up: float  # which is 0 if compiled code was given up
    is_checked: bool
    uses_simpy: bool


class WarmUp:
    """Learns what a model needs compiled, and says when that is ready.

    `least_rows` are all that the study will compute, in any process.
    """

    _is_runtime_loaded = False  # in this process, so that a later study need not wait for it

    def __init__(self, model_key: str, least_rows: int, patience: Patience) -> None:
        self.ways: list[Way] = []  # the best first; it is empty until a census has been taken
        self.uses_simpy = False
        self.is_ready = False
        self.is_compiling = False
        self._least_rows = least_rows
        self._patience = patience
        self._history_name = model_key + _HISTORY_SUFFIX
        self._functions: dict[Way, Functions] = {}
        self._compilation: Compilation | None = None
        try:
            self.history: History | None = binaries.load(self._history_name)
        except Unavailable:
            self.history = None

    def remember(self, history: History) -> None:
        """Keep in the cache how compiled code has fared, for the next study."""
        binaries.save(self._history_name, history)

    def resume(self, *, verify: bool) -> History | None:
        """Get ready at once, if the history spares a slow row of Python, and return it."""
        history = self.history
        if history is None or history.speed_up <= 1 or (verify and not history.is_checked):
            return None
        work = history.python_seconds * self._least_rows
        if history.python_seconds < _SLOW_ROW_SECONDS or work < self._patience.load:
            return None
        self.ways = list(history.ways)
        self.uses_simpy = history.uses_simpy
        self.advance(0.0, history.python_seconds)
        return history if self.is_ready else None

    def learn(self, census: Census) -> None:
        """Choose the ways to compile a row like this one, or raise `Unavailable`."""
        if census.has_entered("simpy.rt"):
            raise Unavailable(
                "A RealtimeEnvironment waits for the clock, so it gains nothing from compiling.",
                "Use simpy.Environment.",
            )
        self.uses_simpy = census.run_count > 0 or census.has_entered("simpy")
        if census.run_count == 0:
            self.ways = [Way.WHOLE]
        elif census.run_count < _MANY_RUNS:
            self.ways = [Way.RUNS, Way.WHOLE]
        else:
            self.ways = [Way.WHOLE, Way.RUNS]
        self._functions = {Way.RUNS: census.in_runs, Way.WHOLE: census.in_row}

    def take_next_way(self) -> None:
        """Give up the first of several ways. The next is not ready until its code is compiled."""
        del self.ways[0]
        self._compilation = None
        self.is_ready = False

    def advance(self, elapsed: float, row_seconds: float) -> None:
        """Take any step that is due after so many seconds of Python, or raise `Unavailable`."""
        work = max(elapsed, row_seconds * self._least_rows)
        if self._patience.must_pay and work < self._least_work():
            return
        with STOPWATCH.paused(), private_parts():
            if self.uses_simpy:
                simpy_runs.check_simpy()
            if not self._patience.must_pay or self._is_compiled(work, row_seconds):
                self._load()

    def _least_work(self) -> float:
        """Return the seconds of Python that justify looking for compiled code."""
        if self.history and self.history.speed_up <= 1:
            return self._patience.try_again
        return self._patience.load / 4 if WarmUp._is_runtime_loaded else self._patience.load

    def _is_compiled(self, work: float, row_seconds: float) -> bool:
        """Tell whether the model's code is in the cache, and if it is not, have it compiled."""
        from distsim.compiler.dynamic.background import Compilation  # which loads LLVM

        if self._compilation is None:
            self._compilation = Compilation(self._functions.get(self.ways[0], {}))
        is_urgent = work >= self._patience.hurry
        while not self._compilation.is_done():
            self.is_compiling = binaries.folder() is not None
            self._compilation.press_on(urgent=is_urgent)
            if not is_urgent or row_seconds < _VERY_SLOW_ROW_SECONDS:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def _load(self) -> None:
        """Load the runtime."""
        from distsim.compiler.dynamic import running

        running.load()
        self.is_ready = WarmUp._is_runtime_loaded = True
        self.is_compiling = False
