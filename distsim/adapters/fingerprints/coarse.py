"""A walk over everything that a model can reach: its code, its globals and their contents.

The walk tells which of the user's own modules must travel with a model, and which random
generators it can reach. Streams depend on its digests and on the order in which it finds the
generators, and stores before format 3 on its digests, so neither may change. Whether two values
are really the same is for `exact.py` to say.
"""

from __future__ import annotations

import collections
import copyreg
import functools
import hashlib
import importlib
import importlib.util
import numbers
import operator
import os
import random
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from distsim.adapters.fingerprints.bytecode import attributes_read_of, instructions
from distsim.inputs.fitted import FittedInput
from distsim.util.arrays import Array
from distsim.util.user_code import is_users_module, is_users_path

GENERATORS = (random.Random, np.random.RandomState, np.random.BitGenerator)
DIGEST_LENGTH = 32  # hexadecimal digits
_DECIMAL_LIMIT = 10**4300  # from which Python refuses to write an int in decimals
_LARGE_ARRAY_BYTES = 1 << 16


class Variable(NamedTuple):
    """A named value that code refers to. It gets its own digest, so that a message can name it."""

    owner: object  # the namespace, class, cell or object that holds it
    name: str
    value: object
    is_cache: bool = False  # whether it is the result of a `cached_property`


def _hash(*texts: str) -> str:
    """Return a digest of these texts, in their order."""
    data = "\n".join(texts).encode("utf-8", "surrogatepass")
    return hashlib.sha256(data).hexdigest()[:DIGEST_LENGTH]


def is_scalar(value: object) -> bool:
    """Return whether this is a real number, a string, a truth value or None."""
    # The commonest types are tried first, since it takes longer to make a text.
    return type(value) in (int, float, np.float64, np.int64) or scalar_text(value) is not None


def scalar_text(value: Any) -> str | None:
    """Return one spelling of a real number, a string, a truth value or None, and None for all else.

    Equal numbers are spelt alike: 2, 2.0 and NumPy's 2 all give "2".
    """
    if value is None or isinstance(value, bool | np.bool_):
        return str(value)
    if type(value) in (str, np.str_):
        return ascii(str(value))
    if type(value) not in (int, float):
        if not isinstance(value, np.integer | np.floating):
            return None
        if isinstance(value, np.timedelta64):  # which NumPy counts among its integers
            return None
    if isinstance(value, numbers.Integral) or float(value).is_integer():
        whole = int(value)
        return str(whole) if abs(whole) < _DECIMAL_LIMIT else hex(whole)
    return repr(float(value))


def array_digest(array: Array) -> str:
    """Return a digest of the bytes of an array's elements, taken in C order."""
    as_bytes = np.ascontiguousarray(array).reshape(-1).view("u1")
    return hashlib.sha256(as_bytes.data).hexdigest()


def holds_references(array: Array) -> bool:
    """Return whether an array's bytes are addresses, of objects or of strings of any length."""
    return array.dtype.hasobject or array.dtype.kind == "T"


def pickling_recipe(value: Any) -> str | tuple[Any, ...]:
    """Return what pickle would save of a value, in the form that `__reduce__` gives.

    That is a global's name, or a tuple of a callable, its arguments and, optionally, the state, an
    iterator of items and an iterator of pairs. It raises if the value cannot be pickled.

    A fitted input may give its identity instead, which does not depend on how it is stored.
    """
    identity = value._identity() if isinstance(value, FittedInput) else None
    if identity is not None:
        return type(value), (identity,)
    reducer: Any = copyreg.dispatch_table.get(type(value))
    if reducer:
        return reducer(value)
    recipe = value.__reduce_ex__(4)
    if type(value) is functools.partial:
        # Its attributes are None until anything looks at them, and an empty dict from then on.
        maker, arguments, (*call, attributes) = recipe
        return maker, arguments, (*call, attributes or None)
    return recipe


def closure_variables(function: FunctionType) -> Iterator[Variable]:
    """Yield the variables of enclosing functions that a function uses, if they have values."""
    cells = function.__closure__ or ()
    for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
        try:
            value = cell.cell_contents
        except ValueError:  # it has not been assigned yet
            continue
        yield Variable(cell, name, value)


def _is_users_package(name: str) -> bool:
    """Return whether a top-level module would come from the user's files, without importing it."""
    spec = importlib.util.find_spec(name)
    if not spec:
        return False
    locations = spec.submodule_search_locations or [spec.origin or ""]
    return any(os.path.isabs(path) and is_users_path(path) for path in locations)


