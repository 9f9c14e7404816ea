"""Studies of models that the dynamic compiler runs: the same rows, or Python's and a warning."""

import contextlib
import inspect
import itertools
import os
import random
import signal
import time

import numpy as np
import pandas as pd
import pytest
import simpy
import simpy.rt

import distsim
from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("eager")]
HERE = {"seed": 1, "workers": 0, "progress": False, "replications": 6}
PLAIN_RUN = simpy.Environment.run


def marked(model):
    """Marks a copy, since `jit` marks the very function that it is given."""
    return distsim.jit(type(model)(model.__code__, globals(), None, model.__defaults__))


def line_of(function, comment):
    lines, first = inspect.getsourcelines(function)
    return next(number for number, line in enumerate(lines, first) if line.endswith(f"{comment}\n"))


@pytest.fixture
def compiled_calls(monkeypatch):
    """The names of the functions that this process has run to their end as compiled code."""
    names, run = [], running.run

    def noting(function, *arguments):
        result = run(function, *arguments)
        names.append(function.__name__)
        return result

    monkeypatch.setattr(running, "run", noting)
    return names


def shop(draw, load, waits, environment=simpy.Environment):
    env = environment()
    till = simpy.Resource(env)

    def customer():
        came = env.now
        with till.request() as turn:
            yield turn
            yield env.timeout(load * draw())
            waits.append(env.now - came)

    def door():
        while True:
            env.process(customer())
            yield env.timeout(draw())

    env.process(door())
    return env


def with_rng(rng, load=0.5):
    waits = []
    shop(rng.exponential, load, waits).run(until=30)
    return {"wait": pd.Series(waits).mean(), "waits": waits}


def with_globals(load=0.5):
    waits = [np.random.random()]
    shop(lambda: random.expovariate(1), load, waits).run(until=30)
    return {"wait": np.mean(waits), "waits": waits}


def with_seed(seed, load=0.5):
    waits = []
    env = shop(random.Random(seed).random, load, waits)
    env.run(until=10)
    waits.clear()
    env.run(until=30)
    return {"wait": np.mean(waits), "waits": waits}


def stepping(rng, load=0.5):
    waits = []
    env = shop(rng.exponential, load, waits)
    while len(waits) < 20:
        env.step()
    return {"wait": sum(waits), "waits": waits}


def in_slices(rng, load=0.5):
    waits = []
    env = shop(rng.exponential, load, waits)
    for end in range(1, 50):
        env.run(until=end)
    return {"wait": sum(waits), "waits": waits}


def without_simpy(load=0.5):
    try:
        waits = [load / random.randrange(3) for _ in range(2)]
    except ZeroDivisionError:
        waits = [random.random()]
    return {"wait": sum(waits), "waits": waits}


@pytest.mark.parametrize("verify", [True, False])
@pytest.mark.parametrize(
    ("model", "entry"),
    [
        *((model, "run") for model in (with_rng, with_globals, with_seed)),
        *((model, "call_with_keywords") for model in (stepping, in_slices, without_simpy)),
    ],
)
def test_the_rows_are_compiled_and_are_pythons(model, entry, verify, compiled_calls):
    options = {"sweep": {"load": [0.4, 0.8]}, "metrics": ["wait", "max(waits)"], **HERE}
    result = distsim.run(marked(model), verify=verify, **options)
    assert set(compiled_calls) == {entry}
    assert len(compiled_calls) >= 10
    assert result.samples.equals(distsim.run(model, **options).samples)
    assert ("also run as plain Python" in " ".join(result.metadata.checks)) == verify
    assert simpy.Environment.run is PLAIN_RUN


def test_a_store_serves_with_and_without_the_decorator(tmp_path, compiled_calls):
    options = {**HERE, "store": tmp_path}
    distsim.run(with_globals, **options)
    distsim.run(marked(with_globals), **options | {"replications": 12})
    assert compiled_calls
    result = distsim.run(with_globals, **options | {"replications": 15})
    assert result.samples.equals(distsim.run(with_globals, **HERE | {"replications": 15}).samples)
    assert not [note for note in result.notes if "compiled" in note]


def test_a_long_run_is_pythons_and_says_so():
    def process(rng):
        waits = []
        env = shop(rng.exponential, 0.5, waits)
        for end in itertools.count(30, 30):
            env.run(until=end)
            yield {"wait": waits[-1]}

    options = {"seed": 1, "workers": 0, "progress": False, "replications": 3, "observations": 200}
    with pytest.warns(distsim.DistsimWarning) as warned:
        result = distsim.steady_state(distsim.jit(process), **options)
    assert "plain Python" in str(warned[0].message)
    assert "not for long runs" in str(warned[0].message)
    assert result.ended == "finished"


# Falling back.


