"""`validate`: how often it rejects a right model, finds a wrong one, and holds the difference."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.stats
from trials import Table, count

import distsim
from distsim.models import queue

MOST_REJECTED = 0.07
LEAST_COVERED = 0.92
TRUTH_REPLICATIONS = 50_000
QUIET = {"workers": 0, "progress": False}


def stock(rng, demand=5.0):
    """A month of a shop that orders up to 40 when it has under 12, and gets that two days later."""
    level, ordered, due, lost, held = 40, 0, -1, 0, 0
    for day, wanted in enumerate(rng.poisson(demand, 30).tolist()):
        if day == due:
            level, ordered = level + ordered, 0
        lost += max(wanted - level, 0)
        level = max(level - wanted, 0)
        held += level
        if level < 12 and not ordered:
            ordered, due = 40 - level, day + 3
    return {"lost": lost, "held": held / 30, "ran out": lost > 0}


def outbreak(rng, contacts=1.5):
    """Reed and Frost's epidemic among 200, which either dies at once or takes over half of them."""
    well, ill, peak = 199, 1, 1
    while ill:
        ill = rng.binomial(well, 1 - (1 - contacts / 200) ** ill)
        well -= ill
        peak = max(peak, ill)
    return {"size": 200 - well, "peak": peak}


def claims(rng, size=1.0):
    """A day of an insurer, whose claims are few and lognormal."""
    amounts = size * rng.lognormal(0, 1.5, rng.poisson(3))
    return {"paid": amounts.sum(), "large": (amounts > 30).any()}


def meters(rng, level=1.0):
    """Ten skewed figures that have nothing to do with each other."""
    return {f"meter {number}": value for number, value in enumerate(rng.exponential(level, 10))}


class Case(NamedTuple):
    model: object
    params: dict
    metrics: list
    changed: str  # the parameter that a wrong model has 15% off
    days: int = 20
    least_found: float = 0.0


DESK = {"arrival_rate": 1.0, "service_mean": 0.8, "horizon": 480}
CENTRE = {"arrival_rate": 1.0, "service_mean": 4.0, "servers": 5, "horizon": 600}
BUSY = {"arrival_rate": 1.0, "service_mean": 0.9, "customers": 200}
FOUR = ["wait", "sojourn", "in_queue", "utilization"]
CASES = {
    "M/M/1 at 0.8, the wait": Case(queue, DESK, ["wait"], "service_mean", least_found=0.9),
    "M/M/5 at 0.8, the wait": Case(queue, CENTRE, ["wait"], "service_mean", least_found=0.9),
    "M/M/5 at 0.8, 4 metrics": Case(queue, CENTRE, FOUR, "service_mean", least_found=0.9),
    "M/M/1 at 0.9, 200 waits": Case(queue, BUSY, ["wait"], "service_mean"),
    "M/M/1 at 0.8, 5 days": Case(queue, DESK, ["wait"], "service_mean", days=5),
    "a stock, 3 metrics": Case(stock, {"demand": 5.0}, ["lost", "held", "ran out"], "demand"),
    "an epidemic, 2 metrics": Case(outbreak, {"contacts": 1.5}, ["size", "peak"], "contacts"),
    "lognormal claims, 2 metrics": Case(claims, {"size": 1.0}, ["paid", "large"], "size"),
    "10 exponential metrics": Case(meters, {"level": 1.0}, [*meters(np.random)], "level"),
}


def run(case, factor, replications, seed):
    params = case.params | {case.changed: case.params[case.changed] * factor}
    options = {"params": params, "metrics": case.metrics, "seed": seed, **QUIET}
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        return distsim.run(case.model, replications=replications, **options)


def real_days(case, trials):
    """For each trial, a table of days from the true system."""
    days = run(case, 1, trials * case.days, seed=10**9).samples.to_dataframe()
    return [days[first : first + case.days] for first in range(0, len(days), case.days)]


def trial(case, factor, true_difference, seed, observed):
    """Whether a model is rejected, whether its intervals hold, and whether Welch's t rejects it."""
    params = case.params | {case.changed: case.params[case.changed] * factor}
    with warnings.catch_warnings(action="ignore"):
        result = distsim.validate(case.model, observed, params=params, seed=seed, **QUIET)
        replications = result.samples.to_dataframe()
        welch = scipy.stats.ttest_ind(replications, observed, equal_var=False)
    cells = result.differences
    covered = (cells.lower.values <= true_difference) & (true_difference <= cells.upper.values)
    by_welch = welch.pvalue < 0.05 / len(case.metrics)
    return not cells.agrees.values.all(), covered.all(), by_welch.any()


def shares(case, trials, factor=1, mapper=map):
    """The share of trials with each outcome, for a model whose parameter is off by a factor."""
    true_difference = 0
    if factor != 1:
        wrong, right = (run(case, one, TRUTH_REPLICATIONS, seed=10**10) for one in (factor, 1))
        true_difference = wrong.summary.estimate.values - right.summary.estimate.values
    one_trial = partial(trial, case, factor, true_difference)
    return np.mean(list(mapper(one_trial, range(trials), real_days(case, trials))), axis=0)


if __name__ == "__main__":
    trials = count(1000)
    headings = "Rejected", "By Welch's t", "Found, 15% low", "Found, 15% high", "Coverage"
    table = Table("Model", *headings)
    with ProcessPoolExecutor() as pool:
        mapper = partial(pool.map, chunksize=25)
        for name, case in CASES.items():
            rejected, _, by_welch = shares(case, trials, mapper=mapper)
            wrong = [shares(case, trials // 4, factor, mapper) for factor in (0.85, 1.15)]
            found, covered, _ = np.transpose(wrong)
            good = rejected <= MOST_REJECTED and found.min() >= case.least_found
            figures = [f"{share:.3f}" for share in (rejected, by_welch, *found, covered.mean())]
            table.row(name, *figures, good=good and covered.mean() >= LEAST_COVERED)
    table.close()
