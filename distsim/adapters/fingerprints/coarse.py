"""A walk over everything that a model can reach: its code, its globals and their contents.

The walk tells which of the user's own modules must travel with a model, and which random
generators it can reach. Streams depend on its digests and on the order in which it finds the
generators, and stores before format 3 on its digests, so neither may change. Whether two values
are really the same is for `exact.py` to say.
"""

from __future__ import annotations

import collections
import copyreg
import dis
import functools
import hashlib
import importlib
import importlib.util
import itertools
import numbers
import os
import random
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from distsim.util.user_code import is_own, is_own_path

GENERATORS = (random.Random, np.random.RandomState, np.random.BitGenerator)
_LARGE = 1 << 16


def _hash(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode("utf-8", "surrogatepass")).hexdigest()[:32]


def is_scalar(value: Any) -> bool:
    return type(value) in (int, float, np.float64, np.int64) or scalar_text(value) is not None


def scalar_text(value: Any) -> str | None:
    """One spelling for each plain value, the same for 2, 2.0 and NumPy's 2; None for others."""
    if value is None or isinstance(value, bool | np.bool_):
        return str(value)
    if type(value) in (str, np.str_):
        return ascii(str(value))
    if type(value) in (int, float) or (
        isinstance(value, np.integer | np.floating) and not isinstance(value, np.timedelta64)
    ):
        whole = isinstance(value, numbers.Integral) or float(value).is_integer()
        return str(int(value)) if whole else repr(float(value))
    return None


@functools.lru_cache(4096)
def instructions(code: CodeType) -> tuple[list[str], list[str], list[tuple[int, str, Any]]]:
    """A function's instructions without places or docstring, and its globals and imports."""
    steps: list[str] = [repr((code.co_varnames, code.co_argcount))]
    names: list[str] = []
    imports: list[tuple[int, str, Any]] = []
    operands: list[Any] = [0, None]
    for step in dis.get_instructions(code):
        value = step.argval
        if isinstance(value, CodeType):
            inner = instructions(value)
            steps, names, imports = steps + inner[0], names + inner[1], imports + inner[2]
            continue
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL"):
            names.append(value)
        elif step.opname == "IMPORT_NAME":
            imports.append((operands[-2], value, operands[-1]))
        if step.opname != "EXTENDED_ARG":
            operands.append(value)
            text = sorted(map(repr, value)) if isinstance(value, frozenset) else value
            steps.append(f"{step.opname} {text!r}")
    return steps, names, imports


def _read_of(steps: list[str], name: str) -> list[str]:
    """What a function reads of a global, if it does nothing else with it."""
    uses = [b.split(" ", 1) for a, b in itertools.pairwise(steps) if a.endswith(f" {name!r}")]
    only_read = all(use in ("LOAD_ATTR", "LOAD_METHOD") for use, _ in uses)
    return [member.strip("'") for _, member in uses] if only_read else []


