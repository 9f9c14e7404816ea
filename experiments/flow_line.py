"""Three stations in series, with blocking after service. Which rates and buffers give most?

python experiments/flow_line.py [total] selects among all designs, and checks by the Markov chain.
"""

import itertools
import sys

import numpy as np

import distsim


@distsim.jit
def flow_line(rng, r1, r2, r3, b2, b3, warmup=2000, jobs=50):
    """The throughput of `jobs` after a warm-up. A capacity includes the job in service."""
    work1, work2, work3 = rng.stream("first"), rng.stream("second"), rng.stream("third")
    left2, left3 = np.zeros(warmup + jobs + b2), np.zeros(warmup + jobs + b3)
    t1 = t2 = t3 = 0.0
    for job in range(warmup + jobs):  # it moves on once the job so many places ahead has left
        t1 = max(t1 + work1.exponential(1 / r1), left2[job])
        t2 = max(max(t1, t2) + work2.exponential(1 / r2), left3[job])
        t3 = max(t2, t3) + work3.exponential(1 / r3)
        left2[job + b2], left3[job + b3] = t2, t3
    return {"throughput": jobs / (t3 - left3[warmup - 1 + b3])}


def designs(total):
    """The rates sum to `total`, and so do the capacities."""
    return [
        {"r1": a, "r2": b - a, "r3": total - b, "b2": b2, "b3": total - b2}
        for a, b in itertools.combinations(range(1, total), 2)
        for b2 in range(1, total)
    ]


def exact(r1, r2, r3, b2, b3):
    """A state is the jobs that have finished at one station and not at the next."""
    states = [(a, b) for a in range(b2 + 2) for b in range(b3 + 2) if a + (b > b3) <= b2 + 1]
    place, rates = {x: i for i, x in enumerate(states)}, np.zeros((len(states),) * 2)
    for (a, b), i in place.items():
        for rate, to in (r1, (a + 1, b)), (r2, (a - 1, b + 1)), (r3, (a, b - 1)):
            if to in place:
                rates[place[to], i] += rate
                rates[i, i] -= rate
    rates[0] = 1
    shares = np.linalg.solve(rates, np.eye(len(states))[0])
    return r3 * sum(share for (_, b), share in zip(states, shares, strict=True) if b)


if __name__ == "__main__":
    every = designs(int(sys.argv[1]) if sys.argv[1:] else 50)
    for crn in True, False:
        result = distsim.select_best(
            flow_line, sweep=every, metric="throughput", minimize=False, indifference=0.1,
            crn=crn, seed=1,
        )  # fmt: skip
        chosen = exact(**result.best)
        # No line is faster than its slowest station.
        best = max(exact(**x) for x in every if min(x["r1"], x["r2"], x["r3"]) >= chosen)
        print(result, f"Exactly, it gives {chosen:.4f}, and the best {best:.4f}.\n", sep="\n")
        assert best - chosen <= 0.1
