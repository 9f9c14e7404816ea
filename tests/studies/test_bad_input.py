import itertools

import pytest

import distsim
from distsim import InputError
from distsim.execution.cluster import local
from distsim.models import queue

QUEUE = {"arrival_rate": 1, "service_mean": 0.5, "customers": 10}


def clinic(rng, nurses=2, load=0.5):
    return {"wait": rng.random(), "ward": "east"}


def process(rng):
    yield rng.random()


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.setattr(local.Local, "cold", True)
    monkeypatch.setattr(local, "cluster", lambda size: pytest.fail("a cluster was started"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtoll": 0.1}, 'unknown option "rtoll". Did you mean "rtol"'),
        ({"nurses": 2}, "parameter of the model"),
        (
            {"params": {"nurse": 1}},
            r'unknown parameter "nurse" for clinic\(\). Did you mean "nurses"',
        ),
        ({"params": {"seed": 1}}, "cannot be a parameter"),
        ({"params": [1]}, "must map names to values"),
        ({"metrics": ["wiat"]}, 'unknown metric "wiat".*Did you mean "wait"'),
        ({"rtol": {"wiat": 0.1}}, 'Did you mean "wait"'),
        ({"metrics": ["ward"]}, "is not a number"),
        ({"metrics": ["wait"], "atol": {"x": 1}}, "not among the metrics kept"),
        ({"metrics": []}, "one or more names"),
        ({"confidence": 95}, "write 0.95"),
        ({"confidence": 0.05}, "perhaps 0.95"),
        ({"rtol": 0}, "rtol must be above 0"),
        ({"rtol": 0, "atol": 0}, "rtol must be above 0"),
        ({"rtol": 5}, 'write 0.05 or "5%"'),
        ({"rtol": float("nan")}, "finite"),
        ({"atol": -1}, "atol must be above zero"),
        ({"replications": 10, "rtol": 0.1}, "fixes the count"),
        ({"replications": 2.5}, "whole number"),
        ({"replications": 10**10}, "the limit is"),
        ({"min_replications": 9, "max_replications": 8}, "above max_replications"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"workers": -1}, "workers must be at least 0"),
        ({"workers": 2, "client": "tcp://127.0.0.1:1"}, "not both"),
        ({"client": 4}, "must be a Dask client"),
        ({"client": "nothing.json"}, "neither a file nor an address"),
        ({"on_error": "ignore"}, "raise, skip"),
        ({"crn": "no"}, "true or false"),
        ({"sweep": {}}, "sweep is empty"),
        ({"sweep": {"nurses": []}}, 'sweep of "nurses" is empty'),
        ({"sweep": {"nurses": 3}}, "belongs in params"),
        ({"sweep": {"nurses": "abc"}}, "must be a list"),
        ({"sweep": {"nurses": [1, 2, 1.0]}}, "more than once"),
        ({"sweep": {"nurses": [1]}, "params": {"nurses": 2}}, "both swept and in params"),
        ({"sweep": {"load": {"start": 0, "stop": 1, "step": 0}}}, "step must not be zero"),
        ({"sweep": {"load": {"start": 0, "stop": 1, "stpe": 1}}}, 'unknown key "stpe"'),
        ({"sweep": {"load": {"start": 1, "stop": 0, "step": 0.1}}}, "is empty"),
        ({"sweep": {"load": {"start": 0, "stop": 1, "step": 1e-300}}}, "limit is 2,000,000"),
        ({"sweep": {"load": itertools.count()}}, "limit is 2,000,000"),
        ({"sweep": {"load": range(3000), "nurses": range(1000)}}, "3,000,000 points"),
    ],
)
def test_bad_options_are_refused_before_a_cluster_starts(options, message):
    with pytest.raises(InputError, match=message):
        distsim.run(clinic, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: distsim.run(3.5), "without calling it"),
        (lambda: distsim.run(process), "is a generator"),
        (lambda: distsim.run(lambda generator: 1), 'call it "rng"'),
        (lambda: distsim.run(queue, params=QUEUE | {"arrival_rate": -1}), "must be above zero"),
        (lambda: distsim.run(queue, params=QUEUE, sweep={"servers": [1, 0]}), "at servers=0"),
        (lambda: distsim.run(queue, params=QUEUE, metrics=["wiat"]), 'Did you mean "wait"'),
        (lambda: distsim.run(distsim.command(["./none", "{seed}"])), "is not there"),
        (lambda: distsim.command("./sim --seed {seed}"), "must be a list"),
        (lambda: distsim.compare(clinic, {"only": {}}), "two or more"),
        (lambda: distsim.compare(clinic, {"a": {}, "b": {"nurse": 1}}), 'Did you mean "nurses"'),
        (lambda: distsim.compare(clinic, {"a": 1, "b": 2}), "must map names"),
        (lambda: distsim.replay(clinic, -1, seed=1), "at least 0"),
    ],
)
def test_bad_models_are_refused_before_a_cluster_starts(call, message):
    with pytest.raises(InputError, match=message):
        call()
