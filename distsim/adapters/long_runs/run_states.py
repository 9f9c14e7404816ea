"""The state of a long run as bytes, so that another process can go on from it."""

from __future__ import annotations

import contextlib
import io
import pickle
from collections.abc import Mapping
from typing import Any

import cloudpickle

from distsim.adapters.seeding.generators import global_generator

MAX_BYTES = 1 << 25


class _Limited(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > MAX_BYTES:
            raise OverflowError
        return super().write(data)


def _shared(outside: Mapping[str, object]) -> dict[str, object]:
    return {name: global_generator(name) for name in ("random", "numpy")} | dict(outside)


def dumped(run: object, outside: Mapping[str, object]) -> bytes | None:
    """None if it cannot be copied, as a generator function's cannot.

    What is `outside` the run, such as a module's constants, is named and not copied.
    """
    places, file = {id(each): name for name, each in _shared(outside).items()}, _Limited()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> str | None:
            return places.get(id(value))

    with contextlib.suppress(Exception):
        Pickler(file).dump(run)
        return file.getvalue()
    return None


def loaded(state: bytes, outside: Mapping[str, object]) -> Any:
    """None if that fails: the run is then repeated from its start."""
    shared = _shared(outside)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> object:
            return shared[name]

    with contextlib.suppress(Exception):
        return Unpickler(io.BytesIO(state)).load()
    return None
