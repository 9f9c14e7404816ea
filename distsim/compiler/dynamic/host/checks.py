"""Makes sure that this Python lays its objects out as the runtime expects."""

from __future__ import annotations

import ctypes
import itertools
import random
import sys
import sysconfig

import numpy as np

from distsim.compiler.availability import Unavailable
from distsim.compiler.dynamic.host import numpy_checks

_HASH_OF_PAIR = -3550055125485641917  # that of (1, 2), as `identities.py` works it out
_HEADER_BYTES = 16  # a count of references and a class


def _word_after_header(python_object: object) -> int:
    """Return the first word of an object's own state."""
    return ctypes.c_int64.from_address(id(python_object) + _HEADER_BYTES).value


def _has_plain_twister() -> bool:
    """Tell whether a `random.Random` begins with its position, and then its words."""
    generator = random.Random(1)
    generator.random()
    *words, position = generator.getstate()[1]
    memory = (ctypes.c_uint32 * (len(words) + 1)).from_address(id(generator) + _HEADER_BYTES)
    return list(memory) == [position, *words]


def check_layouts() -> None:
    """Raise `Unavailable` unless Python's objects are as the runtime expects."""
    is_usual = (
        sys.implementation.name == "cpython"
        and sys.byteorder == "little"
        and object.__basicsize__ == _HEADER_BYTES
        and not sysconfig.get_config_var("Py_GIL_DISABLED")
    )
    is_as_expected = (
        is_usual
        and _word_after_header(np.int64(5)) == 5
        and _word_after_header(np.float64(5e-324)) == _word_after_header(5e-324) == 1
        and _word_after_header(itertools.count(5)) == 5
        and _word_after_header(itertools.count(5, 2)) == sys.maxsize
        and _has_plain_twister()
        and hash((1, 2)) == _HASH_OF_PAIR
        and numpy_checks.has_plain_layouts()
    )
    if not is_as_expected:
        raise Unavailable(
            "This build of Python lays its objects out in a way that the compiler does not know.",
            "Use a usual build of CPython for 64 bits, with its global lock.",
        )
