"""Estimates for the real system, whose inputs are uncertain."""
