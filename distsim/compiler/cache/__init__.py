"""Tells whether a model has been compiled before, and keeps its binaries."""
