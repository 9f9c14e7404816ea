"""The kernels against a plain version on the event engine, with SciPy's quantiles."""

import math
import random
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from distsim import models
from distsim.events import Simulation
from distsim.models.kernels.layout import BUFFER, CHUNK
from distsim.streams import Family, Stream


def balanced(u, cv):
    p = (1 + math.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2

    def survival(x):
        return p * math.exp(-2 * p * x) + (1 - p) * math.exp(-2 * (1 - p) * x) - (1 - u)

    return scipy.optimize.brentq(survival, 0, 1e4, xtol=1e-14)


def unit(law):
    mean = law.mean()
    return lambda u: law.ppf(u) / mean


SHAPES = [
    ("exponential", lambda u: -np.log1p(-u)),
    ({"name": "uniform"}, lambda u: 2 * u),
    ({"name": "erlang", "k": 3}, unit(scipy.stats.gamma(3))),
    ({"name": "erlang", "k": 200}, unit(scipy.stats.gamma(200))),
    ({"name": "hyperexponential", "cv": 2}, np.vectorize(lambda u: balanced(u, 2))),
    ({"name": "lognormal", "cv": 1.5}, unit(scipy.stats.lognorm(math.log(3.25) ** 0.5))),
    ({"name": "weibull", "shape": 0.7}, unit(scipy.stats.weibull_min(0.7))),
    ({"name": "pareto", "shape": 2.5}, unit(scipy.stats.pareto(2.5))),
    # These two have atoms, and so make ties.
    ("deterministic", np.ones_like),
    ({"name": "empirical", "values": [2, 0.5, 0.5]}, lambda u: np.where(u < 2 / 3, 0.5, 2)),
]


def variates(stream, shape, mean):
    quantile = next(quantile for name, quantile in SHAPES if name == shape)
    while True:
        yield from (mean * quantile(stream.random(64))).tolist()


class Station:
    def __init__(self, plain, s, streams, servers, capacity, discipline):
        self.plain, self.s, self.streams = plain, s, streams
        self.servers, self.capacity, self.discipline = servers, capacity, discipline
        self.line, self.serving, self.since = [], [], 0.0
        self.present, self.busy, self.full = (plain.time_average(f"{n}_{s}") for n in "abc")

    def __len__(self):
        return len(self.line) + len(self.serving)

    def changed(self):
        self.present.set(len(self))
        self.busy.set(min(len(self), self.servers))
        self.full.set(len(self) == self.capacity)
        if self.discipline == "ps":
            for each in self.serving:
                if each.end:
                    self.plain.cancel(each.end)
                    each.left -= (self.plain.now - self.since) * self.speed
            self.since, self.speed = self.plain.now, min(1, self.servers / max(len(self), 1))
            for each in self.serving:
                self.schedule(each, max(each.left, 0) / self.speed)

    def schedule(self, customer, delay):
        priority = self.s + customer.visit / 1e6
        customer.end = self.plain.after(delay, self.depart, customer, priority=priority)

    def join(self, customer, source="service"):
        self.plain.visits += 1
        customer.visit, customer.joined, customer.end = self.plain.visits, self.plain.now, None
        customer.left = customer.service = next(self.streams[source])
        self.plain.note("arrive", customer, self)
        if len(self) == self.capacity:
            self.plain.note("lost", customer, self)
            return
        if len(self.serving) < self.servers or self.discipline == "ps":
            self.start(customer)
        else:
            self.line.append(customer)
        self.changed()

    def start(self, customer):
        self.plain.note("start", customer, self)
        self.serving.append(customer)
        if self.discipline != "ps":
            self.schedule(customer, customer.service)

    def depart(self, customer):
        self.plain.note("depart", customer, self)
        self.serving = [each for each in self.serving if each is not customer]
        customer.services += customer.service
        if line := self.line:
            if self.discipline == "random":
                i = int(self.streams["discipline"].random() * len(line))
                line[i], line[-1] = line[-1], line[i]
            shortest = min(range(len(line)), key=lambda i: line[i].service)
            self.start(line.pop({"fifo": 0, "sjf": shortest}.get(self.discipline, -1)))
        self.changed()
        self.plain.onward(customer, self)


class Plain(Simulation):
    def __init__(self, rng, p):
        super().__init__()
        self.p, self.network = p, "arrival_rates" in p
        self.visits = self.arrived = 0
        self.log, self.stations, self.sources = defaultdict(list), [], {}
        self.sojourn, self.service = self.tally("sojourn"), self.tally("service_time")
        count = len(p["arrival_rates"]) if self.network else p.get("queues", 1)
        for s in range(count):
            own = {k: v[s] if isinstance(v, list) else v for k, v in p.items()}
            if self.network or not s:
                suffix = f"_{s}" * self.network
                names = "arrivals", "service", "routing", "discipline", "initial"
                streams = {name: rng.stream(name + suffix) for name in names}
                mean = own.get("service_mean", own.get("service_means"))
                for name in ("service", "initial"):
                    streams[name] = variates(streams[name], own["service"], mean)
                if rate := own.get("arrival_rate", own.get("arrival_rates")):
                    self.expect(s, variates(streams["arrivals"], own["interarrival"], 1 / rate))
            sizes = own["servers"], own.get("capacity", own.get("capacities")), own["discipline"]
            self.stations.append(Station(self, s, streams, *sizes))
        initial = p["initial"]
        if not self.network:
            initial = [len(range(s, initial, count)) for s in range(count)]
        homes = [s for s in range(count) for _ in range(initial[s])]
        for number, s in enumerate(homes, -len(homes)):
            self.stations[s].join(self.customer(number), "initial")

    def customer(self, number):
        return SimpleNamespace(number=number, entered=self.now, services=0.0)

    def note(self, kind, customer, station):
        self.log[customer.number].append((kind, station.s, self.now))

    def expect(self, s, gaps):
        self.sources[s] = self.after(next(gaps), self.arrive, s, gaps, priority=1000 + s)

    def arrive(self, s, gaps):
        self.expect(s, gaps)
        rule, first = self.p.get("routing"), self.stations[0]
        if rule == "alternate":
            s = self.arrived % len(self.stations)
        elif rule == "random":
            s = int(first.streams["routing"].random() * len(self.stations))
        elif rule == "shortest":
            s = min(self.stations, key=len).s
        self.stations[s].join(self.customer(self.arrived))
        self.arrived += 1
        if self.arrived == self.p.get("customers"):
            for event in self.sources.values():
                self.cancel(event)

    def onward(self, customer, station):
        if self.network:
            u = station.streams["routing"].random()
            s = np.searchsorted(np.cumsum(self.p["routing"][station.s]), u, side="right")
            if s < len(self.stations):
                return self.stations[s].join(customer)
        if customer.number >= 0:
            self.sojourn.add(self.now - customer.entered)
            self.service.add(customer.services)


def configuration(seed):
    pick = random.Random(seed)
    model = pick.choice([models.queue, models.queue, models.parallel_queues, models.network])
    count = 3 if model is models.network else 1
    disciplines = pick.choices(["fifo", "fifo", "lifo", "sjf", "random", "ps"], k=count)
    # Rounding, which differs between the two, would decide ties under sharing.
    shapes = [shape for shape, _ in (SHAPES[:-2] if "ps" in disciplines else SHAPES)]
    servers = pick.choices([1, 1, 2, 5], k=count)
    each = {
        "servers": servers,
        "capacity": [pick.choice([None, None, c, c + 3]) for c in servers],
        "discipline": disciplines,
        "interarrival": pick.choices(shapes, k=count),
        "service": pick.choices(shapes, k=count),
        "service_mean": [c * pick.choice([0.5, 1.0, 1.25]) for c in servers],
        "initial": [pick.choice([0, 0, c]) for c in servers],
    }
    params = pick.choice([{"customers": 300}, {"horizon": 150.0}])
    if model is models.network:
        each["capacities"], each["service_means"] = each.pop("capacity"), each.pop("service_mean")
        routing = [[pick.choice([0, 0.1, 0.3]) for _ in range(3)] for _ in range(3)]
        return model, params | each | {
            "arrival_rates": [0.5, pick.choice([0, 0.25]), 0],
            "routing": routing,
        }
    params |= {name: values[0] for name, values in each.items()} | {"arrival_rate": 1.0}
    if model is models.parallel_queues:
        routing = pick.choice(["alternate", "random", "shortest"])
        params |= {"queues": pick.choice([2, 3]), "routing": routing, "arrival_rate": 2.0}
    return model, params


@pytest.mark.parametrize("seed", range(120))
def test_kernels_agree_with_the_engine_customer_by_customer(seed):
    model, params = configuration(seed)
    plain = Plain(Stream(Family(seed), 3), params)
    expected = plain.run(params.get("horizon"))
    log = defaultdict(list)
    for time, kind, customer, station in model.events(Stream(Family(seed), 3), params):
        log[customer].append((kind, station, pytest.approx(time, rel=1e-9)))
    assert plain.log == log

    got, stations = model(Stream(Family(seed), 3), **params), plain.stations
    present, busy, full = (sum(expected[f"{n}_{each.s}"] for each in stations) for n in "abc")
    lost = sum(events[-1][0] == "lost" for number, events in log.items() if number >= 0)
    expected |= {
        "wait": expected["sojourn"] - expected["service_time"],
        "in_system": present,
        "in_queue": present - busy,
        "utilization": busy / sum(each.servers for each in stations),
        "blocking": lost / plain.arrived,
        "time_blocking": full / len(stations),
    }
    expected |= {f"in_system_{each.s}": each.present.mean for each in stations}
    for name in got.keys() & expected.keys():
        assert got[name] == pytest.approx(expected[name], rel=1e-8, abs=1e-9), name

    # Little's law: the area under the number present is the sum of the times spent inside.
    def inside(events):
        gone = events[-1][0] in ("depart", "lost")
        return (events[-1][2] if gone else plain.now) - events[0][2]

    assert got["in_system"] * plain.now == pytest.approx(sum(map(inside, plain.log.values())))


@pytest.mark.parametrize("customers", [1, 2, CHUNK, CHUNK + 1, BUFFER, BUFFER + 1, 3000])
@pytest.mark.parametrize("service_mean", [0.5, 1.0, 3.0])  # the last outgrows the first stack
@pytest.mark.parametrize("shape", [SHAPES[0][0], *(shape for shape, _ in SHAPES[-2:])])
@pytest.mark.parametrize("discipline", ["fifo", "lifo"])
def test_a_single_server_agrees_with_the_engine(customers, service_mean, shape, discipline):
    params = {"arrival_rate": 1.0, "service_mean": service_mean, "customers": customers}
    params |= {"servers": 1, "discipline": discipline, "initial": 0}
    params |= {"interarrival": shape, "service": shape}
    plain = Plain(Stream(Family(1)), params)
    expected = plain.run()
    got = models.queue(Stream(Family(1)), **params)
    assert got["sojourn"] == pytest.approx(expected["sojourn"], rel=1e-9)
    assert got["service_time"] == pytest.approx(expected["service_time"], rel=1e-9)
    assert got["in_system"] == pytest.approx(expected["a_0"], rel=1e-9)
    assert got["utilization"] == pytest.approx(expected["b_0"], rel=1e-9)
    if shape == "deterministic" and service_mean <= 1:
        assert got["wait"] == 0
