"""The notes on what a profile has left out of its log, and the warnings where it may mislead."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from distsim.datafiles.stamps import DAY, HOUR, MINUTE
from distsim.inputs.profiles.calendar import WEEKDAYS, Calendar, duration_text, weekday_at
from distsim.inputs.profiles.coverage import Coverage, Gap
from distsim.util.arrays import Floats, Integers, Mask

_MOST_LISTED = 4
_UNLIKELY = 0.002  # the chance below which a pattern is not put down to chance
_FEW_PERIODS = 5
_FEW_ARRIVALS = 5  # in a step of all periods together
_MUCH_BUNCHING = 1.5  # times the variance of Poisson's law
_ODD_FACTOR = 4  # by which an odd period's count is off
_ODD_SCORE = 6  # robust standard deviations
_MUCH_TREND = 0.2  # the change from the first period to the last, as a share of the mean
_MANY_GAPS = 1 / 3  # of the periods
_LATE_OPENING = 0.15  # of a step
_SHORTEST_NIGHT = 4 * HOUR  # a shorter break is taken to lie within a shift
_ROUNDINGS = (HOUR, 30 * MINUTE, 15 * MINUTE, 10 * MINUTE, 5 * MINUTE, MINUTE)
_FEWEST_ROUNDED = 30  # stamps, whose being round is then no chance
_SATURDAY = WEEKDAYS.index("Saturday")


def _listed(phrases: Sequence[str], count: int) -> str:
    """Return the first few of `count` phrases, with the number of the others."""
    listed = ", ".join(phrases[:_MOST_LISTED])
    return f"{listed} and {count - _MOST_LISTED:,} more" if count > _MOST_LISTED else listed


def _gap_name(gap: Gap, coverage: Coverage, calendar: Calendar) -> str:
    period = calendar.period_name(coverage.periods[gap.row])
    return f"{period} from {calendar.phase_name(gap.start)} to {calendar.phase_name(gap.stop)}"


def notes(coverage: Coverage, calendar: Calendar) -> Iterator[str]:
    """Yield a sentence on each kind of time that does not count as others do."""
    if coverage.closed_weekdays:
        closed = " and ".join(f"{WEEKDAYS[day]}s" for day in coverage.closed_weekdays)
        yield f"{closed} have no arrivals, and are left out: the profile is that of an open day."
    if len(coverage.left_out):
        names = [calendar.period_name(period) for period in coverage.left_out[:_MOST_LISTED]]
        yield f"Left out, as closed or lost: {_listed(names, len(coverage.left_out))}."
    empty = int(np.count_nonzero(coverage.counts.arrivals.sum(axis=1) == 0))
    if empty:
        yield (
            f"Arrivals are so rare that the {calendar.counted(empty)} without any may be chance, "
            "and so they count."
        )
    if coverage.gaps:
        names = [_gap_name(gap, coverage, calendar) for gap in coverage.gaps[:_MOST_LISTED]]
        yield f"Left out, as not covered by the log: {_listed(names, len(coverage.gaps))}."
    if coverage.changes:
        dates = [str(np.datetime64(int(change.old // DAY), "D")) for change in coverage.changes]
        yield (
            f"The clock was changed on {_listed(dates, len(dates))}. The rates follow the local "
            "clock, and allow for the time that it skipped or repeated."
        )


def _differ_by_group(values: Floats, groups: Integers | Mask) -> bool:
    """Return whether the groups have different means, by an analysis of variance.

    The values are square roots of counts, whose variance is at least a quarter.
    """
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    between_degrees = len(sizes) - 1
    within_degrees = len(values) - len(sizes)
    if between_degrees < 1 or within_degrees < 1:
        return False
    means = np.bincount(groups, values) / sizes
    between = (sizes * (means - values.mean()) ** 2).sum() / between_degrees
    within = max(((values - means[groups]) ** 2).sum() / within_degrees, 0.25)
    return bool(special.fdtrc(between_degrees, within_degrees, between / within) < _UNLIKELY)


def _weekdays_differ(coverage: Coverage, calendar: Calendar) -> str | None:
    """Return a warning if a daily profile averages days of the week that are not alike."""
    if not calendar.is_daily:
        return None
    # A gap on every Saturday afternoon is such a difference, and so only the log's ends are spared.
    ends = {0, len(coverage.periods) - 1}
    partial = [gap.row for gap in coverage.gaps if gap.row in ends]
    totals = np.delete(coverage.counts.arrivals.sum(axis=1), partial)
    weekdays = weekday_at(calendar.starts(np.delete(coverage.periods, partial)))
    roots = np.sqrt(totals + 3 / 8)
    is_weekend = weekdays >= _SATURDAY
    if not _differ_by_group(roots, weekdays) and not _differ_by_group(roots, is_weekend):
        return None
    means = {WEEKDAYS[day]: totals[weekdays == day].mean() for day in np.unique(weekdays)}
    busiest = max(means, key=lambda day: means[day])
    quietest = min(means, key=lambda day: means[day])
    return (
        f"The weekdays differ: {busiest}s have {means[busiest]:,.1f} arrivals on average, and "
        f'{quietest}s {means[quietest]:,.1f}. For a weekly cycle give period="7D", or fit each '
        "kind of day by itself."
    )


def _odd_periods(coverage: Coverage, calendar: Calendar, means: Floats) -> Iterator[str]:
    """Yield a warning if a few periods are far quieter or busier than all the others."""
    totals = coverage.counts.arrivals.sum(axis=1)
    expected = coverage.counts.expected(means)
    if len(totals) < _FEW_PERIODS:
        return
    levels = np.log((totals + 1) / (expected + 1))
    distances = np.abs(levels - np.median(levels))
    deviation = np.maximum(1.48 * np.median(distances), 1 / np.sqrt(expected + 1))
    odd = np.flatnonzero((distances > math.log(_ODD_FACTOR)) & (distances > _ODD_SCORE * deviation))
    if len(odd):
        names = [
            f"{calendar.period_name(coverage.periods[row])} has {totals[row]:,.0f}"
            for row in odd[:_MOST_LISTED]
        ]
        yield (
            f"A usual {calendar.noun} has {np.median(totals):,.0f} arrivals, but "
            f"{_listed(names, len(odd))}. That bends the rates and the dispersion. If it is a "
            "holiday or a wrong stamp, take it out of the log."
        )


def _trend(coverage: Coverage, calendar: Calendar, means: Floats) -> Iterator[str]:
    """Yield a warning if the periods grow busier, or quieter, from the log's start to its end."""
    expected = coverage.counts.expected(means)
    is_used = expected > expected.max() / 2  # the log covers most of it
    degrees = np.count_nonzero(is_used) - 2
    if degrees < _FEW_PERIODS:
        return
    levels = coverage.counts.arrivals.sum(axis=1)[is_used] / expected[is_used]
    times = coverage.periods[is_used] - coverage.periods[is_used].mean()
    slope = (times * levels).sum() / (times**2).sum()
    residuals = levels - levels.mean() - slope * times
    variance = max((residuals**2).sum() / degrees, 1 / expected.max())  # at least Poisson's
    chance = special.fdtrc(1, degrees, slope**2 * (times**2).sum() / variance)
    if chance < _UNLIKELY and abs(slope) * np.ptp(times) > _MUCH_TREND:
        levels_at_ends = levels.mean() + slope * times[[0, -1]]
        first, last = np.maximum(levels_at_ends, 0) * means.sum()
        yield (
            f"The arrivals {'rise' if slope > 0 else 'fall'} through the log, from about "
            f"{first:,.1f} a {calendar.noun} to {last:,.1f}. The profile has their mean, and takes "
            "the rest for chance. Fit only the part that is like the time to be simulated."
        )


