"""The list of NumPy's functions and methods that compile."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, Macro, computed
from distsim.compiler.errors import ADVICE, CompileError, Unproven
from distsim.compiler.inference.promotion import DTYPES
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays import (
    conversion,
    elementwise,
    indexing,
    making,
    reductions,
    searching,
    views,
)
from distsim.compiler.library.sequences import is_none, whole


def _as_vector(e: Emitter, value: Value) -> Value:
    array = conversion.as_array(e, value)
    if array.kind.ndim != 1:
        raise CompileError("It is compiled for an array of one dimension.")
    return array


_CONVERSIONS: dict[str, Callable[[Emitter, Value], Value]] = {
    "Array": conversion.as_array,
    "Vector": _as_vector,
    "Operand": conversion.as_operand,
    "int": whole,
}


def _converting(twin: FunctionType) -> Callable[..., Value]:
    """Return what calls a twin, with each argument converted to what its annotation says."""
    signature = inspect.signature(twin)

    def write(e: Emitter, /, *args: Value, **keywords: Value) -> Value:
        given = calls.bound(twin.__name__, signature, args, keywords)
        for name, value in given.items():
            annotation = signature.parameters[name].annotation
            if annotation in ("int", "bool") and is_none(value):
                raise CompileError(f'It is not compiled with None for "{name}".')
            convert = _CONVERSIONS.get(annotation)
            if convert and not is_none(value):
                given[name] = convert(e, value)
        call = inspect.BoundArguments(signature, given)
        return calls.run(e, twin, *call.args, **call.kwargs)

    return write


def _stand_in(original: Any, write: Callable[..., Value]) -> Macro:
    """Make the stand-in of a function. In a form that it lacks, the model runs as Python."""
    name = original.__name__

    def guarded(e: Emitter, /, *args: Value, **keywords: Value) -> Value:
        if e.under_numba:
            try:
                return calls.numbas(e, original, *args, **keywords)
            except CompileError:
                pass  # Numba lacks this form, so it has no bits of its own to keep
        try:
            return write(e, *args, **keywords)
        except CompileError as refusal:
            if refusal.lasting or isinstance(refusal, Unproven):
                raise
            raise Unproven(
                f"{name}() is not compiled in this form. {refusal.what}", ADVICE
            ) from None

    return Macro(guarded, name)


def _applying(ufunc: np.ufunc) -> Callable[..., Value]:
    def write(e: Emitter, /, *operands: Value, **options: Value) -> Value:
        if options:
            raise CompileError("It is compiled without options.")
        return elementwise.applied(e, ufunc, *operands)

    return write


def _making_number(dtype: Any) -> Callable[..., Value]:
    return lambda e, *given: calls.run(e, conversion.number, *given, e.static(dtype))


def _describing(describe: Callable[[Any], object]) -> Callable[..., Value]:
    """Return the stand-in of `np.dtype`, `np.finfo` or `np.iinfo`, which run while compiling."""
    describe = functools.cache(describe)  # a static value is told by its identity
    return lambda e, dtype: e.static(describe(views.named_dtype(dtype)))


_MAKING = """append arange array asarray ascontiguousarray column_stack concatenate copy delete diff
    empty empty_like eye fill_diagonal flip full full_like hstack identity linspace ones ones_like
    repeat reshape roll shape size stack take tile transpose vstack zeros zeros_like"""
_REDUCTIONS = """all any argmax argmin average count_nonzero cumprod cumsum max mean median min
    percentile prod ptp quantile std sum var"""
_SEARCHING = """allclose argsort argwhere around array_equal bincount clip dot interp isclose isin
    nonzero outer searchsorted sort unique where"""
FUNCTIONS: dict[Any, Any] = {
    **{getattr(np, name): getattr(making, name) for name in _MAKING.split()},
    **{getattr(np, name): getattr(reductions, name) for name in _REDUCTIONS.split()},
    **{getattr(np, name): getattr(searching, name) for name in _SEARCHING.split()},
    np.amax: reductions.max,
    np.amin: reductions.min,
    np.flatnonzero: indexing.flatnonzero,
    np.matmul: searching.dot,
    np.ravel: conversion.ravel,
    np.round: searching.around,
}
_ALSO_METHODS = """all any argmax argmin argsort cumprod cumsum dot max mean min nonzero prod ravel
    repeat round searchsorted std sum take transpose var"""
METHODS: dict[str, Any] = {
    **{name: FUNCTIONS[getattr(np, name)] for name in _ALSO_METHODS.split()},
    "astype": conversion.astype,
    "clip": searching.clip_method,
    "copy": conversion.copy,
    "fill": conversion.fill,
    "flatten": making.flatten,
    "item": making.item,
    "reshape": making.reshape_method,
    "sort": searching.sort_method,
    "tolist": making.tolist,
}
_ATTRIBUTES: dict[str, Callable[[Emitter, Value], Value]] = {
    "T": lambda e, array: calls.run(e, views.transposed, array),
    "dtype": lambda e, array: e.static(views.dtype_of(array)),
    "flat": lambda e, array: e.pack([array], indexing.Flat),
    "ndim": lambda e, array: e.literal(array.kind.ndim),
    "shape": lambda e, array: e.pack(views.shape_of(e, array)),
    "size": views.size_of,
}
STAND_INS: dict[Any, Any] = {
    calls.TO_ARRAY: conversion.to_array,
    **{function: _stand_in(function, _converting(twin)) for function, twin in FUNCTIONS.items()},
    **{ufunc: _stand_in(ufunc, _applying(ufunc)) for ufunc in elementwise.KERNELS},
    **{dtype.type: _stand_in(dtype.type, _making_number(dtype)) for dtype in DTYPES},
    **{cls: _stand_in(cls, _describing(cls)) for cls in (np.dtype, np.finfo, np.iinfo)},
    **{
        (np.ndarray, name): _stand_in(getattr(np.ndarray, name), _converting(twin))
        for name, twin in METHODS.items()
    },
    **{(np.ndarray, name): computed(write) for name, write in _ATTRIBUTES.items()},
}