class Counts:
    open_shops = 0


class Closed(Exception):
    pass


def closing(env, rng):
    yield env.timeout(20)
    if rng.replication >= 3:
        raise Closed  # closes


def ends_by_an_exception(rng, takings, caught):
    Counts.open_shops += 1
    takings.append(random.random())
    env = shop(rng.exponential, 0.5, takings)
    env.process(closing(env, rng))
    with contextlib.suppress(caught):
        env.run(until=30)
    Counts.open_shops -= 1
    return sum(locals()["takings"]) + Counts.open_shops  # so it cannot be compiled whole either


@pytest.mark.filterwarnings("ignore:The samples of")
@pytest.mark.parametrize("caught", [Closed, BaseException])
@pytest.mark.parametrize("more", [{}, {"verify": False}, {"verify": False, "workers": 2}])
def test_an_abandoned_row_is_done_again_afresh_even_if_the_model_swallows_that(more, caught):
    options = {**HERE, "params": {"takings": [1.0], "caught": caught}, "replications": 12}
    with pytest.warns(distsim.DistsimWarning) as warned:
        result = distsim.run(marked(ends_by_an_exception), **options | more)
    assert result.samples.equals(distsim.run(ends_by_an_exception, **options).samples)
    (message,) = (str(said.message) for said in warned if "Python" in str(said.message))
    assert message.startswith("ends_by_an_exception() runs as plain Python.")
    assert f"line {line_of(closing, '# closes')}: The model raises an exception." in message
    assert "run(until=event)" in message


def closes_early(rng):
    waits = []
    env = shop(rng.exponential, 0.5, waits)
    env.process(closing(env, rng))
    with contextlib.suppress(Closed):
        env.run(until=30)
    return sum(waits)


def steps_after_a_warm_up(rng):
    waits = []
    env = shop(rng.exponential, 0.5, waits)
    env.run(until=10)
    while env.peek() < 30:
        env.step()
    return pd.Series(waits).apply(lambda wait: wait + env.now).sum()


def draws_in_the_set_up_too(rng):
    gaps = (rng.exponential() for _ in itertools.count())
    waits = [next(gaps)]
    shop(lambda: next(gaps), 0.5, waits).run(until=30)
    return sum(waits)


@pytest.mark.parametrize("verify", [True, False])
@pytest.mark.parametrize("model", [closes_early, steps_after_a_warm_up, draws_in_the_set_up_too])
def test_a_model_whose_runs_cannot_be_compiled_apart_is_compiled_whole(
    model, verify, compiled_calls
):
    options = HERE | {"replications": 12}
    result = distsim.run(marked(model), verify=verify, **options)
    assert compiled_calls.count("call_with_keywords") >= 5
    assert result.samples.equals(distsim.run(model, **options).samples)


def frail(rng):
    def breaks():
        yield env.timeout(5)
        env.timeout(1 / (rng.replication - 3) ** 2)  # divides

    waits = []
    env = shop(rng.exponential, 0.5, waits)
    env.process(breaks())
    env.run(until=30)
    return sum(waits)


def test_an_exception_in_a_process_is_a_model_error_with_its_line():
    with pytest.raises(distsim.ModelError, match="ZeroDivisionError") as caught:
        distsim.run(marked(frail), verify=False, **HERE)
    assert caught.value.replication == 3
    assert f"line {line_of(frail, '# divides')}, in breaks" in str(caught.value)


def test_after_a_skipped_failure_the_rows_are_still_compiled(compiled_calls):
    options = HERE | {"replications": 30}
    with pytest.warns(distsim.DistsimWarning, match="failed") as warned:
        result = distsim.run(marked(frail), verify=False, on_error="skip", **options)
    assert not [warning for warning in warned if "plain Python" in str(warning.message)]
    assert np.isnan(result.samples["value"].values).tolist() == [row == 3 for row in range(30)]
    assert len(compiled_calls) > 20


def in_real_time(rng):
    waits = []
    shop(rng.exponential, 0.5, waits, lambda: simpy.rt.RealtimeEnvironment(0, 1e-9, False)).run(30)
    return sum(waits)


def patched_run(env, until=None):
    return PLAIN_RUN(env, until)


@pytest.mark.parametrize(
    ("model", "patch", "words"),
    [
        (in_real_time, None, "RealtimeEnvironment"),
        (with_seed, (simpy, "__version__", "5.0.0"), "matched with SimPy 5.0.0"),
        (with_seed, (simpy.Environment, "run", patched_run), "replaced SimPy's Environment.run"),
        (with_seed, (running, "_entry", running._entry.__wrapped__), "lays its objects out"),
    ],
)
def test_what_is_not_matched_runs_as_python_and_says_so(
    model, patch, words, monkeypatch, compiled_calls
):
    if patch:
        monkeypatch.setattr(*patch)
    if "objects" in words:
        monkeypatch.setattr(running.checks, "_HEADER_BYTES", 24)
    with pytest.warns(distsim.DistsimWarning, match=f"runs as plain Python.*{words}"):
        result = distsim.run(marked(model), **HERE)
    assert not compiled_calls
    assert result.samples.equals(distsim.run(model, **HERE).samples)


