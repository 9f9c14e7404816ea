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
        ways = _FUSED.findall(step.opname)
        if ways:
            names = step.argval if len(ways) > 1 else [step.argval]
            for way, name in zip(ways, names, strict=True):
                yield f"{way}_FAST", name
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


def reset_variables(model: object) -> set[str]:
    """Return the names of the outer variables that a model assigns before any can be read."""
    if not isinstance(model, FunctionType):
        return set()
    outer = dict.fromkeys(_PLAIN_BUILTINS, _Value.OF_A_LIBRARY) | model.__globals__
    outer |= {variable.name: variable.value for variable in closure_variables(model)}
    aliases: dict[str, object] = {}  # the local variables
    read: set[str] = set()  # the names of all variables and attributes that have been loaded
    reset: set[str] = set()
    latest: object = None  # what the last instruction has loaded, if it has loaded a name
    may_call_the_user = False

    for operation, name in _first_steps(model):
        loaded: object = None
        if operation in ("LOAD_ATTR", "LOAD_METHOD"):
            loaded = _attribute(latest, name)
            read.add(name)
        elif operation == "STORE_ATTR":
            if name not in read:
                reset.add(_variable_name(latest, name))
        elif operation == "STORE_FAST":
            aliases[name] = _Value.UNKNOWN if latest is None else latest
        else:
            # The latest value is now put to some use, as a function or as an argument.
            may_call_the_user |= not (is_scalar(latest) or latest is _Value.OF_A_LIBRARY)
            if operation.startswith("CALL") and may_call_the_user:
                break
            if operation in ("LOAD_GLOBAL", "LOAD_DEREF"):
                loaded = outer.get(name, _Value.UNKNOWN)
                read.add(name)
            elif operation == "LOAD_FAST":
                loaded = aliases.get(name, _Value.UNKNOWN)
            elif operation == "STORE_GLOBAL" and name not in read:
                reset.add(name)
        if operation in ("STORE_ATTR", "STORE_GLOBAL"):
            may_call_the_user = False  # the statement has ended
        if operation in ("MAKE_FUNCTION", "IMPORT_NAME", "LOAD_BUILD_CLASS"):
            break
        latest = loaded
    return reset - {""}
