"""Variance reduction on one queue: each method's variance ratio, time ratio and net gain.

The queue is M/M/1 at load 0.9, and the metric the mean wait of its first 25 customers.
Conditioning is for their sojourn.
"""

import sys
import time

import distsim

PARAMS = {"arrival_rate": 1, "service_mean": 0.9, "customers": 25}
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
    options = {"params": PARAMS, "metrics": "wait", "seed": 1, "workers": 0} | options
    distsim.run(distsim.models.queue, **options, replications=1000)  # compile
    rows, times = runs // 2 if options.get("antithetic") else runs, []
    for _ in range(5):
        started = time.perf_counter()
        summary = distsim.run(distsim.models.queue, **options, replications=rows).summary
        times.append(time.perf_counter() - started)
    return summary.stderr.item() ** 2, min(times)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 4_000_000
    figures = {name: measure(options, runs) for name, options in METHODS.items()}
    print("| Method | Variance ratio | Time ratio | Net gain |\n|---|---|---|---|")
    for name, (variance, seconds) in figures.items():
        plain = (
            measure({"metrics": "sojourn"}, runs) if name == "conditioning" else figures["plain"]
        )
        gain, cost = plain[0] / variance, seconds / plain[1]
        print(f"| {name} | {gain:.2f} | {cost:.2f} | {gain / cost:.2f} |")
