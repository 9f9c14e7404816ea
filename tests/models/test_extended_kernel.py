"""The extended queue against a plain version on the same draws, and against Ciw."""

import itertools
import math
import random
from types import SimpleNamespace

import ciw
import numpy as np
import pytest
import scipy.stats

import distsim
from distsim.inputs.arrivals import ArrivalProfile
from distsim.models import queue
from distsim.streams import Family, Stream

# Each shape, its quantile function, and its mean. The last two have atoms, and so make ties.
GAMMA = scipy.stats.gamma(1.7, scale=0.9)
SHAPES = [
    ("exponential", lambda u: -np.log1p(-u), 1.0),
    ("uniform", lambda u: u, 0.5),
    (GAMMA, GAMMA.ppf, 1.53),
    ("deterministic", np.ones_like, 1.0),
    ({"name": "empirical", "values": [2, 0.5, 0.5]}, lambda u: np.where(u < 2 / 3, 0.5, 2), 1.0),
]


def variates(stream, shape, mean):
    quantile, its_mean = next(entry[1:] for entry in SHAPES if entry[0] is shape)
    while True:
        yield from (mean / its_mean * quantile(stream.random(64))).tolist()


def rates_by_step(rng, given):
    """Yield the rate of each step for ever."""
    if not isinstance(given, ArrivalProfile):
        yield from itertools.cycle(given)
    factor = scipy.stats.gamma(1 / given.dispersion, scale=given.dispersion)
    while True:
        yield from given.rates * factor.ppf(rng.stream("busyness").random())


def arrival_times(rng, params):
    """Yield the times at which the expected number of arrivals reaches the sums of the gaps."""
    given = params["arrival_rate"]
    if isinstance(given, float):
        gaps = variates(rng.stream("arrivals"), params["interarrival"], 1 / given)
        yield from itertools.accumulate(gaps)
    step = given.step if isinstance(given, ArrivalProfile) else params["step"]
    epochs = itertools.accumulate(variates(rng.stream("arrivals"), params["interarrival"], 1))
    epoch = next(epochs)
    expected = 0.0
    for index, rate in enumerate(rates_by_step(rng, given)):
        while epoch < expected + rate * step:
            yield index * step + (epoch - expected) / rate
            epoch = next(epochs)
        expected += rate * step


def people(rng, params, numbers, times, prefix):
    """Return customers, each with all that is drawn for it."""
    work_stream = rng.stream("initial" if prefix else "service")
    works = variates(work_stream, params["service"], params["service_mean"])
    patiences = itertools.repeat(math.inf)
    if "patience" in params:
        stream = rng.stream(prefix + "patience")
        patiences = variates(stream, params["patience"], params["patience_mean"])
    bounds = np.cumsum(params.get("priorities", [1]))[:-1]
    customers = []
    for number, time, work, patience in zip(numbers, times, works, patiences, strict=False):
        priority = int((bounds <= rng.stream(prefix + "priority").random()).sum())
        customer = SimpleNamespace(number=number, arrival=time, work=work, priority=priority)
        customer.deadline = time + patience
        customer.ending = None
        customers.append(customer)
    return customers


