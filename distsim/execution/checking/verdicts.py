"""What a check raises when it finds a difference. The text says which row, and how."""

from __future__ import annotations

from distsim.errors import InputError


class CompiledDiffers(Exception):
    """A compiled row is not what Python gives."""


class Undecidable(Exception):
    """A compiled row is not what Python gives, and Numba's arithmetic may be the cause."""


class StoreDiffers(InputError):
    """A stored row is not what the model gives now."""

    scenario: int
    row: int
