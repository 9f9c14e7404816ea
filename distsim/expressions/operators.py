"""The nodes that work value by value: arithmetic, comparisons, logic and selection."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from distsim.expressions.clocks import Clock, clock_of_difference, clock_of_sum, seconds_in_text
from distsim.expressions.linear import Linear
from distsim.expressions.nodes import Constant, Evaluator, Node, is_string
from distsim.expressions.values import Ragged, Value, flat, is_observed, shaped_like
from distsim.util.arrays import Array

_DIVIDES = "divides by something whose interval holds zero"
TAKES_A_ROOT = "takes a root of something that may be zero or less"
# What has become of an `and` or an `or` for an observation that had only some of its parts.
SETTLED = "settled"
UNSETTLED = "unsettled"


class UndefinedError(OverflowError):
    """A function has no value for an observation. Like an infinite value, it fails only its row."""


class Operator(Node):
    """Applies a NumPy function to its operands. The result is NaN wherever one of them is."""

    ufunc: ClassVar[np.ufunc]
    hides_nan: ClassVar[bool] = False  # whether the function can make a number of NaN

    def evaluate(self, evaluator: Evaluator) -> Value:
        template, operands = self._operands(evaluator)
        values = np.asarray(self._apply(operands), float)
        if self.hides_nan:
            self._mark_missing(values, operands, evaluator)
        return shaped_like(template, values)

    def _mark_missing(self, values: Array, operands: list[Array], evaluator: Evaluator) -> None:
        """Put NaN in the results that an operand's NaN leaves unknown."""
        for operand in operands:
            is_constant = len(operand) > 0 and operand.strides[0] == 0
            if is_constant and operand[0] == operand[0]:  # for speed
                continue
            missing = operand != operand
            if missing.any():
                values[missing] = np.nan

    def _operands(self, evaluator: Evaluator) -> tuple[Value, list[Array]]:
        """Return the form of the result, and the operands as flat arrays of one length."""
        return aligned(self, [evaluator.numbers(arg) for arg in self.args])

    def _apply(self, operands: list[Array]) -> Array:
        values: Array = self.ufunc(*operands)
        return values


class Arithmetic(Operator):
    """An operator that may also stand between statistics."""

    is_smooth: ClassVar[bool] = True  # whether the delta method can carry an interval through it

    def combine(self, operands: list[Linear]) -> Linear:
        """Apply it to the estimates of statistics."""
        raise NotImplementedError

    def divisor(self, operands: list[Linear]) -> Linear | None:
        """Return the operand that it, or its slope, divides by, if there is one."""
        return None

    def hazard(self) -> str | None:
        """Return a warning's words for a `divisor` that may be zero, if it can have one."""
        return None


class Negative(Arithmetic):
    """`-a`."""

    symbol = "negative"
    ufunc = np.negative

    def combine(self, operands: list[Linear]) -> Linear:
        return -operands[0]


class Add(Arithmetic):
    """`a + b`."""

    symbol = "+"
    ufunc = np.add

    def combine(self, operands: list[Linear]) -> Linear:
        return operands[0] + operands[1]

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        return clock_of_sum(*(arg.clock(clocks) for arg in self.args))


class Subtract(Arithmetic):
    """`a - b`."""

    symbol = "-"
    ufunc = np.subtract

    def combine(self, operands: list[Linear]) -> Linear:
        return operands[0] - operands[1]

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        return clock_of_difference(*(arg.clock(clocks) for arg in self.args))


class Multiply(Arithmetic):
    """`a * b`."""

    symbol = "*"
    ufunc = np.multiply

    def combine(self, operands: list[Linear]) -> Linear:
        return operands[0] * operands[1]


class Divide(Arithmetic):
    """`a / b`."""

    symbol = "/"
    ufunc = np.divide

    def combine(self, operands: list[Linear]) -> Linear:
        return operands[0] / operands[1]

    def divisor(self, operands: list[Linear]) -> Linear | None:
        return operands[1]

    def hazard(self) -> str | None:
        return _DIVIDES


