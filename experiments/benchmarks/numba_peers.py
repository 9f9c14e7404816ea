"""The same models by hand: a Numba loop over replications, all on one generator."""

import numba
import numpy as np


@numba.njit
def clinic(rng, count, load=0.8, patients=100):
    out = np.empty((1, count))
    for i in range(count):
        wait = total = 0.0
        for _ in range(patients - 1):
            wait = max(wait + rng.exponential(load) - rng.exponential(1.0), 0.0)
            total += wait
        out[0, i] = total / patients
    return out


@numba.njit
def inventory(rng, count, reorder=20, up_to=60, days=120, demand=5.0):
    out = np.empty((2, count))
    for i in range(count):
        stock, coming, due, cost, lost = up_to, 0, -1, 0.0, 0
        for day in range(days):
            if day == due:
                stock, coming = stock + coming, 0
            wanted = rng.poisson(demand)
            lost += max(wanted - stock, 0)
            stock = max(stock - wanted, 0)
            if not coming and stock < reorder:
                coming, due = up_to - stock, day + rng.integers(1, 6)
                cost += 32 + 3 * coming
            cost += 0.1 * stock
        out[:, i] = cost / days, lost / days
    return out


@numba.njit
def epidemic(rng, count, people=500, seeds=10, contacts=0.5, recovery=0.2):
    out = np.empty((2, count))
    for i in range(count):
        susceptible, ill, now, peak = people - seeds, seeds, 0.0, seeds
        while ill:
            infecting = contacts * susceptible * ill / people
            rate = infecting + recovery * ill
            now += rng.exponential(1 / rate)
            if rng.random() * rate < infecting:
                susceptible, ill = susceptible - 1, ill + 1
                peak = max(peak, ill)
            else:
                ill -= 1
        out[0, i], out[1, i] = peak, now
    return out
