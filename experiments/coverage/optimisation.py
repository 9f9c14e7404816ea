"""How often what `optimize` says of its winner is true, on problems whose true values are known.

python experiments/coverage/optimisation.py [--trials N]
"""

import math
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from trials import Table, count

import distsim

LEAST_COVERAGE = 0.935


def newsvendor(rng, order=0.0):
    demand = rng.exponential(100)
    return 4 * max(demand - order, 0) + max(order - demand, 0)


def newsvendor_loss(order):
    return order - 100 + 500 * math.exp(-order / 100)


def desk(rng, clerks=1, pause=0.0):
    return {"waits": rng.exponential(desk_mean(clerks, pause), 5)}


def desk_mean(clerks, pause):
    return 9 / clerks + clerks / 2 + (pause - 3) ** 2 / 4


def stores(rng, north=0.0, south=0.0):
    return {"short": rng.normal(100, 20) > north or rng.normal(50, 20) > south}


def stores_short(north, south):
    return 1 - stats.norm(100, 20).cdf(north) * stats.norm(50, 20).cdf(south)


DEMAND = stats.norm(100, 8)  # what is known of its mean


def shop(rng, stock=0.0, demand=100.0):
    return {"short": max(demand + 20 * rng.normal() - stock, 0)}


def shop_short(stock, demand):
    gap = (stock - demand) / 20
    return 20 * (stats.norm.pdf(gap) - gap * stats.norm.sf(gap))


class Case(NamedTuple):
    model: Callable
    options: dict
    truth: Callable  # the first metric's true value at a point
    most: float = math.inf  # that a point called feasible may truly have


CASES = {
    "a skewed mean": Case(
        newsvendor,
        {"vary": {"order": (0.0, 500.0)}, "start": {"order": 100}, "budget": 1500},
        newsvendor_loss,
    ),
    "a pooled 90th percentile": Case(
        desk,
        {
            "vary": {"clerks": (1, 12), "pause": (0.0, 10.0)},
            "metric": "quantile(waits, 0.9)",
            "start": {"clerks": 2, "pause": 5},
            "budget": 600,
        },
        lambda **point: math.log(10) * desk_mean(**point),
    ),
    "a cost, with a chance of at most 0.1 ± 0.02": Case(
        stores,
        {
            "vary": {"north": (0.0, 250.0), "south": (0.0, 250.0)},
            "metric": "north + south",
            "require": "short <= 0.1",
            "tolerance": 0.02,
            "budget": 6000,
        },
        stores_short,
        most=0.12,
    ),
    "a cost, with a shortage of at most 1 ± 0.3 under 90% of the inputs": Case(
        shop,
        {
            "vary": {"stock": (50.0, 250.0)},
            "metric": "stock",
            "require": "short <= 1",
            "tolerance": 0.3,
            "uncertain": {"demand": DEMAND},
            "budget": 8000,
        },
        shop_short,
        most=1.3,
    ),
}


def trial(name, seed):
    """Return whether each statement is true, or NaN where it was not made."""
    case = CASES[name]
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        result = distsim.optimize(case.model, seed=seed, workers=0, progress=False, **case.options)
    found = result.metadata.search
    real, assured = {}, {}
    if "uncertain" in case.options:  # the real system's input is one of the plausible ones
        real, assured = {"demand": DEMAND.rvs(random_state=seed)}, {"demand": DEMAND.ppf(0.9)}
    truth = case.truth(**found["point"], **real)
    covers = result.cells["lower"][0, 0, 0] <= truth <= result.cells["upper"][0, 0, 0]
    covers_gain = bounds_finalists = is_feasible = math.nan
    if "require" in case.options:
        if result.best:
            is_feasible = case.truth(**found["point"], **assured) <= case.most
    else:
        _, lower, upper = found["gain"]
        covers_gain = lower <= case.truth(**case.options["start"]) - truth <= upper
        finalists = result.history.query("stage == 'race'")[list(result.best)].to_dict("records")
        least = min(case.truth(**point) for point in finalists)
        if found["shortfall"] is not None:
            bounds_finalists = truth - least <= found["shortfall"]
    return result.best is not None, covers, covers_gain, bounds_finalists, is_feasible


def shares(outcomes):
    """Return the share of each statement that is true, among the trials that made it."""
    with warnings.catch_warnings(action="ignore"):
        return np.nanmean(np.array(outcomes, float), axis=0)


if __name__ == "__main__":
    trials = count(1000)
    headings = (
        "Names a best",
        "Its interval",
        "Its gain on start",
        "No finalist is better",
        "Is feasible",
    )
    table = Table("Objective", *headings)
    for name in CASES:
        with ProcessPoolExecutor() as pool:
            found = shares(list(pool.map(partial(trial, name), range(trials), chunksize=10)))
        cells = ["" if np.isnan(share) else f"{share:.3f}" for share in found]
        table.row(name, *cells, good=not (found[1:] < LEAST_COVERAGE).any())
    table.close()
