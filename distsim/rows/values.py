"""The values of computed rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from distsim.rows.failures import Failure
from distsim.util.arrays import Floats, Integers, Mask


class Bulk(Protocol):
    """What rows hold that is not one number each: a table, or a sketch of a distribution."""

    divisible: ClassVar[bool]  # whether it can be told apart by row

    @property
    def nbytes(self) -> int:
        """The bytes that it takes, as far as they grow with the rows."""

    def fits(self, other: Any) -> bool:
        """Return whether the two can be joined."""

    def cut(self, start: int, stop: int, length: int) -> Self | None:
        """Return the part for `start:stop` of its `length` rows, or None if those hold none."""

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> Self:
        """Return the parts of consecutive rows as one."""


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of one scenario, as `values` over (metric, row), NaN where one failed.

    The model has returned each of `names` in the first row or before it.
    """

    scenario: int
    start: int
    names: tuple[str, ...]
    values: Floats
    failures: Mapping[int, Failure] = field(default_factory=dict)  # by the row's index
    bulk: Mapping[str, Bulk] = field(default_factory=dict)

    @classmethod
    def failed(cls, scenario: int, index: int, failure: Failure) -> Rows:
        """Return a single row that has failed."""
        return cls(scenario, index, (), np.empty((0, 1)), {index: failure})

    @property
    def stop(self) -> int:
        """The index of the row after the last."""
        return self.start + self.values.shape[1]

    @property
    def is_misused(self) -> bool:
        """Whether a row failed because the study asks what the model's output cannot give."""
        return any(failure.misuse for failure in self.failures.values())

    def fits(self, other: Rows) -> bool:
        """Return whether the two hold the same outputs, and so can be joined."""
        if self.names != other.names or self.bulk.keys() != other.bulk.keys():
            return False
        return all(part.fits(other.bulk[name]) for name, part in self.bulk.items())

    def failing(self, wrong: Mask, reason: str) -> Rows:
        """Return these rows with a failure in place of each that has a `wrong` value.

        The mask is over (metric, row). The first wrong metric's name fills the {} of `reason`.
        """
        if not wrong.any():
            return self
        wrong_rows = wrong.any(axis=0)
        failures = {}
        for offset in np.flatnonzero(wrong_rows).tolist():
            name = self.names[wrong[:, offset].argmax()]
            failures[self.start + offset] = Failure(reason.format(name))
        failures.update(self.failures)
        values = np.where(wrong_rows, np.nan, self.values)
        return replace(self, values=values, failures=failures)

    def requiring(self, names: Sequence[str], reason: str) -> Rows:
        """Return these rows with a failure wherever one of these metrics is NaN or missing."""
        absent = [name for name in names if name not in self.names]
        blanks = np.full((len(absent), self.stop - self.start), np.nan)
        values = np.vstack([self.values, blanks])
        completed = replace(self, names=(*self.names, *absent), values=values)
        is_required = np.array([name in names for name in completed.names])
        return completed.failing(np.isnan(values) & is_required[:, None], reason)

    def cut(self, start: int, stop: int) -> Rows:
        """Return the rows `start:stop`, which count from the scenario's first row."""
        failures = {row: failure for row, failure in self.failures.items() if start <= row < stop}
        first = start - self.start
        last = stop - self.start
        bulk = {}
        for name, whole in self.bulk.items():
            part = whole.cut(first, last, self.stop - self.start)
            if part:
                bulk[name] = part
        return Rows(self.scenario, start, self.names, self.values[:, first:last], failures, bulk)


@dataclass(frozen=True, kw_only=True)
class Folded(Rows):
    """Rows of which only the estimator's `parts` have come back, one for each segment."""

    parts: object
    ends: Integers  # the row at which each segment stops

    @property
    def stop(self) -> int:
        """The index of the row after the last."""
        return int(self.ends[-1])


class Stack(NamedTuple):
    """The same rows of many scenarios, as `values` over (metric, scenario, row).

    A scenario is `odd` if it has a failure, other metrics or too few rows. Its pieces are then
    kept apart, under its place in the stack.
    """

    names: tuple[str, ...]
    values: Floats
    odd: Mapping[int, list[Rows]]

    @classmethod
    def of(cls, pieces: Iterable[Rows], scenarios: Sequence[int], start: int, stop: int) -> Stack:
        """Stack pieces that do not overlap, and that lie between the rows `start` and `stop`."""
        by_scenario: dict[int, list[Rows]] = {scenario: [] for scenario in scenarios}
        for rows in pieces:
            by_scenario[rows.scenario].append(rows)
        names = _first_names(by_scenario.values())
        values = np.zeros((len(names), len(by_scenario), stop - start))
        odd = {}
        for place, scenario_pieces in enumerate(by_scenario.values()):
            filled = 0
            for rows in scenario_pieces:
                if rows.names == names and not rows.failures:
                    values[:, place, rows.start - start : rows.stop - start] = rows.values
                    filled += rows.stop - rows.start
            if filled != stop - start:
                odd[place] = scenario_pieces
        return cls(names, values, odd)


def _first_names(by_scenario: Iterable[list[Rows]]) -> tuple[str, ...]:
    """Return the metrics of the first scenario whose first piece has any."""
    for pieces in by_scenario:
        if pieces and pieces[0].names:
            return pieces[0].names
    return ()
