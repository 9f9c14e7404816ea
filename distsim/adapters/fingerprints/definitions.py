"""What functions, classes and modules consist of, for `exact.py`.

Of what is installed only the name counts. What Python generates for a class, such as the
`__init__` of a dataclass, varies with its version, so the fields that it was made from count.
"""

from __future__ import annotations

import collections
import contextlib
import dis
import enum
import functools
import inspect
import itertools
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from distsim.adapters.fingerprints.coarse import Fingerprinter, instructions, is_scalar
from distsim.compiler.reading.sources import codes
from distsim.util.user_code import is_own

# Where dataclasses, attrs, pydantic and msgspec keep a class's fields and their defaults.
_FIELDS = (
    "__dataclass_fields__",
    "__attrs_attrs__",
    "__pydantic_fields__",
    "__pydantic_config__",
    "__private_attributes__",
    "__fields__",
    "__struct_defaults__",
)
_BOOKKEEPING = {"_abc_impl", "_is_protocol", "_is_runtime_protocol"}
_OF_NAMED_TUPLES = {"_make", "_replace", "_asdict"}
_ADDING = {"append", "appendleft", "extend", "add"}
_BY_NAME = {"globals", "eval", "exec", "modules"}  # which reach a global through a string


class Variable(NamedTuple):
    """A value that has a digest of its own, so that a message can name it."""

    owner: object
    name: str
    value: Any
    is_cache: bool = False


def is_users(module_name: Any) -> bool:
    """Whether what names this module as its home is the user's own."""
    module = sys.modules.get(module_name) if isinstance(module_name, str) else None
    return module is None or is_own(module)


def public_module(module_name: object) -> str:
    """Return the module without its private end, which changes between a library's versions."""
    package, *rest = str(module_name).split(".")
    if package == "distsim":  # whose files may move without making any store stale
        return package
    public = itertools.takewhile(lambda name: not name.startswith("_"), rest)
    return ".".join([package.lstrip("_"), *public])


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_importable(value: Any) -> bool:
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, "__dict__", {}).get(name)
    return found is value


def _is_made_for_user(kind: type) -> bool:
    """Whether a library made this class at the user's request, as `make_dataclass` does."""
    if _is_importable(kind):
        return False
    if issubclass(kind, enum.Enum) or any(name in vars(kind) for name in (*_FIELDS, "_fields")):
        return True
    return kind.__module__ in ("abc", "types") or any(
        is_users(base.__module__) for base in kind.__mro__
    )


def installed_name(value: Any) -> str | None:
    """Return the name of a function, class or module that is installed, and None for all else."""
    if isinstance(value, ModuleType):
        return None if is_users(value.__name__) else f"module {value.__name__}"
    if type(value) is not FunctionType and not isinstance(value, type):
        return None
    if is_users(value.__module__):
        return None
    if isinstance(value, type):
        if _is_made_for_user(value):
            return None
    elif not _is_importable(value):
        return None
    return f"installed {public_module(value.__module__)} {value.__qualname__}"


def items_of(value: Any) -> Iterator[Any] | None:
    """Return the values and variables in a function, class or module, and None for all else."""
    if type(value) is FunctionType:
        return _of_function(value)
    if isinstance(value, type):
        return _of_class(value)
    if isinstance(value, ModuleType):
        return _of_module(value)
    return None


def _of_module(module: ModuleType) -> Iterator[Any]:
    yield f"module {module.__name__}"
    namespace = vars(module)
    for name in sorted(namespace):
        if not _is_dunder(name) or type(namespace[name]) is FunctionType:
            yield Variable(namespace, name, namespace[name])


def _is_generated(function: FunctionType, name: str) -> bool:
    code = getattr(inspect.unwrap(function), "__code__", function.__code__)
    if code.co_qualname.startswith("__create_fn__") or name.startswith("__annotate"):
        return True
    if code.co_filename.startswith("<attrs"):
        return name != "__getattr__"  # which holds the cached properties of a class with slots
    namespace = getattr(inspect.unwrap(function), "__globals__", {})
    home = str(namespace.get("__name__"))
    return home.startswith("namedtuple_") or not is_users(home)


def _counts(kind: type, name: str, member: Any) -> bool:
    """Whether a member of a class is one that the user wrote."""
    if name in _BOOKKEEPING:
        return False
    if issubclass(kind, enum.Enum) and (name in kind.__members__ or re.match("_[^_].*_$", name)):
        return name == "_missing_"
    if issubclass(kind, tuple) and name in (*_OF_NAMED_TUPLES, *getattr(kind, "_fields", ())):
        return type(member) is FunctionType and not _is_generated(member, name)
    if not _is_dunder(name) or name in _FIELDS:
        return True
    if isinstance(member, staticmethod | classmethod):
        member = member.__func__
    if type(member) is FunctionType:
        return not _is_generated(member, name)
    if isinstance(member, property | functools.partial | functools.partialmethod):
        return True
    return "__wrapped__" in getattr(member, "__dict__", ()) or is_users(type(member).__module__)


