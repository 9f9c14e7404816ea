"""The base of whatever was fitted to data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np


class FittedInput:
    """An input of a model that was fitted to data, and knows how far that data leaves it open.

    It never changes, so all replications share one object. Its pickle is small and exact, and
    neither unpickling nor sampling it needs `scipy.stats`. Its `repr` is its label in a result.
    """

    __slots__ = ()

    # The attributes that typed compiled code is given. They must have the same types in every
    # redrawn input, so that none is compiled for anew. If there are none, it is given all.
    _compiled_fields: ClassVar[tuple[str, ...]] = ()

    @property
    def observations(self) -> int:
        """The number of independent observations to which it was fitted."""
        raise NotImplementedError

    def redrawn(self, rng: np.random.Generator) -> Self:
        """Return the input as it might have been fitted to another sample of the same size."""
        raise NotImplementedError

    def _features(self) -> Sequence[float]:
        """Return a few numbers that tell its redrawn forms apart, the most telling first.

        `uncertain=` regresses on them, to take out noise and to find its share of the variance.
        """
        return ()

    def _description(self) -> str:
        """Return what it is and what it was fitted to, to follow "service was" in the methods."""
        return f"fitted to {self.observations:,} observations"

    def _identity(self) -> object:
        """Return plain values that differ whenever its data or its draws do, for fingerprints.

        With None, all that it pickles counts.
        """
        return None

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self
