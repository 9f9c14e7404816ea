"""Numba: how kernels are compiled and cached, and the few instructions that it lacks."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from distsim.util import caches

# Numba imports `coverage` if it can, and fails if that finds a mere folder of the name.
_spec = None if "coverage" in sys.modules else importlib.util.find_spec("coverage")
with contextlib.ExitStack() as _undo:
    if _spec and not _spec.origin:
        sys.modules["coverage"] = None  # type: ignore[assignment]
        _undo.callback(sys.modules.pop, "coverage")
    import numba
    from llvmlite import binding, ir
    from numba import types
    from numba.core.registry import cpu_target
    from numba.extending import intrinsic, overload_method

__all__ = ["intrinsic", "ir", "types"]
_FEATURES = numba.config.CPU_FEATURES
_FEATURES = binding.get_host_cpu_features().flatten() if _FEATURES is None else _FEATURES
WIDE_VECTORS = "+avx512dq" in _FEATURES
# What decides the order of a vector sum, and which operations are fused.
_VECTORS = (each for each in ("avx512dq", "avx2", "fma") if f"+{each}" in _FEATURES.split(","))
PROCESSOR = " ".join([numba.config.CPU_NAME or binding.get_host_cpu_name(), *_VECTORS])
Function = TypeVar("Function", bound=Callable[..., Any])
# Numba itself misses edits to the files that it inlines.
_SOURCES = ["models/kernels/*.py", "stats/splitting.py", "stats/sketch.py"]
_CACHE = caches.folder_for(_SOURCES, numba.__version__)
_LINKED: list[Any] = []  # kept alive
# Kernels allocate nothing, so they can do without reference counting, which would dominate them.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@contextlib.contextmanager
def enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for users' own code: the kernels cannot run as Python."""
    theirs, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = theirs


@enabled()
def compiled(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


@enabled()
def inlined(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def method(function: Function) -> Function:
    """Let kernels call a function as a method of the named tuple that it takes first."""
    typer = functools.wraps(function)(lambda *args: function)
    overload_method(types.NamedTuple, function.__name__, jit_options=_OPTIONS, strict=False)(typer)
    return function


@contextlib.contextmanager
def _caching() -> Iterator[None]:
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = theirs


def _alone(name: str) -> contextlib.AbstractContextManager[None]:
    """Numba's index is not safe from two writers."""
    return caches.alone(_CACHE, name.rpartition(".")[2])


def compiles(function: Any, given: inspect.BoundArguments) -> bool:
    """Whether Numba can compile a user's function for these arguments."""
    each = given.signature.parameters.values()
    with contextlib.suppress(Exception):
        own = given.arguments
        function.compile(
            (
                *(
                    numba.typeof(own[x.name]) if x.name in own else types.Omitted(x.default)
                    for x in each
                ),
            )
        )
        return True
    return False


def start() -> Any:
    """Numba's context, with all that it offers loaded."""
    (context := cpu_target.target_context).refresh()
    return context


@enabled()
def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where that is possible."""
    with _caching():
        dispatcher = numba.njit(nogil=True, cache=bool(_CACHE), **_OPTIONS)(function)

    def call(*args: Any) -> Any:
        if not dispatcher.overloads:
            with _alone(function.__qualname__), enabled():
                dispatcher.compile(tuple(map(numba.typeof, args)))
        return dispatcher(*args)

    return cast(Function, call)


@enabled()
def linked(function: Callable[..., None], *arguments: Any) -> Any:
    """Compile a large function now, for kernels to call by its symbol.

    Numba would otherwise optimise a copy of it within every function that leads to it.
    """
    signature, symbol = types.void(*arguments), f"distsim{function.__name__}"
    with _caching(), _alone(symbol):
        code = numba.cfunc(signature, cache=bool(_CACHE), _nrt=False, error_model="numpy")(function)
    binding.add_symbol(symbol, code.address)
    external = types.ExternalFunction(symbol, signature)
    _LINKED.append(code)
    return external


def _unpredictable(context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choice = builder.select(*args)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return chosen(numba.boolean, chosen, chosen), emit


unpredictable: Any = intrinsic(_unpredictable)  # `chosen if condition else other`, with no branch


@enabled()
def _reordering(function: Function) -> Function:
    return numba.njit(fastmath={"reassoc"}, no_cpython_wrapper=True, **_OPTIONS)(function)


@_reordering
def total(values: Any) -> float:
    """A sum in vector lanes, in an order that depends only on the length and the processor."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result
