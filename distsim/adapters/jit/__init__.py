"""Users' models that are compiled, by `distsim.jit` or `numba.njit`."""
