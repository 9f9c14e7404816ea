"""Three models in SimPy, written as its tutorials would have them."""

import random

import simpy


def customer(env, name, servers, waits):
    arrived = env.now
    with servers.request() as turn:
        yield turn
        waits.append(env.now - arrived)
        yield env.timeout(random.expovariate(1.0))


def source(env, servers, waits, rate):
    number = 0
    while True:
        yield env.timeout(random.expovariate(rate))
        number += 1
        env.process(customer(env, f"Customer {number}", servers, waits))


def queue(seed, servers=1, customers=10_000):
    """M/M/c at a load of 0.8, with a process for each customer."""
    random.seed(seed)
    env = simpy.Environment()
    rate = 0.8 * servers
    waits = []
    env.process(source(env, simpy.Resource(env, servers), waits, rate))
    env.run(until=customers / rate)
    return {"wait": sum(waits) / len(waits)}


class Machine:
    """Makes parts, and is interrupted when it breaks."""

    def __init__(self, env, mechanic):
        self.env = env
        self.parts = 0
        self.is_broken = False
        self.work = env.process(self.make_parts(mechanic))
        env.process(self.wear_out())

    def make_parts(self, mechanic):
        while True:
            time_left = max(0.1, random.normalvariate(10, 2))
            while time_left:
                started = self.env.now
                try:
                    yield self.env.timeout(time_left)
                    time_left = 0
                except simpy.Interrupt:
                    self.is_broken = True
                    time_left = max(0, time_left - (self.env.now - started))
                    with mechanic.request(priority=1) as repair:
                        yield repair
                        yield self.env.timeout(30)
                    self.is_broken = False
            self.parts += 1

    def wear_out(self):
        while True:
            yield self.env.timeout(random.expovariate(1 / 300))
            if not self.is_broken:
                self.work.interrupt()


def chores(env, mechanic):
    """The mechanic's other work, which a repair pre-empts."""
    while True:
        time_left = 30
        while time_left:
            with mechanic.request(priority=2) as turn:
                yield turn
                started = env.now
                try:
                    yield env.timeout(time_left)
                    time_left = 0
                except simpy.Interrupt:
                    time_left = max(0, time_left - (env.now - started))


def shop(seed, machines=10, minutes=40_000):
    """A machine shop with one mechanic, whose chores give way to repairs."""
    random.seed(seed)
    env = simpy.Environment()
    mechanic = simpy.PreemptiveResource(env, 1)
    floor = [Machine(env, mechanic) for _ in range(machines)]
    env.process(chores(env, mechanic))
    env.run(until=minutes)
    return {"parts": sum(machine.parts for machine in floor)}
