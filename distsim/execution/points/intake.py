"""What all the points of one run share: the screening of rows as they arrive."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from distsim import marks
from distsim.execution.points.kept_tables import tables_of, without_tables
from distsim.execution.size import Size
from distsim.execution.study import Study
from distsim.expressions.tables import Piece
from distsim.rows import Rows
from distsim.rules.rule import Referee

_INFINITE = '"{}" is infinite, so it has no mean. Return NaN where nothing was observed.'


class Intake:
    """Screens the rows of a run for its points, and remembers what the model has returned."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.keep_samples = study.settings.keep_samples  # until they outgrow the memory
        self.referee: Referee | None = None
        self.tables: dict[str, list[Piece]] = {}  # the pieces of each output that is kept whole
        # If the rows can be read from a store again, no piece of a table is held meanwhile.
        self.stored: Callable[[], Iterable[Rows]] | None = None
        self.returned: dict[str, None] = {}  # an ordered set of every metric seen, kept or not
        self._kept_columns: dict[tuple[str, ...], list[int]] = {}  # by the names that rows have
        self._asked_for = {*(study.outputs.metrics or ()), *study.outputs.expected}
        self._checked_counts = 0, 0  # the outputs and positions at the last check of the size

    def keeps(self, name: str) -> bool:
        """Return whether the study has a use for the column of this name."""
        name = name.removeprefix(marks.WEIGHT)
        if self.study.outputs.metrics is None:
            return True
        return name in self._asked_for or name.startswith(marks.HIDDEN)

    def screened(self, rows: Rows) -> Rows:
        """Return the metrics that are kept, with failures in place of rows that cannot be used."""
        self.returned.update(dict.fromkeys(rows.names))
        if self.study.outputs.keep:
            rows = self._take_tables(rows)
        rows = self._only_kept_columns(self.study.estimator.named(rows))
        rows = rows.failing(np.isinf(rows.values), _INFINITE)
        rows = self.study.estimator.screen(rows, self.returned)
        return self.study.rule.screen(rows, [*self.returned, *rows.names])

    def check_size(self, positions: int) -> None:
        """Raise if the study cannot fit, given the metrics so far and one point's positions."""
        checked_outputs, checked_positions = self._checked_counts
        if len(self.returned) == checked_outputs and positions <= checked_positions:
            return
        self._checked_counts = len(self.returned), max(positions, checked_positions)
        metrics = 1
        if self.study.outputs.metrics is None:
            metrics = sum(not self.study.estimator.hides(name) for name in self.returned)
        Size.of_study(self.study, metrics, positions).check()

    def _take_tables(self, rows: Rows) -> Rows:
        """Put the tables that are kept whole aside, and return the rest of the rows."""
        for name, piece in tables_of(rows):
            pieces = self.tables.setdefault(name, [])
            if not self.stored:
                pieces.append(piece)
        return without_tables(rows)

    def _only_kept_columns(self, rows: Rows) -> Rows:
        columns = self._kept_columns.get(rows.names)
        if columns is None:
            columns = [column for column, name in enumerate(rows.names) if self.keeps(name)]
            self._kept_columns[rows.names] = columns
        if len(columns) == len(rows.names):
            return rows
        names = tuple(rows.names[column] for column in columns)
        return replace(rows, names=names, values=rows.values[columns])