class Plain:
    """Looks through all its lists for each next event."""

    def __init__(self, rng, params):
        self.params = params
        self.picks = rng.stream("discipline")
        self.horizon = params.get("horizon", math.inf)
        self.roster = np.atleast_1d(params["servers"]).tolist()
        times = itertools.takewhile(lambda time: time <= self.horizon, arrival_times(rng, params))
        self.arrivals = people(rng, params, range(params.get("customers", 10**9)), times, "")
        initial = params["initial"]
        self.coming = people(rng, params, range(-initial, 0), [0.0] * initial, "initial_")
        self.coming += self.arrivals
        self.lines = [[] for _ in params.get("priorities", [1])]
        self.serving = []
        self.steps = 0
        self.now = 0.0
        self.areas = dict.fromkeys(["waiting", "busy", "staffed", "full"], 0.0)

    @property
    def servers(self):
        return self.roster[self.steps % len(self.roster)]

    @property
    def waiting(self):
        return [customer for line in self.lines for customer in line]

    def is_full(self):
        capacity = self.params["capacity"] or math.inf
        present = len(self.waiting) + len(self.serving)
        return present >= (self.servers if capacity == "servers" else capacity)

    def pass_time(self, until):
        counted = max(min(until, self.horizon) - self.now, 0)
        self.areas["waiting"] += counted * len(self.waiting)
        self.areas["busy"] += counted * len(self.serving)
        self.areas["staffed"] += counted * max(len(self.serving), self.servers)
        self.areas["full"] += counted * self.is_full()
        self.now = until

    def leave_line(self, customer):
        line = self.lines[customer.priority]
        position = line.index(customer)
        if self.params["discipline"] == "random":
            line[position], line[-1] = line[-1], line[position]
            position = -1
        del line[position]
        customer.wait = self.now - customer.arrival

    def start(self, customer):
        customer.wait = self.now - customer.arrival
        customer.end = self.now + customer.work
        self.serving.append(customer)

    def start_services(self):
        while self.waiting and len(self.serving) < self.servers:
            line = next(line for line in self.lines if line)
            discipline = self.params["discipline"]
            if discipline == "random":
                customer = line[int(self.picks.random() * len(line))]
            elif discipline == "sjf":
                customer = min(line, key=lambda other: other.work)
            else:
                customer = line[0 if discipline == "fifo" else -1]
            self.leave_line(customer)
            self.start(customer)

    def next_event(self):
        """Return its time, its rank among simultaneous ones, a number for ties, and a customer."""
        events = [((self.steps + 1) * self.params["step"], 0, 0, None)]
        events += [(one.end, 1, one.number, one) for one in self.serving]
        events += [(one.deadline, 2, one.number, one) for one in self.waiting]
        for one in self.coming[:1]:
            events.append((one.arrival, 3 if one.number >= 0 else -1, 0, one))
        return min(events)

    def run(self):
        while self.coming or self.serving or self.waiting or self.now < self.horizon < math.inf:
            time, rank, _, customer = self.next_event()
            self.pass_time(time)
            if rank == 0:
                self.steps += 1
            elif rank == 1:
                self.serving.remove(customer)
                customer.ending = "served"
            elif rank == 2:
                self.leave_line(customer)
                customer.ending = "abandoned"
            else:
                self.arrive(self.coming.pop(0))
            self.start_services()

    def arrive(self, customer):
        if self.is_full():
            customer.ending = "lost"
            customer.wait = math.nan
        elif len(self.serving) < self.servers:
            self.start(customer)
        else:
            self.lines[customer.priority].append(customer)

    def metrics(self):
        def mean(values):
            return np.mean(values) if values else math.nan

        duration = min(self.now, self.horizon)
        admitted = [one for one in self.arrivals if one.ending != "lost"]
        metrics = {
            "sojourn": mean([one.wait + one.work * (one.ending == "served") for one in admitted]),
            "service_time": mean([one.work for one in admitted if one.ending == "served"]),
            "in_queue": self.areas["waiting"] / duration,
            "in_system": (self.areas["waiting"] + self.areas["busy"]) / duration,
            "utilization": self.areas["busy"] / self.areas["staffed"],
            "blocking": mean([one.ending == "lost" for one in self.arrivals]),
            "time_blocking": self.areas["full"] / duration,
        }
        groups = {"": self.arrivals}
        for priority in range(len(self.lines)):
            groups[f"_{priority}"] = [one for one in self.arrivals if one.priority == priority]
        for suffix, group in groups.items():
            metrics["wait" + suffix] = mean([one.wait for one in group if one.ending != "lost"])
            metrics["abandonment" + suffix] = mean([one.ending == "abandoned" for one in group])
        return metrics


def profile():
    """Return a profile of four steps of 5, whose periods vary more than Poisson's law allows."""
    rng = np.random.default_rng(1)
    days = []
    for day in range(30):
        count = rng.poisson(40 * rng.gamma(3, 1 / 3)) + 1
        days.append(20 * day + np.sort(rng.triangular(0, 8, 20, count)))
    return distsim.fit_arrivals(np.concatenate(days), period=20, step=5)


def generated_system(seed):
    pick = random.Random(seed)
    # Ties are kept exact by powers of two. Rounding, which differs here, would decide any others.
    has_ties = pick.random() < 0.3
    shapes = [entry[0] for entry in (SHAPES[-2:] if has_ties else SHAPES[:-2])]
    roster = [pick.choice([0, 1, 2, 5]) for _ in range(pick.choice([1, 3, 7]))] + [3]
    rates = [pick.choice([0, 0.5, 2, 4]) for _ in range(3)] + [1]
    arrival_rates = [2.0, rates] if has_ties else [2.0, rates, profile]
    params = {
        "arrival_rate": pick.choice(arrival_rates),
        "servers": pick.choice([2, roster, roster]),
        "step": pick.choice([0.5, 2.5, 10.0]),
        "service_mean": pick.choice([0.5, 1.0, 2.0]),
        "interarrival": pick.choice(shapes),
        "service": pick.choice(shapes),
        "discipline": pick.choice(["fifo", "fifo", "lifo", "sjf", "random"]),
        "capacity": pick.choice([None, None, None, "servers", 5, 9]),
    }
    if params["arrival_rate"] is profile:
        params["arrival_rate"] = profile()
    params["initial"] = 0 if params["capacity"] == "servers" else pick.choice([0, 4])
    if pick.random() < 0.7:
        params |= {"patience": pick.choice(shapes), "patience_mean": pick.choice([0.5, 4.0, 32.0])}
    if pick.random() < 0.7:
        params["priorities"] = pick.choice([[0.25, 0.75], [0.5, 0, 0.125, 0.375]])
    return params | pick.choice([{"customers": 150}, {"horizon": 80.0}])


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(30, 150))]
)
def test_the_kernel_agrees_with_a_plain_version_customer_by_customer(seed):
    params = generated_system(seed)
    plain = Plain(Stream(Family(seed), 1), params)
    plain.run()
    result = distsim.run(queue, params=params, keep="visits", replications=2, seed=seed, workers=0)

    visits = result.tables["visits"].query("replication == 1")
    assert visits.served.tolist() == [one.ending == "served" for one in plain.arrivals]
    assert visits.priority.tolist() == [one.priority for one in plain.arrivals]
    # A table of quantiles is good to nine digits, and the factor on a period's rates to six.
    close = {"rel": 1e-6, "abs": 1e-5, "nan_ok": True}
    assert visits.arrival.tolist() == pytest.approx([c.arrival for c in plain.arrivals], **close)
    assert visits.wait.tolist() == pytest.approx([c.wait for c in plain.arrivals], **close)

    expected = plain.metrics()
    for name, value in distsim.replay(queue, 1, params=params, seed=seed).items():
        assert value == pytest.approx(expected[name], **close), name


