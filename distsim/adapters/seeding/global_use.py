"""What a model's code shows about its use of the global random generators."""

from __future__ import annotations

import random
import re
from types import FunctionType

import numpy as np

from distsim.adapters.fingerprints.bytecode import dotted_names, instructions
from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.adapters.seeding.generators import is_global

# Code that uses only these packages, and none of the names in `_READS_STATE`, cannot read a global
# generator and leave it where it was, as copying it does.
_KNOWN_PACKAGES = """_bisect _collections _functools _heapq _operator _random _thread abc bisect
    builtins cmath collections copyreg dataclasses decimal distsim enum fractions functools heapq
    itertools math numbers numpy operator random reprlib simpy statistics time types typing"""
_READS_STATE = re.compile(
    r"'([gs]et_?state|get_bit_generator|mtrand|_inst|__self__|__import__|eval|exec|globals)'"
)
# These names in `numpy.random` make a separate generator, and leave the global one alone.
_CONSTRUCTORS = {"default_rng", "Generator", "RandomState", "SeedSequence", "PCG64", "Philox"}


def moves_what_it_reads(reached: Fingerprinter) -> bool:
    """Return whether the code that was reached is sure to move any generator that it depends on.

    For such code, a generator that has not moved need not have been seeded.
    """
    if reached.generators or _uses_unknown_packages(reached):
        return False
    return not any(map(_may_read_state, reached.functions))


def may_use_globals(value: object) -> bool:
    """Return whether a model, or its parameters, may draw from a generator that threads share."""
    reached = Fingerprinter(thorough=False, narrow=True)
    reached.digest(value)
    if any(map(is_global, reached.generators)) or _uses_unknown_packages(reached):
        return True
    if reached.imported & {"random", "numpy"}:
        return True
    for reached_object in reached.objects().values():
        if reached_object is random or reached_object is np.random:
            return True
    for function in reached.functions:
        if _may_read_state(function) or _names_numpys_global(function):
            return True
    return False


def _uses_unknown_packages(reached: Fingerprinter) -> bool:
    """Return whether the code uses a package of which we cannot tell how it treats generators."""
    return not reached.packages.issubset(_KNOWN_PACKAGES.split())


def _may_read_state(function: FunctionType) -> bool:
    """Return whether a function mentions a name by which it could get at a generator's state."""
    steps = instructions(function.__code__).steps
    return any(map(_READS_STATE.search, steps))


def _names_numpys_global(function: FunctionType) -> bool:
    """Return whether a function has something like `np.random.normal`, which uses the global one.

    Any variable of an enclosing function is taken to be NumPy, since it might be.
    """
    code = function.__code__
    for variable, attribute, *further_attributes in dotted_names(code):
        may_be_numpy = function.__globals__.get(variable) is np or variable in code.co_freevars
        if not may_be_numpy or attribute != "random":
            continue
        if not further_attributes or further_attributes[0] not in _CONSTRUCTORS:
            return True
    return False
