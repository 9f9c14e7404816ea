"""Coverage of RESTART with automatic thresholds, at ±10%."""

from functools import partial

from trials import Table, count, measure

import distsim
from distsim.models import network, queue

HALF = partial(queue, arrival_rate=0.5, service_mean=1, capacity=30)
TANDEM = partial(
    network, arrival_rates=[3, 0], service_means=[1 / 2, 1 / 6], capacities=8, routing="tandem"
)
EVEN = partial(
    network, arrival_rates=[1, 0], service_means=1 / 4.5, routing="tandem", initial=[1, 0]
)
FRACTION = {"measure": "time_fraction"}
CASES = {
    "M/M/1/30 at load 0.5: time full": (HALF, {"level": 30, **FRACTION}, 0.5**31 / (1 - 0.5**31)),
    "tandem (3, 2, 6): queue 2 fills before it empties": (
        partial(TANDEM, initial=[0, 1]),
        {"level": 8, "station": 1},
        5.602364e-6,
    ),
    "the same: time that queue 2 is full": (
        TANDEM,
        {"level": 8, "station": 1, **FRACTION},
        6.227010e-5,
    ),
    "tandem (1, 4.5, 4.5): the total reaches 30 before 0": (EVEN, {"level": 30}, 2.634256e-18),
}

if __name__ == "__main__":
    trials, table = count(300), Table("Event", "Exact", "Coverage", "Mean main trials")
    for name, (model, options, truth) in CASES.items():
        coverage, n = measure(partial(distsim.restart, model, rtol=0.1, **options), truth, trials)
        table.row(name, f"{truth:.4g}", f"{coverage:.3f}", f"{n:,.0f}", good=coverage >= 0.92)
    table.close()
