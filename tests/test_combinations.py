"""Any combination of features gives the same bits every way it is run, or a clear refusal.

A combination is drawn from the tables below. A new feature joins by adding a line to one of them.
Set DISTSIM_COMBINATIONS to a range of numbers, such as 1000:3000, to draw other combinations.
"""

import dataclasses
import functools
import itertools
import os
import random
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import pytest
import simpy

import distsim
from distsim.events import Simulation
from distsim.execution.store.folder import LOG

# The models. All take the parameters of the built-in queue, and have its outputs `wait` and
# `waits`. Each kind has up to three forms: one replication, a run without end, and a walk.

GAP = distsim.fit(np.random.default_rng(0).exponential(size=200), families="exponential")
WORK = distsim.fit(np.random.default_rng(1).gamma(2, 0.25, size=60), families=["gamma", "weibull"])
# Eight periods of 12 minutes, some of them twice as busy as the others.
STAMPS = [
    np.random.default_rng(day).triangular(0, 8, 12, 16 << day % 2) + 12 * day for day in range(8)
]
PROFILE = distsim.fit_arrivals(np.sort(np.concatenate(STAMPS)), period=12, step=3)


def waits_of(gap, work, servers, count):
    wait, waits = 0.0, np.empty(count)
    for customer in range(count):
        wait = max(wait + work() / servers - gap(), 0.0)
        waits[customer] = wait
    return waits


def plain(rng, service_mean=0.5, servers=1):
    gaps, works = rng.stream("arrivals"), rng.stream("service")
    first = works.exponential(1.0)
    wait, waits = first * service_mean, np.empty(6)
    for customer in range(6):
        wait = max(wait + works.exponential(service_mean) / servers - GAP.sample(gaps), 0.0)
        waits[customer] = wait
    return {"wait": waits.mean(), "waits": waits, "first": first}


def with_fits(rng, service_mean=0.5, servers=1, arrival_rate=PROFILE, service=WORK):
    gaps = np.diff(arrival_rate.sample(rng.stream("arrivals")))
    works = rng.stream("service")
    first = works.exponential(1.0)
    wait, waits = first * service_mean, np.empty(6)
    for customer in range(6):
        gap = gaps[customer] if customer < len(gaps) else 1.0
        wait = max(wait + service.sample(works) * 2 * service_mean / servers - gap, 0.0)
        waits[customer] = wait
    return {"wait": waits.mean(), "waits": waits, "first": first}


def plain_process(rng, service_mean=0.5, servers=1):
    wait = 0.0
    while True:
        wait = max(wait + rng.exponential(service_mean) / servers - rng.exponential(1.0), 0.0)
        yield {"wait": wait, "waits": wait}
        if wait == 0:
            yield distsim.REGENERATION


class Walk:
    def __init__(self, service_mean=0.5, servers=1):
        self.up = service_mean / (service_mean + servers)

    def start(self, rng):
        return 1

    def step(self, state, rng):
        return state + (1 if rng.random() < self.up else -1), 1.0

    def importance(self, state):
        return state

    def finished(self, state):
        return state == 0


def with_globals(service_mean=0.5, servers=1):
    work = functools.partial(np.random.exponential, service_mean)
    waits = waits_of(lambda: random.expovariate(1), work, servers, 6) + random.random()
    return {"wait": waits.mean(), "waits": waits, "first": random.expovariate(1)}


def globals_process(service_mean=0.5, servers=1):
    work = functools.partial(np.random.exponential, service_mean)
    while True:
        waits = waits_of(lambda: random.expovariate(1), work, servers, 20)
        yield {"wait": waits, "waits": waits}
        yield distsim.REGENERATION


class GlobalWalk(Walk):
    def step(self, state, rng):
        return state + (1 if random.random() < self.up else -1), 1.0


def shop(rng, service_mean, servers, waits):
    env = simpy.Environment()
    till = simpy.Resource(env, servers)

    def customer(work):
        arrived = env.now
        with till.request() as turn:
            yield turn
            yield env.timeout(work)
            waits.append(env.now - arrived)

    def door():
        while True:
            env.process(customer(rng.stream("service").exponential(service_mean)))
            yield env.timeout(GAP.sample(rng.stream("arrivals")))

    env.process(door())
    return env


