"""The compiled code that simulates the built-in models.

Importing any module here other than `layout` and `memory` imports Numba.
"""