def _of_class(kind: type) -> Iterator[Any]:
    yield from (f"class {kind.__name__}", type(kind), kind.__bases__)
    members = {name: member for name, member in vars(kind).items() if _counts(kind, name, member)}
    for name in sorted(members):
        if name not in _FIELDS:
            yield Variable(kind, f"{kind.__name__}.{name}", members[name])
        elif type(members[name]) is dict:
            yield list(members[name])
            for field, description in members[name].items():
                yield Variable(members[name], f"{kind.__name__}.{field}", description)
        else:
            yield members[name]
    # A class of settings may be looped over.
    yield dict.fromkeys(name for name in members if is_scalar(members[name]))
    if issubclass(kind, enum.Enum):
        yield list(kind.__members__.items())


def _closure(function: FunctionType) -> Iterator[Variable]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has not been assigned yet
            yield Variable(cell, name, cell.cell_contents)


def _defaults(function: FunctionType) -> Iterator[Any]:
    """A default that is an object is a variable, since a model may fill it as a cache."""
    code = function.__code__
    names = reversed(code.co_varnames[: code.co_argcount])
    defaults = dict(zip(names, reversed(function.__defaults__ or ()), strict=False))
    for name, value in (defaults | (function.__kwdefaults__ or {})).items():
        yield name
        yield value if is_scalar(value) else Variable(function, name, value)


@functools.lru_cache(4096)
def _only_added_to(function_code: CodeType) -> set[str]:
    """Return the variables that this code uses in no other way than `name.append(…)` does."""
    added, read = set(), set()
    for code in codes(function_code):
        if _BY_NAME.intersection(code.co_names) or "locals" in code.co_names:
            return set()
        for step, following in itertools.pairwise(dis.get_instructions(code)):
            if not re.match("LOAD_.*(GLOBAL|NAME|DEREF)", step.opname):
                continue
            if following.opname in ("LOAD_ATTR", "LOAD_METHOD") and following.argval in _ADDING:
                added.add(step.argval)
            else:
                read.add(step.argval)
    return added - read


def _without_logs(variables: Iterable[Variable], code: CodeType) -> Iterator[Variable]:
    """What a function only adds to cannot alter its result. Any code that reads it counts it."""
    for variable in variables:
        is_collection = type(variable.value) in (list, set, collections.deque)
        if not is_collection or variable.name not in _only_added_to(code):
            yield variable


def _of_function(function: FunctionType) -> Iterator[Any]:
    code = function.__code__
    home = function.__globals__.get("__name__")
    yield f"function {code.co_name}"
    if home == "functools" and hasattr(function, "registry"):  # singledispatch, without its cache
        yield dict(function.registry)
        return
    closure = list(_closure(function))
    yield from _without_logs(closure, code)
    yield from _defaults(function)
    for name, value in sorted(vars(function).items()):
        yield Variable(function, f"{code.co_name}.{name}", value)
    if not is_users(home):
        yield f"{public_module(home)} {code.co_qualname}"
        return
    yield code
    yield from _without_logs(_globals(function), code)
    known = function.__globals__ | {variable.name: variable.value for variable in closure}
    yield from _settings_of_libraries(code, known)
    package = function.__globals__.get("__package__")
    for level, name, taken in instructions(code)[2]:
        yield from Fingerprinter().own_imports("." * level + name, taken or (), package)


def _globals(function: FunctionType) -> Iterator[Variable]:
    namespace = function.__globals__
    names = set(instructions(function.__code__)[1])
    for code in codes(function.__code__):
        if _BY_NAME.intersection(code.co_names):
            texts = [constant for constant in code.co_consts if isinstance(constant, str)]
            names.update(re.findall(r"\w+", " ".join(texts)), code.co_names)
    for name in sorted(names.intersection(namespace)):
        if not _is_dunder(name):
            yield Variable(namespace, name, namespace[name])


@functools.lru_cache(4096)
def dotted_names(function_code: CodeType) -> list[tuple[str, ...]]:
    """Return the likes of ("np", "random", "normal") that this code reads."""
    chains: list[list[str]] = []
    for code in codes(function_code):
        chain: list[str] = []
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"):
                chain = [step.argval]
                chains.append(chain)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                chain.append(step.argval)
            elif step.opname != "EXTENDED_ARG":
                chain = []
    return sorted({tuple(chain) for chain in chains if len(chain) > 1})


def _is_library(value: Any) -> bool:
    """Whether this is an installed module or class, other than Python's, whose state varies."""
    if not isinstance(value, ModuleType | type) or installed_name(value) is None:
        return False
    home = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return home.partition(".")[0] not in sys.stdlib_module_names


def _is_setting(value: Any, depth: int = 4) -> bool:
    if type(value) is dict:
        value = list(value.values())
    if type(value) in (list, tuple):
        return depth > 0 and all(_is_setting(item, depth - 1) for item in value)
    if type(value) is FunctionType:
        return is_users(value.__globals__.get("__name__"))
    return is_scalar(value)


def _settings_of_libraries(code: CodeType, known: Mapping[str, Any]) -> Iterator[Variable]:
    """Yield what the code reads as `library.RATE`, which the user may have set."""
    for root, *names in dotted_names(code):
        value = known.get(root)
        path = root
        for name in names:
            if not _is_library(value) or _is_dunder(name):
                break
            owner = value
            path += f".{name}"
            try:
                value = getattr(owner, name)
            except Exception:  # the model meets it too, if it ever gets to this line
                break
            if _is_setting(value):
                yield Variable(owner, path, value)