def with_simpy(rng, service_mean=0.5, servers=1):
    waits = []
    env = shop(rng, service_mean, servers, waits)
    while len(waits) < 6:
        env.step()
    return {"wait": np.mean(waits), "waits": waits, "first": rng.exponential()}


def with_simpy_run(rng, service_mean=0.5, servers=1):
    waits = [random.random()]
    shop(rng, service_mean, servers, waits).run(until=10)
    return {"wait": np.mean(waits), "waits": waits, "first": rng.exponential()}


def simpy_process(rng, service_mean=0.5, servers=1):
    waits = []
    env = shop(rng, service_mean, servers, waits)
    while True:
        env.run(until=env.now + 30)
        yield {"wait": waits, "waits": waits}
        waits.clear()


class Line(Simulation):
    def __init__(self, rng, service_mean=0.5, servers=1):
        super().__init__()
        self.rng, self.mean, self.present = rng, service_mean / servers, 0
        self.wait, self.waits = self.tally("wait"), self.tally("waits")
        self.arrive()

    def arrive(self):
        self.after(self.rng.exponential(1.0), self.arrive)
        self.wait.add(self.present * self.mean)
        self.waits.add(self.present * self.mean)
        self.present += 1
        if self.present == 1:
            self.after(self.rng.exponential(self.mean), self.depart)

    def depart(self):
        self.present -= 1
        if self.present:
            self.after(self.rng.exponential(self.mean), self.depart)
        else:
            self.regenerate()

    def importance(self):
        return self.present

    def finished(self):
        return self.present == 0


class Day:
    """It changes itself, so each replication needs a fresh copy."""

    def __init__(self):
        self.calls = 0

    def __call__(self, seed, service_mean=0.5, servers=1):
        self.calls += 1
        draw = np.random.default_rng(seed).exponential
        waits = waits_of(draw, lambda: draw(service_mean), servers, 6) + self.calls * draw()
        return {"wait": waits.mean(), "waits": waits, "first": draw()}


def frail(rng, service_mean=0.5, servers=1):
    if rng.replication % 7 == 5:
        raise ArithmeticError("it failed")
    return plain(rng, service_mean, servers)


@functools.cache
def compiled(model):
    """Mark a copy, since `jit` marks the very function or class that it is given."""
    if isinstance(model, type):
        return distsim.jit(type(model.__name__, (model,), {"__module__": __name__}))
    return distsim.jit(type(model)(model.__code__, globals(), None, model.__defaults__))


@dataclasses.dataclass(frozen=True)
class Kind:
    forms: dict[str, Callable]
    traits: set[str]
    options: dict = dataclasses.field(default_factory=dict)
    needs: set[str] = dataclasses.field(default_factory=set)
    wrap: Callable = lambda model: model  # which may not alter a bit


QUEUE = functools.partial(distsim.models.queue, arrival_rate=1)
CENTRE = functools.partial(
    distsim.models.queue,
    arrival_rate=[1, 3],
    step=3,
    service_mean=0.5,
    patience_mean=2,
    priorities=[0.3, 0.7],
)
FITS = {"arrival_rate": PROFILE, "service": WORK}
KINDS = {
    "plain": Kind(
        {"replication": plain, "process": plain_process, "walk": Walk}, {"rng", "first", "cycles"}
    ),
    "global generators": Kind(
        {"replication": with_globals, "process": globals_process, "walk": GlobalWalk},
        {"first", "cycles"},
    ),
    "SimPy": Kind({"replication": with_simpy, "process": simpy_process}, {"rng", "first"}),
    "class": Kind({"replication": Day(), "process": Line, "walk": Line}, {"first", "cycles"}),
    "failing": Kind({"replication": frail}, {"rng", "first"}, {"on_error": "skip"}, {"skip"}),
    "compiled": Kind(
        {"replication": plain, "process": Line, "walk": Walk},
        {"rng", "first", "cycles"},
        wrap=compiled,
    ),
    "compiled SimPy": Kind(
        {"replication": with_simpy_run, "process": simpy_process}, {"rng", "first"}, wrap=compiled
    ),
    "compiled whole": Kind({"replication": with_globals}, {"first"}, wrap=compiled),
    "built-in": Kind(
        {
            "replication": functools.partial(QUEUE, customers=8, service_mean=0.5),
            "process": functools.partial(QUEUE, service_mean=0.5),
            "walk": functools.partial(QUEUE, service_mean=0.5),
        },
        {"rng", "built-in", "cycles"},
    ),
    "built-in, extended": Kind(
        {
            "replication": functools.partial(CENTRE, horizon=12),
            "process": CENTRE,
        },
        {"rng", "built-in"},
    ),
    "fitted": Kind({"replication": with_fits}, {"rng", "first", "fits"}),
    "fitted, compiled": Kind({"replication": with_fits}, {"rng", "first", "fits"}, wrap=compiled),
    "built-in, fitted": Kind(
        {"replication": functools.partial(CENTRE, **FITS, horizon=12)},
        {"rng", "built-in", "fits"},
    ),
}


