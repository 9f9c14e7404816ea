"""What the event-driven kernel needs beside its `Memory`, to run an extended queue.

That is a single queue which may have a calendar of rates and servers, patience and classes. For any
other system the kernel is given None in its place, and Numba then leaves out all code that uses it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.models.kernels.memory import ENTRY, Records
from distsim.util.arrays import Floats, Integers

# What stays the same in every replication.
TERMS = np.dtype(
    [
        ("rate_step", "f8"),  # how long each of the rates holds
        ("dispersion", "f8"),  # the variance of the factor on each period's rates
        ("roster_step", "f8"),
        ("cycle", "f8"),  # the time after which a run without end repeats its calendar, or 0
        ("cycle_arrivals", "f8"),  # that are expected in that time
        ("impatient", "?"),
        ("no_waiting_room", "?"),  # whether the capacity follows the roster
    ]
)
STATE = np.dtype(
    [
        ("rate_steps", "i8"),  # that have begun, up to that of the latest arrival to be drawn
        ("rate", "f8"),  # in that step
        ("busyness", "f8"),  # the factor on the rates of its period
        ("roster_steps", "i8"),  # before the next change of shift
        ("next_shift", "f8"),  # the time of that change
        ("servers", "i8"),  # on the roster now
        ("capacity", "i8"),
        ("staffed_area", "f8"),  # the integral over time of the servers on the roster or still busy
        ("gone", "i8"),  # the customers who have gone in this column of the output
    ]
)
# What `CUSTOMER` does not say.
VISITOR = np.dtype([("arrival", "f8"), ("deadline", "f8"), ("priority", "i8")])
CLASS = np.dtype(
    [
        ("waiting", "i8"),
        # These are totals over the customers who have gone.
        ("served", "f8"),
        ("abandoned", "f8"),
        ("lost", "f8"),
        ("waits", "f8"),
    ]
)
VISIT = np.dtype(
    [
        ("number", "i8"),
        ("priority", "i8"),
        ("ending", "i8"),  # the code of its last event
        ("arrival", "f8"),
        ("left", "f8"),  # the time
        ("wait", "f8"),
        ("sojourn", "f8"),
    ]
)


class ExtendedMemory(NamedTuple):
    """An extended queue's description, and the part of its state that other systems lack."""

    terms: Records  # a single record
    rates: Floats  # for each step of one period, or none if the rate is constant
    roster: Integers  # the servers in each step, or none if their number is constant
    class_bounds: Floats  # the cumulated shares of all classes but the last

    state: Records  # a single record
    visitors: Records  # by slot
    classes: Records
    lines: Records  # a heap for each class, or under service in random order a plain list
    line_positions: Integers  # by slot: where the customer stands in its line
    deadlines: Records  # a heap of those who wait, by the time at which they give up
    deadline_positions: Integers
    visits: Records  # of the customers who have gone, for as many as it holds

    @classmethod
    def allocate(
        cls, terms: Records, rates: Floats, roster: Integers, class_bounds: Floats, slots: int
    ) -> ExtendedMemory:
        """Return the description with memory for `slots` customers at once."""
        class_count = len(class_bounds) + 1
        return cls(
            terms,
            rates,
            roster,
            class_bounds,
            state=np.empty(1, STATE),
            visitors=np.empty(slots, VISITOR),
            classes=np.empty(class_count, CLASS),
            lines=np.empty((class_count, slots), ENTRY),
            line_positions=np.empty(slots, np.int64),
            deadlines=np.empty(slots, ENTRY),
            deadline_positions=np.empty(slots, np.int64),
            visits=np.empty(0, VISIT),
        )
