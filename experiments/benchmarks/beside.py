"""This checkout's times beside another's, which shows whether a change has cost any speed.

git worktree add ../other COMMIT && python experiments/benchmarks/beside.py ../other
"""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import contest, in_new_process, seconds

ROUNDS = 7
LOAD = {"arrival_rate": 0.9, "service_mean": 1}


def trivial(rng):
    return rng.random()


def millisecond(rng):
    return sum(rng.random() for _ in range(3000))


def measure():
    import distsim

    queue, short = distsim.models.queue, {"params": LOAD | {"customers": 25}, "metrics": "wait"}
    run, steady, restart, select = (
        partial(each, seed=1, workers=2)
        for each in (distsim.run, distsim.steady_state, distsim.restart, distsim.select_best)
    )
    loads = {"arrival_rate": [0.5 + i / 5000 for i in range(1000)]}
    swept = {"params": {"service_mean": 1, "customers": 25}, "metrics": "wait", "sweep": loads}
    cases = {
        "a trivial model": lambda: run(trivial, replications=1_000_000),
        "a 1 ms model": lambda: run(millisecond, replications=2000),
        "the same with a store": lambda: run(millisecond, replications=2000, store=stores.pop()),
        "short replications": lambda: run(queue, rtol=0.0008, keep_samples=False, **short),
        "1,000 points": lambda: run(queue, rtol=0.05, **swept),
        "select_best": lambda: select(queue, indifference=0.05, **swept),
        "steady_state": lambda: steady(queue, params=LOAD, metrics="wait", rtol=0.005),
        "restart": lambda: restart(queue, params=LOAD, level=100, rtol=0.05),
    }
    with tempfile.TemporaryDirectory() as folder:
        stores = [f"{folder}/{i}" for i in range(2)]
        print(json.dumps(contest(cases, 2)[0]))


def times_of(checkout):
    start = partial(in_new_process, env=os.environ | {"PYTHONPATH": str(checkout)})
    small = "import distsim; distsim.run(lambda rng: rng.random())"
    times = json.loads(start([__file__]))
    return times | {"a small script": seconds(start, ["-P", "-c", small])[0]}


if __name__ == "__main__" and len(sys.argv) == 1:
    measure()
elif __name__ == "__main__":
    checkouts = Path(__file__).parents[2], Path(sys.argv[1]).resolve()
    ours, theirs = zip(*([*map(times_of, checkouts)] for _ in range(ROUNDS)), strict=True)
    print("| Work | Seconds here | There | Ratio |\n|---|---|---|---|")
    for name in ours[0]:
        here, there = (min(each[name] for each in side) for side in (ours, theirs))
        print(f"| {name} | {here:.2f} | {there:.2f} | {here / there:.2f} |")
