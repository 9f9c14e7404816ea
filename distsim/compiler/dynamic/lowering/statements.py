"""Lowers the statements that have no handlers. `lower_X` is for the syntax node `ast.X`."""

from __future__ import annotations

import ast
import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator, Sequence
from types import CodeType
from typing import NamedTuple

from distsim.compiler.dynamic.lowering.builder import Refusal
from distsim.compiler.dynamic.lowering.closures import ClosureLowering
from distsim.compiler.dynamic.lowering.expressions import is_starred
from distsim.compiler.dynamic.lowering.form import Array, Block, Operand, Return
from distsim.compiler.dynamic.runtime import attributes, calls, containers, errors, iteration
from distsim.compiler.dynamic.runtime.layout import NONE, NOTHING


class Loop(NamedTuple):
    """The blocks to which `continue` and `break` go."""

    next_turn: Block
    after: Block


class Cleanup(NamedTuple):
    """What must be done on every way out of a `try` or a `with`, and where its exceptions go."""

    lower: Callable[[], object]
    handler: Block


class StatementLowering(ClosureLowering):
    """Adds statements."""

    def __init__(self, code: CodeType, *, has_sites: bool) -> None:
        super().__init__(code, has_sites=has_sites)
        self._enclosing: list[Loop | Cleanup] = []  # the outermost first

    def statements(self, nodes: Sequence[ast.stmt]) -> None:
        """Lower some statements. One that is refused abandons the run, if it is ever reached."""
        for node in nodes:
            self.out.line = node.lineno
            start = self.out.block
            step_count = len(start.steps)
            try:
                lower = getattr(self, f"lower_{type(node).__name__}", None)
                if lower is None:
                    raise Refusal(f"has a statement of the kind {type(node).__name__}")
                lower(node)
            except Refusal as refusal:
                del start.steps[step_count:]
                self.out.begin(Block())
                self.out.block = start
                self.out.line = node.lineno
                self.out.refuse(str(refusal))

    @contextlib.contextmanager
    def within(self, enclosing: Loop | Cleanup) -> Iterator[None]:
        """Have the statements meanwhile be inside a loop, or have a cleanup."""
        self._enclosing.append(enclosing)
        try:
            yield
        finally:
            self._enclosing.pop()

    def _clean_up(self, *, only_to_loop: bool) -> Loop | None:
        """Lower the cleanups on the way out of the function, or to the loop that it returns."""
        all_enclosing = self._enclosing
        self._enclosing = list(all_enclosing)
        try:
            while self._enclosing:
                innermost = self._enclosing.pop()
                if isinstance(innermost, Cleanup):
                    with self.out.handling(innermost.handler):
                        innermost.lower()
                elif only_to_loop:
                    return innermost
            return None
        finally:
            self._enclosing = all_enclosing

    def lower_Expr(self, node: ast.Expr) -> None:
        if not isinstance(node.value, ast.Constant):
            self.value(node.value)

    def lower_Pass(self, node: ast.Pass | ast.Global | ast.Nonlocal) -> None:
        pass

    lower_Global = lower_Nonlocal = lower_Pass

    def lower_Assign(self, node: ast.Assign) -> None:
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(sources)):
                if len(targets) == len(sources) and not is_starred(targets + sources):
                    for target, value in zip(targets, self.values(sources).items, strict=True):
                        self.assign(target, value)
                    return
        value = self.value(node.value)
        for target in node.targets:
            self.assign(target, value)

    def lower_AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self.assign(node.target, self.value(node.value))

    def lower_AugAssign(self, node: ast.AugAssign) -> None:
        def updated(old: Operand) -> Operand:
            return self.operate(node.op, old, self.value(node.value), in_place=True)

        target = node.target
        if isinstance(target, ast.Name):
            self.out.write(target.id, updated(self.out.read(target.id)))
        elif isinstance(target, ast.Attribute):
            place = self.value(target.value), self.out.symbol(target.attr)
            new = updated(self.out.attempt(attributes.get_attribute, *place))
            self.out.attempt(attributes.set_attribute, *place, new)
        else:
            item = self.value(target.value), self.value(target.slice)
            new = updated(self.out.attempt(containers.get_item, *item))
            self.out.attempt(containers.set_item, *item, new)

    def lower_Delete(self, node: ast.Delete) -> None:
        for target in node.targets:
            match target:
                case ast.Name(name) if not self.out.is_global(name):
                    self.out.read(name)
                    self.out.write(name, NOTHING)
                case ast.Attribute(owner, name):
                    symbol = self.out.symbol(name)
                    self.out.attempt(attributes.delete_attribute, self.value(owner), symbol)
                case ast.Subscript(owner, key):
                    self.out.attempt(containers.delete_item, self.value(owner), self.value(key))
                case ast.Tuple(targets) | ast.List(targets):
                    self.lower_Delete(ast.Delete(targets))
                case _:
                    raise Refusal("deletes a global")

    def lower_FunctionDef(self, node: ast.FunctionDef) -> None:
        decorators = self.values(node.decorator_list).items
        function = self.function(node)
        for decorator in reversed(decorators):
            function = self.out.call(calls.call, decorator, Array((function,)), 1, 0)
        self.out.write(node.name, function)

    def _imported(self, name: str) -> Operand:
        """Return a module, by its whole name."""
        return self.call_builtin(importlib.import_module, self.out.constant(name))

    def lower_Import(self, node: ast.Import) -> None:
        for alias in node.names:
            module = self._imported(alias.name)
            package = alias.name.partition(".")[0]
            if not alias.asname and package != alias.name:
                module = self._imported(package)
            self.out.write(alias.asname or package, module)

    def lower_ImportFrom(self, node: ast.ImportFrom) -> None:
        if node.level:
            name = self.out.constant("." * node.level + (node.module or ""))
            module = self.call_builtin(importlib.import_module, name, self.out.read("__package__"))
        else:
            module = self._imported(str(node.module))
        for alias in node.names:
            value = self.out.attempt(attributes.get_attribute, module, self.out.symbol(alias.name))
            self.out.write(alias.asname or alias.name, value)

    def lower_Return(self, node: ast.Return) -> None:
        value = self.value(node.value) if node.value else NONE
        self._clean_up(only_to_loop=False)
        self.out.end(Return(value))

    def lower_If(self, node: ast.If) -> None:
        if_true, if_false, after = Block(), Block(), Block()
        self.test(node.test, if_true, if_false)
        self.out.begin(if_true)
        self.statements(node.body)
        self.out.jump(after)
        self.out.begin(if_false)
        self.statements(node.orelse)
        self.out.begin(after)

    def lower_While(self, node: ast.While) -> None:
        next_turn, body, at_end = Block(), Block(), Block()
        self.out.begin(next_turn)
        self.out.attempt(errors.tick)
        self.test(node.test, body, at_end)
        self.out.begin(body)
        self._finish_loop(node, next_turn, at_end)

    def lower_For(self, node: ast.For) -> None:
        iterator = self.out.call(iteration.iterate, self.value(node.iter))
        next_turn, at_end = Block(), Block()
        self.out.begin(next_turn)
        self.assign(node.target, self.next_item(iterator, at_end))
        self._finish_loop(node, next_turn, at_end)

    def _finish_loop(self, node: ast.While | ast.For, next_turn: Block, at_end: Block) -> None:
        """Lower the body of a loop, and its `else`."""
        after = Block()
        with self.within(Loop(next_turn, after)):
            self.statements(node.body)
        self.out.jump(next_turn)
        self.out.begin(at_end)
        self.statements(node.orelse)
        self.out.begin(after)

    def lower_Break(self, node: ast.Break | ast.Continue) -> None:
        loop = self._clean_up(only_to_loop=True)
        assert loop
        self.out.jump(loop.after if isinstance(node, ast.Break) else loop.next_turn)

    lower_Continue = lower_Break

    def lower_Assert(self, node: ast.Assert) -> None:
        if sys.flags.optimize:
            return
        failed, after = Block(), Block()
        self.test(node.test, after, failed)
        self.out.begin(failed)
        message = [self.value(node.msg)] if node.msg else []
        self.out.fail(errors.raise_value, self.call_builtin(AssertionError, *message))
        self.out.begin(after)
