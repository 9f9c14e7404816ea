"""The twin of what `functools.lru_cache` and `cache` make.

The cache lasts from row to row, so it stays Python's, and Python runs the function on a miss. That
is right only if the function reads nothing that compiled code might have changed.
"""

from __future__ import annotations

import dis
import functools
import sys
import types
from collections.abc import Iterable
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import once
from distsim.compiler.dynamic.host.libraries import is_library
from distsim.compiler.dynamic.host.watching import call_unwatched
from distsim.compiler.dynamic.twins.registry import twin_of
from distsim.compiler.reading.sources import nested_codes

_CACHE_CLASS: Any = type(functools.cache(len))
_PLAIN_CLASSES = (float, int, str, bool, types.NoneType)
_REACHING = {"STORE_GLOBAL", "DELETE_GLOBAL", "IMPORT_NAME"}


def _is_fixed(value: object, cached: object) -> bool:
    """Tell whether a global is a library's, or is the cached function itself."""
    if isinstance(value, types.ModuleType):
        return is_library(value.__name__)
    is_callable = isinstance(value, type | types.BuiltinFunctionType | types.FunctionType)
    return value is cached or (is_callable and is_library(value.__module__ or "__main__"))


def _variables_read(cached: Any) -> tuple[object, ...] | None:
    """Return a function's module and the other globals that it reads, or None if it does more."""
    function = cached.__wrapped__
    if not isinstance(function, types.FunctionType) or function.__closure__:
        return None
    module = sys.modules.get(function.__module__)
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    if getattr(module, "__dict__", None) is not function.__globals__ or not _are_plain(defaults):
        return None

    names = set()
    for code in nested_codes(function.__code__):
        for instruction in dis.get_instructions(code):
            if instruction.opname in _REACHING:
                return None
            if instruction.opname == "LOAD_GLOBAL" and instruction.argval in function.__globals__:
                names.add(instruction.argval)
    return module, *(name for name in names if not _is_fixed(function.__globals__[name], cached))


def _are_plain(values: Iterable[object]) -> bool:
    """Tell whether some values are all numbers, strings or tuples of them."""
    for value in values:
        if type(value) not in _PLAIN_CLASSES and not (type(value) is tuple and _are_plain(value)):
            return False
    return True


@twin_of(vars(_CACHE_CLASS)["__call__"])
def _call(self: Any, /, *arguments: object, **keywords: object) -> Any:
    """Stand in for a call of a cached function."""
    read = once(_variables_read, self)
    if read is not None and _are_plain(arguments) and _are_plain(keywords.values()):
        module, *names = read
        if _are_plain([getattr(module, name) for name in names]):
            return in_python(call_unwatched, module, self, *arguments, **keywords)
    return in_python(self, *arguments, **keywords)