def test_the_factor_on_a_period_is_a_gamma_quantile():
    from distsim.models.kernels.quantiles import gamma_quantile

    probabilities = [1e-12, 1e-6, 0.01, 0.3, 0.5, 0.9, 0.999, 1 - 1e-6]
    for shape in (0.05, 0.5, 0.99, 1, 1.5, 12.3, 400, 9999, 10_001, 1e9):
        with pytest.MonkeyPatch.context() as patch:  # so that it runs as plain Python
            patch.setitem(
                gamma_quantile.py_func.__globals__, "normal_quantile", scipy.stats.norm.ppf
            )
            ours = [gamma_quantile.py_func(u, shape) for u in probabilities]
        assert ours == pytest.approx(scipy.stats.gamma(shape).ppf(probabilities), rel=1e-5, abs=0)


class SameServersStay(ciw.Node):
    """Changes only the number of servers with the shift. Ciw's own node replaces all of them."""

    def change_shift(self):
        self.schedule.get_next_shift()
        self.next_shift_change = self.schedule.next_shift_change_date
        self.c = self.schedule.c
        self.add_new_servers(max(self.c - len(self.servers), 0))
        self.send_spare_servers_home()
        self.begin_service_if_possible_change_shift()

    def detatch_server(self, server, individual):
        super().detatch_server(server, individual)
        self.send_spare_servers_home()

    def send_spare_servers_home(self):
        for server in list(self.servers):
            if len(self.servers) > self.c and not server.busy:
                server.shift_end = self.now
                self.kill_server(server)


def in_ciw(seed, servers, node_class):
    """Return the waits and the shares who give up, over two cycles of `CENTRE`."""
    ciw.seed(seed)
    ends = [CENTRE["step"] * (index + 1) for index in range(len(servers))]
    arrivals = {}
    for priority, share in enumerate(CENTRE["priorities"]):
        rates = [share * rate for rate in CENTRE["arrival_rate"]]
        arrivals[str(priority)] = [ciw.dists.PoissonIntervals(rates, ends, CENTRE["horizon"])]
    network = ciw.create_network(
        arrival_distributions=arrivals,
        service_distributions={name: [ciw.dists.Uniform(0, 2)] for name in arrivals},
        reneging_time_distributions={name: [ciw.dists.Exponential(1 / 3)] for name in arrivals},
        priority_classes={name: int(name) for name in arrivals},
        number_of_servers=[ciw.Schedule(list(servers), ends)],
    )
    simulation = ciw.Simulation(network, node_class=node_class)
    simulation.simulate_until_max_time(CENTRE["horizon"] + 60)
    records = simulation.get_all_records()
    metrics = {}
    for name in arrivals:
        of_class = [record for record in records if record.customer_class == name]
        metrics[f"wait_{name}"] = np.mean([record.waiting_time for record in of_class])
        gave_up = [record.record_type == "renege" for record in of_class]
        metrics[f"abandonment_{name}"] = np.mean(gave_up)
    return metrics


CENTRE = {
    "arrival_rate": [3, 1, 6, 2],
    "step": 5.0,
    "service_mean": 1,
    "service": "uniform",
    "patience_mean": 3,
    "priorities": [0.3, 0.7],
    "horizon": 40.0,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In queue.* no servers left")
@pytest.mark.parametrize(
    ("servers", "node_class"),
    [
        ([3, 0, 5, 0], ciw.Node),  # with breaks that outlast any service, the two rules are one
        ([4, 1, 5, 2], SameServersStay),
    ],
)
def test_shifts_patience_and_priorities_together_agree_with_ciw(servers, node_class):
    options = {"seed": 1, "workers": 0}
    theirs = {"servers": servers, "node_class": node_class}
    peer = distsim.run(in_ciw, params=theirs, replications=400, **options).summary
    params = CENTRE | {"servers": servers}
    metrics = peer.metric.values
    ours = distsim.run(
        queue, params=params, metrics=metrics, replications=20_000, **options
    ).summary
    assert (abs(ours.estimate - peer.estimate) < 4 * np.hypot(ours.stderr, peer.stderr)).all()
    assert (peer.stderr < 0.05 * peer.estimate).all()
