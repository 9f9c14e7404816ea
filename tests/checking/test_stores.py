"""An edit that no fingerprint can see is caught by computing some stored rows again."""

import json
import logging
import os
import random
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import distsim
from distsim import InputError
from distsim.execution.store.folder import LOG, MANIFEST
from distsim.results.methods import methods

pytestmark = pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
RATE = "DISTSIM_TEST_RATE"


def rate():
    return float(os.environ[RATE])


def model(rng, scale=1.0):
    return {"x": rng.exponential(scale * rate()), "y": rng.random()}


def only_an_array(rng):
    return {"waits": rng.exponential(rate(), 30)}


def process(rng):
    while True:
        yield {"x": rng.exponential(rate())}
        yield distsim.REGENERATION


class Walk:
    def start(self, rng):
        return 1

    def step(self, state, rng):
        return state + (1 if rng.random() < 0.4 / rate() else -1), 1.0

    def importance(self, state):
        return state

    def finished(self, state):
        return state == 0


@pytest.fixture
def edit(monkeypatch):
    monkeypatch.setenv(RATE, "1")
    return lambda value="2": monkeypatch.setenv(RATE, value)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


def contents(store):
    return {name: (store / name).read_bytes() for name in (LOG, MANIFEST)}


def call(store, function=model, study=distsim.run, **options):
    return study(function, **{"seed": 1, "workers": 0, "store": store} | options)


SWEEP = {"sweep": {"scale": [1.0, 3.0]}}
STUDIES = {
    "run": {"replications": 50},
    "without samples": {"replications": 500, "keep_samples": False},
    "pairs": {"replications": 20, "antithetic": True},
    "cohorts": {"replications": 3, "sweep": {"scale": list(np.linspace(1, 2, 1000))}},
    "a quantile": {"function": only_an_array, "metrics": ["median(waits)"], "replications": 300},
    "a curve": {"function": only_an_array, "metrics": ["curve(waits)"], "replications": 30},
    "a table": {"function": only_an_array, "keep": ["waits"], "replications": 30},
    "compare": {"study": distsim.compare, "policies": {"a": {}, "b": {"scale": 2}}, "atol": 0.3},
    "best": {"study": distsim.select_best, "metric": "x", "indifference": 0.5, **SWEEP},
    "cheapest": {"study": distsim.select_cheapest, "require": "x >= 2", "tolerance": 0.5, **SWEEP},
    "sensitivity": {"study": distsim.sensitivity, "vary": {"scale": (1, 2.0)}, "replications": 30},
    "long runs": {"study": distsim.steady_state, "function": process, "observations": 500},
    "cycles": {
        "study": distsim.steady_state,
        "function": process,
        "method": "regenerative",
        "observations": 5000,
    },
    "restart": {"study": distsim.restart, "function": Walk, "level": 6, "replications": 40},
    "on workers": {"replications": 50, "workers": 2},
}
SLOW_STUDIES = "cohorts", "on workers", "long runs", "a quantile", "compare"


@pytest.mark.alarm
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k in SLOW_STUDIES)) for k in STUDIES]
)
def test_every_study_checks_its_store(name, store, edit):
    first, again = (call(store, **STUDIES[name]) for _ in range(2))
    assert again.summary.equals(first.summary) and again.notes == first.notes
    assert "computed again" in methods(again.metadata) and not first.metadata.checks
    before = contents(store)
    edit()
    with pytest.raises(InputError, match="holds a different study: in "):
        call(store, **STUDIES[name])
    assert contents(store) == before
    assert call(store, verify=False, **STUDIES[name]).summary.equals(first.summary)


