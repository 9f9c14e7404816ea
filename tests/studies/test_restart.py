import math
import threading

import numpy as np
import pytest

import distsim
from distsim import DistsimWarning, InputError, ModelError
from distsim.events import Simulation
from distsim.models import network, parallel_queues, queue

HALF = {"arrival_rate": 0.5, "service_mean": 1.0}
TANDEM = {
    "arrival_rates": [3, 0],
    "service_means": [1 / 2, 1 / 6],
    "capacities": 8,
    "routing": "tandem",
}
EVEN = {"arrival_rates": [1, 0], "service_means": 1 / 4.5, "routing": "tandem", "initial": [1, 0]}


def restart(model, **options):
    return distsim.restart(model, **{"seed": 1, "workers": 0, "rtol": 0.1, **options})


def ruin(level, odds=2):
    return (odds - 1) / (odds**level - 1)


class Walk:
    """M/M/1/K at load one half, from one customer."""

    def __init__(self, capacity=math.inf):
        self.capacity = capacity

    def start(self, rng):
        return {"present": [1]}

    def step(self, state, rng):
        present = state["present"]
        up, down = 0.5 * (present[0] < self.capacity), 1.0 * (present[0] > 0)
        present[0] += 1 if rng.random() * (up + down) < up else -1
        return state, rng.exponential(1 / (up + down))

    def importance(self, state):
        return state["present"][0]

    def finished(self, state):
        return state["present"][0] == 0


@pytest.mark.parametrize(
    ("model", "options", "truth"),
    [
        (
            queue,
            {"params": HALF | {"capacity": 30}, "level": "capacity", "measure": "time_fraction"},
            0.5**31,
        ),
        (queue, {"params": HALF, "level": 40}, ruin(40)),
        (network, {"params": TANDEM | {"initial": [0, 1]}, "level": 8, "station": 1}, 5.602364e-6),
        (
            network,
            {"params": TANDEM, "level": 8, "station": 1, "measure": "time_fraction"},
            6.227010e-5,
        ),
        (network, {"params": EVEN, "level": 30}, 2.634256e-18),
        (
            parallel_queues,
            {
                "params": HALF | {"arrival_rate": 1, "routing": "random"},
                "level": 15,
                "station": 1,
                "measure": "time_fraction",
            },
            0.5**15,
        ),
        (Walk, {"level": 12}, ruin(12)),
        (
            Walk,
            {"params": {"capacity": 8}, "level": 8, "measure": "time_fraction"},
            0.5**9 / (1 - 0.5**9),
        ),
    ],
)
@pytest.mark.slow
def test_automatic_thresholds_reach_the_exact_values(model, options, truth):
    result = restart(model, **options)
    cell = result.summary.squeeze()
    assert result.converged and cell.half_width <= 0.1 * cell.estimate
    assert abs(cell.estimate - truth) < 4 * cell.stderr
    assert "exact" not in cell or cell.exact.item() == pytest.approx(truth, rel=1e-6, abs=0)


def test_general_service_times_agree_with_erlangs_loss_formula():
    params = {
        "arrival_rate": 2,
        "service_mean": 1,
        "servers": 9,
        "capacity": 9,
        "service": "uniform",
    }
    cell = restart(queue, params=params, level=9, measure="time_fraction").summary
    assert abs(cell.estimate - distsim.models.exact.erlang_b(2, 9)) < 4 * cell.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"thresholds": 5, "retrials": 20},
        {"thresholds": [3, 5, 7]},
        {"thresholds": [3, 5, 7], "retrials": [4, 1, 9], "hysteresis": 1.5},
        {"thresholds": [1, 2.1, 2.5, 2.9, 6], "retrials": 2},  # one step crosses three
        {"thresholds": []},
    ],
)
@pytest.mark.parametrize("measure", ["hitting", "time_fraction"])
@pytest.mark.filterwarnings("ignore:Splitting did worse")
def test_given_splitting_is_unbiased(options, measure):
    cell = restart(queue, params=HALF, level=9, measure=measure, rtol=0.02, **options).summary
    assert abs(cell.estimate - (ruin(9) if measure == "hitting" else 0.5**9)) < 4 * cell.stderr


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["hitting", "time_fraction"])
def test_the_gain_is_that_over_plain_simulation_at_equal_work(measure):
    options = {"params": HALF, "level": 9, "measure": measure, "rtol": 0.02}
    options |= {"warmup": 100, "horizon": 1000} if measure == "time_fraction" else {}
    split = restart(queue, **options, thresholds=range(2, 9), retrials=2)
    plain = restart(queue, **options, thresholds=[])
    cost = [
        (each.summary.stderr**2 * each.summary.n * each.details.steps).item()
        for each in (plain, split)
    ]
    assert split.summary.variance_ratio.item() == pytest.approx(cost[0] / cost[1], rel=0.15)
    assert (
        split.details.threshold.values.tolist() == [*range(2, 10)]
        and (split.details.hits > 0).all()
    )
    assert "retrials" in str(split)