class Fingerprinter:
    """Walks over values, and makes digests that are equal in any process for equal contents.

    Its public attributes collect what it meets on the way. Unless it is `thorough`, it does not
    read the contents of large arrays. If it is `narrow`, code that reads `module.name` leads only
    to that name, and not to all of the module.
    """

    def __init__(self, *, thorough: bool = True, narrow: bool = False) -> None:
        self.thorough = thorough
        self.narrow = narrow
        self.parts: dict[str, str] = {}  # a digest of each variable that the user's code refers to
        self.generators: list[Any] = []  # of random numbers
        self.modules: dict[str, ModuleType] = {}  # the user's own
        self.functions: list[FunctionType] = []  # the user's own
        self.threaded: list[FunctionType] = []  # the functions that Numba runs in parallel
        self.packages: set[str] = set()  # the installed ones
        self.imported: set[str] = set()  # the modules that functions import, so perhaps not yet
        # The digest of each object, by its id. The object is held, so that no other gets that id.
        self._seen: dict[int, tuple[str, object]] = {}
        self._recorded_variables: set[tuple[int, str]] = set()  # by their owners' ids and names

    def objects(self) -> dict[str, Any]:
        """Return every object met so far, under a name that is the same in another process.

        The name is its digest, and the number of earlier objects that have the same digest.
        """
        counts: collections.Counter[str] = collections.Counter()
        by_name = {}
        for digest, value in self._seen.values():
            by_name[f"{digest} {counts[digest]}"] = value
            counts[digest] += 1
        return by_name

    def has_namesakes(self, name: str) -> bool:
        """Return whether several variables, as of two modules, share this entry of `parts`."""
        return sum(recorded == name for _, recorded in self._recorded_variables) > 1

    def fingerprint(self, value: object) -> str:
        """Return one digest of a value and of all the variables that its code refers to."""
        digest = self.digest(value)
        if not self.parts:
            return digest
        return _hash(digest, repr(sorted(self.parts.items())))

    def digest(self, value: object) -> str:
        """Return the digest of the value itself. Those of its code's variables go to `parts`."""
        text = scalar_text(value)
        if text is not None:
            return text
        key = id(value)
        if key not in self._seen:
            self._seen[key] = "cycle", value  # its digest wherever it is met within itself
            digest = _hash(*self._describe(value))
            self._seen[key] = digest, value
        digest, _ = self._seen[key]
        return digest

    def _describe(self, value: Any) -> Iterable[str]:
        """Return the texts that are hashed to make the digest of a value that is no scalar."""
        value_type = type(value)
        if value_type in (list, tuple):
            return ["sequence", *map(self.digest, value)]
        if value_type is dict:
            return self._describe_dict(value)
        if value_type in (set, frozenset):
            return ["set", *sorted(map(self.digest, value))]
        if value_type in (bytes, bytearray):
            return ["bytes", hashlib.sha256(value).hexdigest()]
        if value_type in (np.ndarray, np.memmap):
            return self._describe_array(value)
        if isinstance(value, np.random.Generator):
            return [self.digest(value.bit_generator)]
        if isinstance(value, GENERATORS):
            if not isinstance(value, random.SystemRandom):
                self.generators.append(value)
            return ["generator"]  # its state is set anew for each replication
        if isinstance(value, ModuleType):
            return self._describe_module(value)
        if isinstance(value, type):
            return self._describe_class(value)
        if value_type is FunctionType:
            return self._describe_function(value)
        if value_type is MethodType:
            return [self.digest(value.__func__), self.digest(value.__self__)]
        if isinstance(value, property):
            return [self.digest(value.fget), self.digest(value.fset)]
        if isinstance(value, functools.cached_property):
            return [self.digest(value.func)]
        return self._describe_object(value)

    def _describe_dict(self, mapping: dict[object, object]) -> list[str]:
        """Return a text for each entry, in the order of the keys' digests and not of the dict."""
        entries = []
        for key, value in mapping.items():
            entries.append((self.digest(key), value))
        entries.sort(key=operator.itemgetter(0))
        texts = ["mapping"]
        for key_digest, value in entries:
            texts.append(f"{key_digest}:{self.digest(value)}")
        return texts

    def _describe_array(self, array: Array) -> Iterator[str]:
        """Yield an array's dtype and shape, and a digest of its elements if those are read."""
        yield f"array {array.dtype} {array.shape}"
        if holds_references(array):
            yield self.digest(array.tolist())
        elif self.thorough or array.nbytes < _LARGE_ARRAY_BYTES:
            yield array_digest(array)

    def _describe_object(self, value: Any) -> Iterator[str]:
        """Yield digests of an object's class, and of the function it wraps or its pickled form."""
        yield self.digest(type(value))
        is_method_wrapper = isinstance(value, staticmethod | classmethod)
        is_library_wrapper = type(value).__module__.startswith(("functools", "numba"))
        if (is_method_wrapper or is_library_wrapper) and hasattr(value, "__wrapped__"):
            yield self.digest(value.__wrapped__)
            numba_options = getattr(value, "targetoptions", {})
            if numba_options.get("parallel"):
                self.threaded.append(value.__wrapped__)
            return
        try:
            recipe = pickling_recipe(value)
        except Exception:  # a lock, a file or a connection has no contents to compare
            return
        if isinstance(recipe, str):  # the name of a global
            module_name = getattr(value, "__module__", None) or "numpy"  # a ufunc may name none
            self._record_package(module_name)
            yield recipe
            return
        maker_and_state = recipe[:3]
        collected = [list(iterator or ()) for iterator in recipe[3:5]]  # its items and its pairs
        yield self.digest([*maker_and_state, *collected])

    def _describe_module(self, module: ModuleType) -> Iterator[str]:
        """Yield a module's name. If it is the user's, record its variables too."""
        yield f"module {module.__name__}"
        if not self._record_module(module.__name__):
            return
        namespace = vars(module)
        for name, value in sorted(namespace.items()):
            if not name.startswith("__"):
                self._record_variable(Variable(namespace, name, value))

    def _describe_class(self, cls: type) -> Iterator[str]:
        """Yield a class's name, and its package or, if it is the user's, a digest of its bases.

        The members of a class of the user's are recorded as variables.
        """
        yield f"class {cls.__name__}"
        if not self._record_module(cls.__module__):
            package, _, _ = str(cls.__module__).partition(".")
            yield package
            return
        yield self.digest(cls.__bases__)
        for name, value in self._class_members(cls):
            self._record_variable(Variable(cls, f"{cls.__name__}.{name}", value))

    def _class_members(self, cls: type) -> Iterator[tuple[str, object]]:
        """Yield the names and values in a class's body, without Python's own bookkeeping."""
        for name, value in sorted(vars(cls).items()):
            is_bookkeeping = name.startswith("__") or name == "_abc_impl"
            if type(value) is FunctionType or not is_bookkeeping:
                yield name, value

    def _describe_code(self, code: CodeType) -> Iterable[str]:
        """Return the texts that stand for the body of a function: here, its bytecode."""
        return instructions(code).steps

    def _describe_function(self, function: FunctionType) -> Iterator[str]:
        """Yield a function's name and, if it is the user's, its code and a digest of its defaults.

        The enclosing variables that it uses are recorded. So are the globals and the imports of a
        function of the user's.
        """
        code = function.__code__
        yield f"function {code.co_name}"
        for variable in closure_variables(function):
            self._record_variable(variable)
        if not self._record_module(function.__globals__.get("__name__")):
            return
        self.functions.append(function)
        yield from self._describe_code(code)
        yield self.digest([function.__defaults__, function.__kwdefaults__, vars(function)])
        for variable in self._global_variables(function):
            self._record_variable(variable)
        for module in self.import_users_modules(function):
            self.digest(module)

    def _global_variables(self, function: FunctionType) -> Iterator[Variable]:
        """Yield the globals that a function uses.

        In a narrow walk, a module of the user's is replaced by the attributes that the function
        reads of it, if the function does nothing else with the module.
        """
        code = function.__code__
        namespace = function.__globals__
        for name in instructions(code).global_names:
            if name not in namespace or name.startswith("__"):
                continue
            value = namespace[name]
            is_users_module = isinstance(value, ModuleType) and self._record_module(value.__name__)
            attributes = []
            if self.narrow and is_users_module:
                attributes = attributes_read_of(code, name)
            if attributes and all(attribute in vars(value) for attribute in attributes):
                for attribute in attributes:
                    yield Variable(vars(value), attribute, vars(value)[attribute])
            else:
                yield Variable(namespace, name, value)

    def _record_variable(self, variable: Variable) -> None:
        """Put a variable's digest in `parts`, once. Variables of one name share an entry there."""
        key = id(variable.owner), variable.name
        if key in self._recorded_variables:
            return
        self._recorded_variables.add(key)
        digest = self.digest(variable.value)
        earlier = self.parts.get(variable.name, "")
        self.parts[variable.name] = _hash(earlier, digest)

    def _record_package(self, module_name: str) -> None:
        """Note that the walk has met the installed package to which a module belongs."""
        package, _, _ = module_name.partition(".")
        self.packages.add(package)

    def _record_module(self, name: Any) -> bool:
        """Note a module as the user's or as installed, and return whether it is the user's.

        Code whose module has not been imported, such as code from `exec`, counts as the user's.
        """
        module = sys.modules.get(name)
        if module is None:
            return True
        if is_users_module(module):
            self.modules[name] = module
        else:
            self._record_package(name)
        return name in self.modules

    def import_users_modules(self, function: FunctionType) -> Iterator[ModuleType]:
        """Import and yield the user's modules that the import statements in a function lead to."""
        for statement in instructions(function.__code__).imports:
            package = function.__globals__.get("__package__")
            relative_name = "." * statement.level + statement.module
            try:
                full_name = importlib.util.resolve_name(relative_name, package)
                is_users = self._import_if_users(full_name, statement.members or ())
            except (Exception, SystemExit):  # the model meets it too, if it gets to this line
                continue
            if not is_users:
                continue
            path = full_name.split(".")
            for length in range(1, len(path) + 1):
                name = ".".join(path[:length])
                self.imported.add(name)
                yield sys.modules[name]

    def _import_if_users(self, name: str, members: Iterable[str]) -> bool:
        """Import a module and its `members` if it is the user's, and return whether it is.

        An installed package is only noted, since it may take long to import.
        """
        package, _, _ = name.partition(".")
        self.imported.add(package)
        if package in sys.modules:
            if not self._record_module(package):
                return False
        elif not _is_users_package(package):
            self.packages.add(package)
            return False
        __import__(name, fromlist=list(members))
        return True
