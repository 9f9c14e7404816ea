"""The built-in queue with a daily pattern, shifts, patience and priorities, on one core.

It is set against the same system in SimPy, and as a compiled class on the event engine.
"""

import random
from collections import deque
from functools import partial

import simpy
from timing import check, contest, times_faster

import distsim
from distsim.events import Simulation
from distsim.models import queue

STEP = 60.0  # minutes
RATES = (0.5, 1.2, 2.0, 2.6, 2.4, 1.8, 2.0, 2.2, 1.9, 1.4, 0.9, 0.5)
ROSTER = (3, 6, 9, 11, 10, 8, 9, 9, 8, 6, 5, 3)
SERVICE_MEAN = 4.0
PATIENCE_MEAN = 6.0
URGENT_SHARE = 0.2
HORIZON = STEP * len(RATES)
CALLS_A_DAY = STEP * sum(RATES)


def built_in(days):
    params = {
        "arrival_rate": RATES,
        "servers": ROSTER,
        "step": STEP,
        "service_mean": SERVICE_MEAN,
        "patience_mean": PATIENCE_MEAN,
        "priorities": [URGENT_SHARE, 1 - URGENT_SHARE],
        "horizon": HORIZON,
    }
    return pooled_wait(queue, days, params=params)


def pooled_wait(model, days, **options):
    result = distsim.run(model, metrics="wait", replications=days, seed=1, workers=0, **options)
    return result.summary.estimate.item()


class Agents(simpy.PriorityResource):
    """A resource whose number of servers can change. One who goes off finishes its call."""

    def staff(self, servers):
        self._capacity = servers
        for _ in range(servers - self.count):  # each turn lets one caller through
            self._trigger_put(None)


def simpy_day(draw):
    env = simpy.Environment()
    agents = Agents(env, ROSTER[0])
    waits = []

    def caller():
        arrived = env.now
        priority = 0 if draw.random() < URGENT_SHARE else 1
        with agents.request(priority) as turn:
            if not turn.triggered:  # a caller who need not wait costs no timeout
                yield turn | env.timeout(draw.expovariate(1 / PATIENCE_MEAN))
            waits.append(env.now - arrived)
            if turn.triggered:
                yield env.timeout(draw.expovariate(1 / SERVICE_MEAN))

    def day():
        for hour, rate in enumerate(RATES):
            agents.staff(ROSTER[hour])
            end = (hour + 1) * STEP
            gap = draw.expovariate(rate)
            while env.now + gap < end:
                yield env.timeout(gap)
                env.process(caller())
                gap = draw.expovariate(rate)
            yield env.timeout(end - env.now)

    env.process(day())
    env.run()
    return sum(waits) / len(waits)


def in_simpy(days):
    draw = random.Random(1)
    return sum(simpy_day(draw) for _ in range(days)) / days


class Caller:
    def __init__(self, arrived):
        self.arrived = arrived
        self.waiting = True


class Centre(Simulation):
    def __init__(self, rng):
        super().__init__()
        self.rng = rng
        self.wait = self.tally("wait")
        self.urgent: deque[Caller] = deque()
        self.routine: deque[Caller] = deque()
        self.hour = -1
        self.busy = 0
        self.next_hour()

    def next_hour(self):
        self.hour += 1
        self.answer()
        self.expect()
        if self.hour + 1 < len(RATES):
            self.after(STEP, self.next_hour)

    def expect(self):
        gap = self.rng.exponential(1 / RATES[self.hour])
        if self.now + gap < (self.hour + 1) * STEP:
            self.after(gap, self.arrive)

    def arrive(self):
        self.expect()
        if self.busy < ROSTER[self.hour]:
            self.serve(0.0)
            return
        caller = Caller(self.now)
        if self.rng.random() < URGENT_SHARE:
            self.urgent.append(caller)
        else:
            self.routine.append(caller)
        self.after(self.rng.exponential(PATIENCE_MEAN), self.give_up, caller)

    def give_up(self, caller):
        if caller.waiting:
            caller.waiting = False
            self.wait.add(self.now - caller.arrived)

    def serve(self, wait):
        self.wait.add(wait)
        self.busy += 1
        self.after(self.rng.exponential(SERVICE_MEAN), self.finish)

    def finish(self):
        self.busy -= 1
        self.answer()

    def answer(self):
        while self.busy < ROSTER[self.hour] and (self.urgent or self.routine):
            caller = self.urgent.popleft() if self.urgent else self.routine.popleft()
            if caller.waiting:
                caller.waiting = False
                self.serve(self.now - caller.arrived)


@distsim.jit
def centre(rng):
    return Centre(rng).run()


def as_class(days):
    return pooled_wait(centre, days, verify=False)


def main():
    days = {built_in: 10_000, in_simpy: 60, as_class: 5000}
    for function in days:
        function(2)  # compile
    entrants = {function: partial(function, count) for function, count in days.items()}
    times, waits = contest(entrants)
    for function, count in days.items():  # a day's mean wait has a standard deviation of about 0.2
        check(function.__name__, waits[function], waits[built_in], 4 * 0.3 / count**0.5)
    cost = {function: times[function] / count / CALLS_A_DAY for function, count in days.items()}
    nanoseconds = cost[built_in] * 1e9
    work = f"a daily pattern, shifts, patience and priorities ({nanoseconds:.0f} ns a customer)"
    times_faster(work, "SimPy, a process per customer", cost[in_simpy] / cost[built_in], 100)
    times_faster("", "the same as a compiled class", cost[as_class] / cost[built_in])
