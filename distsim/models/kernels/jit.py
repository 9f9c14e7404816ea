"""Numba: how kernels are compiled and cached, and the few instructions that it lacks."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock

from distsim.files import probe

# Numba imports `coverage` if it can, and fails if that finds a mere folder of the name.
_spec = None if "coverage" in sys.modules else importlib.util.find_spec("coverage")
with contextlib.ExitStack() as _undo:
    if _spec and not _spec.origin:
        sys.modules["coverage"] = None  # type: ignore[assignment]
        _undo.callback(sys.modules.pop, "coverage")
    import numba
    from llvmlite import binding, ir
    from numba import types
    from numba.extending import intrinsic, overload_method

__all__ = ["intrinsic", "ir", "types"]
_FEATURES = numba.config.CPU_FEATURES
_FEATURES = binding.get_host_cpu_features().flatten() if _FEATURES is None else _FEATURES
WIDE_VECTORS = "+avx512dq" in _FEATURES
# What decides the order of a vector sum, and which operations are fused.
_VECTORS = (each for each in ("avx512dq", "avx2", "fma") if f"+{each}" in _FEATURES.split(","))
PROCESSOR = " ".join([numba.config.CPU_NAME or binding.get_host_cpu_name(), *_VECTORS])
Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> Path | None:
    """A writable folder for this very source: Numba itself misses edits to the files it inlines."""
    here, stats = Path(__file__).parent, Path(__file__).parents[2] / "stats"
    paths = [*sorted(here.glob("*.py")), *(stats / name for name in ("splitting.py", "sketch.py"))]
    source = b"".join(path.read_bytes() for path in paths)
    name = hashlib.sha256(source + numba.__version__.encode()).hexdigest()[:16]
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"),
        os.path.expanduser("~/.cache"),
    ]
    for root in filter(None, roots):
        folder = Path(root, "distsim", name)
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            probe(folder)
            return folder
    return None


_CACHE = _cache_folder()
_LINKED: list[Any] = []  # kept alive
# Kernels allocate nothing, so they can do without reference counting, which would dominate them.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for users' own code: the kernels cannot run as Python."""
    theirs, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = theirs


@_enabled()
def compiled(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


@_enabled()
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


@contextlib.contextmanager
def _alone(name: str) -> Iterator[None]:
    """Numba's index is not safe from two writers, and one compilation can serve all workers."""
    with contextlib.ExitStack() as held:
        if _CACHE:
            with contextlib.suppress(OSError, NotImplementedError):
                held.enter_context(
                    filelock.FileLock(_CACHE / f"{name.rpartition('.')[2]}.lock", timeout=120)
                )
        yield


@_enabled()
def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where that is possible."""
    with _caching():
        dispatcher = numba.njit(nogil=True, cache=bool(_CACHE), **_OPTIONS)(function)

    def call(*args: Any) -> Any:
        if not dispatcher.overloads:
            with _alone(function.__qualname__), _enabled():
                dispatcher.compile(tuple(map(numba.typeof, args)))
        return dispatcher(*args)

    return cast(Function, call)


@_enabled()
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


@_enabled()
def _reordering(function: Function) -> Function:
    return numba.njit(fastmath={"reassoc"}, no_cpython_wrapper=True, **_OPTIONS)(function)


@_reordering
def total(values: Any) -> float:
    """A sum in vector lanes, in an order that depends only on the length and the processor."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result
