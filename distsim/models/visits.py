"""The arrays that have a value for each customer, among them the columns of the table `visits`."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from distsim.expressions.values import Ragged
from distsim.models.calendar import Calendar
from distsim.models.kernels import layout
from distsim.models.kernels.memory import Records
from distsim.models.system import System
from distsim.util.arrays import Floats, Integers

ARRAYS = "waits", "sojourns"  # which every built-in model has
TABLE = "visits"  # which only `queue` has
# The columns by their names in expressions, each with its type in a table that is kept.
COLUMNS = {
    "visits.arrival": np.float64,
    "visits.interval": np.int64,
    "visits.priority": np.int64,
    "visits.wait": np.float64,
    "visits.served": np.bool_,
}

Arrays = dict[str, Ragged]


def _column(name: str, visits: Records, calendar: Calendar) -> Floats:
    """Return a column of the table from the kernel's records, as floats."""
    if name == "visits.interval":
        return calendar.intervals(visits["arrival"])
    if name == "visits.served":
        return (visits["ending"] == layout.DEPART).astype(float)
    if name == "visits.wait":  # one who is turned away has none
        return np.where(visits["ending"] == layout.LOSE, np.nan, visits["wait"])
    return visits[name.removeprefix(f"{TABLE}.")].astype(float)


def arrays_of_visits(
    visits: Records, counts: Integers, system: System, names: Collection[str]
) -> Arrays:
    """Return the arrays with these names from the records of some rows, which have `counts` each.

    If the system is not itself extended, `waits` and `sojourns` still end at its horizon.
    """
    calendar = system.extension.calendar if system.extension else Calendar()
    arrays = {}
    for name in COLUMNS:
        if name in names:
            arrays[name] = Ragged(_column(name, visits, calendar), counts)

    for name, record_field in zip(ARRAYS, ("wait", "sojourn"), strict=True):
        if name not in names:
            continue
        counted = visits["ending"] != layout.LOSE
        if system.horizon and not system.extension:
            counted &= visits["left"] <= system.horizon
        values = Ragged(np.ascontiguousarray(visits[record_field]), counts)
        arrays[name] = values if counted.all() else values.where(counted)
    return arrays


def plain_visits(arrivals: Floats, waits: Floats, counts: Integers) -> Arrays:
    """Return the table's columns for a queue with no steps or classes, that serves everyone."""
    zeros = np.zeros(len(waits))
    columns = arrivals, zeros, zeros, waits, np.ones(len(waits))
    return {name: Ragged(column, counts) for name, column in zip(COLUMNS, columns, strict=True)}
