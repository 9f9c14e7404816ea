"""Copies of a simulation's state, with the closures that its events refer to.

`copy.deepcopy` shares functions, so a copied event would go on changing the original's variables.
"""

from __future__ import annotations

import io
import pickle
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from distsim.errors import InputError


def _shared(place: int) -> Any:
    """Stands in a pickle for `Snapshot.shared[place]`."""


def _cell() -> CellType:
    return CellType()


def _fill(cell: CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def _closure(original: FunctionType, cells: tuple[CellType, ...] | None) -> FunctionType:
    return FunctionType(original.__code__, original.__globals__, original.__name__, None, cells)


def _furnish(function: FunctionType, state: tuple[Any, Any, Any]) -> None:
    function.__defaults__, function.__kwdefaults__, function.__dict__ = state


_OWN = frozenset({_shared, _cell, _fill, _closure, _furnish})


class _Same:
    """Wraps a value that copies share."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Freezer(pickle.Pickler):
    shared: list[Any]
    kinds: tuple[type, ...]

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            if value in _OWN:
                return NotImplemented
            if value.__closure__ or value.__defaults__ or value.__kwdefaults__:
                state = value.__defaults__, value.__kwdefaults__, value.__dict__
                return _closure, (_Same(value), value.__closure__), state, None, None, _furnish
        elif kind is CellType:
            try:
                return _cell, (), (value.cell_contents,), None, None, _fill
            except ValueError:  # not assigned yet
                return _cell, ()
        elif kind is _Same:
            value = value.value
        elif kind is not object and not isinstance(value, self.kinds):
            return NotImplemented
        self.shared.append(value)
        return _shared, (len(self.shared) - 1,)


class _Thawer(pickle.Unpickler):
    shared: list[Any]

    def find_class(self, module: str, name: str) -> Any:
        if name == "_shared" and module == __name__:
            return self.shared.__getitem__
        return super().find_class(module, name)


class Snapshot:
    """A value as it is now, from which any number of copies can be made.

    Objects of the kinds in `share` are not copied.
    """

    def __init__(self, value: Any, share: tuple[type, ...] = ()) -> None:
        file = io.BytesIO()
        freezer = _Freezer(file, protocol=4)
        self.shared = freezer.shared = []
        freezer.kinds = (type, ModuleType, CodeType, *share)
        try:
            freezer.dump(value)
        except (TypeError, AttributeError, pickle.PicklingError, RecursionError) as error:
            raise InputError(
                f"the state cannot be copied: {error}. It must not hold Python generators (as "
                "SimPy's processes are), open files or locks."
            ) from None
        self._frozen = file.getvalue()

    def copy(self) -> Any:
        thawer = _Thawer(io.BytesIO(self._frozen))
        thawer.shared = self.shared
        return thawer.load()
