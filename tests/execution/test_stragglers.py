"""Workers that are stopped or far too slow, and models that only seem so."""

import itertools
import os
import signal
import sys
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import distsim
from distsim.execution.cluster import local, stragglers
from distsim.execution.cluster.stragglers import Attempt, Flight, Stragglers
from distsim.execution.store.gate import Gate
from distsim.execution.workers import pauses
from distsim.rows import Block, Reply, Span


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    """Seconds are waited here for what would take a quarter of a minute."""
    monkeypatch.setattr(stragglers, "_SILENCE_SECONDS", 2.0)
    monkeypatch.setattr(stragglers, "_OVERDUE_SECONDS", 1.0)


@pytest.fixture
def marker(tmp_path):
    """A file in which a model names the process that it has held up. That goes on afterwards."""
    if sys.platform == "win32":
        pytest.skip("it has no SIGSTOP")
    path = tmp_path / "held"
    yield str(path)
    if path.exists() and psutil.pid_exists(int(path.read_text())):
        os.kill(int(path.read_text()), signal.SIGCONT)


def is_first_to_mark(marker, pid):
    try:
        with open(marker, "x") as file:
            file.write(str(pid))
    except FileExistsError:
        return False
    return True


def hold_up(how, marker):
    """Once in a study, stop this process or its worker, or make all of that worker's rows slow."""
    pid = os.getpid() if how == "process" else os.getppid()
    if is_first_to_mark(marker, pid) and how != "slow":
        os.kill(pid, signal.SIGSTOP)
    if how == "slow" and Path(marker).read_text() == str(pid):
        time.sleep(600)


def day(rng, how=None, marker=None, table=None, scale=1):
    time.sleep(0.002)
    if how and rng.replication >= 20:
        hold_up(how, marker)
    return scale * rng.exponential()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "workers", "said", "noted"),
    [
        ("worker", 2, "1 worker not answering", "A worker stopped answering"),
        ("slow", 2, "1 worker too slow", "A worker was far slower"),
        ("process", 1, "", "Something stopped a process of the model"),
    ],
)
@pytest.mark.skip_on("win32", reason="it sends POSIX's signals")
def test_what_a_straggler_holds_up_is_done_by_another_and_stored_once(
    how, workers, said, noted, marker, tmp_path, capsys, monkeypatch
):
    stored = Counter()
    append = Gate.append

    def count_and_append(gate, reply):
        for rows in reply.rows:
            stored.update(range(rows.start, rows.stop))
        append(gate, reply)

    monkeypatch.setattr(Gate, "append", count_and_append)
    options = {"replications": 200, "seed": 3}
    params = {"how": how, "marker": marker}
    store = tmp_path / "store"
    result = distsim.run(
        day, params=params, workers=workers, store=store, progress=True, max_time=60, **options
    )
    assert result.samples.equals(distsim.run(day, workers=0, **options).samples)
    assert stored == Counter(range(200))
    assert said in capsys.readouterr().err
    assert any(note.startswith(noted) for note in result.notes)


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="it sends POSIX's signals")
def test_a_stopped_worker_that_holds_a_large_job_keeps_it_from_no_other(marker, monkeypatch):
    monkeypatch.setattr("distsim.execution.cluster.pool._MANY_SLOTS", 1)  # so fetched in batches
    worker = local.cluster(2).workers[0].process.pid
    is_first_to_mark(marker, worker)
    os.kill(worker, signal.SIGSTOP)
    options = {"params": {"table": list(range(50_000))}, "replications": 40, "seed": 3}
    here = distsim.run(day, workers=0, **options)
    assert distsim.run(day, workers=2, max_time=60, **options).samples.equals(here.samples)


