"""NumPy's arrays and functions, written out so that they give NumPy's dtypes, errors and bits.

Arrays have Numba's types, so that functions under `numba.njit` can share them. A function that is
not here is not compiled: `offered.py` lists those that are.
"""
