"""Writes the twins of methods that Python generates without keeping their source."""

from __future__ import annotations

import functools
import hashlib
import linecache
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

from distsim.compiler.dynamic.twins.registry import twin_in_class

_NAMESPACE = {"__name__": __name__}  # the globals of them all


@functools.lru_cache(2000)
def _maker(source: str) -> Callable[..., FunctionType]:
    """Return the function `make` of some source, which the compiler can then read."""
    file_name = f"<twin {hashlib.sha256(source.encode()).hexdigest()[:16]}>"
    linecache.cache[file_name] = len(source), None, source.splitlines(keepends=True), file_name
    defined: dict[str, Any] = {}
    exec(compile(source, file_name, "exec", dont_inherit=True), _NAMESPACE, defined)
    return defined["make"]


def parameters_of(function: FunctionType) -> list[str]:
    """Return a function's parameters as they are written, without their defaults."""
    code = function.__code__
    positional = code.co_varnames[: code.co_argcount]
    named = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
    return [*positional, "*", *named] if named else list(positional)


def write_twin(original: FunctionType, body: Sequence[str], **constants: object) -> None:
    """Give a method a twin with its parameters and defaults, whose body may use some constants."""
    lines = [
        f"def make({', '.join(constants)}):",
        f"    def twin({', '.join(parameters_of(original))}):",
        *(f"        {line}" for line in body or ["pass"]),
        "    return twin\n",
    ]
    twin = _maker("\n".join(lines))(**constants)
    twin.__defaults__ = original.__defaults__
    twin.__kwdefaults__ = original.__kwdefaults__
    twin_in_class(original, twin)
