"""Sweep points, which are numbered across the grid of their axes. The last axis varies fastest."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from functools import partial
from typing import Any, TypeVar, overload

import numpy as np

from distsim.util.arrays import Integers

T = TypeVar("T")
Label = str | float | bool | None  # what a position along an axis is called
Objects = Mapping[str, Mapping[Label, object]]  # what labels stand for, by their parameter
_Axis = Sequence[Mapping[str, T]]  # the values that each position along it sets, by name

MANY_POINTS = 1000  # the number of points from which it pays to have no object for each
MOST_SEPARATE_POINTS = 200_000  # the most points in a study that needs an object for each
MOST_POINTS = 2_000_000  # the most points in any study


def indices_of(point: int, axes: Mapping[str, Sized]) -> dict[str, int]:
    """Return a sweep point's index along each axis, from its number in the grid."""
    shape = [len(labels) for labels in axes.values()]
    indices = np.unravel_index(point, shape)
    return {name: int(index) for name, index in zip(axes, indices, strict=True)}


def labels_of(point: int, axes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a sweep point's label on each axis, from its number and the labels of the axes."""
    indices = indices_of(point, axes)
    return {name: axes[name][index] for name, index in indices.items()}


def with_objects(labels: Mapping[str, Label], objects: Objects) -> dict[str, Any]:
    """Return parameters by name, with each label that stands for an object replaced by it."""
    values: dict[str, Any] = dict(labels)
    for name, by_label in objects.items():
        values[name] = by_label[labels[name]]
    return values


class Lazy(Sequence[T]):
    """A list of `count` items, each of which is made from its index whenever it is asked for."""

    def __init__(self, count: int, make_item: Callable[[int], T]) -> None:
        self._indices = range(count)
        self._make_item = make_item

    def __len__(self) -> int:
        return len(self._indices)

    def __iter__(self) -> Iterator[T]:
        return map(self._make_item, self._indices)

    @overload
    def __getitem__(self, index: int) -> T: ...

    @overload
    def __getitem__(self, index: slice) -> list[T]: ...

    def __getitem__(self, index: int | slice) -> T | list[T]:
        selected = self._indices[index]  # which resolves a negative index, and checks the bounds
        if isinstance(selected, int):
            return self._make_item(selected)
        return list(map(self._make_item, selected))


def lazily(count: int, make_item: Callable[[int], T]) -> Sequence[T]:
    """Return `count` items that are made from their indices: at once if few, else on demand."""
    if count >= MANY_POINTS:
        return Lazy(count, make_item)
    return list(map(make_item, range(count)))


def crossed(base: Mapping[str, T], axes: Sequence[_Axis[T]]) -> Lazy[dict[str, T]]:
    """Return for each point of a grid the `base` values, updated by one mapping from each axis."""
    sizes = [len(axis) for axis in axes]
    strided_axes = []
    for number, axis in enumerate(axes):
        stride = math.prod(sizes[number + 1 :])
        strided_axes.append((axis, stride))
    return Lazy(math.prod(sizes), partial(_values_at, base, strided_axes))


def _values_at(
    base: Mapping[str, T], strided_axes: Sequence[tuple[_Axis[T], int]], point: int
) -> dict[str, T]:
    """Return the `base` values, updated by the mapping that each axis has at this point of a grid.

    An axis's stride is the number of points from one of its positions to the next.
    """
    values = {**base}
    for axis, stride in strided_axes:
        values.update(axis[point // stride])
        point %= stride
    return values


def spread(count: int, most: int) -> range:
    """Return at most `most` indices below `count`, evenly apart, from 0 on."""
    step = max(math.ceil(count / most), 1)
    return range(0, count, step)


def unbroken_ranges(numbers: Integers) -> list[range]:
    """Return rising numbers as unbroken ranges: 1, 2, 3, 7 give range(1, 4) and range(7, 8)."""
    after_gaps = np.flatnonzero(np.diff(numbers) != 1) + 1
    pieces = np.split(numbers, after_gaps)
    return [range(piece[0], piece[-1] + 1) for piece in pieces if len(piece)]


def places_of(names: Iterable[str]) -> dict[str, int]:
    """Return where each name stands among the names, since searching a long list is slow."""
    return {name: place for place, name in enumerate(names)}
