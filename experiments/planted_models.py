"""Three small models that between them use much of the compiler's library.

Like real ones, they have cases that seldom arise: a tie, a long line, an empty list, a storm.
`planted_faults.py` runs them.
"""

import bisect
import heapq
import math
from collections import Counter, deque

import numpy as np

import distsim
from distsim.events import Simulation


class Clinic(Simulation):
    """Patients wait for one of two nurses, and leave after a quarter of an hour. In seconds."""

    def __init__(self, rng):
        super().__init__()
        self.gaps, self.cares = rng.stream("arrivals"), rng.stream("care")
        self.idle, self.line, self.gone = 2, deque(), 0
        self.wait, self.busy = self.tally("wait"), self.time_average("busy")
        self.after(0, self.arrive)

    def arrive(self):
        self.after(math.ceil(self.gaps.exponential(600)), self.arrive)
        self.line.append((self.now, self.after(900, self.leave, priority=1)))
        self.serve()

    def leave(self):
        self.line.popleft()
        self.gone += 1

    def serve(self):
        if self.idle and self.line:
            came, patience = self.line.popleft()
            self.cancel(patience)
            self.idle -= 1
            self.busy.add(1)
            self.wait.add(self.now - came)
            self.after(math.ceil(self.cares.exponential(500)), self.finish)

    def finish(self):
        self.idle += 1
        self.busy.add(-1)
        self.serve()


@distsim.jit
def clinic(rng):
    morning = Clinic(rng)
    means = morning.run(until=7200)
    return {"wait": means["wait"], "busy": means["busy"], "gone": morning.gone}


SIZES, SHARES = [1, 2, 5], [0.6, 0.3, 0.1]
BANDS, POSTAGE = [500, 2000, 10_000], [3.0, 5.0, 9.0, 20.0]  # by weight in grams


@distsim.jit
def depot(rng):
    """A day's orders are packed by their deadlines, and shared among three vans."""
    orders = []
    sold = Counter()
    for _ in range(rng.poisson(7.0)):
        units = int(rng.choice(SIZES, p=SHARES))
        grams = units * int(rng.integers(100, 1500))
        heapq.heappush(orders, (rng.uniform(0, 8), grams))
        sold[units] += 1

    vans = deque([0, 1, 2])
    if rng.random() < 0.001:  # the first van will not start
        vans.rotate(1)
    loads, recent = [0, 0, 0], deque(maxlen=3)
    clock = lateness = postage = 0.0
    weights = []
    while orders:
        deadline, grams = heapq.heappop(orders)
        clock += 0.7
        lateness += max(clock - deadline, 0.0)
        postage += POSTAGE[bisect.bisect_right(BANDS, grams)]
        loads[vans[len(weights) % 3]] += grams
        recent.append(grams)
        weights.append(grams)

    by_weight = sorted(range(len(weights)), key=lambda order: weights[order])
    counted = rng.choice(1000, 2, replace=False)  # shelves, for the stock check
    return {
        "lateness": lateness,
        "postage": postage,
        "first van": loads[0],
        "recent": sum(recent),
        "heaviest": max(weights, default=0),
        "kilos": round(sum(weights), -3) // 1000,
        "lifting": sum(turn * order for turn, order in enumerate(by_weight, 1)),
        "singles": sold[1],
        "walk": abs(counted[0] - counted[1]),
    }


@distsim.jit
def insurer(rng):
    """A year's claims, and the reserve that they leave."""
    claims = rng.lognormal(0.0, 1.0, rng.poisson(100.0))
    if rng.random() < 0.001:  # a storm
        claims[0] += rng.pareto(3.0)
    paid = np.minimum(claims, 10.0)
    reserve = 20.0 + 1.7 * np.arange(1, len(paid) + 1) - np.cumsum(paid)
    renewal = rng.normal(93.0, 30.0)  # days from the new year, and seldom before it
    return {
        "paid": paid.sum(),
        "spread": claims.std(ddof=1),
        "large": np.quantile(claims, 0.9),
        "lowest reserve": reserve.min(),
        "late": paid[-10:].sum(),
        "weekday": renewal % 7.0,
    }