class Power(Arithmetic):
    """`a ** b`."""

    symbol = "**"
    ufunc = np.power
    hides_nan = True  # NaN ** 0 is 1

    def combine(self, operands: list[Linear]) -> Linear:
        return operands[0] ** operands[1]

    def divisor(self, operands: list[Linear]) -> Linear | None:
        base, exponent = operands
        if (exponent.value < 0).any():
            return base
        is_root = (exponent.value > 0) & (exponent.value < 1)
        return base_of_root(base) if is_root.any() else None

    def hazard(self) -> str | None:
        exponent_node = self.args[1]
        if exponent_node.names:
            return "takes a power of something whose interval holds zero"
        exponent = flat(Evaluator({}, 1).numbers(exponent_node)).item()
        if exponent < 0:
            return _DIVIDES
        return TAKES_A_ROOT if exponent < 1 else None


def base_of_root(base: Linear) -> Linear | None:
    """Return the divisor in the slope of a root. A base that is always zero does no harm."""
    is_always_zero = (base.value == 0) & ~base.influence.any(axis=-1, keepdims=True)
    if is_always_zero.all():
        return None
    value = np.where(is_always_zero, np.nan, base.value)
    return Linear(value, base.influence).at_least_zero()


class Condition(Operator):
    """An operator that gives 1 for true and 0 for false."""

    is_condition = True
    hides_nan = True


class Comparison(Condition):
    """A condition on two sides. Beside dates or durations, a string stands for one of those."""

    def _sides(self, evaluator: Evaluator) -> list[Node]:
        """Return its two sides, with a number of seconds in place of any such string."""
        left, right = self.args
        return [
            _on_clock(left, right.clock(evaluator.clocks)),
            _on_clock(right, left.clock(evaluator.clocks)),
        ]


def _on_clock(node: Node, clock: Clock | None) -> Node:
    """Return a string's node as the seconds that it stands for on a clock, and any other as is."""
    if not (clock and isinstance(node, Constant) and isinstance(node.value, str)):
        return node
    seconds = seconds_in_text(node.value, clock)
    if seconds is not None:
        return Constant(node.place, value=seconds)
    if clock.tells_dates:
        raise node.error('this must be one date, such as "2020-01-31" or "2020-01-31 08:00".')
    raise node.error('this must be a duration, such as "90s", "15min" or "1h 30min".')


class Inequality(Comparison):
    """A comparison of sizes, in which the right side is a limit to the left."""

    sign: ClassVar[float]  # 1 for an upper limit, and −1 for a lower one

    def _operands(self, evaluator: Evaluator) -> tuple[Value, list[Array]]:
        sides = self._sides(evaluator)
        if not any(map(is_string, sides)) or _are_observed(sides, evaluator):
            return aligned(self, [evaluator.numbers(side) for side in sides])
        # With no value to say that it holds times, a string beside an output is no error yet.
        template, operands = aligned(self, [evaluator.numbers_or_text(side) for side in sides])
        return template, [np.full(len(operand), np.nan) for operand in operands]


def _are_observed(nodes: list[Node], evaluator: Evaluator) -> bool:
    """Return whether each of the nodes has some value."""
    return all(is_observed(flat(evaluator.numbers_or_text(node))).any() for node in nodes)


class Less(Inequality):
    """`a < b`."""

    symbol = "<"
    ufunc = np.less
    sign = 1.0


class LessOrEqual(Inequality):
    """`a <= b`."""

    symbol = "<="
    ufunc = np.less_equal
    sign = 1.0


class Greater(Inequality):
    """`a > b`."""

    symbol = ">"
    ufunc = np.greater
    sign = -1.0


class GreaterOrEqual(Inequality):
    """`a >= b`."""

    symbol = ">="
    ufunc = np.greater_equal
    sign = -1.0


class Equality(Comparison):
    """A comparison of two numbers, or of two texts."""

    def _operands(self, evaluator: Evaluator) -> tuple[Value, list[Array]]:
        values = [evaluator.numbers_or_text(side) for side in self._sides(evaluator)]
        template, operands = aligned(self, values)
        dtypes = {operand.dtype for operand in operands if is_observed(operand).any()}
        if len(dtypes) > 1:
            raise self.error("this compares text with numbers.")
        return template, operands


class Equal(Equality):
    """`a == b`."""

    symbol = "=="
    ufunc = np.equal


class NotEqual(Equality):
    """`a != b`."""

    symbol = "!="
    ufunc = np.not_equal


class Not(Condition):
    """`not a`."""

    symbol = "not"
    ufunc = np.logical_not


