"""RESTART against the time that plain simulation would need."""

from timing import check, seconds, times_faster

import distsim
from distsim.models import queue

PARAMS = {"arrival_rate": 0.5, "service_mean": 1, "capacity": 30}
EXACT = 0.5**31 / (1 - 0.5**31)


def main():
    options = {"params": PARAMS, "level": 30, "measure": "time_fraction", "workers": 0}
    plain = {
        "params": PARAMS | {"horizon": 1e7},
        "metrics": "in_system",
        "replications": 4,
        "workers": 0,
    }
    distsim.restart(queue, **options, rtol=0.5), distsim.run(queue, **plain)  # compile
    took, result = seconds(distsim.restart, queue, **options, rtol=0.05, seed=1)
    check("RESTART", result.summary.estimate.item(), EXACT, 0.1 * EXACT)
    # The time full has the asymptotic variance 2p/(μ − λ) for each unit of time.
    horizon = (1.96 / 0.05) ** 2 * 2 / (0.5 * EXACT)
    projected = seconds(distsim.run, queue, **plain)[0] * horizon / 4e7
    work = f"M/M/1/30 full, 4.66e-10, to ±5% ({took:.1f} s, pilot included)"
    times_faster(
        work,
        f"plain simulation, projected: {projected / 86400:.1f} days",
        projected / took,
        100_000,
    )