class Stepper(simpy.Environment):
    def run(self, until):
        while self.peek() < until:
            self.step()


def with_a_run_of_its_own(rng):
    waits = []
    shop(rng.exponential, 0.5, waits, Stepper).run(30)
    return sum(waits)


def test_a_subclass_that_replaces_run_is_compiled_from_its_own_source(compiled_calls):
    result = distsim.run(marked(with_a_run_of_its_own), **HERE)
    assert set(compiled_calls) == {"call_with_keywords"}
    assert result.samples.equals(distsim.run(with_a_run_of_its_own, **HERE).samples)


def test_while_another_thread_runs_compiled_code_rows_are_pythons_without_a_warning():
    with running._row_turn:
        result = distsim.run(marked(with_seed), **HERE)
    assert result.samples.equals(distsim.run(with_seed, **HERE).samples)


# Checks.


@pytest.mark.alarm
def test_a_difference_in_an_unused_output_has_the_study_start_again_as_python(monkeypatch):
    run = running.run

    def faulty(function, env, until):
        return run(function, env, until - 5)

    def model(rng):
        return {"first": rng.random(), "waits": with_rng(rng)["waits"]}

    monkeypatch.setattr(running, "run", faulty)
    with pytest.warns(distsim.DistsimWarning, match='failed a check.*the length of "waits"'):
        result = distsim.run(distsim.jit(model), metrics=["first"], **HERE)
    assert "the model ran as Python" in " ".join(result.metadata.checks)


LOG = []


@pytest.mark.filterwarnings("ignore:The model changes")
def test_a_check_leaves_no_trace_and_passes_over_a_stopwatch(capsys):
    def model(rng):
        LOG.append(rng.replication)
        print("row", rng.replication)
        return {"wait": with_rng(rng)["wait"], "clock": time.perf_counter_ns()}

    LOG.clear()
    result = distsim.run(distsim.jit(model), **HERE)
    assert "also run as plain Python" in " ".join(result.metadata.checks)
    assert list(range(6)) == LOG
    assert capsys.readouterr().out.split()[1::2] == list("012345")


TIMES = pd.DataFrame({"time": [0.0]})
HUGE = 10**5000


@pytest.mark.filterwarnings("ignore:The model changes")
def test_a_check_leaves_no_rows_in_a_frame_of_the_module(monkeypatch):
    def model(rng):
        TIMES.loc[len(TIMES)] = [with_rng(rng)["wait"]]
        return rng.random()

    monkeypatch.setitem(globals(), "TIMES", TIMES.copy())
    result = distsim.run(distsim.jit(model), **HERE)
    assert "also run as plain Python" in " ".join(result.metadata.checks)
    assert len(TIMES) == 1 + HERE["replications"]


def test_a_model_may_reach_an_int_of_thousands_of_digits(compiled_calls):
    def model(rng):
        return with_rng(rng)["wait"] + HUGE % 7

    distsim.run(distsim.jit(model), **HERE)
    assert compiled_calls


def stuck(rng):
    def spins():
        while rng.replication == 3:
            yield env.timeout(1)

    env = simpy.Environment()
    env.process(spins())
    env.run()
    return rng.random()


