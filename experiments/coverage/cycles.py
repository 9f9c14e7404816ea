"""Coverage of `steady_state` for a queue whose rates and roster repeat.

Patience and service are exponential with one mean, so each customer leaves at the same rate whether
it waits or not. The mean number present is then the mean rate times that mean, under any roster.
"""

from functools import partial

from trials import Table, count, measure

import distsim

CENTRE = partial(
    distsim.models.queue,
    arrival_rate=[0.5, 4.0, 1.5, 0.0],
    servers=[1, 3, 2, 0],
    service_mean=1,
    patience_mean=1,
    priorities=[0.2, 0.8],
)
MEAN_PRESENT = 1.5
STEPS = {"3 arrivals": 0.5, "600 arrivals": 100.0}

if __name__ == "__main__":
    trials = count(1000)
    table = Table("A cycle has", "Method", "Coverage")
    for name, step in STEPS.items():
        for method in ("replications", "batch_means"):
            model = partial(CENTRE, step=step)
            study = partial(
                distsim.steady_state, model, method=method, metrics="in_system", rtol=0.01
            )
            coverage, _ = measure(study, MEAN_PRESENT, trials, "observations")
            table.row(name, method, f"{coverage:.3f}", good=coverage >= 0.925)
    table.close()
