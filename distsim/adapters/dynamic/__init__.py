"""Models that the dynamic compiler runs: those that use SimPy, or more than the typed one has."""
