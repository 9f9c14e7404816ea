"""Checks the arguments of the public functions, before any work starts."""
