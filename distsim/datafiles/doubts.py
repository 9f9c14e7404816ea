"""Signs that the rows of a file, which are taken for independent replications, are not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from distsim.datafiles import roles
from distsim.datafiles.data import Data
from distsim.util.arrays import Floats, Integers

Rows = Integers | slice  # those of one group; a slice of them all spares a copy

_FEWEST_SUMMED_UP = 3
_MOST_SUMMED_UP = 100_000  # among more, one row does no harm
_ROUNDING = 1e-4  # how near a row must be to the others' mean or sum, as a share of their spread


def _repeats(data: Data, runs: Floats, rows: Rows) -> bool:
    """Return whether two of these rows that have some number are of the same run."""
    runs = runs[rows]
    if (runs[1:] > runs[:-1]).all():  # for speed, as this is usual
        return False
    has_a_number = np.full(len(runs), not data.numbers)
    for name, values in data.numbers.items():
        if not roles.names_runs(name):
            has_a_number |= ~np.isnan(values[rows])
    runs = runs[has_a_number & ~np.isnan(runs)]
    return len(np.unique(runs)) < len(runs)


def _repeated_run_column(data: Data, groups: Sequence[Rows]) -> str | None:
    """Return a column of runs that repeats within a group, unless another column does not."""
    repeating = []
    for name, key in data.keys.items():
        if not roles.names_runs(name):
            continue
        if not any(_repeats(data, key.values, rows) for rows in groups):
            return None
        if key.texts is not None or roles.only_identifies(name, key.values):
            repeating.append(name)
    return repeating[0] if repeating else None


def _ends_in_a_summary(data: Data, rows: Rows) -> bool:
    """Return whether the last row holds the others' mean or sum, in each column that varies."""
    matches = []
    has_an_empty_cell = False
    for values in data.numbers.values():
        values = values[rows]
        if not _FEWEST_SUMMED_UP < len(values) <= _MOST_SUMMED_UP:
            return False
        if np.isnan(values[-1]):
            has_an_empty_cell = True
            continue
        others = values[:-1][~np.isnan(values[:-1])]
        if len(others) < _FEWEST_SUMMED_UP or not np.ptp(others):
            continue
        distance = min(abs(values[-1] - others.mean()), abs(values[-1] - others.sum()))
        if distance > _ROUNDING * others.std():
            return False
        matches.append(values)
    if len(matches) == 1 and roles.are_whole(matches[0]):  # which may well do so by chance
        return has_an_empty_cell
    return bool(matches)


def _last_row_has_a_run(data: Data) -> bool:
    last_runs = [key.values[-1] for name, key in data.keys.items() if roles.names_runs(name)]
    return any(run.is_integer() for run in last_runs)


def doubts_about_rows(data: Data, groups: Sequence[Rows]) -> Iterator[str]:
    """Yield a warning if rows are of the same run, or if the last seem to sum up the others."""
    name = _repeated_run_column(data, groups)
    if name:
        yield (
            f'Several rows have the same "{name}", but each is taken for an independent '
            "replication, so the intervals may be far too narrow. If they are scenarios, add --by. "
            f'If a run has several rows, add --replication "{name}" and a --metric.'
        )
    if _last_row_has_a_run(data):
        return
    advice = "If it is a summary, delete it, since it is counted as a replication."
    if _ends_in_a_summary(data, slice(None)):
        yield f"The last row holds the mean or the sum of the others. {advice}"
    elif len(groups) > 1 and all(_ends_in_a_summary(data, rows) for rows in groups):
        yield f"The last row of each group holds the mean or the sum of the others. {advice}"
