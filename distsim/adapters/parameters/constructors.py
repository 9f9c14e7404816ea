"""What a class takes when it is called, where it keeps that, and what it derives from it."""

from __future__ import annotations

import abc
import ast
import dis
import inspect
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from distsim.adapters.fingerprints.coarse import is_scalar
from distsim.compiler.reading.sources import codes

Parameters = dict[str, inspect.Parameter]


def _constructors(kind: type) -> Iterator[tuple[Any, list[inspect.Parameter]]]:
    """Yield the class's constructor, and those of its bases to which it may pass arguments on."""
    for base in kind.__mro__[:-1]:
        name = "__init__" if "__init__" in vars(base) else "__new__"
        if name not in vars(base):
            continue
        constructor = getattr(base, name)
        try:
            _, *taken = inspect.signature(constructor).parameters.values()
        except (TypeError, ValueError):
            return
        yield constructor, taken
        if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in taken):
            return


@lru_cache(256)
def parameters(kind: type) -> Parameters:
    """Return the parameters that have names."""
    found: Parameters = {}
    for _, taken in _constructors(kind):
        for parameter in taken:
            if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                found.setdefault(parameter.name, parameter)
    return found


def _assignments(function: FunctionType) -> Iterator[tuple[str, str]]:
    """Yield the variable and the attribute of each statement like `self.mean = m`."""
    loaded: list[str] = []
    for step in dis.get_instructions(function):
        if step.opname.startswith(("LOAD_FAST", "LOAD_DEREF")):
            loaded += step.argval if isinstance(step.argval, tuple) else [step.argval]
            continue
        is_on_self = len(loaded) == 2 and loaded[1] == function.__code__.co_varnames[0]
        if step.opname == "STORE_ATTR" and is_on_self:
            yield loaded[0], step.argval
        loaded = []


@lru_cache(256)
def possible_homes(kind: type) -> dict[str, list[str]]:
    """Return the attributes in which each argument may be kept, the likeliest first."""
    assigned: dict[str, list[str]] = {name: [] for name in parameters(kind)}
    for constructor, _ in _constructors(kind):
        if type(constructor) is FunctionType and constructor.__code__.co_argcount:
            for variable, attribute in _assignments(constructor):
                if variable in assigned and attribute not in assigned:
                    assigned[variable].append(attribute)
    # Of several attributes with other names, none stands for the argument more than the rest.
    return {
        name: [name, f"_{name}", *(attributes if len(attributes) == 1 else ())]
        for name, attributes in assigned.items()
    }


def _call(kind: type, taken: Parameters, arguments: Mapping[str, Any]) -> Any:
    by_keyword = dict(arguments)
    by_position = [
        by_keyword.pop(name, parameter.default)
        for name, parameter in taken.items()
        if parameter.kind is parameter.POSITIONAL_ONLY
    ]
    return kind(*by_position, **by_keyword)


def can_pin(kind: type, values: Iterable[Any]) -> bool:
    """Whether a passing subclass goes unnoticed, and the constructor cannot alter the values."""
    is_watched = any("__init_subclass__" in vars(base) for base in kind.__mro__[:-1])
    return type(kind) in (type, abc.ABCMeta) and not is_watched and all(map(is_scalar, values))


@lru_cache(256)
def may_read(kind: type, name: str) -> bool:
    """Whether the constructor, or a method that it names, reads an attribute of this name."""
    waiting, seen = ["__init__"], {"__init__"}
    while waiting:
        method = waiting.pop()
        for base in kind.__mro__:
            member = vars(base).get(method)
            function = getattr(member, "fget", member)
            if type(function) is FunctionType:
                names = _attributes_read(inspect.unwrap(function).__code__)
                waiting += names - seen
                seen |= names
    return name in seen


def _attributes_read(function_code: CodeType) -> set[str]:
    return {
        step.argval
        for code in codes(function_code)
        for step in dis.get_instructions(code)
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
    }


def _constant(value: Any) -> property:
    return property(lambda self: value, lambda self, ignored: None)


def build(kind: type, arguments: Mapping[str, Any], pinned: Mapping[str, Any]) -> Any:
    """Call a class. Its constructor sees the `pinned` attributes so, whatever it sets them to."""
    if not pinned:
        return _call(kind, parameters(kind), arguments)
    members = {name: _constant(value) for name, value in pinned.items()}
    subclass = type(kind.__name__, (kind,), {"__slots__": (), **members})
    built = _call(subclass, parameters(kind), arguments)
    object.__setattr__(built, "__class__", kind)
    for name, value in pinned.items():
        object.__setattr__(built, name, value)
    return built


@lru_cache(256)
def derived_in_body(kind: type) -> dict[str, set[str]]:
    """Return the names from which the class's body computes each attribute, if it can be read."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0]
    except (OSError, TypeError, SyntaxError):
        return {}
    sources: dict[str, set[str]] = {}
    for statement in getattr(definition, "body", ()):
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        if isinstance(statement.value, ast.Lambda):
            continue
        read = {node.id for node in ast.walk(statement.value) if isinstance(node, ast.Name)}
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                sources[node.id] = read
    return sources
