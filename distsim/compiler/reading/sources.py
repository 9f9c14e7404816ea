"""The syntax tree of a function, and what its names refer to."""

from __future__ import annotations
import __future__

import ast
import builtins
import dis
import functools
import inspect
import linecache
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from types import CodeType, FunctionType
from typing import Any

from distsim.compiler.errors import Unreadable

Node = ast.FunctionDef | ast.Lambda
# These vary with what else was compiled at the same time, as in a notebook's cell.
_INCIDENTAL = {"PUSH_NULL", "EXTENDED_ARG", "NOP"}


def codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from codes(each)


def _steps(code: CodeType) -> list[object]:
    def operand(step: dis.Instruction) -> str:
        if step.opcode in dis.hasjrel or isinstance(step.argval, CodeType):
            return ""
        return repr(
            sorted(step.argval, key=repr) if type(step.argval) is frozenset else step.argval
        )

    steps = (step for each in codes(code) for step in dis.get_instructions(each))
    return [
        (step.opname.replace("METHOD", "ATTR"), operand(step))
        for step in steps
        if step.opname not in _INCIDENTAL
    ]


@functools.lru_cache(64)
def _parsed(text: str, flags: int) -> tuple[list[Node], list[CodeType]]:
    try:
        flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        tree, whole = ast.parse(text), compile(text, "", "exec", flags, dont_inherit=True)
    except (SyntaxError, ValueError):
        return [], []
    return [each for each in ast.walk(tree) if isinstance(each, Node)], [*codes(whole)]


def _text(file: str) -> str:
    linecache.checkcache(file)
    if file == "<string>" and sys.argv[:1] == ["-c"]:
        return sys.orig_argv[-len(sys.argv)]
    return "".join(linecache.getlines(file))


def _holds(node: ast.Lambda, code: CodeType) -> bool:
    """Whether this, of the lambdas on a line, is the code's."""
    places = {place for place in code.co_positions() if place[2] or place[3]}
    body = node.body
    first, last = (body.lineno, body.col_offset), (body.end_lineno or 0, body.end_col_offset or 0)
    return any(first <= (a or 0, c or 0) and (b or 0, d or 0) <= last for a, b, c, d in places)


def tree_of(function: FunctionType) -> Node:
    """Only if the file still holds the code that is running."""
    code = function.__code__
    text, line = _text(code.co_filename), code.co_firstlineno
    nodes, compiled = _parsed(text, code.co_flags & __future__.annotations.compiler_flag)
    rewritten = "@pytest_ar" in {name for each in codes(code) for name in each.co_names}
    own = (x for x in compiled if (x.co_firstlineno, x.co_name) == (line, code.co_name))
    if any(rewritten or _steps(each) == _steps(code) for each in own):
        for node in reversed(nodes):  # the innermost first
            if isinstance(node, ast.Lambda):
                if code.co_name == "<lambda>" and node.lineno == line and _holds(node, code):
                    return node
            elif node.name == code.co_name and line == min(
                [node.lineno, *(x.lineno for x in node.decorator_list)]
            ):
                return node
    if text and not code.co_filename.startswith("<"):
        raise Unreadable(
            f"{code.co_filename} has changed since {code.co_name}() was imported.", "Reload it."
        )
    raise Unreadable(
        f"The source of {code.co_name}() cannot be read.",
        "Define it in a file, or in a notebook's cell with no %%magic.",
    )