def logged_run(rng, log, marker=None, pause=0.0):
    with open(log, "a") as file:
        file.write("started\n")
    for step in itertools.count():
        if step == 5 and marker:
            hold_up("worker", marker)
        if step == 5 and pause and is_first_to_mark(f"{log}.paused", 0):
            time.sleep(pause)
        yield rng.exponential()


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="it sends POSIX's signals")
def test_a_long_run_leaves_a_stopped_worker_but_not_a_busy_one(marker, tmp_path):
    def starts_and_summary(name, workers, **params):
        log = tmp_path / name
        params["log"] = str(log)
        result = distsim.steady_state(
            logged_run, params=params, rtol=0.05, seed=3, workers=workers, max_time=60
        )
        return len(log.read_text().split()), result.summary

    needed, summary = starts_and_summary("here", 0)
    starts, slow_summary = starts_and_summary("slow", 2, pause=5)
    assert (tmp_path / "slow.paused").exists()
    assert starts == needed and slow_summary.equals(summary)
    assert starts_and_summary("stopped", 2, marker=marker)[1].equals(summary)
    assert os.path.exists(marker)


def logged_day(rng, log, seconds):
    with open(log, "a") as file:
        file.write("started\n")
    time.sleep(seconds)
    return seconds + rng.exponential()


@pytest.mark.slow
def test_a_slow_point_beside_a_quick_one_is_computed_once(tmp_path):
    log = tmp_path / "log"
    options = {"params": {"log": str(log)}, "sweep": {"seconds": [0, 3.5]}, "replications": 3}
    result = distsim.run(logged_day, workers=2, seed=3, **options)
    assert len(log.read_text().split()) == 6 and not any("worker" in x for x in result.notes)


def test_the_time_for_which_a_worker_was_stopped_does_not_count_towards_a_timeout(monkeypatch):
    times = iter([0.0, 0.1, 3600.0, 3600.1])
    monkeypatch.setattr(pauses, "time", SimpleNamespace(monotonic=lambda: next(times)))
    stopwatch = pauses.Stopwatch(os.getpid())
    for _ in range(3):
        stopwatch.poll()
    assert stopwatch.seconds == pytest.approx(1.2)


@pytest.mark.parametrize("slots", [2, 16, 64])
@pytest.mark.parametrize("spread", [0.0, 1.0, 2.0])
def test_few_blocks_are_copied_when_every_worker_is_sound(slots, spread, monkeypatch):
    """Blocks take lognormal times round a minute. All the workers answer, and are equally fast."""
    monkeypatch.undo()
    durations = 60 * np.random.default_rng(slots).lognormal(0, spread, 3 * slots)
    waiting = durations.tolist()
    threads = {f"worker {number}": 1 for number in range(slots)}
    judge = Stragglers()
    flights = {}
    wasted = 0.0

    def attempt(flight):
        busy = {other.worker for running in flights for other in running.attempts}
        worker = min(threads.keys() - busy)
        flight.attempts.append(Attempt(flight, (), judge.now, worker))

    while waiting or flights:
        while waiting and sum(len(flight.attempts) for flight in flights) < slots:
            flight = Flight(Block([Span(0, 0, 1)], seconds=6.0))
            attempt(flight)
            flights[flight] = judge.now + waiting.pop()
        for _ in range(slots // 20 + 1):
            for worker in judge.choose_workers_to_ask(threads):
                judge.hear(worker)
        for flight in judge.choose_flights_to_move(flights, threads):
            attempt(flight)
        for copy in judge.choose_copies_to_end(flights):
            copy.flight.attempts.remove(copy)
            copy.flight.is_doubted = False
        step = min(min(flights.values()) - judge.now, 10)
        wasted += step * sum(len(flight.attempts) - 1 for flight in flights)
        judge.now += step
        for flight in [flight for flight, end in flights.items() if end <= judge.now + 1e-6]:
            judge.learn(flight.attempts[0], Reply())
            del flights[flight]
    assert wasted > 0 or spread < 2 or slots > 2  # or else this would test nothing
    assert wasted <= spread * 0.1 * durations.sum()
