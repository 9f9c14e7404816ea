"""What a function's code and syntax say of its names, and of the functions within it."""

from __future__ import annotations

import ast
import inspect
import itertools
from collections.abc import Iterable, Iterator
from types import CodeType

from distsim.compiler.reading.trees import Scope, is_node_of

# Before Python 3.12 these have code objects. Here they are always part of the function around them.
_COMPREHENSIONS = {"<listcomp>", "<setcomp>", "<dictcomp>"}


def inner_codes(code: CodeType) -> list[CodeType]:
    """Return the code of each function, lambda and generator expression directly in some code."""
    found = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            found += inner_codes(constant) if constant.co_name in _COMPREHENSIONS else [constant]
    return found


def inner_number(code: CodeType, node: Scope) -> int | None:
    """Return the place among `inner_codes` of a node's code, or None if that is not clear."""
    numbers = [number for number, inner in enumerate(inner_codes(code)) if is_node_of(node, inner)]
    if isinstance(node, ast.GeneratorExp) and len(numbers) > 1:
        # One that is the first iterable of another is within that one's text, and in the same code.
        parts = [part for part in ast.walk(node.generators[0].iter) if isinstance(part, Scope)]
        codes = inner_codes(code)
        numbers = [n for n in numbers if not any(is_node_of(part, codes[n]) for part in parts)]
    return numbers[0] if numbers else None


def parameter_names(code: CodeType) -> tuple[str, ...]:
    """Return the names of all the parameters: positional, keyword-only, `*` and `**`."""
    count = code.co_argcount + code.co_kwonlyargcount
    count += bool(code.co_flags & inspect.CO_VARARGS)
    count += bool(code.co_flags & inspect.CO_VARKEYWORDS)
    return code.co_varnames[:count]


def mangled(name: str, code: CodeType) -> str:
    """Return a name as Python stores it: within `class A`, `__x` is `_A__x`."""
    if not name.startswith("__") or name.endswith("__"):
        return name
    scopes = code.co_qualname.split(".")
    for scope, following in reversed(list(itertools.pairwise(scopes))):
        is_class = not scope.startswith("<") and following != "<locals>"
        if is_class:
            return f"_{scope.lstrip('_')}{name}" if scope.strip("_") else name
    return name


def walk_scope(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Yield some nodes and all below them, but for inner bodies and comprehensions' targets."""
    for node in nodes:
        yield node
        if isinstance(node, ast.comprehension):
            yield from walk_scope([node.iter, *node.ifs])
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda):
            yield from walk_scope([node.args, *getattr(node, "decorator_list", [])])
        elif not isinstance(node, ast.ClassDef):
            yield from walk_scope(ast.iter_child_nodes(node))


def _bound_by(node: ast.AST) -> str | None:
    """Return the name that a node itself assigns or deletes, if any."""
    match node:
        case ast.Name(name, ast.Store() | ast.Del()):
            return name
        case ast.alias(name, other_name):
            return other_name or name.partition(".")[0]
        case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef() | ast.ExceptHandler():
            return node.name
        case ast.MatchAs(_, name) | ast.MatchStar(name) | ast.MatchMapping(_, _, name):
            return name
    return None


def local_names(body: Iterable[ast.AST]) -> list[str]:
    """Return the names that some statements or targets make local, once each."""
    nodes = list(walk_scope(body))
    declared = [node.names for node in nodes if isinstance(node, ast.Global | ast.Nonlocal)]
    outer_names = {name for names in declared for name in names}
    bound = dict.fromkeys(map(_bound_by, nodes))
    return [name for name in bound if name and name not in outer_names]


def has_yield(nodes: Iterable[ast.AST]) -> bool:
    """Tell whether to run some nodes may pause the function."""
    return any(isinstance(node, ast.Yield | ast.YieldFrom) for node in walk_scope(nodes))
