"""What a function's syntax tree says of its names: its parameters, variables and closures."""

from __future__ import annotations

import ast
import builtins
import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from inspect import Parameter, Signature
from types import CodeType, FunctionType
from typing import Any

Node = ast.FunctionDef | ast.Lambda


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and all those that are nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def _walk_scope(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Yield these nodes and all below them, except for what has a scope of its own.

    That leaves out the insides of nested functions, and the targets of comprehensions.
    """
    for node in nodes:
        yield node
        if isinstance(node, ast.comprehension):
            yield from _walk_scope([node.iter, *node.ifs])
        elif not isinstance(node, Node):
            yield from _walk_scope(ast.iter_child_nodes(node))


def assigned_names(nodes: Iterable[ast.AST]) -> list[str]:
    """Return the names that some statements or expressions assign or delete, once each in order."""
    names = []
    for node in nodes:
        names += _assigned_in(node)
    return list(dict.fromkeys(names))


@functools.lru_cache(8192)
def _assigned_in(tree: ast.AST) -> list[str]:
    """Return the names that one statement or expression defines, assigns or deletes."""
    names = []
    for node in _walk_scope([tree]):
        if isinstance(node, ast.FunctionDef):
            names.append(node.name)
        elif isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.append(node.id)
    return names


def mentioned_names(tree: ast.AST) -> set[str]:
    """Return all the names that a tree mentions, in its nested functions too."""
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _declared_nonlocal(nodes: Iterable[ast.AST]) -> set[str]:
    """Return the names in the `nonlocal` statements among these nodes."""
    names: set[str] = set()
    for node in nodes:
        if isinstance(node, ast.Nonlocal):
            names.update(node.names)
    return names


def _positional_names(arguments: ast.arguments) -> list[str]:
    """Return the names of the parameters that can be given by position."""
    return [argument.arg for argument in arguments.posonlyargs + arguments.args]


def _default_values(arguments: ast.arguments, function: FunctionType) -> dict[str, object]:
    """Return the defaults that a function has now, by the names of their parameters."""
    names = reversed(_positional_names(arguments))
    values = reversed(function.__defaults__ or ())
    defaults = dict(zip(names, values, strict=False))
    return defaults | (function.__kwdefaults__ or {})


def _default_indices(arguments: ast.arguments) -> dict[str, object]:
    """Return the index of each default of a nested function, among the values that it carries.

    They are counted from 1, since the first value is the frame of the function around it.
    """
    positional = _positional_names(arguments)
    first_with_default = len(positional) - len(arguments.defaults)
    names = positional[first_with_default:]
    for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        if default:
            names.append(argument.arg)
    return {name: index for index, name in enumerate(names, 1)}


@dataclass(eq=False)
class Definition:
    """The source of a function or a lambda, which may be nested in an `outer` one."""

    function: FunctionType  # the outermost, whose globals and closure it sees
    node: Node
    trusted: bool  # whether it is distsim's own, which needs no checks
    numba_options: dict[str, Any] | None = None  # its options, if it is under `numba.njit`
    outer: Definition | None = None
    nested: dict[ast.AST, Definition] = field(default_factory=dict)

    def inner(self, node: Node) -> Definition:
        """Return the one definition of a function that is nested in this one."""
        if node not in self.nested:
            self.nested[node] = Definition(
                self.function, node, self.trusted, self.numba_options, self
            )
        return self.nested[node]

    @property
    def name(self) -> str:
        return getattr(self.node, "name", "<lambda>")

    @functools.cached_property
    def body(self) -> list[ast.stmt]:
        """Its statements. A lambda has one, which returns its expression."""
        if isinstance(self.node, ast.Lambda):
            expression = self.node.body
            return [ast.copy_location(ast.Return(expression), expression)]
        return self.node.body

    @functools.cached_property
    def signature(self) -> Signature:
        """Its parameters.

        A nested function's defaults are computed as the model runs, and travel with it. So in their
        stead its signature has their indices among the values that it carries.
        """
        arguments = self.node.args
        if self.outer:
            defaults = _default_indices(arguments)
        else:
            defaults = _default_values(arguments, self.function)
        groups = {
            Parameter.POSITIONAL_ONLY: arguments.posonlyargs,
            Parameter.POSITIONAL_OR_KEYWORD: arguments.args,
            Parameter.VAR_POSITIONAL: [arguments.vararg] if arguments.vararg else [],
            Parameter.KEYWORD_ONLY: arguments.kwonlyargs,
            Parameter.VAR_KEYWORD: [arguments.kwarg] if arguments.kwarg else [],
        }
        parameters = []
        for passing, group in groups.items():
            for argument in group:
                default = defaults.get(argument.arg, Parameter.empty)
                parameters.append(Parameter(argument.arg, passing, default=default))
        return Signature(parameters)

    @functools.cached_property
    def variables(self) -> set[str]:
        """Its local names: the parameters, and those that it assigns without `nonlocal`."""
        names = {*self.signature.parameters, *assigned_names(self.body)}
        return names - _declared_nonlocal(_walk_scope(self.body))

    @functools.cached_property
    def changed_midway(self) -> set[str]:
        """Its variables that `:=` may change while an expression still needs the old value."""
        nodes = _walk_scope(self.body)
        return {node.target.id for node in nodes if isinstance(node, ast.NamedExpr)}

    @functools.cached_property
    def yields(self) -> list[ast.expr]:
        """Its `yield`s, which make it a generator even where they are never reached."""
        nodes = _walk_scope(self.body)
        return [node for node in nodes if isinstance(node, ast.Yield | ast.YieldFrom)]

    @functools.cached_property
    def inners(self) -> list[Definition]:
        """The functions and lambdas that are nested directly in it."""
        nodes = _walk_scope(self.body)
        return [self.inner(node) for node in nodes if isinstance(node, Node)]

    @functools.cached_property
    def free(self) -> set[str]:
        """The names that it or its nested functions mention, other than its own variables."""
        return mentioned_names(self.node) - self.variables

    @functools.cached_property
    def captured(self) -> set[str]:
        """Its variables that nested functions use."""
        used_inside: set[str] = set()
        for inner in self.inners:
            used_inside |= inner.free
        return self.variables & used_inside

    @functools.cached_property
    def function_variables(self) -> set[str]:
        """Its captured variables that get their values only from a `def` or a lambda in it."""
        nodes = list(_walk_scope(self.body))
        lambda_targets = set()
        for node in nodes:
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.Lambda):
                lambda_targets.add(node.targets[0])

        set_otherwise = set(self.signature.parameters)
        set_otherwise |= _declared_nonlocal(ast.walk(self.node))
        for node in nodes:
            if not isinstance(node, ast.Name) or isinstance(node.ctx, ast.Load):
                continue
            if node not in lambda_targets:
                set_otherwise.add(node.id)
        return self.captured - set_otherwise

    def outer_value(self, name: str) -> Any:
        """Return the value of a name in the function's closure, its globals or the builtins.

        Raise a KeyError if there is no such name, and a ValueError if its cell is still empty.
        """
        function = self.function
        closure_names = function.__code__.co_freevars
        if name in closure_names:
            cells = function.__closure__ or ()
            return cells[closure_names.index(name)].cell_contents
        if name in function.__globals__:
            return function.__globals__[name]
        return vars(builtins)[name]

    def mangled(self, name: str) -> str:
        """Return an attribute's name as Python stores it: `__x` in `class A` becomes `_A__x`."""
        is_private = name.startswith("__") and not name.endswith("__")
        enclosing_scopes = self.function.__code__.co_qualname.split(".")[:-1]
        if not is_private or not enclosing_scopes:
            return name
        owner = enclosing_scopes[-1]
        if "<" in owner:  # as in "<locals>", which is no class
            return name
        return f"_{owner.lstrip('_')}{name}"
