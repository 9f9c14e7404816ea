import itertools
import math
import random

import numpy as np
import pytest
import scipy.signal

import distsim
from distsim import REGENERATION, DistsimWarning, InputError, ModelError, Weighted
from distsim.events import Simulation
from distsim.models import network, parallel_queues, queue

METHODS = ["replications", "batch_means", "regenerative"]
MM1 = {"arrival_rate": 0.7, "service_mean": 1.0}


def steady(model, **options):
    return distsim.steady_state(model, **{"seed": 1, "workers": 0, **options})


def waits(rng, load=0.5):
    wait = 0.0
    while True:
        if wait == 0:
            yield REGENERATION
        yield wait
        wait = max(wait + rng.stream("s").exponential(load) - rng.stream("a").exponential(), 0.0)


def births_and_deaths(rng):
    present = 0
    while True:
        if not present:
            yield REGENERATION
        rate = 0.5 + (present > 0)
        yield {"present": Weighted(present, rng.exponential(1 / rate)), "label": "text"}
        present += 1 if rng.random() < 0.5 / rate else -1


class Engine(Simulation):
    def __init__(self, rng):
        super().__init__()
        self.rng, self.present = rng, self.time_average("present")
        self.found = self.tally("found")
        self.after(0, self.arrive)

    def arrive(self):
        self.found.add(self.present.value)
        self.present.add(1)
        self.after(self.rng.exponential(2), self.arrive)
        if self.present.value == 1:
            self.after(self.rng.exponential(), self.depart)

    def depart(self):
        self.present.add(-1)
        if self.present.value:
            self.after(self.rng.exponential(), self.depart)
        else:
            self.regenerate()


def autoregressive(rng, start=10.0, phi=0.9, size=1000):
    x = start - 10
    while True:
        path = scipy.signal.lfilter([1], [1, -phi], rng.normal(size=size), zi=[phi * x])[0]
        x = path[-1]
        yield 10 + path


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("model", "truth"), [(waits, 0.5), (births_and_deaths, 1), (Engine, 1)])
@pytest.mark.slow
def test_each_method_meets_its_target_on_each_kind_of_process(method, model, truth, agrees):
    summary = steady(model, method=method).summary
    assert summary.converged.all() and agrees(summary, truth)
    assert (summary.half_width <= 0.05 * summary.estimate).all()
    assert (summary.observations >= 10_240).all() and (summary.warmup >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (queue, MM1),
        (queue, {"arrival_rate": 2, "service_mean": 1, "servers": 3}),
        (queue, MM1 | {"capacity": 4, "discipline": "ps", "initial": 3}),
        (parallel_queues, MM1 | {"arrival_rate": 1.2}),
        (network, {"arrival_rates": [0.4, 0.1], "service_means": 1, "routing": [[0, 1], [0.2, 0]]}),
    ],
)
def test_built_in_models_agree_with_theory(method, model, params, agrees):
    result = steady(model, params=params, method=method, rtol=0.01)
    assert result.converged and agrees(result.summary, result.summary.exact)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_the_same_on_workers_and_after_a_resume(method, tmp_path):
    def model(load):  # with a global generator, which the runs of one process share
        wait = 0.0
        while True:
            yield from [REGENERATION] * (wait == 0) + [wait]
            wait = max(wait + load * random.expovariate(1) - random.expovariate(1), 0.0)

    for model, options in (model, {"sweep": {"load": [0.3, 0.5]}}), (queue, {"params": MM1}):  # noqa: B020
        options |= {"method": method, "store": tmp_path / model.__name__}
        here = steady(model, **options | {"store": None})
        steady(model, **options, rtol=0.2, workers=2)
        for there in steady(model, **options, workers=2), distsim.load(options["store"]):
            for name in ("summary", "samples", "details"):
                assert getattr(there, name).identical(getattr(here, name))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 2])
def test_a_long_run_is_continued_and_not_started_again(workers, tmp_path):
    def model(rng, log):
        with open(log, "a") as file:
            file.write(".")
        yield from waits(rng)

    steady(model, params={"log": str(tmp_path / "log")}, rtol=0.03, workers=workers)
    assert (tmp_path / "log").stat().st_size == 32


def test_how_observations_are_grouped_into_yields_does_not_matter():
    def one_by_one(rng):
        for each in autoregressive(rng):
            yield from each.tolist()

    arrays, numbers = (steady(model, rtol=0.01).summary for model in (autoregressive, one_by_one))
    assert np.allclose(arrays.to_array(), numbers.to_array(), rtol=1e-10)


def test_weights_nan_and_arrays_of_unequal_length():
    def model(rng):
        while True:
            noise = rng.normal(0, 1e-3)
            yield {
                "t": Weighted([1 + noise, 4], [3, 1]),
                "x": [2 + noise, math.nan, 4],
                "y": noise + 5,
            }

    summary = steady(model, method="batch_means", observations=30_000, warmup=0).summary
    assert summary.estimate.to_series().to_dict() == pytest.approx(
        {"t": 1.75, "x": 3, "y": 5}, 1e-4
    )
    assert (summary.observations == 30_000).all() and (summary.n == 32).all()


