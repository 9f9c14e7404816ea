"""What functions, classes and modules consist of, for the digests of `exact.py`.

Of what is installed only the name counts. What Python generates for a class, such as the
`__init__` of a dataclass, varies with its version, so the fields that it was made from count.
"""

from __future__ import annotations

import collections
import enum
import functools
import inspect
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

from distsim.adapters.fingerprints import bytecode
from distsim.adapters.fingerprints.coarse import (
    Fingerprinter,
    Variable,
    closure_variables,
    is_scalar,
)
from distsim.compiler.reading.sources import nested_codes
from distsim.util.user_code import is_users_module

# Where dataclasses, attrs, pydantic and msgspec keep a class's fields and their defaults.
_FIELD_TABLES = (
    "__dataclass_fields__",
    "__attrs_attrs__",
    "__pydantic_fields__",
    "__pydantic_config__",
    "__private_attributes__",
    "__fields__",
    "__struct_defaults__",
)
_BOOKKEEPING = {"_abc_impl", "_is_protocol", "_is_runtime_protocol"}
_NAMED_TUPLE_METHODS = {"_make", "_replace", "_asdict"}
_RESERVED_BY_ENUM = re.compile("_[^_].*_$")  # such as `_member_map_`
_SETTING_DEPTH = 4  # the levels of lists and dicts that a library's setting may have


def is_users(module_name: object) -> bool:
    """Return whether a function or class whose `__module__` is this is the user's own.

    It is if there is no such module, as for code from `exec`.
    """
    if not isinstance(module_name, str):
        return True
    module = sys.modules.get(module_name)
    return module is None or is_users_module(module)


def public_module(module_name: object) -> str:
    """Return a module's name without its private end, which changes between a library's versions.

    For "scipy.stats._distn_infrastructure" that is "scipy.stats".
    """
    package, *submodules = str(module_name).split(".")
    if package == "distsim":  # whose files may move without making any store stale
        return package
    public = [package.lstrip("_")]
    for name in submodules:
        if name.startswith("_"):
            break
        public.append(name)
    return ".".join(public)


def _is_dunder(name: str) -> bool:
    """Return whether a name begins and ends with two underscores."""
    return name.startswith("__") and name.endswith("__")


def _is_importable(definition: type | FunctionType) -> bool:
    """Return whether a function or class is found in its module under its qualified name."""
    reached: object = sys.modules.get(definition.__module__)
    for name in definition.__qualname__.split("."):
        namespace = getattr(reached, "__dict__", {})
        reached = namespace.get(name)
    return reached is definition


def _is_made_for_user(cls: type) -> bool:
    """Return whether a library made this class at the user's request, as `make_dataclass` does."""
    if _is_importable(cls):
        return False
    if issubclass(cls, enum.Enum):
        return True
    if any(name in vars(cls) for name in (*_FIELD_TABLES, "_fields")):
        return True
    if cls.__module__ in ("abc", "types"):  # as it is when `ABCMeta` or `new_class` is called
        return True
    return any(is_users(base.__module__) for base in cls.__mro__)


def installed_name(value: object) -> str | None:
    """Return the name of a function, class or module that is installed, and None for all else."""
    if isinstance(value, ModuleType):
        if is_users(value.__name__):
            return None
        return f"module {value.__name__}"
    if isinstance(value, type):
        if is_users(value.__module__) or _is_made_for_user(value):
            return None
    elif type(value) is FunctionType:
        if is_users(value.__module__) or not _is_importable(value):
            return None
    else:
        return None
    return f"installed {public_module(value.__module__)} {value.__qualname__}"


def items_of(value: object) -> Iterator[object] | None:
    """Return the values and variables in a function, class or module, and None for all else."""
    if type(value) is FunctionType:
        return _items_of_function(value)
    if isinstance(value, type):
        return _items_of_class(value)
    if isinstance(value, ModuleType):
        return _items_of_module(value)
    return None


def _items_of_module(module: ModuleType) -> Iterator[object]:
    """Yield a module's name, and its variables other than the likes of `__file__`."""
    yield f"module {module.__name__}"
    namespace = vars(module)
    for name in sorted(namespace):
        value = namespace[name]
        if not _is_dunder(name) or type(value) is FunctionType:
            yield Variable(namespace, name, value)


def _is_generated(method: FunctionType, name: str) -> bool:
    """Return whether Python or a library made the method of this name, and not the user."""
    unwrapped = inspect.unwrap(method)
    code = getattr(unwrapped, "__code__", method.__code__)
    is_from_dataclasses = code.co_qualname.startswith("__create_fn__")
    if is_from_dataclasses or name.startswith("__annotate"):
        return True
    if code.co_filename.startswith("<attrs"):
        return name != "__getattr__"  # which holds the cached properties of a class with slots
    namespace = getattr(unwrapped, "__globals__", {})
    module_name = str(namespace.get("__name__"))
    return module_name.startswith("namedtuple_") or not is_users(module_name)


def _is_written_by_user(cls: type, name: str, member: object) -> bool:
    """Return whether a member of a class is one that the user wrote, or its table of fields.

    An enum's members are not among these, since they count as a list, in their order.
    """
    if name in _BOOKKEEPING:
        return False
    if issubclass(cls, enum.Enum) and (name in cls.__members__ or _RESERVED_BY_ENUM.match(name)):
        return name == "_missing_"  # a hook that the user may define
    if issubclass(cls, tuple):
        fields = getattr(cls, "_fields", ())
        if name in (*_NAMED_TUPLE_METHODS, *fields):
            return type(member) is FunctionType and not _is_generated(member, name)
    if not _is_dunder(name) or name in _FIELD_TABLES:
        return True
    return _is_users_special_member(name, member)


