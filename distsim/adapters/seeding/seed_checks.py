"""Warns of a model that seeds generators from a constant, the clock or the system."""

from __future__ import annotations

import collections
import contextlib
import numbers
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import FrameType
from typing import NamedTuple

import numpy as np

from distsim.adapters.seeding.code_checks import THREADS_WARNING
from distsim.adapters.seeding.seed_hooks import URANDOM, listening, without_default_seeds
from distsim.adapters.seeding.seed_origins import is_from_clock, responsible_frame
from distsim.rows import Remarks
from distsim.util.checks import brief

_REMEDY = "Use the rng or seed argument there."
_MOST_SEEDS_KEPT = 64  # of one line in one replication
_MOST_HEARD = 32  # replications of a span that seed something. Listening to one costs 20 µs.
_EARLY_REPLICATIONS = 3  # as many as it takes to see a straight line
_SMALL_SEED = 2**31  # one that is derived from the root seed is usually larger


def _comparable(seed: object) -> object:
    """Return a seed as a hashable value that equal seeds share, or None if there is none."""
    if isinstance(seed, np.random.SeedSequence):
        return _comparable(seed.entropy), *seed.spawn_key
    if isinstance(seed, np.ndarray | list | tuple):
        words = np.ravel(np.array(seed, object))
        return tuple(words.tolist())
    if isinstance(seed, numbers.Real | str | bytes):
        return seed
    return None


class _CallSite(NamedTuple):
    """One call in the user's code."""

    place: str  # its file and line, as a message gives them
    offset: int  # in the bytecode, which tells apart the calls on one line


class _ConstantSeed(NamedTuple):
    """A seed that one line of the user's code has used in two replications running."""

    seed: object
    function: str | None  # the global function that took it, if one did
    place: str


@dataclass
class _LineHistory:
    """The seeds that one line of the user's code has used."""

    replication: int = -1  # the latest to come to this line
    seeds: set[object] = field(default_factory=set)  # in that replication
    previous_seeds: set[object] = field(default_factory=set)  # in the one that came before it
    early_seeds: dict[int, object] = field(default_factory=dict)  # the first of each replication
    warned: bool = False

    def add(self, replication: int, seed: object) -> bool:
        """Note a seed. Return whether it is the first of one of the first few replications."""
        is_early = False
        if replication != self.replication:
            self.replication = replication
            self.previous_seeds = self.seeds
            self.seeds = set()
            has_room = len(self.early_seeds) < _EARLY_REPLICATIONS
            if has_room and replication not in self.early_seeds:
                self.early_seeds[replication] = seed
                is_early = True
        if len(self.seeds) < _MOST_SEEDS_KEPT:
            self.seeds.add(seed)
        return is_early

    @property
    def has_both_kinds(self) -> bool:
        """Whether the latest replication has repeated some seeds here, and has had new ones too."""
        return bool(self.seeds & self.previous_seeds and self.seeds - self.previous_seeds)

    def follows_replication_number(self) -> bool:
        """Return whether the early seeds are small integers like `a + b * replication`, b ≠ 0."""
        seeds = [
            int(seed) for seed in self.early_seeds.values() if isinstance(seed, numbers.Integral)
        ]
        if len(seeds) < _EARLY_REPLICATIONS:
            return False
        first_seed, second_seed, third_seed = seeds
        first, second, third = self.early_seeds.keys()
        rise_to_second = second_seed - first_seed
        rise_to_third = third_seed - first_seed
        is_straight = rise_to_second * (third - first) == rise_to_third * (second - first)
        return is_straight and rise_to_second != 0 and abs(first_seed) < _SMALL_SEED


