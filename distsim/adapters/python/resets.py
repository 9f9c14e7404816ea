"""Finds the variables outside a model that it sets anew before anything can read them.

Those carry nothing from one replication to the next. Only the model's first lines are read, up to
a branch or to anything that may run other code of the user's, so a reset may go unseen.
"""

from __future__ import annotations

import dis
import re
from collections.abc import Iterator
from enum import Enum, auto
from types import FunctionType, ModuleType

from distsim.adapters.fingerprints.coarse import closure_variables, is_scalar
from distsim.util.user_code import is_users_module

_FUSED = re.compile("(LOAD|STORE)_FAST")  # Python may do two of these in one instruction
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_DEFINITIONS = "MAKE_FUNCTION", "IMPORT_NAME", "LOAD_BUILD_CLASS"  # which bring in unknown code
_PLAIN_BUILTINS = {"dict", "float", "int", "list", "range", "set"}


class _Value(Enum):
    """What stands for a value that is not known before the model runs."""

    OF_A_LIBRARY = auto()
    UNKNOWN = auto()


def _first_steps(model: FunctionType) -> Iterator[tuple[str, str]]:
    """Yield the name and the operand of each instruction up to the first branch."""
    for step in dis.get_instructions(model):
        if step.opcode in _JUMPS:
            return
        verbs = _FUSED.findall(step.opname)
        if verbs:
            names = step.argval if len(verbs) > 1 else [step.argval]
            for verb, name in zip(verbs, names, strict=True):
                yield f"{verb}_FAST", name
        elif step.opname != "EXTENDED_ARG":
            yield step.opname, step.argval


def _attribute(owner: object, name: str) -> object:
    """Return an attribute of a module or a class, without running any code."""
    is_library = isinstance(owner, ModuleType) and not is_users_module(owner)
    if is_library or owner is _Value.OF_A_LIBRARY:
        return _Value.OF_A_LIBRARY
    if isinstance(owner, ModuleType | type):
        return vars(owner).get(name, _Value.UNKNOWN)
    return _Value.UNKNOWN


def _variable_name(owner: object, name: str) -> str:
    """Return what a `Fingerprinter` calls an attribute, or nothing if it is no such variable."""
    if isinstance(owner, type):
        return f"{owner.__name__}.{name}"
    return name if isinstance(owner, ModuleType) else ""


class _ResetFinder:
    """Follows a model's first instructions, and notes what they assign before they have read it."""

    def __init__(self, model: FunctionType) -> None:
        self.reset: set[str] = set()
        self._outer = dict.fromkeys(_PLAIN_BUILTINS, _Value.OF_A_LIBRARY) | model.__globals__
        self._outer |= {variable.name: variable.value for variable in closure_variables(model)}
        self._locals: dict[str, object] = {}
        self._read: set[str] = set()  # the names of all the variables and attributes loaded so far
        self._latest: object = None  # what the last instruction loaded, if it loaded a name
        self._uses_users_object = False  # in the current statement, so that a call may run any code

    def follow(self, operation: str, name: str) -> bool:
        """Take in the next instruction, and return whether the one after it can be followed too."""
        if operation not in ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "STORE_FAST"):
            # The latest value is now put to some use, as a function or as an argument.
            is_harmless = is_scalar(self._latest) or self._latest is _Value.OF_A_LIBRARY
            if not is_harmless:
                self._uses_users_object = True
        if operation in _DEFINITIONS or (operation.startswith("CALL") and self._uses_users_object):
            return False
        self._store(operation, name)
        self._latest = self._load(operation, name)
        return True

    def _store(self, operation: str, name: str) -> None:
        """Note the assignment, if the instruction is one."""
        if operation == "STORE_FAST":
            self._locals[name] = _Value.UNKNOWN if self._latest is None else self._latest
        elif operation in ("STORE_ATTR", "STORE_GLOBAL"):
            self._uses_users_object = False  # the statement has ended
            variable = name if operation == "STORE_GLOBAL" else _variable_name(self._latest, name)
            if variable and name not in self._read:
                self.reset.add(variable)

    def _load(self, operation: str, name: str) -> object:
        """Return the variable or the attribute that the instruction loads, or None if neither."""
        if operation == "LOAD_FAST":
            return self._locals.get(name, _Value.UNKNOWN)
        if operation in ("LOAD_GLOBAL", "LOAD_DEREF"):
            self._read.add(name)
            return self._outer.get(name, _Value.UNKNOWN)
        if operation in ("LOAD_ATTR", "LOAD_METHOD"):
            self._read.add(name)
            return _attribute(self._latest, name)
        return None


def reset_variables(model: object) -> set[str]:
    """Return the names of the outer variables that a model assigns before any can be read."""
    if not isinstance(model, FunctionType):
        return set()
    finder = _ResetFinder(model)
    for operation, name in _first_steps(model):
        if not finder.follow(operation, name):
            break
    return finder.reset
