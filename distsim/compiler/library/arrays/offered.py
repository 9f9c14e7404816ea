"""The list of NumPy's functions, methods and attributes that compile, and their stand-ins.

A twin is the library's Python version of a function of NumPy's. A stand-in is the macro that is
compiled in place of that function: it converts the arguments, and calls the twin.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, Macro, computed
from distsim.compiler.errors import ADVICE, CompileError, Unproven
from distsim.compiler.inference.promotion import DTYPES, Dtype
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays import (
    algebra,
    binning,
    choosing,
    conversion,
    elementwise,
    extremes,
    indexing,
    joining,
    making,
    products,
    quantiles,
    rearranging,
    searching,
    sums,
    views,
)
from distsim.compiler.library.arrays.kernels import KERNELS
from distsim.compiler.library.arrays.reductions import with_axis_kept
from distsim.compiler.library.sequences import is_none, write_as_index

Function = Callable[..., Any]
Writer = Callable[..., Value]  # writes a call, given the emitter and the call's arguments

# What compiles.

# The twins that have the names of NumPy's functions, by the module that holds them.
_TWIN_NAMES: dict[ModuleType, str] = {
    algebra: "convolve corrcoef cov partition",
    binning: "digitize histogram",
    choosing: "allclose argwhere around array_equal clip isclose nonzero where",
    conversion: "ravel",
    extremes: "all any argmax argmin count_nonzero max min ptp",
    indexing: "flatnonzero",
    joining: "append column_stack concatenate hstack insert pad stack vstack",
    making: """arange array asarray ascontiguousarray copy empty empty_like eye fill_diagonal
        fromiter full full_like identity linspace ones ones_like zeros zeros_like""",
    products: "diag dot outer trace",
    quantiles: "median percentile quantile",
    rearranging: "delete diff flip repeat reshape roll shape size take tile transpose",
    searching: "argsort bincount interp isin searchsorted sort unique",
    sums: "average cumprod cumsum mean prod std sum var",
}
# The twin of each function of NumPy's.
FUNCTIONS: dict[Function, Function] = {
    **{
        getattr(np, name): getattr(module, name)
        for module, names in _TWIN_NAMES.items()
        for name in names.split()
    },
    np.linalg.cholesky: algebra.cholesky,
    np.linalg.det: algebra.det,
    np.linalg.inv: algebra.inv,
    np.linalg.norm: algebra.norm,
    np.linalg.solve: algebra.solve,
    np.add.at: sums.add_at,
    np.maximum.accumulate: sums.running_maximum,
    np.minimum.accumulate: sums.running_minimum,
    np.amax: extremes.max,
    np.amin: extremes.min,
    np.matmul: products.dot,
    np.round: choosing.around,
}

_METHODS_LIKE_FUNCTIONS = """all any argmax argmin argsort cumprod cumsum dot max mean min nonzero
    prod ravel repeat round searchsorted std sum take transpose var"""
_REDUCTIONS = ("all", "any", "max", "mean", "min", "prod", "std", "sum", "var")  # take `keepdims`

# The twin of each method of an array.
METHODS: dict[str, Function] = {
    **{name: FUNCTIONS[getattr(np, name)] for name in _METHODS_LIKE_FUNCTIONS.split()},
    "astype": conversion.astype,
    "clip": choosing.clip_method,
    "copy": conversion.copy,
    "fill": conversion.fill,
    "flatten": rearranging.flatten,
    "item": rearranging.item,
    "reshape": rearranging.reshape_method,
    "sort": searching.sort_method,
    "tolist": rearranging.tolist,
}

_ATTRIBUTES: dict[str, Callable[[Emitter, Value], Value]] = {
    "T": lambda emitter, array: calls.run(emitter, views.transposed, array),
    "dtype": lambda emitter, array: emitter.static(views.dtype_of(array)),
    "flat": lambda emitter, array: emitter.pack([array], indexing.Flat),
    "ndim": lambda emitter, array: emitter.literal(array.type.ndim),
    "shape": lambda emitter, array: emitter.pack(views.shape_of(emitter, array)),
    "size": views.size_of,
}


# How a call is written.


def _as_vector(emitter: Emitter, value: Value) -> Value:
    """Return an array or a sequence as an array, which must have one dimension."""
    array = conversion.as_array(emitter, value)
    if array.type.ndim != 1:
        raise CompileError("It is compiled for an array of one dimension.")
    return array


# What converts an argument, by the annotation of its parameter in the twin.
_CONVERSIONS: dict[str, Callable[[Emitter, Value], Value]] = {
    "Array": conversion.as_array,
    "Vector": _as_vector,
    "Operand": conversion.as_operand,
    "int": write_as_index,
}


def _converted(emitter: Emitter, argument: Value, parameter: inspect.Parameter) -> Value:
    """Return an argument converted to what its parameter's annotation says. None is left alone."""
    annotation = parameter.annotation
    if annotation in ("int", "bool") and is_none(argument):
        raise CompileError(f'It is not compiled with None for "{parameter.name}".')
    if annotation in _CONVERSIONS and not is_none(argument):
        return _CONVERSIONS[annotation](emitter, argument)
    return argument


