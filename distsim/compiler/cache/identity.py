"""All that decides a model's machine code, as a digest.

A store's fingerprint will not do. That takes 2 for 2.0 and a list for a tuple, and ignores the
order of a dict.
"""

from __future__ import annotations

import collections
import dataclasses
import dis
import enum
import functools
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsim.compiler.errors import Place, Site
from distsim.compiler.marking import is_marked, is_numba
from distsim.compiler.reading.forms import Form, attributes, identity_of, is_written_in_python
from distsim.compiler.reading.sources import nested_codes
from distsim.inputs.fitted import FittedInput
from distsim.util.package import PACKAGE_FOLDER
from distsim.util.user_code import is_users_module

# The starts of the paths of distsim's own code that is written to be compiled.
TRUSTED = (
    os.path.join(PACKAGE_FOLDER, "compiler"),
    os.path.join(PACKAGE_FOLDER, "events"),
    os.path.join(PACKAGE_FOLDER, "inputs", "inversion"),
    os.path.join(PACKAGE_FOLDER, "inputs", "profiles", "drawing"),
    os.path.join(PACKAGE_FOLDER, "stats", "splitting"),
    os.path.join(PACKAGE_FOLDER, "streams", "quasi", "counts"),
    os.path.join(PACKAGE_FOLDER, "streams", "quasi", "laws"),
    os.path.join(PACKAGE_FOLDER, "streams", "quasi", "series"),
)
_SCALARS = bool, int, float, complex, str, bytes, type(None), range, np.generic, np.dtype
_MEMBERS_WITH_NO_EFFECT = {
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__dict__",
    "__doc__",
    "__firstlineno__",
    "__slotnames__",
    "__weakref__",
    "_abc_impl",
}
# These define a named tuple or an enum, so they count even where no code names them.
_DEFINING_MEMBERS = "_fields", "_field_defaults", "_member_map_"


def is_trusted(function: FunctionType) -> bool:
    """Tell whether a function is distsim's own and written to be compiled, so needs no checks."""
    return function.__code__.co_filename.startswith(TRUSTED)


@functools.lru_cache(4096)
def _attributes_set_by(code: CodeType) -> list[str]:
    """Return the names of the attributes to which some code assigns."""
    instructions = dis.get_instructions(code)
    return [step.argval for step in instructions if step.opname == "STORE_ATTR"]


def _field_settings(field: dataclasses.Field[object]) -> tuple[object, ...]:
    """Return all about a dataclass's field that bears on the methods generated for it."""
    return (
        field.name,
        field.default,
        field.default_factory,
        field.init,
        field.compare,
        field.kw_only,
    )


class _Namespace(NamedTuple):
    """A module, or a library's class or object. Only members that some code names are visited."""

    members: Mapping[str, object]
    visited: set[str]


