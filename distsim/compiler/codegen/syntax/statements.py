"""Statements, and the translation of a whole function."""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Sequence
from typing import NoReturn

from llvmlite import ir

from distsim.compiler.codegen import calls, classes, convention, objects, operators, setters
from distsim.compiler.codegen.emitter import Dead, Emitter
from distsim.compiler.codegen.syntax.conditions import OPERATORS
from distsim.compiler.codegen.syntax.expressions import ExpressionTranslator
from distsim.compiler.codegen.syntax.names import FRAME, OUTER, Frame, hidden_name, unsupported
from distsim.compiler.codegen.syntax.variables import Loop, Path
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.program import Program, Version
from distsim.compiler.inference.types import Static, Value, class_of
from distsim.compiler.library import strings
from distsim.compiler.library.instances import Raised
from distsim.compiler.reading.sources import assigned_names


def write(program: Program, version: Version, module: ir.Module) -> None:
    """Write one version of a function into a module, as a draft or as its final code.

    A `CompileError` gains the line at which it arose, if the function is the user's.
    """
    emitter = Emitter(program, version, module)
    translator = StatementTranslator(emitter)
    definition = version.definition
    implicit_return = ast.Return(lineno=emitter.line)
    try:
        with contextlib.suppress(Dead):
            translator.write_prologue()
            translator.write_statements([*definition.body, implicit_return])
    except CompileError as error:
        if not definition.trusted:
            error.places.append(program.place(definition, emitter.line))
        raise


