"""The world in which random SimPy processes live. Each batch of them begins with this text."""

import functools
import itertools
import random

import numpy as np
import simpy

MOST_PROCESSES = 40


class Trouble(Exception):
    pass


class Alarm(simpy.Timeout):
    def __init__(self, env, delay):
        self.set_at = env.now
        super().__init__(env, delay, "alarm")


class CountingEnvironment(simpy.Environment):
    scheduled = 0

    def schedule(self, event, priority=1, delay=0):
        self.scheduled += 1
        super().schedule(event, priority, delay)


class NamedEnvironment(simpy.Environment):
    name = "named"


class MonitoredResource(simpy.Resource):
    def __init__(self, *arguments):
        self.history = []
        super().__init__(*arguments)

    def request(self):
        self.history.append((self._env.now, len(self.queue)))
        return super().request()


class LastComeResource(simpy.Resource):
    def _trigger_put(self, event):
        self.put_queue.reverse()
        super()._trigger_put(event)


class NamedResource(simpy.Resource):
    name = "named"


def monitored(resource, log):
    """Return a resource whose `release` is wrapped on the object itself."""
    release = resource.release

    @functools.wraps(release)
    def logged_release(*arguments):
        log.append(resource.count)
        return release(*arguments)

    resource.release = logged_release
    return resource


ENVIRONMENTS = [simpy.Environment] * 4 + [CountingEnvironment, NamedEnvironment]
RESOURCES = [simpy.Resource, simpy.PriorityResource, simpy.PreemptiveResource] * 2
RESOURCES += [simpy.Resource, MonitoredResource, LastComeResource, NamedResource]


class World:
    count = 0

    def __init__(self, seed, behaviours):
        World.count = 0
        self.is_running = True
        self.random = choose = random.Random(seed)
        self.rng = np.random.default_rng(seed)
        self.delays = np.array([0.0, 1.0, 0.5, 2.0])
        self.behaviours = choose.sample(behaviours, choose.randint(2, 6))
        self.env = env = choose.choice(ENVIRONMENTS)(choose.choice([0, 0, 0.0, -1]))
        self.trace = []
        self.resources = [choose.choice(RESOURCES)(env, choose.randint(1, 2)) for _ in range(3)]
        if choose.random() < 0.2:
            monitored(self.resources[0], self.trace)
        self.tank = simpy.Container(env, 10, 4)
        self.filter_store = simpy.FilterStore(env, 3)
        self.stores = [simpy.Store(env, 2), simpy.PriorityStore(env), self.filter_store]
        self.signals = [env.event() for _ in range(3)]
        self.numbers = itertools.count()
        self.processes = []

    def run(self):
        """Start some processes, and run in stages, between which Python changes the world."""
        for stage in range(self.random.randint(1, 3)):
            for _ in range(self.random.randint(1, 5)):
                self.spawn(self.random.randrange(6))
            self.look(-1)
            self.interrupt(stage, "between runs")
            until = self.random.choice([3, 7.5, 20, "event", None])
            if until == "event":
                until = self.env.timeout(6, "until") | self.signal(stage)
            elif until:
                until += self.env.now
            self.note(-1, self.env.run(until), self.env.peek(), World.count)

    def note(self, me, *values):
        self.trace.append((self.env.now, me, *values))

    def notice(self, event):
        self.note(-2, event.processed, self.env.active_process)

    def look(self, me):
        self.note(me, [(resource.count, len(resource.queue)) for resource in self.resources])
        self.note(me, self.tank.level, [len(store.items) for store in self.stores], self.env.peek())
        self.note(me, [process.is_alive for process in self.processes], self.env.active_process)

    def resource(self, pick):
        return self.resources[pick % 3]

    def store(self, pick):
        return self.stores[pick % 3]

    def signal(self, pick):
        return self.signals[pick % 3]

    def process(self, pick):
        return self.processes[-1 - pick % len(self.processes)]

    def item(self, me):
        return simpy.PriorityItem(self.random.randrange(3), me)

    def request(self, pick, priority=0):
        resource = self.resource(pick)
        if isinstance(resource, simpy.PriorityResource):
            return resource.request(priority=priority, preempt=pick % 4 != 3)
        return resource.request()

    def spawn(self, pick):
        me = next(self.numbers)
        if me >= MOST_PROCESSES:
            return self.env.timeout(1)
        behaviour = self.behaviours[pick % len(self.behaviours)]
        process = self.env.process(behaviour(self, me))
        self.processes.append(process)
        self.env.process(self.supervise(me, process))
        return process

    def supervise(self, me, process):
        try:
            self.note(me, "returned", (yield process))
        except (Trouble, simpy.Interrupt) as error:
            self.note(me, "failed", error)

    def errand(self, me, delay):
        self.note(me, (yield self.env.timeout(delay, "errand")))
        return delay

    def interrupt(self, pick, cause):
        process = self.process(pick)
        if process.is_alive and process is not self.env.active_process:
            process.interrupt(cause)

    def fire(self, pick, value):
        self.signal(pick).succeed(value)
        self.signals[pick % 3] = self.env.event()

    def fail(self, pick):
        self.signal(pick).fail(Trouble("signal")).defused = True
        self.signals[pick % 3] = self.env.event()
