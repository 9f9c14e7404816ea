import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

import distsim
from distsim.adapters.caller import Request
from distsim.estimators.mean import Mean
from distsim.execution.planning.planner import Planner
from distsim.execution.points import Points
from distsim.models import queue
from distsim.rows import Block, Folded, Remarks, Span
from distsim.rules.precision import Precision
from distsim.samplers.replications import Replications
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.summary import result_of


def model(rng, scale=1.0, delay=0.0):
    time.sleep(delay * (time.perf_counter_ns() % 997) / 997)
    return {"x": rng.exponential(scale), "y": rng.stream("y").normal(3)}


def same(a, b):
    return a.summary.identical(b.summary) and a.samples.identical(b.samples)


def test_the_result_is_the_same_on_any_worker_count_and_with_random_delays():
    options = {"sweep": {"scale": [1, 2]}, "rtol": 0.1, "seed": 3}
    built_in = {"params": {"arrival_rate": 1, "service_mean": 0.9, "customers": 25}, "seed": 3}
    alone = distsim.run(model, **options, workers=0)
    compiled = distsim.run(queue, **built_in, rtol=0.005, workers=0)
    for workers in (1, 3, 2):
        assert same(alone, distsim.run(model, **options, params={"delay": 0.001}, workers=workers))
        assert same(compiled, distsim.run(queue, **built_in, rtol=0.005, workers=workers))


@pytest.mark.slow
@given(st.randoms(use_true_random=True))
def test_the_result_is_the_same_for_any_blocks_in_any_order(random):

    def ragged(rng):
        late = {"late": rng.random()} if rng.replication > 90 and rng.random() < 0.5 else {}
        return late | {"x": rng.exponential()}

    setup = Setup.checked(ragged, {"rtol": 0.15, "seed": 1})
    points = Points(setup.study("run", Replications(), Mean(), Precision(setup.target)))
    planner, caller = (
        Planner(points),
        setup.adapter.replications(Request(setup.scenarios.all, 1)),
    )
    cuts = [0, *sorted(random.sample(range(1, 400), 12)), 400]
    for i in random.sample(range(13), 13):
        for rows in caller.run(Block([Span(0, cuts[i], cuts[i + 1])], 1e9)).rows:
            planner.add(rows)
    assert same(
        result_of(points, Remarks(), "finished"), distsim.run(ragged, rtol=0.15, seed=1, workers=0)
    )


def run(**options):
    return distsim.run(model, **{"seed": 1, "workers": 0, **options})


def test_20_replications_are_a_prefix_of_200():
    assert run(replications=20).samples.equals(run(replications=200).samples.head(replication=20))


@pytest.mark.parametrize("crn", [True, False])
def test_adding_or_reordering_sweep_values_changes_no_other_point(crn):
    few = run(sweep={"scale": [1, 2]}, crn=crn, rtol=0.1)
    more = run(sweep={"scale": [3, 2.0, 0.5, 1]}, crn=crn, rtol=0.1)
    assert (few.summary == more.summary.sel(scale=[1, 2])).to_array().all()
    alone = run(params={"scale": 2}, crn=crn, rtol=0.1)
    assert alone.summary.equals(few.summary.sel(scale=2, drop=True))
    shared = few.samples.y[0, 0] == few.samples.y[1, 0]
    assert shared == crn


def test_a_fresh_seed_is_recorded(monkeypatch):
    monkeypatch.undo()
    first, second = run(seed=None), run(seed=None)
    assert first.seed != second.seed and same(first, run(seed=first.seed))


def test_replay_gives_a_replication_again():
    samples = run(replications=9, params={"scale": 2}).samples
    again = distsim.replay(model, 8, params={"scale": 2}, seed=1)
    assert again == {"x": samples.x[8], "y": samples.y[8]}


@pytest.mark.slow
def test_workers_that_send_only_sums_give_the_same_bits(monkeypatch):
    def gappy(rng):
        return {"x": rng.exponential(), "y": rng.random() if rng.replication % 7 else None}

    add, kinds = Planner.add, set()
    monkeypatch.setattr(Planner, "add", lambda self, rows: (kinds.add(type(rows)), add(self, rows)))
    built_in = {"params": {"arrival_rate": 1, "service_mean": 0.9, "customers": 25}, "rtol": 0.002}
    # Under a target, few rows can go out before the first are back, and only later ones are summed.
    for model, options in (queue, built_in), (gappy, {"rtol": 0.004}):
        kinds.clear()
        kept, bare = (
            distsim.run(model, **options, seed=1, workers=2, keep_samples=keep)
            for keep in (True, False)
        )
        assert bare.summary.identical(kept.summary) and Folded in kinds
