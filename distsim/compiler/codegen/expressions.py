"""Calls, attributes, operators and literals."""

from __future__ import annotations

import ast

from distsim.compiler.codegen import calls, operators
from distsim.compiler.codegen.conditions import OPERATORS
from distsim.compiler.codegen.loops import Loops
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import (
    Value,
)
from distsim.compiler.library import iterators, texts
from distsim.compiler.library.sequences import Slice


class Expressions(Loops):
    def _Call(self, node: ast.Call) -> Value:
        return iterators.kept(self.e, self._called(node))

    def _Attribute(self, node: ast.Attribute) -> Value:
        e, name, owner = self.e, self.e.definition.mangled(node.attr), node.value
        if not (isinstance(owner, ast.Call) and getattr(owner.func, "id", "") == "super"):
            value = self.value(owner)
            calls.check_offered(e, value, name)
            return calls.attribute(e, value, name)
        if owner.args:
            cls, own = self._spread(owner.args)
            return calls.attribute(e, own, name, cls.kind.value)
        own = self._Name(ast.Name(next(iter(e.definition.signature.parameters))))
        return calls.attribute(e, own, name, e.definition.outside("__class__"))

    def _Constant(self, node: ast.Constant) -> Value:
        return calls.constant(self.e, node.value)

    def _BinOp(self, node: ast.BinOp) -> Value:
        a, b = self.value(node.left), self.value(node.right)
        is_negated = isinstance(node.right, ast.UnaryOp) and isinstance(node.right.op, ast.USub)
        if isinstance(node.op, ast.Pow) and is_negated and self.e.pythonic:
            b = operators.as_negative_exponent(self.e, a, b)
        return operators.binary(self.e, OPERATORS[type(node.op)], a, b)

    def _UnaryOp(self, node: ast.UnaryOp) -> Value:
        if not isinstance(node.op, ast.Not):
            return operators.unary(self.e, OPERATORS[type(node.op)], self.value(node.operand))
        name, ends = self.hidden(node), []
        for paths, answer in zip(self.test(node), (True, False), strict=True):
            ends += self.along(paths, self._put(name, lambda x=answer: self.e.literal(x)))  # type: ignore[misc]
        self.variables.resume(ends)
        return self.variables.take(name)

    def _Subscript(self, node: ast.Subscript) -> Value:
        return operators.get_item(self.e, self.value(node.value), self.value(node.slice))

    def _Slice(self, node: ast.Slice) -> Value:
        ends = (node.lower, node.upper, node.step)
        return self.e.pack([self.value(x) if x else self.e.literal(None) for x in ends], Slice)

    def _Tuple(self, node: ast.Tuple) -> Value:
        return self.e.pack(self._spread(node.elts))

    def _List(self, node: ast.List | ast.Set) -> Value:
        cls, one, many = (
            (list, "append", "extend") if isinstance(node, ast.List) else (set, "add", "update")
        )
        whole = calls.run(self.e, cls)
        for each in node.elts:
            starred = isinstance(each, ast.Starred)
            item = self.value(each.value if isinstance(each, ast.Starred) else each)
            calls.method(self.e, whole, many if starred else one, item)
        return whole

    _Set = _List

    def _Dict(self, node: ast.Dict) -> Value:
        whole = calls.run(self.e, dict)
        for key, value in zip(node.keys, node.values, strict=True):
            if key:
                operators.set_item(self.e, whole, self.value(key), self.value(value))
            else:
                calls.method(self.e, whole, "update", self.value(value))
        return whole

    def _JoinedStr(self, node: ast.JoinedStr) -> Value:
        whole = self.e.literal("")
        for each in node.values:
            whole = texts.joined(self.e, whole, self.value(each))
        return whole

    def _FormattedValue(self, node: ast.FormattedValue) -> Value:
        style = calls.text_of(self.value(node.format_spec)) if node.format_spec else ""
        if style is None:
            raise CompileError("A format that varies cannot be compiled.", "Write it out.")
        conversion = "" if node.conversion < 0 else f"!{chr(node.conversion)}"
        return texts.formatted(self.e, self.value(node.value), f"{{{conversion}:{style}}}")