def _many_gaps(coverage: Coverage, calendar: Calendar) -> Iterator[str]:
    """Yield a warning if so many periods have gaps that those are more likely closed hours."""
    with_gaps = len({gap.row for gap in coverage.gaps})
    if with_gaps >= max(_FEW_PERIODS, _MANY_GAPS * len(coverage.periods)):
        yield (
            f"Time without arrivals was left out of {with_gaps:,} of the "
            f"{calendar.counted(len(coverage.periods))}, as not covered by the log. If nobody came "
            "then, the rates are too high. Check that the opening hours repeat with the period."
        )


def _bunching(coverage: Coverage, calendar: Calendar, means: Floats) -> Iterator[str]:
    """Yield a warning if the steps' counts vary more than a factor for each period explains."""
    arrivals, exposure = coverage.counts
    factors = arrivals.sum(axis=1) / np.maximum(coverage.counts.expected(means), 1e-300)
    expected = factors[:, None] * exposure * means
    used = expected >= 1  # below that, Pearson's statistic is far from its law
    # Each period's total and each step's total were fitted, which takes a cell's share of both.
    of_period = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1)
    of_step = expected / np.maximum(expected.sum(axis=0), 1)
    degrees = ((1 - of_period) * (1 - of_step))[used].sum()
    if degrees < 2:
        return
    pearson = ((arrivals[used] - expected[used]) ** 2 / expected[used]).sum()
    if pearson > _MUCH_BUNCHING * degrees and special.chdtrc(degrees, pearson) < _UNLIKELY / 10:
        yield (
            f"The counts of single steps have {pearson / degrees:.1f} times the variance that the "
            f"profile gives them. Arrivals come in bunches, or {calendar.noun}s differ in shape, "
            "so simulated queues will be too short."
        )


