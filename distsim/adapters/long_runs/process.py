"""The base of processes, whose observations are added up by stretch or by regeneration cycle."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from distsim import marks
from distsim.adapters.outputs.arrays import Observed, Sums, clocks_of, joined_arrays
from distsim.errors import DistsimError
from distsim.expressions.clocks import Clock
from distsim.expressions.reduction import Batch
from distsim.util.arrays import Floats


@dataclass(slots=True)
class Total:
    """The two parts of a metric's mean over some observations."""

    sum: float = 0.0  # of each value times its weight
    weight: float = 0.0


Totals = dict[str, Total]  # by metric


class Process:
    """A model that makes observations without end. A subclass says in `_consume` how it is run.

    It keeps the single observations of the metrics that are `watched`, until they are taken.
    """

    def __init__(self, watched: Iterable[str]) -> None:
        # For each watched metric, the values and the weights that have yet to be taken.
        self._seen = {name: (array("d"), array("d")) for name in watched}
        self._seen_strings: dict[str, tuple[list[object], list[float]]] = {}  # likewise
        self.observed = 0  # the number of observations so far
        self.cycles = 0  # the number of regenerations so far
        self.offered: set[str] = set()  # the watched metrics that are not numbers
        self.left_out: set[str] = set()  # the others that are not numbers
        self.clocks: dict[str, Clock] = {}  # of the metrics that were dates or durations

    def _consume(self, goal: int, longest_cycle: float | None) -> Totals:
        """Run on as far as `until` describes, and return the totals of the new observations."""
        raise NotImplementedError

    def until(self, goal: int, longest_cycle: float | None = None) -> dict[str, float]:
        """Run on until there have been `goal` observations, and return the sums of the new ones.

        Each metric's sum is followed by its weight. With a `longest_cycle`, the run goes on to the
        next regeneration, and fails if that takes more observations than so many.
        """
        row = {}
        for name, total in self._consume(goal, longest_cycle).items():
            if not math.isfinite(total.sum + total.weight):
                raise DistsimError(f'"{name}" is not finite by observation {self.observed:,}.')
            row[name] = total.sum
            row[marks.WEIGHT + name] = total.weight
        return row

    def advance(self, edges: Sequence[int]) -> tuple[Sequence[str], Floats]:
        """Run just the first stretch between the edges. Return its sums' names, and a column."""
        row = self.until(edges[1])
        values = np.array(list(row.values()))
        return list(row), values.reshape(-1, 1)

    def batches(self, edges: Sequence[int]) -> list[Batch]:
        """Return the single observations of the one stretch that `advance` has just run."""
        observed = self._take_observations()
        return [Batch(1, joined_arrays([observed]), clocks=clocks_of(observed))]

    def means(self, observations: int) -> dict[str, float]:
        """Run for so many observations, and return each metric's mean, or NaN if it has none."""
        row = self.until(observations)
        means = {}
        for name, total in row.items():
            weight = row.get(marks.WEIGHT + name)
            if weight is not None:  # or else this entry is itself a weight
                means[name] = total / weight if weight else math.nan
        return means

    def whole_cycles(self, least: int) -> dict[str, float | str] | Sums:
        """Return the sums from the first regeneration to the first after `least` more observations.

        The row also counts its cycles, its observations, and those before it that were discarded.
        """
        self.until(0, marks.LONGEST_CYCLE)
        self._take_observations()
        discarded = self.observed
        cycles_before = self.cycles

        row = self.until(discarded + least, marks.LONGEST_CYCLE)
        row[marks.CYCLES] = self.cycles - cycles_before
        row[marks.DISCARDED] = discarded
        row[marks.OBSERVED] = self.observed - discarded
        # A recorder notes any output that is a string as left out.
        numbers = row | dict.fromkeys(self.left_out, "")
        if self._seen:
            return Sums(numbers, self._take_observations())
        return numbers

    def _take_observations(self) -> dict[str, Observed]:
        """Return the single observations of each watched metric so far, and forget them."""
        taken = {}
        for name, (values, weights) in self._seen.items():
            observed = Observed.weighted(np.array(values), np.array(weights))
            taken[name] = observed._replace(clock=self.clocks.get(name))
            # They are emptied in place, since a simulation's measures append to these very arrays.
            del values[:]
            del weights[:]
        for name, (strings, durations) in self._seen_strings.items():
            taken[name] = Observed.weighted(np.array(strings, object), np.array(durations, float))
        self._seen_strings = {}
        return taken

    def _ended_error(self) -> DistsimError:
        """Return the error for a process that has stopped, though it should go on for ever."""
        return DistsimError(marks.ENDED.format(self.observed))
