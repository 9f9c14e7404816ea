"""Values of a curve that share a time: in a log the last one holds, but of agents all count."""

from __future__ import annotations

import enum
from collections.abc import Container
from dataclasses import replace

import numpy as np

from distsim.expressions.values import Ragged, is_observed
from distsim.util.arrays import Mask

LAST = "last"
MEAN = "mean"
CHOICE = (
    f'For a log of changes, in which the last value holds, write ties="{LAST}" in the curve. For a '
    f'table of agents, write ties="{MEAN}" to average those of each time.'
)
_MOST_TIMES = 0.75  # the share of a row's times that must have several values for it to be crowded
_MANY_TIMES = 5  # so many are seldom crowded by chance


class Sign(enum.StrEnum):
    """What a row shows of whether it is a log or a table of agents. Stores hold these words."""

    DIFFERING = "differing"  # two values of one time differ, so that it matters
    UNEVEN = "uneven"  # it does not have the same count of values, above one, at every time
    SPARSE = "sparse"  # many of its times have one value, or it has a value before and after each
    CROWDED = "crowded"  # it has many times, and most of them have several values


class Verdict(enum.Enum):
    """What all the rows of a curve show together."""

    NO_DOUBT = enum.auto()
    LIKELY_A_LOG = enum.auto()
    MAY_BE_AGENTS = enum.auto()
    LIKELY_AGENTS = enum.auto()

    @classmethod
    def of(cls, signs: Container[str]) -> Verdict:
        """Return the verdict, given every sign that any row has shown."""
        if Sign.DIFFERING not in signs:
            return cls.NO_DOUBT
        if Sign.UNEVEN not in signs:
            return cls.LIKELY_AGENTS
        if Sign.CROWDED in signs or Sign.SPARSE not in signs:
            return cls.MAY_BE_AGENTS
        return cls.LIKELY_A_LOG


def opens_a_time(arrays: Ragged) -> Mask:
    """Return which values are the first at their time in their row. The index is in order."""
    assert arrays.index is not None
    opens: Mask = np.diff(arrays.index, prepend=np.nan) != 0
    opens[arrays.edges[:-1][arrays.counts > 0]] = True
    return opens


def signs_in(arrays: Ragged) -> set[Sign]:
    """Return the signs that any of these rows shows. They have some values, in order of time."""
    opens = opens_a_time(arrays)
    if opens.all():
        return {Sign.UNEVEN, Sign.SPARSE}
    values = arrays.values
    before = np.roll(values, 1)
    changes = (values != before) & (is_observed(values) | is_observed(before))
    changes[arrays.edges[:-1][arrays.counts > 0]] = False
    sizes = np.diff(np.flatnonzero(opens), append=len(opens))  # of each time
    times = arrays.where(opens)

    smallest = times.reduced(np.minimum, sizes, 0)
    largest = times.reduced(np.maximum, sizes, 0)
    changes_between_times = arrays.reduced(np.add, changes & opens, 0) > 0
    changes_within_a_time = arrays.reduced(np.add, changes & ~opens, 0) > 0
    # A log that is made to be drawn has the old value and then the new at the time of each change.
    is_outline = changes_within_a_time & ~changes_between_times & (largest == 2)
    is_outline &= times.counts > 1
    differs = changes_within_a_time & ~is_outline
    is_sparse = times.reduced(np.add, sizes > 1, 0) < _MOST_TIMES * times.counts
    rows_by_sign = {
        Sign.DIFFERING: differs,
        Sign.UNEVEN: is_outline | (smallest == 1) | (smallest != largest),
        Sign.SPARSE: is_outline | is_sparse,
        Sign.CROWDED: differs & ~is_sparse & (times.counts >= _MANY_TIMES),
    }
    return {sign for sign, rows in rows_by_sign.items() if rows.any()}


def untied(arrays: Ragged, how: str) -> Ragged:
    """Return the rows with one value for each time: the last, or the mean of those observed."""
    opens = opens_a_time(arrays)
    if how == LAST:
        return arrays.where(np.roll(opens, -1))
    starts = np.flatnonzero(opens)
    observed = is_observed(arrays.values)
    totals = np.add.reduceat(np.where(observed, arrays.values, 0), starts)
    with np.errstate(invalid="ignore"):
        means = totals / np.add.reduceat(observed, starts, dtype=float)
    return replace(arrays.where(opens), values=means)
