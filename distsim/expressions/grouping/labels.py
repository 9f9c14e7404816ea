"""Numbers the categories, whose labels are floats or strings."""

from __future__ import annotations

import numpy as np

from distsim.util.arrays import Array, Integers

_MOST_SPARSE = 8  # the possible numbers for each actual one, up to which counting beats sorting
_EXACT_IN_FLOAT = 2.0**53


def numbered(labels: Array) -> tuple[Array, Integers]:
    """Return the distinct labels in order, and each label's place among them."""
    if labels.dtype == object:
        return _numbered_strings(labels.tolist())
    if not len(labels):
        return labels, np.empty(0, np.int64)
    least, greatest = labels.min(), labels.max()
    is_dense = greatest - least < _MOST_SPARSE * len(labels)
    if is_dense and max(-least, greatest) < _EXACT_IN_FLOAT:
        whole = labels.astype(np.int64, copy=False)
        if whole is labels or (whole == labels).all():
            return _numbered_by_counting(whole - int(least), least)
    distinct, places = np.unique(labels, return_inverse=True)
    return distinct + 0, places  # adding turns −0.0 into 0.0


def _numbered_by_counting(offsets: Integers, least: float) -> tuple[Array, Integers]:
    """Do `numbered` for whole numbers that lie close together, given as offsets from the least."""
    occurs = np.bincount(offsets) > 0
    distinct = np.flatnonzero(occurs) + least
    if occurs.all():
        return distinct, offsets
    return distinct, (np.cumsum(occurs) - 1)[offsets]


def _numbered_strings(labels: list[str]) -> tuple[Array, Integers]:
    distinct = sorted(set(labels))
    place_of = {label: place for place, label in enumerate(distinct)}
    places = np.fromiter(map(place_of.__getitem__, labels), np.int64, len(labels))
    plain = [str.__str__(label) for label in distinct]  # without the class of an enum's member
    return np.array(plain, object), places
