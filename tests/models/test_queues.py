import math

import ciw
import numpy as np
import pytest

import distsim
from distsim import InputError
from distsim.models import exact, network, parallel_queues, queue, system

BASE = {"arrival_rate": 0.6, "service_mean": 1.0}
FEEDBACK = {
    "arrival_rates": [1.0, 0.2, 0],
    "service_means": [0.9, 0.3, 1.0],
    "servers": [2, 1, 1],
    "routing": [[0, 1, 0], [0.1, 0, 0.2], [0.5, 0, 0]],
}


def run(model, params, **options):
    options = {"replications": 60, "seed": 1, "workers": 0, **options}
    return distsim.run(model, params=params, **options)


@pytest.mark.filterwarnings("ignore:No variation")
@pytest.mark.parametrize(
    ("model", "params"),
    [
        *(
            (queue, {"discipline": name, "servers": 2, "arrival_rate": 1.4})
            for name in ("fifo", "lifo", "random", "ps")
        ),
        *(
            (queue, {"service": shape})
            for shape in [
                "deterministic",
                "uniform",
                {"name": "erlang", "k": 3},
                {"name": "hyperexponential", "cv": 2},
                {"name": "lognormal", "cv": 1.5},
                {"name": "weibull", "cv": 1.3},
                {"name": "pareto", "cv": 0.3},
                {"name": "empirical", "values": [1, 1, 7]},
            ]
        ),
        (queue, {"interarrival": "deterministic"}),
        (queue, {"interarrival": {"name": "erlang", "k": 2}}),
        (queue, {"discipline": "ps", "service": {"name": "weibull", "shape": 0.7}}),
        (queue, {"arrival_rate": 3, "servers": 2, "capacity": 6}),
        (
            queue,
            {"arrival_rate": 9, "servers": 10, "capacity": "servers", "service": "deterministic"},
        ),
        (parallel_queues, {"arrival_rate": 1.8, "queues": 3}),
        (parallel_queues, {"arrival_rate": 1.2, "routing": "random", "capacity": 4}),
        (network, FEEDBACK),
        (network, {"arrival_rates": [1, 0], "service_means": [0.5, 0.6], "routing": "tandem"}),
    ],
)
@pytest.mark.slow
def test_long_runs_agree_with_theory(model, params, agrees):
    params = params if model is network else BASE | params
    summary = run(model, params | {"horizon": 40_000}).summary
    assert summary.steady_state.notnull().all() and agrees(summary, summary.steady_state)
    assert (summary.stderr <= 0.02 * summary.estimate).all()


def test_shortest_job_first_agrees_with_phipps(agrees):
    x = np.linspace(0, 40, 400_001)
    ahead = 0.6 * (1 - (1 + x) * np.exp(-x))
    wait = np.trapezoid(np.exp(-x) * 0.6 / (1 - ahead) ** 2, x)
    result = run(queue, BASE | {"discipline": "sjf", "customers": 30_000}, metrics="wait")
    assert agrees(result.summary, wait)


@pytest.mark.parametrize("discipline", ["fifo", "lifo", "random", "ps"])
def test_the_table_shows_the_exact_mean_of_a_finite_run(discipline, agrees):
    params = {"arrival_rate": 1, "service_mean": 0.9, "customers": 25, "discipline": discipline}
    result = run(queue, params, metrics=["wait", "sojourn"], replications=100_000)
    assert agrees(result.summary, np.array([2.124489, 3.024489])) and "2.124489" in str(result)


def test_a_hand_computed_path_up_to_the_horizon():
    # Arrivals at 2, 4, 6 and 8 need 3 each; one more is there at 0. Departures: 3, 6, 9.
    fixed = {"interarrival": "deterministic", "service": "deterministic"}
    params = {"arrival_rate": 0.5, "service_mean": 3, "initial": 1, "capacity": 2, "horizon": 9.5}
    got = distsim.replay(queue, 0, seed=1, params=params | fixed)
    # Two are present during 2–3, 4–6 and 6–9, so the arrival at 8 is lost.
    assert got == pytest.approx(
        {
            "wait": 1.5,
            "sojourn": 4.5,
            "service_time": 3,
            "in_queue": 6 / 9.5,
            "in_system": 15.5 / 9.5,
            "utilization": 1,
            "blocking": 1 / 4,
            "time_blocking": 6 / 9.5,
        }
    )


