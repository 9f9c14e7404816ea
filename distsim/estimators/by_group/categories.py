"""The categories that have been seen at one sweep point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distsim.expressions.grouping.labels import numbered
from distsim.expressions.nodes import Node
from distsim.stats.sketch import is_round
from distsim.util.arrays import Array, Integers, Mask
from distsim.util.checks import brief

MAX_GROUPS = 10_000
_MOST_MEASUREMENTS = 100  # labels with many decimals, of which none has come twice


class Categories:
    """Numbers the labels of `by` in the order in which they come, and refuses too many."""

    def __init__(self, by: Node) -> None:
        self._by = by
        self.labels: Array = np.empty(0)  # by number
        self.zone: str | None = None  # of the labels, if they are the seconds of dates
        self._order = np.empty(0, np.int64)  # which sorts the labels

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def order(self) -> Integers:
        """The categories' numbers, in the order of their labels."""
        return self._order

    def numbers(self, parts: Sequence[Array]) -> Integers:
        """Return the number of each label in some arrays, none of which is empty."""
        if len({part.dtype for part in (*parts, self.labels) if len(part)}) > 1:
            raise self._by.error("this is text in some replications, and numbers in others.")
        labels = np.concatenate(parts)
        distinct, places = numbered(labels)
        known = self.labels[self._order].astype(labels.dtype, copy=False)
        is_new = known.searchsorted(distinct) == known.searchsorted(distinct, side="right")
        if is_new.any():
            self.labels = np.concatenate([self.labels, distinct[is_new]])
            if len(self) > MAX_GROUPS:
                self._refuse(f"this gives over {MAX_GROUPS:,} groups, which is the limit.")
            self._order = np.argsort(self.labels)
        numbers: Integers = self._order[self.labels[self._order].searchsorted(distinct)][places]
        return numbers

    def add_unseen(self) -> None:
        """Add a last category, which stands for any that has not come. No more may follow it."""
        self._order = np.append(self._order, len(self))
        self.labels = np.append(self.labels, np.nan)

    def refuse_measurements(self, repeated: Mask) -> None:
        """Raise an error if the labels look like times or sizes, given which have come twice."""
        if self.labels.dtype == object:
            return
        has_many_decimals = ~is_round(self.labels)
        if has_many_decimals.sum() > _MOST_MEASUREMENTS and not repeated[has_many_decimals].any():
            example = brief(self.labels[has_many_decimals].item(0))
            self._refuse(f"this makes a group of every observation, with values like {example}.")

    def _refuse(self, reason: str) -> None:
        if self.labels.dtype == object:
            raise self._by.error(f"{reason} Have the model return a coarser kind.")
        source = self._by.source if not self._by.args else f"({self._by.source})"
        raise self._by.error(f"{reason} Make wider groups, as in by=floor({source} / 10).")
