import math
from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distsim import InputError
from distsim.events import Simulation
from distsim.streams import Family, Stream


@pytest.fixture
def sim():
    sim = Simulation()
    sim.seen = []
    sim.note = lambda name: sim.seen.append((sim.now, name))
    return sim


def test_ties_go_by_priority_and_then_by_order_of_scheduling(sim):
    sim.at(2, sim.note, "b"), sim.after(2, sim.note, "c"), sim.at(2, sim.note, "a", priority=-1)
    sim.after(1, sim.note, "first"), sim.after(math.inf, sim.note, "never")
    sim.run()
    assert sim.seen == [(1, "first"), (2, "a"), (2, "b"), (2, "c")] and sim.now == 2


def test_cancel_postpone_suspend_and_resume(sim):
    gone, late, early, paused = (
        sim.at(5, sim.note, name) for name in ("gone", "late", "early", "paused")
    )
    sim.cancel(gone), sim.postpone(late, 2), sim.postpone(early, -1)
    sim.at(2, sim.suspend, paused), sim.at(10, sim.resume, paused)
    sim.run(3)
    assert (paused.pending, late.time, gone.time) == (False, 7, None)
    sim.run()
    assert sim.seen == [(4, "early"), (7, "late"), (13, "paused")]
    sim.cancel(late)
    for verb in (sim.suspend, sim.resume, lambda event: sim.postpone(event, 1)):
        with pytest.raises(InputError, match=r"cannot \w+ <lambda>\('late'\)"):
            verb(late)


@given(st.lists(st.tuples(st.sampled_from("aacpsr"), st.integers(0, 9)), max_size=200))
def test_the_list_agrees_with_a_naive_one(operations):
    sim, seen, events, due, paused = Simulation(), [], [], {}, {}
    for order, (verb, k) in enumerate(operations):
        if verb == "a":
            due[len(events)] = k, order
            events.append(sim.after(k, seen.append, len(events)))
        elif verb == "r" and paused:
            i, time = paused.popitem()
            sim.resume(events[i])
            due[i] = time, order
        elif due:
            i = list(due)[k % len(due)]
            time = due.pop(i)[0]
            if verb == "p":
                sim.postpone(events[i], k)
                due[i] = time + k, order
            elif verb == "s":
                sim.suspend(events[i])
                paused[i] = time
            else:
                sim.cancel(events[i])
    sim.run()
    assert seen == sorted(due, key=due.get)


def test_a_run_ends_at_a_time_a_count_a_condition_or_a_stop(sim):
    for time in range(1, 10):
        sim.at(time, sim.note, "tick")
    sim.at(7.5, sim.stop)
    ends = []
    for options in (
        {"until": 2},
        {"until": 2.5},
        {"events": 2},
        {"condition": lambda: len(sim.seen) == 6},
        {"until": 50},
        {"until": 50},
    ):
        sim.run(**options)
        ends.append((sim.now, len(sim.seen)))
    assert ends == [(2, 2), (2.5, 2), (4, 4), (6, 6), (7.5, 7), (50, 9)]


def test_a_fixed_step_moves_events_to_its_end():
    sim, seen = Simulation(step=0.1), []
    for time in (0.02, 0.01, 0.1 + 0.2, 0.31):
        sim.at(time, lambda time=time: seen.append((round(sim.now, 9), time)))
    sim.run(0.3)
    assert seen == [(0.1, 0.01), (0.1, 0.02), (0.3, 0.1 + 0.2)]
    sim.run(0.3), sim.run(0.55)
    assert seen[-1] == (0.4, 0.31) and sim.now == pytest.approx(0.5)


def test_a_hand_computed_path_across_the_cut_and_up_to_the_horizon(sim):
    present, wait = sim.time_average("present", 1), sim.tally("wait")
    for time, change in [(1, +1), (3, +1), (6, -2), (9, +3), (11, -4)]:
        sim.at(time, present.add, change)
    sim.at(1, wait.add, 100), sim.at(4, wait.add, 2), sim.at(10, wait.add, 5)
    # From 2 to 10 it is 2 for 1, 3 for 3, 1 for 3 and 4 for 1.
    assert sim.run(10, warmup=2) == {"present": 18 / 8, "wait": 3.5}
    assert sim.run(12) == {"present": 22 / 10, "wait": 3.5}


def test_a_run_that_ends_within_its_warm_up_has_observed_nothing(sim):
    sim.at(1, sim.tally("wait").add, 3)
    assert math.isnan(sim.run(warmup=5, events=1)["wait"])
    assert sim.now == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sim: sim.at(4, print), "print in the past, at 4: the clock is at 5"),
        (lambda sim: sim.after(-1e-30, print), "in the past"),
        (lambda sim: sim.after(math.nan, print), "at time NaN"),
        (lambda sim: sim.at(math.nan, print), "at time NaN"),
        (lambda sim: sim.postpone(sim.after(1, print), math.nan), "at time NaN"),
        (lambda sim: sim.postpone(sim.after(1, print), -2), "in the past"),
        (lambda sim: sim.run(4), "already at 5"),
        (lambda sim: sim.run(math.nan), "finite"),
        (lambda sim: sim.run(8, warmup=9), "must be before"),
        (lambda sim: (sim.tally("x"), sim.time_average("x")), "already measures"),
        (lambda sim: (sim.after(1, next, (x for x in "ab")), sim.copy()), "cannot be copied"),
    ],
)
def test_mistakes_are_named(sim, call, message):
    sim.run(5)
    with pytest.raises(InputError, match=message):
        call(sim)


def closures(rng):
    sim, line, busy = Simulation(), deque(), False
    wait, gaps = sim.tally("wait"), rng.stream("gaps")

    def arrive():
        sim.after(gaps.exponential(), arrive)
        line.append(sim.now)
        if not busy:
            serve()

    def serve():
        nonlocal busy
        if busy := bool(line):
            wait.add(sim.now - line.popleft())
            sim.after(rng.exponential(0.9), lambda then=serve: then())

    sim.after(0, arrive)
    return sim


def test_a_copy_goes_on_as_the_original_would_and_leaves_it_alone():
    straight = closures(Stream(Family(1))).run(500)
    sim = closures(Stream(Family(1)))
    before = sim.run(200)
    twin = sim.copy()
    assert twin.copy().run(500) == twin.run(500) == straight != before
    assert (sim.now, sim.metrics()) == (200, before) and sim.run(500) == straight


def test_a_trace_names_each_event():
    lines = []
    sim = Simulation(trace=lines.append)
    sim.after(1.5, max, 1, 2)
    sim.run()
    assert lines == ["      1.500000  max(1, 2)"]


def test_cancelled_and_postponed_events_do_not_pile_up():
    sim, entries = Simulation(), []
    alarm = sim.after(1e9, print)

    def tick():
        sim.cancel(sim.after(1e9, print)), sim.postpone(alarm, 1), sim.after(1, tick)
        entries.append(len(sim._list))

    sim.after(0, tick)
    sim.run(events=20_000)
    assert max(entries) == max(entries[:1000]) < 100
