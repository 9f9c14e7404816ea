"""The addresses of SciPy's special functions and NumPy's loops, which inverted draws call."""

from __future__ import annotations

import contextlib
import ctypes

import numpy as np

_PREFIXES = "", "__pyx_fuse_0", "__pyx_fuse_1"  # Cython's, if a function has several versions

_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def special_function(name: str, arity: int) -> int | None:
    """Return the address of a function of `scipy.special`, if it takes so many floats."""
    from scipy.special import cython_special

    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)"
    for prefix in _PREFIXES:
        capsule = cython_special.__pyx_capi__.get(prefix + name)
        with contextlib.suppress(ValueError):  # it is missing, or has another signature
            return _capsule_pointer(capsule, signature.encode())
    return None


def ufunc_loop(name: str) -> int | None:
    """Return the address of a ufunc's loop for floats, if that needs nothing but its operands."""
    from distsim.compiler.dynamic.host import ufunc_loops

    ufunc = getattr(np, name)
    loop, data, _ = ufunc_loops.FOUND.get(ufunc) or ufunc_loops.find(ufunc)
    return None if data else loop
