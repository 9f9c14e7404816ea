"""Makes the array that NumPy's `choice` returns, once compiled code has drawn its positions."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.util.arrays import Array


def take(options: Any, positions: tuple[int, ...], is_legacy: bool) -> Array:
    """Return the options at some positions, or the positions if the options are only counted."""
    indices = np.array(positions, np.long if is_legacy else np.int64)
    return indices if type(options) is int else np.asarray(options)[indices]
