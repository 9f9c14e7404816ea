"""M/M/1 on distsim's event engine."""

from collections import deque

from distsim.events import Simulation


class Queue(Simulation):
    def __init__(self, rng, arrival_rate=0.8, service_mean=1.0):
        super().__init__()
        self.gap_mean, self.service_mean = 1 / arrival_rate, service_mean
        self.arrivals, self.services = rng.stream("arrivals"), rng.stream("service")
        self.present = deque()  # arrival and service times; the first is being served
        self.wait, self.in_system = self.tally("wait"), self.time_average("in_system")
        self.after(self.arrivals.exponential(self.gap_mean), self.arrive)

    def arrive(self):
        self.after(self.arrivals.exponential(self.gap_mean), self.arrive)
        self.present.append((self.now, self.services.exponential(self.service_mean)))
        self.in_system.set(len(self.present))
        if len(self.present) == 1:
            self.start()

    def start(self):
        arrived, service = self.present[0]
        self.wait.add(self.now - arrived)
        self.after(service, self.depart)

    def depart(self):
        self.present.popleft()
        self.in_system.set(len(self.present))
        if self.present:
            self.start()


def mm1(rng, arrival_rate=0.8, service_mean=1.0, warmup=500.0, horizon=10_000.0):
    return Queue(rng, arrival_rate, service_mean).run(until=horizon, warmup=warmup)
