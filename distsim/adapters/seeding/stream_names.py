"""Reads from a model's code which streams it draws from, for quasi-Monte Carlo.

Any answer is valid, and a true one gains most. The streams of a seed depend on it, so the rule may
not change (docs/streams.md).
"""

from __future__ import annotations

import dis
from collections.abc import Iterator
from types import CodeType

from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.compiler.cache.builds import unwrapped
from distsim.compiler.marking import is_numba
from distsim.compiler.reading.sources import nested_codes
from distsim.streams import path_of
from distsim.streams.quasi.lanes import MOST_LISTED, OTHERS, ROOT
from distsim.streams.quasi.laws import LAWS

_ATTRIBUTE_LOADS = "LOAD_ATTR", "LOAD_METHOD"
_CONSTANT_LOADS = "LOAD_CONST", "LOAD_SMALL_INT"
_CALLS = "PRECALL", "CALL"
_WITHOUT_MEANING = "EXTENDED_ARG", "PUSH_NULL", "NOP"
_DRAWS = {*LAWS, "integers", "choice", "multivariate_normal"}


def _paths_in(code: CodeType) -> Iterator[str]:
    """Yield the path of each stream that some code opens, or `OTHERS` if that cannot be told.

    A draw from anything that is called `rng` yields `ROOT`.
    """
    steps = [step for step in dis.get_instructions(code) if step.opname not in _WITHOUT_MEANING]
    later = [*steps[3:], None]
    for before, step, after, last in zip(steps, steps[1:], steps[2:], later, strict=False):
        if step.opname not in _ATTRIBUTE_LOADS:
            continue
        # Python may load two variables in one step, of which the second is the owner.
        owner = before.argval[-1:] if isinstance(before.argval, tuple) else (before.argval,)
        if step.argval in _DRAWS and owner == ("rng",):
            yield ROOT
        elif step.argval == "spawn":
            yield OTHERS
        elif step.argval == "stream":
            is_constant = after.opname in _CONSTANT_LOADS and type(after.argval) in (str, int)
            is_whole_name = is_constant and last is not None and last.opname in _CALLS
            yield path_of(ROOT, str(after.argval)) if is_whole_name else OTHERS


def listed_streams(model: object) -> tuple[str, ...]:
    """Return the paths of the streams that a model is seen to use, in alphabetical order."""
    reached = Fingerprinter(thorough=False, narrow=True)
    reached.digest(model)
    function, _ = unwrapped(model)
    codes = [found.__code__ for found in reached.functions]
    if hasattr(function, "__code__"):  # which the walk leaves out, if it is in an installed package
        codes.append(function.__code__)
    codes = [nested for code in codes for nested in nested_codes(code)]
    paths = sorted({path for code in codes for path in _paths_in(code)})
    return tuple(paths[:MOST_LISTED]) or (ROOT,)


def draws_under_numba(model: object) -> bool:
    """Return whether a model reaches a function under `numba.njit` that draws random numbers.

    Where Numba itself runs that, it takes a generator's bits, and inverts nothing.
    """
    reached = Fingerprinter(thorough=False, narrow=True)
    reached.digest(model)
    for value in filter(is_numba, reached.objects().values()):
        if any(_DRAWS.intersection(code.co_names) for code in nested_codes(value.py_func.__code__)):
            return True
    return False
