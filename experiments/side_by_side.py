"""Variance reduction on one queue: each method's variance ratio, time ratio and net gain.

The queue is M/M/1 at load 0.9, and the metric the mean sojourn of its first 100 customers.
"""

import sys
import time

import distsim

PARAMS = {"arrival_rate": 1, "service_mean": 0.9, "customers": 100}
INPUTS = ["input_service", "input_interarrival"]
METHODS = {
    "plain": {},
    "antithetic pairs": {"antithetic": True},
    "one control": {"controls": INPUTS[:1]},
    "two controls": {"controls": INPUTS},
    "pairs and two controls": {"antithetic": True, "controls": INPUTS},
    "conditioning": {"metrics": "sojourn_conditional"},
}


def measure(options, runs):
    """The variance of the estimate from so many runs of the model, and the seconds they take."""
    options = {"params": PARAMS, "metrics": "sojourn", "seed": 1, "workers": 0} | options
    distsim.run(distsim.models.queue, **options, replications=1000)  # compile
    started, rows = time.perf_counter(), runs // 2 if options.get("antithetic") else runs
    summary = distsim.run(distsim.models.queue, **options, replications=rows).summary
    return summary.stderr.item() ** 2, time.perf_counter() - started


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
    figures = {name: measure(options, runs) for name, options in METHODS.items()}
    print("| Method | Variance ratio | Time ratio | Net gain |\n|---|---|---|---|")
    for name, (variance, seconds) in figures.items():
        gain, cost = figures["plain"][0] / variance, seconds / figures["plain"][1]
        print(f"| {name} | {gain:.2f} | {cost:.2f} | {gain / cost:.2f} |")
