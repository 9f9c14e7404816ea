"""The state of a long run as bytes, so that another process can go on from it.

Objects from outside the run, such as a module's constants, are not copied. The bytes give only
their names, and the process that loads them supplies its own objects of those names.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Mapping
from typing import Any

import cloudpickle

from distsim.adapters.seeding.generators import global_generator

MAX_BYTES = 1 << 25


class _LimitedBuffer(io.BytesIO):
    """A file in memory that raises `OverflowError` rather than grow beyond `MAX_BYTES`."""

    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > MAX_BYTES:
            raise OverflowError
        return super().write(data)


def _with_global_generators(outside: Mapping[str, object]) -> dict[str, object]:
    """Return the named objects from outside a run, and the global generators among them."""
    return {"random": global_generator("random"), "numpy": global_generator("numpy"), **outside}


def pickled(run: object, outside: Mapping[str, object]) -> bytes | None:
    """Return a pickle of a run that only names the objects `outside` it.

    Return None if the run is too large or cannot be pickled, as a running generator cannot.
    """
    names_by_id = {id(value): name for name, value in _with_global_generators(outside).items()}

    class NamingPickler(cloudpickle.Pickler):  # type: ignore[misc]
        """Writes each shared object's name in place of the object."""

        def persistent_id(self, value: object) -> str | None:
            return names_by_id.get(id(value))

    file = _LimitedBuffer()
    try:
        NamingPickler(file).dump(run)
    except Exception:
        return None
    return file.getvalue()


def unpickled(state: bytes, outside: Mapping[str, object]) -> Any:
    """Return the run in a pickle, given the objects `outside` it, or None if it cannot be loaded.

    Such a run is then repeated from its start.
    """
    objects_by_name = _with_global_generators(outside)

    class NamingUnpickler(pickle.Unpickler):
        """Reads each such name as this process's own object."""

        def persistent_load(self, name: str) -> object:
            return objects_by_name[name]

    try:
        return NamingUnpickler(io.BytesIO(state)).load()
    except Exception:
        return None
