"""Numba: how kernels are compiled and cached, and the few instructions that it lacks."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> Path | None:
    """A writable folder for this very source: Numba itself misses edits to the files it inlines."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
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
            with tempfile.TemporaryFile(dir=folder):
                return folder
    return None


_CACHE = _cache_folder()
# Kernels allocate nothing, so they can do without reference counting, which would dominate them.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where that is possible."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if _CACHE is None:
        return cast(Function, dispatcher)
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = theirs

    def call(*args: Any) -> Any:
        if not dispatcher.overloads:
            # Numba's index is not safe from two writers, and one compilation can serve all workers.
            with contextlib.ExitStack() as held:
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(filelock.FileLock(_CACHE / "lock", timeout=120))
                dispatcher.compile(tuple(map(numba.typeof, args)))
        return dispatcher(*args)

    return cast(Function, call)


def _wide_product(context: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        halves = [builder.lshr(product, ir.Constant(wide, 64)), product]
        words = [builder.trunc(half, word) for half in halves]
        return context.make_tuple(builder, signature.return_type, words)

    return numba.types.UniTuple(numba.uint64, 2)(numba.uint64, numba.uint64), emit


def _reinterpret(context: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return (numba.int64 if x == numba.float64 else numba.float64)(x), emit


wide_product: Any = intrinsic(_wide_product)  # the high and low words of a 64 × 64-bit product
reinterpret: Any = intrinsic(_reinterpret)  # a float's bits as an integer, and back
