"""Compiled code that differs from Python is found out, and code that does not is left alone.

Most models here take `fault`, which is 0. The fixture `miscompile` gives another value to the
compiled code alone, as a fault in the compiler or a stale cache would.
"""

import ctypes
import gc
import math
import random
import sys
import threading
import time
import warnings

import numba
import numpy as np
import pytest
import xarray as xr

import distsim
from distsim import DistsimWarning
from distsim.adapters.checking.stand_in import History, StandIn
from distsim.adapters.jit import adapter as jitted
from distsim.adapters.jit.caller import JitCaller
from distsim.events import Simulation
from distsim.execution.checking import inspector
from distsim.results.methods import methods

HERE = {"seed": 1, "workers": 0, "progress": False}
ALWAYS, RARELY, EXTREME, ARRAY, FAILS, SUCCEEDS, DROPS = range(1, 8)


@distsim.jit
def model(rng, scale=1.0, fault=0):
    x, chance, tail = rng.exponential(scale), rng.random(), rng.random()
    waits = [x, 2 * x]
    if fault == ALWAYS:
        x += 0.25
    if chance < 0.001:  # its output is nothing out of the ordinary
        x = scale * (1.0 if fault == RARELY else rng.uniform(0.5, 0.6))
    if fault == ARRAY:
        waits[1] = 0.0
    assert not (fault == FAILS and rng.replication == 700), "only compiled"
    assert fault == SUCCEEDS or scale < 50 or rng.replication != 3, "only in Python"
    outputs = {"x": x + 0.5 * (fault == EXTREME) * math.floor(tail + 1e-5), "tail": tail}
    if fault != DROPS:
        outputs["chance"] = chance
    return {"numbers": outputs, "waits": waits}


@distsim.jit
class Line(Simulation):
    def __init__(self, rng, load=0.5, fault=0):
        super().__init__()
        self.rng, self.load, self.fault, self.present = rng, load, fault, 0
        self.work = self.tally("work")
        self.after(0, self.arrive)

    def arrive(self):
        if not self.present:
            self.regenerate()
            self.serve()
        self.present += 1
        self.after(self.rng.exponential(1 / self.load), self.arrive)

    def serve(self):
        work = self.rng.exponential(1.5 if self.fault == ALWAYS else 1.0)
        self.work.add(work)
        self.after(work, self.leave)

    def leave(self):
        self.present -= 1
        if self.present:
            self.serve()

    def importance(self):
        return self.present

    def finished(self):
        return self.now > 0 and not self.present


@pytest.fixture(autouse=True)
def _new_code(monkeypatch):
    """Every study gets the thorough check, whatever has run on this machine before."""
    histories = {}
    monkeypatch.setattr(StandIn, "history", lambda self: histories.get("kept", History()))
    monkeypatch.setattr(StandIn, "remember", lambda self, new: histories.update(last=new))
    return histories


@pytest.fixture
def miscompile(monkeypatch):
    original = jitted._Builds.__init__

    def miscompile(fault):
        def wrongly(self, function, supplied, defaults, *others):
            original(self, function, supplied, {**defaults, "fault": fault}, *others)

        monkeypatch.setattr(jitted._Builds, "__init__", wrongly)

    return miscompile


