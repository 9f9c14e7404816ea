"""Notices how a model seeds generators of its own accord, and keeps salabim from doing so."""

from __future__ import annotations

import contextlib
import os
import random
import secrets
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from distsim.adapters.fingerprint import is_own_path


def _unless_default(original: Any) -> Any:
    def seed(seed: Any = None, randomstream: Any = None, **options: Any) -> None:
        if randomstream is not None or seed not in (None, "*"):
            original(seed, randomstream, **options)

    return seed


class SeedChecks:
    def __init__(self, warnings: set[str]) -> None:
        self.warnings = warnings
        self._replication = -1
        self._seeds: dict[str, str] = {}  # the last of each global generator in this replication
        self._earlier: dict[str, tuple[int, str]] = {}

    def begin(self, replication: int) -> None:
        """Compare the replication that has ended with an earlier one."""
        for name, seed in self._seeds.items():
            other, same = self._earlier.get(name, (self._replication, seed))
            if other != self._replication and same == seed:
                self.warnings.add(
                    f"The model calls {name}.seed({seed}) in every replication, so they all repeat "
                    "the same draws from it, and the interval is wrong. Remove that call."
                )
            self._earlier[name] = self._replication, seed
        self._replication, self._seeds = replication, {}

    def _from_system(self) -> None:
        frame = sys._getframe(2)
        while frame.f_back and frame.f_code.co_filename in (random.__file__, secrets.__file__):
            frame = frame.f_back
        file = frame.f_code.co_filename
        if is_own_path(file) and not file.startswith("<frozen"):
            self.warnings.add(
                f"The model takes randomness from the system ({os.path.basename(file)}, line "
                f"{frame.f_lineno}). Whatever depends on that cannot be reproduced, and shares no "
                "random numbers. Use the rng or seed argument there."
            )

    def _noticing(self, original: Any, module: str | None = None) -> Any:
        """`module` names a global generator, whose function takes the seed first."""

        def seed(*args: Any, **options: Any) -> Any:
            seeds = *(args if module else args[1:]), *options.values()
            given = [each for each in seeds if each is not None]
            if not given:
                self._from_system()
            elif module:
                self._seeds[module] = repr(given[0])
            return original(*args, **options)

        return seed

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        salabim = sys.modules.get("salabim.salabim")
        with contextlib.ExitStack() as undo:
            for owner, name, wrap in (
                (os, "urandom", self._noticing),
                (random, "_urandom", self._noticing),  # NumPy and `secrets` come here too
                (random.Random, "seed", self._noticing),
                (random, "seed", lambda seed: self._noticing(seed, "random")),
                (np.random, "seed", lambda seed: self._noticing(seed, "numpy.random")),
                (salabim, "_random_seed", _unless_default),
                (salabim, "random_seed", _unless_default),
            ):
                if original := getattr(owner, name, None):
                    undo.callback(setattr, owner, name, original)
                    setattr(owner, name, wrap(original))
            yield
