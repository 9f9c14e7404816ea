"""Compiled simulation code. Importing any module here but `layout` imports Numba."""