class Reach:
    """What some values lead to: the user's own code, and the packages that hold marked code.

    The Python of any other library is never compiled, so of its functions only the names count. Of
    modules, and of other libraries' classes and objects, the attributes that the code names count.
    Without `contents`, the items of arrays are left out of the digest.
    """

    def __init__(self, *values: object, contents: bool = True) -> None:
        self.functions: dict[FunctionType, int] = {}  # numbered as they are met
        self.marked: list[object] = []  # the functions and classes under `jit`
        self.has_arrays = False
        self.libraries: set[str] = set()  # the packages that it meets, and does not follow
        self.names: set[str] = set()  # the globals and attributes that its code mentions
        self.assigned_attributes: set[str] = set()  # the attributes that anything sets
        self._includes_contents = contents
        self._hash = hashlib.sha256()
        self._visit_order: dict[int, int] = {}  # by identity
        self._visited: list[object] = []  # held so that no identity is used twice
        self._compiled_packages: set[str] = set()
        self._namespaces: list[_Namespace] = []
        self._memory_numbers: dict[int, int] = {}  # views of one array have one number

        self._waiting = collections.deque(values)
        while self._waiting:
            while self._waiting:
                self._visit(self._waiting.popleft())
            self._queue_named_members()

    @property
    def digest(self) -> str:
        """A hash of all that was reached, which changes whenever the machine code might."""
        return self._hash.hexdigest()

    def site(self, place: Place) -> Site:
        """Return the file and the line at which a place in one of its functions is now."""
        function = list(self.functions)[place.function_index]
        code = function.__code__
        line = code.co_firstlineno + place.line_offset
        return Site(code.co_filename, line, place.function_name)

    def is_in_marked(self, places: Iterable[Place]) -> bool:
        """Tell whether any of the places is in code that `jit` marks, or that such code reaches."""
        under_jit = Reach(*self.marked, contents=False).functions
        functions = list(self.functions)
        return any(functions[place.function_index] in under_jit for place in places)

    def follows(self, function: Any) -> bool:
        """Tell whether a function may be compiled: its code is in the digest, or is distsim's."""
        if is_numba(function):
            function = function.py_func
        if type(function) is not FunctionType:
            return False
        return function in self.functions or is_trusted(function)

    def _is_compiled_module(self, name: str | None) -> bool:
        """Tell whether a module is the user's, or is in a package that has marked code."""
        module = sys.modules.get(name or "")
        if not module or is_users_module(module):
            return True
        package = module.__name__.partition(".")[0]
        return package in self._compiled_packages

    def _add_to_digest(self, *facts: object) -> None:
        self._hash.update(ascii(facts).encode())

    def _add_namespace(self, members: Mapping[str, object]) -> None:
        """Have each of these members visited if and when some code is found to name it."""
        self._namespaces.append(_Namespace(members, visited=set()))

    def _queue_named_members(self) -> None:
        """Queue the unvisited members of all namespaces that the code so far mentions by name."""
        for index, namespace in enumerate(self._namespaces):
            mentioned = self.names.intersection(namespace.members)
            for name in sorted(mentioned - namespace.visited):
                namespace.visited.add(name)
                self._waiting += index, name, namespace.members[name]

    def _visit(self, value: Any) -> None:
        """Add a value to the digest, and queue its parts. One met before adds only when it was."""
        if isinstance(value, _SCALARS) and not isinstance(value, enum.Enum):
            content = value.tobytes() if isinstance(value, np.generic) else value
            if type(value) is int:  # Python refuses to write a very large one in decimals
                content = hex(value)
            self._add_to_digest(type(value).__name__, content)
            return
        if type(value) is not tuple:  # whether two equal tuples are one object makes no difference
            if id(value) in self._visit_order:
                self._add_to_digest(self._visit_order[id(value)])
                return
            self._visit_order[id(value)] = len(self._visited)
            self._visited.append(value)

        if is_marked(value) or is_numba(value):
            package = value.__module__.partition(".")[0]
            if package != "distsim":
                self._compiled_packages.add(package)
            if is_marked(value):
                self.marked.append(value)
        self._note_library(value)
        if type(value) is Form and value.category == "array":
            self.has_arrays = True

        parts = list(self._parts(value))
        self._add_to_digest(type(value).__name__, len(parts))
        self._waiting.extend(parts)

    def _note_library(self, value: object) -> None:
        """Note the package of a library's module, class or function."""
        if isinstance(value, ModuleType):
            module_name = value.__name__
        elif isinstance(value, type | FunctionType):
            module_name = value.__module__
        else:
            return
        if isinstance(module_name, str):
            package = module_name.partition(".")[0]
            if package not in self.libraries and not self._is_compiled_module(module_name):
                self.libraries.add(package)

    def _parts(self, value: Any) -> Iterable[object]:
        """Return the values that together say what a value is, each to be visited in its turn."""
        if isinstance(value, np.ndarray):
            return self._array_parts(value)
        if isinstance(value, enum.Enum):
            return type(value), value.name, value.value
        if isinstance(value, collections.deque):
            return *value, value.maxlen
        if isinstance(value, list | tuple):
            is_named_tuple = hasattr(value, "_fields")
            return (*value, type(value)) if is_named_tuple else value
        if isinstance(value, dict):
            return *value, *value.values()
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, ModuleType):
            self._add_namespace(vars(value))
            version = vars(value).get("__version__", "")
            return value.__name__, str(version)
        if is_numba(value):
            options = sorted(value.targetoptions.items())
            return value.py_func, repr(options), value._can_compile
        if isinstance(value, type):
            return self._class_parts(value)
        if isinstance(value, FunctionType) and not self._is_compiled_module(value.__module__):
            return value.__module__, value.__qualname__
        if type(value) is FunctionType:
            return self._function_parts(value)
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]  # as of a static method or a class method
        return self._object_parts(value)

    def _array_parts(self, array: NDArray[Any]) -> Iterable[object]:
        """Add an array's items to the digest, and return its layout and whose memory it views."""
        self.has_arrays = True
        if self._includes_contents and not array.dtype.hasobject:
            items = np.ascontiguousarray(array).reshape(-1)
            self._hash.update(items.view(np.uint8).data)
        next_number = len(self._memory_numbers)
        memory_number = self._memory_numbers.setdefault(identity_of(array), next_number)
        return array.dtype, array.shape, array.strides, memory_number

    def _class_parts(self, cls: type) -> Iterable[object]:
        """Return all of a class that may be compiled, and only the outline of a library's class."""
        fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        self.assigned_attributes.update(field.name for field in fields)
        settings = [_field_settings(field) for field in fields]
        members = {
            name: member
            for name, member in vars(cls).items()
            if name not in _MEMBERS_WITH_NO_EFFECT
        }
        if self._is_compiled_module(cls.__module__):
            return cls.__name__, cls.__bases__, type(cls), members, settings
        if not is_written_in_python(cls):
            return cls.__module__, cls.__qualname__
        self._add_namespace(members)
        defining = [members.get(name) for name in _DEFINING_MEMBERS]
        return cls.__module__, cls.__qualname__, cls.__bases__, sorted(members), settings, defining

    def _object_parts(self, value: object) -> Iterable[object]:
        """Return an object's class and attributes. Of a library's object, return only the names."""
        cls = type(value)
        fields = attributes(value)
        self.assigned_attributes.update(fields)
        has_compiled_fields = dataclasses.is_dataclass(cls) or isinstance(value, FittedInput)
        if has_compiled_fields or self._is_compiled_module(cls.__module__):
            return cls, fields
        self._add_namespace(fields)
        module_name = str(getattr(value, "__module__", ""))
        name = str(getattr(value, "__name__", ""))
        return cls, [module_name, name], list(fields)

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        """Add a function's code to the digest, and yield its globals, defaults and closure."""
        self.functions[function] = len(self.functions)
        namespace = function.__globals__
        for code in nested_codes(function.__code__):
            self._add_code(code, function.__code__.co_firstlineno)
            yield {name: namespace[name] for name in code.co_names if name in namespace}
        yield function.__defaults__, function.__kwdefaults__
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # the variable has no value yet
                yield None

    def _add_code(self, code: CodeType, first_line: int) -> None:
        """Add bytecode to the digest, and note the names that it uses.

        Its file is left out and its lines are counted from `first_line`, so that a function can
        move and not be compiled again.
        """
        self.names.update(code.co_names)
        self.assigned_attributes.update(_attributes_set_by(code))
        constants: list[object] = []
        for constant in code.co_consts:
            if type(constant) is frozenset:  # whose order differs from process to process
                constants.append(sorted(constant, key=repr))
            elif not isinstance(constant, CodeType):
                constants.append(constant)
        lines = [line - first_line if line else line for _, _, line in code.co_lines()]
        self._add_to_digest(code.co_code, constants, lines, code.co_names, code.co_varnames)
        self._add_to_digest(code.co_qualname, code.co_argcount, code.co_flags, code.co_freevars)
