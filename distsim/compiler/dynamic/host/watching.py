"""Observes some of the calls that compiled code has Python make.

A call is *watched*, to see that it runs none of the model's own code, or else it is *timed*.
"""

from __future__ import annotations

import collections
import ctypes
import gc
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any

from distsim.compiler.dynamic.host import libraries
from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH

FIRST_OBSERVED = 32  # calls at each of the user's lines
OBSERVED_EVERY = 61  # calls after those. It is prime, since a line may make several in turn.
_FIRST_WATCHED = 24
_WATCHED_EVERY = 16 * OBSERVED_EVERY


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
    has_objects: bool,
    function: Callable[..., object],
    positional: tuple[object, ...],
    keywords: dict[str, object] | None,
) -> object:
    """Make a call. One that is given any of the model's objects or functions is always watched."""
    STOPWATCH.check()
    number = call_count(site) - 1
    is_spot_check = number < _FIRST_WATCHED or number % _WATCHED_EVERY == 0
    if is_spot_check and not has_objects:  # whose time is not that of the other calls
        return _watched(function, positional, keywords or {})
    started = STOPWATCH.read()
    try:
        if has_objects:
            return _watched(function, positional, keywords or {})
        return function(*positional, **keywords or {})
    finally:
        TIMINGS[site].count += 1
        TIMINGS[site].seconds += STOPWATCH.read() - started


def _watched(
    function: Callable[..., object], positional: tuple[object, ...], keywords: dict[str, object]
) -> object:
    """Make a call, and raise `Abandoned` if it enters a function of the model's."""
    entered: list[str] = []

    def notice(frame: FrameType, event: str, argument: Any) -> None:
        if event == "call" and not entered and _is_models(frame):
            entered.append(frame.f_code.co_qualname)

    profiler = sys.getprofile()
    can_watch = profiler is None or callable(profiler)  # or else that one could not be put back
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
        if entered:
            raise Abandoned(f"has a library call back its own {entered[0]}()")


def _is_models(frame: FrameType) -> bool:
    """Tell whether a frame runs code that might use the model's variables."""
    module_name = frame.f_globals.get("__name__")
    if libraries.is_library(module_name) or frame.f_code.co_filename.startswith("<string>"):
        return False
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
