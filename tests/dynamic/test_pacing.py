"""When compiled code is made, loaded, compared with Python and given up, and what is said of it."""

import gc
import inspect
import itertools
import random
from unittest.mock import Mock

import numpy as np
import pytest
import simpy

import distsim
from distsim.adapters.dynamic import adapter
from distsim.adapters.dynamic.race import Race
from distsim.adapters.dynamic.warm_up import Patience, WarmUp
from distsim.compiler.cache import binaries
from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host import stopwatch
from distsim.util import caches

HERE = {"seed": 1, "workers": 0, "progress": False}


@pytest.mark.parametrize("compiled", [0.001, 0.05, 0.095, 0.11, 0.2])
def test_comparing_the_two_ways_costs_a_small_share_and_the_quicker_leads(compiled):
    race, python, elapsed = Race(is_new=True), 0.1, 0.0
    for _ in range(2000):
        if race.seconds_until_comparison(elapsed) == 0:
            race.add_comparison(python, compiled)
            race.charge(max(python, compiled))
            elapsed += python + compiled
        elif race.compiled_leads:
            race.add_compiled_row(compiled)
            elapsed += compiled
        else:
            elapsed += python
    best = 2000 * min(python, compiled)
    assert race.compiled_leads == (compiled < python)
    assert best < elapsed < 1.02 * best + 0.3


def test_the_lead_changes_when_the_rows_do():
    race = Race(is_new=False)
    race.add_comparison(0.1, 0.2)
    race.add_comparison(0.1, 0.2)
    assert race.has_begun and not race.compiled_leads
    race.add_comparison(1.0, 0.1)
    assert race.compiled_leads


@pytest.mark.parametrize(("python", "compiled", "believed"), [(0.08, 0.13, False), (8, 13, True)])
def test_a_first_loss_counts_only_if_no_start_up_could_explain_it(python, compiled, believed):
    race = Race(is_new=True)
    race.add_comparison(python, compiled)
    race.charge(compiled)
    assert (race.seconds_until_comparison(python + compiled) > 0) == believed


def test_a_full_collection_is_no_part_of_a_rows_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(stopwatch, "_clock", lambda: now[0])

    class Garbage:
        def __init__(self):
            self.cycle = self

        def __del__(self):
            now[0] += 5

    watch, callbacks = stopwatch.Stopwatch(), list(gc.callbacks)
    with watch.limited(2):
        now[0] += 1
        Garbage()
        gc.collect()
        watch.check()
    assert (now[0], watch.read()) == (6, 1)
    assert gc.callbacks == callbacks


def test_many_small_files_are_seldom_trimmed_and_stay_in_memory(tmp_path, monkeypatch):
    trims = []
    monkeypatch.setattr(binaries, "folder", lambda: tmp_path)
    monkeypatch.setattr(binaries, "_held", {})
    monkeypatch.setattr(caches, "trim", trims.append)
    monkeypatch.setattr(caches, "MOST_BYTES", 100 * 40 * 4096)
    for number in range(100):
        binaries.get_or_make(f"{number:02}", lambda: "code")
    assert (len(trims), len(binaries._held)) == (2, 100)


SCRIPT = """
    import random, sys, simpy, distsim
    from distsim.adapters.dynamic import adapter, warm_up

    def day(ticks=10):
        def clock():
            for _ in range(ticks):
                yield env.timeout(random.random())

        env = simpy.Environment()
        env.process(clock())
        env.run()
        return env.now

    distsim.jit(day)
    options = dict(seed=1, workers=0, progress=False)
"""


def test_a_short_study_loads_no_compiler(python, write):
    study = """
    adapter.PATIENCE = warm_up.Patience(load=60)
    print(distsim.run(day, replications=5, **options).metadata.checks)
    print({"llvmlite", "numba", "distsim.compiler.dynamic.runtime"} & set(sys.modules))
    """
    done = python(write("script.py", SCRIPT + study))
    assert done.out == "['All rows were computed by plain Python.']\nset()\n"


