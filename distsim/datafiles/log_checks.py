"""The warnings on a log's stamps: out of order, an end before its start, and no seconds."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from distsim.datafiles.logs import Log
from distsim.datafiles.stages import Heading
from distsim.datafiles.stamp_columns import Stamps, as_datetimes
from distsim.datafiles.stamps import HOUR
from distsim.util.arrays import Floats
from distsim.util.checks import quoted

_FEW = 0.1  # the share of rows up to which an order of two columns is taken for a mistake


def stamp_text(seconds: float) -> str:
    """Return seconds on the local clock as a date with its time."""
    return str(as_datetimes(np.array(seconds)).astype("M8[s]")).replace("T", " ")


def out_of_order(
    seconds: Floats, place: Callable[[int], str], show: Callable[[int], str]
) -> str | None:
    """Return a warning if any stamp is earlier than the one before it. NaN is passed over.

    The functions give where a stamp stands, and what it says, from its position.
    """
    known = np.flatnonzero(~np.isnan(seconds))
    falls = np.flatnonzero(np.diff(seconds[known]) < 0)
    if not len(falls):
        return None
    before, after = known[falls[0] : falls[0] + 2]
    others = f" So are {len(falls) - 1:,} more." if len(falls) > 1 else ""
    return (
        f"The stamp at {place(after)} is out of order: {show(after)} comes after {show(before)}."
        f"{others} They have been sorted, which is right unless a stamp is wrong."
    )


def _end_before_start(log: Log, start: str, end: str) -> str | None:
    """Return a warning if `end` comes before `start` in some rows, though it should not.

    It should not if the headings name the start and the end of one stage, or if it rarely does.
    """
    earlier = Heading.read(start)
    later = Heading.read(end)
    if earlier.is_apart_from(later) or later.is_start_of(earlier):
        return None
    starts = log.stamps[start]
    ends = log.stamps[end]
    lengths = ends.seconds - starts.seconds
    wrong = np.flatnonzero(lengths < 0)
    right = np.count_nonzero(lengths > 0)
    if not len(wrong):
        return None
    if earlier.is_start_of(later):
        remedy = "Mend the stamp, or leave its cell empty."
    elif len(wrong) <= _FEW * (len(wrong) + right):
        remedy = "It is usually after. If that is a mistake, mend the stamp or leave it empty."
    else:
        return None
    first = wrong[0]
    first_end = stamp_text(ends.local[first])
    others = f" So it is in {len(wrong) - 1:,} more." if len(wrong) > 1 else ""
    if starts.offsets is None and (np.abs(lengths[wrong] + 0.75 * HOUR) <= HOUR / 4).all():
        remedy += ' If the clock was put back, give the zone, as in zone="Europe/Paris".'
    return (
        f'In line {log.lines[first]:,}, "{end}" ({first_end}) is before '
        f'"{start}" ({stamp_text(starts.local[first])}).{others} {remedy}'
    )


def without_seconds(headings: list[str]) -> str:
    """Return the warning on columns whose stamps are all whole minutes."""
    return (
        f"The stamps in {quoted(headings)} have no seconds, so a duration may be off by up to a "
        "minute. A spreadsheet drops them when it saves a file, unless the cells have the format "
        "yyyy-mm-dd hh:mm:ss."
    )


def _is_in_order(stamps: Stamps) -> bool:
    return not (np.diff(stamps.seconds[~np.isnan(stamps.seconds)]) < 0).any()


def warnings_on(log: Log, leading: str) -> Iterator[str]:
    """Yield the warnings on a log whose rows are to be sorted by the stamps in `leading`."""
    stamps = log.stamps
    # Many systems write a row when the visit ends.
    if not any(map(_is_in_order, stamps.values())):
        local = stamps[leading].local
        disorder = out_of_order(
            stamps[leading].seconds,
            place=lambda row: f'line {log.lines[row]:,} of "{leading}"',
            show=lambda row: stamp_text(local[row]),
        )
        assert disorder  # as no column is in order
        yield disorder
    for start, end in itertools.permutations(stamps, 2):
        warning = _end_before_start(log, start, end)
        if warning:
            yield warning
    rounded = [name for name, column in stamps.items() if column.lack_seconds]
    if rounded:
        yield without_seconds(rounded)
