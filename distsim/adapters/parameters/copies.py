"""A fresh copy of the model and its parameters for each replication."""

from __future__ import annotations

import io
import pickle
from collections.abc import Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from distsim.adapters.fingerprints.coarse import GENERATORS, is_scalar
from distsim.inputs.fitted import FittedInput

_LARGE_ARRAY_BYTES = 1 << 16  # from which an array is shared read-only rather than copied
_NEVER_COPIED_TYPES = (
    FunctionType,
    type,
    ModuleType,
    FittedInput,
    np.random.Generator,
    *GENERATORS,
)


def _needs_no_copy(value: object) -> bool:
    """Return whether a value is a scalar, something that is never copied, or a tuple of such."""
    if type(value) is tuple:
        return all(map(_needs_no_copy, value))
    return is_scalar(value) or _is_never_copied(value)


def _is_never_copied(value: object) -> bool:
    """Return whether all replications get this very object.

    That holds for functions, classes and modules, for sentinels made by `object()`, for fitted
    inputs, which never change, and for random generators, which are seeded anew instead.
    """
    if isinstance(value, _NEVER_COPIED_TYPES) or type(value) is object:
        return True
    is_decorated_function = callable(value) and "__wrapped__" in getattr(value, "__dict__", ())
    return is_decorated_function and not hasattr(value, "__self__")  # unless it is a bound method


class Template:
    """Named values, kept as a pickle from which each replication gets its own copies.

    With `share_arrays`, large arrays are not copied, and replications get read-only views of them.
    """

    def __init__(self, values: Mapping[str, object], *, share_arrays: bool) -> None:
        self._may_share_arrays = share_arrays
        self._shared: list[object] = []  # what the pickle refers to by its index here
        self.shares_arrays = False  # whether some array is in fact shared
        self.uncopied: list[str] = []  # the values that cannot be pickled, and so are shared
        self._pickled = self._pickle_mutable(values)
        self.needed = self._pickled is not None  # whether to call `fresh` at all

    def _pickle_mutable(self, values: Mapping[str, object]) -> bytes | None:
        """Return a pickle of the values that a replication could change, or None if there are none.

        Those that cannot be pickled are left out, and named in `uncopied`.
        """
        mutable = {name: value for name, value in values.items() if not _needs_no_copy(value)}
        if not mutable:
            return None
        pickled = self._pickle(mutable)
        if pickled is not None:
            return pickled
        picklable = {}
        for name, value in mutable.items():
            if self._pickle(value) is None:
                self.uncopied.append(name)
            else:
                picklable[name] = value
        return self._pickle(picklable)

    def _pickle(self, value: object) -> bytes | None:
        """Return a pickle of a value that leaves out what is shared, or None if that fails."""

        class SharingPickler(pickle.Pickler):
            """Writes a reference in place of each object that the copies share."""

            persistent_id = staticmethod(self._share)

        file = io.BytesIO()
        try:
            SharingPickler(file, protocol=4).dump(value)
        except Exception:
            return None
        return file.getvalue()

    def _share(self, value: Any) -> int | None:
        """Add an object to the shared ones and return its index, or None if it is to be copied."""
        if type(value) in (np.ndarray, np.memmap) and value.nbytes >= _LARGE_ARRAY_BYTES:
            if not self._may_share_arrays or value.dtype.hasobject:
                return None
            self.shares_arrays = True
        elif not _is_never_copied(value):
            return None
        self._shared.append(value)
        return len(self._shared) - 1

    def fresh(self) -> dict[str, Any]:
        """Return new copies of the values that a replication could change, by name."""
        unpickler = _SharingUnpickler(io.BytesIO(self._pickled or b""))
        unpickler.shared = self._shared
        return unpickler.load()


class _SharingUnpickler(pickle.Unpickler):
    """Loads a pickle that refers to some objects by their indices in `shared`."""

    shared: list[object]

    def persistent_load(self, index: int) -> object:
        """Return the shared object with this index, or a read-only view of it if it is an array."""
        value = self.shared[index]
        if isinstance(value, np.ndarray):
            value = value.view()
            value.flags.writeable = False
        return value
