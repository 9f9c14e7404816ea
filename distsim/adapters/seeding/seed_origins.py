"""Tells from the stack which line of the user's code has seeded a generator, and with what."""

from __future__ import annotations

import dis
import numbers
import os
import random
import re
import secrets
import time
from types import FrameType

from distsim.util.package import PACKAGE_FOLDER
from distsim.util.user_code import is_users_path

_DISTSIM_PREFIX = PACKAGE_FOLDER + os.sep
_SEED_VARIABLE = re.compile("seed|rng|random_state|rndm")
_LIBRARY_FRAMES_ASKED = 2  # the function that the user called may be only a wrapper

_CLOCK_NAMES = {"time_ns", "perf_counter", "perf_counter_ns", "monotonic", "microsecond", "getpid"}
_TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)
_NEAR_NOW_SECONDS = 10
_BEYOND_ANY_CLOCK = 2**70  # a larger seed might not even fit in a float


def responsible_frame(
    frame: FrameType | None, seed: object, *, through_libraries: bool
) -> FrameType | None:
    """Return the frame of the user's code that chose a seed, searching outwards from `frame`.

    Return None if distsim or a library did the seeding of its own accord. A library's frames are
    passed only `through_libraries`, and then only if the user handed it that seed.
    """
    library_frames: list[FrameType] = []  # the innermost first
    while frame:
        file = frame.f_code.co_filename
        if file.startswith(_DISTSIM_PREFIX):
            return None
        if is_users_path(file) and not file.startswith("<frozen"):
            if library_frames and not _library_was_given(seed, library_frames):
                return None
            return frame
        if file not in (random.__file__, secrets.__file__):
            if not through_libraries:
                return None
            library_frames.append(frame)
        frame = frame.f_back
    return None


def _library_was_given(seed: object, library_frames: list[FrameType]) -> bool:
    """Return whether the user's call of a library passed this seed, or for None, left its seed out.

    The frames run from the innermost to the one that the user called. Of the outermost few, the
    first that has any variable for a seed decides.
    """
    outermost_frames = library_frames[-_LIBRARY_FRAMES_ASKED:]
    for frame in reversed(outermost_frames):
        candidates = _seed_variables(frame)
        if not candidates:
            continue
        if seed is None:
            return all(candidate is None for candidate in candidates)
        return any(candidate is seed for candidate in candidates)
    return False


def _seed_variables(frame: FrameType) -> list[object]:
    """Return the values of a frame's variables and keyword arguments that are named like seeds.

    In a function called `seed`, all of them count. Flags such as `reseed=True` never do.
    """
    variables = dict(frame.f_locals)
    for name in ("kwargs", "kwds"):
        if type(variables.get(name)) is dict:
            variables |= variables[name]
    is_seed_function = frame.f_code.co_name == "seed"
    values = []
    for name, value in variables.items():
        if (_SEED_VARIABLE.search(name) or is_seed_function) and not isinstance(value, bool):
            values.append(value)
    return values


def is_from_clock(seed: object, frame: FrameType) -> bool:
    """Return whether a numeric seed seems to come from the clock or from the id of the process.

    It does if the frame's line names such a source, or if the seed is the present time in any unit.
    """
    if not isinstance(seed, numbers.Real):
        return False
    for step in dis.get_instructions(frame.f_code):
        is_on_line = step.positions and step.positions.lineno == frame.f_lineno
        if is_on_line and isinstance(step.argval, str) and step.argval in _CLOCK_NAMES:
            return True
    now = time.time()
    ticks = float(min(abs(seed), _BEYOND_ANY_CLOCK))  # type: ignore[call-overload]
    return any(abs(ticks / rate - now) < _NEAR_NOW_SECONDS for rate in _TICKS_PER_SECOND)