@dataclasses.dataclass(frozen=True)
class Study:
    function: Callable
    form: str
    traits: set[str]
    options: dict  # the text METRIC stands for the statistic's label
    smaller: dict  # the options of an earlier call that does a part of the work
    needs: set[str] = dataclasses.field(default_factory=set)


METRIC = "METRIC"
POLICIES = {"one": {}, "two": {"servers": 2}}
SIZES = {"servers": [1, 2, 3]}
RANGES = {"service_mean": (0.3, 0.8), "servers": [1, 2, 3]}
MEANS = {"any statistic", "pictures", "replications", "pairs", "controls", "keep", "crn", "sweep"}
MEANS |= {"interval", "skip", "groups", "gaps"}
LONG = {"any statistic", "groups", "crn", "sweep"}
FEW, SHORT = {"replications": 9}, {"observations": 1000}
STUDIES = {
    "run": Study(distsim.run, "replication", MEANS, {"replications": 40}, FEW),
    "run to a target": Study(
        distsim.run,
        "replication",
        MEANS,
        {"rtol": 0.2, "max_replications": 300},
        {"max_replications": 90},
    ),
    "compare": Study(
        distsim.compare, "replication", MEANS, {"policies": POLICIES, "replications": 40}, FEW
    ),
    "quasi-Monte Carlo": Study(
        distsim.run,
        "replication",
        MEANS - {"pairs", "controls"},
        {"qmc": True, "rtol": 0.1, "max_replications": 400},
        {"max_replications": 150},
        needs={"rng"},
    ),
    "quasi-Monte Carlo, compare": Study(
        distsim.compare,
        "replication",
        MEANS - {"pairs", "controls"},
        {"qmc": True, "policies": POLICIES, "replications": 150},
        FEW,
        needs={"rng"},
    ),
    "quasi-Monte Carlo, sensitivity": Study(
        distsim.sensitivity,
        "replication",
        {"replications", "skip"},
        {"qmc": True, "vary": {"service_mean": (0.3, 0.8), "servers": [1, 2]}, "replications": 20},
        FEW,
    ),
    "select_best": Study(
        distsim.select_best,
        "replication",
        {"any statistic", "replications", "pairs", "crn"},
        {"sweep": SIZES, "metric": METRIC, "indifference": 0.3, "max_replications": 200},
        {"indifference": 2},
    ),
    "select_cheapest": Study(
        distsim.select_cheapest,
        "replication",
        {"any statistic", "replications", "crn"},
        {"sweep": SIZES, "require": f"{METRIC} <= 0.4", "tolerance": 0.2, "max_replications": 200},
        {"tolerance": 0.39},
    ),
    "optimize": Study(
        distsim.optimize,
        "replication",
        {"any statistic", "replications", "pairs", "crn", "skip", "keep"},
        {
            "vary": RANGES,
            "subject_to": "servers <= 6 * service_mean",
            "metric": METRIC,
            "budget": 300,
        },
        {"budget": 200},
    ),
    "optimize a cost": Study(
        distsim.optimize,
        "replication",
        {"any statistic", "replications", "crn"},
        {
            "vary": RANGES,
            "metric": "servers - service_mean",
            "require": f"{METRIC} <= 0.4",
            "tolerance": 0.2,
            "budget": 400,
        },
        {"budget": 300},
    ),
    "sensitivity": Study(
        distsim.sensitivity,
        "replication",
        {"replications", "skip"},
        {"vary": {"service_mean": (0.3, 0.8), "servers": [1, 2]}, "replications": 20},
        FEW,
    ),
    "uncertain": Study(
        distsim.compare,
        "replication",
        {"any statistic", "pictures", "replications", "keep", "skip", "groups"},
        {"policies": POLICIES, "uncertain": {"service_mean": (0.3, 0.8)}, "replications": 100},
        FEW,
    ),
    "assurance": Study(
        distsim.select_cheapest,
        "replication",
        {"any statistic", "replications"},
        {
            "sweep": SIZES,
            "uncertain": {"service_mean": (0.3, 0.8)},
            "require": f"{METRIC} <= 0.4",
            "tolerance": 0.2,
            "max_replications": 200,
        },
        {"tolerance": 0.39},
    ),
    "optimize under draws": Study(
        distsim.optimize,
        "replication",
        {"any statistic", "replications", "keep", "skip"},
        {
            "vary": {"servers": [1, 2, 3]},
            "uncertain": {"service_mean": (0.3, 0.8)},
            "metric": METRIC,
            "budget": 2000,
        },
        {"budget": 1800},
    ),
    "optimize with assurance": Study(
        distsim.optimize,
        "replication",
        {"replications"},
        {
            "vary": {"servers": [1, 2, 3]},
            "uncertain": {"service_mean": (0.3, 0.8)},
            "metric": "servers",
            "require": f"{METRIC} <= 0.4",
            "tolerance": 0.2,
            "budget": 4200,
        },
        {"budget": 4000},
    ),
    "validate": Study(
        distsim.validate,
        "replication",
        {"crn", "skip", "keep", "sweep"},
        {"observed": {"x": [0.2, 0.9, 0.4, 0.1, 0.5]}, "replications": 40},
        FEW,
    ),
    "steady_state": Study(
        distsim.steady_state, "process", LONG, {"replications": 3, "observations": 2000}, SHORT
    ),
    "batch means": Study(
        distsim.steady_state,
        "process",
        LONG,
        {"method": "batch_means", "policies": POLICIES, "observations": 3000},
        SHORT,
    ),
    "regeneration": Study(
        distsim.steady_state,
        "process",
        LONG,
        {"method": "regenerative", "observations": 6000},
        {"observations": 3000},
        needs={"cycles"},
    ),
    "restart": Study(
        distsim.restart, "walk", {"crn", "sweep"}, {"level": 5, "replications": 30}, FEW
    ),
}
for _name in ("uncertain", "assurance"):
    STUDIES[f"{_name}, of fits"] = dataclasses.replace(
        STUDIES[_name], options=STUDIES[_name].options | {"uncertain": FITS}, needs={"fits"}
    )

