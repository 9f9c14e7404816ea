"""What the bytecode of a function tells: its instructions, and the names that it uses."""

from __future__ import annotations

import dis
import functools
import itertools
import re
from types import CodeType
from typing import Any, NamedTuple

from distsim.compiler.reading.sources import nested_codes

# Code that mentions one of these can reach a global variable through a string.
DYNAMIC_LOOKUPS = {"globals", "eval", "exec", "modules"}
_ATTRIBUTE_LOADS = "LOAD_ATTR", "LOAD_METHOD"
_APPENDING_METHODS = {"append", "appendleft", "extend", "add"}


class Import(NamedTuple):
    """An import statement inside a function."""

    level: int  # the number of dots before the name of the module
    module: str
    members: tuple[str, ...] | None  # the names after `import`, in a `from` statement


class Instructions(NamedTuple):
    """The bytecode of a function, including that of the functions nested in it."""

    steps: list[str]  # such as "LOAD_GLOBAL 'np'"
    global_names: list[str]
    imports: list[Import]


@functools.lru_cache(4096)
def instructions(code: CodeType) -> Instructions:
    """Return a function's instructions as text, with the globals and imports that they use.

    Line numbers and the docstring are left out. Digests are made of the text, so it cannot change.
    """
    steps = [repr((code.co_varnames, code.co_argcount))]
    global_names: list[str] = []
    imports: list[Import] = []
    earlier_operands: list[Any] = [0, None]
    for step in dis.get_instructions(code):
        operand = step.argval
        if isinstance(operand, CodeType):
            nested = instructions(operand)
            steps += nested.steps
            global_names += nested.global_names
            imports += nested.imports
            continue
        if step.opname == "EXTENDED_ARG":
            continue
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL"):
            global_names.append(operand)
        elif step.opname == "IMPORT_NAME":
            level, members = earlier_operands[-2:]  # the two constants that were loaded for it
            imports.append(Import(level, operand, members))
        earlier_operands.append(operand)
        if isinstance(operand, frozenset):  # whose order depends on the hash seed
            operand = sorted(map(repr, operand))
        steps.append(f"{step.opname} {operand!r}")
    return Instructions(steps, global_names, imports)


def attributes_read_of(code: CodeType, variable: str) -> list[str]:
    """Return the attributes that code reads of a variable, or none if it has any other use."""
    attributes = []
    for step, following in itertools.pairwise(instructions(code).steps):
        if not step.endswith(f" {variable!r}"):
            continue
        operation, operand = following.split(" ", 1)
        if operation not in _ATTRIBUTE_LOADS:
            return []
        attributes.append(operand.strip("'"))
    return attributes


@functools.lru_cache(4096)
def only_appended_to(function_code: CodeType) -> set[str]:
    """Return the global and enclosing variables that code only adds to, as by `log.append(…)`.

    There are none if the code may look variables up by their names, as `eval` does.
    """
    appended_to = set()
    otherwise_used = set()
    for code in nested_codes(function_code):
        if DYNAMIC_LOOKUPS.intersection(code.co_names) or "locals" in code.co_names:
            return set()
        for step, following in itertools.pairwise(dis.get_instructions(code)):
            if not re.match("LOAD_.*(GLOBAL|NAME|DEREF)", step.opname):
                continue
            if following.opname in _ATTRIBUTE_LOADS and following.argval in _APPENDING_METHODS:
                appended_to.add(step.argval)
            else:
                otherwise_used.add(step.argval)
    return appended_to - otherwise_used


@functools.lru_cache(4096)
def dotted_names(function_code: CodeType) -> list[tuple[str, ...]]:
    """Return the chains of attributes that code reads, such as ("np", "random", "normal").

    Each chain starts at a global or enclosing variable, and has at least one attribute.
    """
    chains: list[list[str]] = []
    for code in nested_codes(function_code):
        chain: list[str] = []
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"):
                chain = [step.argval]
                chains.append(chain)
            elif step.opname in _ATTRIBUTE_LOADS:
                chain.append(step.argval)
            elif step.opname != "EXTENDED_ARG":
                chain = []  # which is not among the chains, so what is added to it is dropped
    return sorted({tuple(chain) for chain in chains if len(chain) > 1})