class StatementTranslator(ExpressionTranslator):
    """Translates the statements of one function.

    Each statement is a scope of the emitter's, so its temporary values are released at its end.
    """

    def __init__(self, emitter: Emitter) -> None:
        super().__init__(emitter)
        self._enclosing_loops: list[Loop] = []  # the innermost is last

    # The start of a function.

    def write_prologue(self) -> None:
        """Write what comes before the first statement: checks, the frame, and the parameters."""
        emitter = self.emitter
        definition = emitter.definition
        if definition.yields:
            first_yield = definition.yields[0]
            emitter.line = first_yield.lineno
            raise unsupported(first_yield)
        if emitter.version in emitter.program.recursive:
            message = "maximum recursion depth exceeded"
            emitter.require(emitter.has_stack(), RecursionError, message)
            emitter.poll()  # recursion can run for long without any loop

        arguments = self._arguments_by_name()
        reassigned = assigned_names(definition.body)
        with emitter.scope():
            if definition.inners:
                self._make_frame(arguments.get(OUTER))
            for name, argument in arguments.items():
                if name in reassigned or name in definition.captured:
                    self.assign_name(name, argument)
                else:
                    self.check_nameable(name, argument)
                    self.variables.borrow(name, argument)

    def _arguments_by_name(self) -> dict[str, Value]:
        """Return the function's arguments. A nested function's first is the enclosing frame."""
        version = self.emitter.version
        names = list(version.definition.signature.parameters)
        if version.definition.outer is not None:
            names.insert(0, OUTER)
        codes = convention.arguments_of(self.emitter.function)
        columns = zip(names, version.argument_types, codes, version.known, strict=True)
        return {name: Value(value_type, code, known) for name, value_type, code, known in columns}

    def _make_frame(self, outer_frame: Value | None) -> None:
        """Allocate the frame for the variables that this function shares with those inside it."""
        emitter = self.emitter
        # All versions of a user's function share its facts. Each of the library's has its own.
        facts_key = emitter.version if emitter.definition.trusted else emitter.definition
        frame = calls.new(emitter, Frame, facts_key)
        self.variables.set(FRAME, frame)
        if outer_frame is not None:
            objects.put(emitter, frame, OUTER, outer_frame)

    # Sequences of statements.

    def write_statements(self, statements: Sequence[ast.stmt]) -> None:
        """Write statements in order, so that each error at run time reports its own line.

        After a `CompileError`, `emitter.line` is left at the statement that caused it.
        """
        emitter = self.emitter
        outer_line = emitter.line
        path_goes_on = True
        try:
            for statement in statements:
                emitter.mark_errors()
                emitter.line = statement.lineno
                emitter.place = statement
                visit = getattr(self, f"visit_{type(statement).__name__}", None)
                if visit is None:
                    raise unsupported(statement)
                visit(statement)
        except Dead:
            path_goes_on = False
        emitter.mark_errors()
        emitter.line = outer_line
        if not path_goes_on:
            raise Dead

    def _write_along(self, paths: Sequence[Path], statements: Sequence[ast.stmt]) -> list[Path]:
        """Join some paths, write statements there, and return the path that comes out, if any."""
        return self.along(paths, lambda: self.write_statements(statements))

    # Simple statements.

    def visit_Pass(self, node: ast.Pass) -> None:
        """Write nothing."""

    def visit_Expr(self, node: ast.Expr) -> None:
        """Evaluate an expression for its effects. A docstring has none."""
        if not isinstance(node.value, ast.Constant):
            with self.emitter.scope():
                self.evaluate(node.value)

    def visit_Nonlocal(self, node: ast.Nonlocal) -> None:
        """Check that each `nonlocal` variable belongs to a function that is compiled too."""
        closure_names = self.emitter.definition.function.__code__.co_freevars
        for name in node.names:
            if name in closure_names and self.frame_holding(name) is None:
                problem = f'"{name}" belongs to a call from before the model, and may change.'
                raise Unproven(problem, "Make the nested function inside the model.")

    def visit_FunctionDef(self, node: ast.FunctionDef) -> None:
        """Translate a nested `def`, which assigns a closure to the function's name."""
        if node.decorator_list:
            raise CompileError("A nested function cannot have a decorator.", "Move it out.")
        with self.emitter.scope():
            self.assign_name(node.name, self.make_closure(node))

    # Assignments.

    def visit_Assign(self, node: ast.Assign) -> None:
        """Translate `first = second = value`, with any number of targets."""
        with self.emitter.scope():
            is_unpacked_once = len(node.targets) == 1 and isinstance(node.targets[0], ast.Tuple)
            if is_unpacked_once:  # so that each column of `zip(*rows)` can have its own type
                value = self.evaluate_iterable(node.value)
            else:
                value = self.evaluate(node.value)
            for target in node.targets:
                self.assign(target, value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        """Translate `target: annotation = value`. The annotation is ignored."""
        if node.value is not None:
            self.visit_Assign(ast.Assign([node.target], node.value))

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        """Translate `target += value` and its like, which evaluate the target's parts only once."""
        emitter = self.emitter
        target = node.target
        operator = OPERATORS[type(node.op)]

        def updated(old: Value) -> Value:
            operand = self.evaluate(node.value)
            return operators.binary(emitter, operator, old, operand, in_place=True)

        with emitter.scope():
            if isinstance(target, ast.Attribute):
                owner = self.evaluate(target.value)
                name = emitter.definition.mangled(target.attr)
                classes.check_offered(emitter, owner, name)
                old = calls.attribute(emitter, owner, name)
                setters.set_attribute(emitter, owner, name, updated(old))
            elif isinstance(target, ast.Subscript):
                container = self.evaluate(target.value)
                index = self.evaluate(target.slice)
                old = operators.get_item(emitter, container, index)
                operators.set_item(emitter, container, index, updated(old))
            else:
                old = self.evaluate(target)
                self.assign(target, updated(old))

    def visit_Delete(self, node: ast.Delete) -> None:
        """Translate `del` of an item or of a local variable."""
        emitter = self.emitter
        for target in node.targets:
            with emitter.scope():
                if isinstance(target, ast.Subscript):
                    container = self.evaluate(target.value)
                    classes.check_offered(emitter, container, "__delitem__")
                    index = self.evaluate(target.slice)
                    calls.method(emitter, container, "__delitem__", index)
                elif isinstance(target, ast.Name) and target.id in self.variables.slots:
                    self.variables.remove(target.id)
                else:
                    raise CompileError("This del cannot be compiled.", "Assign None.")

    # Leaving a function.

    def visit_Return(self, node: ast.Return) -> None:
        """Translate `return`, which releases the variables and hands the caller a reference."""
        emitter = self.emitter
        with emitter.scope():
            result = emitter.keep(self.evaluate_or_none(node.value))
        self.variables.release_all()
        emitter.return_value(result)
        raise Dead

    def visit_Raise(self, node: ast.Raise) -> None:
        """Translate `raise Error(…)` or `raise Error`. Nothing can catch it, so it ends the row."""
        with self.emitter.scope():
            exception = self.evaluate_or_none(node.exc)
            if isinstance(exception.type, Static):  # a class, which Python would call
                exception = calls.call(self.emitter, exception, [])
            if class_of(exception.type) is not Raised:
                raise CompileError("This raise cannot be compiled.", 'Write raise ValueError("…").')
            self._raise_exception(exception)

    def visit_Assert(self, node: ast.Assert) -> None:
        """Translate `assert`. As in Python, it is left out under `python -O`."""
        if not __debug__:
            return
        emitter = self.emitter

        def raise_assertion_error() -> None:
            with emitter.scope():
                message = emitter.literal("") if node.msg is None else self.evaluate(node.msg)
                self._raise_exception(calls.run(emitter, AssertionError, message))

        branches = self.test(node.test)
        self.along(branches.if_false, raise_assertion_error)
        self.variables.resume(branches.if_true)

    def _raise_exception(self, exception: Value) -> NoReturn:
        """End the row with a compiled exception, which is a pair of strings: a `Raised`."""
        heading, message = self.emitter.items(exception)
        whole_message = strings.joined(self.emitter, heading, message)
        self.emitter.raise_message(whole_message.code)

    # Branches and loops.

    def visit_If(self, node: ast.If) -> None:
        branches = self.test(node.test)
        after_body = self._write_along(branches.if_true, node.body)
        after_else = self._write_along(branches.if_false, node.orelse)
        self.variables.resume(after_body + after_else)

    def visit_While(self, node: ast.While) -> None:
        """Translate a `while` loop. In a user's code each turn checks for Ctrl-C and timeouts."""

        def write_turn(loop: Loop) -> None:
            if not self.emitter.definition.trusted:
                self.emitter.poll()
            branches = self.test(node.test)
            loop.finished = branches.if_false
            after_body = self.along(branches.if_true, lambda: self._write_body(node.body, loop))
            loop.continuing += after_body

        changing = assigned_names([node.test, *node.body])
        loop = self.variables.loop(node, changing, write_turn)
        self._leave_loop(loop, node.orelse)

    def visit_For(self, node: ast.For) -> None:
        """Translate a `for` loop. A hidden variable keeps what it loops over alive."""
        source_name = hidden_name(node)
        with self.emitter.scope():
            self.variables.set(source_name, self.evaluate_source(node.iter))

        def write_body(loop: Loop) -> None:
            self._write_body(node.body, loop)

        source = self.variables.get(source_name)
        loop = self.loop_over(source, node.target, assigned_names(node.body), write_body)
        self._leave_loop(loop, node.orelse)
        with self.emitter.scope():
            self.variables.remove(source_name)

    def _write_body(self, body: Sequence[ast.stmt], loop: Loop) -> None:
        """Write the body of a loop, within which `break` and `continue` refer to that loop."""
        self._enclosing_loops.append(loop)
        try:
            self.write_statements(body)
        finally:
            self._enclosing_loops.pop()

    def _leave_loop(self, loop: Loop, else_clause: Sequence[ast.stmt]) -> None:
        """Write a loop's `else` where it ended without `break`, and go on after the whole loop."""
        after_else = self._write_along(loop.finished, else_clause)
        self.variables.resume(after_else + loop.broken)

    def visit_Break(self, node: ast.Break) -> None:
        """End the current path, and leave it for the innermost loop to lead out."""
        self._enclosing_loops[-1].broken.append(self.variables.current_path())
        raise Dead

    def visit_Continue(self, node: ast.Continue) -> None:
        """End the current path, and leave it for the innermost loop to lead back to its head."""
        self._enclosing_loops[-1].continuing.append(self.variables.current_path())
        raise Dead
