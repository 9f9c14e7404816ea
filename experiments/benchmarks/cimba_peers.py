"""The benchmark queues in cimba, which compiles Python models onto an engine written in C."""

import cimba as cb

FEEDBACK = 0.2


class Arrivals(cb.Model):
    gap: cb.Param[float]
    mean: cb.Param[float]
    customers: cb.Param[int]
    total: cb.Output[float]


class Single(Arrivals):
    line: cb.Store[float]

    @cb.process
    def source(self):
        self.total = 0.0
        for _ in range(self.customers):
            cb.hold(cb.random.exponential(self.gap))
            self.line.put(cb.now())

    @cb.process
    def server(self):
        while True:
            joined = self.line.get()
            self.total += cb.now() - joined
            cb.hold(cb.random.exponential(self.mean))


class Four(Single):
    @cb.process(copies=3)
    def other_servers(self):
        while True:
            joined = self.line.get()
            self.total += cb.now() - joined
            cb.hold(cb.random.exponential(self.mean))


class Lifo(Arrivals):
    line: cb.PriorityStore[float]

    @cb.process
    def source(self):
        self.total = 0.0
        for number in range(self.customers):
            cb.hold(cb.random.exponential(self.gap))
            self.line.put(cb.now(), number)

    @cb.process
    def server(self):
        while True:
            joined = self.line.get()
            self.total += cb.now() - joined
            cb.hold(cb.random.exponential(self.mean))


class Three(Arrivals):
    line: cb.Store[float]
    second: cb.Store[float]
    third: cb.Store[float]

    @cb.process
    def source(self):
        self.total = 0.0
        for _ in range(self.customers):
            cb.hold(cb.random.exponential(self.gap))
            self.line.put(cb.now())

    @cb.process
    def first_server(self):
        while True:
            joined = self.line.get()
            self.total += cb.now() - joined
            cb.hold(cb.random.exponential(self.mean))
            self.second.put(cb.now())

    @cb.process
    def second_server(self):
        while True:
            joined = self.second.get()
            self.total += cb.now() - joined
            cb.hold(cb.random.exponential(self.mean))
            self.third.put(cb.now())

    @cb.process
    def third_server(self):
        while True:
            joined = self.third.get()
            self.total += cb.now() - joined
            cb.hold(cb.random.exponential(self.mean))
            if cb.random.uniform(0.0, 1.0) < FEEDBACK:
                self.line.put(cb.now())


def waits(rate, means, servers, discipline, customers, seed, replications=1, workers=1):
    """The mean wait of each replication."""
    kind = Three if len(means) > 1 else Lifo if discipline == "lifo" else Single
    model = (Four if servers[0] == 4 else kind)()
    model.gap, model.mean, model.customers = 1 / rate, means[0], customers
    results = cb.Experiment(model, replications=replications, seed=seed).run(workers=workers)
    return results[model].total.values.ravel() / customers


class Shop(cb.Model):
    total: cb.Output[float]
    repairs: cb.Output[float]
    mechanics: cb.Resource = cb.Resource(capacity=3)

    @cb.on_start
    def begin(self):
        self.total = 0.0
        self.repairs = 0.0

    @cb.process(copies=20)
    def machine(self):
        while True:
            cb.hold(cb.random.exponential(8.0))
            failed = cb.now()
            self.mechanics.acquire()
            self.total += cb.now() - failed
            self.repairs += 1
            cb.hold(cb.random.exponential(1.0))
            self.mechanics.release()


def shop(until, seed):
    model = Shop()
    window = cb.Window(duration=until)
    results = cb.Experiment(model, window=window, seed=seed).run(workers=1)[model]
    return (results.total.values / results.repairs.values).item()