@pytest.mark.slow
def test_a_network_with_feedback_agrees_with_ciw():
    def theirs(seed):
        ciw.seed(seed)
        arrivals = [ciw.dists.Exponential(r) if r else None for r in FEEDBACK["arrival_rates"]]
        services = [ciw.dists.Uniform(0, 2 * mean) for mean in FEEDBACK["service_means"]]
        routing = np.array(FEEDBACK["routing"], dtype=float).tolist()
        net = ciw.create_network(
            arrival_distributions=arrivals,
            service_distributions=services,
            number_of_servers=FEEDBACK["servers"],
            routing=routing,
        )
        (simulation := ciw.Simulation(net)).simulate_until_max_time(400)
        records = simulation.get_all_records()
        waits = [[each.waiting_time for each in records if each.node == s + 1] for s in range(3)]
        return {f"wait_{s}": np.mean(each) for s, each in enumerate(waits)}

    peer = run(theirs, {}, workers=2).summary
    params = FEEDBACK | {"service": "uniform", "horizon": 400}
    ours = run(network, params, metrics=peer.metric.values, replications=2000).summary
    assert (abs(ours.estimate - peer.estimate) < 4 * np.hypot(ours.stderr, peer.stderr)).all()


def test_disciplines_meet_the_same_customers():
    sweep = {"discipline": ["fifo", "lifo", "sjf", "random", "ps"]}
    samples = run(queue, BASE | {"customers": 200}, sweep=sweep).samples
    for name in ("service_time", "utilization"):
        assert np.allclose(samples[name], samples[name][0], rtol=1e-10)


def test_measured_values_bring_their_own_mean(agrees):
    params = {
        "arrival_rate": 0.1,
        "service": {"name": "empirical", "values": [2, 4]},
        "customers": 50,
    }
    assert agrees(run(queue, params, metrics="service_time").summary, 3)


def test_a_metric_that_applies_at_some_points_is_shown_at_those():
    result = run(queue, BASE | {"customers": 50}, sweep={"capacity": [None, 2]}, replications=None)
    assert result.converged and math.isnan(
        result.summary.estimate.sel(capacity=None, metric="blocking")
    )
    assert str(result).count(" blocking") == 1


def test_overload_is_fine_up_to_the_limit(monkeypatch, agrees):
    params = {"arrival_rate": 2, "service_mean": 1, "customers": 20_000, "discipline": "lifo"}
    assert agrees(run(queue, params, metrics="wait").summary, exact.mm1_first(2, 1, 20_000)["wait"])
    monkeypatch.setattr(system, "most_present", lambda stations: 4096)
    with pytest.raises(distsim.ModelError, match="more than 4,096 customers are present"):
        run(queue, params)


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        (queue, {"horizon": 5}, "not both"),
        (queue, {"servers": 3, "capacity": 2}, "includes those in service"),
        (queue, {"capacity": 2, "initial": 3}, "initial puts 3"),
        (queue, {"discipline": "fifio"}, 'Did you mean "fifo"'),
        (queue, {"service": "lognormal"}, "takes cv, which is missing"),
        (queue, {"service": {"name": "lognormal", "sigma": 1}}, 'unknown parameter "sigma"'),
        (queue, {"service": {"name": "hyperexponential", "cv": 0.5}}, "cv must be from 1"),
        (queue, {"service": {"name": "uniform", "cv": 1}}, "cv must be from 0 to 0.577"),
        (queue, {"service": {"name": "pareto", "shape": 1}}, "no mean"),
        (queue, {"service": {"name": "erlang", "k": 1.5}}, "whole number"),
        (queue, {"service": {"name": "empirical", "values": [1, -2]}}, r"values\[1\]"),
        (network, {"routing": [[0, 0.7, 0.4], [0] * 3, [0] * 3]}, r"routing\[0\] sums to 1.1"),
        (network, {"routing": [[0, 1, 0], [1, 0, 0], [0] * 3]}, "no customer leave"),
        (network, {"servers": [1, 2]}, "2 entries, but there are 3"),
    ],
)
def test_impossible_parameters_are_named(model, params, message):
    with pytest.raises(InputError, match=message):
        run(model, (FEEDBACK if model is network else BASE) | {"customers": 5} | params)
