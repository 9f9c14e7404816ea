"""The state of a long run as bytes, so that another process can go on from it."""

from __future__ import annotations

import contextlib
import io
import pickle
from collections.abc import Sequence
from typing import Any

import cloudpickle

from distsim.adapters.seeding import global_generator

MAX_BYTES = 1 << 25


class _Limited(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > MAX_BYTES:
            raise OverflowError
        return super().write(data)


def _shared(held: Sequence[object]) -> list[object]:
    return [global_generator("random"), global_generator("numpy"), *held]


def dumped(run: object, held: Sequence[object] = ()) -> bytes | None:
    """None if it cannot be copied, as a generator function's cannot. Shared generators stay so."""
    places, file = {id(each): i for i, each in enumerate(_shared(held))}, _Limited()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> int | None:
            return places.get(id(value))

    with contextlib.suppress(Exception):
        Pickler(file).dump(run)
        return file.getvalue()
    return None


def loaded(state: bytes, held: Sequence[object] = ()) -> Any:
    """None if that fails: the run is then repeated from its start."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return _shared(held)[place]

    with contextlib.suppress(Exception):
        return Unpickler(io.BytesIO(state)).load()
    return None