def test_a_timeout_ends_a_compiled_run_and_does_not_count_compiling(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.raises(distsim.ModelError, match="timeout of 2 s") as caught:
        distsim.run(marked(stuck), timeout=2, verify=False, **HERE)
    assert caught.value.replication == 3


@pytest.mark.skip_on("win32", reason="it sends POSIX's signals")
@pytest.mark.parametrize("error", [KeyboardInterrupt, TimeoutError])
def test_a_signals_exception_ends_a_compiled_run_and_the_row_is_not_done_again(error, monkeypatch):
    tries, check, turns = [], STOPWATCH.check, itertools.count()

    def model(rng):
        tries.append(rng.replication)
        with contextlib.suppress(BaseException):
            return stuck(rng)

    def handle(*_):
        raise error

    def signal_in_a_turn():
        check()
        if inspect.stack()[1].function == "give_turn" and next(turns) == 0:
            signal.raise_signal(signal.SIGUSR1)

    monkeypatch.setattr(STOPWATCH, "check", signal_in_a_turn)
    monkeypatch.setattr("distsim.adapters.dynamic.caller.Snapshot.restore", tries.append)
    before = signal.signal(signal.SIGUSR1, handle)
    try:
        with pytest.warns(distsim.DistsimWarning), contextlib.suppress(distsim.ModelError):
            result = distsim.run(distsim.jit(model), verify=False, **HERE)
            assert (error, result.ended) == (KeyboardInterrupt, "interrupted")
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert tries == [0, 1, 2, 3]


@pytest.mark.skip_on("win32", reason="it sends POSIX's signals")
def test_a_row_whose_compiled_code_ends_its_process_is_left_to_python():
    def model(rng):
        if rng.replication == 3 and simpy.Environment.run.__code__.co_filename.endswith("runs.py"):
            from distsim.compiler.dynamic.host import abandonment

            if abandonment._row.is_watched:
                os.kill(os.getpid(), signal.SIGSEGV)
        return with_rng(rng)["wait"]

    plain = distsim.run(model, **HERE)
    result = distsim.run(distsim.jit(model), verify=False, **HERE | {"workers": 1})
    assert result.samples.equals(plain.samples)


# Other processes.

SCRIPT = """
    import os, random, sys, psutil, simpy, distsim
    from distsim.adapters.dynamic import adapter, warm_up

    adapter.PATIENCE = warm_up.Patience(must_pay=False)

    @distsim.jit
    def model(customers):
        env = simpy.Environment()
        till = simpy.Resource(env)
        peak = [0]

        def customer(name):
            with till.request() as turn:
                yield turn | env.timeout(3)
                yield env.timeout(random.expovariate(2))

        def door():
            for number in range(customers):
                env.process(customer(f"customer {number}"))
                yield env.timeout(random.expovariate(1))
            peak[0] = process.memory_info().rss

        process = psutil.Process()
        env.process(door())
        env.run()
        return {"end": env.now, "megabytes": peak[0] / 2**20}
"""


def test_memory_grows_neither_in_a_long_run_nor_over_many_rows(python, write):
    study = """
    options = dict(seed=1, workers=0, verify=False, progress=False)
    sweep = {"customers": [8, 9, 50_000, 500_000]}
    long = distsim.run(model, sweep=sweep, replications=2, **options)
    many = distsim.run(model, params={"customers": 9}, replications=2000, **options)
    _, _, (short_run, _), (long_run, _) = long.samples["megabytes"].values
    rows = many.samples["megabytes"].values
    print(long_run - short_run, rows[-1] - rows[500])
    """
    done = python(write("script.py", SCRIPT + study))
    assert "plain Python" not in done.err
    in_a_run, over_rows = map(float, done.out.split())
    assert in_a_run < 5  # which is 12 bytes for each customer
    assert over_rows < 2


def test_a_worker_that_lacks_the_models_file_compiles_the_text_that_was_sent(python, write):
    study = """
    from distsim.execution.workers import shipping

    def pack_and_lose_the_file(*arguments, pack=shipping.pack):
        os.remove(__file__)
        return pack(*arguments)

    shipping.pack = pack_and_lose_the_file
    result = distsim.run(model, params={"customers": 9}, replications=5, seed=1, workers=1)
    print(result.metadata.checks, result.warnings, "numba" in sys.modules)
    """
    unseen = SCRIPT.replace("peak = [0]", f"peak = [{time.time_ns()}]")  # so it is in no cache
    done = python(write("script.py", unseen + study))
    assert done.out.endswith("agreed in all outputs.'] [] False\n"), done.err


def test_an_experiment_file_can_ask_for_it(cli, write, compiled_calls):
    write("simpy_shop.py", f"import random, simpy\nimport numpy as np\n{inspect.getsource(shop)}")
    with open("simpy_shop.py", "a", encoding="utf-8") as file:
        file.write(inspect.getsource(with_seed))
    write(
        "study.toml", 'model = "simpy_shop.py:with_seed"\nreplications = 5\nworkers = 0\njit = true'
    )
    assert cli("run", "study.toml", "--set", "jit=false").status == 0
    assert not compiled_calls
    assert cli("run", "study.toml").status == 0
    assert compiled_calls
    assert "jit must be true or false" in cli("run", "study.toml", "--set", "jit=1").err


LEFT_BEHIND = {}


def leaves_its_world(rng):
    def ticks():
        while True:
            yield env.timeout(rng.random())

    env = LEFT_BEHIND["env"] = simpy.Environment()
    env.process(ticks())
    env.run(5)
    return env.peek()


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_model_may_leave_paused_processes_in_a_global(compiled_calls):
    fast = marked(leaves_its_world)
    results = [distsim.run(model, **HERE) for model in (fast, fast, leaves_its_world)]
    assert compiled_calls
    assert results[0].samples.equals(results[2].samples)
    assert results[1].samples.equals(results[2].samples)
