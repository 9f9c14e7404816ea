"""The built-in queueing models."""
