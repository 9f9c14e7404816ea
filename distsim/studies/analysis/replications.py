"""Gathers the lines of a file in which one replication has several."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distsim.datafiles import roles
from distsim.datafiles.data import Data, Key
from distsim.errors import InputError
from distsim.expressions.aggregates import Aggregate
from distsim.expressions.formulas import Formula
from distsim.rows import Remarks
from distsim.util.arrays import Floats, Integers


class Runs(NamedTuple):
    """One group's lines, with those of each replication together and in the file's order."""

    lines: Integers
    lengths: Integers  # how many lines each replication has

    @classmethod
    def of(cls, key: Key, lines: Integers) -> Runs:
        """Make one replication of the lines that share a value of the key."""
        values = key.values[lines]
        _, lengths = np.unique(values, return_counts=True)
        return cls(lines[np.argsort(values, kind="stable")], lengths)

    @property
    def starts(self) -> Integers:
        """The position among the `lines` at which each replication begins."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def first_lines(self) -> Integers:
        return self.lines[self.starts]

    @property
    def run_of_line(self) -> Integers:
        """The index of the replication that each of the `lines` belongs to."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def in_order_of(self, first_lines: Integers) -> Runs:
        """Return the replications in another order, which is given by their first lines."""
        by_first_line = np.argsort(self.first_lines)
        order = by_first_line[self.first_lines[by_first_line].searchsorted(first_lines)]
        new_place = np.argsort(order)
        moved = np.argsort(new_place[self.run_of_line], kind="stable")
        return Runs(self.lines[moved], self.lengths[order])


def find_run_column(data: Data, groups: list[Integers]) -> str:
    """Return the column whose name says that it tells the replications apart, or "" if none does.

    Of several it is the one that makes the most, since "iteration" may start again for each
    scenario where "RunId" does not. One that makes a replication of every line numbers the steps.
    """
    for name, error in data.unreadable.items():
        if roles.names_runs(name):
            raise error
    line_count = sum(map(len, groups))
    counts = {}
    for name, key in data.keys.items():
        is_named_so = roles.names_runs(name) or roles.names_seeds(name)
        if is_named_so and roles.are_whole(key.values) and not np.isnan(key.values).any():
            count = sum(len(np.unique(key.values[lines])) for lines in groups)
            if count < line_count:
                counts[name] = count
    # Beside a run or a seed, "iteration" is often the step of an algorithm.
    surer = [name for name in counts if not roles.may_name_steps(name)]
    return max(surer or counts, key=counts.__getitem__, default="")


def missing_run_column(formulas: Iterable[Formula]) -> InputError:
    """Return the error for formulas that need a replication's lines, when nothing gathers those."""
    node = next(node for formula in formulas for node in formula.by_replication())
    return node.error(
        f"{node.symbol} is for the rows of one replication, and here each row is a replication. "
        "If a column says which one a row belongs to, name it with --replication."
    )


def _is_scattered(values: Floats) -> bool:
    """Return whether some replication's lines are not all together, given each line's value."""
    changes = np.count_nonzero(np.diff(values))
    return bool(changes >= len(np.unique(values)))


def _has_gaps(key: Key, values_by_group: list[Floats]) -> bool:
    """Return whether the replications are numbered, and some group skips a number."""
    if key.texts is not None:
        return False
    return any(np.ptp(values) >= len(np.unique(values)) for values in values_by_group)


def _takes_totals(formulas: Iterable[Formula]) -> bool:
    """Return whether any formula has a sum or a count, which is zero where there is no line."""
    for formula in formulas:
        if any(isinstance(node, Aggregate) and node.is_total for node in formula.root.walk()):
            return True
    return False


def replication_remarks(
    name: str, key: Key, groups: list[Integers], formulas: Iterable[Formula]
) -> Remarks:
    """Return the doubts that the values in the column of replications raise."""
    remarks = Remarks()
    values_by_group = [key.values[lines] for lines in groups if len(lines)]
    if any(_is_scattered(values) for values in values_by_group):
        remarks.notes.add(
            f'The rows of one "{name}" are not all together. If the numbers start again for '
            "each scenario, add --by."
        )
    may_be_counted = not roles.names_seeds(name)
    if may_be_counted and _takes_totals(formulas) and _has_gaps(key, values_by_group):
        remarks.warnings.add(
            f'Some values of "{name}" have no rows. If those replications observed nothing, '
            "sum and count are too high, as they are left out."
        )
    return remarks
