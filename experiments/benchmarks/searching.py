"""What a search costs beside its replications, and how many workers it keeps busy."""

import sys
import time
from pathlib import Path

from timing import check, contest, row, seconds

import distsim
from distsim.execution.cluster import local

sys.path.insert(0, str(Path(__file__).parents[1] / "optimisation"))

import designs

PAUSE = 0.05


def own_share(work, search, model, params):
    """Set a search against a plain run of as many replications at its best point."""
    found = search()

    def plain():
        options = {"metrics": found.metadata.metrics, "seed": 1, "workers": 0}
        fixed = {**params, **found.best}
        return distsim.run(model, params=fixed, replications=found.metadata.work, **options)

    times, _ = contest({"search": search, "plain": plain}, rounds=3)
    share = 1 - times["plain"] / times["search"]
    against = f"the whole {times['search']:.1f} s"
    row(f"the search's own time: {work}", against, f"{share:.0%}", "33%", share < 1 / 3)


def sleeper(rng, a=0.0, b=0.0, c=0.0):
    time.sleep(PAUSE)
    return (a - 1) ** 2 + (b - 2) ** 2 + (c + a) ** 2 + rng.normal() + b * rng.normal()


def many_workers():
    local.cluster(64)
    distsim.run(sleeper, replications=2000, workers=64)
    vary = dict.fromkeys("abc", (-5.0, 5.0))
    for budget in 10_000, 20_000, 50_000:
        took, found = seconds(
            distsim.optimize, sleeper, vary=vary, budget=budget, seed=1, workers=64
        )
        check("64 workers", found.best["b"], 2, 0.2)
        share = budget * PAUSE / 64 / took
        work = f"64 workers, a model that sleeps 50 ms, a budget of {budget:,}"
        row(work, "the ideal", f"{share:.0%}", "70%", share >= 0.7)
    local.close()


def main():
    line = designs.flow_line.flow_line
    for budget in 20_000, 100_000, 500_000:

        def search(budget=budget):
            return designs.best_line(1, budget=budget, workers=0)

        own_share(f"the flow line, a budget of {budget:,}", search, line, {})
    day = {**designs.CENTRE, "servers": [1] * 12}
    work = "the roster, a budget of 20,000"
    own_share(work, lambda: designs.best_roster(1, workers=0), designs.queue, day)
    many_workers()
