"""Time zones, by their names and by the offsets that stamps show."""

from __future__ import annotations

import datetime
import zoneinfo
from collections.abc import Collection

import numpy as np

from distsim.datafiles.stamp_columns import Stamps
from distsim.errors import InputError
from distsim.util import checks

# One zone for each of the common rules by which clocks are changed.
_CHANGING_ZONES = (
    "Europe/London", "Europe/Paris", "Europe/Helsinki", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "America/Anchorage", "America/Halifax",
    "America/St_Johns", "America/Santiago", "Australia/Sydney", "Australia/Adelaide",
    "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip


def checked_zone(value: object) -> str:
    """Return the name of a time zone, which must be one such as "Europe/Paris"."""
    name = str(value)
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        nearest = checks.nearest(name, zoneinfo.available_timezones()) or "Europe/Paris"
        raise InputError(
            f'unknown time zone {checks.brief(value)}. Give a name such as "{nearest}".'
        ) from None
    return name


def zone_showing(columns: Collection[Stamps]) -> datetime.tzinfo | None:
    """Return a zone whose clock shows what all these stamps do, or None if none is known."""
    seconds = np.concatenate([stamps.seconds for stamps in columns])
    offsets = np.concatenate([stamps.local - stamps.seconds for stamps in columns])
    known = ~np.isnan(seconds)
    stamps = Stamps(seconds[known], np.rint(offsets[known]))
    distinct = np.unique(np.rint(offsets[known]))
    if len(distinct) == 1:
        return datetime.timezone(datetime.timedelta(seconds=distinct[0]))
    for name in _CHANGING_ZONES:
        if np.allclose(stamps.in_zone(name).local, stamps.local, rtol=0, atol=1):
            return zoneinfo.ZoneInfo(name)
    return None
