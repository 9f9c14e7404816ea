"""One seed gives one search: on any workers, compiled or not, after a kill and from a store."""

import os
import signal
import subprocess
import sys
import time

import pytest

import distsim

OPTIONS = {"vary": {"x": (-5.0, 5.0), "k": (1, 9)}, "seed": 1, "metric": "quantile(losses, 0.8)"}
OPTIONS |= {"require": "size <= 4.5", "tolerance": 0.3}


def model(rng, x=0.0, k=1):
    losses = (x - 1) ** 2 + (k - 4) ** 2 + (1 + abs(x)) * rng.normal(0, 1, 5)
    return {"losses": losses, "size": k + x + rng.normal()}


def counted(rng, x=0.0, k=1):
    with open(os.environ["CALLS"], "a") as file:
        file.write(".")
    return model(rng, x, k)


def same(first, second):
    are_equal = first.history.equals(second.history) and first.summary.equals(second.summary)
    return are_equal and first.metadata.search == second.metadata.search


@pytest.fixture(scope="module")
def alone():
    return distsim.optimize(model, budget=3000, workers=0, **OPTIONS)


@pytest.mark.slow
@pytest.mark.usefixtures("eager")
def test_workers_and_the_compiler_change_nothing(alone):
    assert same(distsim.optimize(model, budget=3000, workers=2, **OPTIONS), alone)
    copy = type(model)(model.__code__, globals(), None, model.__defaults__)
    compiled = distsim.optimize(distsim.jit(copy), budget=3000, workers=2, **OPTIONS)
    assert same(compiled, alone) and "compiled" in compiled.metadata.checks[0].lower()


@pytest.mark.slow
def test_a_larger_budget_reuses_the_rows_of_the_search(alone, tmp_path, monkeypatch):
    calls = tmp_path / "calls"
    monkeypatch.setenv("CALLS", str(calls))
    options = {"store": tmp_path / "store", "workers": 0, "verify": False, **OPTIONS}
    smaller = distsim.optimize(counted, budget=1500, **options)
    assert len(calls.read_text()) == smaller.metadata.work == 1500

    calls.write_text("")
    larger = distsim.optimize(counted, budget=3000, **options)
    searched = smaller.history.query("stage == 'search'")
    whole_rounds = searched[searched["round"] < searched["round"].max()]
    assert same(larger, alone) and len(calls.read_text()) <= 3000 - whole_rounds.n.sum() < 2300

    calls.write_text("")
    assert same(distsim.optimize(counted, budget=3000, **options), alone) and not calls.read_text()
    assert same(distsim.load(tmp_path / "store"), alone)


def test_a_finished_store_opens_without_searching_again(alone, tmp_path, monkeypatch):
    distsim.optimize(model, budget=3000, workers=0, store=tmp_path, **OPTIONS)
    monkeypatch.delattr("distsim.search.search.Search.rounds")
    assert same(distsim.load(tmp_path), alone) and distsim.load(tmp_path).best == alone.best


SCRIPT = """
import os, sys, time
import distsim

def model(rng, x=0.0):
    if "HANGS" in os.environ and rng.replication == 25:
        open(os.environ["HANGS"], "w").close()
        time.sleep(600)
    return (x - 1) ** 2 + x * rng.normal()

options = {"budget": 4000, "seed": 1, "workers": 0, "store": sys.argv[1] or None}
result = distsim.optimize(model, vary={"x": (-5.0, 5.0)}, **options)
print(result.history.to_csv(), result.summary)
"""


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="it has no SIGKILL")
def test_a_killed_search_shows_its_best_so_far_and_resumes(tmp_path, python):
    script, store, mark = tmp_path / "study.py", tmp_path / "store", tmp_path / "hangs"
    script.write_text(SCRIPT)
    environment = os.environ | {"HANGS": str(mark)}
    with subprocess.Popen([sys.executable, script, store], env=environment) as process:
        while not mark.exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGKILL)
    so_far = distsim.load(store)
    assert so_far.ended == "unfinished" and so_far.best["x"] == pytest.approx(1, abs=0.3)
    assert python(script, store).out == python(script, "").out
