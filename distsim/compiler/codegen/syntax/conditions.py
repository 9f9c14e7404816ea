"""Conditions and comparisons, which split the paths through a function.

An expression that branches, such as `a if test else b`, assigns its result to a hidden variable on
each path. Joining the paths then merges the result, as it does any other variable.
"""

from __future__ import annotations

import ast
import functools
import operator as op
from collections.abc import Callable, Sequence
from typing import NamedTuple

from distsim.compiler.codegen import comparisons, operators
from distsim.compiler.codegen.emitter import Dead
from distsim.compiler.codegen.scalars import Operator
from distsim.compiler.codegen.syntax.names import NameTranslator, hidden_name
from distsim.compiler.codegen.syntax.variables import Path
from distsim.compiler.inference.types import UNKNOWN, Value

OPERATORS: dict[type[ast.AST], Operator] = {
    ast.Add: op.add,
    ast.Sub: op.sub,
    ast.Mult: op.mul,
    ast.Div: op.truediv,
    ast.FloorDiv: op.floordiv,
    ast.Mod: op.mod,
    ast.Pow: op.pow,
    ast.LShift: op.lshift,
    ast.RShift: op.rshift,
    ast.BitOr: op.or_,
    ast.BitXor: op.xor,
    ast.BitAnd: op.and_,
    ast.MatMult: op.matmul,
    ast.USub: op.neg,
    ast.UAdd: op.pos,
    ast.Invert: op.invert,
    ast.Lt: op.lt,
    ast.LtE: op.le,
    ast.Gt: op.gt,
    ast.GtE: op.ge,
    ast.Eq: op.eq,
    ast.NotEq: op.ne,
}


class Branches(NamedTuple):
    """The paths on which a condition is true, and those on which it is false."""

    if_true: list[Path]
    if_false: list[Path]

    def where(self, outcome: bool) -> list[Path]:
        """Return the paths on which the condition has this outcome."""
        return self.if_true if outcome else self.if_false


class _Narrowing(NamedTuple):
    """A variable that cannot be None on the paths where a condition has a certain outcome."""

    variable: str
    outcome: bool


def _compares_with_none(node: ast.Compare) -> bool:
    """Tell whether a comparison is `x is None` or `x is not None`."""
    if len(node.ops) != 1 or not isinstance(node.ops[0], ast.Is | ast.IsNot):
        return False
    right = node.comparators[0]
    return isinstance(right, ast.Constant) and right.value is None