def _rounding(coverage: Coverage, calendar: Calendar) -> float:
    """Return the seconds of which every stamp is a multiple, such as 15 minutes, or else 0."""
    if len(coverage.phases) < _FEWEST_ROUNDED:
        return 0.0
    seconds = np.round(coverage.phases * calendar.step, 2)
    return next((length for length in _ROUNDINGS if not (seconds % length).any()), 0.0)


def _hours_within_steps(coverage: Coverage, calendar: Calendar, means: Floats) -> Iterator[str]:
    """Yield a warning if arrivals begin or end well inside a step that borders on a closed one."""
    is_open = means > 0
    phases = coverage.phases
    rounding = _rounding(coverage, calendar) / calendar.step
    edges = []
    for step in np.flatnonzero(is_open & ~(np.roll(is_open, 1) & np.roll(is_open, -1))):
        inside = phases[phases.searchsorted(step) : phases.searchsorted(step + 1)]
        first, last = inside[0], inside[-1]
        next_step = (step + 1) % len(is_open)
        ends = (
            ("begin", first, first - step, is_open[step - 1]),
            ("end", last, step + 1 - last - rounding, is_open[next_step]),
        )
        for verb, phase, empty_share, neighbour_is_open in ends:
            chance = (1 - empty_share) ** len(inside)
            if not neighbour_is_open and empty_share > _LATE_OPENING and chance < _UNLIKELY**2:
                edges.append(f"{verb} at {calendar.phase_name(phase)}")
    if edges:
        yield (
            f"Arrivals {_listed(edges, len(edges))}, within a step, and the profile spreads them "
            f"over all of it. Take a step shorter than {duration_text(calendar.step)}."
        )


def _little_data(coverage: Coverage, calendar: Calendar) -> Iterator[str]:
    """Yield the warnings on a log that is too short for its period, or too thin for its step."""
    arrivals = coverage.counts.arrivals
    if len(arrivals) == 1:
        hint = "" if calendar.has_dates else " If that is not so, check the unit and the period."
        yield (
            f"The log lies within one {calendar.noun}, so it cannot show how {calendar.noun}s "
            f"differ, and every step without an arrival is taken for closed.{hint}"
        )
    by_step = arrivals.sum(axis=0)
    usual = np.median(by_step[by_step > 0])
    if usual < _FEW_ARRIVALS and calendar.steps > 1:
        yield (
            f"A typical step has only {usual:g} of the log's arrivals, so the rates are mostly "
            "noise. Take a longer step."
        )


def _runs_past_the_start(coverage: Coverage, calendar: Calendar, means: Floats) -> Iterator[str]:
    """Yield a warning if a day's opening hours are cut in two by the start of the period."""
    closed = np.flatnonzero(means == 0)
    if not calendar.is_daily or len(closed) * calendar.step < _SHORTEST_NIGHT:
        return
    is_open_at_both_ends = means[0] > 0 and means[-1] > 0
    is_one_break = closed[-1] - closed[0] == len(closed) - 1
    if is_open_at_both_ends and is_one_break:
        opening = calendar.phase_name(closed[-1] + 1)
        yield (
            f"The opening hours run past {calendar.phase_name(0)}, so each day has the end of one "
            f'shift and the start of the next. Give start="{opening}".'
        )


def warnings(coverage: Coverage, calendar: Calendar) -> Iterator[str]:
    """Yield each reason to doubt that the profile stands for the arrivals."""
    means = coverage.counts.means(np.ones(len(coverage.periods)))
    yield from _little_data(coverage, calendar)
    rounding = _rounding(coverage, calendar)
    if rounding and calendar.step % rounding:
        yield (
            f"The stamps are rounded to {duration_text(rounding)}, so steps of "
            f"{duration_text(calendar.step)} get uneven shares of them. Take a multiple of that."
        )
        return  # the steps' counts would only draw false warnings
    weekdays = _weekdays_differ(coverage, calendar)
    if weekdays:
        yield weekdays  # which explains any odd days, and days of other shapes
    else:
        yield from _odd_periods(coverage, calendar, means)
        yield from _bunching(coverage, calendar, means)
        yield from _many_gaps(coverage, calendar)
    yield from _trend(coverage, calendar, means)
    if len(coverage.periods) > 1:
        yield from _hours_within_steps(coverage, calendar, means)
        yield from _runs_past_the_start(coverage, calendar, means)
