"""What a process may yield besides numbers: time weights and regeneration points."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Weighted:
    """A `value` that held for a `duration`: its mean is over time. Both may be arrays."""

    value: Any
    duration: Any


class Mark(enum.Enum):
    REGENERATION = "regeneration"


# Yielded between two cycles: what follows does not depend on what came before.
REGENERATION = Mark.REGENERATION

# The names of what rows carry beside the metrics. No metric of a user's starts so.
HIDDEN = "\0"
WEIGHT, CYCLES, OBSERVED, DISCARDED = (
    HIDDEN + name for name in ("weight of ", "cycles", "observed", "discarded")
)
NO_REGENERATION = "no regeneration came within"
LONGEST_CYCLE = 1_000_000
ENDED = (
    "the process ended after {:,} observations. It must go on for as long as it is asked: use "
    "`while True`, or keep an event scheduled."
)


def never_regenerates(observations: int) -> str:
    return f"{NO_REGENERATION} {observations:,} observations"
