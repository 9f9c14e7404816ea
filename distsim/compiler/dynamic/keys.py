"""The keys under which machine code is cached. Finding one needs nothing of the compiler."""

from __future__ import annotations

import hashlib
import sys
from types import CodeType

from distsim.compiler.runtime import native

_KEY_DIGITS = 32


def _key(*parts: object) -> str:
    """Return a key of the cache, for machine code that depends on these things."""
    described = repr([native.processor(), sys.flags.optimize, *parts])
    return hashlib.sha256(described.encode()).hexdigest()[:_KEY_DIGITS]


def of_runtime() -> str:
    """Return the key of the runtime's machine code."""
    return _key("runtime")


def _essence(code: CodeType) -> object:
    """Return all of some code that bears on what it does, and not where it stands in its file."""
    constants: list[object] = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constants.append(_essence(constant))
        elif isinstance(constant, frozenset):
            constants.append(["frozenset", *sorted(map(repr, constant))])
        else:
            constants.append(constant)
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    return [code.co_code, code.co_exceptiontable, code.co_linetable, names, counts, constants]


def of_function(code: CodeType, *, has_sites: bool) -> str:
    """Return the key of a function's machine code."""
    return _key(_essence(code), has_sites)
