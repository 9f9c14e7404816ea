"""Lowers `try`, `with` and `raise`."""

from __future__ import annotations

import ast
import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from types import CodeType

from distsim.compiler.dynamic.lowering import scopes
from distsim.compiler.dynamic.lowering.builder import Refusal
from distsim.compiler.dynamic.lowering.form import Block, Operand
from distsim.compiler.dynamic.lowering.statements import Cleanup, StatementLowering
from distsim.compiler.dynamic.runtime import calls, errors
from distsim.compiler.dynamic.runtime.layout import FALSE, NONE

_CATCH_CLOSING = {"BaseException", "GeneratorExit"}


def _may_catch_closing(handler: ast.ExceptHandler) -> bool:
    """Tell whether an `except` would be run when Python closes a paused generator."""
    if handler.type is None:
        return True
    names = {node.id for node in ast.walk(handler.type) if isinstance(node, ast.Name)}
    return bool(names & _CATCH_CLOSING)


class HandlerLowering(StatementLowering):
    """Adds exceptions."""

    def __init__(self, code: CodeType, *, has_sites: bool) -> None:
        super().__init__(code, has_sites=has_sites)
        self.cleans_up = False
        self._handled: list[Operand] = []  # the exceptions of the enclosing handlers

    def lower_Raise(self, node: ast.Raise) -> None:
        if node.exc and node.cause:
            self.out.fail(errors.raise_from, self.value(node.exc), self.value(node.cause))
        elif node.exc:
            self.out.fail(errors.raise_value, self.value(node.exc))
        elif self._handled:
            self.out.fail(errors.raise_value, self._handled[-1])
        else:
            raise Refusal("has a bare raise outside an except")

    @contextlib.contextmanager
    def _catching(self, block: Block) -> Iterator[Operand]:
        """Begin the block to which an exception goes, and raise that again unless it is left."""
        self.out.begin(block)
        exception = self.out.attempt(errors.catch)
        self._handled.append(exception)
        try:
            yield exception
        finally:
            self._handled.pop()
        self.out.fail(errors.raise_value, exception)

    def _guard(self, body: Callable[[], object], cleanup: Callable[[], object]) -> Block:
        """Lower a body with a cleanup on every way out but by an exception, which has a block."""
        on_error = Block()
        with self.within(Cleanup(cleanup, self.out.handler)), self.out.handling(on_error):
            body()
        cleanup()
        return on_error

    def lower_Try(self, node: ast.Try) -> None:
        sees_closing = bool(node.finalbody) or any(map(_may_catch_closing, node.handlers))
        self.cleans_up |= sees_closing and scopes.has_yield([node])
        if not node.finalbody:
            self._try_except(node)
            return
        cleanup = functools.partial(self.statements, node.finalbody)
        on_error = self._guard(functools.partial(self._try_except, node), cleanup)
        after = Block()
        self.out.jump(after)
        with self._catching(on_error):
            cleanup()
        self.out.begin(after)

    def _try_except(self, node: ast.Try) -> None:
        """Lower a `try` without its `finally`."""
        on_error, after = Block(), Block()
        with self.out.handling(on_error):
            self.statements(node.body)
        self.statements(node.orelse)
        self.out.jump(after)

        with self._catching(on_error) as exception:
            for handler in node.handlers:
                self.out.line = handler.lineno
                next_handler = Block()
                if handler.type:
                    matches = self.out.attempt(errors.matches, exception, self.value(handler.type))
                    self.out.leave_if(matches, FALSE, next_handler)
                if handler.name:
                    self.out.write(handler.name, exception)
                self.statements(handler.body)
                self.out.jump(after)
                self.out.begin(next_handler)
        self.out.begin(after)

    def lower_With(self, node: ast.With) -> None:
        self.cleans_up |= scopes.has_yield(node.body)
        self._with(node, node.items)

    def _with(self, node: ast.With, items: Sequence[ast.withitem]) -> None:
        """Lower the first of a statement's context managers, around the rest."""
        if not items:
            self.statements(node.body)
            return
        manager = self.value(items[0].context_expr)
        entered = self.out.call(calls.enter_context, manager)

        def body() -> None:
            if items[0].optional_vars:
                self.assign(items[0].optional_vars, entered)
            self._with(node, items[1:])

        def leave(exception: Operand = NONE) -> Operand:
            self.out.line = node.lineno
            return self.out.call(calls.exit_context, manager, exception)

        on_error = self._guard(body, leave)
        after = Block()
        self.out.jump(after)
        with self._catching(on_error) as exception:
            not_suppressed = Block()
            self.branch_on(leave(exception), after, not_suppressed)
            self.out.begin(not_suppressed)
        self.out.begin(after)
