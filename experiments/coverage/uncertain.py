"""Coverage of the real system's value, when a model's inputs are fitted to few observations.

Each trial observes new data, fits them with `fit`'s defaults, and runs whole studies with the
default target. The service times have a mean of 1, and the model multiplies them by its `load`.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import optimize, special
from trials import Table

import distsim

CUSTOMERS = 25
LOADS = [0.8, 0.9]
POLICIES = {"now": {"load": 0.9}, "faster": {"load": 0.72}}
ORDERS = 4  # in the noisy model's day


@distsim.jit
def first_25(rng, gap, service, load):
    arrivals, services = rng.stream("arrivals"), rng.stream("service")
    waits = np.zeros(CUSTOMERS)
    for customer in range(1, CUSTOMERS):
        backlog = waits[customer - 1] + load * service.sample(services)
        waits[customer] = max(backlog - gap.sample(arrivals), 0.0)
    return {"wait": waits.mean(), "waits": waits}


@distsim.jit
def orders(rng, size):
    """Return the mean of 4 orders. With 100 observed, its noise is 5 times the input's error."""
    total = 0.0
    for _ in range(ORDERS):
        total += size.sample(rng)
    return {"order": total / ORDERS}


def found_by_arrivals(load):
    """Return the chances that one of the first customers of M/M/1 finds 0, 1, 2, … others."""
    arrives_first = load / (1 + load)
    present = np.zeros(CUSTOMERS + 1)
    present[0] = 1.0
    pooled = np.zeros(CUSTOMERS + 1)
    for _ in range(CUSTOMERS):
        pooled += present / CUSTOMERS
        found = np.zeros(CUSTOMERS + 1)
        reached = 0.0
        for count in range(CUSTOMERS, 0, -1):
            reached += present[count - 1]
            found[count] = reached * arrives_first
            reached *= 1 - arrives_first
        found[0] = reached
        present = found
    return pooled


def exact_wait(load):
    return load * found_by_arrivals(load) @ np.arange(CUSTOMERS + 1)


def exact_quantile(load, p):
    """Return the quantile of the pooled waits, which are a mixture of Erlang's distributions."""
    chances = found_by_arrivals(load)[1:]

    def excess(wait):
        return chances @ special.gammaincc(np.arange(1, CUSTOMERS + 1), wait / load) - (1 - p)

    return optimize.brentq(excess, 1e-9, 100)


def resampled(rng, observed, count):
    """Return the values of the percentile bootstrap: 100 resamples, with 20 replications each.

    They are over (value, resample, replication).
    """
    resamples = rng.choice(observed, (100, len(observed)))
    picks = rng.integers(len(observed), size=(count, 100, 20))
    return resamples[np.arange(100)[:, None], picks]


def bootstrap_waits(rng, gaps, services, loads):
    """Return the waits over (load, customer, resample, replication), in plain NumPy."""
    gaps = resampled(rng, gaps, CUSTOMERS)
    services = resampled(rng, services, CUSTOMERS)
    waits = np.zeros((len(loads), *gaps.shape))
    for customer in range(1, CUSTOMERS):
        work = np.multiply.outer(loads, services[customer])
        waits[:, customer] = np.maximum(waits[:, customer - 1] + work - gaps[customer], 0)
    return waits


def outcome(result, point, truth, bootstrap):
    """Return whether each of three intervals covers, two of their widths, and the replications.

    The usual interval is the estimate with the simulation's error alone, as `params` would give it.
    """
    cells = result.difference_cells or result.cells
    cell = {name: array[point].item() for name, array in cells.items()}
    lowest, highest = np.quantile(bootstrap, [0.025, 0.975])
    return (
        cell["converged"] and cell["lower"] <= truth <= cell["upper"],
        abs(cell["estimate"] - truth) <= cell["simulation_half_width"],
        lowest <= truth <= highest,
        cell["upper"] - cell["lower"],
        highest - lowest,
        cell["n"],
    )


def trial(observations, seed):
    """Return the outcome of each case that has so many observations of each input, by its name."""
    rng = np.random.default_rng([observations, seed])
    gaps, services = rng.exponential(1.0, (2, observations))
    waits = bootstrap_waits(rng, gaps, services, [*LOADS, POLICIES["faster"]["load"]])
    means = waits.mean(axis=(1, 3))
    options = {"seed": seed, "workers": 0, "progress": False, "verify": False}
    outcomes = {}
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        fits = {"gap": distsim.fit(gaps), "service": distsim.fit(services)}
        queue = {"model": first_25, "uncertain": fits, **options}
        result = distsim.run(**queue, sweep={"load": LOADS}, metrics="wait")
        for point, load in enumerate(LOADS):
            name = f"mean wait at load {load}"
            outcomes[name] = outcome(result, point, exact_wait(load), means[point])
        if observations != 100:
            return outcomes

        result = distsim.compare(**queue, policies=POLICIES, metrics="wait")
        now, faster = (exact_wait(policy["load"]) for policy in POLICIES.values())
        name = "difference made by 20% shorter services, at load 0.9"
        outcomes[name] = outcome(result, 0, faster - now, means[2] - means[1])

        result = distsim.run(**queue, params={"load": 0.8}, metrics="quantile(waits, 0.9)")
        percentiles = np.quantile(waits[0], 0.9, axis=(0, 2))
        name = "pooled 90th percentile at load 0.8"
        outcomes[name] = outcome(result, 0, exact_quantile(0.8, 0.9), percentiles)

        result = distsim.run(orders, uncertain={"size": fits["gap"]}, **options)
        of_orders = resampled(rng, gaps, ORDERS).mean(axis=(0, 2))
        outcomes["noise five times the input error"] = outcome(result, 0, 1.0, of_orders)
    return outcomes


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--processes", type=int)
    parser.add_argument("observations", type=int, nargs="*", default=[30, 100, 1000])
    arguments = parser.parse_args()
    table = Table(
        *("Case", "Observed", "Coverage", "Usual interval's", "Width"),
        *("Percentile bootstrap's width", "Its coverage", "Most replications"),
    )
    with ProcessPoolExecutor(arguments.processes) as pool:
        for observations in arguments.observations:
            trials = list(pool.map(partial(trial, observations), range(arguments.trials)))
            for name in trials[0]:
                outcomes = np.array([by_name[name] for by_name in trials])
                ours, usual, percentile, width, percentile_width, _ = outcomes.mean(axis=0)
                figures = [f"{x:.3f}" for x in (ours, usual, width, percentile_width, percentile)]
                is_good = 0.93 <= ours <= 0.975 and width <= percentile_width
                most = f"{outcomes[:, -1].max():,.0f}"
                table.row(name, f"{observations:,}", *figures, most, good=is_good)
    table.close()


if __name__ == "__main__":
    main()
