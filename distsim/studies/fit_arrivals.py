"""`fit_arrivals`: an arrival profile, from the time stamps of a log."""

from __future__ import annotations

import datetime
import os
from typing import Any

from distsim.datafiles.zones import checked_zone
from distsim.errors import InputError, warn
from distsim.inputs.arrivals import ArrivalProfile
from distsim.inputs.profiles import reading
from distsim.inputs.profiles.fitting import profile_of
from distsim.inputs.profiles.options import DEFAULT_PERIOD, DEFAULT_STEP, Cutting
from distsim.inputs.units import DEFAULT_UNIT, SECONDS
from distsim.studies.analysis.request import FileFormat
from distsim.util import checks
from distsim.util.imports import with_whole_imports

Duration = str | float | datetime.timedelta
_OPTIONS = ["period", "step", "unit", "column", "start", "zone", *FileFormat.__dataclass_fields__]


def fit_file(
    path: str, written: FileFormat, column: str | None, cutting: Cutting, zone: str | None
) -> ArrivalProfile:
    """Return the profile of a file's column. Its warnings are not issued."""
    with written.open(path) as sheet:
        arrivals = reading.of_sheet(sheet, column, SECONDS[cutting.unit], written.date_order)
    return profile_of(arrivals, cutting, zone)


@with_whole_imports
def fit_arrivals(
    stamps: Any,
    period: Duration = DEFAULT_PERIOD,
    step: Duration = DEFAULT_STEP,
    unit: str = DEFAULT_UNIT,
    *,
    column: str | None = None,
    start: str | float | datetime.date | datetime.time | None = None,
    zone: str | None = None,
    **file_format: Any,
) -> ArrivalProfile:
    """Fit a rate of arrivals to each step of a day, a week or another period.

    Closed hours get the rate 0. Closed and lost days, and the parts of days that the log does not
    cover, are left out. If periods vary more than Poisson's law allows, each gets a gamma factor.

    Parameters
    ----------
    stamps : sequence or path
        The time of each arrival, as dates of pandas, NumPy or `datetime`, as text, or as durations
        or numbers in `unit` from the start of some period. Or a file with a column of them.
    period : str, timedelta or float
        The time after which the pattern repeats, such as `"1D"` or `"7D"`. A number is in `unit`.
    step : str, timedelta or float
        The time for which each rate holds, such as `"30min"`. It must divide the period.
    unit : str
        The model's unit of time: `"s"`, `"min"`, `"h"` or `"d"`.
    column : str, optional
        The file's column, if more than one could be meant.
    start : str or float, optional
        When a period starts, such as `"18:00"` or `"2025-01-05 06:00"`. By default a day starts at
        midnight, a week on Monday, and a period of plain numbers at 0.
    zone : str, optional
        The time zone whose clock the arrivals follow, such as `"Europe/Paris"`. By default it is
        that of the stamps.
    **file_format
        For what is ambiguous: `date_order`, which is "dmy" or "mdy", and a file's `decimal`,
        `delimiter` and `header`.

    Returns
    -------
    ArrivalProfile
        It has `rates`, `plot()` and `sample(rng)`, and can be given to a model as a parameter.

    Raises
    ------
    InputError
        If an option or a stamp is wrong. The message says where the stamp stands.

    Examples
    --------
    >>> import distsim
    >>> import pandas as pd
    >>> stamps = pd.date_range("2025-01-06", "2025-01-11", freq="2min", inclusive="left")
    >>> arrivals = distsim.fit_arrivals(stamps[stamps.hour >= 12], step="6h")
    >>> arrivals.rates.tolist()
    [0.0, 0.0, 0.5, 0.5]
    """
    for name in file_format:
        checks.choice("option", name, _OPTIONS)
    written = FileFormat.checked(file_format)
    cutting = Cutting.checked(period, step, unit, start)
    zone = None if zone is None else checked_zone(zone)
    if isinstance(stamps, str | os.PathLike):
        try:
            profile = fit_file(os.path.expanduser(stamps), written, column, cutting, zone)
        except InputError as error:
            raise InputError(f"{stamps}: {error}") from None
    else:
        if column is not None:
            columns = map(str, getattr(stamps, "columns", ()))
            stamps = stamps[checks.choice("column", column, columns)]
        arrivals = reading.of_values(stamps, SECONDS[cutting.unit], written.date_order)
        profile = profile_of(arrivals, cutting, zone)
    for warning in profile.warnings:
        warn(warning)
    return profile
