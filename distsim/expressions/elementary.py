"""The functions of single values, such as the logarithm. Most may also stand around statistics."""

from __future__ import annotations

import numpy as np

from distsim.expressions.linear import Linear
from distsim.expressions.nodes import Function
from distsim.expressions.operators import TAKES_A_ROOT, Arithmetic, UndefinedError, base_of_root
from distsim.util.arrays import Array


class Elementary(Function, Arithmetic):
    """A function that is applied to each value, or to the estimate of a statistic."""


class Absolute(Elementary):
    """`abs(x)`, whose slope is x / |x|."""

    symbol = "abs"
    ufunc = np.absolute

    def combine(self, operands: list[Linear]) -> Linear:
        (operand,) = operands
        return operand.mapped(np.abs(operand.value), slope=np.where(operand.value < 0, -1.0, 1.0))

    def divisor(self, operands: list[Linear]) -> Linear | None:
        return base_of_root(self.combine(operands))

    def hazard(self) -> str | None:
        return "takes abs of something whose interval holds zero, where abs has a corner"


class Exponential(Elementary):
    """`exp(x)`."""

    symbol = "exp"
    ufunc = np.exp

    def combine(self, operands: list[Linear]) -> Linear:
        (operand,) = operands
        value = np.exp(operand.value)
        return operand.mapped(value, slope=value)


class Rounding(Elementary):
    """A function that gives whole numbers."""

    is_smooth = False

    def _apply(self, operands: list[Array]) -> Array:
        return super()._apply(operands) + 0.0  # which turns -0.0 into 0.0

    def combine(self, operands: list[Linear]) -> Linear:
        """Round a constant, since no statistic may stand within."""
        return Linear.constant(self.ufunc(operands[0].value))


class Floor(Rounding):
    """`floor(x)`."""

    symbol = "floor"
    ufunc = np.floor


class Ceiling(Rounding):
    """`ceil(x)`."""

    symbol = "ceil"
    ufunc = np.ceil


class OfPositives(Elementary):
    """A function that has no value below zero. NaN would pass for nothing having been observed."""

    def _apply(self, operands: list[Array]) -> Array:
        negatives = operands[0][operands[0] < 0]
        if not len(negatives):
            return super()._apply(operands)
        if not self.names:
            raise self.error(f"{self.symbol} has no value below zero.")
        raise UndefinedError(
            f'"{self.source}" has no value, since "{self.argument.source}" is {negatives[0]:g}. '
            f"Select the other cases, as in {self.symbol}(x[x > 0])."
        )


class SquareRoot(OfPositives):
    """`sqrt(x)`."""

    symbol = "sqrt"
    ufunc = np.sqrt

    def combine(self, operands: list[Linear]) -> Linear:
        (operand,) = operands
        root = np.sqrt(operand.value)
        return operand.mapped(root, slope=0.5 / root)

    def divisor(self, operands: list[Linear]) -> Linear | None:
        return base_of_root(operands[0])

    def hazard(self) -> str | None:
        return TAKES_A_ROOT


class Logarithm(OfPositives):
    """`log(x)`, the natural logarithm."""

    symbol = "log"
    ufunc = np.log

    def combine(self, operands: list[Linear]) -> Linear:
        (operand,) = operands
        logarithm = np.log(operand.value)
        return operand.mapped(logarithm, slope=1 / operand.value)

    def divisor(self, operands: list[Linear]) -> Linear | None:
        return operands[0].at_least_zero()

    def hazard(self) -> str | None:
        return "takes the logarithm of something that may be zero or less"