class SeedChecks:
    """Listens to the seeding that a model does, and adds to the remarks what is wrong with it."""

    def __init__(self, remarks: Remarks) -> None:
        self.remarks = remarks
        self.current_replication: Callable[[], int] = lambda: 0  # the caller replaces this
        self._histories = collections.defaultdict[str, _LineHistory](_LineHistory)  # by place
        self._system_draws = collections.Counter[str]()  # by place, the uses of its randomness
        self._constants: list[_ConstantSeed] = []  # that are yet to be warned of
        self._last_unseeded: _CallSite | None = None  # if the last seeding was from the system
        self._heard_replications: set[int] = set()
        self._hooks = contextlib.ExitStack()
        self._is_ignoring = False

    @property
    def is_irreproducible(self) -> bool:
        """Whether the model has been seen to do what may give other rows another time."""
        return bool(self.remarks.irreproducible) or any(self._system_draws.values())

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Listen to the seeding meanwhile, and then warn of constant seeds and the system's."""
        self._heard_replications.clear()
        with without_default_seeds(), self._hooks:
            self._hooks.enter_context(listening(self._on_seeding))
            yield
        while self._constants:
            constant = self._constants.pop()
            self.remarks.warnings.add(_warning_of(constant, self._histories[constant.place]))
        for place, count in self._system_draws.items():
            if count:
                self.remarks.irreproducible.add(
                    f"The model takes randomness from the system ({place}). Whatever depends on "
                    f"that cannot be reproduced, and shares no random numbers. {_REMEDY}"
                )

    @contextlib.contextmanager
    def ignoring(self) -> Iterator[None]:
        """Ignore the seeding that happens meanwhile, which is not the model's."""
        self._is_ignoring = True
        try:
            yield
        finally:
            self._is_ignoring = False

    def listen_again(self) -> None:
        """While `watching`, put the hooks back if they were removed after enough replications.

        This is for a new span, whose rows are of another scenario, or far from the last.
        """
        if len(self._heard_replications) > _MOST_HEARD:
            self._hooks.enter_context(listening(self._on_seeding))
        self._heard_replications.clear()

    def warn_of_compiled_constant(self) -> None:
        """Add the warning that the model gives Numba's generator the same seed every time."""
        self.remarks.warnings.add(
            "Compiled code in the model seeds Numba's generator alike in every replication, so "
            "they all repeat the same draws from it, and the interval is wrong. Remove that seed."
        )

    def _on_seeding(self, seed: object, function: str | None, frame: FrameType | None) -> None:
        """Take a hook's report of a seed, and check it if the user's code is responsible.

        A seed of None stands for the system's randomness. `function` is the global function that
        took the seed, or None if a generator was made or seeded directly.
        """
        if self._is_ignoring:
            return
        if frame is None:  # no Python is running in this thread
            self.remarks.irreproducible.add(THREADS_WARNING)
        users_frame = responsible_frame(frame, seed, through_libraries=function != URANDOM)
        if users_frame is None:
            return
        if seed is not None:
            seed = _comparable(seed)
            if seed is None:
                return

        self._heard_replications.add(self.current_replication())
        if len(self._heard_replications) > _MOST_HEARD:
            self._hooks.close()
            return
        file_name = os.path.basename(users_frame.f_code.co_filename)
        site = _CallSite(f"{file_name}, line {users_frame.f_lineno}", users_frame.f_lasti)
        if seed is None:
            if site != self._last_unseeded:  # one call may be reported by several hooks
                self._system_draws[site.place] += 1
            self._last_unseeded = site
            return
        if site == self._last_unseeded and function:
            # `RandomState(seed)` first seeds itself from the system, and then as `seed()` does.
            self._system_draws[site.place] -= 1
            function = None
        self._last_unseeded = None
        self._check_seed(seed, function, site.place, users_frame)

    def _check_seed(self, seed: object, function: str | None, place: str, frame: FrameType) -> None:
        """Remark on a seed that comes from the clock, recurs, or only counts the replications.

        Each line of the user's code gets at most one warning.
        """
        history = self._histories[place]
        is_early = history.add(self.current_replication(), seed)
        if history.warned:
            return
        if is_early and is_from_clock(seed, frame):
            self.remarks.irreproducible.add(
                f"The model takes a seed from the clock or the process ({place}), so it cannot be "
                f"reproduced, and replications may repeat each other. {_REMEDY}"
            )
            history.warned = True
        elif seed in history.previous_seeds:
            self._constants.append(_ConstantSeed(seed, function, place))
            history.warned = True
        elif is_early and history.follows_replication_number():
            self.remarks.notes.add(
                f"The model takes a seed from the replication's number alone ({place}), so "
                f"another root seed repeats those draws. {_REMEDY}"
            )


def _warning_of(constant: _ConstantSeed, history: _LineHistory) -> str:
    """Return the warning for a line that gives one seed to a function, or to a new generator."""
    seed, function, place = constant
    if function:
        deed = f"calls {function}({brief(seed)}) in every replication"
    else:
        deed = f"makes a generator anew in every replication with the seed {brief(seed)}"
    if not function and history.has_both_kinds:  # no hook sees which generators are drawn from
        return (
            f"The model {deed} ({place}), and others with seeds that vary. That is harmless if it "
            "is replaced unused, as when a constructor's default seed is then overwritten. If "
            "anything is drawn from it, all replications repeat those draws, and the interval is "
            "wrong."
        )
    return (
        f"The model {deed} ({place}), so they all repeat the same draws from it, and the interval "
        "is wrong. Remove that seed, and draw from rng. What is meant to be the same every time "
        "should be drawn outside the model."
    )
