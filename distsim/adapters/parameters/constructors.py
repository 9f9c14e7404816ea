"""What a class takes when it is called, where it keeps that, and what it derives from it."""

from __future__ import annotations

import abc
import ast
import dis
import inspect
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from inspect import Parameter
from types import CodeType, FunctionType
from typing import NamedTuple

from distsim.adapters.fingerprints.coarse import is_scalar
from distsim.compiler.reading.sources import nested_codes


class _Constructor(NamedTuple):
    """The `__init__` or `__new__` of a class."""

    function: Callable[..., object]
    parameters: list[Parameter]  # without `self`


def _constructors(cls: type) -> Iterator[_Constructor]:
    """Yield a class's constructor, and those of its bases to which it may pass `**kwargs` on."""
    for base in cls.__mro__[:-1]:  # all but `object`
        name = "__init__" if "__init__" in vars(base) else "__new__"
        if name not in vars(base):
            continue
        function = getattr(base, name)
        try:
            _, *after_self = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            return
        yield _Constructor(function, after_self)
        if not any(parameter.kind is Parameter.VAR_KEYWORD for parameter in after_self):
            return


@lru_cache(256)
def parameters(cls: type) -> dict[str, Parameter]:
    """Return the parameters that a class takes when it is called, other than `*` and `**` ones."""
    by_name: dict[str, Parameter] = {}
    for constructor in _constructors(cls):
        for parameter in constructor.parameters:
            if parameter.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
                by_name.setdefault(parameter.name, parameter)
    return by_name


def _assignments_to_self(method: FunctionType) -> Iterator[tuple[str, str]]:
    """Yield the variable and the attribute of each statement like `self.mean = m` in a method."""
    self_name = method.__code__.co_varnames[0]
    just_loaded: list[str] = []  # the variables of the latest unbroken run of loads
    for step in dis.get_instructions(method):
        if step.opname.startswith(("LOAD_FAST", "LOAD_DEREF")):
            if isinstance(step.argval, tuple):  # from Python 3.13 on, one step may load two
                just_loaded.extend(step.argval)
            else:
                just_loaded.append(step.argval)
            continue
        if step.opname == "STORE_ATTR" and len(just_loaded) == 2:
            variable, target = just_loaded
            if target == self_name:
                yield variable, step.argval
        just_loaded = []


@lru_cache(256)
def candidate_attributes(cls: type) -> dict[str, list[str]]:
    """Return the attributes in which each argument of a class may be kept, the likeliest first.

    For `mean` those are `mean`, `_mean`, and the one to which the constructor assigns it.
    """
    assigned_to: dict[str, list[str]] = {name: [] for name in parameters(cls)}
    for function, _ in _constructors(cls):
        if type(function) is not FunctionType or not function.__code__.co_argcount:
            continue
        for variable, attribute in _assignments_to_self(function):
            is_named_after_an_argument = attribute in assigned_to
            if variable in assigned_to and not is_named_after_an_argument:
                assigned_to[variable].append(attribute)
    candidates = {}
    for name, attributes in assigned_to.items():
        candidates[name] = [name, f"_{name}"]
        # Of several attributes with other names, none stands for the argument more than the rest.
        if len(attributes) == 1:
            candidates[name] += attributes
    return candidates


def _instantiate(
    cls: type, declared: Mapping[str, Parameter], arguments: Mapping[str, object]
) -> object:
    """Call a class with named arguments, passing by position those that are `declared` so."""
    by_keyword = dict(arguments)
    by_position = []
    for name, parameter in declared.items():
        if parameter.kind is Parameter.POSITIONAL_ONLY:
            by_position.append(by_keyword.pop(name, parameter.default))
    return cls(*by_position, **by_keyword)


def can_pin(cls: type, values: Iterable[object]) -> bool:
    """Return whether `build` can safely pin attributes of this class to these values.

    It makes a temporary subclass, which no metaclass or `__init_subclass__` must notice. And the
    values must be scalars, so that the constructor cannot alter them.
    """
    if type(cls) not in (type, abc.ABCMeta):
        return False
    if any("__init_subclass__" in vars(base) for base in cls.__mro__[:-1]):
        return False
    return all(map(is_scalar, values))


@lru_cache(256)
def may_read(cls: type, attribute: str) -> bool:
    """Return whether a class's `__init__`, or a method that it leads to, reads such an attribute.

    Only the name is compared, so the attribute may be another object's.
    """
    waiting = ["__init__"]
    names_read = {"__init__"}
    while waiting:
        method_name = waiting.pop()
        for base in cls.__mro__:
            member = vars(base).get(method_name)
            function = getattr(member, "fget", member)  # a property counts by its getter
            if type(function) is FunctionType:
                names = _attributes_read(inspect.unwrap(function).__code__)
                waiting += names - names_read
                names_read |= names
    return attribute in names_read


def _attributes_read(function_code: CodeType) -> set[str]:
    """Return the names of the attributes that a function reads, of any object."""
    names = set()
    for code in nested_codes(function_code):
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"):
                names.add(step.argval)
    return names


def _constant_property(value: object) -> property:
    """Return a property that always gives this value, and ignores assignments."""
    return property(lambda self: value, lambda self, ignored: None)


def build(cls: type, arguments: Mapping[str, object], pinned: Mapping[str, object]) -> object:
    """Return an object of a class, built from these arguments.

    The `pinned` attributes have the given values throughout, whatever the constructor assigns to
    them. So what it derives from them follows those values.
    """
    if not pinned:
        return _instantiate(cls, parameters(cls), arguments)
    properties = {name: _constant_property(value) for name, value in pinned.items()}
    subclass = type(cls.__name__, (cls,), {"__slots__": (), **properties})
    built = _instantiate(subclass, parameters(cls), arguments)
    object.__setattr__(built, "__class__", cls)
    for name, value in pinned.items():
        object.__setattr__(built, name, value)
    return built


@lru_cache(256)
def derived_in_body(cls: type) -> dict[str, set[str]]:
    """Return the names from which the body of a class computes each of its attributes.

    For `load = rate / 2` that is {"load": {"rate"}}. It is empty if the source cannot be read.
    """
    try:
        source = textwrap.dedent(inspect.getsource(cls))
        definition = ast.parse(source).body[0]
    except (OSError, TypeError, SyntaxError):
        return {}
    inputs: dict[str, set[str]] = {}
    for statement in getattr(definition, "body", ()):
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        if isinstance(statement.value, ast.Lambda):  # which reads nothing until it is called
            continue
        names_read = {node.id for node in ast.walk(statement.value) if isinstance(node, ast.Name)}
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                inputs[node.id] = names_read
    return inputs
