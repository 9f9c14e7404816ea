"""Tells whether SimPy is just the code that the runtime's shortcuts were written against."""

from __future__ import annotations

import functools
import hashlib
import heapq
import importlib
import inspect
import sys
import types
from typing import Any

_MODULES = ("simpy.core", "simpy.events", "simpy.resources.base", "simpy.resources.resource")
_DIGEST_DIGITS = 16
_MATCHED_DIGESTS = {  # of the text of those modules
    "6331f85c50cc3f0e",  # 4.0.2
    "752494ff443d1f68",  # 4.1.0
    "6c828aaf301ed1cf",  # 4.1.1
    "ef67fc97599aa514",  # 4.1.2
}
# The classes that the shortcuts know, in the order of the fields of `simpy_roles.Engine`.
_KNOWN_CLASSES = """
    Environment Event Timeout Initialize Process Resource Request Release SortedQueue
    StopSimulation Put Get BaseResource
"""
_NEVER_INLINED = {"run"}  # the methods that may be replaced, since no shortcut does their work


@functools.cache
def classes() -> dict[str, Any]:
    """Return the classes that the shortcuts know by name, or none if SimPy's text is another."""
    modules = [importlib.import_module(name) for name in _MODULES]
    try:
        text = "".join(map(inspect.getsource, modules))
    except OSError:
        return {}
    if hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_DIGITS] not in _MATCHED_DIGESTS:
        return {}
    defined = {name: value for module in modules for name, value in vars(module).items()}
    found = {name: defined[name] for name in _KNOWN_CLASSES.split()}
    are_simpys = all(getattr(cls, "__module__", None) in _MODULES for cls in found.values())
    return found if are_simpys else {}


def is_as_written(cls: type, name: str) -> bool:
    """Tell whether an attribute of one of SimPy's classes is the one that its source defines."""
    value = vars(cls)[name]
    function = value.fget if isinstance(value, property) else getattr(value, "__func__", value)
    if isinstance(function, types.FunctionType):
        is_in_simpy = function.__globals__.get("__name__") in _MODULES
        return is_in_simpy and function.__code__.co_qualname == f"{cls.__name__}.{name}"
    is_bound_class = type(value).__name__ == "BoundClass"
    return is_bound_class or not hasattr(value, "__get__") or name in ("__dict__", "__weakref__")


def _namespaces() -> list[dict[str, Any]]:
    """Return a copy of what each known class has now."""
    return [vars(cls).copy() for cls in classes().values()]


def _has_usual_globals() -> bool:
    """Tell whether the globals that the shortcuts do not read are those that SimPy defines."""
    core, events = (vars(sys.modules[name]) for name in _MODULES[:2])
    has_usual_heap = core["heappush"] is heapq.heappush and core["heappop"] is heapq.heappop
    has_usual_priorities = (events["URGENT"], events["NORMAL"]) == (0, 1)
    return (
        has_usual_heap and has_usual_priorities and events["Initialize"] is classes()["Initialize"]
    )


class _Verdict:
    """Whether SimPy's classes were found to be as written, when they last had these attributes."""

    namespaces: list[dict[str, Any]] | None = None
    is_unchanged = False


_verdict = _Verdict()


def unchanged_classes() -> tuple[type, ...] | None:
    """Return the classes that the shortcuts know, or None if a model has patched any of them."""
    namespaces = _namespaces()
    if namespaces != _verdict.namespaces:
        _verdict.namespaces = namespaces
        _verdict.is_unchanged = bool(namespaces) and all(
            is_as_written(cls, name)
            for cls in classes().values()
            for name in vars(cls).keys() - _NEVER_INLINED
        )
    return tuple(classes().values()) if _verdict.is_unchanged and _has_usual_globals() else None
