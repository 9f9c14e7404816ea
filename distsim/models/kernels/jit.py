"""How Numba compiles and caches the kernels, and the few instructions that it lacks."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from distsim.util import c_library, caches
from distsim.util.arrays import Floats


@contextlib.contextmanager
def _hiding_coverage_folder() -> Iterator[None]:
    """Make `import coverage` fail meanwhile, if it would find a mere folder of that name.

    Numba imports `coverage` if it can, and breaks if that is not the real package.
    """
    spec = None
    if "coverage" not in sys.modules:
        spec = importlib.util.find_spec("coverage")
    if spec is None or spec.origin:
        yield
        return
    sys.modules["coverage"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["coverage"]


with _hiding_coverage_folder():
    import numba
    from llvmlite import binding, ir
    from numba import types
    from numba.core.registry import cpu_target
    from numba.extending import intrinsic, overload_method

__all__ = ["intrinsic", "ir", "types"]

Function = TypeVar("Function", bound=Callable[..., object])
# Numba and llvmlite have no annotations, so these names say which of their objects is meant.
NumbaType = Any
NumbaContext = Any
NumbaFunction = Any  # something that compiled code can call
Builder = Any
LlvmType = Any
LlvmValue = Any
Pointer = Any  # within a kernel, the address of an array's data, which is indexed like the array


def _processor_features() -> list[str]:
    """Return the features that Numba compiles for, each like "+avx2" or "-avx2"."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return features.split(",")


def _describe_processor(features: list[str]) -> str:
    """Return the processor's name, and those of its features that can change a result's last bits.

    They decide the order of a vector sum, and which operations are fused.
    """
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    present = [feature for feature in ("avx512dq", "avx2", "fma") if f"+{feature}" in features]
    return " ".join([name, *present])


def _bind_math_functions() -> None:
    """Give the kernels the mathematical functions that Python has. Numba binds only some."""
    for name, address in c_library.math_addresses().items():
        binding.add_symbol(name, address)


_bind_math_functions()
_FEATURES = _processor_features()
WIDE_VECTORS = "+avx512dq" in _FEATURES
PROCESSOR = _describe_processor(_FEATURES)

# The cache has a folder for each state of these files, as Numba misses edits to what it inlines.
_SOURCES = [
    "models/kernels/*.py",
    "inputs/inversion.py",
    "stats/splitting.py",
    "stats/sketch.py",
    "streams/quasi/*.py",
]
_CACHE = caches.folder_for(_SOURCES, numba.__version__)
_LINKED: list[NumbaFunction] = []  # held, so that their machine code is not freed
# Kernels allocate nothing, so they can do without reference counting, which would dominate them.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# Indices are made unsigned where speed matters, which spares Numba's test for a negative one.
unsigned = cast(Callable[[int], int], np.uint64)
signed = cast(Callable[[int], int], np.int64)


@contextlib.contextmanager
def enabled() -> Iterator[None]:
    """Let Numba compile meanwhile, even under NUMBA_DISABLE_JIT.

    That setting is for users' own code. The kernels cannot run as Python.
    """
    users_setting = numba.config.DISABLE_JIT
    numba.config.DISABLE_JIT = 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = users_setting


@contextlib.contextmanager
def _using_our_cache() -> Iterator[None]:
    """Have the functions that are decorated meanwhile keep their code in distsim's cache."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_CACHE)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = users_folder


def _cache_lock(qualified_name: str) -> contextlib.AbstractContextManager[None]:
    """Return a lock on a function's cache, since Numba's index is not safe from two writers."""
    _, _, name = qualified_name.rpartition(".")
    return caches.locked(_CACHE, name)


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

    @functools.wraps(function)
    def implementation_for(*argument_types: NumbaType) -> Function:
        return function

    register = overload_method(
        types.NamedTuple, function.__name__, jit_options=_OPTIONS, strict=False
    )
    register(implementation_for)
    return function


@enabled()
def kernel(function: Function) -> Function:
    """Compile a function that Python calls, at its first call, and keep it on disk if possible."""
    with _using_our_cache():
        dispatcher = numba.njit(nogil=True, cache=bool(_CACHE), **_OPTIONS)(function)

    def call(*args: object) -> object:
        if not dispatcher.overloads:
            with _cache_lock(function.__qualname__), enabled():
                dispatcher.compile(tuple(map(numba.typeof, args)))
        return dispatcher(*args)

    return cast(Function, call)


@enabled()
def linked(function: Callable[..., None], *argument_types: NumbaType) -> NumbaFunction:
    """Compile a large function now, and return a handle by which kernels call that one copy.

    Numba would otherwise optimise a copy of it within every function that leads to it.
    """
    signature = types.void(*argument_types)
    symbol = f"distsim{function.__name__}"
    with _using_our_cache(), _cache_lock(symbol):
        compile_now = numba.cfunc(signature, cache=bool(_CACHE), _nrt=False, error_model="numpy")
        machine_code = compile_now(function)
    binding.add_symbol(symbol, machine_code.address)
    _LINKED.append(machine_code)
    return types.ExternalFunction(symbol, signature)


def compiles(function: NumbaFunction, given: inspect.BoundArguments) -> bool:
    """Return whether Numba can compile a user's `njit` function for these arguments."""
    try:
        argument_types = []
        for name, parameter in given.signature.parameters.items():
            if name in given.arguments:
                argument_types.append(numba.typeof(given.arguments[name]))
            else:
                argument_types.append(types.Omitted(parameter.default))
        function.compile(tuple(argument_types))
    except Exception:
        return False
    return True


def start() -> NumbaContext:
    """Return Numba's context for the processor, with all the functions that it offers loaded."""
    context = cpu_target.target_context
    context.refresh()
    return context


def _select_without_branch(
    context: NumbaContext, condition: NumbaType, if_true: NumbaType, if_false: NumbaType
) -> tuple[NumbaType, Callable[..., LlvmValue]]:
    """Define `if_true if condition else if_false` for Numba, as a choice that never branches.

    Marking the condition as unpredictable keeps LLVM from turning the choice into a branch.
    """

    def emit(
        context: NumbaContext, builder: Builder, signature: NumbaType, args: list[LlvmValue]
    ) -> LlvmValue:
        choice = builder.select(*args)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    result = if_true
    return result(numba.boolean, result, result), emit


select: NumbaFunction = intrinsic(_select_without_branch)


def _advanced(
    context: NumbaContext, pointer: NumbaType, offset: NumbaType
) -> tuple[NumbaType, Callable[..., LlvmValue]]:
    """Define for Numba the pointer that lies so many elements beyond another."""

    def emit(
        context: NumbaContext, builder: Builder, signature: NumbaType, args: list[LlvmValue]
    ) -> LlvmValue:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.int64), emit


advanced: NumbaFunction = intrinsic(_advanced)


@enabled()
def _compiled_with_reordering(function: Function) -> Function:
    """Compile a function that only kernels call, and let LLVM regroup its arithmetic."""
    return numba.njit(fastmath={"reassoc"}, no_cpython_wrapper=True, **_OPTIONS)(function)


@_compiled_with_reordering
def vector_sum(values: Floats) -> float:
    """Add up the values in vector lanes, in an order that only the length and processor decide."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total
