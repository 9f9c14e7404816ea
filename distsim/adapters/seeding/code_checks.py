"""Warnings about what a model's code shows to be irreproducible, before it runs."""

from __future__ import annotations

import dis
import enum
import os
import sys
from collections.abc import Container, Iterator
from types import CodeType

from distsim.adapters.fingerprints.bytecode import instructions
from distsim.adapters.fingerprints.coarse import Fingerprinter, closure_variables
from distsim.rows import Params
from distsim.util.hash_seed import chosen_hash_seed

THREADS_WARNING = (
    "The model draws random numbers in the threads of compiled code, such as a prange, which "
    "cannot be seeded. The result cannot be reproduced: draw them beforehand."
)
_VARIABLE_LOADS = ("LOAD_FAST", "LOAD_GLOBAL", "LOAD_DEREF")


def thread_warnings(reached: Fingerprinter) -> Iterator[str]:
    """Yield a warning for each function that Numba runs in parallel, and that mentions `random`."""
    for function in reached.threaded:
        steps = instructions(function.__code__).steps
        if any("'random'" in step for step in steps):
            yield THREADS_WARNING


def set_order_warnings(reached: Fingerprinter, params: Params) -> Iterator[str]:
    """Yield a warning for each function that may depend on the order of a set of strings.

    That order follows the hash seed, so there is no warning if this process has a fixed one.
    Workers always do, but the user's own process has a random one unless it is told otherwise.
    """
    if chosen_hash_seed() or not sys.flags.hash_randomization:
        return
    for function in reached.functions:
        code = function.__code__
        enclosed = {variable.name: variable.value for variable in closure_variables(function)}
        variables = {**function.__globals__, **enclosed, **params}
        line = next(_lines_using_set_order(code, variables), None)
        if line:
            yield (
                f"The model uses a set of text ({os.path.basename(code.co_filename)}, line "
                f"{line}), whose order changes each time Python starts. If the order matters, "
                "workers=0 cannot be reproduced: use sorted(…), or a list."
            )


def _lines_using_set_order(code: CodeType, variables: Params) -> Iterator[int]:
    """Yield the lines at which code uses a set of strings for anything but `in` or an assignment.

    `variables` are the values that its names are known to have.
    """
    steps = list(dis.get_instructions(code))
    set_names = {name for name, value in variables.items() if _is_set_of_strings(value)}
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        if isinstance(step.argval, CodeType):
            yield from _lines_using_set_order(step.argval, variables)
        if not _gives_set_of_strings(before, step, after, set_names):
            continue
        if after.opname == "STORE_FAST":
            set_names.add(after.argval)
        elif after.opname != "CONTAINS_OP" and step.positions:
            yield step.positions.lineno or code.co_firstlineno


def _gives_set_of_strings(
    before: dis.Instruction,
    step: dis.Instruction,
    after: dis.Instruction,
    set_names: Container[str],
) -> bool:
    """Return whether a step of bytecode, between these two, leaves a set of strings on the stack.

    `set_names` are the variables that hold such sets.
    """
    if step.opname.startswith(_VARIABLE_LOADS) and step.argval in set_names:
        return True
    # Python compiles a set that is written out in one of three ways. It builds a short one from
    # its items, fills a longer one from a constant, and loops over the constant itself.
    if step.opname == "BUILD_SET":
        ends_with_string = before.opname == "LOAD_CONST" and isinstance(before.argval, str)
        return step.argval > 1 and ends_with_string
    if step.opname == "SET_UPDATE":
        return _is_set_of_strings(before.argval)
    return after.opname == "GET_ITER" and _is_set_of_strings(step.argval)


def _is_set_of_strings(value: object) -> bool:
    """Return whether a value is a set of two or more items, of which some hash as strings do."""
    if not isinstance(value, set | frozenset) or len(value) < 2:
        return False
    return any(isinstance(item, str | bytes | enum.Enum) for item in value)