def quietly(study, *given, **options):
    """The result, and the warnings of a failed check."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        result = study(*given, **HERE | options)
    return result, [str(each.message) for each in heard if "failed a check" in str(each.message)]


def assert_same(found, wanted):
    xr.testing.assert_equal(found.summary, wanted.summary)
    xr.testing.assert_equal(found.samples, wanted.samples)


X = {"metrics": ["numbers.x"]}
SWEEP = {"sweep": {"scale": [1.0, 2.0]}}
STUDIES = {
    "run": (distsim.run, model, {"replications": 300}),
    "on workers": (distsim.run, model, {"replications": 300, "workers": 2}),
    "without samples": (distsim.run, model, {"rtol": 0.02, "keep_samples": False, **X}),
    "cohorts": (
        distsim.run,
        model,
        {"sweep": {"scale": list(np.linspace(1, 2, 1000))}, "replications": 4, **X},
    ),
    "controls": (
        distsim.run,
        model,
        {"controls": {"numbers.tail": 0.5}, "coefficient": "pilot", "replications": 99, **X},
    ),
    "compare": (distsim.compare, model, {"policies": {"a": {}, "b": {"scale": 2.0}}, **X}),
    "best": (distsim.select_best, model, {"metric": "numbers.x", "indifference": 0.3, **SWEEP}),
    "cheapest": (
        distsim.select_cheapest,
        model,
        {"require": "mean(numbers.x) >= 1.5", "tolerance": 0.3, **SWEEP},
    ),
    "sensitivity": (distsim.sensitivity, model, {"vary": {"scale": (1.0, 2.0)}, "atol": 0.3, **X}),
    "long runs": (distsim.steady_state, Line, {"observations": 2000, "replications": 3}),
    "a long run's quantile": (
        distsim.steady_state,
        Line,
        {"observations": 5000, "method": "batch_means", "metrics": ["median(work)"]},
    ),
    "cycles": (distsim.steady_state, Line, {"observations": 9000, "method": "regenerative"}),
    "restart": (distsim.restart, Line, {"level": 4, "replications": 30}),
}


@pytest.mark.alarm
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k != "run")) for k in STUDIES]
)
def test_every_study_is_checked_and_starts_again_as_python(name, miscompile):
    study, function, options = STUDIES[name]
    right, alarms = quietly(study, function, **options)
    assert not alarms and "also run as plain Python" in methods(right.metadata)
    miscompile(ALWAYS)
    result, (alarm,) = quietly(study, function, **options)
    assert_same(result, right)
    assert alarm in result.warnings and "failed its check" in methods(result.metadata)
    unchecked, alarms = quietly(study, function, verify=False, **options)
    assert not alarms and not unchecked.summary.equals(right.summary)
    assert "check" not in methods(unchecked.metadata)


@pytest.mark.alarm
def test_the_warning_names_the_output_the_replication_and_both_values(miscompile):
    x = distsim.replay(model, 0, seed=1, params={"scale": 2.0})["numbers"]["x"]
    miscompile(ALWAYS)
    _, (alarm,) = quietly(distsim.run, model, params={"scale": 2.0}, replications=9)
    assert f'replication 0 with scale=2.0, "numbers.x" is {x} in Python and {x + 0.25} c' in alarm


@pytest.mark.alarm
@pytest.mark.parametrize(
    ("fault", "options", "words"),
    [
        (ARRAY, {}, 'item 1 of "waits" is'),
        (DROPS, {}, "in Python and missing compiled"),
        (FAILS, {}, "a failure (AssertionError: only compiled) compiled"),
        (FAILS, {"on_error": "skip"}, "in replication 700"),
        (SUCCEEDS, {"on_error": "skip", "params": {"scale": 99.0}}, "only in Python) in Python"),
    ],
)
def test_arrays_names_and_failures_are_compared_too(miscompile, fault, options, words):
    right, _ = quietly(distsim.run, model, replications=800, **options)
    miscompile(fault)
    result, (alarm,) = quietly(distsim.run, model, replications=800, **options)
    assert words in alarm
    assert_same(result, right)


def test_a_failure_that_python_has_too_is_the_models():
    with pytest.raises(distsim.ModelError, match="only in Python"):
        distsim.run(model, params={"scale": 99.0}, **HERE)


@pytest.fixture
def only_suspects(monkeypatch):
    """No row is checked merely for being next, as if the model were slower."""
    monkeypatch.setattr(inspector.Rounds, "_check_in_order", lambda self, ready: None)


@pytest.mark.alarm
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_branch_that_one_row_in_a_thousand_takes_is_checked(miscompile, only_suspects, seed):
    miscompile(RARELY)
    with pytest.raises(DistsimWarning, match="failed a check.* and 1 compiled"):
        distsim.run(model, replications=20_000, **HERE | {"seed": seed})


@distsim.jit
def race(rng, fault=0):
    """With the fault, `<=` acts as `<`."""
    mine, yours = int(3000 * rng.random()), int(3000 * rng.random())
    return rng.random() if mine < yours + 1 + fault else rng.random() ** 2


@pytest.mark.alarm
@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_rare_tie_is_checked_though_it_has_no_branch(miscompile, only_suspects, seed):
    miscompile(-1)
    with pytest.raises(DistsimWarning, match="failed a check"):
        distsim.run(race, replications=30_000, **HERE | {"seed": seed})


@pytest.mark.alarm
@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"keep_samples": False, "workers": 2}])
def test_an_extreme_row_is_checked_however_late_it_comes(miscompile, monkeypatch, options):
    monkeypatch.setattr(inspector.Rounds, "_scout", lambda *given: None)
    monkeypatch.setattr("distsim.adapters.checking.extremes._FREE_SECONDS", math.inf)
    miscompile(EXTREME)
    monkeypatch.setattr(inspector.Rounds, "_check_in_order", lambda self, ready: None)
    with pytest.raises(DistsimWarning, match='failed a check.*"numbers.x"'):
        distsim.run(model, replications=600_000, **HERE | options)


class Crashing(JitCaller):
    def rows(self, span, deadline):
        if span.start <= 40 < span.stop:
            ctypes.string_at(0)
        return super().rows(span, deadline)


class CrashingAdapter(jitted.JitAdapter):
    def replications(self, request):
        return Crashing(super().replications(request)._builds, request)


@pytest.mark.alarm
@pytest.mark.slow
@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.skip_on("win32", reason="ctypes turns the crash into an exception")
def test_a_row_that_crashes_its_process_is_run_as_python(monkeypatch, on_error):
    right, _ = quietly(distsim.run, model, replications=60)
    monkeypatch.setattr("distsim.adapters.kinds.KINDS", [CrashingAdapter])
    result, (alarm,) = quietly(distsim.run, model, replications=60, workers=1, on_error=on_error)
    assert "in replication 40" in alarm and "its process" in alarm
    xr.testing.assert_equal(result.samples, right.samples)


@pytest.mark.alarm
@pytest.mark.slow
def test_compiled_rows_leave_a_store_also_those_of_an_earlier_call(miscompile, tmp_path):
    right, _ = quietly(distsim.run, model, replications=5000)
    miscompile(RARELY)
    wrong, _ = quietly(distsim.run, model, replications=5000, store=tmp_path, verify=False)
    assert not wrong.samples.equals(right.samples)
    for _ in range(2):  # the second time, the store says that it is for Python
        result, (alarm,) = quietly(distsim.run, model, replications=5000, store=tmp_path)
        assert_same(result, right)
    assert_same(distsim.load(tmp_path), right)
    assert alarm in distsim.load(tmp_path).warnings
    longer, _ = quietly(distsim.run, model, replications=9000, store=tmp_path, verify=False)
    miscompile(0)
    assert_same(longer, quietly(distsim.run, model, replications=9000)[0])


@pytest.mark.alarm
def test_a_right_store_is_not_refused_for_wrong_compiled_code(miscompile, monkeypatch, tmp_path):
    with monkeypatch.context() as plainly:
        plainly.setattr("distsim.adapters.kinds.KINDS", [jitted.Adapter])
        distsim.run(model, replications=50, store=tmp_path, **HERE)
    before = (tmp_path / "distsim-rows.log").read_bytes()
    right, _ = quietly(distsim.run, model, replications=90)
    miscompile(ALWAYS)
    result, (_,) = quietly(distsim.run, model, replications=90, store=tmp_path)
    assert_same(result, right)
    assert (tmp_path / "distsim-rows.log").read_bytes().startswith(before)


class Tally:
    def __init__(self):
        self.count = 0


SEEN, COUNTS, LEVELS, TALLY = [1.0], {"a": 0}, np.zeros(3), Tally()


@distsim.jit
def untidy(rng, given):
    print("a line")
    SEEN.append(rng.random())
    COUNTS["a"] += 1
    LEVELS[0] += 1
    TALLY.count += 1
    given.append(2.0)
    infinite = np.ones(2) / np.zeros(2)  # of which NumPy warns
    return sum(SEEN) + COUNTS["a"] + LEVELS[0] + TALLY.count + len(given) + 1 / infinite[0]


def test_the_check_prints_nothing_and_leaves_the_users_objects_alone(capsys):
    given, states = [1.0], (random.getstate(), np.random.get_state()[1].tolist())
    settings = sys.stdout, sys.stderr, sys.getswitchinterval(), gc.get_threshold()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        filters = list(warnings.filters)
        result = distsim.run(untidy, params={"given": given}, replications=30, **HERE)
        assert filters == warnings.filters
    assert "30 rows were also run" in methods(result.metadata)
    assert capsys.readouterr().out == "a line\n" * 30
    assert (SEEN, COUNTS, LEVELS[0], TALLY.count, given) == ([1.0], {"a": 0}, 0, 0, [1.0])
    assert states == (random.getstate(), np.random.get_state()[1].tolist())
    assert settings == (sys.stdout, sys.stderr, sys.getswitchinterval(), gc.get_threshold())


@distsim.jit
def rounded(rng):
    x = rng.random(200) + 0.5
    return {
        "sum": (np.exp(x) + np.log(x) + np.sin(x) + x**2.5).sum(),
        "balance": np.log(np.exp(x)).sum() - x.sum(),
        "gamma": math.gamma(3 * x[0]) + math.lgamma(x[1]) + math.hypot(x[2], x[3]),
        "each": np.exp(x),
        "money": (1e4 * x**2.5).sum() - 1e4 * (x * x * np.sqrt(x)).sum(),
        "product": x @ x + np.dot(x, 1 / x) + x.reshape(20, 10).T[::2].sum(),
        "scalars": np.exp(x[0]) * np.sin(x[1]) + round(x[2], 15) + (2**60 + rng.replication) / 3,
    }


@distsim.jit
def single(rng, weights):
    return (np.exp(weights * weights[rng.integers(50)]) * weights).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "params"),
    [(rounded, {}), (single, {"weights": np.linspace(0.1, 2, 50, dtype=np.float32)})],
)
def test_last_bits_that_the_manual_lists_are_no_difference(function, params):
    result, alarms = quietly(distsim.run, function, params=params, replications=100)
    assert not alarms and "also run as plain Python" in methods(result.metadata)


@numba.njit
def mixed(x):
    return x * 6364136223846793005 + 1442695040888963407


@numba.njit
def wrapping(rng, fault=0):
    return mixed(mixed(int(1000 * rng.random()))) % 1001 + fault


@numba.njit
def wrapping_with_streams(rng):
    return mixed(mixed(int(1000 * rng.stream("a").random()))) % 1001


@pytest.mark.slow
def test_a_numba_model_is_held_to_numbas_arithmetic():
    result = distsim.run(wrapping, replications=50, **HERE)
    assert "also run" in methods(result.metadata) and not result.notes
    assert isinstance(mixed, numba.core.registry.CPUDispatcher)


@pytest.mark.alarm
@pytest.mark.slow
def test_a_wrong_numba_model_is_left_to_numba(miscompile):
    right = distsim.run(wrapping, replications=50, **HERE)
    miscompile(1)
    result, (_,) = quietly(distsim.run, wrapping, replications=50)
    assert_same(result, right)


@pytest.mark.alarm
@pytest.mark.slow
def test_a_note_says_when_not_even_numba_can_tell():
    result = distsim.run(wrapping_with_streams, replications=50, **HERE)
    assert "Numba's arithmetic" in result.notes[0]
    assert_same(result, distsim.run(wrapping_with_streams, replications=50, verify=False, **HERE))


@distsim.jit
def long_walk(rng, steps, fault=0):
    SEEN.append(0.0)
    height = 0.0
    for _ in range(steps):
        height += rng.random()
    return height + fault


@pytest.mark.alarm
@pytest.mark.slow
def test_a_slow_row_is_awaited_once_and_then_a_note_says_so(miscompile, monkeypatch, _new_code):
    monkeypatch.setattr(inspector, "SLOW", 0.01)
    options = {"params": {"steps": 300_000}, "replications": 3}
    assert "also run" in methods(quietly(distsim.run, long_walk, **options)[0].metadata)
    _new_code["kept"] = _new_code["last"]
    again, _ = quietly(distsim.run, long_walk, **options)
    assert "not checked in this run, because one row takes" in again.notes[0]
    miscompile(1)
    options["params"] = {"steps": 300_001}
    with pytest.raises(DistsimWarning, match="failed a check"):
        distsim.run(long_walk, **HERE, **options)


@pytest.mark.slow
def test_a_row_that_python_cannot_finish_in_time_is_stopped(monkeypatch):
    monkeypatch.setattr(inspector, "PATIENCE", 0.1)
    result = distsim.run(long_walk, params={"steps": 50_000_000}, replications=2, **HERE)
    assert "not checked in this run" in result.notes[0] and SEEN == [1.0]
    time.sleep(0.05)
    assert "distsim-check" not in [thread.name for thread in threading.enumerate()]


def test_code_that_has_passed_gets_a_lighter_check(_new_code):
    _new_code["kept"] = History(seconds=inspector.THOROUGH)
    counts = []
    for _ in range(2):
        result = distsim.run(model, replications=3000, **HERE)
        counts.append(int(result.metadata.checks[0].split(", ")[1].split()[0].replace(",", "")))
        _new_code["kept"] = _new_code["last"]
    assert 1 <= counts[1] <= 8 < counts[0]
