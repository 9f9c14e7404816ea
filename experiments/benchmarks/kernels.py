"""Customers a second on one core: specialised kernels against general simulators."""

import random
from collections import deque
from functools import partial

import cimba_peers
import peers
from timing import check, contest, row, times_faster

import distsim
from distsim.events import Simulation
from distsim.models import exact, network, queue

ROUTING = [[0, 1, 0], [0, 0, 1], [peers.FEEDBACK, 0, 0]]
# The peers' case, the mean wait, and the goals against SimPy and cimba.
CASES = {
    "M/M/1 FIFO": ((0.8, [1.0], [1], "fifo"), exact.mm1(0.8, 1), 1200, 30),
    "M/M/4": ((3.2, [1.0], [4], "fifo"), exact.mmc(3.2, 1, 4), 200, 5),
    "M/M/1 LIFO": ((0.8, [1.0], [1], "lifo"), exact.mm1(0.8, 1), 200, 5),
    "three stations with feedback": (
        (0.64, [1.0] * 3, [1] * 3, "fifo"),
        exact.jackson([0.64, 0, 0], [1] * 3, ROUTING),
        200,
        5,
    ),
}


def ours(rate, means, servers, discipline, customers, seed):
    model, params = queue, {"arrival_rate": rate, "service_mean": means[0], "servers": servers[0]}
    if len(means) > 1:
        model = network
        params = {"arrival_rates": [rate, 0, 0], "service_means": means, "routing": ROUTING}
    params |= {"discipline": discipline, "customers": customers // 4}
    options = {"metrics": "wait", "replications": 4, "seed": seed, "workers": 0}
    return distsim.run(model, params=params, **options).summary.estimate.item()


def engine(rate, means, servers, discipline, customers, seed):
    """The same work as the SimPy versions, with the same generator."""
    sim, draw, line, speed = Simulation(), random.Random(seed).expovariate, deque(), 1 / means[0]
    wait, after = sim.tally("wait"), sim.after
    busy, left = False, customers

    def arrive():
        nonlocal busy, left
        if left := left - 1:
            after(draw(rate), arrive)
        if busy:
            line.append(sim.now)
        else:
            busy = True
            wait.add(0.0)
            after(draw(speed), depart)

    def depart():
        nonlocal busy
        if line:
            wait.add(sim.now - line.popleft())
            after(draw(speed), depart)
        else:
            busy = False

    after(draw(rate), arrive)
    return sim.run()["wait"]


def main():
    for name, (case, theory, simpy_goal, cimba_goal) in CASES.items():
        sizes = {
            ours: 20_000_000 if len(case[1]) > 1 or case[3] == "lifo" else 100_000_000,
            peers.simpy_stores: 60_000,
            peers.simpy_resources: 60_000,
            peers.ciw_network: 30_000,
            cimba_peers.waits: 2_000_000,
        } | ({engine: 200_000} if name == "M/M/1 FIFO" else {})
        for function in sizes:
            function(*case, 100, 0)  # compile
        times, values = contest(
            {each: partial(each, *case, size, 1) for each, size in sizes.items()}
        )
        cost = {each: times[each] / size for each, size in sizes.items()}
        for each, size in sizes.items():  # 13/√n is about the relative standard error at load 0.8
            check(each.__name__, values[each], theory["wait"], theory["wait"] * 4 * 13 / size**0.5)
        work = f"{name} ({cost[ours] * 1e9:.1f} ns a customer)"
        times_faster(
            work, "SimPy, a process per server", cost[peers.simpy_stores] / cost[ours], simpy_goal
        )
        times_faster("", "SimPy, a process per customer", cost[peers.simpy_resources] / cost[ours])
        times_faster("", "Ciw", cost[peers.ciw_network] / cost[ours])
        times_faster("", "cimba", cost[cimba_peers.waits] / cost[ours], cimba_goal)
        if engine in cost:
            work = "M/M/1 on the Python engine"
            times_faster(
                work, "SimPy, a process per server", cost[peers.simpy_stores] / cost[engine], 3
            )
            times_faster(
                "", "SimPy, a process per customer", cost[peers.simpy_resources] / cost[engine]
            )
            row("", "cimba", f"{cost[engine] / cost[cimba_peers.waits]:.0f}× slower")