# Each has what it needs among the traits of the study and of the kind of model.
STATISTICS = {
    "wait": set(),
    "sum(waits) / count(waits)": {"replications"},
    "max(waits)": {"replications"},
    "max(waits[waits > 0.6])": {"replications", "gaps"},
    "mean(waits > 0.5)": {"any statistic"},
    "quantile(waits, 0.8)": {"any statistic"},
    "median(wait)": {"any statistic", "replications"},
    "std(waits) / (1 + mean(waits))": {"any statistic"},
    "cvar(waits, 0.7)": {"any statistic"},
    "sqrt(mean(floor(4 * waits) ** 2))": {"any statistic"},
    "abs(waits[-1] - waits[0])": {"replications"},
    "wait * servers + service_mean * max(waits)": {"replications"},
    "mean(waits > service_mean) / servers": {"any statistic"},
    "sum(waits > threshold)": {"replications"},
    "mean(waits > threshold)": {"any statistic"},
    "quantile(waits, threshold)": {"any statistic"},
    "mean(waits, by=floor(waits))": {"any statistic", "groups"},
    "quantile(waits, 0.8, by=waits > 0.5) / mean(waits)": {"any statistic", "groups"},
    "mean(visits.wait, by=visits.interval)": {"any statistic", "groups", "built-in"},
    "count(waits, by=waits > 0.5)": {"pictures"},
    "curve(waits)": {"pictures"},
    'curve(waits, at=floor(waits) - 200, step=1, ties="mean")': {"pictures"},
    "histogram(waits, bins=[0, 0.5, 2, inf])": {"pictures"},
}
OPTIONS = {
    "a grid": ({"sweep": {"service_mean": [0.4, 0.6]}}, {"sweep"}),
    "scenarios": ({"sweep": [{"service_mean": 0.7}, {}]}, {"sweep"}),
    "independent streams": ({"crn": False}, {"crn"}),
    "antithetic": ({"antithetic": True}, {"pairs", "rng"}),
    "controls": ({"controls": {"first": 1}}, {"controls", "first", "a mean"}),
    "a pilot": (
        {"controls": {"first": 1}, "coefficient": "pilot"},
        {"controls", "first", "a mean"},
    ),
    "built-in controls": ({"controls": ["input_service"]}, {"controls", "built-in", "a mean"}),
    "keep": ({"keep": ["waits"]}, {"keep"}),
    "no samples": ({"keep_samples": False}, {"replications"}),
    "confidence": ({"confidence": 0.8}, set()),
    "interval": ({"interval": "t"}, {"interval"}),
    "skip": ({"on_error": "skip"}, {"skip"}),
}
# Where it runs, and what else may not alter a bit.
PLACES = [{"workers": 0}] * 3 + [{"workers": 2}] * 2 + [{"workers": 2, "timeout": 100}]
CHECKS = [{}, {"verify": False}]


