"""Observes some of the calls that compiled code has Python make.

A call is *watched*, so that Python catches up before it runs any of the model's own code, or else
it is *timed*.
"""

from __future__ import annotations

import collections
import ctypes
import functools
import gc
import random
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType, GeneratorType
from typing import Any

from distsim.compiler.dynamic.host import libraries, units
from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH

FIRST_OBSERVED = 32  # calls at each of the user's lines
OBSERVED_EVERY = 61  # calls after those. It is prime, since a line may make several in turn.
_FIRST_WATCHED = 24
_WATCHED_EVERY = 16 * OBSERVED_EVERY
# The methods that `dataclass` writes, and that read the fields of their objects.
_FIELD_READERS = {"__eq__", "__lt__", "__le__", "__gt__", "__ge__", "__repr__"}
_STATE_USERS = {"seed", "getstate", "setstate"}  # among the methods of `random.Random`
_GLOBAL_GENERATOR = vars(random)["_inst"]


@dataclass
class Timing:
    """The timed calls at one of the user's lines."""

    count: int = 0
    seconds: float = 0.0


TIMINGS = collections.defaultdict[int, Timing](Timing)  # by the address of the site


def call_count(site: int) -> int:
    """Return how often compiled code has called Python at a site."""
    return ctypes.c_int64.from_address(site).value


def seconds_by_site() -> dict[int, float]:
    """Return about how long Python has taken over all the calls at each site, in this process."""
    timings = list(TIMINGS.items())
    return {site: timing.seconds / timing.count * call_count(site) for site, timing in timings}


def observe(
    site: int,
    must_watch: bool,
    has_objects: bool,
    function: Callable[..., object],
    positional: tuple[object, ...],
    keywords: dict[str, object] | None,
) -> object:
    """Make a call. `has_objects` says whether it is given any of the model's, or its functions."""
    STOPWATCH.check()
    number = call_count(site) - 1
    is_spot_check = number < _FIRST_WATCHED or number % _WATCHED_EVERY == 0
    if is_spot_check and not must_watch:  # whose time is not that of the other calls
        return _watched(function, positional, keywords or {}, has_objects=False)
    started = STOPWATCH.read()
    try:
        if must_watch:
            return _watched(function, positional, keywords or {}, has_objects=has_objects)
        return function(*positional, **keywords or {})
    finally:
        TIMINGS[site].count += 1
        TIMINGS[site].seconds += STOPWATCH.read() - started


@functools.cache
def _native_catch_up() -> Callable[[], int]:
    """Return the runtime's `catch_up`."""
    return ctypes.PYFUNCTYPE(ctypes.c_int64)(units.runtime_function("callbacks", "catch_up"))


def _catch_up() -> None:
    """Give Python the present state of all the model's objects and variables."""
    started = STOPWATCH.read()
    if not _native_catch_up()():
        raise Abandoned("has a library call back its own code, which cannot be given its objects")
    STOPWATCH.charge_copying(STOPWATCH.read() - started)


def _check_generator(iterator: object = None) -> None:
    """Refuse a generator of the model's that Python has started.

    To catch up for each of its items would be slow, and the whole model can be compiled instead.
    """
    frame = iterator.gi_frame if isinstance(iterator, GeneratorType) else None
    if frame and _needs_catching_up(frame, has_objects=False):
        name = frame.f_code.co_name
        raise Abandoned(f"uses the generator {name}() both within a run and around it")


def _watched(
    function: Callable[..., object],
    positional: tuple[object, ...],
    keywords: dict[str, object],
    *,
    has_objects: bool,
) -> object:
    """Make a call, and catch up if it enters a function of the model's."""

    def notice(frame: FrameType, event: str, argument: Any) -> None:
        if event == "call" and _needs_catching_up(frame, has_objects):
            _catch_up()
            sys.setprofile(None)

    if function is next or function is GeneratorType.send:
        _check_generator(*positional[:1])
    profiler = sys.getprofile()
    can_watch = profiler is None or callable(profiler)  # or else that one could not be put back
    if has_objects and not can_watch:
        _catch_up()
    # A collection would close the generators of earlier runs, which would look like calls back.
    was_collecting = gc.isenabled()
    gc.disable()
    if can_watch:
        sys.setprofile(notice)
    try:
        return function(*positional, **keywords)
    finally:
        if can_watch:
            sys.setprofile(profiler)
        if was_collecting:
            gc.enable()


def _needs_catching_up(frame: FrameType, has_objects: bool) -> bool:
    """Tell whether a frame runs code that might use what the call has not been lent."""
    module_name = frame.f_globals.get("__name__")
    if libraries.is_library(module_name):
        return False
    code = frame.f_code
    if module_name == "random":  # whose generators keep a spare normal draw in an attribute
        is_global = code.co_name in _STATE_USERS and frame.f_locals.get("self") is _GLOBAL_GENERATOR
        return is_global or code.co_name == "gauss"
    if "__create_fn__" in code.co_qualname:
        return code.co_name in _FIELD_READERS and not has_objects
    if code.co_filename.startswith("<string>") and module_name not in sys.modules:
        return False  # since a library has made it by `exec`
    if module_name == "simpy" or str(module_name).startswith("simpy."):
        return frame.f_code.co_name not in ("__repr__", "_desc")
    return libraries.is_users(module_name)


def call_unwatched(module: object, function: Any, /, *arguments: object, **keywords: object) -> Any:
    """Call a function of the model's. To pass its module brings the variables up to date."""
    watcher = sys.getprofile()
    if not callable(watcher):
        return function(*arguments, **keywords)
    sys.setprofile(None)
    try:
        return function(*arguments, **keywords)
    finally:
        sys.setprofile(watcher)
