"""A fingerprint by source text, which another version of Python gives too. Bytecode differs."""

from __future__ import annotations

import ast
import functools
import inspect
import linecache
import os
import pathlib
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType
from typing import Any

from distsim.adapters.fingerprints.coarse import Fingerprinter, instructions
from distsim.compiler.reading.sources import codes
from distsim.util.user_code import is_own_path

_DEFINITIONS = ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda
_GENERATED = "_make", "_is_protocol", "_is_runtime_protocol"


class NoSource(Exception):
    pass


def _words(node: Any) -> Iterator[str]:
    """Without docstrings, and without the empty fields that newer versions add."""
    if isinstance(node, list):
        for each in node:
            if not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant)):
                yield from _words(each)
    elif isinstance(node, ast.Constant):
        yield ascii(node.value)
    elif isinstance(node, ast.JoinedStr):
        yield from _words([each for each in node.values if getattr(each, "value", 1) != ""])
    elif isinstance(node, ast.AST):
        yield f"({type(node).__name__}"
        for name, value in sorted(ast.iter_fields(node)):
            if words := [*_words(value)] if value is not None else []:
                yield from (name, *words)
        yield ")"
    else:
        yield ascii(node)


@functools.lru_cache(64)
def _parsed(text: str) -> tuple[ast.Module, list[CodeType]]:
    return ast.parse(text), [*codes(compile(text, "", "exec", dont_inherit=True))]


def _source(code: CodeType) -> list[str]:
    """Only if the file still holds the code that is running."""
    linecache.checkcache(code.co_filename)
    try:
        tree, codes = _parsed("".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):
        raise NoSource from None
    line = code.co_firstlineno
    if not any(x.co_firstlineno == line and instructions(x) == instructions(code) for x in codes):
        raise NoSource
    nodes = (each for each in ast.walk(tree) if isinstance(each, _DEFINITIONS))
    return [
        word
        for each in nodes
        if min(x.lineno for x in (each, *getattr(each, "decorator_list", ()))) == line
        for word in _words(each)
    ]


def exact_source(code: CodeType) -> list[str]:
    """Return the words of a function, and which it is of those that begin on its line."""
    words = _source(code)
    compiled = _parsed("".join(linecache.getlines(code.co_filename)))[1]
    neighbours = [
        instructions(other)
        for other in compiled
        if (other.co_firstlineno, other.co_name) == (code.co_firstlineno, code.co_name)
    ]
    if instructions(code) not in neighbours:
        raise NoSource
    return [*words, str(neighbours.index(instructions(code)))]


class PortableFingerprinter(Fingerprinter):
    def _steps(self, code: CodeType) -> Iterable[str]:
        return _source(code)

    def _members(self, kind: type) -> Iterator[tuple[str, Any]]:
        """Not what dataclasses, enums and named tuples generate, which varies."""
        for name, value in super()._members(kind):
            if type(value) is FunctionType:
                code = getattr(inspect.unwrap(value), "__code__", value.__code__)
                if (
                    is_own_path(code.co_filename)
                    and code.co_filename != "<string>"
                    and not name.startswith("__annotate")
                ):
                    yield name, value
            elif name in getattr(kind, "_fields", ()):
                yield name, [kind._fields.index(name), kind._field_defaults.get(name)]  # type: ignore[attr-defined]
            elif name not in _GENERATED and not (name[0] == name[-1] == "_"):
                yield name, value
        fields = getattr(kind, "__dataclass_fields__", {}).values()
        yield "", [(each.name, each.default, each.default_factory) for each in fields]

    def digest(self, value: Any) -> str:
        """A path within the working folder counts from there, since a project may move."""
        if isinstance(value, pathlib.PurePath) or (type(value) is str and os.path.isabs(value)):
            path, here = pathlib.PurePath(value), os.getcwd()
            value = (path.relative_to(here) if path.is_relative_to(here) else path).as_posix()
        return super().digest(value)
