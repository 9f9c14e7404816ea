"""Checks the parameters that only `queue` has, and makes its system, extended if need be."""

from __future__ import annotations

import math
from collections.abc import Mapping

from distsim.errors import InputError
from distsim.inputs.fitted import FittedInput
from distsim.models.calendar import Calendar, read_calendar
from distsim.models.distributions import Shape
from distsim.models.extension import Extension, checked_shares
from distsim.models.kernels import layout
from distsim.models.parameters import any_shape, checked_system, queue_station
from distsim.models.system import Station, System
from distsim.models.tabulated import is_tabulated
from distsim.util import checks

_MOST_STEPS = 10**6  # in a customer's mean time. The kernel goes through each of them.


def _patience(distribution: object, mean: object) -> tuple[Shape | None, float]:
    """Return the shape and the mean of the customers' patience, or no shape if it has no end."""
    if distribution is None and mean is None:
        return None, math.inf
    given = "exponential" if distribution is None else distribution
    shape = any_shape("patience", given, needs_mean=mean is not None)
    if isinstance(mean, float) and mean == math.inf:
        return None, math.inf
    if mean is not None:
        return shape, checks.positive("patience_mean", mean)
    if shape.measured_mean is None:
        raise InputError("patience_mean is missing: patience gives only the shape.")
    return shape, shape.measured_mean


def _check_units(inputs: Mapping[str, object]) -> None:
    """Raise an error if two of the inputs were fitted in different units of time."""
    name_by_unit = {}
    for name, value in inputs.items():
        unit = getattr(value, "unit", None) if isinstance(value, FittedInput) else None
        if unit:
            name_by_unit[unit] = name
    if len(name_by_unit) > 1:
        units = " and ".join(f'{name} in "{unit}"' for unit, name in name_by_unit.items())
        raise InputError(
            f"the inputs were fitted in different units: {units}. Give each one unit=."
        )


def _check_steps(station: Station, calendar: Calendar) -> None:
    """Raise an error if the steps are so short that a run would spend its time on them alone."""
    longest = max(1 / station.arrival_rate, station.service_mean)
    for step in (calendar.step, calendar.rate_step):
        if step and longest / step > _MOST_STEPS:
            raise InputError(
                f"a step of {step:g} is under a millionth of the mean gap between arrivals, or of "
                "the mean service time. Check that all are in one unit of time."
            )


def _check_extension(station: Station, extension: Extension) -> None:
    """Raise an error if the extension cannot go with the station's discipline or its start."""
    calendar = extension.calendar
    needs_line = extension.patience or extension.shares or calendar.roster_varies
    if needs_line and station.discipline == layout.SHARING:
        raise InputError(
            'under discipline = "ps" nobody waits in a line, and nobody has a server of its own. '
            "So it cannot go with patience, priorities or a roster."
        )
    if extension.no_waiting_room and len(calendar.roster) and station.initial > calendar.roster[0]:
        raise InputError(
            f"initial puts {station.initial} customers where capacity is {calendar.roster[0]}."
        )
    _check_steps(station, calendar)


def single_queue(
    of_station: dict[str, object],
    customers: int | None,
    horizon: float | None,
    step: object,
    patience_mean: object,
    patience: object,
    priorities: object,
) -> System:
    """Return the system for the parameters of `queue`. `of_station` has those of any station."""
    calendar = read_calendar(of_station["arrival_rate"], of_station["servers"], step)
    summary = dict(of_station)
    if len(calendar.rates):
        rates = calendar.rates
        summary["arrival_rate"] = rates.mean() if calendar.rates_vary else rates[0]
    if len(calendar.roster):
        summary["servers"] = calendar.roster.max()
    station = queue_station(**summary)

    has_table = is_tabulated(of_station["interarrival"]) or is_tabulated(of_station["service"])
    has_traits = not (patience_mean is None and patience is None and priorities is None)
    if has_table or has_traits:
        _check_units({**of_station, "patience": patience})
    extension = None
    # A fit needs no extension to be drawn from, but gets one so that a horizon leaves nobody out.
    if calendar.step or has_traits or (has_table and horizon is not None):
        shape, mean = _patience(patience, patience_mean)
        no_waiting_room = isinstance(of_station["capacity"], str)
        extension = Extension(calendar, shape, mean, checked_shares(priorities), no_waiting_room)
        _check_extension(station, extension)
    return checked_system([station], customers, horizon, of_station["initial"], extension=extension)