def _is_users_special_member(name: str, member: object) -> bool:
    """Return whether the user wrote a class's member that has a name like `__call__`."""
    if isinstance(member, staticmethod | classmethod):
        member = member.__func__
    if type(member) is FunctionType:
        return not _is_generated(member, name)
    if isinstance(member, property | functools.partial | functools.partialmethod):
        return True
    is_decorated = "__wrapped__" in getattr(member, "__dict__", ())
    return is_decorated or is_users(type(member).__module__)


def _items_of_class(cls: type) -> Iterator[object]:
    """Yield a class's name, metaclass and bases, and the members and fields that the user wrote."""
    yield f"class {cls.__name__}"
    yield type(cls)
    yield cls.__bases__
    members = {}
    for name, member in vars(cls).items():
        if _is_written_by_user(cls, name, member):
            members[name] = member
    for name in sorted(members):
        member = members[name]
        if name not in _FIELD_TABLES:
            yield Variable(cls, f"{cls.__name__}.{name}", member)
        elif type(member) is dict:
            yield list(member)  # the order of the fields
            for field, description in member.items():
                yield Variable(member, f"{cls.__name__}.{field}", description)
        else:
            yield member
    # A class of settings may be looped over, so their order counts.
    settings = [name for name, member in members.items() if is_scalar(member)]
    yield dict.fromkeys(settings)
    if issubclass(cls, enum.Enum):
        yield list(cls.__members__.items())


def _items_of_function(function: FunctionType) -> Iterator[object]:
    """Yield a function's name, enclosing variables, defaults and attributes.

    For a function of the user's, its code and all that this refers to follow. For one that a
    library has made, such as a decorator's wrapper, its qualified name stands for those.
    """
    code = function.__code__
    module_name = function.__globals__.get("__name__")
    yield f"function {code.co_name}"
    if module_name == "functools" and hasattr(function, "registry"):
        yield dict(function.registry)  # of `singledispatch`, without its cache
        return
    closure = list(closure_variables(function))
    yield from _without_logs(closure, code)
    yield from _defaults(function)
    for name, value in sorted(vars(function).items()):
        yield Variable(function, f"{code.co_name}.{name}", value)
    if not is_users(module_name):
        yield f"{public_module(module_name)} {code.co_qualname}"
        return
    yield code
    yield from _without_logs(_global_variables(function), code)
    enclosing = {variable.name: variable.value for variable in closure}
    yield from _library_settings(code, function.__globals__ | enclosing)
    yield from Fingerprinter().import_users_modules(function)


def _defaults(function: FunctionType) -> Iterator[object]:
    """Yield the name of each parameter that has a default, and then that default.

    A default that is no scalar is yielded as a variable, since a model may fill it as a cache.
    """
    code = function.__code__
    positional_names = code.co_varnames[: code.co_argcount]
    positional_defaults = function.__defaults__ or ()
    # The defaults belong to the last of the parameters.
    defaults = dict(zip(reversed(positional_names), reversed(positional_defaults), strict=False))
    defaults |= function.__kwdefaults__ or {}
    for name, value in defaults.items():
        yield name
        if is_scalar(value):
            yield value
        else:
            yield Variable(function, name, value)


def _without_logs(variables: Iterable[Variable], code: CodeType) -> Iterator[Variable]:
    """Yield the variables, except for lists, sets and deques that this code only adds to.

    Such a log cannot alter the code's result. It counts for any other code that reads it.
    """
    for variable in variables:
        is_collection = type(variable.value) in (list, set, collections.deque)
        is_log = is_collection and variable.name in bytecode.only_appended_to(code)
        if not is_log:
            yield variable


def _global_variables(function: FunctionType) -> Iterator[Variable]:
    """Yield the globals that a function may use, in the order of their names.

    If it may look globals up by name, as `eval` does, any word in its strings may be one.
    """
    namespace = function.__globals__
    names = set(bytecode.instructions(function.__code__).global_names)
    for code in nested_codes(function.__code__):
        if bytecode.DYNAMIC_LOOKUPS.intersection(code.co_names):
            strings = [constant for constant in code.co_consts if isinstance(constant, str)]
            names.update(re.findall(r"\w+", " ".join(strings)))
            names.update(code.co_names)
    for name in sorted(names.intersection(namespace)):
        if not _is_dunder(name):
            yield Variable(namespace, name, namespace[name])


def _is_third_party(value: object) -> bool:
    """Return whether this is an installed module or class, other than the standard library's.

    The state of those varies from one process to the next, as `sys.argv` does.
    """
    if not isinstance(value, ModuleType | type) or installed_name(value) is None:
        return False
    module_name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    package, _, _ = module_name.partition(".")
    return package not in sys.stdlib_module_names


def _is_setting(value: Any, depth: int = _SETTING_DEPTH) -> bool:
    """Return whether this is a scalar, a function of the user's, or a list or dict of such."""
    if type(value) is dict:
        value = list(value.values())
    if type(value) in (list, tuple):
        return depth > 0 and all(_is_setting(item, depth - 1) for item in value)
    if type(value) is FunctionType:
        return is_users(value.__globals__.get("__name__"))
    return is_scalar(value)


def _library_settings(code: CodeType, namespace: Mapping[str, object]) -> Iterator[Variable]:
    """Yield what code reads in the manner of `library.RATE`, since the user may have set that.

    `namespace` holds the global and enclosing variables that the code can see.
    """
    for root, *attributes in bytecode.dotted_names(code):
        owner = namespace.get(root)
        path = root
        for attribute in attributes:
            if not _is_third_party(owner) or _is_dunder(attribute):
                break
            path += f".{attribute}"
            try:
                value = getattr(owner, attribute)
            except Exception:  # the model meets it too, if it gets to this line
                break
            if _is_setting(value):
                yield Variable(owner, path, value)
            owner = value
