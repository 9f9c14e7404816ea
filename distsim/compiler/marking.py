"""`jit`, which only marks a model. A study compiles it, once the parameters are known."""

from __future__ import annotations

import sys
import weakref
from types import FunctionType
from typing import TypeVar

from distsim.errors import InputError
from distsim.util.checks import brief

Marked = TypeVar("Marked")

# The mark is not an attribute of the model, since that would change the model's fingerprint.
_marked = weakref.WeakSet[object]()


def jit(model: Marked) -> Marked:
    """Compile a model function, or a class such as a `Simulation`, with all that it calls.

    Results are the same, bit for bit. Called directly or by `replay`, it is still plain Python.

    It marks the model itself, and makes no copy: after `fast = jit(model)`, a study of `model` is
    compiled too. To compare plain with compiled, run the plain study before calling `jit`.

    Parameters
    ----------
    model : function or class
        The model. It is compiled when a study first needs it, and the code is kept for later runs.

    Returns
    -------
    function or class
        The same object, now marked, so that this can be used as a decorator.

    Examples
    --------
    >>> import distsim
    >>> @distsim.jit
    ... def longest_of_ten(rng):
    ...     return max(rng.exponential(1.0) for _ in range(10))
    >>> result = distsim.run(longest_of_ten, replications=50_000, seed=1, workers=0, progress=False)
    >>> round(result.summary.estimate.item(), 1)  # the exact mean is 2.929
    2.9
    """
    if not isinstance(model, FunctionType | type) and not is_numba(model):
        raise InputError(f"jit is for a function or a class, not {brief(model)}.")
    _marked.add(model)
    return model


def is_in_use() -> bool:
    """Tell whether anything in this process is marked with `jit`."""
    return bool(_marked)


def is_marked(value: object) -> bool:
    """Tell whether `jit` has marked this function, or this class or one of its bases."""
    if isinstance(value, type):
        return any(base in _marked for base in value.__mro__)
    is_function = type(value) is FunctionType or is_numba(value)
    return is_function and value in _marked


def is_numba(value: object) -> bool:
    """Tell whether a value is a function under `numba.njit`, without importing Numba."""
    registry = sys.modules.get("numba.core.registry")
    dispatcher_class = getattr(registry, "CPUDispatcher", ())
    return isinstance(value, dispatcher_class)