def _twin_writer(twin: Function) -> Writer:
    """Return what writes a call of a twin, with each argument converted as the twin needs it."""
    signature = inspect.signature(twin)

    def write(emitter: Emitter, /, *args: Value, **keywords: Value) -> Value:
        keepdims = keywords.pop("keepdims", None) if twin.__name__ in _REDUCTIONS else None
        arguments = calls.bind_arguments(twin.__name__, signature, args, keywords)
        for name, argument in arguments.items():
            arguments[name] = _converted(emitter, argument, signature.parameters[name])
        call = inspect.BoundArguments(signature, arguments)
        result = calls.run(emitter, twin, *call.args, **call.kwargs)
        if keepdims is None or keepdims.known is False:
            return result

        has_one_result_per_line = views.is_array(result) and call.args[0].type.ndim == 2
        if keepdims.known is not True or not has_one_result_per_line:
            raise CompileError('"keepdims" is compiled as True, for an axis of a matrix.')
        if call.args[0].type.layout != "C":  # NumPy would lay out what follows in another way
            problem = '"keepdims" is not compiled for a matrix that is transposed or has gaps.'
            raise Unproven(problem, "Make a copy() first.")
        return calls.run(emitter, with_axis_kept, result, call.args[0], arguments["axis"])

    return write


def _ufunc_writer(ufunc: np.ufunc) -> Writer:
    """Return what writes a call of a ufunc, such as `np.add(a, b)`."""

    def write(emitter: Emitter, /, *operands: Value, **options: Value) -> Value:
        if options:
            raise CompileError("It is compiled without options.")
        return elementwise.applied(emitter, ufunc, *operands)

    return write


def _number_writer(dtype: Dtype) -> Writer:
    """Return what writes a call of one of NumPy's classes of number, such as `np.float32(x)`."""

    def write(emitter: Emitter, /, *arguments: Value, **options: Value) -> Value:
        if options:
            raise CompileError("It is compiled without options.")
        return calls.run(emitter, conversion.number, *arguments, emitter.static(dtype))

    return write


def _description_writer(describe: Callable[[Dtype], object]) -> Writer:
    """Return what stands for `np.dtype`, `np.finfo` or `np.iinfo`, which run while compiling."""
    describe_once = functools.cache(describe)  # a static value is told by its identity

    def write(emitter: Emitter, /, *args: Value, **keywords: Value) -> Value:
        arguments = [*args, *keywords.values()]
        if len(arguments) != 1 or keywords.keys() - {"dtype"}:
            raise CompileError("It is compiled for a dtype alone, given by position.")
        dtype = views.named_dtype(arguments[0])
        try:
            return emitter.static(describe_once(dtype))
        except ValueError:  # as from `np.iinfo(float)`
            raise CompileError(f"It does not take {dtype.name}.") from None

    return write


def _stand_in(original: Function, write: Writer) -> Macro:
    """Return the macro that is compiled in place of one of NumPy's functions.

    Under `numba.njit` it prefers Numba's version. A call that cannot be written is `Unproven`, so
    the model runs as Python.
    """
    name = original.__name__

    def write_or_refuse(emitter: Emitter, /, *args: Value, **keywords: Value) -> Value:
        if emitter.under_numba:
            try:
                return calls.call_numba_version(emitter, original, *args, **keywords)
            except CompileError:
                pass  # Numba lacks this form, so it has no bits of its own to keep
        try:
            return write(emitter, *args, **keywords)
        except CompileError as error:
            if error.is_fatal or isinstance(error, Unproven):
                raise
            what = f"{name}() is not compiled in this form. {error.what}"
            raise Unproven(what, error.remedy or ADVICE) from None

    return Macro(write_or_refuse, name)


def _all_stand_ins() -> dict[Any, Any]:
    """Return the macro for each function of NumPy's, and for each member of its arrays.

    The key of a member is the pair of `np.ndarray` and its name.
    """
    writers = {function: _twin_writer(twin) for function, twin in FUNCTIONS.items()}
    for ufunc in KERNELS:
        writers[ufunc] = _ufunc_writer(ufunc)
    for dtype in DTYPES:
        writers[dtype.type] = _number_writer(dtype)
    for cls in np.dtype, np.finfo, np.iinfo:
        writers[cls] = _description_writer(cls)

    stand_ins: dict[Any, Any] = {calls.TO_ARRAY: conversion.to_array}
    for original, write in writers.items():
        stand_ins[original] = _stand_in(original, write)
    for name, twin in METHODS.items():
        method = getattr(np.ndarray, name)
        stand_ins[np.ndarray, name] = _stand_in(method, _twin_writer(twin))
    for name, write in _ATTRIBUTES.items():
        stand_ins[np.ndarray, name] = computed(write)
    return stand_ins


STAND_INS = _all_stand_ins()
