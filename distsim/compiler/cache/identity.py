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
from collections.abc import Iterable, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from distsim.compiler.errors import Place, Site
from distsim.compiler.marking import is_marked, is_numba
from distsim.compiler.reading.forms import Form, attributes, identity_of, is_written_in_python
from distsim.compiler.reading.sources import codes
from distsim.util.package import PACKAGE_FOLDER
from distsim.util.user_code import is_own

TRUSTED = tuple(
    os.path.join(PACKAGE_FOLDER, *each.split("/"))
    for each in ("compiler", "events", "stats/splitting")
)
_SCALARS = bool, int, float, complex, str, bytes, type(None), range, np.generic, np.dtype
_NO_EFFECT = {"__doc__", "__firstlineno__", "__dict__", "__weakref__", "__annotations__"}
_NO_EFFECT |= {"_abc_impl", "__slotnames__", "__annotations_cache__", "__annotate_func__"}


def is_trusted(function: FunctionType) -> bool:
    return function.__code__.co_filename.startswith(TRUSTED)


@functools.lru_cache(4096)
def _stored(code: CodeType) -> list[str]:
    return [step.argval for step in dis.get_instructions(code) if step.opname == "STORE_ATTR"]


class Reach:
    """What some values lead to: the user's own code, and the packages that hold marked code.

    The Python of any other library is never compiled, so of its functions only the names count. Of
    modules, and of other libraries' classes and objects, the attributes that the code names count.
    """

    def __init__(self, *values: object, contents: bool = True) -> None:
        self.functions: dict[FunctionType, int] = {}
        self.marked: list[Any] = []
        self.has_arrays = False
        self.names: set[str] = set()  # that its code mentions
        self.stored: set[str] = set()  # the attributes that anything sets
        self._contents, self._hash = contents, hashlib.sha256()
        self._seen: dict[int, tuple[int, object]] = {}
        self._packages: set[str] = set()
        self._namespaces: list[tuple[Mapping[str, Any], set[str]]] = []  # with the names visited
        self._memories: dict[int, int] = {}  # of arrays, numbered as they are met
        self._waiting = collections.deque(values)
        while self._waiting:
            while self._waiting:
                self._visit(self._waiting.popleft())
            for place, (namespace, done) in enumerate(self._namespaces):
                for name in sorted(self.names.intersection(namespace) - done):
                    done.add(name)
                    self._waiting += place, name, namespace[name]

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    def site(self, place: Place) -> Site:
        code = [*self.functions][place[0]].__code__
        return Site(code.co_filename, code.co_firstlineno + place[1], place[2])

    def is_in_marked(self, places: Iterable[Place]) -> bool:
        theirs, functions = Reach(*self.marked, contents=False).functions, [*self.functions]
        return any(functions[place[0]] in theirs for place in places)

    def follows(self, function: Any) -> bool:
        plain = function.py_func if is_numba(function) else function
        return type(plain) is FunctionType and (plain in self.functions or is_trusted(plain))

    def _is_ours(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        return not module or is_own(module) or module.__name__.partition(".")[0] in self._packages

    def _note(self, *facts: object) -> None:
        self._hash.update(ascii(facts).encode())

    def _visit(self, value: Any) -> None:
        if isinstance(value, _SCALARS) and not isinstance(value, enum.Enum):
            return self._note(
                type(value).__name__, value.tobytes() if isinstance(value, np.generic) else value
            )
        if id(value) in self._seen and type(value) is not tuple:
            return self._note(self._seen[id(value)][0])
        if type(value) is not tuple:
            self._seen[id(value)] = len(self._seen), value
        if is_marked(value) or is_numba(value):
            self._packages |= {value.__module__.partition(".")[0]} - {"distsim"}
            self.marked += [value] * is_marked(value)
        parts = [*self._parts(value)]
        self._note(type(value).__name__, len(parts))
        return self._waiting.extend(parts)

    def _parts(self, value: Any) -> Iterable[object]:
        self.has_arrays |= isinstance(value, np.ndarray) or (
            type(value) is Form and value.kind == "array"
        )
        if isinstance(value, np.ndarray):
            if self._contents and not value.dtype.hasobject:
                self._hash.update(np.ascontiguousarray(value).reshape(-1).view("u1").data)
            memory = self._memories.setdefault(identity_of(value), len(self._memories))
            return value.dtype, value.shape, value.strides, memory
        if isinstance(value, enum.Enum):
            return type(value), value.name, value.value
        if isinstance(value, collections.deque):
            return *value, value.maxlen
        if isinstance(value, list | tuple):
            return (*value, type(value)) if hasattr(value, "_fields") else value
        if isinstance(value, dict):
            return *value, *value.values()
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, ModuleType):
            self._namespaces.append((vars(value), set()))
            return value.__name__, str(vars(value).get("__version__", ""))
        if is_numba(value):
            return value.py_func, repr(sorted(value.targetoptions.items())), value._can_compile
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType) and not self._is_ours(value.__module__):
            return value.__module__, value.__qualname__
        if type(value) is FunctionType:
            return self._function(value)
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        return self._object(value)

    def _class(self, cls: type) -> Iterable[object]:
        fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        self.stored.update(field.name for field in fields)
        made = [
            (x.name, x.default, x.default_factory, x.init, x.compare, x.kw_only) for x in fields
        ]
        members = {name: found for name, found in vars(cls).items() if name not in _NO_EFFECT}
        if self._is_ours(cls.__module__):
            return cls.__name__, cls.__bases__, type(cls), members, made
        if not is_written_in_python(cls):
            return cls.__module__, cls.__qualname__
        self._namespaces.append((members, set()))
        listed = [members.get(name) for name in ("_fields", "_field_defaults", "_member_map_")]
        return cls.__module__, cls.__qualname__, cls.__bases__, sorted(members), made, listed

    def _object(self, value: object) -> Iterable[object]:
        cls, fields = type(value), attributes(value)
        self.stored.update(fields)
        if self._is_ours(cls.__module__) or dataclasses.is_dataclass(cls):
            return cls, fields
        self._namespaces.append((fields, set()))
        names = [str(getattr(value, name, "")) for name in ("__module__", "__name__")]
        return cls, names, [*fields]

    def _function(self, function: FunctionType) -> Iterable[object]:
        """Without its file and first line, so that it can move and not be compiled again."""
        self.functions[function] = len(self.functions)
        first = function.__code__.co_firstlineno
        for code in codes(function.__code__):
            self.names.update(code.co_names)
            self.stored.update(_stored(code))
            constants = [x for x in code.co_consts if not isinstance(x, CodeType)]
            constants = [sorted(x, key=repr) if type(x) is frozenset else x for x in constants]
            lines = [line and line - first for _, _, line in code.co_lines()]
            self._note(code.co_code, constants, lines, code.co_names, code.co_varnames)
            self._note(code.co_qualname, code.co_argcount, code.co_flags, code.co_freevars)
            yield {k: function.__globals__[k] for k in code.co_names if k in function.__globals__}
        yield function.__defaults__, function.__kwdefaults__
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # the variable has no value yet
                yield None
