"""The base of the translation of syntax: names, assignments and nested functions."""

from __future__ import annotations

import ast

from distsim.compiler.codegen import calls, objects, operators
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.codegen.variables import Variables
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    Routine,
    Value,
    class_of,
)
from distsim.compiler.library.arrays.indexing import Flat
from distsim.compiler.library.sequences import at, has_at, walk
from distsim.compiler.reading.sources import Definition, Node
from distsim.util import checks

FRAME, OUTER = ".frame", ".outer"
_REMEDIES = {
    "Try": ("try", "Test for the case beforehand, with if."),
    "With": ("with", "Do what it does in plain statements."),
    "Import": ("An import inside a function", "Move it to the top of the file."),
    "Global": ("A change to a global variable", "Keep it in a local variable or an attribute."),
    "Match": ("match", "Use if and elif."),
    "ClassDef": ("A class inside a function", "Move it to the top of the file."),
    "Yield": ("yield", "Write the process as events of a distsim.events.Simulation."),
    "GeneratorExp": ("A generator that is not used at once", "Use a list: [… for … in …]."),
}


class Frame:
    """The variables that a function shares with those nested in it."""


def unsupported(node: ast.AST) -> CompileError:
    name = type(node).__name__.removesuffix("From").removesuffix("Star")
    what, remedy = _REMEDIES.get(name, (f"This syntax ({name})", "Write it another way."))
    return CompileError(f"{what} cannot be compiled.", remedy)


class Names:
    def __init__(self, e: Emitter) -> None:
        self.e, self.variables = e, Variables(e)
        self._renamed: dict[str, str] = {}  # the targets of comprehensions

    def hidden(self, node: ast.AST, use: str = "") -> str:
        return f".{use}{id(node)}"

    def value(self, node: ast.expr, place: ast.expr | None = None) -> Value:
        """Write an expression. What it makes belongs to its `place`, which is usually itself."""
        visit = getattr(self, f"_{type(node).__name__}", None)
        if not visit:
            raise unsupported(node)
        outer, self.e.place = self.e.place, place or node
        try:
            return visit(node)
        finally:
            self.e.place = outer

    def _frame_of(self, name: str) -> Value | None:
        """Where a variable is, if functions share it."""
        own: Definition | None = self.e.definition
        if own and name in own.variables:
            return self.variables.get(FRAME) if name in own.captured else None
        steps = 0
        while own and name not in own.variables:
            own, steps = own.outer, steps + 1
        if not own:
            return None
        frame = self.variables.get(OUTER)
        for _ in range(steps - 1):
            frame = objects.get(self.e, frame, OUTER, NameError, name)
        return frame

    def _in_frame(self, name: str, value: Value, frame: Value) -> Value:
        """Return a nested function with another frame, and any other value as it is.

        A frame keeps its own functions with None for their frame. Otherwise they would refer to
        each other in a circle, and never be freed.
        """
        e, owner = self.e, self.e.definition
        while name not in owner.variables:
            assert owner.outer
            owner = owner.outer
        if name not in owner.functions:
            return value
        carried = e.pack([frame, *e.items(e.receiver(value))[1:]])
        which = e.builder.extract_value(value.code, 0)
        return e.struct(Routine(value.kind.options, carried.kind), which, carried.code)

    def _Name(self, node: ast.Name) -> Value:
        e, name = self.e, self._renamed.get(node.id, node.id)
        if frame := self._frame_of(name):
            message = f"the variable '{name}' has no value yet"
            return self._in_frame(name, objects.get(e, frame, name, NameError, message), frame)
        if name in e.definition.changed_midway and name in e.definition.variables:
            return e.hold(e.keep(self.variables.get(name)))
        if name in e.definition.variables or name[0] == ".":
            return self.variables.get(name)
        try:
            return calls.constant(e, e.definition.outside(name))
        except (KeyError, ValueError):
            known = [*e.definition.variables, *e.definition.function.__globals__]
            hint = checks.suggest(name, known) if checks.nearest(name, known) else ""
            raise CompileError(f'The name "{name}" is not defined.', hint) from None

    def check_nameable(self, name: str, value: Value) -> None:
        """`array.flat` is an iterator too, and its twin would not remember its place."""
        if class_of(value.kind) is Flat and name.isidentifier() and not self.e.definition.trusted:
            raise Unproven("An array's flat is compiled only where it is used.", "Use ravel().")

    def bind(self, name: str, value: Value) -> None:
        self.check_nameable(name, value)
        if frame := self._frame_of(name := self._renamed.get(name, name)):
            objects.put(self.e, frame, name, self._in_frame(name, value, self.e.literal(None)))
        else:
            self.variables.set(name, value)

    def assign(self, target: ast.expr, value: Value) -> None:
        e = self.e
        if isinstance(target, ast.Name):
            self.bind(target.id, value)
        elif isinstance(target, ast.Attribute):
            calls.set_attribute(
                e, self.value(target.value), e.definition.mangled(target.attr), value
            )
        elif isinstance(target, ast.Subscript):
            operators.set_item(e, self.value(target.value), self.value(target.slice), value)
        elif isinstance(target, ast.Tuple | ast.List):
            if any(isinstance(part, ast.Starred) for part in target.elts):
                raise CompileError("An assignment to *names cannot be compiled.", "Use a slice.")
            for part, item in zip(
                target.elts, self._unpacked(value, len(target.elts)), strict=True
            ):
                self.assign(part, item)
        else:
            raise unsupported(target)

    def _unpacked(self, value: Value, count: int) -> list[Value]:
        e, message = self.e, f"there are not {count} values to unpack"
        source, items = calls.run(e, walk, e.given(value, "unpacked")), []
        for place in map(e.literal, range(count)):
            e.require(calls.run(e, has_at, source, place), ValueError, message)
            items.append(calls.run(e, at, source, place))
        has_more = calls.run(e, has_at, source, e.literal(count))
        e.require(operators.negated(e, has_more), ValueError, message)
        return items

    def _NamedExpr(self, node: ast.NamedExpr) -> Value:
        self.assign(node.target, value := self.value(node.value))
        return value

    def closure(self, node: Node) -> Value:
        inner = self.e.definition.inner(node)
        if inner.free & self._renamed.keys():
            raise CompileError(
                "A function inside a comprehension cannot use its variable.", "Write a loop."
            )
        defaults = [
            self.value(each) for each in (*node.args.defaults, *node.args.kw_defaults) if each
        ]
        return self.e.routine(inner, self.e.pack([self.variables.get(FRAME), *defaults]))

    _Lambda = closure
