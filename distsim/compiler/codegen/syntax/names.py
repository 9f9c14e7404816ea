"""The base of the translation of syntax: names, assignments and nested functions."""

from __future__ import annotations

import ast
from collections.abc import Callable

from distsim.compiler.codegen import calls, objects, operators, setters
from distsim.compiler.codegen.constants import constant
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.codegen.syntax.variables import Variables, unassigned_message
from distsim.compiler.errors import CompileError, Mistake, Unproven
from distsim.compiler.inference.types import FunctionValue, Value, class_of
from distsim.compiler.library import tuples
from distsim.compiler.library.arrays.indexing import Flat
from distsim.compiler.library.sequences import at, has_at, walk
from distsim.compiler.reading.sources import Node
from distsim.util import checks

# The compiler's own variables begin with a dot, so that no name in the source can be the same.
FRAME = ".frame"  # this function's `Frame`
OUTER = ".outer"  # the `Frame` of the function that this one is nested in

# By the class of a syntax node: what a message calls it, and what to write instead.
_UNSUPPORTED_SYNTAX = {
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
    """A compiled object that holds the variables which a function shares with those inside it."""


def unsupported(node: ast.AST) -> CompileError:
    """Return the error for a piece of syntax that cannot be compiled."""
    # ImportFrom, YieldFrom and TryStar get the messages of Import, Yield and Try.
    name = type(node).__name__.removesuffix("From").removesuffix("Star")
    general = (f"This syntax ({name})", "Write it another way.")
    subject, remedy = _UNSUPPORTED_SYNTAX.get(name, general)
    return CompileError(f"{subject} cannot be compiled.", remedy)


def hidden_name(node: ast.AST, purpose: str = "") -> str:
    """Return the name of a variable that the compiler needs for a node, such as a loop's count."""
    return f".{purpose}{id(node)}"


class NameTranslator:
    """Translates the reading and assigning of names, and the making of nested functions."""

    def __init__(self, emitter: Emitter) -> None:
        self.emitter = emitter
        self.variables = Variables(emitter)
        # Inside a comprehension its targets have hidden names, as they are not the function's.
        self.renamed: dict[str, str] = {}

    def evaluate(self, node: ast.expr) -> Value:
        """Write the code of an expression, and return its value."""
        visit = getattr(self, f"visit_{type(node).__name__}", None)
        if visit is None:
            raise unsupported(node)
        return self.visit_at_place(node, visit)

    def visit_at_place(self, node: ast.expr, visit: Callable[..., Value]) -> Value:
        """Return `visit(node)`, with the node as the place that types any container it makes."""
        outer_place = self.emitter.place
        self.emitter.place = node
        try:
            return visit(node)
        finally:
            self.emitter.place = outer_place

    def variable_for(self, name: str) -> str:
        """Return the variable that a name in the source means here: itself, or a hidden one."""
        return self.renamed.get(name, name)

    # Reading.

    def visit_Name(self, node: ast.Name) -> Value:
        """Read a variable that functions share, a local variable, or else a global."""
        emitter = self.emitter
        name = self.variable_for(node.id)
        frame = self.frame_holding(name)
        if frame is not None:
            value = objects.get(emitter, frame, name, NameError, unassigned_message(name))
            return self._with_frame(name, value, frame)

        is_local = name in emitter.definition.variables
        if is_local and name in emitter.definition.changed_midway:
            # A `:=` later in the expression could otherwise free the value while it is in use.
            return emitter.hold(emitter.keep(self.variables.get(name)))
        if is_local or name.startswith("."):
            return self.variables.get(name)
        return self._read_global(name)

    def _read_global(self, name: str) -> Value:
        """Return a global, a built-in, or a variable of a closure that was made before the run."""
        definition = self.emitter.definition
        try:
            return constant(self.emitter, definition.outer_value(name))
        except (KeyError, ValueError):
            known_names = [*definition.variables, *definition.function.__globals__]
            hint = ""
            if checks.nearest(name, known_names):
                hint = checks.suggest(name, known_names)
            raise Mistake(f'The name "{name}" is not defined.', hint) from None

    # Assigning.

    def assign(self, target: ast.expr, value: Value) -> None:
        """Write `target = value`, for a name, an attribute, a subscript or a tuple of those."""
        emitter = self.emitter
        if isinstance(target, ast.Name):
            self.assign_name(target.id, value)
        elif isinstance(target, ast.Attribute):
            owner = self.evaluate(target.value)
            name = emitter.definition.mangled(target.attr)
            setters.set_attribute(emitter, owner, name, value)
        elif isinstance(target, ast.Subscript):
            container = self.evaluate(target.value)
            index = self.evaluate(target.slice)
            operators.set_item(emitter, container, index, value)
        elif isinstance(target, ast.Tuple | ast.List):
            self._assign_parts(target.elts, value)
        else:
            raise unsupported(target)

    def _assign_parts(self, parts: list[ast.expr], iterable: Value) -> None:
        """Write `a, b = iterable`, or `first, *rest = iterable`."""
        stars = [place for place, part in enumerate(parts) if isinstance(part, ast.Starred)]
        if stars:
            before = stars[0]
            after = len(parts) - before - 1
            items = tuples.split_around_rest(self.emitter, iterable, before, after)
        else:
            items = self._unpack(iterable, len(parts))
        for part, item in zip(parts, items, strict=True):
            self.assign(part.value if isinstance(part, ast.Starred) else part, item)

    def assign_name(self, name: str, value: Value) -> None:
        """Assign a variable, which is in a frame if functions share it."""
        self.check_nameable(name, value)
        name = self.variable_for(name)
        frame = self.frame_holding(name)
        if frame is None:
            self.variables.set(name, value)
        else:
            stored = self._with_frame(name, value, self.emitter.literal(None))
            objects.put(self.emitter, frame, name, stored)

    def check_nameable(self, name: str, value: Value) -> None:
        """Leave the model to Python if a user's variable would hold `array.flat`.

        In NumPy that is an iterator too, and its twin would not remember its position.
        """
        if class_of(value.type) is not Flat:
            return
        if name.isidentifier() and not self.emitter.definition.trusted:
            raise Unproven("An array's flat is compiled only where it is used.", "Use ravel().")

    def _unpack(self, iterable: Value, count: int) -> list[Value]:
        """Return the items of an iterable. The row fails unless there are exactly `count`."""
        emitter = self.emitter
        message = f"there are not {count} values to unpack"
        source = calls.run(emitter, walk, emitter.require_not_none(iterable, "unpacked"))
        items = []
        for index in range(count):
            position = emitter.literal(index)
            has_item = calls.run(emitter, has_at, source, position)
            emitter.require(has_item, ValueError, message)
            items.append(calls.run(emitter, at, source, position))
        has_more = calls.run(emitter, has_at, source, emitter.literal(count))
        emitter.require(operators.negated(emitter, has_more), ValueError, message)
        return items

    def visit_NamedExpr(self, node: ast.NamedExpr) -> Value:
        """Translate `target := value`."""
        value = self.evaluate(node.value)
        self.assign(node.target, value)
        return value

    # Nested functions.

    def visit_Lambda(self, node: ast.Lambda) -> Value:
        return self.make_closure(node)

    def make_closure(self, node: Node) -> Value:
        """Return a nested function as a value, which carries this frame and its own defaults."""
        emitter = self.emitter
        nested = emitter.definition.inner(node)
        if nested.free & self.renamed.keys():
            raise CompileError(
                "A function inside a comprehension cannot use its variable.", "Write a loop."
            )
        default_nodes = [*node.args.defaults, *node.args.kw_defaults]
        defaults = [self.evaluate(default) for default in default_nodes if default is not None]
        frame = self.variables.get(FRAME)
        return emitter.function_value(nested, emitter.pack([frame, *defaults]))

    def frame_holding(self, name: str) -> Value | None:
        """Return the frame that holds a variable which functions share, or None for other names."""
        definition = self.emitter.definition
        if name in definition.variables:
            return self.variables.get(FRAME) if name in definition.captured else None

        owner = definition.outer
        functions_between = 0
        while owner is not None and name not in owner.variables:
            owner = owner.outer
            functions_between += 1
        if owner is None:
            return None
        frame = self.variables.get(OUTER)
        for _ in range(functions_between):
            frame = objects.get(self.emitter, frame, OUTER, NameError, name)
        return frame

    def _with_frame(self, name: str, value: Value, frame: Value) -> Value:
        """Return a shared variable's value, with `frame` as its frame if it is a nested function.

        A frame stores its own functions with None for their frame, which is put back when they are
        read. Otherwise frame and function would refer to each other, and never be freed.
        """
        emitter = self.emitter
        owner = emitter.definition
        while name not in owner.variables:
            assert owner.outer is not None
            owner = owner.outer
        if name not in owner.function_variables:
            return value
        _old_frame, *defaults = emitter.items(emitter.receiver(value))
        receiver = emitter.pack([frame, *defaults])
        function_type = FunctionValue(value.type.options, receiver.type)
        return emitter.struct(function_type, emitter.tag_of(value), receiver.code)