def _own_nodes(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Without the insides of nested functions, and the targets of comprehensions."""
    for node in nodes:
        yield node
        if isinstance(node, ast.comprehension):
            yield from _own_nodes([node.iter, *node.ifs])
        elif not isinstance(node, Node):
            yield from _own_nodes(ast.iter_child_nodes(node))


def assigned(nodes: Iterable[ast.AST]) -> list[str]:
    """Return the names that some statements or expressions give a value, in order."""
    return [*dict.fromkeys(name for node in nodes for name in _assigned_in(node))]


@functools.lru_cache(8192)
def _assigned_in(whole: ast.AST) -> list[str]:
    names = []
    for node in _own_nodes([whole]):
        if isinstance(node, ast.FunctionDef):
            names.append(node.name)
        elif isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.append(node.id)
    return names


def used(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


@dataclass(eq=False)
class Definition:
    """A function, or one that is nested in the `outer` one."""

    function: FunctionType  # the outermost
    node: Node
    trusted: bool  # distsim's own, which needs no checks
    numba: dict[str, Any] | None = None  # its options, if it is under `numba.njit`
    outer: Definition | None = None
    nested: dict[ast.AST, Definition] = field(default_factory=dict)

    def inner(self, node: Node) -> Definition:
        own = Definition(self.function, node, self.trusted, self.numba, self)
        return self.nested.setdefault(node, own)

    @property
    def name(self) -> str:
        return getattr(self.node, "name", "<lambda>")

    @functools.cached_property
    def body(self) -> list[ast.stmt]:
        if isinstance(self.node, ast.Lambda):
            return [ast.copy_location(ast.Return(self.node.body), self.node.body)]
        return self.node.body

    @functools.cached_property
    def signature(self) -> inspect.Signature:
        """A nested function's defaults are their places among the values that it carries."""
        given, make = self.node.args, inspect.Parameter
        ordered = [*given.posonlyargs, *given.args]
        late = [x.arg for x, d in zip(given.kwonlyargs, given.kw_defaults, strict=True) if d]
        if self.outer:
            names = [x.arg for x in ordered[len(ordered) - len(given.defaults) :]] + late
            defaults: dict[str, Any] = {name: i for i, name in enumerate(names, 1)}
        else:
            pairs = zip(ordered[::-1], (self.function.__defaults__ or ())[::-1], strict=False)
            defaults = {x.arg: value for x, value in pairs} | (self.function.__kwdefaults__ or {})
        groups = {
            make.POSITIONAL_ONLY: given.posonlyargs,
            make.POSITIONAL_OR_KEYWORD: given.args,
            make.VAR_POSITIONAL: [given.vararg] if given.vararg else [],
            make.KEYWORD_ONLY: given.kwonlyargs,
            make.VAR_KEYWORD: [given.kwarg] if given.kwarg else [],
        }
        return inspect.Signature(
            [
                make(each.arg, kind, default=defaults.get(each.arg, make.empty))
                for kind, group in groups.items()
                for each in group
            ]
        )

    @functools.cached_property
    def variables(self) -> set[str]:
        theirs = (x.names for x in _own_nodes(self.body) if isinstance(x, ast.Nonlocal))
        return {*self.signature.parameters, *assigned(self.body)}.difference(*theirs)

    @functools.cached_property
    def changed_midway(self) -> set[str]:
        """Its variables that `:=` may change while an expression still needs the old value."""
        nodes = _own_nodes(self.body)
        return {node.target.id for node in nodes if isinstance(node, ast.NamedExpr)}

    @functools.cached_property
    def yields(self) -> list[ast.expr]:
        """Its `yield`s, which make it a generator even where they are never reached."""
        nodes = _own_nodes(self.body)
        return [node for node in nodes if isinstance(node, ast.Yield | ast.YieldFrom)]

    @functools.cached_property
    def inners(self) -> list[Definition]:
        return [self.inner(each) for each in _own_nodes(self.body) if isinstance(each, Node)]

    @functools.cached_property
    def free(self) -> set[str]:
        return used(self.node) - self.variables

    @functools.cached_property
    def captured(self) -> set[str]:
        """Its variables that nested functions use."""
        return self.variables & {name for each in self.inners for name in each.free}

    @functools.cached_property
    def functions(self) -> set[str]:
        """Its captured variables that only a `def`, or a lambda, in it gives a value."""
        nodes = [*_own_nodes(self.body)]
        lambdas = [
            node.targets[0]
            for node in nodes
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.Lambda)
        ]
        others = {*self.signature.parameters}
        for node in nodes:
            is_set = isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load)
            if is_set and not any(node is target for target in lambdas):
                others.add(node.id)  # type: ignore[attr-defined]
        for node in ast.walk(self.node):
            if isinstance(node, ast.Nonlocal):
                others.update(node.names)
        return self.captured - others

    def outside(self, name: str) -> Any:
        """The value of a name that is no variable here. KeyError or ValueError if there is none."""
        function = self.function
        if name in (free := function.__code__.co_freevars):
            return (function.__closure__ or ())[free.index(name)].cell_contents
        if name in function.__globals__:
            return function.__globals__[name]
        return vars(builtins)[name]

    def mangled(self, name: str) -> str:
        """A private attribute as Python names it within a class."""
        owners = self.function.__code__.co_qualname.split(".")[:-1]
        private = name.startswith("__") and not name.endswith("__") and owners
        return f"_{owners[-1].lstrip('_')}{name}" if private and "<" not in owners[-1] else name
