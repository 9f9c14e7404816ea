"""Compiled code gives Python's bits. Each model tries many things: compiling takes seconds."""

import bisect
import enum
import functools
import heapq
import itertools
import math
from collections import Counter, defaultdict, deque, namedtuple
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from distsim.compiler.cache import binaries as cache

RATES, COSTS, TABLE = [1, 2.5, 4], {"hold": 0.5, "short": 3}, np.arange(6.0).reshape(2, 3)
NAMES = {1: "one", 2: "two"}
Pair = namedtuple("Pair", "low high", defaults=[9])


def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)


def scaled(x, /, by=2, *more, offset=0.0, **named):
    return x * by + sum(more) + offset + named.get("extra", 0)


def numbers(rng):
    x, y, n = rng.normal(), rng.random(), int(rng.integers(-20, 20))
    total, late = 0, None
    for i in range(10, n, -3):
        if i == 4:
            continue
        total += x * i
        late = i
        if total > 9:
            break
    else:
        total -= 1
    while (y := y * 1.5 + 0.01) < 3:
        total += y
    a, b = n, 7
    a, b = b, a
    return {
        "loops": total,
        "late": late,
        "floor": n // 3 + n % -4 + x // 0.3 + x % 0.7 + divmod(n, 5)[1],
        "power": y**n + y**2 + y**0.5 + n**3 + 2**-1 + pow(y, x) + math.pow(y, 3),
        "bits": (n << 3) + (n >> 1) + (n & 5 | 8 ^ n) + ~n + -n + abs(n) + (a - b),
        "math": math.exp(x) + math.log(y) + math.log(y, 2) + math.sqrt(y) + math.sin(x),
        "whole": int(x * 9) + math.floor(x) + math.ceil(x) + round(x * 3) + round(n / 2),
        "rounded": round(x, 2) + round(n * 0.005, 2) + round(n * 35, -1),
        "extremes": max(0, x) + min(x, y, n) + max(x, math.nan) + max((1, x), (1, y))[1],
        "logic": (0 < x <= y < 4) + (not n) + (n or 7) + (n and x) + (1 if n in (1, 2, 3) else 0),
        "calls": scaled(x) + scaled(x, 3, 1, 2, offset=y, extra=n) + scaled(*(x, y), extra=1),
        "recursion": fibonacci(abs(n) % 12) + math.factorial(abs(n) % 9),
        "nested": {"close": math.isclose(x, y, rel_tol=0.9), "inf": y < float("inf")},
        "constants": RATES[n % 3] * COSTS["short"] + TABLE[1, n % 3] + math.pi + Pair(x).high,
    }


def containers(rng):
    xs = [rng.random() for _ in range(12)]
    free = [0] * 3
    for x in xs:
        free[min(range(3), key=lambda i: free[i])] += x
    line, recent = deque([1, 2]), deque(maxlen=3)
    for i, (x, y) in enumerate(zip(xs, reversed(xs), strict=True), start=1):
        line.append(i) if x < y else line.appendleft(-i)
        recent.append(x)
        if x < 0.3:
            line.popleft()
    line.rotate(2)
    ys = xs[2:9] + xs[::-2]
    ys.insert(1, 5)
    ys.remove(ys[3])
    del ys[-2:]
    ys[1:3] = [7, 8, 9]
    ys += ys
    heap = [(round(x, 1), "b" if i % 2 else "a", i) for i, x in enumerate(xs)]
    heapq.heapify(heap)
    heapq.heappush(heap, (0.5, "c", 99))
    counts, seen = {}, set()
    for i in range(200):
        key = int(rng.integers(30))
        counts[key] = counts.get(key, 0) + 1
        seen.add((key % 5, i % 2))
        if i % 3 == 0:
            counts.pop(int(rng.integers(30)), None)
    grid = [[i * j for j in range(3) if j != i] for i in range(4)]
    ranked = sorted(range(12), key=lambda i: round(xs[i], 1), reverse=True)
    return {
        "free": free[0] + 10 * free[-1],
        "line": sum(i * each for i, each in enumerate(line)) + len(line) + sum(recent),
        "ys": sum(i * y for i, y in enumerate(ys)) + ys.index(8) + ys.count(7) + (5 in ys),
        "heap": sum(i * heapq.heappop(heap)[2] for i in range(13)),
        "dict": sum(i * k * n for i, (k, n) in enumerate(counts.items())) + max(counts.values()),
        "set": len(seen) + ((0, 1) in seen) + max(counts, key=lambda k: counts[k]),
        "grid": sum(sum(row) for row in grid) + (grid[1] == [0, 2]),
        "ranked": sum(i * place for i, place in enumerate(ranked)),
        "lazy": any(rng.random() < 0.2 for _ in range(9)) + all(x < 0.9 for x in xs) + rng.random(),
        "next": next((i for i, x in enumerate(xs) if x > 0.95), -1)
        + bisect.bisect(sorted(xs), 0.5),
        "text": (NAMES[1 + (xs[0] < 0.5)] == "one") + rng.stream(f"bed {ranked[0]:02d}").random(),
        **{f"q{i}": xs[i] for i in range(2)},
    }


