"""Copies of a simulation's state, with the closures that its events refer to.

`copy.deepcopy` shares functions, so a copied event would go on changing the original's variables.
The state is therefore pickled, with recipes for functions and for the cells of their closures.
"""

from __future__ import annotations

import io
import pickle
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from distsim.errors import InputError

# A function's defaults, keyword defaults and attributes.
_FunctionState = tuple[tuple[object, ...] | None, dict[str, object] | None, dict[str, object]]
# A value of `__reduce__`: a function and its arguments and, optionally, a state, two iterators of
# items, and the function that sets the state.
_Recipe = tuple[Any, ...]


def _shared(index: int) -> None:
    """Stand in a pickle for `Snapshot.shared[index]`. The unpickler replaces this function."""


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: tuple[object]) -> None:
    """Put a value into a cell. It comes in a tuple, since pickle would skip a state of None."""
    (cell.cell_contents,) = contents


def _new_function(original: FunctionType, cells: tuple[CellType, ...] | None) -> FunctionType:
    """Return a function with the code and globals of the original, and these closure cells."""
    return FunctionType(original.__code__, original.__globals__, original.__name__, None, cells)


def _set_function_state(function: FunctionType, state: _FunctionState) -> None:
    function.__defaults__, function.__kwdefaults__, function.__dict__ = state


# The recipes call these, so they must themselves be pickled in the usual way, by name.
_RECIPE_FUNCTIONS = frozenset({_shared, _new_cell, _fill_cell, _new_function, _set_function_state})


class _Shared:
    """Wraps a value that the copies are to share, whatever its type."""

    def __init__(self, value: object) -> None:
        self.value = value


class _Pickler(pickle.Pickler):
    """Pickles closures by value, and sets aside in a list whatever the copies are to share."""

    shared: list[object]
    shared_types: tuple[type, ...]

    def reducer_override(self, value: Any) -> _Recipe:
        """Return the recipe for a value, or NotImplemented to have it pickled in the usual way.

        Functions and cells are made first and filled afterwards, as they may refer to themselves.
        """
        cls = type(value)
        if cls is FunctionType:
            if value in _RECIPE_FUNCTIONS:
                return NotImplemented
            if value.__closure__ or value.__defaults__ or value.__kwdefaults__:
                arguments = _Shared(value), value.__closure__
                state = value.__defaults__, value.__kwdefaults__, value.__dict__
                return _new_function, arguments, state, None, None, _set_function_state
        elif cls is CellType:
            try:
                contents = (value.cell_contents,)
            except ValueError:  # its variable has not been assigned yet
                return _new_cell, ()
            return _new_cell, (), contents, None, None, _fill_cell
        elif cls is _Shared:
            value = value.value
        elif cls is not object and not isinstance(value, self.shared_types):
            return NotImplemented

        # What is left is shared. That includes functions without state, and `object()` sentinels.
        index = len(self.shared)
        self.shared.append(value)
        return _shared, (index,)


class _Unpickler(pickle.Unpickler):
    """Reads what `_Pickler` wrote, and takes the shared values from its list."""

    shared: list[object]

    def find_class(self, module: str, name: str) -> object:
        """Return the global that a pickle names, or in place of `_shared` a look-up in the list."""
        if name == "_shared" and module == __name__:
            return self.shared.__getitem__
        return super().find_class(module, name)


class Snapshot:
    """A value as it is now, from which any number of copies can be made.

    Classes, modules, code and objects of the types in `share` are shared rather than copied.
    """

    def __init__(self, value: object, share: tuple[type, ...] = ()) -> None:
        self.shared: list[object] = []
        file = io.BytesIO()
        pickler = _Pickler(file, protocol=4)
        pickler.shared = self.shared
        pickler.shared_types = (type, ModuleType, CodeType, *share)
        try:
            pickler.dump(value)
        except (TypeError, AttributeError, pickle.PicklingError, RecursionError) as error:
            raise InputError(
                f"the state cannot be copied: {error}. It must not hold Python generators (as "
                "SimPy's processes are), open files or locks."
            ) from None
        self._pickled = file.getvalue()

    def copy(self) -> Any:
        """Return a new copy of the value as it was."""
        unpickler = _Unpickler(io.BytesIO(self._pickled))
        unpickler.shared = self.shared
        return unpickler.load()
