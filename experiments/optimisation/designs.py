"""`optimize` on two problems whose answers can be checked: a flow line, and a roster.

python experiments/optimisation/designs.py [trials]
"""

import sys
from pathlib import Path

import numpy as np

import distsim
from distsim.models import exact, queue

sys.path.insert(0, str(Path(__file__).parents[1]))

import flow_line

TOTAL = 50
SELECTION_REPLICATIONS = 2_050_000  # that select_best takes among all the designs
CALLS_AN_HOUR = [30, 60, 100, 120, 110, 80, 70, 90, 100, 80, 50, 25]
CENTRE = {
    "arrival_rate": [calls / 60 for calls in CALLS_AN_HOUR],
    "service_mean": 5,
    "step": 60,
    "horizon": 720,
}
IN_TIME = "mean(waits <= 1/3)"


def best_line(seed, **stop):
    return distsim.optimize(
        flow_line.flow_line,
        vary=dict.fromkeys(["r1", "r2", "r3", "b2", "b3"], range(1, TOTAL)),
        subject_to=[f"r1 + r2 + r3 == {TOTAL}", f"b2 + b3 == {TOTAL}"],
        metric="throughput",
        minimize=False,
        seed=seed,
        **stop,
    )


def line_gaps(trials, **stop):
    """Return each trial's exact gap to the best design, and its replications."""
    near_best = [design for design in flow_line.designs(TOTAL) if min(design.values()) >= 16]
    best = max(flow_line.exact(**design) for design in near_best)
    results = [best_line(seed, workers=0, **stop) for seed in range(trials)]
    gaps = [best - flow_line.exact(**result.best) for result in results]
    return np.array(gaps), np.array([result.metadata.work for result in results])


def erlang_c_roster():
    """Return the fewest agents that answer 80% in time, if each hour is taken to last for ever."""
    roster = []
    for rate in CENTRE["arrival_rate"]:
        load = rate * CENTRE["service_mean"]
        agents = int(load) + 1
        while exact.erlang_c(servers=agents, load=load) * np.exp((load - agents) / 5 / 3) > 0.2:
            agents += 1
        roster.append(agents)
    return roster


def best_roster(seed, **options):
    return distsim.optimize(
        queue,
        params={**CENTRE, "servers": [1] * 12},
        vary={f"servers.{hour}": (1, 25) for hour in range(12)},
        metric="sum(servers)",
        require=f"{IN_TIME} >= 0.8",
        tolerance=0.005,
        budget=20_000,
        seed=seed,
        **options,
    )


def service_level(roster):
    params = {**CENTRE, "servers": roster}
    result = distsim.run(queue, params=params, metrics=[IN_TIME], atol=0.001, seed=10**6, workers=0)
    return result.summary.estimate.item()


def main(trials):
    is_good = True
    for stop in {"indifference": 0.1}, {"budget": 20_000}:
        gaps, work = line_gaps(trials, **stop)
        print(
            f"The flow line with {stop}: a median gap of {np.median(gaps):.3f}, the worst "
            f"{gaps.max():.3f}; a median of {np.median(work):,.0f} replications, the most "
            f"{work.max():,}."
        )
        is_good &= gaps.max() <= 0.1 and work.max() <= SELECTION_REPLICATIONS / 20
    by_formula = erlang_c_roster()
    rosters = [list(best_roster(seed, workers=0).best.values()) for seed in range(trials)]
    hours = [sum(roster) for roster in rosters]
    levels = [service_level(roster) for roster in rosters]
    print(
        f"The roster: {min(hours)} to {max(hours)} agent-hours, with service levels of "
        f"{min(levels):.3f} to {max(levels):.3f}. Erlang C has {sum(by_formula)} and "
        f"{service_level(by_formula):.3f}."
    )
    return is_good and max(hours) <= sum(by_formula) and min(levels) >= 0.795


if __name__ == "__main__":
    raise SystemExit(0 if main(int(sys.argv[1]) if sys.argv[1:] else 20) else 1)
