"""The error of an estimate from independent scramblings of one set of quasi-random points.

The runs are dealt to the scramblings in turn. They come in *stages*, each of which doubles the
points, so that the totals at the end of every stage are those of a whole Sobol' net.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsim.stats.intervals import arms
from distsim.stats.sums import Moments, moments_of
from distsim.streams.quasi.points import SCRAMBLINGS
from distsim.util.arrays import Floats, Integers

FIRST_STAGE = 8 * SCRAMBLINGS  # runs
# A run stops soonest when its scramblings happen to agree. Under a target, the variance is taken to
# be so many times what they show (experiments/coverage/quasi_monte_carlo.py).
WIDENING = 1.25
_SHARE_OF_EARLIER = 0.5  # of the variance at an earlier stage, that is taken to be still there
# A gain is trusted by degrees up to about so many runs, as a few may all have missed a rare event.
_TRUSTED_RUNS = 768
# A long tail is in the hands of each scrambling's few outermost points, and 16 skewed totals show
# too little of their spread. So it is also judged by so many runs' mean excess over the next one.
TAIL_RUNS = 2 * SCRAMBLINGS
TAIL_FACTOR = 2.0  # on the square of that
_LONG_LINE = 32 * SCRAMBLINGS


def stage_of(runs: Integers) -> Integers:
    """Return the stage of each of these runs."""
    return np.frexp(runs // FIRST_STAGE)[1].astype(np.int64)


def stage_count(run_count: int) -> int:
    """Return how many stages so many runs have begun."""
    return (max(run_count - 1, 0) // FIRST_STAGE).bit_length() + 1


def by_stage(start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Yield each stage that the runs `start:stop` are in, with the start and stop of its part."""
    for stage in range(stage_count(start + 1) - 1, stage_count(stop)):
        end = min(FIRST_STAGE << stage, stop)
        yield stage, start, end
        start = end


def by_scrambling(values: Floats, start: int) -> Floats:
    """Return the totals over (…, scrambling) of values over (…, run), from the run `start` on."""
    # NumPy adds long lines far more quickly, so many runs are first summed in those.
    line = _LONG_LINE if values.shape[-1] > 4 * _LONG_LINE else SCRAMBLINGS
    before = start % SCRAMBLINGS
    after = -(before + values.shape[-1]) % line
    if before or after:
        values = np.pad(values, [*[(0, 0)] * (values.ndim - 1), (before, after)])
    totals: Floats = values.reshape(*values.shape[:-1], -1, line).sum(axis=-2)
    return totals if line == SCRAMBLINGS else by_scrambling(totals, 0)


def least_runs_worth(run_count: Floats | int) -> Floats:
    """Return as how many independent runs a scrambling's total is taken to vary, at least."""
    most = 0.75 * np.divide(run_count, SCRAMBLINGS)  # a little below what plain runs give
    return np.maximum(np.minimum(_TRUSTED_RUNS / np.maximum(run_count, 1), most), 1.0)


def least_variance(influences: Floats, of_one_run: Floats, run_count: Floats | int) -> Floats:
    """Return the least that a scrambling's total influence is taken to vary.

    Where an output jumps, every scrambling has nearly the same number of points beyond the jump,
    and all may have exactly the same. Their agreement then hides an error of up to one run's
    worth. So a total is taken to vary as much as one run does, and half as much as it did at any
    earlier stage. The influences are over (…, stage, scrambling).
    """
    earlier = influences[..., :-1, :].cumsum(axis=-2)
    least = of_one_run * least_runs_worth(run_count)
    if not earlier.shape[-2]:
        return least
    return np.maximum(least, _SHARE_OF_EARLIER * earlier.var(axis=-1, ddof=1).max(axis=-1))


def sample_of(totals: Floats, least: Floats, plain: Floats) -> Moments:
    """Return a sample with the standard error that total influences over (…, scrambling) imply.

    A total varies by `least` at least. `plain` is the estimate's variance under plain runs. The
    sample's own `plain` is such that its ratio to the variance is the gain that was seen.
    """
    count = totals.shape[-1]
    sample = moments_of(totals * count)
    variance = np.maximum(sample.variance, least * count**2)
    with np.errstate(all="ignore"):
        seen = sample.variance / variance
        all_agree = seen < 1e-16  # but for rounding
        skewness = np.where(seen > 0, sample.skewness * seen**1.5, 0.0)
        plain = plain * count / np.where(all_agree | (variance == 0), 1.0, seen)
    return replace(sample, variance=variance, skewness=skewness, plain=plain)


def tamed(sample: Moments) -> Moments:
    """Return a sample of scramblings with only half of its skewness, for a share or a band.

    That of so few totals is mostly noise. A share has no long tail to allow for, and a band's high
    confidence would magnify the noise.
    """
    return replace(sample, skewness=sample.skewness / 2)


def running_intervals(runs: Floats, confidence: float) -> tuple[Integers, Floats, Floats]:
    """Return the counts of runs at the end of each stage, with the mean and its half-width there.

    A run that is NaN is left out, and so are any after the last that is not.
    """
    runs = runs[: np.flatnonzero(~np.isnan(runs))[-1] + 1]
    stages = list(by_stage(0, len(runs)))
    sizes = []
    means = []
    half_widths = []
    for last, _, size in stages:
        observed = runs[:size][~np.isnan(runs[:size])]
        if len(observed) < 2:
            continue
        influence = np.nan_to_num(runs[:size] - observed.mean()) / len(observed)
        parts = [
            by_scrambling(influence[start:stop], start) for _, start, stop in stages[: last + 1]
        ]
        of_one_run = np.array(observed.var(ddof=1) / len(observed) ** 2)
        least = least_variance(np.array(parts), of_one_run, size)
        sample = sample_of(np.sum(parts, axis=0)[:size], least, of_one_run * len(observed))
        below, _ = arms(sample, confidence, skewed=False)
        sizes.append(size)
        means.append(observed.mean())
        half_widths.append(below)
    return np.array(sizes), np.array(means), np.array(half_widths)
