"""Saves the variables that a model can reach, and puts them back after it has run."""

from __future__ import annotations

import collections
import contextlib
import functools
import sys
from collections.abc import Callable, Container, Iterable, Iterator
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from distsim.adapters.checking import restoring
from distsim.adapters.checking.restoring import MISSING, SavedVariable
from distsim.compiler.marking import is_numba
from distsim.util.user_code import is_users_module, is_users_path

_SCALAR_TYPES = frozenset({bool, int, float, complex, str, bytes, type(None)})
_RECORD_MODULES = ("argparse", "types", "distsim.events")  # whose objects are plain data
_LARGEST_ARRAY_BYTES = 1 << 26  # a copy of a larger one might not fit in memory
_MOST_TABLE_CELLS = 1 << 20


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the globals and attributes that code mentions, also in the functions within it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_small_table(value: object) -> bool:
    """Tell whether a value is a frame or a series that may be a log, and is quick to copy."""
    pandas = sys.modules.get("pandas")
    is_table = pandas is not None and type(value) in (pandas.DataFrame, pandas.Series)
    return is_table and getattr(value, "size", 0) <= _MOST_TABLE_CELLS


class Snapshot:
    """The state of the user's own variables, containers, arrays and objects that `roots` lead to.

    It leaves the objects of installed libraries alone, but for the functions that are `followed`.
    """

    def __init__(self, roots: Iterable[object], followed: Container[FunctionType] = ()) -> None:
        self._followed = followed
        self._variables: dict[tuple[int, str], SavedVariable] = {}  # by owner's id and name
        self._restorers: list[Callable[[], None]] = []  # one for each container and array
        self._mentioned_names: set[str] = set()  # by any code that has been visited
        self._modules: list[ModuleType] = []  # the user's own
        self._visited: dict[int, object] = {}  # by id; they are held so that no id is used twice
        self._waiting = list(roots)
        while self._waiting:
            self._visit_all_waiting()
            self._save_mentioned_globals()  # which may lead to more

    def restore(self) -> None:
        """Undo every change since the snapshot was taken."""
        for variable in self._variables.values():
            variable.restore()
        for restore in self._restorers:
            restore()

    @functools.cached_property
    def numba_variables(self) -> list[SavedVariable]:
        """The saved variables that hold a `numba.njit` function."""
        return [variable for variable in self._variables.values() if is_numba(variable.value)]

    def unwrap_numba(self) -> None:
        """Let each variable that holds a `numba.njit` function hold its Python, until `restore`."""
        for variable in self.numba_variables:
            variable.set(variable.value.py_func)

    def _visit_all_waiting(self) -> None:
        """Visit the waiting objects, and all that they lead to."""
        while self._waiting:
            with contextlib.suppress(Exception):  # a user's object may resist being looked at
                self._visit(self._waiting.pop())

    def _save_mentioned_globals(self) -> None:
        """Save each global of the user's modules that code might reach as `module.name`."""
        for module in self._modules:
            namespace = vars(module)
            self._save_globals(namespace, self._mentioned_names.intersection(namespace))

    def _save(self, owner: object, name: str, read: Callable[[], object]) -> None:
        """Save the variable that `read` reads, unless that is done, and queue its value."""
        key = (id(owner), name)
        if key not in self._variables:
            variable = SavedVariable(owner, name, read)
            self._variables[key] = variable
            self._waiting.append(variable.value)

    def _save_globals(self, namespace: dict[str, object], names: Iterable[str]) -> None:
        """Save these globals of a module, including the fact that some are not set."""
        for name in names:
            read = functools.partial(namespace.get, name, MISSING)
            self._save(namespace, name, read)

    def _queue_items(self, items: Iterable[object]) -> None:
        """Queue a container's items to be visited, but for scalars, of which there may be many."""
        self._waiting += [item for item in items if type(item) not in _SCALAR_TYPES]

    def _is_users_class(self, cls: type) -> bool:
        """Return whether a class is the user's own, or has a method that is followed."""
        module = sys.modules.get(cls.__module__)
        if module is None or is_users_module(module):
            return True
        methods = (value for value in vars(cls).values() if type(value) is FunctionType)
        return any(method in self._followed for method in methods)

    def _visit(self, value: Any) -> None:
        """Save whatever can change in an object that is new, and queue the objects it leads to."""
        if type(value) in _SCALAR_TYPES or id(value) in self._visited:
            return
        self._visited[id(value)] = value
        if type(value) is FunctionType:
            self._visit_function(value)
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, ModuleType):
            if is_users_module(value):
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
        """Save the globals that a function mentions and its closure, and queue its defaults.

        Of a library's function, only any function that it wraps is followed.
        """
        if function not in self._followed and not is_users_path(function.__code__.co_filename):
            self._waiting.append(getattr(function, "__wrapped__", None))
            return
        names = set(_names_in(function.__code__))
        self._mentioned_names |= names
        self._save_globals(function.__globals__, names)
        for cell in function.__closure__ or ():
            read = functools.partial(restoring.read_cell, cell)
            self._save(cell, "cell_contents", read)
        self._waiting += [function.__defaults__, function.__kwdefaults__, vars(function)]

    def _visit_class(self, cls: type) -> None:
        """Save the attributes and methods of a class of the user's, and queue its bases."""
        if not self._is_users_class(cls):
            return
        self._waiting += cls.__bases__
        attributes = vars(cls)
        for name, value in attributes.items():
            if not name.startswith("__") or type(value) is FunctionType:
                read = functools.partial(attributes.get, name, MISSING)
                self._save(cls, name, read)

    def _visit_contents(self, value: Any) -> None:
        """If a value is a container or an array, save its contents and queue its items."""
        if isinstance(value, tuple | frozenset):
            self._queue_items(value)
        elif isinstance(value, list | set | collections.deque):
            items = list(value)
            self._restorers.append(functools.partial(restoring.restore_items, value, items))
            self._queue_items(items)
        elif isinstance(value, dict):
            keys = list(value)
            items = list(value.values())
            self._restorers.append(functools.partial(restoring.restore_entries, value, keys, items))
            self._queue_items(items)
        elif type(value) is np.ndarray:
            is_worth_saving = value.flags.writeable and value.nbytes <= _LARGEST_ARRAY_BYTES
            if is_worth_saving:
                saved = value.copy()
                self._restorers.append(functools.partial(restoring.restore_array, value, saved))
        elif _is_small_table(value):
            table = value.copy()
            self._restorers.append(functools.partial(restoring.restore_table, value, table))

    def _visit_attributes(self, value: object) -> None:
        """Save the slots of a user's object or a plain record, and queue its dict and class."""
        cls = type(value)
        if not (self._is_users_class(cls) or cls.__module__.startswith(_RECORD_MODULES)):
            return
        self._waiting.append(cls)
        with contextlib.suppress(TypeError):  # it has only slots
            self._waiting.append(vars(value))
        for base in cls.__mro__:
            for name, member in vars(base).items():
                if isinstance(member, MemberDescriptorType) and not name.startswith("__"):
                    read = functools.partial(restoring.read_slot, member, value)
                    self._save(value, name, read)
