"""NumPy's arrays and functions, written out so that they give NumPy's dtypes, errors and bits.

Arrays have Numba's types, so that functions under `numba.njit` can share them. A function that is
not here is not compiled: `offered.py` lists those that are.

A function that takes an `emitter` runs while compiling, and writes code. Most others are the
Python that is compiled. Those that stand in for NumPy's keep its names for their parameters. In
them, a test that is settled while compiling, such as `a.ndim > 1` or `axis is None`, leaves the
other branch out, so the two branches may have different types.
"""
