"""Reads what is to be compiled: the source of functions, and the values that they use."""
