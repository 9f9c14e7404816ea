"""Warns of a model that seeds generators from a constant, the clock or the system."""

from __future__ import annotations

import contextlib
import dis
import numbers
import os
import random
import re
import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import FrameType

import numpy as np

from distsim.adapters.seeding.code_checks import THREADS
from distsim.adapters.seeding.seed_hooks import listening, without_default_seeds
from distsim.rows import Remarks
from distsim.util.checks import brief
from distsim.util.package import PACKAGE_FOLDER
from distsim.util.user_code import is_own_path

_OURS = PACKAGE_FOLDER + os.sep
_SEED_NAME = re.compile("seed|rng|random_state|rndm").search
_CLOCKS = {"time_ns", "perf_counter", "perf_counter_ns", "monotonic", "microsecond", "getpid"}
_REMEDY = "Use the rng or seed argument there."
_KEPT = 64  # seeds of one line in one replication
_ENOUGH = 32  # replications in a span that seed something. Hearing one costs 20 µs.


def _passes(frame: FrameType, seed: object) -> bool | None:
    """Whether a library's function was given this seed, or None if it takes none."""
    own = dict(frame.f_locals)
    for name in ("kwargs", "kwds"):
        own |= own[name] if type(own.get(name)) is dict else {}
    seeds = [v for k, v in own.items() if _SEED_NAME(k) or frame.f_code.co_name == "seed"]
    if not (seeds := [each for each in seeds if not isinstance(each, bool)]):
        return None
    return (all if seed is None else any)(each is seed for each in seeds)


def _users_frame(frame: FrameType | None, seed: object, *, direct: bool) -> FrameType | None:
    """The line of the user's code that is responsible. What a library does by itself is its own."""
    between: list[FrameType] = []
    while frame and not (file := frame.f_code.co_filename).startswith(_OURS):
        if is_own_path(file) and not file.startswith("<frozen"):
            verdicts = (_passes(each, seed) for each in between[:-3:-1])
            asked = not between or next((each for each in verdicts if each is not None), False)
            return frame if asked else None
        if file not in (random.__file__, secrets.__file__):
            if direct:
                break
            between.append(frame)
        frame = frame.f_back
    return None


def _identity(seed: object) -> object:
    if isinstance(seed, np.random.SeedSequence):
        return _identity(seed.entropy), *seed.spawn_key
    if isinstance(seed, np.ndarray | list | tuple):
        return tuple(np.ravel(np.array(seed, object)).tolist())
    return seed if isinstance(seed, numbers.Real | str | bytes) else None


def _from_clock(seed: object, frame: FrameType) -> bool:
    if not isinstance(seed, numbers.Real):
        return False
    steps = dis.get_instructions(frame.f_code)
    line = (each for each in steps if each.positions and each.positions.lineno == frame.f_lineno)
    if any(isinstance(each.argval, str) and each.argval in _CLOCKS for each in line):
        return True
    now, value = time.time(), float(min(abs(seed), 2**70))  # type: ignore[call-overload]
    return any(abs(value / unit - now) < 10 for unit in (1, 1e3, 1e6, 1e9))


@dataclass
class _Line:
    """The seeds that one line has used."""

    replication: int = -1
    seeds: set[object] = field(default_factory=set)
    earlier: set[object] = field(default_factory=set)  # in the last replication that came here
    firsts: list[tuple[int, object]] = field(default_factory=list)  # in the first few
    warned: bool = False

    def turn(self, replication: int, seed: object) -> bool:
        """Whether this is the first seed of one of the first few replications."""
        if replication == self.replication:
            return False
        self.replication, self.earlier, self.seeds = replication, self.seeds, set()
        if len(self.firsts) < 3 and replication not in dict(self.firsts):
            self.firsts.append((replication, seed))
            return True
        return False

    @property
    def counts(self) -> bool:
        """Whether they are a linear function of the replication, with a small slope."""
        if len(self.firsts) < 3 or not all(isinstance(s, numbers.Integral) for _, s in self.firsts):
            return False
        (a, x), (b, y), (c, z) = ((r, int(s)) for r, s in self.firsts)  # type: ignore[call-overload]
        return (y - x) * (c - a) == (z - x) * (b - a) and x != y and abs(x) < 2**31