class Fingerprinter:
    """Digests of values that are equal in any process for equal contents.

    Unless `thorough`, the contents of large arrays are not read.
    """

    def __init__(self, *, thorough: bool = True, narrow: bool = False) -> None:
        self.thorough = thorough
        self.narrow = narrow  # whether `module.name` leads only to that, and not to all the module
        self.parts: dict[str, str] = {}  # the variables that the user's code refers to
        self.generators: list[Any] = []
        self.modules: dict[str, ModuleType] = {}  # the user's own
        self.functions: list[FunctionType] = []  # the user's own
        self.threaded: list[FunctionType] = []  # those that Numba runs in parallel
        self.packages: set[str] = set()  # all others
        self.imported: set[str] = set()  # inside functions, so perhaps not yet
        self._seen: dict[int, tuple[str, Any]] = {}
        self._variables: set[tuple[int, str]] = set()

    def objects(self) -> dict[str, Any]:
        """All that it has met, under names that are the same in another process."""
        counts = collections.defaultdict[str, Iterator[int]](itertools.count)
        return {f"{digest} {next(counts[digest])}": each for digest, each in self._seen.values()}

    def fingerprint(self, value: Any) -> str:
        """The digest of a value and of all the variables that it refers to."""
        digest = self.digest(value)
        return _hash(digest, repr(sorted(self.parts.items()))) if self.parts else digest

    def digest(self, value: Any) -> str:
        if (text := scalar_text(value)) is not None:
            return text
        if id(value) not in self._seen:
            self._seen[id(value)] = "cycle", value  # held, so that its id is not used again
            self._seen[id(value)] = _hash(*self._contents(value)), value
        return self._seen[id(value)][0]

    def _contents(self, value: Any) -> Iterable[str]:
        kind = type(value)
        if kind in (list, tuple):
            return ["sequence", *map(self.digest, value)]
        if kind is dict:
            by_key = sorted(((self.digest(k), v) for k, v in value.items()), key=lambda kv: kv[0])
            return ["mapping", *(f"{key}:{self.digest(each)}" for key, each in by_key)]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self.digest, value))]
        if kind in (bytes, bytearray):
            return ["bytes", hashlib.sha256(value).hexdigest()]
        if kind in (np.ndarray, np.memmap):
            return self._array(value)
        if isinstance(value, np.random.Generator):
            return [self.digest(value.bit_generator)]
        if isinstance(value, GENERATORS):
            if not isinstance(value, random.SystemRandom):
                self.generators.append(value)
            return ["generator"]  # its state is set anew for each replication
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if kind is FunctionType:
            return self._function(value)
        if kind is MethodType:
            return [self.digest(value.__func__), self.digest(value.__self__)]
        if isinstance(value, property):
            return [self.digest(value.fget), self.digest(value.fset)]
        if isinstance(value, functools.cached_property):
            return [self.digest(value.func)]
        return self._object(value)

    def _array(self, array: Any) -> Iterator[str]:
        yield f"array {array.dtype} {array.shape}"
        if array.dtype.hasobject or array.dtype.kind == "T":
            yield self.digest(array.tolist())
        elif self.thorough or array.nbytes < _LARGE:
            raw = np.ascontiguousarray(array).reshape(-1).view("u1")
            yield hashlib.sha256(raw.data).hexdigest()

    def _object(self, value: Any) -> Iterator[str]:
        yield self.digest(type(value))
        wrapper = isinstance(value, staticmethod | classmethod)
        wrapper |= type(value).__module__.startswith(("functools", "numba"))
        if wrapper and hasattr(value, "__wrapped__"):
            yield self.digest(value.__wrapped__)
            if getattr(value, "targetoptions", {}).get("parallel"):
                self.threaded.append(value.__wrapped__)
            return
        try:
            reducer: Any = copyreg.dispatch_table.get(type(value))
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # a lock, a file, a connection: it has no contents to compare
            return
        if isinstance(recipe, str):
            self.packages.add((getattr(value, "__module__", None) or "numpy").partition(".")[0])
            yield recipe
        else:
            items = [list(each or ()) for each in recipe[3:5]]
            yield self.digest([*recipe[:3], *items])

    def _variable(self, owner: Any, name: str, value: Any) -> None:
        if (id(owner), name) not in self._variables:
            self._variables.add((id(owner), name))
            digest = self.digest(value)
            self.parts[name] = _hash(self.parts.get(name, ""), digest)

    def _owns(self, name: Any) -> bool:
        module = sys.modules.get(name)
        if module is not None and is_own(module):
            self.modules[name] = module
        elif module is not None:
            self.packages.add(name.partition(".")[0])
        return module is None or name in self.modules

    def _module(self, module: ModuleType) -> Iterator[str]:
        yield f"module {module.__name__}"
        if self._owns(module.__name__):
            for name, value in sorted(vars(module).items()):
                if not name.startswith("__"):
                    self._variable(vars(module), name, value)

    def _class(self, kind: type) -> Iterator[str]:
        yield f"class {kind.__name__}"
        if not self._owns(kind.__module__):
            yield str(kind.__module__).partition(".")[0]
            return
        yield self.digest(kind.__bases__)
        for name, value in self._members(kind):
            self._variable(kind, f"{kind.__name__}.{name}", value)

    def _members(self, kind: type) -> Iterator[tuple[str, Any]]:
        for name, value in sorted(vars(kind).items()):
            if (not name.startswith("__") and name != "_abc_impl") or type(value) is FunctionType:
                yield name, value

    def _steps(self, code: CodeType) -> Iterable[str]:
        return instructions(code)[0]

    def _function(self, function: FunctionType) -> Iterator[str]:
        code, namespace = function.__code__, function.__globals__
        yield f"function {code.co_name}"
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                value = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
            self._variable(cell, name, value)
        if not self._owns(namespace.get("__name__")):
            return
        steps, names, imports = instructions(code)
        self.functions.append(function)
        yield from self._steps(code)
        yield self.digest([function.__defaults__, function.__kwdefaults__, vars(function)])
        for name in names:
            if name in namespace and not name.startswith("__"):
                value, members = namespace[name], self.narrow and _read_of(steps, name)
                own = isinstance(value, ModuleType) and self._owns(value.__name__)
                if own and members and all(each in vars(value) for each in members):
                    for each in members:
                        self._variable(vars(value), each, vars(value)[each])
                else:
                    self._variable(namespace, name, value)
        for level, name, taken in imports:
            package = namespace.get("__package__")
            for module in self.own_imports("." * level + name, taken or (), package):
                self.digest(module)

    def own_imports(
        self, name: str, members: Iterable[str], package: str | None
    ) -> Iterator[ModuleType]:
        """Yield the user's own modules that an import statement inside a function leads to."""
        try:
            path = importlib.util.resolve_name(name, package).split(".")
            self.imported.add(path[0])
            if path[0] not in sys.modules:
                spec = importlib.util.find_spec(path[0])
                places = spec and (spec.submodule_search_locations or [spec.origin or ""])
                if not any(os.path.isabs(each) and is_own_path(each) for each in places or ()):
                    self.packages.add(path[0])
                    return
            elif not self._owns(path[0]):
                return
            __import__(".".join(path), fromlist=list(members))
        except (Exception, SystemExit):  # the model meets it too, if it ever gets to this line
            return
        for depth in range(len(path)):
            name = ".".join(path[: depth + 1])
            self.imported.add(name)
            yield sys.modules[name]
