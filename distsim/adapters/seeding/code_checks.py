"""What a model's code shows to be irreproducible, before it runs."""

from __future__ import annotations

import dis
import enum
import os
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType

from distsim.adapters.fingerprints.bytecode import instructions
from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.rows import Params
from distsim.util.hash_seed import chosen_hash_seed

THREADS = (
    "The model draws random numbers in the threads of compiled code, such as a prange, which "
    "cannot be seeded. The result cannot be reproduced: draw them beforehand."
)


def _is_text_set(value: object) -> bool:
    if not isinstance(value, set | frozenset) or len(value) < 2:
        return False
    return any(isinstance(each, str | bytes | enum.Enum) for each in value)


def _set_lines(code: CodeType, known: Params) -> Iterator[int]:
    """Where a set of text is used for anything but `in`."""
    steps, sets = list(dis.get_instructions(code)), {k for k in known if _is_text_set(known[k])}
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        if isinstance(step.argval, CodeType):
            yield from _set_lines(step.argval, known)
        named = step.opname.startswith(("LOAD_FAST", "LOAD_GLOBAL", "LOAD_DEREF"))
        built = step.opname == "BUILD_SET" and step.argval > 1 and before.opname == "LOAD_CONST"
        if (
            (named and step.argval in sets)
            or (built and isinstance(before.argval, str))
            or (step.opname == "SET_UPDATE" and _is_text_set(before.argval))
            or (after.opname == "GET_ITER" and _is_text_set(step.argval))
        ):
            if after.opname == "STORE_FAST":
                sets.add(after.argval)
            elif after.opname != "CONTAINS_OP" and step.positions:
                yield step.positions.lineno or code.co_firstlineno


def _known(function: FunctionType) -> Params:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    filled = {name: cell.cell_contents for name, cell in cells if "empty" not in repr(cell)}
    return function.__globals__ | filled


def set_order(reached: Fingerprinter, params: Params) -> Iterator[str]:
    """Workers have a fixed hash seed. The user's own process, unless told, has a random one."""
    if chosen_hash_seed() or not sys.flags.hash_randomization:
        return
    for function in reached.functions:
        code = function.__code__
        if line := next(_set_lines(code, {**_known(function), **params}), None):
            yield (
                f"The model uses a set of text ({os.path.basename(code.co_filename)}, line "
                f"{line}), whose order changes each time Python starts. If the order matters, "
                "workers=0 cannot be reproduced: use sorted(…), or a list."
            )


def compiled_threads(reached: Fingerprinter) -> Iterator[str]:
    for function in reached.threaded:
        if any("'random'" in step for step in instructions(function.__code__)[0]):
            yield THREADS
