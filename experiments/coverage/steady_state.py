"""Coverage of the steady-state methods, and their length over that needed with a known variance."""

from functools import partial

import numpy as np
import scipy.signal
from trials import Table, count, measure

import distsim

MM1 = partial(distsim.models.queue, arrival_rate=0.9, service_mean=1)
METHODS = ("replications", "batch_means", "regenerative")


def slow(rng, phi=0.995):
    """AR(1) with mean 10 and standard deviation 10, started at −20."""
    x = -30.0
    while True:
        path = scipy.signal.lfilter([1], [1, -phi], rng.normal(size=4096), zi=[phi * x])[0]
        x = path[-1]
        yield 10 + path


# The model, its metric and mean, the asymptotic variance per observation, and the targets.
CASES = {
    "M/M/1 wait, load 0.9": (MM1, "wait", 9, 35_901, (0.15, 0.075)),
    "the same, from 200 waiting": (partial(MM1, initial=200), "wait", 9, 35_901, (0.075,)),
    "its number present, over time": (MM1, "in_system", 9, 30_780, (0.075,)),
    "AR(1), φ = 0.995": (slow, "value", 10, 40_000, (0.075,)),
}

if __name__ == "__main__":
    trials, table = count(1000), Table("Process", "Target", "Method", "Coverage", "Length")
    for name, (model, metric, truth, variance, targets) in CASES.items():
        for rtol in targets:
            for method in METHODS[: 2 if model is slow else 3]:
                study = partial(
                    distsim.steady_state, model, method=method, metrics=metric, rtol=rtol
                )
                coverage, length = measure(study, truth, trials, "observations")
                length /= variance * np.square(1.96 / (rtol * truth))
                most = (
                    (3 if method == "replications" else 1.7)
                    if model is MM1 and rtol < 0.1
                    else np.inf
                )
                good = coverage >= (0.925 if rtol < 0.1 else 0.90) and length <= most
                table.row(
                    name, f"{rtol:.1%}", method, f"{coverage:.3f}", f"{length:.2f}", good=good
                )
    table.close()