@pytest.mark.parametrize("warmup", ["auto", "mser", "welch", "deletion", "relaxation", 3000])
@pytest.mark.parametrize("method", METHODS[:2])
def test_each_way_of_removing_the_transient_removes_it(method, warmup, agrees):
    start = 3 if warmup == "relaxation" else 300  # that rule knows nothing of the start
    result = steady(
        queue, params=MM1 | {"initial": start}, method=method, warmup=warmup, metrics="wait"
    )
    assert result.converged and agrees(result.summary, 7 / 3)
    assert result.summary.warmup > 2 * start
    curve = result.details.mean_from_stretch.dropna("stretch")
    assert start == 3 or curve[0, 0] > curve[0, curve.size * 9 // 10]


def test_a_fixed_warm_up_keeps_ten_times_as_much():
    summary = steady(waits, method="batch_means", warmup=5000, rtol=0.5).summary
    assert summary.warmup == 5000 and summary.observations >= 55_000


def test_a_stationary_start_has_no_transient(agrees):
    params = MM1 | {"initial": "stationary", "servers": 2, "arrival_rate": 1.6}
    for length, metric in ({"customers": 3}, "wait"), ({"horizon": 1}, "in_system"):
        short = distsim.run(
            queue, params=params | length, metrics=metric, rtol=0.01, seed=1, workers=0
        )
        assert agrees(short.summary, distsim.models.exact.mmc(1.6, 1, 2)[metric])
        assert agrees(short.summary, short.summary.exact)
    result = steady(queue, params=MM1, warmup="stationary")
    assert not result.summary.warmup.any() and agrees(result.summary, result.summary.exact)


@pytest.mark.parametrize("method", METHODS)
def test_policies_compare_on_common_random_numbers(method, agrees):
    policies = {"now": {}, "same": {}, "faster": {"service_mean": 0.9}}
    result = steady(queue, params=MM1, policies=policies, metrics="wait", method=method)
    same, faster = (result.differences.sel(policy=name) for name in ("same", "faster"))
    assert (same.estimate, same.half_width) == (0, 0) and result.converged
    assert agrees(faster, 0.63 * 0.9 / 0.37 - 7 / 3) and faster.variance_ratio > 3


def test_an_offset_leaves_the_regenerative_variance_intact():
    def far(rng):
        return (each if each is REGENERATION else each + 1e9 for each in waits(rng))

    near, moved = (steady(m, method="regenerative", atol=0.05).summary for m in (waits, far))
    assert moved.stderr.item() == pytest.approx(near.stderr.item(), rel=1e-3)


def walk(rng):
    level = 1000.0
    while True:
        yield (path := level + rng.normal(size=10_000).cumsum() / 100)
        level = path[-1]


def trend(rng):
    for start in itertools.count(0, 10_000):
        yield 100 + rng.normal(size=10_000) + np.arange(start, start + 10_000) * 2e-3


def overloaded(rng, load=1.0):
    wait = 0.0
    while True:
        sums = wait + (rng.exponential(load, 10_000) - rng.exponential(1, 10_000)).cumsum()
        path = sums - np.minimum(np.minimum.accumulate(sums), 0)
        wait, cut = path[-1], int(np.argmax(path == 0))
        yield from (path[:cut], REGENERATION, path[cut:]) if path[cut] == 0 else (path,)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [walk, trend, overloaded])
@pytest.mark.slow
def test_a_process_with_no_steady_state_is_never_converged(model, method):
    with pytest.warns(DistsimWarning, match="no steady state"):
        result = steady(model, method=method, rtol=0.2)
    assert not result.summary.converged.any() and result.summary.observations <= 10**7


@pytest.mark.parametrize("method", METHODS)
def test_an_overloaded_built_in_point_is_named_and_the_others_go_on(method):
    with pytest.warns(
        DistsimWarning, match="at service_mean=1 and 1 more point.*load is 1, not below"
    ):
        result = steady(
            queue, params={"arrival_rate": 1}, sweep={"service_mean": [0.5, 1, 2]}, method=method
        )
    assert result.summary.converged.all("metric").values.tolist() == [True, False, False]
    assert result.summary.estimate[1:].isnull().all()


def test_a_fixed_count_of_runs_and_a_budget():
    assert steady(waits, replications=5).summary.n == 5
    with pytest.warns(DistsimWarning, match="not met within.*max_observations"):
        summary = steady(waits, rtol=0.001, max_observations=100_000).summary
    assert 90_000 < summary.observations <= 100_000 and not summary.converged


def test_a_failure_is_pinned_to_its_run_and_can_be_replayed():
    def frail(rng):
        for count in itertools.count():
            yield rng.random() / (count != 200 or rng.replication != 5)

    with pytest.raises(ModelError, match="replication 5: ZeroDivisionError") as caught:
        steady(frail)
    with pytest.raises(ZeroDivisionError):
        eval(str(caught.value).splitlines()[-1], {"distsim": distsim, "model": frail})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda rng: iter([1.0] * 50), "ended after 50 observations"),
        (lambda rng: rng.random(), "must be a generator"),
        (lambda rng: itertools.repeat((1.0, 2.0)), "the tuple"),
        (lambda rng: itertools.repeat("x"), "yielded 'x'"),
        (lambda rng: itertools.repeat(math.inf), "not finite"),
        (lambda rng: itertools.repeat(Weighted(1, -1)), "duration -1"),
        (lambda rng: itertools.repeat(REGENERATION), "no observation"),
        (lambda rng: Simulation(), "keep an event scheduled"),
    ],
)
def test_what_is_no_process_is_explained(model, message):
    with pytest.raises(ModelError, match=message):
        steady(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "batch"}, 'Did you mean "batch_means"'),
        ({"warmup": -1}, "at least 0"),
        ({"warmup": "relaxation"}, "needs a built-in model"),
        ({"warmup": 100, "method": "regenerative"}, "no warm-up"),
        ({"warmup": 1000, "observations": 1000}, "leaves too few"),
        ({"observations": 1000, "rtol": 0.1}, "fixes the length"),
        ({"method": "batch_means", "replications": 5}, "has one run"),
        ({"antithetic": True}, "does not take antithetic"),
        ({"metrics": ["valeu"]}, 'Did you mean "value"'),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        steady(waits, **options)
