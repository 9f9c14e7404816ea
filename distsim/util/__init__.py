"""Helpers that know nothing of simulation."""