class ConditionTranslator(NameTranslator):
    """Translates conditions, comparisons, `and`, `or` and conditional expressions."""

    # Paths.

    def along(self, paths: Sequence[Path], write: Callable[[], object]) -> list[Path]:
        """Join some paths, and call `write` to add code there.

        Return a list of the one path that comes out, or an empty list if none does.
        """
        try:
            self.variables.resume(paths)
            write()
        except Dead:
            return []
        return [self.variables.current_path()]

    def store(self, name: str, compute: Callable[[], Value]) -> None:
        """Assign a variable the value that `compute` writes, and release its temporary values."""
        with self.emitter.scope():
            self.assign_name(name, compute())

    def store_along(
        self, paths: Sequence[Path], name: str, compute: Callable[[], Value]
    ) -> list[Path]:
        """Join some paths, assign a variable there, and return the path that comes out, if any."""
        return self.along(paths, lambda: self.store(name, compute))

    def joined_value(self, paths: Sequence[Path], name: str) -> Value:
        """Join some paths that have each assigned a hidden variable, and take its value."""
        self.variables.resume(paths)
        return self.variables.take(name)

    def split(self, condition: Value, narrowing: _Narrowing | None = None) -> Branches:
        """End the current path with a branch on a bool. A known bool leaves one side empty."""
        if condition.known is not UNKNOWN:
            here = [self.variables.current_path()]
            return Branches(here, []) if condition.known else Branches([], here)

        builder = self.emitter.builder
        true_block = self.emitter.block()
        false_block = self.emitter.block()
        builder.cbranch(condition.code, true_block, false_block)
        builder.position_at_end(true_block)
        true_path = self._path_for_outcome(True, narrowing)
        builder.position_at_end(false_block)
        false_path = self._path_for_outcome(False, narrowing)
        return Branches([true_path], [false_path])

    def _path_for_outcome(self, outcome: bool, narrowing: _Narrowing | None) -> Path:
        """Return the current path, and unwrap a variable if this outcome shows it is not None."""
        if narrowing is not None and narrowing.outcome == outcome:
            return self.variables.current_path(not_none=narrowing.variable)
        return self.variables.current_path()

    # Conditions.

    def test(self, node: ast.expr) -> Branches:
        """Write an expression as a condition, and return the paths for its two outcomes."""
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            operand = self.test(node.operand)
            return Branches(if_true=operand.if_false, if_false=operand.if_true)
        if isinstance(node, ast.BoolOp):
            return self._test_and_or(node)
        try:
            with self.emitter.scope():
                condition = operators.truth(self.emitter, self.evaluate(node))
        except Dead:
            return Branches([], [])
        return self.split(condition, self._narrowing_by(node))

    def _test_and_or(self, node: ast.BoolOp) -> Branches:
        """Write `a and b` or `a or b` as a condition, which stops at the operand that decides."""
        deciding_outcome = isinstance(node.op, ast.Or)
        undecided = [self.variables.current_path()]
        decided = []
        for operand in node.values:
            if not undecided:
                break
            self.variables.resume(undecided)
            branches = self.test(operand)
            decided += branches.where(deciding_outcome)
            undecided = branches.where(not deciding_outcome)
        if isinstance(node.op, ast.Or):
            return Branches(if_true=decided, if_false=undecided)
        return Branches(if_true=undecided, if_false=decided)

    def _narrowing_by(self, condition: ast.expr) -> _Narrowing | None:
        """Return what `x`, `x is None` or `x is not None` shows of the variable `x`.

        Return None for any other condition.
        """
        subject = condition
        outcome = True
        if isinstance(condition, ast.Compare) and _compares_with_none(condition):
            subject = condition.left
            outcome = isinstance(condition.ops[0], ast.IsNot)
        if not isinstance(subject, ast.Name):
            return None
        return _Narrowing(self.variable_for(subject.id), outcome)

    # Expressions that branch.

    def visit_IfExp(self, node: ast.IfExp) -> Value:
        """Translate `body if test else orelse`."""
        result = hidden_name(node)
        branches = self.test(node.test)
        ends = self.store_along(branches.if_true, result, lambda: self.evaluate(node.body))
        ends += self.store_along(branches.if_false, result, lambda: self.evaluate(node.orelse))
        return self.joined_value(ends, result)

    def visit_BoolOp(self, node: ast.BoolOp) -> Value:
        """Translate `a and b` or `a or b` for its value, which is the last operand evaluated."""
        result = hidden_name(node)
        deciding_outcome = isinstance(node.op, ast.Or)
        undecided = [self.variables.current_path()]
        decided = []
        for operand in node.values:
            evaluate_operand = functools.partial(self.evaluate, operand)
            undecided = self.store_along(undecided, result, evaluate_operand)
            if undecided and operand is not node.values[-1]:
                branches = self.test(ast.Name(result, ast.Load()))
                decided += branches.where(deciding_outcome)
                undecided = branches.where(not deciding_outcome)
        return self.joined_value(decided + undecided, result)

    def visit_Compare(self, node: ast.Compare) -> Value:
        """Translate a comparison, or a chain of them such as `a < b <= c`."""
        return self._compare_from(node, 0, self.evaluate(node.left))

    def _compare_from(self, node: ast.Compare, link: int, left: Value) -> Value:
        """Write a chain of comparisons from its operator number `link`, given the left operand.

        As in Python, the rest of the chain is evaluated only if this comparison is true.
        """
        operator = node.ops[link]
        right_node = node.comparators[link]
        is_search = isinstance(operator, ast.In | ast.NotIn)
        if is_search and isinstance(right_node, ast.List | ast.Set):
            right_node = ast.Tuple(right_node.elts, ast.Load())  # which needs no allocation
        right = self.evaluate(right_node)
        answer = self._compare_pair(operator, left, right)
        if link == len(node.ops) - 1:
            return answer

        def compare_the_rest() -> Value:
            return self._compare_from(node, link + 1, right)

        result = hidden_name(node, str(link))
        branches = self.split(operators.truth(self.emitter, answer))
        ends = self.store_along(branches.if_true, result, compare_the_rest)
        ends += self.store_along(branches.if_false, result, lambda: answer)
        return self.joined_value(ends, result)

    def _compare_pair(self, operator: ast.cmpop, left: Value, right: Value) -> Value:
        """Apply one comparison operator, which may also be `in`, `is` or their negations."""
        emitter = self.emitter
        if isinstance(operator, ast.In | ast.NotIn):
            answer = comparisons.contains(emitter, right, left)
        elif isinstance(operator, ast.Is | ast.IsNot):
            answer = comparisons.identical(emitter, left, right)
        else:
            answer = comparisons.compare(emitter, OPERATORS[type(operator)], left, right)
        if isinstance(operator, ast.NotIn | ast.IsNot):
            return operators.negated(emitter, answer)
        return answer
