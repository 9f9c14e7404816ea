"""An estimator, a kind of model and a rule that the package has never heard of."""

import os
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import binom

import distsim
from distsim.adapters import kinds
from distsim.adapters.adapter import Adapter
from distsim.adapters.built_in.kernel_callers import KernelCaller
from distsim.estimators.estimate import Estimate
from distsim.estimators.estimator import Estimator
from distsim.estimators.state import State
from distsim.execution.store import manifest
from distsim.rules.rule import Rule
from distsim.samplers.replications import Replications
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.driver import run_study


class Sorted(State):
    """Every value so far, in order."""

    values = np.empty((1, 0))

    def merge(self, part):
        self.values = np.sort(np.hstack([self.values, part[:, 0, 0]]))

    def estimate(self):
        x, k = self.values[:, None, :, None], int(binom.ppf(0.025, self.n, 0.5))
        median = np.median(x, axis=2)
        one, spread = np.ones_like(median), x.var(axis=2)
        arms = median - x[:, :, k - 1], x[:, :, -k] - median
        return Estimate(self.n * one, median, *arms, spread, spread, 0 * one, 0 * one, 0 * one)


@dataclass(frozen=True)
class Median(Estimator):
    def state(self, point, names, layout):
        return Sorted(point, names, layout)


@dataclass(frozen=True)
class Excludes(Rule):
    """Stops once the interval lies on one side of a limit."""

    limit: float

    def stops(self, point, estimate, counts):
        found = estimate()
        clear = (found.value - found.below > self.limit) | (found.value + found.above < self.limit)
        return clear.all(axis=(0, 1))


@dataclass(frozen=True)
class Law:
    """A model that is only the name of a distribution. Calling it is an error."""

    name: str
    log: str

    def __call__(self, rng, scale):
        raise NotImplementedError


class LawAdapter(Adapter):
    @classmethod
    def accepts(cls, model):
        return isinstance(model, Law)

    def fingerprint(self):
        return self.model.name, {}

    def replications(self, request):
        def kernel_for(scenario):
            def kernel(rng, count):
                with open(self.model.log, "a") as file:
                    file.write(f"{os.getpid()}\n" * count)
                rows = range(rng.replication, rng.replication + count)
                return ["x"], np.array(
                    [[draw(self.model.name, i, **scenario.params) for i in rows]]
                )

            return kernel

        return KernelCaller(request, kernel_for)


def draw(name, replication, scale):
    return getattr(np.random.default_rng(replication), name)(scale)


def test_new_parts_run_on_workers_with_a_store(tmp_path, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [LawAdapter, *kinds.KINDS])
    monkeypatch.setitem(manifest.PARTS, "median", Median)
    monkeypatch.setitem(manifest.PARTS, "excludes", Excludes)
    log, store, scales = tmp_path / "log", tmp_path / "store", [1.0, 1.3, 3.0]

    def median(name="exponential", limit=1.0, **options):
        """The result, and the processes that computed rows for it."""
        log.write_text("")
        setup = Setup.checked(Law(name, str(log)), {"sweep": {"scale": scales}, **options})
        rule = Excludes(setup.target, limit)
        result = run_study(setup, setup.study("median", Replications(), Median(), rule))
        return result, {int(each) for each in log.read_text().split()}

    result, processes = median(workers=2, store=store)
    assert processes and os.getpid() not in processes
    for scale in scales:
        cell = result.summary.sel(scale=scale, metric="x")
        rows = [draw("exponential", i, scale) for i in range(int(cell.n))]
        assert cell.estimate == np.median(rows) and not cell.lower <= 1 <= cell.upper
        assert cell.lower < scale * np.log(2) < cell.upper
    assert result.summary.n.sel(scale=1.3) > result.summary.n.sel(scale=3) == 80

    resumed, processes = median(workers=2, store=store, verify=False)
    assert not processes and resumed.summary.identical(result.summary)
    assert median(workers=2, store=store)[0].metadata.checks
    assert distsim.load(store).summary.identical(result.summary)
    extended, _ = median(limit=0.95, workers=2, store=store)
    alone, _ = median(limit=0.95, workers=0, seed=result.seed)
    assert extended.summary.identical(alone.summary) and extended.samples.identical(alone.samples)
    assert extended.summary.n.sum() > result.summary.n.sum()
    with pytest.raises(distsim.InputError, match="a different study"):
        median("rayleigh", store=store)
