"""Models as users write them. The benchmark runs each plainly and under `distsim.jit`."""

from collections import deque

import numpy as np

from distsim.events import Simulation


def clinic(rng, load=0.8, patients=100):
    gaps, cares = rng.stream("arrivals"), rng.stream("care")
    wait = total = 0.0
    for _ in range(patients - 1):
        wait = max(wait + cares.exponential(load) - gaps.exponential(1.0), 0.0)
        total += wait
    return {"wait": total / patients}


def clinic_with_waits(rng, load=0.8, patients=100, speed=1.0):
    gaps, cares = rng.stream("arrivals"), rng.stream("care")
    waits = np.zeros(patients)
    wait = total = 0.0
    for patient in range(1, patients):
        wait = max(wait + cares.exponential(load / speed) - gaps.exponential(1.0), 0.0)
        waits[patient] = wait
        total += wait
    return {"wait": total / patients, "stay": total / patients + load / speed, "waits": waits}


def walk_with_waits(rng, load=0.8, patients=100):
    """The clinic again, with NumPy's arrays in place of the loop."""
    walk = (rng.exponential(load, patients) - rng.exponential(1.0, patients)).cumsum()
    waits = walk - np.minimum.accumulate(walk)
    return {"wait": waits.mean(), "waits": waits}


def short_queue(rng, arrival_rate=1.0, service_mean=0.9, customers=25):
    return clinic(rng, arrival_rate * service_mean, customers)["wait"] / arrival_rate


def inventory(rng, reorder=20, up_to=60, days=120, demand=5.0):
    """An (s, S) policy, with lost sales and a random lead time."""
    demands, leads = rng.stream("demand"), rng.stream("lead")
    stock, coming, due, cost, lost = up_to, 0, -1, 0.0, 0
    for day in range(days):
        if day == due:
            stock, coming = stock + coming, 0
        wanted = demands.poisson(demand)
        lost += max(wanted - stock, 0)
        stock = max(stock - wanted, 0)
        if not coming and stock < reorder:
            coming, due = up_to - stock, day + leads.integers(1, 6)
            cost += 32 + 3 * coming
        cost += 0.1 * stock
    return {"cost": cost / days, "lost": lost / days}


def epidemic(rng, people=500, seeds=10, contacts=0.5, recovery=0.2):
    """SIR, event by event."""
    times, kinds = rng.stream("times"), rng.stream("kinds")
    susceptible, ill, now, peak = people - seeds, seeds, 0.0, seeds
    while ill:
        infecting = contacts * susceptible * ill / people
        rate = infecting + recovery * ill
        now += times.exponential(1 / rate)
        if kinds.random() * rate < infecting:
            susceptible, ill = susceptible - 1, ill + 1
            peak = max(peak, ill)
        else:
            ill -= 1
    return {"peak": peak, "duration": now}


class Queue(Simulation):
    def __init__(self, rng, servers=1, load=0.8):
        super().__init__()
        self.gaps, self.services = rng.stream("arrivals"), rng.stream("service")
        self.servers, self.idle, self.gap = servers, servers, 1 / (load * servers)
        self.line, self.wait = deque(), self.tally("wait")
        self.after(0, self.arrive)

    def arrive(self):
        self.after(self.gaps.exponential(self.gap), self.arrive)
        if self.idle:
            self.idle -= 1
            self.start(self.now)
        else:
            self.line.append(self.now)

    def start(self, arrived):
        self.wait.add(self.now - arrived)
        self.after(self.services.exponential(1.0), self.depart)

    def depart(self):
        if self.line:
            self.start(self.line.popleft())
        else:
            self.idle += 1

    def importance(self):
        return len(self.line)

    def finished(self):
        return self.now > 0 and self.idle == self.servers


class Shop(Simulation):
    """Machines fail, and wait for one of the mechanics."""

    def __init__(self, rng, machines=20, mechanics=3, life=8.0):
        super().__init__()
        self.lives, self.repairs, self.life = rng.stream("life"), rng.stream("repair"), life
        self.idle, self.line, self.wait = mechanics, deque(), self.tally("wait")
        for machine in range(machines):
            self.work(machine)

    def work(self, machine):
        self.after(self.lives.exponential(self.life), self.fail, machine)

    def fail(self, machine):
        if self.idle:
            self.idle -= 1
            self.repair(machine, self.now)
        else:
            self.line.append((machine, self.now))

    def repair(self, machine, failed):
        self.wait.add(self.now - failed)
        self.after(self.repairs.exponential(1.0), self.mended, machine)

    def mended(self, machine):
        self.work(machine)
        if self.line:
            self.repair(*self.line.popleft())
        else:
            self.idle += 1


def queue(rng, servers, until):
    return Queue(rng, servers).run(until)


def shop(rng, until):
    return Shop(rng).run(until)
