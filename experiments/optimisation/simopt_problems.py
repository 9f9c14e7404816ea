"""Problems of SimOpt, with the ranges that every solver gets, and as models for distsim."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

os.environ.setdefault("MRG32K3A_BACKEND", "rust")

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.directory import problem_directory

SEATS = np.array([2, 4, 6, 8])


def within_total(x, weights, total):
    """Scale a point down until its weighted sum fits."""
    return x * min(1, total * (1 - 1e-12) / max(x @ weights, 1e-12))


@dataclass(frozen=True)
class Case:
    """A problem with its ranges. Whole ends make a whole parameter."""

    name: str
    ranges: list
    evaluated: int  # the replications, common to all answers, that stand for the truth
    subject_to: str | None = None
    mended: Callable = np.asarray  # brings a peer's point within `subject_to`

    @property
    def problem(self):
        return _problem(self.name)

    @property
    def sign(self):
        """The factor that makes less of the objective better."""
        return -self.problem.minmax[0]

    @property
    def budget(self):
        return self.problem.factors["budget"]

    @property
    def start(self):
        return self.allowed(self.problem.factors["initial_solution"])

    def allowed(self, x):
        """Return the point that is simulated for one that a peer proposes."""
        low, high = np.array(self.ranges, float).T
        x = np.clip(np.array(x, float), low, high)
        if not isinstance(self.ranges[0][0], int):
            return tuple(self.mended(x).tolist())
        return tuple(np.floor(self.mended(np.round(x)) + 1e-6).astype(int).tolist())

    def once(self, x, seed):
        """Return one replication's objective, signed so that less is better."""
        problem = self.problem
        streams = [_stream(seed, number) for number in range(problem.model.n_rngs)]
        problem.model.factors.update(problem.vector_to_factor_dict(x))
        problem.model.before_replicate(streams)
        problem.before_replicate(streams)
        return self.sign * float(problem.replicate(x).objectives[0].value())

    def mean(self, x, first_seed, count):
        return np.mean([self.once(x, first_seed + offset) for offset in range(count)])

    def model(self, seed, **values):
        """The problem as distsim runs it."""
        return self.once(tuple(values[f"x{index}"] for index in range(len(values))), seed)


@functools.cache
def _problem(name):
    return problem_directory[name]()


@functools.lru_cache(100_000)
def _state(seed, number):
    words = np.random.SeedSequence([seed, number]).generate_state(6)
    return tuple((words // 2).tolist())  # below the moduli of the generator


def _stream(seed, number):
    return MRG32k3a(_state(seed, number))


# The defaults of `optimize` were chosen on these, and on functions of our own.
TUNING = [
    Case("CNTNEWS-1", [(0.0, 1.0)], 20_000),
    Case("PARAMESTI-1", [(0.1, 10.0)] * 2, 10_000),
    Case("SAN-1", [(0.01, 10.0)] * 13, 3000),
    Case("SSCONT-1", [(0.0, 2000.0)] * 2, 1000),
    Case("RMITD-1", [(0, 200)] * 3, 20_000, "x0 >= x1 >= x2", np.minimum.accumulate),
]
HELD_OUT = [
    Case("DUALSOURCING-1", [(0, 200)] * 2, 100),
    Case("DYNAMNEWS-1", [(0.0, 20.0)] * 10, 600),
    Case("IRONORECONT-1", [(0.0, 200.0)] * 3, 600),
    Case(
        "FACSIZE-2",
        [(0.0, 300.0)] * 3,
        10_000,
        "x0 + x1 + x2 <= 500",
        functools.partial(within_total, weights=np.ones(3), total=500),
    ),
    Case(
        "TABLEALLOCATION-1",
        [(0, 40), (0, 20), (0, 13), (0, 10)],
        1000,
        "2 * x0 + 4 * x1 + 6 * x2 + 8 * x3 <= 80",
        functools.partial(within_total, weights=SEATS, total=80),
    ),
]
