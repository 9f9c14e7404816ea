"""Keeps track of whether compiled code or Python is the quicker, and when to compare them again."""

from __future__ import annotations

# The seconds for comparing: a little in any study, or a share of a longer one. Code that has not
# been checked before gets more, out of the time that it has saved.
_LEAST = 0.01
_SHARE = 0.015
_THOROUGH = 0.25
# The first compiled row pays for much that is done only once. So the first pair of times is left
# out if it is shorter than this, or if compiled code has lost it and taken less than the second.
_SHORT_SECONDS = 0.05
_DOUBTFUL_SECONDS = 1.0
_MEMORY = 0.7  # the weight that earlier comparisons keep at each new one
_LEAST_SPEED_UP = 1.03  # below which compiled code is not worth its risks


class Race:
    """The times of rows that were run both ways, and what the comparisons have cost."""

    def __init__(self, *, is_new: bool) -> None:
        self._thorough_seconds = _THOROUGH if is_new else 0.0
        self._python_seconds = 0.0  # in a sum in which later rows weigh more
        self._compiled_seconds = 0.0
        self._is_first = True
        self._spent = 0.0
        self._last_cost = 0.0
        self._saved = 0.0

    @property
    def has_begun(self) -> bool:
        """Whether any pair of times is known."""
        return self._compiled_seconds > 0

    @property
    def speed_up(self) -> float:
        """How many times as fast as Python compiled code has lately been."""
        return self._python_seconds / self._compiled_seconds if self._compiled_seconds else 1.0

    @property
    def compiled_leads(self) -> bool:
        """Whether rows should be compiled."""
        return self.speed_up > _LEAST_SPEED_UP

    def expect(self, python_seconds: float, speed_up: float) -> None:
        """Begin with what an earlier study has found."""
        self._python_seconds = self._last_cost = python_seconds
        self._compiled_seconds = python_seconds / speed_up

    def add_comparison(self, python_seconds: float, compiled_seconds: float) -> None:
        """Take note of a row's time each way, unless it is the first and may mislead."""
        is_short = max(python_seconds, compiled_seconds) < _SHORT_SECONDS
        has_lost = python_seconds <= _LEAST_SPEED_UP * compiled_seconds
        is_doubtful = has_lost and compiled_seconds < _DOUBTFUL_SECONDS
        is_misleading = self._is_first and (is_short or is_doubtful)
        self._is_first = False
        if not is_misleading:
            self._python_seconds = _MEMORY * self._python_seconds + python_seconds
            self._compiled_seconds = _MEMORY * self._compiled_seconds + compiled_seconds

    def charge(self, seconds: float) -> None:
        """Take note of the time that a comparison has cost, beyond the quicker way's."""
        if self.has_begun:
            self._spent += seconds
            self._last_cost = seconds

    def add_compiled_row(self, seconds: float) -> None:
        """Take note of the time that a compiled row has saved."""
        self._saved += seconds * (self.speed_up - 1)

    def seconds_until_comparison(self, elapsed: float) -> float:
        """Return how much longer rows must run to pay for the next one. It is due at zero."""
        if not self.has_begun:
            return 0.0
        credit = _LEAST + min(self._thorough_seconds, self._saved / 2)
        return max((self._spent + self._last_cost - credit) / _SHARE - elapsed, 0.0)
