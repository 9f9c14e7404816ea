"""Loads and runs a binary. Nothing here needs Numba."""
