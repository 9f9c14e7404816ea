"""Lowers calls, and `super()`."""

from __future__ import annotations

import ast
from collections.abc import Sequence

from distsim.compiler.dynamic.lowering import scopes
from distsim.compiler.dynamic.lowering.builder import Operation, Refusal
from distsim.compiler.dynamic.lowering.expressions import is_starred
from distsim.compiler.dynamic.lowering.form import Array, LinkKind, Operand
from distsim.compiler.dynamic.lowering.strings import StringLowering
from distsim.compiler.dynamic.runtime import attributes, calls, dicts, generators, resolution
from distsim.compiler.dynamic.runtime.layout import NONE

_REPORTING_NAMES = {"debug", "info", "warning", "warn", "error", "critical", "fatal", "log"}


class CallLowering(StringLowering):
    """Adds calls."""

    def lower_Call(self, node: ast.Call) -> Operand:
        names = tuple(keyword.arg for keyword in node.keywords)
        if is_starred(node.args) or None in names:
            return self._call_unpacking(node)
        argument_nodes = [*node.args, *(keyword.value for keyword in node.keywords)]
        linked_names = self.out.linked(LinkKind.KEYWORDS, names) if names else 0

        # What `load_method` gives is not a value, so a paused generator must not hold one.
        if isinstance(node.func, ast.Attribute) and not scopes.has_yield(argument_nodes):
            owner, method = self._attribute(
                node.func, attributes.load_method, resolution.load_inherited
            )
            arguments = Array((owner, *self.values(argument_nodes).items))
            count = len(node.args) + 1
            if node.func.attr == "send" and self.out.has_sites:
                self.out.do(generators.note_sending, owner)
            self._note_line(node)
            return self.out.call(calls.call_method, method, arguments, count, linked_names)
        callee = self.value(node.func)
        arguments = self.values(argument_nodes)
        self._note_line(node)
        return self.out.call(calls.call, callee, arguments, len(node.args), linked_names)

    def _note_line(self, node: ast.Call) -> None:
        """Say exactly where a call is, if by its name it may make a log's record or a warning."""
        match node.func:
            case ast.Name(name) | ast.Attribute(_, name) if name in _REPORTING_NAMES:
                self.out.move_to(node.func.end_lineno or node.lineno)

    def _call_unpacking(self, node: ast.Call) -> Operand:
        """Lower a call with `*` or `**`."""
        callee = self.value(node.func)
        positional = self.list_of(node.args)
        keywords = self.out.compute(dicts.new_dict) if node.keywords else NONE
        for keyword in node.keywords:
            more = self.value(keyword.value)
            if keyword.arg:
                entry = Array((self.out.constant(keyword.arg), more))
                more = self.out.attempt(dicts.build, entry, 2)
            self.out.attempt(calls.add_keywords, keywords, more)
        self._note_line(node)
        return self.out.call(calls.call_unpacked, callee, positional, keywords)

    def lower_Attribute(self, node: ast.Attribute) -> Operand:
        _, value = self._attribute(node, attributes.get_attribute, resolution.get_inherited)
        return value

    def _attribute(
        self, node: ast.Attribute, from_owner: Operation, from_super: Operation
    ) -> tuple[Operand, Operand]:
        """Return the owner of an attribute, and what one of two operations gives for it."""
        symbol = self.out.symbol(node.attr)
        match node.value:
            case ast.Call(ast.Name("super"), arguments, []) if self.out.is_global("super"):
                after, owner = self._super_arguments(arguments)
                place = self.out.linked(LinkKind.PLACE, len(self.out.links))
                return owner, self.out.attempt(from_super, place, after, owner, symbol)
        owner = self.value(node.value)
        return owner, self.out.attempt(from_owner, owner, symbol)

    def _super_arguments(self, nodes: Sequence[ast.expr]) -> tuple[Operand, ...]:
        """Return the class and the object that a call of `super` is for."""
        if len(nodes) == 2:
            return self.values(nodes).items
        is_in_method = "__class__" in self.code.co_freevars and self.code.co_argcount > 0
        if nodes or not is_in_method:
            raise Refusal("calls super() outside a method, or with one argument")
        return self.out.read("__class__"), self.out.read(self.code.co_varnames[0])
