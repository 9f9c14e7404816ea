"""Translates the statements of low-level Python, and so whole functions."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from types import NoneType
from typing import Any, NamedTuple

from distsim.compiler.dynamic.lowlevel import language, text
from distsim.compiler.dynamic.lowlevel.expressions import (
    ExpressionTranslator,
    Translation,
    Typed,
    llvm_type_of,
    symbol_of,
)
from distsim.compiler.dynamic.lowlevel.language import types_of
from distsim.compiler.dynamic.lowlevel.memory import Memory


class _Loop(NamedTuple):
    """The blocks to which `continue` and `break` go."""

    next_turn: str
    after: str


class FunctionTranslator(ExpressionTranslator):
    """Writes one function."""

    def __init__(self, memory: Memory, function: Callable[..., Any]) -> None:
        super().__init__(memory, function)
        self._parameters = dict(types_of(function))
        self._result_type = self._parameters.pop("return")
        self._is_inline = language.FUNCTIONS[function]
        self._loops: list[_Loop] = []

    def translate(self, node: ast.FunctionDef) -> Translation:
        """Return the translation of the function, given its syntax tree."""
        parameters = []
        for name, parameter_type in self._parameters.items():
            parameters.append(f"{llvm_type_of(parameter_type)} %given.{name}")
            self._declare(name, Typed(f"%given.{name}", parameter_type))
        self._write_all(node.body)
        if self._result_type is NoneType:
            self.out.end("ret void")

        result = llvm_type_of(self._result_type)
        signature = f"{result} @{symbol_of(self.function)}({', '.join(parameters)})"
        if self._is_inline:
            heading = f"define internal {signature} alwaysinline"
        else:
            heading = f"define {signature} noinline"
        whole = "\n".join([*self.strings, self.out.finished(heading)])
        return Translation(whole, list(dict.fromkeys(self.callees)))

    def _declare(self, name: str, value: Typed) -> None:
        """Make a variable, with the type of its first value."""
        llvm_type = llvm_type_of(value.type)
        self.variables[name] = Typed(self.out.allocate(llvm_type), value.type)
        self.out.store(value.code, self.variables[name].code, llvm_type)

    def _write_all(self, statements: Sequence[ast.stmt]) -> None:
        """Write statements in order."""
        for statement in statements:
            write = getattr(self, f"_write_{type(statement).__name__}", None)
            if write is None:
                raise self.error(statement, "this is not low-level Python")
            write(statement)

    def _write_Expr(self, node: ast.Expr) -> None:
        if not isinstance(node.value, ast.Constant):  # which would be a docstring
            self.value(node.value)

    def _write_Assign(self, node: ast.Assign) -> None:
        (target,) = node.targets
        value = self.value(node.value)
        if isinstance(target, ast.Name) and target.id not in self.variables:
            self._declare(target.id, value)
            return
        place = self.place(target)
        if llvm_type_of(place.type) != llvm_type_of(value.type):
            raise self.error(node, f"this should assign a {place.type.__name__}")
        self.out.store(value.code, place.code, llvm_type_of(place.type))

    def _write_AugAssign(self, node: ast.AugAssign) -> None:
        place = self.place(node.target)
        result = self.arithmetic(node.op, self.load(place), node.value)
        self.out.store(result.code, place.code, llvm_type_of(place.type))

    def _write_Return(self, node: ast.Return) -> None:
        if node.value is None:
            self.out.end("ret void")
            return
        result = self.value_as(node.value, self._result_type)
        self.out.end(f"ret {llvm_type_of(self._result_type)} {result}")

    def _write_If(self, node: ast.If) -> None:
        if_true, if_false, after = self.out.name(), self.out.name(), self.out.name()
        self.test(node.test, if_true, if_false, text.LIKELY if self._is_inline else "")
        self.out.begin(if_true)
        self._write_all(node.body)
        self.out.jump(after)
        self.out.begin(if_false)
        self._write_all(node.orelse)
        self.out.begin(after)

    def _write_body(self, body: Sequence[ast.stmt], loop: _Loop) -> None:
        """Write the body of a loop."""
        self._loops.append(loop)
        self._write_all(body)
        self._loops.pop()

    def _write_While(self, node: ast.While) -> None:
        start, body, after = self.out.name(), self.out.name(), self.out.name()
        self.out.begin(start)
        self.test(node.test, body, after)
        self.out.begin(body)
        self._write_body(node.body, _Loop(start, after))
        self.out.jump(start)
        self.out.begin(after)

    def _write_For(self, node: ast.For) -> None:
        """Write a loop over `range(stop)` or `range(start, stop)`."""
        match node:
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), [_] | [_, _] as limits)):
                *given_first, stop = [self.value_as(limit, int) for limit in limits]
            case _:
                raise self.error(node.iter, "a loop must count up a range by ones")
        self._declare(name, Typed(given_first[0] if given_first else "0", int))
        counter = self.variables[name].code

        start, body, next_turn, after = (self.out.name() for _ in range(4))
        self.out.begin(start)
        goes_on = self.out.compute(f"icmp slt i64 {self.out.load(counter)}, {stop}")
        self.out.branch(goes_on, body, after)
        self.out.begin(body)
        self._write_body(node.body, _Loop(next_turn, after))
        self.out.begin(next_turn)
        self.out.store(self.out.compute(f"add i64 {self.out.load(counter)}, 1"), counter)
        self.out.jump(start)
        self.out.begin(after)

    def _write_Break(self, node: ast.Break) -> None:
        self.out.jump(self._loops[-1].after)

    def _write_Continue(self, node: ast.Continue) -> None:
        self.out.jump(self._loops[-1].next_turn)