@pytest.mark.alarm
@pytest.mark.parametrize("workers", [0, 2])
def test_the_refusal_has_the_row_and_both_values_and_nothing_new_is_written(store, edit, workers):
    x = call(store, replications=10, params={"scale": 3}).samples.x.values[0]
    before = contents(store)
    edit()
    with pytest.raises(InputError) as refusal:
        call(store, replications=5000, params={"scale": 3}, workers=workers)
    assert f'replication 0 with scale=3, "x" was {x} and is now {2 * x}.' in str(refusal.value)
    assert contents(store) == before
    edit("1")
    resumed = call(store, replications=50, params={"scale": 3})
    assert resumed.samples.equals(call(None, replications=50, params={"scale": 3}).samples)


@pytest.mark.alarm
def test_what_a_pilot_has_added_goes_with_the_refusal(store, edit):
    call(store, replications=30)
    before = contents(store)
    edit()
    with pytest.raises(InputError, match="different study"):
        call(store, replications=30, controls={"y": 0.5}, coefficient="pilot")
    assert contents(store) == before


def from_a_file(rng, path):
    return rng.exponential(float(Path(path).read_text()))


def through_numpy(rng, path):
    return rng.exponential(np.loadtxt(path))


def by_a_late_import(rng, path):
    namespace = {}
    exec(f"mean = {Path(path).read_text()}", namespace)
    return rng.exponential(namespace["mean"])


def in_a_rare_event(rng, path):
    return float(Path(path).read_text()) * (rng.random() < 0.01)


def in_a_tiny_weight(rng, path):
    return np.exp(-40 - from_a_file(rng, path))


def in_one_scenario(rng, path, case):
    return rng.random() + (float(Path(path).read_text()) if case == 17 else 0)


def into_a_failure(rng, path):
    return rng.random() / (2 - int(Path(path).read_text()))


CACHE, CALLS = {}, []


def with_a_log(rng, path):
    CALLS.append(rng.replication)
    return from_a_file(rng, path)


def with_a_clock(rng, path):
    return {"seconds": time.perf_counter(), "x": from_a_file(rng, path)}


@pytest.mark.alarm
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (from_a_file, {}),
        (through_numpy, {}),
        (by_a_late_import, {}),
        (in_a_rare_event, {"replications": 500}),
        (in_a_tiny_weight, {}),
        (in_one_scenario, {"sweep": {"case": list(range(30))}}),
        (into_a_failure, {}),
        (with_a_log, {}),
        (with_a_clock, {}),
    ],
)
def test_an_edited_data_file_is_caught(store, write, function, options):
    options = {"params": {"path": str(write("mean.txt", "1"))}, "replications": 20} | options
    for _ in range(2):
        call(store, function, **options)
    write("mean.txt", "2")
    with pytest.raises(InputError, match="different study: in replication"):
        call(store, function, **options)


def from_a_library(rng):
    return rng.exponential(json.distsim_test_mean)


@pytest.mark.alarm
def test_a_setting_of_an_installed_module_is_caught(store, monkeypatch):
    monkeypatch.setattr(json, "distsim_test_mean", 1.0, raising=False)
    call(store, from_a_library, replications=20)
    json.distsim_test_mean = 2.0
    with pytest.raises(InputError, match="different study"):
        call(store, from_a_library, replications=20)


@pytest.mark.alarm
@pytest.mark.slow
def test_a_program_is_checked_and_the_command_line_can_turn_that_off(cli, write, edit):
    write("sim.py", f"import os, sys\nprint(int(sys.argv[1]) % 97 * int(os.environ['{RATE}']))")
    command = json.dumps([sys.executable, "-S", "sim.py", "{seed}"])
    write("e.toml", f'command = {command}\nreplications = 4\nseed = 1\nworkers = 0\nstore = "s"')
    first = cli("run", "e.toml", "--json")
    edit()
    refused = cli("run", "e.toml")
    assert refused.status == 2 and "different study: in replication 0" in refused.err
    unchecked = cli("run", "e.toml", "--json", "--set", "verify=false")
    assert json.loads(unchecked.out)["summary"] == json.loads(first.out)["summary"]


def from_the_system(rng):
    return np.random.default_rng().random()


def by_the_clock(rng):
    return time.perf_counter_ns() // 1000 % 2


