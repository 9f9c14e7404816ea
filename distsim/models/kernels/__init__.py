"""The compiled code that simulates the built-in models.

Importing any module here other than `layout`, `memory` and `extended_memory` imports Numba.
"""