class Engine(Simulation):
    def __init__(self, rng):
        super().__init__()
        self.rng, self.present = rng, 1
        self.after(rng.exponential(2), self.arrive), self.after(rng.exponential(), self.depart)

    def arrive(self):
        self.present += 1
        self.after(self.rng.exponential(2), self.arrive)

    def depart(self):
        self.present -= 1
        self.after(self.rng.exponential(), self.depart)

    def importance(self):
        return self.present

    def finished(self):
        return not self.present


def test_an_engine_model_splits_with_fresh_random_numbers():
    cell = restart(Engine, level=11, rtol=0.25, workers=2).summary
    assert abs(cell.estimate - ruin(11)) < 4 * cell.stderr


@pytest.mark.slow
def test_a_real_valued_importance():
    class Drift:
        def start(self, rng):
            return np.zeros(1)

        def step(self, state, rng):
            return state + rng.exponential(1) - rng.exponential(2), 1.0

        def importance(self, state):
            return state[0]

        def finished(self, state):
            return state[0] < -25

    cell = restart(Drift, level=16, rtol=0.15).summary
    assert abs(cell.estimate - 0.5 * math.exp(-8)) < 4 * cell.stderr  # the tail of M/M/1's wait


def test_the_result_is_the_same_on_workers_and_from_a_store(tmp_path):
    options = {"params": HALF, "sweep": {"capacity": [10, 14]}, "level": "capacity"}
    here = restart(queue, **options)
    restart(queue, **options, rtol=0.3, workers=2, store=tmp_path)
    for there in restart(queue, **options, workers=2, store=tmp_path), distsim.load(tmp_path):
        assert there.summary.identical(here.summary) and there.details.identical(here.details)


def test_no_hits_is_never_zero_plus_or_minus_zero():
    with pytest.warns(DistsimWarning, match="no hits"):
        result = restart(queue, params=HALF, level=60, thresholds=[3], retrials=2)
    assert (
        result.summary.half_width.isnull()
        and result.summary.upper.isnull()
        and not result.converged
    )


def variant(**methods):
    return type("Variant", (Walk,), methods)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Walk, {"params": {"capacity": 5}}, "level 12 seems out of reach.*above 5"),
        (Walk, {"params": {"capacity": 5}, "measure": "time_fraction"}, "out of reach"),
        (variant(importance=lambda self, state: math.nan), {}, "never NaN"),
        (
            variant(start=lambda self, rng: {"present": [1], "lock": threading.Lock()}),
            {},
            "cannot be copied",
        ),
        (variant(finished=lambda self, state: True), {}, "finished at its start"),
        (variant(step=lambda self, state, rng: state), {}, "must return"),
        (variant(finished=lambda self, state: False), {"level": 90}, "did not end"),
        (Walk, {"level": 40, "thresholds": range(1, 40), "retrials": 50}, "multiply without bound"),
        (
            queue,
            {"params": HALF, "level": 40, "thresholds": range(1, 40), "retrials": 50},
            "multiply",
        ),
    ],
)
def test_a_hopeless_study_ends_soon_with_its_cause(model, options, message, monkeypatch):
    monkeypatch.setattr("distsim.adapters.splitting.main_trials.MOST_PYTHON_STEPS", 50_000)
    monkeypatch.setattr("distsim.adapters.splitting.main_trials.MOST_COMPILED_STEPS", 1_000_000)
    with pytest.raises(ModelError, match=message):
        restart(model, **{"level": 12} | options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Walk, {"thresholds": [5, 3]}, "increasing order"),
        (Walk, {"thresholds": [5, 12]}, "below the level"),
        (Walk, {"thresholds": [3, 5], "retrials": [2]}, "2 thresholds and 1"),
        (Walk, {"thresholds": [3], "retrials": 0}, "at least 1"),
        (Walk, {"retrials": 2}, "go with thresholds"),
        (Walk, {"measure": "fraction"}, 'Did you mean "time_fraction"'),
        (Walk, {"level": math.nan}, "finite"),
        (Simulation, {}, r"lacks importance\(\), finished\(\)"),
        (queue, {"params": HALF | {"capacity": 10}}, "out of reach: at most 10"),
        (queue, {"params": HALF | {"customers": 10}}, "leave out"),
        (
            queue,
            {"params": HALF | {"arrival_rate": 2}, "measure": "time_fraction"},
            "no steady state",
        ),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(InputError, match=message):
        restart(model, **{"level": 12} | options)


def test_state_that_is_kept_on_the_model_draws_a_warning():
    def step(self, state, rng):
        self.clock = getattr(self, "clock", 0) + 1
        return Walk.step(self, state, rng)

    with pytest.warns(DistsimWarning, match="own attribute clock"):
        restart(variant(step=step), level=6, thresholds=[3], retrials=4, rtol=0.3)
