"""From a Python function to code."""

from __future__ import annotations

import ast
import contextlib
import functools
from collections.abc import Sequence
from typing import Any

from distsim.compiler.codegen import calls, convention, objects, operators
from distsim.compiler.codegen.conditions import OPERATORS
from distsim.compiler.codegen.emitter import Dead, Emitter
from distsim.compiler.codegen.expressions import Expressions
from distsim.compiler.codegen.names import FRAME, OUTER, Frame, unsupported
from distsim.compiler.codegen.variables import Loop, Path, Slot
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.program import Program, Version
from distsim.compiler.inference.types import Static, Value, class_of
from distsim.compiler.library import texts
from distsim.compiler.library.instances import Raised
from distsim.compiler.reading.sources import assigned


class Statements(Expressions):
    def __init__(self, e: Emitter) -> None:
        super().__init__(e)
        self._loops: list[Loop] = []

    def begin(self) -> None:
        e, own, version = self.e, self.e.definition, self.e.version
        if own.yields:
            e.line = own.yields[0].lineno
            raise unsupported(own.yields[0])
        codes = convention.arguments_of(e.function)
        names, changed = [OUTER] * bool(own.outer) + [*own.signature.parameters], assigned(own.body)
        given = {
            name: Value(kind, code, known)
            for name, kind, code, known in zip(
                names, version.kinds, codes, version.known, strict=True
            )
        }
        if version in e.program.recursive:
            e.require(e.has_stack(), RecursionError, "maximum recursion depth exceeded")
            e.poll()
        with e.scope():
            if own.inners:
                self.variables.set(
                    FRAME, frame := calls.new(e, Frame, version if own.trusted else own)
                )
                if own.outer:
                    objects.put(e, frame, OUTER, given[OUTER])
            for name, value in given.items():
                if name in changed or name in own.captured:
                    self.bind(name, value)
                else:
                    self.check_nameable(name, value)
                    self.variables.slots[name] = Slot(value)
                    self.variables.borrowed.add(name)

    def block(self, body: Sequence[ast.stmt]) -> None:
        e, outer = self.e, self.e.line
        for node in body:
            e.mark_errors()
            e.line, e.place = node.lineno, node
            try:
                getattr(self, f"_{type(node).__name__}", self._refuse)(node)
            except Dead:
                e.mark_errors()
                e.line = outer
                raise
        e.mark_errors()
        e.line = outer

    def _refuse(self, node: ast.stmt) -> None:
        raise unsupported(node)

    def _Pass(self, node: ast.stmt) -> None:
        pass

    def _Nonlocal(self, node: ast.Nonlocal) -> None:
        for name in node.names:
            if name in self.e.definition.function.__code__.co_freevars and not self._frame_of(name):
                what = f'"{name}" belongs to a call from before the model, and may change.'
                raise Unproven(what, "Make the nested function inside the model.")

    def _Expr(self, node: ast.Expr) -> None:
        if not isinstance(node.value, ast.Constant):
            with self.e.scope():
                self.value(node.value)

    def _Assign(self, node: ast.Assign) -> None:
        with self.e.scope():
            value = self.value(node.value)
            for target in node.targets:
                self.assign(target, value)

    def _AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self._Assign(ast.Assign([node.target], node.value))

    def _AugAssign(self, node: ast.AugAssign) -> None:
        e, target = self.e, node.target

        def changed(old: Value) -> Value:
            new = self.value(node.value)
            return operators.binary(e, OPERATORS[type(node.op)], old, new, in_place=True)

        with e.scope():
            if isinstance(target, ast.Attribute):
                owner, name = self.value(target.value), e.definition.mangled(target.attr)
                calls.check_offered(e, owner, name)
                calls.set_attribute(e, owner, name, changed(calls.attribute(e, owner, name)))
            elif isinstance(target, ast.Subscript):
                owner, index = self.value(target.value), self.value(target.slice)
                operators.set_item(e, owner, index, changed(operators.get_item(e, owner, index)))
            else:
                self.assign(target, changed(self.value(target)))

    def _Delete(self, node: ast.Delete) -> None:
        for target in node.targets:
            with self.e.scope():
                if isinstance(target, ast.Subscript):
                    owner = self.value(target.value)
                    calls.check_offered(self.e, owner, "__delitem__")
                    calls.method(self.e, owner, "__delitem__", self.value(target.slice))
                elif isinstance(target, ast.Name) and target.id in self.variables.slots:
                    self.variables.remove(target.id)
                else:
                    raise CompileError("This del cannot be compiled.", "Assign None.")

    def _FunctionDef(self, node: ast.FunctionDef) -> None:
        if node.decorator_list:
            raise CompileError("A nested function cannot have a decorator.", "Move it out.")
        with self.e.scope():
            self.bind(node.name, self.closure(node))

    def _Return(self, node: ast.Return) -> None:
        e = self.e
        with e.scope():
            value = e.keep(self.value(node.value) if node.value else e.literal(None))
        self.variables.release_all()
        e.finish(value)
        raise Dead

    def _Raise(self, node: ast.Raise) -> None:
        e = self.e
        with e.scope():
            error = self.value(node.exc) if node.exc else e.literal(None)
            error = calls.call(e, error, []) if isinstance(error.kind, Static) else error
            if class_of(error.kind) is not Raised:
                raise CompileError("This raise cannot be compiled.", 'Write raise ValueError("…").')
            e.raise_text(texts.joined(e, *e.items(error)).code)

    def _Assert(self, node: ast.Assert) -> None:
        def fail() -> None:
            with self.e.scope():
                message = self.value(node.msg) if node.msg else self.e.literal("")
                error = calls.run(self.e, AssertionError, message)
                self.e.raise_text(texts.joined(self.e, *self.e.items(error)).code)

        if __debug__:
            true, false = self.test(node.test)
            self.along(false, fail)
            self.variables.resume(true)

    def _then(self, paths: Sequence[Path], body: Sequence[ast.stmt]) -> list[Path]:
        return self.along(paths, functools.partial(self.block, body))

    def _If(self, node: ast.If) -> None:
        true, false = self.test(node.test)
        self.variables.resume(self._then(true, node.body) + self._then(false, node.orelse))

    def _turn(self, body: Sequence[ast.stmt], loop: Loop) -> None:
        self._loops.append(loop)
        try:
            self.block(body)
        finally:
            self._loops.pop()

    def _While(self, node: ast.While) -> None:
        ended: list[Path] = []

        def turn(loop: Loop) -> None:
            if not self.e.definition.trusted:
                self.e.poll()
            going, ended[:] = self.test(node.test)
            loop.again += self.along(going, lambda: self._turn(node.body, loop))

        loop = self.variables.loop(node, assigned([node.test, *node.body]), turn)
        self.variables.resume(self._then(ended, node.orelse) + loop.out)

    def _For(self, node: ast.For) -> None:
        source, body = self.hidden(node), functools.partial(self._turn, node.body)
        with self.e.scope():
            self.variables.set(source, self.walk(node.iter))
        ended, broken = self.each(
            node.target, self.variables.get(source), assigned(node.body), body
        )
        self.variables.resume(self._then(ended, node.orelse) + broken)
        with self.e.scope():
            self.variables.remove(source)

    def _Break(self, node: ast.Break) -> None:
        self._loops[-1].out.append(self.variables.here())
        raise Dead

    def _Continue(self, node: ast.Continue) -> None:
        self._loops[-1].again.append(self.variables.here())
        raise Dead


def write(program: Program, version: Version, module: Any) -> None:
    e = Emitter(program, version, module)
    statements, last = Statements(e), ast.Return(lineno=e.line)
    try:
        with contextlib.suppress(Dead):
            statements.begin()
            statements.block([*e.definition.body, last])
    except CompileError as refusal:
        refusal.places += [] if e.definition.trusted else [program.place(e.definition, e.line)]
        raise
