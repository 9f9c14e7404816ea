"""The checks that NumPy makes of a distribution's parameters. Each raises ValueError."""

from __future__ import annotations

from distsim.compiler.library.memory import bits, rarely


def require(condition: bool, message: str) -> None:
    """Raise ValueError with this message unless the condition holds."""
    if rarely(not condition):
        raise ValueError(message)


def non_negative(value: float, name: str) -> float:
    """Return the parameter of this name, or fail if it is negative or -0.0. A NaN passes."""
    require(bits(value) >= 0 or value != value, f"{name} < 0")  # the highest bit is the sign
    return value


def positive(value: float, name: str) -> float:
    """Return the parameter of this name, or fail if it is zero or negative. A NaN passes."""
    require(not value <= 0, f"{name} <= 0")
    return value


def probability(p: float) -> float:
    """Return a probability, or fail unless it lies from 0 to 1."""
    require(0 <= p <= 1, "p < 0, p > 1 or p is NaN")
    return p