class SeedChecks:
    def __init__(self, remarks: Remarks) -> None:
        self.remarks = remarks
        self.replication: Callable[[], int] = int  # the one that is running
        self._lines: dict[str, _Line] = {}
        self._unseeded: dict[str, int] = {}  # how often each line has drawn on the system
        self._last: tuple[str, int] | None = None  # the call that made a generator with no seed
        self._heard: set[int] = set()  # replications
        self._hooks = contextlib.ExitStack()
        self._deaf = False

    @contextlib.contextmanager
    def deaf(self) -> Iterator[None]:
        """Ignore the seeding that happens meanwhile, which is not the model's."""
        self._deaf = True
        try:
            yield
        finally:
            self._deaf = False

    def listen_again(self) -> None:
        """While `watching`: the next replications are of another kind, or far from the last."""
        if len(self._heard) > _ENOUGH:
            self._hooks.enter_context(listening(self._hear))
        self._heard.clear()

    def _hear(self, seed: object, function: str | None, frame: FrameType | None) -> None:
        if self._deaf:
            return
        if frame is None:
            self.remarks.irreproducible.add(THREADS)
        frame = _users_frame(frame, seed, direct=function == "urandom")
        if frame is None or (seed is not None and (seed := _identity(seed)) is None):
            return
        self._heard.add(self.replication())
        if len(self._heard) > _ENOUGH:
            self._hooks.close()
            return
        place = f"{os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno}"
        here = place, frame.f_lasti
        if seed is None:
            self._unseeded[place] = self._unseeded.get(place, 0) + (here != self._last)
            self._last = here
            return
        if here == self._last and function:  # RandomState(seed) starts from the system's
            self._unseeded[place] -= 1
            function = None
        self._last = None
        self._check(self._lines.setdefault(place, _Line()), place, seed, function, frame)

    def _check(
        self, line: _Line, place: str, seed: object, function: str | None, frame: FrameType
    ) -> None:
        early = line.turn(self.replication(), seed)
        if len(line.seeds) < _KEPT:
            line.seeds.add(seed)
        if line.warned:
            return
        if early and _from_clock(seed, frame):
            self.remarks.irreproducible.add(
                f"The model takes a seed from the clock or the process ({place}), so it cannot be "
                f"reproduced, and replications may repeat each other. {_REMEDY}"
            )
        elif seed in line.earlier:
            what = f"calls {function}({brief(seed)})" if function else "makes a generator anew"
            same = "" if function else f" with the seed {brief(seed)}"
            self.remarks.warnings.add(
                f"The model {what} in every replication{same} ({place}), so they all repeat the "
                "same draws from it, and the interval is wrong. Remove that seed, and draw from "
                "rng. What is meant to be the same every time should be drawn outside the model."
            )
        elif early and line.counts:
            self.remarks.notes.add(
                f"The model takes a seed from the replication's number alone ({place}), so "
                f"another root seed repeats those draws. {_REMEDY}"
            )
            return
        else:
            return
        line.warned = True

    def compiled_constant(self) -> None:
        self.remarks.warnings.add(
            "Compiled code in the model seeds Numba's generator alike in every replication, so "
            "they all repeat the same draws from it, and the interval is wrong. Remove that seed."
        )

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        self._heard.clear()
        with without_default_seeds(), self._hooks:
            self._hooks.enter_context(listening(self._hear))
            yield
        self.remarks.irreproducible.update(
            f"The model takes randomness from the system ({place}). Whatever depends on that "
            f"cannot be reproduced, and shares no random numbers. {_REMEDY}"
            for place, count in self._unseeded.items()
            if count
        )
