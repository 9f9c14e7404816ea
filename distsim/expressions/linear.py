"""Statistics to the first order, which is all that the delta method needs of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distsim.util.arrays import Floats


@dataclass(frozen=True)
class Linear:
    """A statistic's value for each policy, and how far each group of rows moves that value.

    The groups' influences add up to zero, and their spread gives the standard error. Arithmetic
    carries them along by the chain rule.
    """

    value: Floats  # over (policy, 1)
    influence: Floats  # over (policy, group)

    @classmethod
    def constant(cls, number: float) -> Linear:
        """Return a number that no group moves."""
        return cls(np.array(number), np.zeros(1))

    def mapped(self, value: Floats, *, slope: Floats) -> Linear:
        """Return a function of it, given that function's value and slope here.

        What no group moves stays so, even where the slope is infinite, as a root's is at zero.
        """
        influence = np.where(self.influence == 0, 0.0, slope * self.influence)
        return Linear(value, influence + 0 * value)  # where there is no value, nothing is known

    def at_least_zero(self) -> Linear:
        """Return it with zero in place of a negative value."""
        return Linear(np.maximum(self.value, 0), self.influence)

    def __neg__(self) -> Linear:
        return Linear(-self.value, -self.influence)

    def __add__(self, other: Linear) -> Linear:
        return Linear(self.value + other.value, self.influence + other.influence)

    def __sub__(self, other: Linear) -> Linear:
        return Linear(self.value - other.value, self.influence - other.influence)

    def __mul__(self, other: Linear) -> Linear:
        influence = self.influence * other.value + self.value * other.influence
        return Linear(self.value * other.value, influence)

    def __truediv__(self, other: Linear) -> Linear:
        ratio = self.value / other.value
        return Linear(ratio, (self.influence - ratio * other.influence) / other.value)

    def __pow__(self, other: Linear) -> Linear:
        base, exponent = self.value, other.value
        power = base**exponent
        through_base = self.mapped(power, slope=exponent * base ** (exponent - 1)).influence
        through_exponent = power * np.log(base) * other.influence
        # A negative base has no logarithm, which does not matter under a constant exponent.
        through_exponent = np.where(other.influence != 0, through_exponent, 0.0)
        return Linear(power, through_base + through_exponent)