# Ways to get the result. `call` runs the study in some place, with any further options.


def directly(call, store, combination):
    return call()


def twice(call, store, combination):
    # A failed replication is tried again under another timeout.
    alike = {"timeout": None} if "skip" in combination.kind.needs else {}
    call(store=store, **alike)
    rows = (store / LOG).read_bytes()
    result = call(store=store, **alike)
    assert (store / LOG).read_bytes() == rows
    return result


def loaded(call, store, combination):
    call(store=store)
    return distsim.load(store)


def extended(call, store, combination):
    call(store=store, **combination.study.smaller)
    return call(store=store)


def after_a_crash(call, store, combination):
    call(store=store)
    rows = (store / LOG).read_bytes()
    (store / LOG).write_bytes(rows[: combination.random.randrange(len(rows))])
    str(distsim.load(store))
    return call(store=store)


def after_other_metrics(call, store, combination):
    if combination.statistic != "wait" and "metric" not in combination.study.options:
        call(store=store, metrics={"x": "wait"})
    return call(store=store)


def saved(call, store, combination):
    call().save(store.with_suffix(".nc"))
    return distsim.load(store.with_suffix(".nc"))


WAYS = [directly, twice, loaded, extended, after_a_crash, after_other_metrics, saved]


def with_threshold(sweep):
    """Add a name that only the statistic uses. In a list, the scenarios get different values."""
    if isinstance(sweep, dict):
        return {"threshold": [0.3, 0.6], **sweep}
    return [{"threshold": 0.3, **sweep[0]}, *({"threshold": 0.6, **row} for row in sweep)]


