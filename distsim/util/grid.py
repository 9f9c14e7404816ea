"""Sweep points, which are numbered across the grid of their axes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from functools import partial
from typing import Any, TypeVar

import numpy as np

from distsim.util.arrays import Integers

T = TypeVar("T")
Label = str | float | bool | None
MANY = 1000  # points, from which it pays to have no object for each
MOST_APART = 200_000  # points, of a study that needs one for each
MOST = 2_000_000


def indices_of(point: int, axes: Mapping[str, Sized]) -> dict[str, int]:
    """Where a sweep point lies along each axis, from its number in the grid."""
    indices = np.unravel_index(point, [len(each) for each in axes.values()])
    return dict(zip(axes, map(int, indices), strict=True))


def labels_of(point: int, axes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: axes[name][i] for name, i in indices_of(point, axes).items()}


class Lazy(Sequence[T]):
    """A list whose items are made when they are asked for."""

    def __init__(self, count: int, item: Callable[[int], T]) -> None:
        self._places, self._item = range(count), item

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[T]:
        return map(self._item, self._places)

    def __getitem__(self, index: Any) -> Any:
        place = self._places[index]
        return self._item(place) if type(place) is int else [*map(self._item, place)]


def lazily(count: int, item: Callable[[int], T]) -> Sequence[T]:
    return Lazy(count, item) if count >= MANY else [*map(item, range(count))]


def crossed(base: Mapping[str, T], axes: Sequence[Sequence[Mapping[str, T]]]) -> Lazy[dict[str, T]]:
    """`base` with one mapping from each axis laid over it, for each point of their grid."""
    sizes = [*map(len, axes)]
    strides = [math.prod(sizes[i + 1 :]) for i in range(len(axes))]
    return Lazy(math.prod(sizes), partial(_laid_over, base, [*zip(axes, strides, strict=True)]))


def _laid_over(
    base: Mapping[str, T], axes: Sequence[tuple[Sequence[Mapping[str, T]], int]], point: int
) -> dict[str, T]:
    whole = {**base}
    for axis, stride in axes:
        whole.update(axis[point // stride])
        point %= stride
    return whole


def spread(count: int, most: int) -> range:
    """Return at most so many places among `count`, evenly apart, from the first on."""
    return range(0, count, max(math.ceil(count / most), 1))


def stretches(numbers: Integers) -> list[range]:
    """Rising numbers as unbroken ranges."""
    pieces = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return [range(each[0], each[-1] + 1) for each in pieces if len(each)]