class Mood(enum.Enum):
    CALM, CROSS = 1, 2


@dataclass(order=True)
class Job:
    due: float
    steps: list = field(default_factory=list, compare=False)
    mood: Mood = field(default=Mood.CALM, compare=False)


class Machine:
    speed, made = 1.0, 0

    def __init__(self, name):
        self.name, self.job, self.__wear = name, None, 0

    @property
    def wear(self):
        return self.__wear

    def work(self, job):
        self.job, self.made = job, self.made + 1
        self.__wear += job.due / self.speed
        job.steps.append(self.made)


class Fast(Machine):
    speed = 2.0

    def work(self, job):
        super().work(job)
        job.mood = Mood.CROSS if job.due > 1 else job.mood


class Outcome(NamedTuple):
    wear: float
    cross: int
    closures: float


def objects(rng):
    slow, fast, jobs = (
        Machine("slow"),
        Fast("fast"),
        sorted(Job(rng.exponential()) for _ in range(6)),
    )
    count = 0

    def tick(by=1):
        nonlocal count
        count += by
        return count

    for job in jobs:
        slow.work(job)
        if slow.job is job and job != jobs[0]:
            fast.work(job)
        tick(len(job.steps))
    adders = []
    for i in range(3):
        adders.append(lambda x, i=i: x + i * count)
    rule = tick if count > 11 else lambda by=2: by - count
    return Outcome(
        slow.wear + fast.wear + Machine.made,
        sum(job.mood is Mood.CROSS for job in jobs),
        sum(add(0.5) for add in adders) + rule(),
    )


def arrays(rng):
    x, counts = rng.normal(size=300), np.zeros((2, 3), dtype=np.int64)
    for i in range(20):
        counts[i % 2, rng.integers(3)] += 1
    y = np.cumsum(x[::2] * 2 + 1)
    y[y < 0] = 0
    y[:3] += 1
    return {
        "sums": x.sum()
        + np.mean(y)
        + x.std()
        + np.mean([1, 2, x[0]])
        + counts.sum()
        + (x > 0).mean(),
        "picked": x[[1, -1]].max() + np.argmax(x) + np.array([[1, 2], [3, 4]])[1, 0] + len(y),
        "rows": sum(row[0] for row in counts) + counts.shape[1] + np.maximum(x, 0)[5],
    }


def draws(rng):
    r, weights, out = rng.stream("a").stream(3), [0.2, 0.5, 0.3], []
    for _ in range(40):
        out += [r.random(), r.uniform(1, 3), r.exponential(2), r.standard_exponential()]
        out += [r.normal(1, 2), r.standard_normal(), r.lognormal(0, 1), r.gamma(0.5, 2)]
        out += [r.standard_gamma(3), r.beta(2, 3), r.triangular(0, 1, 3), r.weibull(2), r.pareto(3)]
        out += [r.power(2), r.chisquare(3), r.f(3, 4), r.standard_t(3), r.standard_cauchy()]
        out += [r.laplace(), r.logistic(), r.gumbel(), r.rayleigh(), r.wald(1, 2), r.vonmises(0, 2)]
        out += [r.poisson(3), r.poisson(lam=300), r.binomial(9, 0.3), r.binomial(900, 0.7)]
        out += [r.poisson(rate) for rate in (0, 0.4, 1.1, 9.99, 9.99, 10)]
        out += [r.negative_binomial(3, 0.4), r.geometric(0.2), r.hypergeometric(20, 30, 15)]
        out += [r.zipf(2), r.logseries(0.6), r.integers(7), r.integers(2, 2**40), r.choice(5)]
        out += [r.integers(1, 6, endpoint=True), r.choice([1, 5, 9], p=weights)]
    for rate in 5, 0.3, 9.9, 2:  # draws at a steady rate are counted ahead
        out += [r.poisson(rate) if r.integers(9) else r.normal() for _ in range(r.integers(150))]
    out += [*rng.stream("steady").poisson(4, rng.replication)]
    out += [r.choice(("a", "b")) == "a", rng.replication, rng.stream("a").stream("3").random()]
    r.shuffle(out)
    out += [*r.exponential(2.0, 5), *r.poisson(TABLE[1]), *r.multinomial(20, weights)]
    out += [*r.permutation(6), *r.choice(9, 4), *r.choice(9, 4, replace=False)]
    out += [
        *r.choice(20_000, 500, False)[:3],
        *r.choice(3, 2, False, weights),
        *r.integers(5, size=3),
    ]
    return {"all": out, "last": out[-1]}


class Broken(Machine):
    def __bool__(self):
        return False

    def work(self, job):
        self.made -= 1

    def mend(self):
        return 10


class Side(enum.StrEnum):
    LEFT, RIGHT = "l", "r"


PRICES = {Mood.CALM: 1.5, Mood.CROSS: 4}


