"""Writes calls.csv and days.csv: four weeks of a call centre whose true values are these.

The centre is simulated here without distsim, so the log owes nothing to the model that is fitted.
"""

import bisect
import math
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats

OPENS = 8  # o'clock
CALLS_BY_HOUR = [14, 26, 32, 28, 20, 18, 24, 25, 18, 11]
AGENTS_BY_HOUR = [2, 3, 4, 4, 3, 3, 3, 3, 3, 2]
DAY_FACTOR = scipy.stats.gamma(0.12**-2, scale=0.12**2)  # on a day's calls: 1, give or take 12%
TALK_MEAN = 6.0  # minutes, of a lognormal distribution
TALK_SIGMA = 0.6
PATIENCE_MEAN = 8.0  # minutes, of an exponential distribution
DAYS = pd.bdate_range("2025-03-03", periods=20)


def agents_at(minute, agents):
    hour = int(minute // 60) - OPENS
    return agents[hour] if hour < len(agents) else 0


def first_free_moment(earliest, ends, agents):
    """When fewer calls are in progress than agents are on duty, given the sorted ends of calls."""
    shift_changes = [60.0 * (OPENS + hour) for hour in range(len(agents))]
    moments = [earliest, *ends[bisect.bisect(ends, earliest) :], *shift_changes]
    for moment in sorted(moments):
        in_progress = len(ends) - bisect.bisect(ends, moment)
        if moment >= earliest and in_progress < agents_at(moment, agents):
            return moment
    return math.inf


def one_day(rng, factor, agents=AGENTS_BY_HOUR):
    """The minutes at which each call arrived, was answered (or NaN) and ended."""
    counts = rng.poisson(factor * np.array(CALLS_BY_HOUR))
    hours = np.repeat(OPENS + np.arange(len(counts)), counts)
    calls = []
    ends = []
    last_answer = 0.0
    for arrived in np.sort(60 * (hours + rng.random(len(hours)))):
        talk = rng.lognormal(math.log(TALK_MEAN) - TALK_SIGMA**2 / 2, TALK_SIGMA)
        gives_up = arrived + rng.exponential(PATIENCE_MEAN)
        answered = first_free_moment(max(arrived, last_answer), ends, agents)
        if answered > gives_up:
            calls.append((arrived, math.nan, gives_up))
            continue
        calls.append((arrived, answered, answered + talk))
        bisect.insort(ends, answered + talk)
        last_answer = answered
    return pd.DataFrame(calls, columns=["arrived", "answered", "ended"])


def make_log(rng, factors):
    """The calls of all the days, stamped to the second."""
    days = []
    for date, factor in zip(DAYS, factors, strict=True):
        seconds = np.floor(60 * one_day(rng, factor))
        days.append(date + seconds.apply(pd.to_timedelta, unit="s"))
    return pd.concat(days, ignore_index=True)


def daily_report(log):
    """Each day's mean wait in minutes, and its share of callers who hung up."""
    wait = (log.answered.fillna(log.ended) - log.arrived) / pd.Timedelta("1min")
    calls = pd.DataFrame({"wait": wait, "abandonment": log.answered.isna()})
    return calls.groupby(log.arrived.dt.date.rename("date")).mean()


if __name__ == "__main__":
    folder = Path(__file__).parent
    rng = np.random.default_rng(1)
    # Evenly spaced quantiles make these four weeks typical. ../coverage/roster.py tries others.
    factors = DAY_FACTOR.ppf((rng.permutation(len(DAYS)) + 0.5) / len(DAYS))
    log = make_log(rng, factors)
    log.to_csv(folder / "calls.csv", index=False, lineterminator="\n")
    daily_report(log).to_csv(folder / "days.csv", float_format="%.4f", lineterminator="\n")