class Combination:
    """Four in five are made of choices that are meant to go together, and may not be refused."""

    def __init__(self, number):
        self.random = random.Random(number)
        self.sensible = self.random.random() < 0.8
        # Consecutive numbers go through all the pairs of a study and a kind.
        self.study_name, self.kind_name = self._pairs()[number % len(self._pairs())]
        self.study, self.kind = STUDIES[self.study_name], KINDS[self.kind_name]
        self.model = self.kind.forms[self.study.form]
        traits = self.study.traits | self.kind.traits
        self.statistic = self.random.choice(self._fitting(STATISTICS, traits))
        if STATISTICS[self.statistic] <= {"replications", "gaps"}:
            traits.add("a mean")
        fitting = self._fitting({name: needs for name, (_, needs) in OPTIONS.items()}, traits)
        self.option_names = self.random.sample(
            fitting, self.random.randint(0, min(3, len(fitting)))
        )
        self.seed = self.random.randrange(2**40)

    @staticmethod
    @functools.cache
    def _pairs():
        pairs = [
            (study_name, kind_name)
            for (study_name, study), (kind_name, kind) in itertools.product(
                STUDIES.items(), KINDS.items()
            )
            if study.form in kind.forms
            and study.needs <= kind.traits
            and kind.needs <= study.traits
        ]
        random.Random(0).shuffle(pairs)
        return pairs

    def _fitting(self, needs_by_name, traits):
        return [k for k, needs in needs_by_name.items() if needs <= traits or not self.sensible]

    def __str__(self):
        return ", ".join([self.study_name, self.kind_name, self.statistic, *self.option_names])

    def call(self, model, **more):
        options = {"seed": self.seed, **self.kind.options}
        if self.study.form != "walk" or self.statistic != "wait":
            options["metrics"] = {"x": self.statistic}
        for name in self.option_names:
            options |= OPTIONS[name][0]
        for name, value in self.study.options.items():
            options[name] = value.replace(METRIC, self.statistic) if type(value) is str else value
        options |= more
        if "threshold" in f"{options.get('metrics')} {options.get('require')}":
            if "budget" in options:  # a search has no sweep
                options["params"] = {"threshold": 0.3}
            else:
                options["sweep"] = with_threshold(options.get("sweep", {}))
        return self.study.function(model, **options)

    def call_anywhere(self, **more):
        place = self.random.choice(PLACES) | self.random.choice(CHECKS)
        if self.study.form != "replication":
            place.pop("timeout", None)
        print("with", place, more)
        return self.call(self.kind.wrap(self.model), **place | more)


def assert_same(result, expected):
    assert (result.best, result.converged) == (expected.best, expected.converged)
    for part in ("summary", "differences", "samples", "details"):
        ours, theirs = getattr(result, part), getattr(expected, part)
        assert ours is theirs is None or ours.equals(theirs), f"{part}:\n{ours}\n{theirs}"
    for part in ("curves", "curve_differences"):
        ours, theirs = getattr(result, part), getattr(expected, part)
        assert ours.keys() == theirs.keys() and all(ours[k].equals(theirs[k]) for k in ours), part
    assert list(result.tables) == list(expected.tables)
    for name in result.tables:
        pd.testing.assert_frame_equal(result.tables[name], expected.tables[name], check_exact=True)


def is_quick(number):
    slow_to_compile = "compiled SimPy", "compiled whole", "fitted, compiled"
    return number < 12 and Combination(number).kind_name not in slow_to_compile


def numbers():
    if chosen := os.environ.get("DISTSIM_COMBINATIONS"):
        return range(*map(int, chosen.split(":")))
    every_pair = range(len(Combination._pairs()))
    return [n if is_quick(n) else pytest.param(n, marks=pytest.mark.slow) for n in every_pair]


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("number", numbers())
def test_the_same_bits_every_way_or_a_clear_refusal(number, tmp_path):
    combination = Combination(number)
    print(combination)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", distsim.DistsimWarning)
        try:
            expected = combination.call(combination.model, workers=0)
        except distsim.InputError as refusal:
            assert not combination.sensible, refusal
            assert str(refusal).endswith((".", "?")) or "^" in str(refusal)
            with pytest.raises(distsim.InputError):
                combination.call_anywhere(store=tmp_path / "refused")
            return
        assert expected.ended == "finished" and str(expected)
        if number % 8 == 0:  # a report takes longer than most of these studies
            expected.report(tmp_path / "report.html", units={expected.metadata.metrics[0]: "min"})
        for way in combination.random.sample(WAYS, 2):
            print(way.__name__)
            result = way(combination.call_anywhere, tmp_path / way.__name__, combination)
            assert_same(result, expected)