def families(rng, mood=Mood.CROSS):
    machines, job = [Machine("a"), Fast("b")], Job(rng.random())
    machines += [Broken("c") if rng.random() < 0.5 else Fast("d") for _ in range(3)]
    ids, by_name, seen = itertools.count(5), defaultdict(list), Counter()
    for each in machines:
        each.work(job)
        each.job = job
        by_name[each.name].append(next(ids) * each.speed + each.wear + each.made)
        seen[bool(each)] += each.mend() if isinstance(each, Broken) else 1
    seen.update([True, False, True])
    return {
        "names": sum(sum(each) * i for i, each in enumerate(by_name.values())) + len(by_name["z"]),
        "seen": seen.most_common(1)[0][1] + seen[False] + machines.index(machines[3]),
        "moods": sum(PRICES[x] * (x.name == "CALM") + (x is mood) for x in Mood) + len(Mood),
        "sides": sum(i * ((x == "r") + (x.value == "l") * 2) for i, x in enumerate(Side, 1)),
        "chosen": PRICES[Mood(rng.integers(1, 3))] + sorted({3, 1, rng.integers(5)})[1],
    }


def grids(rng):
    grid, ages = rng.random((3, 9)), rng.random(6)
    ages[1:] += ages[:-1]
    grid[grid < 0.3] = 0
    hits = (np.roll(grid, 1, axis=0) > np.roll(grid, -2, 1)).astype(int)
    return {
        "ages": ages[5] + np.clip(ages[0], 0.2, None) + rng.dirichlet((1, 2, 3))[1],
        "axes": grid.sum(axis=1)[2] + grid.mean(axis=0)[4] + hits.max(axis=1)[0],
        "masked": grid[grid > 0.5].sum(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("model", [numbers, containers, objects, arrays, families, grids])
def test_the_decorator_changes_no_bit(both, model):
    both(model, replications=300)


@pytest.mark.slow
def test_every_distribution_has_numpys_draws(both):
    fast, plain = both(draws, replications=200, keep="all")
    pd.testing.assert_frame_equal(fast.tables["all"], plain.tables["all"], check_exact=True)


@dataclass(frozen=True)
class Ward:
    beds: int = 2
    stays: tuple = (1.0, 2)


def configured(rng, log, by, ward=Ward(), rule="low", cap=None, load=0.5, pick=min):
    log.append(rng.random())
    by[0] += load
    level = ward.beds * ward.stays[1] + sum(log) + by.sum() + (rule == "high")
    return pick(level, 99) if cap is None else level * cap


def test_parameters_are_fresh_for_each_row_and_a_sweep_compiles_once(both):
    cache._held.clear()
    sweep = {"ward.beds": [1, 3], "rule": ["low", "high"], "cap": [None, 7, 8.5], "load": [1, 0.2]}
    model = functools.partial(configured, log=[1])
    both(
        model, marked=configured, params={"by": np.ones(3)}, sweep=sweep, replications=5, crn=False
    )
    compiled = [name for name in cache._held if name.endswith(".bin")]
    assert len(compiled) == 2  # the refusal to share the array that it changes, and the binary


def day(rng, load=0.8):
    waits = [rng.exponential(load) for _ in range(rng.poisson(5))]
    out = {"waits": waits, "count": len(waits), "census": rng.poisson(3, 4), "kind": "day"}
    if rng.replication > 300 and rng.random() < 0.1:
        out["rare"] = 1.0
    return out


@pytest.mark.slow
def test_arrays_serve_every_statistic_on_any_workers(both):
    metrics = ["quantile(waits, 0.9)", "mean(waits > 1)", "max(census)", "count", "curve(census)"]
    fast, plain = both(day, metrics=metrics, rtol=0.03, compiled={"workers": 2})
    assert fast.curves["curve(census)"].equals(plain.curves["curve(census)"])


def by_time(rng):
    return {0.5 * k: rng.random() for k in range(rng.integers(3, 6))}


def by_time_and_ward(rng):
    beds = {}
    for _ in range(5):
        beds[rng.integers(3)] = rng.poisson(2)
    return {"queue": by_time(rng), "day": {"beds": beds}, "wait": rng.random()}


@pytest.mark.slow
def test_dicts_with_numbers_for_keys_are_curves_or_else_metrics(both):
    for model, name in (by_time, "value"), (by_time_and_ward, "queue"):
        fast, plain = both(model, metrics={"c": f"curve({name})"}, replications=600)
        assert fast.curves["c"].equals(plain.curves["c"])
        assert fast.curves["c"].time.values.tolist() == [0, 0.5, 1, 1.5, 2]
    assert {"queue.0.5", "day.beds.2"} < {*both(by_time_and_ward, replications=600)[0].samples}


def test_outputs_that_come_and_go_are_kept_as_in_python(both):
    fast, plain = both(day, replications=600, keep=True)
    assert fast.tables.keys() == plain.tables.keys()
    for name, table in plain.tables.items():
        pd.testing.assert_frame_equal(fast.tables[name], table)
    both(day, replications=600)
