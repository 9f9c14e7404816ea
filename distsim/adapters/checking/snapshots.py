"""Saves the variables that a model can reach, and puts them back after it has run."""

from __future__ import annotations

import collections
import contextlib
import functools
import operator
import sys
from collections.abc import Callable, Container, Iterable, Iterator
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from distsim.compiler.marking import is_numba
from distsim.util.user_code import is_own, is_own_path

_MISSING = object()
_SCALARS = frozenset({bool, int, float, complex, str, bytes, type(None)})
_RECORD_MODULES = "argparse", "types", "distsim.events"  # whose objects are plain data
_LARGEST_ARRAY = 1 << 26  # bytes. A copy of a larger one might not fit in memory.


class _Variable:
    """An attribute of a module, a class, an object or a closure's cell."""

    def __init__(self, owner: Any, name: str, get: Callable[[], Any]) -> None:
        self._owner, self._name, self._get = owner, name, get
        self.value = get()

    def set(self, value: Any) -> None:
        owner, name = self._owner, self._name
        if type(owner) is dict:
            put, remove = operator.setitem, operator.delitem
        elif isinstance(owner, type):
            put, remove = type.__setattr__, type.__delattr__  # type: ignore[assignment]
        else:  # the owner's own method may refuse, as a frozen dataclass's does
            put, remove = object.__setattr__, object.__delattr__  # type: ignore[assignment]
        if value is _MISSING:
            remove(owner, name)
        else:
            put(owner, name, value)

    def restore(self) -> None:
        if self._get() is not self.value:
            self.set(self.value)


def _are_same(now: Any, before: list[Any]) -> bool:
    return len(now) == len(before) and all(map(operator.is_, now, before))


def _restore_items(container: Any, items: list[Any]) -> None:
    if not _are_same(container, items):
        container.clear()
        (container.update if isinstance(container, set) else container.extend)(items)


def _restore_entries(mapping: dict[Any, Any], keys: list[Any], values: list[Any]) -> None:
    if not (_are_same(mapping, keys) and _are_same(mapping.values(), values)):
        mapping.clear()
        for key, value in zip(keys, values, strict=True):
            mapping[key] = value


def _restore_array(array: np.ndarray[Any, Any], copy: np.ndarray[Any, Any]) -> None:
    if array.flags.writeable and array.shape == copy.shape and array.tobytes() != copy.tobytes():
        np.copyto(array, copy)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _cell_contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return _MISSING


class Snapshot:
    """The state of the user's own variables, containers, arrays and objects that `roots` lead to.

    It leaves the objects of installed libraries alone, but for the functions that are `followed`.
    """

    def __init__(self, roots: Iterable[Any], followed: Container[FunctionType] = ()) -> None:
        self._followed = followed
        self._variables: dict[tuple[int, str], _Variable] = {}
        self._restorers: list[Callable[[], None]] = []
        self._names: set[str] = set()  # that the code mentions
        self._modules: list[ModuleType] = []
        self._seen: dict[int, Any] = {}
        self._waiting = list(roots)
        while self._waiting:
            while self._waiting:
                with contextlib.suppress(Exception):  # a user's object may resist being looked at
                    self._visit(self._waiting.pop())
            for module in self._modules:
                self._save_globals(vars(module), self._names.intersection(vars(module)))

    def restore(self) -> None:
        """Undo every change since the snapshot was taken."""
        for variable in self._variables.values():
            variable.restore()
        for restore in self._restorers:
            restore()

    @functools.cached_property
    def numba_variables(self) -> list[_Variable]:
        return [each for each in self._variables.values() if is_numba(each.value)]

    def unwrap_numba(self) -> None:
        """Let each variable that holds a `numba.njit` function hold its Python, until `restore`."""
        for variable in self.numba_variables:
            variable.set(variable.value.py_func)

    def _save(self, owner: Any, name: str, get: Callable[[], Any]) -> None:
        if (id(owner), name) not in self._variables:
            variable = self._variables[id(owner), name] = _Variable(owner, name, get)
            self._waiting.append(variable.value)

    def _save_globals(self, namespace: dict[str, Any], names: Iterable[str]) -> None:
        for name in names:
            self._save(namespace, name, functools.partial(namespace.get, name, _MISSING))

    def _explore(self, values: Iterable[Any]) -> None:
        self._waiting += [value for value in values if type(value) not in _SCALARS]

    def _is_users(self, cls: type) -> bool:
        module = sys.modules.get(cls.__module__)
        if module is None or is_own(module):
            return True
        methods = (value for value in vars(cls).values() if type(value) is FunctionType)
        return any(method in self._followed for method in methods)

    def _visit(self, value: Any) -> None:
        if type(value) in _SCALARS or id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if type(value) is FunctionType:
            self._visit_function(value)
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, ModuleType):
            if is_own(value):
                self._modules.append(value)
        elif is_numba(value):
            self._waiting.append(value.py_func)
        elif isinstance(value, MethodType):
            self._waiting += [value.__func__, value.__self__]
        elif isinstance(value, functools.partial):
            self._waiting += [value.func, value.args, value.keywords]
        elif isinstance(value, property):
            self._waiting += [value.fget, value.fset]
        elif isinstance(value, staticmethod | classmethod):
            self._waiting.append(value.__func__)
        else:
            self._visit_contents(value)
            self._visit_attributes(value)

    def _visit_function(self, function: FunctionType) -> None:
        if function not in self._followed and not is_own_path(function.__code__.co_filename):
            self._waiting.append(getattr(function, "__wrapped__", None))
            return
        names = set(_names_in(function.__code__))
        self._names |= names
        self._save_globals(function.__globals__, names)
        for cell in function.__closure__ or ():
            self._save(cell, "cell_contents", functools.partial(_cell_contents, cell))
        self._waiting += [function.__defaults__, function.__kwdefaults__, vars(function)]

    def _visit_class(self, cls: type) -> None:
        if not self._is_users(cls):
            return
        self._waiting += cls.__bases__
        for name, value in vars(cls).items():
            if not name.startswith("__") or type(value) is FunctionType:
                self._save(cls, name, functools.partial(vars(cls).get, name, _MISSING))

    def _visit_contents(self, value: Any) -> None:
        if isinstance(value, tuple | frozenset):
            self._explore(value)
        elif isinstance(value, list | set | collections.deque):
            items = list(value)
            self._restorers.append(functools.partial(_restore_items, value, items))
            self._explore(items)
        elif isinstance(value, dict):
            keys, values = list(value), list(value.values())
            self._restorers.append(functools.partial(_restore_entries, value, keys, values))
            self._explore(values)
        elif type(value) is np.ndarray and value.flags.writeable and value.nbytes <= _LARGEST_ARRAY:
            self._restorers.append(functools.partial(_restore_array, value, value.copy()))

    def _visit_attributes(self, value: Any) -> None:
        cls = type(value)
        if not (self._is_users(cls) or cls.__module__.startswith(_RECORD_MODULES)):
            return
        self._waiting.append(cls)
        with contextlib.suppress(TypeError):  # it has only slots
            self._waiting.append(vars(value))
        for base in cls.__mro__:
            for name, member in vars(base).items():
                if isinstance(member, MemberDescriptorType) and not name.startswith("__"):
                    self._save(value, name, functools.partial(_slot, member, value))


def _slot(member: MemberDescriptorType, owner: Any) -> Any:
    try:
        return member.__get__(owner)
    except AttributeError:
        return _MISSING
