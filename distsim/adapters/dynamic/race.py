"""Keeps track of whether compiled code or Python is the quicker, and when to compare them again."""

from __future__ import annotations

# The seconds for comparing: a little in any study, or a share of a longer one. Code that has not
# been checked before gets more, out of the time that it has saved.
_LEAST = 0.01
_SHARE = 0.015
_THOROUGH = 0.25
_MEMORY = 0.7  # the weight that earlier comparisons keep at each new one
_LEAST_SPEED_UP = 1.03  # below which compiled code is not worth its risks


class Race:
    """The times of rows that were run both ways, and what the comparisons have cost.

    Where a comparison `repeats` a row, it costs a whole row of the slower way. Otherwise two rows
    in turn go one way each, and it costs only the difference between them.
    """

    def __init__(self, *, repeats: bool, is_new: bool) -> None:
        self._repeats = repeats
        self._thorough_seconds = _THOROUGH if is_new else 0.0
        self._python_seconds = 0.0  # in a sum in which later rows weigh more
        self._compiled_seconds = 0.0
        self._weight = 0.0
        self._spent = 0.0
        self._saved = 0.0

    @property
    def has_begun(self) -> bool:
        """Whether any pair of times is known."""
        return self._weight > 0

    @property
    def speed_up(self) -> float:
        """How many times as fast as Python compiled code has lately been."""
        return self._python_seconds / self._compiled_seconds if self._compiled_seconds else 1.0

    @property
    def compiled_leads(self) -> bool:
        """Whether rows should be compiled."""
        return self.speed_up > _LEAST_SPEED_UP

    def _cost(self, python_seconds: float, compiled_seconds: float) -> float:
        """Return the time that is lost by a comparison with these times."""
        if self._repeats:
            return max(python_seconds, compiled_seconds)
        return abs(python_seconds - compiled_seconds)

    def expect(self, python_seconds: float, compiled_seconds: float) -> None:
        """Take note of a row's time each way, as an earlier study found them."""
        self._python_seconds = _MEMORY * self._python_seconds + python_seconds
        self._compiled_seconds = _MEMORY * self._compiled_seconds + compiled_seconds
        self._weight = _MEMORY * self._weight + 1

    def add_comparison(self, python_seconds: float, compiled_seconds: float) -> None:
        """Take note of a comparison that has just been made."""
        self.expect(python_seconds, compiled_seconds)
        self._spent += self._cost(python_seconds, compiled_seconds)

    def add_compiled_row(self, seconds: float) -> None:
        """Take note of the time that a compiled row has saved."""
        self._saved += seconds * (self.speed_up - 1)

    def seconds_until_comparison(self, elapsed: float) -> float:
        """Return how much longer rows must run to pay for the next one. It is due at zero."""
        if not self.has_begun:
            return 0.0
        cost = self._cost(self._python_seconds, self._compiled_seconds) / self._weight
        credit = _LEAST + min(self._thorough_seconds, self._saved / 2)
        return max((self._spent + cost - credit) / _SHARE - elapsed, 0.0)
