"""The remaining expressions: calls, attributes, operators, subscripts and literals."""

from __future__ import annotations

import ast
from collections.abc import Sequence

from distsim.compiler.codegen import calls, classes, operators
from distsim.compiler.codegen.constants import constant
from distsim.compiler.codegen.syntax.arguments import ArgumentTranslator
from distsim.compiler.codegen.syntax.conditions import OPERATORS
from distsim.compiler.codegen.syntax.names import hidden_name
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import Value
from distsim.compiler.library import iterators, set_order, sets, strings, tuples
from distsim.compiler.library.sequences import Slice

_NO_CONVERSION = -1  # in the syntax tree, for a field of an f-string without `!r`, `!s` or `!a`


def _calls_super(node: ast.Call) -> bool:
    return isinstance(node.func, ast.Name) and node.func.id == "super"


def _has_minus_sign(node: ast.expr) -> bool:
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub)


class ExpressionTranslator(ArgumentTranslator):
    """Translates every kind of expression that compiles."""

    def visit_Constant(self, node: ast.Constant) -> Value:
        return constant(self.emitter, node.value)

    def visit_Call(self, node: ast.Call) -> Value:
        """Translate a call whose result may be kept, so a `zip` must become a true iterator."""
        return iterators.as_resumable(self.emitter, self.evaluate_call(node))

    # Attributes and subscripts.

    def visit_Attribute(self, node: ast.Attribute) -> Value:
        """Translate the reading of `owner.name` or `super().name`."""
        emitter = self.emitter
        name = emitter.definition.mangled(node.attr)
        if isinstance(node.value, ast.Call) and _calls_super(node.value):
            return self._super_attribute(node.value, name)
        owner = self.evaluate(node.value)
        classes.check_offered(emitter, owner, name)
        return calls.attribute(emitter, owner, name)

    def _super_attribute(self, super_call: ast.Call, name: str) -> Value:
        """Return `super(cls, owner).name`.

        Without arguments, those are the class that defines this method, and its first parameter.
        """
        definition = self.emitter.definition
        if super_call.args:
            class_value, owner = self.evaluate_all(super_call.args)
            cls = class_value.type.value
        else:
            first_parameter = next(iter(definition.signature.parameters))
            owner = self.visit_Name(ast.Name(first_parameter))
            cls = definition.outer_value("__class__")
        return calls.attribute(self.emitter, owner, name, after=cls)

    def visit_Subscript(self, node: ast.Subscript) -> Value:
        """Translate the reading of `container[index]`."""
        container = self.evaluate(node.value)
        index = self.evaluate(node.slice)
        return operators.get_item(self.emitter, container, index)

    def visit_Slice(self, node: ast.Slice) -> Value:
        """Translate `lower:upper:step` into the library's named tuple for a slice."""
        parts = [self.evaluate_or_none(part) for part in (node.lower, node.upper, node.step)]
        return self.emitter.pack(parts, Slice)

    def evaluate_or_none(self, node: ast.expr | None) -> Value:
        """Evaluate an expression that the source may leave out, in which case it is None."""
        if node is None:
            return self.emitter.literal(None)
        return self.evaluate(node)

    # Operators.

    def visit_BinOp(self, node: ast.BinOp) -> Value:
        """Translate `left + right` and its like."""
        emitter = self.emitter
        left = self.evaluate(node.left)
        right = self.evaluate(node.right)
        if isinstance(node.op, ast.Pow) and _has_minus_sign(node.right) and emitter.pythonic:
            right = operators.as_negative_exponent(emitter, left, right)
        return operators.binary(emitter, OPERATORS[type(node.op)], left, right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Value:
        """Translate `-x`, `+x`, `~x` or `not x`."""
        emitter = self.emitter
        if not isinstance(node.op, ast.Not):
            operand = self.evaluate(node.operand)
            return operators.unary(emitter, OPERATORS[type(node.op)], operand)
        result = hidden_name(node)
        branches = self.test(node)
        ends = self.store_along(branches.if_true, result, lambda: emitter.literal(True))
        ends += self.store_along(branches.if_false, result, lambda: emitter.literal(False))
        return self.joined_value(ends, result)

    # Containers that are written out.

    def visit_Tuple(self, node: ast.Tuple) -> Value:
        """Translate `(a, b, *others)`. Its length varies if that of a `*element` does."""
        emitter = self.emitter
        pieces = []
        for element in node.elts:
            if isinstance(element, ast.Starred):
                pieces.append(self.evaluate_listed(element.value))
            else:
                pieces.append(emitter.pack([self.evaluate(element)]))
        return tuples.joined(emitter, pieces)

    def visit_List(self, node: ast.List) -> Value:
        return self._build_container(list, node.elts, add_one="append", add_many="extend")

    def visit_Set(self, node: ast.Set) -> Value:
        """Translate `{a, b, *others}`. Python makes one of constants from a frozen set."""
        if len(node.elts) > 2 and set_order.are_constants(node):
            members = self.evaluate(ast.Tuple(node.elts, ast.Load()))
            new_set = calls.run(self.emitter, set, calls.run(self.emitter, sets.FrozenSet, members))
            set_order.check_constants(new_set, node, is_frozen=False)
            return new_set
        return self._build_container(set, node.elts, add_one="add", add_many="update")

    def _build_container(
        self, cls: type, elements: Sequence[ast.expr], *, add_one: str, add_many: str
    ) -> Value:
        """Make a list or a set, and fill it by the methods named: `add_many` for a `*element`."""
        container = calls.run(self.emitter, cls)
        for element in elements:
            if isinstance(element, ast.Starred):
                calls.method(self.emitter, container, add_many, self._starred(element.value))
            else:
                calls.method(self.emitter, container, add_one, self.evaluate(element))
        return container

    def _starred(self, node: ast.expr) -> Value:
        """Evaluate what follows a `*` in a list or a set, which may be a generator."""
        if isinstance(node, ast.GeneratorExp):
            return self.evaluate_listed(node)
        return self.evaluate(node)

    def visit_Dict(self, node: ast.Dict) -> Value:
        """Translate `{key: value, **others}`."""
        emitter = self.emitter
        new_dict = calls.run(emitter, dict)
        for key_node, value_node in zip(node.keys, node.values, strict=True):
            if key_node is None:  # it is `**others`
                calls.method(emitter, new_dict, "update", self.evaluate(value_node))
            else:
                key = self.evaluate(key_node)
                value = self.evaluate(value_node)
                operators.set_item(emitter, new_dict, key, value)
        return new_dict

    # F-strings.

    def visit_JoinedStr(self, node: ast.JoinedStr) -> Value:
        """Translate an f-string, by joining its pieces from left to right."""
        string = self.emitter.literal("")
        for piece in node.values:
            string = strings.joined(self.emitter, string, self.evaluate(piece))
        return string

    def visit_FormattedValue(self, node: ast.FormattedValue) -> Value:
        """Translate one field of an f-string, such as `{wait!r:>8}`."""
        format_spec: str | None = ""
        if node.format_spec is not None:
            format_spec = calls.known_string(self.evaluate(node.format_spec))
        if format_spec is None:
            raise CompileError("A format that varies cannot be compiled.", "Write it out.")
        conversion = ""
        if node.conversion != _NO_CONVERSION:
            conversion = "!" + chr(node.conversion)
        template = "{" + conversion + ":" + format_spec + "}"
        return strings.formatted(self.emitter, self.evaluate(node.value), template)
