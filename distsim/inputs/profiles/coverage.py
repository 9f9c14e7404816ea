"""Counts the arrivals in each step of each period, and finds what the log does not cover.

Where a log has no arrival, either nobody came or nothing was recorded. It is taken for a gap only
if the rest of the log makes the first most unlikely.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from distsim.datafiles.stamp_columns import Stamps
from distsim.datafiles.stamps import DAY, HOUR, MINUTE
from distsim.errors import InputError
from distsim.inputs.profiles.calendar import WEEKDAYS, Calendar, weekday_at
from distsim.inputs.profiles.counts import Counts
from distsim.util.arrays import Floats, Integers, Mask

MOST_CELLS = 20_000_000
_UNLIKELY = 0.001  # the chance below which an emptiness is not put down to chance
_WORTH_TRIMMING = 5  # arrivals that a gap has cost a step, from which its exposure is cut
_HOUR_OF_CHANGES = 2.5 * HOUR  # on the old clock, near which clocks are changed
_MOST_CHANGES_A_YEAR = 4


class Gap(NamedTuple):
    """A part of a period that the log does not cover. Its ends are in steps from the start."""

    row: int
    start: float
    stop: float


class ClockChange(NamedTuple):
    """A change of the clock, which goes from showing one time to showing another, in seconds."""

    old: float
    new: float


class Coverage(NamedTuple):
    """The counts of a log, and all that is left out of them."""

    counts: Counts
    periods: Integers  # the number of each row's period
    closed_weekdays: list[int]
    left_out: Integers  # the other periods that are empty, and do not count
    gaps: list[Gap]
    changes: list[ClockChange]
    phases: Floats  # of all arrivals within their periods, in steps and in rising order


def clock_changes(stamps: Stamps) -> list[ClockChange]:
    """Return the changes of the clock among stamps that are in order, and none missing."""
    if stamps.offsets is None:
        return []
    before = np.flatnonzero(np.diff(stamps.offsets))
    years = 1 + np.ptp(stamps.seconds) // (365 * DAY)
    if len(before) > _MOST_CHANGES_A_YEAR * years:
        raise InputError(
            "the stamps are on the clocks of several time zones. Say which clock the arrivals "
            'follow, as in zone="Europe/Paris".'
        )
    changes = []
    half_hour = 30 * MINUTE
    for last in before:
        old_offset, new_offset = stamps.offsets[last : last + 2]
        first_mark, last_mark = stamps.seconds[last : last + 2] // half_hour
        marks = np.arange(min(first_mark + 1, last_mark), last_mark + 1) * half_hour
        # The stamps only say between which two it came. If those are far apart, it hardly matters.
        distances = np.abs((marks + old_offset) % DAY - _HOUR_OF_CHANGES)
        moment = marks[(distances + marks % HOUR).argmin()]
        changes.append(ClockChange(moment + old_offset, moment + new_offset))
    return changes


def _chance_of_none(totals: Floats) -> float:
    """Return the chance that a period has no arrival, judging by the periods that have some."""
    mean = float(totals.mean())
    variance = float(totals.var(ddof=1)) if len(totals) > 1 else 0.0
    chance = 0.0
    for _ in range(200):  # the moments of all periods depend on the chance, and it on them
        whole_mean = mean * (1 - chance)
        whole_variance = (variance + mean**2) * (1 - chance) - whole_mean**2
        excess = max(whole_variance / whole_mean - 1, 1e-9)
        chance = math.exp(-whole_mean * math.log1p(excess) / excess)
    return chance


def _closed_weekdays(
    calendar: Calendar, busy: Integers, span: Integers, chance: float
) -> list[int]:
    """Return the days of the week that never have an arrival, though they came often enough."""
    if not calendar.is_daily:
        return []
    days = len(WEEKDAYS)
    in_span = np.bincount(weekday_at(calendar.starts(span)), minlength=days)
    with_arrivals = np.bincount(weekday_at(calendar.starts(busy)), minlength=days)
    is_closed = (with_arrivals == 0) & (in_span > 1) & (chance**in_span < _UNLIKELY)
    return np.flatnonzero(is_closed).tolist()


def _sort_periods(
    calendar: Calendar, busy: Integers, totals: Floats
) -> tuple[Integers, list[int], Integers]:
    """Return the periods that count, the closed weekdays, and the other periods left out."""
    span = np.arange(busy[0], busy[-1] + 1)
    # The first and the last may be partial, and would make the others seem to vary more.
    chance = _chance_of_none(totals[1:-1] if len(totals) > 4 else totals)
    closed = _closed_weekdays(calendar, busy, span, chance)
    if closed:
        span = span[~np.isin(weekday_at(calendar.starts(span)), closed)]
    empty = np.setdiff1d(span, busy)
    if len(empty) and special.bdtrc(len(empty) - 1, len(span), chance) < 10 * _UNLIKELY:
        return busy, closed, empty
    return span, closed, empty[:0]


def _apply_changes(
    exposure: Floats, periods: Integers, calendar: Calendar, changes: list[ClockChange]
) -> None:
    """Take the time that the clock skips off the exposure, and add the time that it repeats."""
    for change in changes:
        first, last = calendar.ticks(np.sort(change))
        for cell in range(math.floor(first), math.ceil(last)):
            period, step = divmod(cell, calendar.steps)
            overlap = min(last, cell + 1) - max(first, cell)
            exposure[periods == period, step] += math.copysign(overlap, change.old - change.new)


def _between(phases: Floats, start: Floats | float, stop: Floats | float) -> Integers:
    """Return how many of the sorted phases lie strictly between two others."""
    inside = phases.searchsorted(stop, side="left") - phases.searchsorted(start, side="right")
    return np.maximum(inside, 0)


def _bunching(scores: Floats) -> float:
    """Return how many times as long the lulls are as in a Poisson process, and at least 1."""
    ratios = [1.0]
    for share in (0.1, 0.01):
        if len(scores) * share >= 10:
            ratios.append(np.quantile(scores, 1 - share) / -math.log(share))
    return float(max(ratios))


def _find_gaps(rows: Integers, phases: Floats, pooled: Floats, steps: int) -> list[Gap]:
    """Return the lulls that are too long for chance, given the arrivals of the other periods.

    If a period has a share w of all arrivals, the chance that none of k arrivals is its own is
    (1 − w)^k. This needs no rates, so a closed hour or a quiet day never passes for a gap.
    """
    busy, totals = np.unique(rows, return_counts=True)
    if len(busy) < 2:
        return []
    # Each period has a lull before each of its arrivals, and one after the last.
    lull_rows = np.concatenate([rows, busy])
    stops = np.concatenate([phases, np.full(len(busy), float(steps))])
    order = np.lexsort((stops, lull_rows))
    lull_rows = lull_rows[order]
    stops = stops[order]
    starts = np.where(np.diff(lull_rows, prepend=-1) > 0, 0.0, np.roll(stops, 1))

    others = _between(pooled, starts, stops)
    shares = totals[busy.searchsorted(lull_rows)] / len(rows)
    scores = -np.log1p(-shares) * others.astype(float)
    bunching = _bunching(scores)
    is_gap = scores > bunching * math.log(len(scores) / _UNLIKELY)
    # A log begins and ends anywhere, and its total then says little of how busy that period was.
    for end in (0, -1):
        usual_share = np.median(totals) / len(rows)
        score = -others[end] * math.log1p(-max(shares[end], usual_share))
        is_gap[end] = score > bunching * math.log(1 / _UNLIKELY)
    found = zip(lull_rows[is_gap], starts[is_gap], stops[is_gap], strict=True)
    return [Gap(int(row), float(start), float(stop)) for row, start, stop in found]


def _apply_gap(counts: Counts, gap: Gap, pooled: Floats) -> Gap:
    """Cut the exposure of the steps in a gap. Return the gap without its closed or trivial ends."""
    steps = np.arange(math.floor(gap.start), math.ceil(gap.stop))
    starts = np.maximum(steps, gap.start)
    stops = np.minimum(steps + 1, gap.stop)
    arrivals = counts.arrivals[gap.row, steps]
    of_others = counts.arrivals[:, steps].sum(axis=0) - arrivals
    share_lost = _between(pooled, starts, stops) / np.maximum(of_others, 1)
    usual = of_others / (len(counts.arrivals) - 1)
    # Every lull has some empty time at its ends. Only a long one is put down to the gap.
    is_trimmed: Mask = share_lost * usual >= _WORTH_TRIMMING
    kept = np.where(is_trimmed, np.maximum(1 - share_lost, arrivals / np.maximum(usual, 1) / 2), 1)
    counts.exposure[gap.row, steps] *= np.where(arrivals == 0, 0, np.minimum(kept, 1))
    lost = np.flatnonzero(is_trimmed | ((arrivals == 0) & (of_others > 0)))
    return Gap(gap.row, starts[lost[0]], stops[lost[-1]]) if len(lost) else gap


def coverage_of(stamps: Stamps, calendar: Calendar) -> Coverage:
    """Return the counts of stamps that are in order, and none missing."""
    ticks = calendar.ticks(stamps.local)
    period_of_arrival = (ticks // calendar.steps).astype(np.int64)
    phases = ticks - period_of_arrival * calendar.steps
    if np.ptp(period_of_arrival) > MOST_CELLS:
        raise InputError(
            f"the stamps span {np.ptp(period_of_arrival):,} periods. Check the unit and the period."
        )
    busy, totals = np.unique(period_of_arrival, return_counts=True)
    periods, closed, left_out = _sort_periods(calendar, busy, totals.astype(float))
    if len(periods) * calendar.steps > MOST_CELLS:
        raise InputError(
            f"{len(periods):,} periods of {calendar.steps:,} steps are too many; the limit is "
            f"{MOST_CELLS:,} in all. Take a longer step."
        )

    rows = periods.searchsorted(period_of_arrival)
    arrivals = np.zeros((len(periods), calendar.steps))
    np.add.at(arrivals, (rows, phases.astype(np.int64)), 1)
    counts = Counts(arrivals, np.ones(arrivals.shape))
    changes = clock_changes(stamps)
    _apply_changes(counts.exposure, periods, calendar, changes)
    pooled = np.sort(phases)
    gaps = []
    for gap in _find_gaps(rows, phases, pooled, calendar.steps):
        if not _is_skipped(gap, periods[gap.row], calendar, changes):
            gaps.append(_apply_gap(counts, gap, pooled))
    return Coverage(counts, periods, closed, left_out, gaps, changes, pooled)


def _is_skipped(gap: Gap, period: int, calendar: Calendar, changes: list[ClockChange]) -> bool:
    """Return whether a gap is mostly the time that the clock has skipped."""
    start = period * calendar.steps + gap.start
    stop = period * calendar.steps + gap.stop
    for change in changes:
        old, new = calendar.ticks(np.array(change))
        if min(new, stop) - max(old, start) > (stop - start) / 2:
            return True
    return False
