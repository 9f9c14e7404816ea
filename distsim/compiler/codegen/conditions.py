"""Conditions and comparisons, which split the paths through a function."""

from __future__ import annotations

import ast
import contextlib
import operator as op
from collections.abc import Callable, Sequence

from distsim.compiler.codegen import comparisons, operators
from distsim.compiler.codegen.emitter import Dead
from distsim.compiler.codegen.names import Names
from distsim.compiler.codegen.variables import Path
from distsim.compiler.inference.types import (
    UNKNOWN,
    Value,
)

_OPERATORS = """Add add Sub sub Mult mul Div truediv FloorDiv floordiv Mod mod Pow pow LShift lshift
    RShift rshift BitOr or_ BitXor xor BitAnd and_ MatMult matmul USub neg UAdd pos Invert invert
    Lt lt LtE le Gt gt GtE ge Eq eq NotEq ne""".split()  # noqa: SIM905
OPERATORS = {
    getattr(ast, node): getattr(op, name)
    for node, name in zip(_OPERATORS[::2], _OPERATORS[1::2], strict=True)
}


def _asks_for_none(node: ast.Compare) -> bool:
    """Tell whether it is `x is None` or `x is not None`."""
    right = node.comparators[0]
    is_none = isinstance(right, ast.Constant) and right.value is None
    return is_none and len(node.ops) == 1 and isinstance(node.ops[0], ast.Is | ast.IsNot)


class Conditions(Names):
    def _split(self, value: Value, given: Sequence[str | None]) -> tuple[list[Path], list[Path]]:
        """`given` names the variable that is not None if it is true, and if it is false."""
        here = self.variables.here
        if value.known is not UNKNOWN:
            return ([here()], []) if value.known else ([], [here()])
        self.e.builder.cbranch(value.code, *(blocks := (self.e.block(), self.e.block())))
        paths = []
        for block, name in zip(blocks, given, strict=True):
            self.e.builder.position_at_end(block)
            paths.append(here(block, name))
        return [paths[0]], [paths[1]]

    def test(self, node: ast.expr) -> tuple[list[Path], list[Path]]:
        """The paths on which it is true, and those on which it is false."""
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self.test(node.operand)[::-1]
        if isinstance(node, ast.BoolOp):
            way = 1 if isinstance(node.op, ast.And) else -1
            going, decided = [self.variables.here()], []
            for each in node.values:
                if going:
                    self.variables.resume(going)
                    going, others = self.test(each)[::way]
                    decided += others
            return (going, decided)[::way]  # type: ignore[return-value]
        subject, given = node, [0]
        if isinstance(node, ast.Compare) and _asks_for_none(node):
            subject, given = node.left, [int(isinstance(node.ops[0], ast.Is))]
        name = self._renamed.get(subject.id, subject.id) if isinstance(subject, ast.Name) else None
        try:
            with self.e.scope():
                value = operators.truth(self.e, self.value(node))
        except Dead:
            return [], []
        return self._split(value, [name if i in given else None for i in range(2)])

    def along(self, paths: Sequence[Path], write: Callable[[], object]) -> list[Path]:
        """Write something on these paths; return the one that comes out, if any does."""
        with contextlib.suppress(Dead):
            self.variables.resume(paths)
            write()
            return [self.variables.here()]
        return []

    def _put(self, name: str, make: Callable[[], Value]) -> Callable[[], None]:
        def write() -> None:
            with self.e.scope():
                self.bind(name, make())

        return write

    def _IfExp(self, node: ast.IfExp) -> Value:
        name, ends = self.hidden(node), []
        for paths, arm in zip(self.test(node.test), (node.body, node.orelse), strict=True):
            ends += self.along(paths, self._put(name, lambda arm=arm: self.value(arm)))  # type: ignore[misc]
        self.variables.resume(ends)
        return self.variables.take(name)

    def _BoolOp(self, node: ast.BoolOp) -> Value:
        name, way = self.hidden(node), 1 if isinstance(node.op, ast.And) else -1
        going, ends = [self.variables.here()], list[Path]()
        for each in node.values:
            going = self.along(going, self._put(name, lambda each=each: self.value(each)))  # type: ignore[misc]
            if going and each is not node.values[-1]:
                going, decided = self.test(ast.Name(name, ast.Load()))[::way]
                ends += decided
        self.variables.resume(ends + going)
        return self.variables.take(name)

    def _compared(self, how: ast.cmpop, a: Value, b: Value) -> Value:
        e = self.e
        if type(how) in OPERATORS:
            return comparisons.compare(e, OPERATORS[type(how)], a, b)
        inside = isinstance(how, ast.In | ast.NotIn)
        found = comparisons.contains(e, b, a) if inside else comparisons.identical(e, a, b)
        return operators.negated(e, found) if isinstance(how, ast.NotIn | ast.IsNot) else found

    def _Compare(self, node: ast.Compare, first: Value | None = None, link: int = 0) -> Value:
        a, right = first or self.value(node.left), node.comparators[link]
        if isinstance(node.ops[link], ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Set):
            right = ast.Tuple(right.elts, ast.Load())
        result = self._compared(node.ops[link], a, b := self.value(right))
        if link + 1 == len(node.ops):
            return result
        name = self.hidden(node, str(link))
        true, false = self._split(operators.truth(self.e, result), [None, None])
        ends = self.along(true, self._put(name, lambda: self._Compare(node, b, link + 1)))
        self.variables.resume(ends + self.along(false, self._put(name, lambda: result)))
        return self.variables.take(name)