def carrying_over(rng):
    CACHE["before"], before = rng.random(), CACHE.get("before", 0.0)
    return before


@pytest.mark.parametrize("function", [from_the_system, by_the_clock, carrying_over])
def test_a_model_that_cannot_be_reproduced_is_not_refused(store, function):
    first, again = (call(store, function, replications=60) for _ in range(2))
    assert again.summary.equals(first.summary)
    agreed_by_chance = function is by_the_clock and again.metadata.checks
    assert agreed_by_chance or "The stored rows were not checked" in " ".join(again.notes)


@pytest.mark.parametrize(
    ("library", "words"), [("numpy", "was begun with numpy 1.0"), ("numba", "version of Numba")]
)
def test_under_another_version_a_difference_is_only_a_warning(store, edit, library, words):
    call(store, replications=20)
    manifest = json.loads((store / MANIFEST).read_text())
    manifest["identity"]["versions"][library] = "1.0"
    (store / MANIFEST).write_text(json.dumps(manifest))
    edit()
    assert words in " ".join(call(store, replications=20).warnings)


def balance(rng):
    amounts = 1e5 * rate() * rng.random(20)
    return np.cumsum(amounts)[-1] - np.cumsum(amounts[::-1])[-1]


@pytest.mark.parametrize("function", [model, balance])
def test_last_bits_are_no_difference(store, edit, function):
    first = call(store, function, replications=20)
    edit("1.0000000000000004")
    assert not call(None, function, replications=20).samples.equals(first.samples)
    again = call(store, function, replications=20)
    assert again.summary.equals(first.summary) and again.metadata.checks


class Counter:
    made = 0


def noisy(rng):
    print("a line")
    warnings.warn("a doubt", RuntimeWarning, stacklevel=1)
    logging.getLogger("model").warning("a record")
    CALLS.append(rng.replication)
    Counter.made += 1
    return random.random() + np.random.random()


def test_the_check_is_silent_and_leaves_the_users_objects_alone(store, capsys, caplog):
    with pytest.warns(RuntimeWarning):
        call(store, noisy, replications=20)
    capsys.readouterr(), caplog.clear()
    before = list(CALLS), Counter.made, random.getstate(), np.random.get_state()[1].tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        again = call(store, noisy, replications=20)
    assert "computed again" in methods(again.metadata)
    assert not capsys.readouterr().out and not caplog.records
    assert before == (CALLS, Counter.made, random.getstate(), np.random.get_state()[1].tolist())


def logged(rng, path, pause):
    with open(path, "a") as file:
        file.write(".")
    time.sleep(pause)
    return rng.random()


@pytest.mark.parametrize(("count", "pause", "checked"), [(400, 0, 20), (5, 0.3, 1)])
def test_few_rows_are_computed_again_and_only_one_if_they_are_slow(
    store, write, count, pause, checked
):
    path = write("calls", "")
    for _ in range(2):
        call(store, logged, params={"path": str(path), "pause": pause}, replications=count)
    assert len(path.read_text()) == count + checked


def test_a_saved_result_keeps_what_was_checked(store, edit, tmp_path):
    call(store, replications=20)
    call(store, replications=20).save(tmp_path / "result.nc")
    assert "5 rows were computed again" in methods(distsim.load(tmp_path / "result.nc").metadata)


@pytest.mark.slow
def test_a_finished_store_is_checked_without_queueing_a_job(store, edit, monkeypatch):
    first = call(store, replications=20)
    monkeypatch.setattr("distsim.execution.cluster.batch.Batch.client", pytest.fail)
    monkeypatch.setattr("distsim.execution.cluster.batch.Batch.__init__", lambda *given: None)
    monkeypatch.setattr("distsim.execution.cluster.batch.Batch.close", lambda *_, **__: None)
    again = call(store, replications=20, workers=None, cluster={"kind": "slurm"})
    assert again.summary.equals(first.summary) and again.metadata.checks