class Connective(Condition):
    """A condition that joins two or more others. One may settle it, though another is missing."""

    settled_by: ClassVar[bool]  # an operand with this truth gives it to the whole

    def _apply(self, operands: list[Array]) -> Array:
        return functools.reduce(self.ufunc, operands)

    def _mark_missing(self, values: Array, operands: list[Array], evaluator: Evaluator) -> None:
        super()._mark_missing(values, operands, evaluator)
        lacks_a_part = np.isnan(values)
        if not lacks_a_part.any():
            return
        parts = np.array([operand[lacks_a_part] for operand in operands])
        is_known = ~np.isnan(parts)
        is_settled = (is_known & ((parts != 0) == self.settled_by)).any(axis=0)
        values[lacks_a_part] = np.where(is_settled, self.settled_by, np.nan)
        if is_settled.any():
            evaluator.conditions.add((self.key, SETTLED))
        if (is_known.any(axis=0) & ~is_settled).any():
            evaluator.conditions.add((self.key, UNSETTLED))


class And(Connective):
    """`a and b`, or a chain of comparisons such as `a < b < c`."""

    symbol = "and"
    ufunc = np.logical_and
    settled_by = False


class Or(Connective):
    """`a or b`."""

    symbol = "or"
    ufunc = np.logical_or
    settled_by = True


class Selection(Node):
    """`x[condition]`. An array loses its other values, and a single number becomes NaN."""

    symbol = "[]"

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        return self.args[0].clock(clocks)

    def evaluate(self, evaluator: Evaluator) -> Value:
        """Keep the values where the condition holds. A single value becomes NaN if not."""
        subject_node, condition_node = self.args
        try:
            subject = evaluator.numbers_or_text(subject_node)
        except UndefinedError:
            if not isinstance(subject_node, Operator):
                raise
            return self._with_selected_operands(subject_node).evaluate(evaluator)
        condition = evaluator.numbers(condition_node)
        truth = flat(condition)
        if ((truth > 0) & (truth != 1)).any():
            raise condition_node.error("brackets take a condition, such as x[x > 0].")
        template, (values, truth) = aligned(self, [subject, condition])
        if isinstance(template, Ragged):
            return replace(template, values=values).where(truth == 1)
        return np.where(truth == 1, values, np.nan)

    def _with_selected_operands(self, subject: Operator) -> Operator:
        """Return `log(x[condition])` for `log(x)[condition]`, which spares the other values."""
        condition = self.args[1]
        operands = tuple(Selection(arg.place, (arg, condition)) for arg in subject.args)
        return replace(subject, args=operands)


def aligned(node: Node, operands: list[Value]) -> tuple[Value, list[Array]]:
    """Return the form of a node's result, and each operand with a value for each observation."""
    arrays = [
        (operand, arg)
        for operand, arg in zip(operands, node.args, strict=True)
        if isinstance(operand, Ragged)
    ]
    if not arrays:
        return operands[0], [flat(operand) for operand in operands]
    template = _common_form(node, arrays)
    return template, [_spread(operand, template) for operand in operands]


def _common_form(node: Node, arrays: list[tuple[Ragged, Node]]) -> Ragged:
    """Return the first array, with the index and weights of any. Raise if they do not match."""
    template, first_arg = arrays[0]
    for array, arg in arrays[1:]:
        differs = array.counts != template.counts
        if differs.any():
            row = differs.argmax()
            raise node.error(
                f"these arrays have different lengths: {first_arg.source} has "
                f"{template.counts[row]:,} values, and {arg.source} has {array.counts[row]:,}."
            )
        if template.index is None:
            template = replace(template, index=array.index, index_clock=array.index_clock)
        elif _contradicts(template.index, array.index):
            raise node.error(f"{first_arg.source} and {arg.source} differ in their index.")
        if template.weights is None:
            template = replace(template, weights=array.weights)
        elif _contradicts(template.weights, array.weights):
            raise node.error(f"{first_arg.source} and {arg.source} differ in their weights.")
    return template


def _contradicts(known: Array, other: Array | None) -> bool:
    """Return whether `other` is there, and differs from `known`."""
    if other is None or other is known:
        return False
    are_floats = known.dtype.kind == other.dtype.kind == "f"
    return not np.array_equal(known, other, equal_nan=are_floats)


def _spread(operand: Value, template: Ragged) -> Array:
    """Return an operand's values, with a row's single number repeated along that row's array."""
    if isinstance(operand, Ragged):
        return operand.values
    is_constant = operand.strides[0] == 0
    if is_constant:  # it needs no memory
        return np.broadcast_to(operand[:1], len(template.values))
    return np.repeat(operand, template.counts)