@pytest.mark.slow
def test_another_process_compiles_while_rows_go_on_and_the_next_study_compiles_nothing(
    python, write, tmp_path, eventually
):
    study = """
    from distsim.compiler.dynamic import compilation

    made, make = [], compilation._machine_code
    compilation._machine_code = lambda source: made.append(source) or make(source)
    adapter.PATIENCE = warm_up.Patience(load=0, hurry=0, try_again=0)
    result = distsim.run(day, replications=5, files=[__file__], **options)
    assert not [note for note in result.notes if "The model reads" in note]
    print(*result.notes, *result.metadata.checks, len(made))
    """
    script, env = write("script.py", SCRIPT + study), {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = python(script, env=env)
    assert "the study ended before it was compiled" in first.out
    assert first.out.endswith("All rows were computed by plain Python. 0\n")

    from distsim.compiler.dynamic import background

    (folder,) = (tmp_path / "cache/distsim").glob("*/")
    eventually(lambda: list(folder.glob("*.bin")), seconds=200)
    eventually(lambda: not background._is_at_work(folder, urgent=True), seconds=200)
    assert "agreed in all outputs" in python(script, env=env).out
    assert python(script, env=env).out.endswith("agreed in all outputs. 0\n")


@pytest.fixture
def spend(monkeypatch):
    """Moves the stopwatch only by a tick at each reading, and by the seconds that are spent."""
    ticks, spent = itertools.count(), []
    monkeypatch.setattr(stopwatch, "_clock", lambda: 1e-6 * next(ticks) + sum(spent))
    monkeypatch.setattr(WarmUp, "_is_compiled", lambda *_: True)
    monkeypatch.setattr(adapter, "PATIENCE", Patience(load=0, try_again=0))
    return spent.append


def day(ticks=10):
    def clock():
        for _ in range(ticks):
            yield env.timeout(random.random())

    env = simpy.Environment()
    env.process(clock())
    env.run()
    return env.now


@pytest.mark.slow
@pytest.mark.parametrize("verify", [True, False])
def test_where_compiled_code_is_slower_the_rows_are_pythons_with_a_note(spend, monkeypatch, verify):
    run, compiled_runs = running.run, []

    def slowly(*arguments):
        compiled_runs.append(spend(100.0))
        return run(*arguments)

    monkeypatch.setattr(running, "run", slowly)
    result = distsim.run(distsim.jit(lambda: day()), replications=50, verify=verify, **HERE)
    assert len(compiled_runs) == 1
    assert "compiled code was no quicker" in " ".join(result.notes)
    assert result.samples.equals(distsim.run(day, replications=50, **HERE).samples)


@pytest.mark.slow
def test_a_slow_row_is_run_as_python_only_in_the_first_study(spend, monkeypatch):
    run, ways = running.run, []

    def quickly(*arguments):
        ways[-1] = "compiled"
        return run(*arguments)

    def model(study):
        ways.append("Python")
        output = day()
        spend(100.0 if ways[-1] == "Python" else 1.0)
        return output

    monkeypatch.setattr(running, "run", quickly)
    monkeypatch.setattr(adapter, "Reach", lambda *_, **__: reach)
    reach = binaries.Recipe(day, [], random.SystemRandom().random(), {}).reach  # a new history
    options = {"params": {"study": 1}, "replications": 3, **HERE}
    with pytest.warns(distsim.DistsimWarning, match="The model changes"):
        distsim.run(distsim.jit(model), **options)
        ways.clear()
        result = distsim.run(model, **options)
    assert ways == ["compiled"] * 3
    assert "not checked in this run, because one row takes 100.0 s" in " ".join(result.notes)


def costly_around(rng):
    end = day()
    return end + np.linalg.svd(rng.random((200, 200)))[1][0]  # costly


def costly_within(rng):
    def clock():
        for _ in range(30):
            yield env.timeout(np.linalg.svd(rng.random((60, 60)))[1][0])  # costly

    env = simpy.Environment()
    env.process(clock())
    env.run()
    return env.now


@pytest.mark.slow
@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize(
    ("model", "where"), [(costly_around, "around the run"), (costly_within, "calls of libraries")]
)
def test_a_note_names_the_line_on_which_python_still_takes_most_of_the_time(
    model, where, monkeypatch
):
    ticks, svd = itertools.count(), Mock(wraps=np.linalg.svd)
    monkeypatch.setattr(np.linalg, "svd", svd)
    monkeypatch.setattr(stopwatch, "_clock", lambda: 1e-6 * next(ticks) + 0.01 * svd.call_count)
    lines, first = inspect.getsourcelines(model)
    line = next(number for number, text in enumerate(lines, first) if "# costly" in text)
    result = distsim.run(distsim.jit(model), replications=20, verify=False, **HERE)
    (note,) = (note for note in result.notes if "still Python's" in note)
    assert where in note
    assert f": test_pacing.py, line {line} (" in note
