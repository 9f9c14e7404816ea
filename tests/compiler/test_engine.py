"""A compiled `Simulation` is the plain one, only faster."""

from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distsim
from distsim.compiler import marking
from distsim.events import Simulation


class Patient:
    def __init__(self, arrived):
        self.arrived, self.patience = arrived, None


class Clinic(Simulation):
    def __init__(self, rng, nurses=2, load=0.7, top=12):
        super().__init__()
        self.gaps, self.cares, self.rng = rng.stream("arrivals"), rng.stream("care"), rng
        self.idle, self.care, self.top = nurses, load * nurses, top
        self.line, self.seen = deque(), []
        self.wait, self.waiting = self.tally("wait"), self.time_average("waiting")
        self.after(0, self.arrive)

    def arrive(self):
        self.after(self.gaps.exponential(1), self.arrive)
        patient = Patient(self.now)
        if self.idle:
            self.idle -= 1
            self.start(patient)
        else:
            patient.patience = self.after(self.rng.uniform(2, 30), self.leave, patient)
            self.line.append(patient)
            self.waiting.add(1)

    def leave(self, patient):
        self.line.remove(patient)
        self.waiting.add(-1)

    def start(self, patient):
        self.wait.add(self.now - patient.arrived)
        self.after(self.cares.exponential(self.care), self.finish)

    def finish(self):
        if not self.line:
            self.idle += 1
            if self.idle == 2:
                self.regenerate()
            return
        patient = self.line.popleft()
        self.waiting.set(len(self.line))
        self.cancel(patient.patience)
        self.start(patient)

    def importance(self):
        return len(self.line)

    def finished(self):
        return self.now > 0 and self.idle == 2


def shift(rng, **params):
    clinic = Clinic(rng, **params)
    clinic.run(events=50)
    means = clinic.run(
        until=400, warmup=clinic.now + 20, condition=lambda: clinic.wait.count >= 300
    )
    return means | {"served": clinic.wait.count, "ended": clinic.now}


@pytest.mark.slow
def test_a_plain_function_that_runs_a_compiled_class_is_compiled_with_it(both):
    both(shift, marked=Clinic, sweep={"load": [0.6, 0.9]}, rtol=0.1, compiled={"workers": 2})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["replications", "batch_means", "regenerative"])
@pytest.mark.parametrize("metrics", [None, ["quantile(wait, 0.9)", "mean(waiting > 1)"]])
def test_steady_state_stops_at_the_same_point(both, method, metrics):
    both(Clinic, distsim.steady_state, method=method, metrics=metrics, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["hitting", "time_fraction"])
def test_restart_has_the_same_pilot_and_trials(both, measure):
    options = {"params": {"load": 0.5}, "level": 6, "measure": measure, "replications": 30}
    fast, plain = both(Clinic, distsim.restart, **options)
    assert fast.details.equals(plain.details)


class Reserve:
    def __init__(self, up=0.3):
        self.up = up

    def start(self, rng):
        return {"level": 1, "past": np.zeros(5000)}  # more than the first heap

    def step(self, state, rng):
        state["level"] += 1 if rng.random() < self.up else -1
        state["past"][state["level"]] += 1
        return state, 1.0

    def importance(self, state):
        return state["level"] + 0.01 * (state["past"][2] > 2)

    def finished(self, state):
        return state["level"] == 0


@pytest.mark.slow
def test_restart_takes_any_splittable_class(both):
    both(Reserve, distsim.restart, level=7, replications=200)


class Script(Simulation):
    """Each event obeys the next order: what to do, to which event, a delay and a priority."""

    def __init__(self, orders, step):
        super().__init__(step=step)
        self.orders, self.events, self.held, self.log = deque(orders), [], [], []
        for _ in range(3):
            self.events.append(self.after(0, self.obey, len(self.events)))

    def obey(self, number):
        self.log += [number, self.now]
        for _ in range(min(3, len(self.orders))):
            what, which, delay, priority = self.orders.popleft()
            event = self.events[which % len(self.events)]
            if what < 4:
                self.events.append(
                    self.after(delay, self.obey, len(self.events), priority=priority)
                )
            elif what == 4:
                self.events.append(self.at(self.now + delay, self.note, -1.5, priority=priority))
            elif what == 5 and event not in self.held:
                self.cancel(event)
            elif what == 6 and event.pending:
                self.postpone(event, max(delay - 1, self.now - event.time + 0.25))
            elif what == 7 and event.pending:
                self.suspend(event)
                self.held.append(event)
            elif what == 8 and self.held:
                self.resume(self.held.pop())

    def note(self, mark):
        self.log.append(mark)


def scripted(rng, orders, step):
    script = Script([order for order in orders if order[0] >= 0], step if step else None)
    script.run(until=2)
    script.run()
    return {"log": script.log, "now": script.now}


ORDERS = st.tuples(
    st.integers(0, 8), st.integers(0, 99), st.sampled_from([0.0, 0.5, 1.0, 1.3]), st.integers(-1, 1)
)


@pytest.mark.filterwarnings("ignore:There is no interval")
@settings(max_examples=15)
@given(st.lists(st.lists(ORDERS, min_size=20, max_size=150), min_size=6, max_size=6), st.booleans())
def test_both_engines_give_any_schedule_the_same_order(schedules, stepped):
    sweep, step = [{"orders": each} for each in schedules], 0.5 * stepped
    options = {"sweep": sweep, "params": {"step": step}, "replications": 1, "workers": 0}
    marking._marked.discard(Script)
    expected = [scripted(None, each, step)["log"] for each in schedules]
    distsim.jit(Script)
    result = distsim.run(scripted, keep="log", progress=False, **options)
    assert result.tables["log"]["log"].tolist() == [x for each in expected for x in each]


def nested_runs(rng):
    simulation = Simulation()
    size = simulation.tally("size")

    def run_one_more():
        simulation.run(events=1)

    simulation.after(1, run_one_more)
    for time in (2, 3, 4):
        simulation.at(time, size.add, time + rng.random())
    return simulation.run(events=2) | {"ended": simulation.now + rng.random()}


def test_a_run_inside_an_event_leaves_the_outer_count_of_events_alone(both):
    fast, _ = both(nested_runs, replications=5)
    assert (np.floor(fast.samples["ended"]) == 3).all()
