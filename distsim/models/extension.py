"""What extends a single queue beyond a station: a calendar, patience and classes of priority."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from distsim.errors import InputError
from distsim.models.calendar import Calendar
from distsim.models.distributions import DETERMINISTIC, UNIT_UNIFORM, Shape
from distsim.models.kernels import layout
from distsim.models.kernels.extended_memory import TERMS, ExtendedMemory
from distsim.models.routing import is_list
from distsim.util import checks

MAX_CLASSES = 100
_SHARE_ROUNDING = 1e-6  # by which the shares may miss 1


@dataclass(frozen=True)
class Extension:
    """The further traits of an extended queue, which follows every customer until it has gone.

    Its station has the mean of the calendar's rates, and the most of its servers.
    """

    calendar: Calendar = field(default_factory=Calendar)
    patience: Shape | None = None  # None if nobody gives up
    patience_mean: float = math.inf
    shares: tuple[float, ...] = ()  # of the classes, or none if no classes were given
    no_waiting_room: bool = False  # whether the capacity is the number of servers, at any time
    # False if it only records the visits of a plain queue, whose very draws it must then repeat.
    may_tabulate: bool = True

    def stream_laws(self) -> list[tuple[Shape, float]]:
        """Return the shape and the factor of each of its streams, in the order of `layout`."""
        patience = self.patience or DETERMINISTIC, self.patience_mean
        uniform = UNIT_UNIFORM, 1.0
        return [patience, uniform, patience, uniform, uniform]

    def places(self) -> dict[str, int]:
        """Return each of its metrics with its index among the kernel's figures."""
        places = {}
        if self.patience:
            places["abandonment"] = layout.ABANDONMENT
        for priority, share in enumerate(self.shares):
            offset = priority * layout.PLACES_PER_CLASS
            if share:
                places[f"wait_{priority}"] = layout.CLASS_WAIT + offset
            if share and self.patience:
                places[f"abandonment_{priority}"] = layout.CLASS_ABANDONMENT + offset
        return places

    @property
    def class_count(self) -> int:
        return max(len(self.shares), 1)

    @property
    def place_count(self) -> int:
        """The places that its figures take, after those of the system and the station."""
        return layout.CLASS_WAIT - layout.VISITS + self.class_count * layout.PLACES_PER_CLASS

    def memory(self, slots: int, cycle_arrivals: float) -> ExtendedMemory:
        """Return what its kernel needs, for `slots` customers at once.

        A run pauses only at the end of a cycle, unless `cycle_arrivals` is 0.
        """
        calendar = self.calendar
        terms = np.zeros(1, TERMS)
        terms["rate_step"] = calendar.rate_step
        terms["dispersion"] = calendar.dispersion
        terms["roster_step"] = calendar.step
        terms["cycle"] = calendar.cycle if cycle_arrivals else 0.0
        terms["cycle_arrivals"] = cycle_arrivals
        terms["impatient"] = self.patience is not None
        terms["no_waiting_room"] = self.no_waiting_room
        rates = calendar.rates if calendar.rates_vary else calendar.rates[:0]
        roster = calendar.roster if calendar.roster_varies else calendar.roster[:0]
        class_bounds = np.cumsum(self.shares[:-1], dtype=float)
        return ExtendedMemory.allocate(terms, rates, roster, class_bounds, slots)


def checked_shares(priorities: object) -> tuple[float, ...]:
    """Return the shares of the classes that a user gave, or none for None."""
    if priorities is None:
        return ()
    if not is_list(priorities):
        raise InputError(
            "priorities must be a list of the classes' shares, such as [0.2, 0.8], "
            f"not {checks.brief(priorities)}."
        )
    checks.whole("the length of priorities", len(priorities), 1, MAX_CLASSES)
    shares = []
    for index, share in enumerate(priorities):
        shares.append(checks.positive(f"priorities[{index}]", share, or_zero=True))
    total = math.fsum(shares)
    if abs(total - 1) > _SHARE_ROUNDING:
        raise InputError(
            f"priorities are the classes' shares of the arrivals, so they must sum to 1, but "
            f"{checks.brief(list(priorities))} sums to {total:.7g}."
        )
    return tuple(share / total for share in shares)
