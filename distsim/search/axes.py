"""The kinds of parameter that a search may vary, and the coordinate that it gives each.

An ordered parameter's coordinate runs from 0 to 1. That of a choice is the index of its value.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distsim.util import checks
from distsim.util.arrays import Array, Floats
from distsim.util.grid import Label

_DIGITS = 6  # to which a real value is rounded, so that what is printed is what was simulated
_MOST_DIGITS = 14  # of one that cannot be, since the rest differ between processors
_WIDE = 100  # the ratio of its ends from which a positive range is searched on a log scale


@dataclass(frozen=True)
class Axis:
    """One parameter of a search."""

    name: str
    is_ordered: ClassVar[bool] = True  # whether near coordinates stand for similar values
    is_discrete: ClassVar[bool] = True

    def values(self, coordinates: Floats) -> Array:
        """Return the values at these coordinates. Between two whole steps they are interpolated."""
        raise NotImplementedError

    def snapped(self, coordinates: Floats) -> Floats:
        """Return the nearest coordinates that stand for values which it may take."""
        raise NotImplementedError

    def moved(self, coordinates: Floats, steps: int) -> Floats:
        """Return the coordinates so many values further on, or at the end if there are fewer."""
        raise NotImplementedError

    def labels_at(self, coordinates: Floats) -> list[Label]:
        """Return the values that the model gets at these coordinates, as plain numbers or text."""
        raise NotImplementedError

    def coordinate(self, label: Label) -> float | None:
        """Return the coordinate of a value, or None if it may not take that value."""
        raise NotImplementedError

    def described(self) -> str:
        """Return words for the values that it may take."""
        raise NotImplementedError

    def spread(self, uniforms: Floats) -> Floats:
        """Return coordinates that cover it evenly, given numbers from 0 to 1."""
        return uniforms


@dataclass(frozen=True)
class Range(Axis):
    """Any number from `low` to `high`."""

    low: float
    high: float
    is_discrete = False

    @property
    def is_logarithmic(self) -> bool:
        """Whether it spans so many orders of magnitude that equal ratios are equal steps."""
        return self.low > 0 and self.high >= _WIDE * self.low

    def values(self, coordinates: Floats) -> Floats:
        if self.is_logarithmic:
            return self.low * (self.high / self.low) ** coordinates.clip(-1, 2)
        return self.low + (self.high - self.low) * coordinates

    def _coordinates(self, values: Floats) -> Floats:
        if self.is_logarithmic:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def _rounded(self, values: Floats) -> Floats:
        """Return the nearest values that have few digits, and lie in the range."""
        return self._to_digits(values, _DIGITS)

    def _to_digits(self, values: Floats, digits: int) -> Floats:
        """Round to so many digits of the range's width or, on a log scale, of each value."""
        sizes = values if self.is_logarithmic else np.array(self.high - self.low)
        decimals = digits - np.ceil(np.log10(sizes) - 1e-9)
        factor = 10.0 ** np.abs(decimals)  # a whole power of ten is exact, and its inverse is not
        by_fraction = np.round(values * factor) / factor
        by_multiple = np.round(values / factor) * factor
        return np.where(decimals >= 0, by_fraction, by_multiple).clip(self.low, self.high)

    def snapped(self, coordinates: Floats) -> Floats:
        inside = self._coordinates(self._rounded(self.values(coordinates.clip(0, 1))))
        return np.where(coordinates <= 0, 0.0, np.where(coordinates >= 1, 1.0, inside))

    def labels_at(self, coordinates: Floats) -> list[Label]:
        values = self.values(coordinates).clip(self.low, self.high)
        rounded = self._rounded(values)
        is_round = np.abs(self._coordinates(rounded) - coordinates) < 1e-13
        values = np.where(is_round, rounded, self._to_digits(values, _MOST_DIGITS))
        values[coordinates <= 0] = self.low
        values[coordinates >= 1] = self.high
        return values.tolist()

    def coordinate(self, label: Label) -> float | None:
        if not isinstance(label, int | float) or not self.low <= label <= self.high:
            return None
        return self._coordinates(np.array([float(label)])).item()

    def described(self) -> str:
        kind = "whole numbers" if self.is_discrete else "numbers"
        return f"{kind} from {self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class WholeRange(Range):
    """Any whole number from `low` to `high`."""

    is_discrete = True

    def _rounded(self, values: Floats) -> Floats:
        return np.round(values).clip(self.low, self.high)

    def moved(self, coordinates: Floats, steps: int) -> Floats:
        return self._coordinates(self._rounded(self.values(coordinates) + steps))

    def labels_at(self, coordinates: Floats) -> list[Label]:
        return self._rounded(self.values(coordinates)).astype(np.int64).tolist()

    def coordinate(self, label: Label) -> float | None:
        if isinstance(label, float) and not label.is_integer():
            return None
        return super().coordinate(label)

    def spread(self, uniforms: Floats) -> Floats:
        if self.is_logarithmic:
            return uniforms
        count = self.high - self.low + 1
        return np.floor(uniforms * count) / (count - 1)


@dataclass(frozen=True)
class Levels(Axis):
    """One of some numbers, which rise."""

    levels: Sequence[float]

    @property
    def _last(self) -> int:
        return len(self.levels) - 1

    def values(self, coordinates: Floats) -> Floats:
        return np.interp(coordinates * self._last, np.arange(len(self.levels)), self.levels)

    def snapped(self, coordinates: Floats) -> Floats:
        return self.moved(coordinates, 0)

    def moved(self, coordinates: Floats, steps: int) -> Floats:
        indices = np.round(coordinates * self._last) + steps
        return indices.clip(0, self._last) / self._last

    def labels_at(self, coordinates: Floats) -> list[Label]:
        return [self.levels[round(index)] for index in (coordinates * self._last).tolist()]

    def coordinate(self, label: Label) -> float | None:
        return self.levels.index(label) / self._last if label in self.levels else None

    def described(self) -> str:
        return f"only {checks.brief(self.levels)}"

    def spread(self, uniforms: Floats) -> Floats:
        return np.floor(uniforms * len(self.levels)) / self._last


@dataclass(frozen=True)
class Choice(Axis):
    """One of some values that have no order."""

    labels: Sequence[Label]
    is_ordered = False

    def values(self, coordinates: Floats) -> Array:
        return np.array(self.labels, object)[coordinates.astype(int)]

    def snapped(self, coordinates: Floats) -> Floats:
        return coordinates

    def moved(self, coordinates: Floats, steps: int) -> Floats:
        return (coordinates + steps) % len(self.labels)

    def labels_at(self, coordinates: Floats) -> list[Label]:
        return self.values(coordinates).tolist()

    def coordinate(self, label: Label) -> float | None:
        return float(self.labels.index(label)) if label in self.labels else None

    def described(self) -> str:
        return f"only {checks.brief(self.labels)}"

    def spread(self, uniforms: Floats) -> Floats:
        return np.floor(uniforms * len(self.labels))
