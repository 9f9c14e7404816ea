"""Streams for quasi-Monte Carlo, whose draws are the coordinates of scrambled Sobol' points."""
