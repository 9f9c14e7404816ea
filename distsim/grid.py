"""Sweep points, which are numbered across the grid of their axes."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

Label = str | float | bool | None


def indices_of(point: int, axes: Mapping[str, Sized]) -> dict[str, int]:
    """Where a sweep point lies along each axis, from its number in the grid."""
    indices = np.unravel_index(point, [len(each) for each in axes.values()])
    return dict(zip(axes, map(int, indices), strict=True))


def labels_of(point: int, axes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: axes[name][i] for name, i in indices_of(point, axes).items()}
