"""The benchmark queues in other simulators. Each function returns the mean wait of one run.

A case is (arrival rate, service means, servers, discipline). In the three-station case customers
pass the stations in order, and a fifth of them then go back to the first.
"""

import random

import ciw
import simpy

FEEDBACK = 0.2


def simpy_resources(rate, means, servers, discipline, customers, seed):
    """The textbook form: a process for each customer."""
    env, draw = simpy.Environment(), random.Random(seed)
    lifo, last, total = discipline == "lifo", len(means) - 1, 0.0
    stations = [(simpy.PriorityResource if lifo else simpy.Resource)(env, n) for n in servers]

    def customer():
        nonlocal total
        while True:
            for station, mean in zip(stations, means, strict=True):
                joined = env.now
                with station.request(-joined) if lifo else station.request() as turn:
                    yield turn
                    total += env.now - joined
                    yield env.timeout(draw.expovariate(1 / mean))
            if not last or draw.random() >= FEEDBACK:
                return

    def source():
        for _ in range(customers):
            yield env.timeout(draw.expovariate(rate))
            env.process(customer())

    env.process(source())
    env.run()
    return total / customers


def simpy_stores(rate, means, servers, discipline, customers, seed):
    """The form with fewest events: a process for each server, fed by a store."""
    env, draw = simpy.Environment(), random.Random(seed)
    last, total = len(means) - 1, 0.0
    sign = -1 if discipline == "lifo" else 1
    lines = [(simpy.PriorityStore if sign < 0 else simpy.Store)(env) for _ in means]

    def server(s):
        nonlocal total
        line, speed = lines[s], 1 / means[s]
        while True:
            joined = sign * (yield line.get())
            total += env.now - joined
            yield env.timeout(draw.expovariate(speed))
            if s < last:
                lines[s + 1].put(sign * env.now)
            elif last and draw.random() < FEEDBACK:
                lines[0].put(sign * env.now)

    def source():
        for _ in range(customers):
            yield env.timeout(draw.expovariate(rate))
            lines[0].put(sign * env.now)

    for s, count in enumerate(servers):
        for _ in range(count):
            env.process(server(s))
    env.process(source())
    env.run()
    return total / customers


def simpy_shop(until, seed, machines=20, mechanics=3, life=8.0):
    env, draw = simpy.Environment(), random.Random(seed)
    staff, waits = simpy.Resource(env, mechanics), []

    def machine():
        while True:
            yield env.timeout(draw.expovariate(1 / life))
            failed = env.now
            with staff.request() as turn:
                yield turn
                waits.append(env.now - failed)
                yield env.timeout(draw.expovariate(1))

    for _ in range(machines):
        env.process(machine())
    env.run(until)
    return sum(waits) / len(waits)


def ciw_network(rate, means, servers, discipline, customers, seed):
    count = len(means)
    routing = [[float(j == i + 1) for j in range(count)] for i in range(count)]
    routing[-1][0] = FEEDBACK if count > 1 else 0.0
    ciw.seed(seed)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(rate)] + [None] * (count - 1),
            service_distributions=[ciw.dists.Exponential(1 / mean) for mean in means],
            number_of_servers=list(servers),
            routing=routing,
            service_disciplines=[getattr(ciw.disciplines, discipline.upper())] * count,
        )
    )
    simulation.simulate_until_max_customers(customers)
    return sum(record.waiting_time for record in simulation.get_all_records()) / customers
