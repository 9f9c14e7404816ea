"""What a long run may yield besides numbers, and the hidden columns in which rows keep that."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Weighted:
    """A value that held for some time, such as the length of a queue.

    A process that `steady_state` runs yields one in place of a number, so that the mean is taken
    over time and not over observations.

    Parameters
    ----------
    value : float or array
        The value, or several in the order in which they held.
    duration : float or array
        How long each value held.

    Examples
    --------
    A machine that works for 3 hours on average, and then takes 1 to repair, is up 75% of the time:

    >>> import distsim
    >>> def machine(rng):
    ...     while True:
    ...         yield {"up": distsim.Weighted(1, rng.exponential(3))}
    ...         yield {"up": distsim.Weighted(0, rng.exponential(1))}
    >>> result = distsim.steady_state(machine, rtol=0.02, seed=1, workers=0)
    >>> round(result.summary.estimate.item(), 2)
    0.75
    """

    value: Any
    duration: Any


class Mark(enum.Enum):
    """The type of `REGENERATION`, which marks where a process starts afresh.

    A process that `steady_state` runs yields `REGENERATION` between two cycles, at a point where
    what follows does not depend on what came before. The cycles are then independent, so the
    regenerative method needs no warm-up.

    Examples
    --------
    A queue starts afresh whenever a customer finds it empty:

    >>> import distsim
    >>> def queue(rng):
    ...     wait = 0.0
    ...     while True:
    ...         if wait == 0:
    ...             yield distsim.REGENERATION
    ...         yield {"wait": wait}
    ...         wait = max(wait + rng.exponential(1) - rng.exponential(2), 0.0)
    >>> result = distsim.steady_state(queue, method="regenerative", rtol=0.05, seed=1, workers=0)
    >>> round(result.summary.estimate.item(), 1)
    1.0
    """

    REGENERATION = "regeneration"


REGENERATION = Mark.REGENERATION

# The names of the columns that rows carry beside the metrics.
HIDDEN = "\0"  # all begin with this, as no metric of a user's does
WEIGHT = HIDDEN + "weight of "  # followed by a metric's name: its total duration, or its count
CYCLES = HIDDEN + "cycles"  # the number of cycles in the row
OBSERVED = HIDDEN + "observed"  # the number of observations in those cycles
DISCARDED = HIDDEN + "discarded"  # the number of observations before the first cycle

LONGEST_CYCLE = 1_000_000  # observations
NO_REGENERATION = "no regeneration came within"  # the phrase by which that failure is recognised
ENDED = (
    "the process ended after {:,} observations. It must go on for as long as it is asked: use "
    "`while True`, or keep an event scheduled."
)


def never_regenerates(observations: int) -> str:
    """Return the message for a process that has made so many observations without regenerating."""
    return f"{NO_REGENERATION} {observations:,} observations"
