"""A fresh copy of the model and its parameters for each replication."""

from __future__ import annotations

import io
import pickle
from collections.abc import Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from distsim.adapters.fingerprints.coarse import GENERATORS, is_scalar

_LARGE = 1 << 16  # bytes from which an array is shared read-only rather than copied
_KEPT = (FunctionType, type, ModuleType, np.random.Generator, *GENERATORS)


def is_constant(value: Any) -> bool:
    """Whether a copy of this would be the same thing. Generators are reseeded, not copied."""
    if type(value) is tuple:
        return all(map(is_constant, value))
    return is_scalar(value) or _is_kept(value)


def _is_kept(value: Any) -> bool:
    wrapped = callable(value) and "__wrapped__" in getattr(value, "__dict__", ())
    return isinstance(value, _KEPT) or type(value) is object or (wrapped and not _is_bound(value))


def _is_bound(value: Any) -> bool:
    return hasattr(value, "__self__")


class Template:
    """Named values, frozen. `uncopied` names those that cannot be copied and so are shared."""

    def __init__(self, values: Mapping[str, Any], *, share_arrays: bool) -> None:
        self._share_arrays = share_arrays
        self._kept: list[Any] = []
        self.shares_arrays = False
        self.uncopied: list[str] = []
        mutable = {name: value for name, value in values.items() if not is_constant(value)}
        frozen = self._freeze(mutable) if mutable else None
        if mutable and frozen is None:
            self.uncopied = [name for name, value in mutable.items() if not self._freeze(value)]
            frozen = self._freeze({k: v for k, v in mutable.items() if k not in self.uncopied})
        self._frozen = frozen
        self.needed = frozen is not None

    def _keep(self, value: Any) -> int | None:
        if type(value) in (np.ndarray, np.memmap) and value.nbytes >= _LARGE:
            if not self._share_arrays or value.dtype.hasobject:
                return None
            self.shares_arrays = True
        elif not _is_kept(value):
            return None
        self._kept.append(value)
        return len(self._kept) - 1

    def _thaw(self, place: int) -> Any:
        value = self._kept[place]
        if isinstance(value, np.ndarray):
            value = value.view()
            value.flags.writeable = False
        return value

    def _freeze(self, value: Any) -> bytes | None:
        class Freezer(pickle.Pickler):
            persistent_id = staticmethod(self._keep)

        file = io.BytesIO()
        try:
            Freezer(file, protocol=4).dump(value)
        except Exception:
            return None
        return file.getvalue()

    def fresh(self) -> dict[str, Any]:
        """Copies of the values that a replication could change."""
        thawer = _Thawer(io.BytesIO(self._frozen or b""))
        thawer.template = self
        return thawer.load()


class _Thawer(pickle.Unpickler):
    template: Template

    def persistent_load(self, place: Any) -> Any:
        return self.template._thaw(place)
