"""Whatever Python runs or reads of the model's during a compiled run is in its present state."""

import collections
import dataclasses
import functools
import inspect
import itertools
import json
import math
import random
import statistics
import sys
import threading
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
import simpy
from scipy.optimize import brentq

from distsim.compiler.dynamic import running, simpy_runs
from distsim.compiler.dynamic.host.abandonment import Abandoned, Overtaken
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH

pytestmark = pytest.mark.slow

LEVEL = 0


class Tally:
    count = 0


class Ward(Tally):
    def __init__(self):
        self.beds = []


def repeated(body, turns=40):
    """Returns what a function of the environment gives in each turn of a process."""
    env = simpy.Environment()
    seen = []

    def process():
        for _ in range(turns):
            yield env.timeout(random.random())
            seen.append(body(env))

    env.process(process())
    env.run()
    return seen


@pytest.fixture
def same_runs(monkeypatch):
    """Checks that a model gives the same with its runs compiled."""

    def afresh(model):
        random.seed(1)
        monkeypatch.setitem(globals(), "LEVEL", 0)
        monkeypatch.setattr(Tally, "count", 0)
        try:
            return model(), LEVEL, Tally.count
        finally:
            if "count" in vars(Ward):
                del Ward.count

    def check(model):
        expected = afresh(model)
        with simpy_runs.compiled_runs():
            found = afresh(model)
        assert found == expected

    return check


WARDS = [Ward()]


def test_a_function_that_a_library_calls_reads_and_changes_the_present_state(same_runs):
    def gap(x):
        global LEVEL
        LEVEL += 1
        Ward.count += 1
        WARDS[0].beds.append(x)
        return x - (LEVEL + Ward.count + Tally.count + len(WARDS[0].beds)) % 7 / 1e13 - WARDS[0].aim

    def body(env):
        global LEVEL
        before = LEVEL, Ward.count
        LEVEL += 2
        Tally.count += 3
        WARDS[0].aim = env.now
        WARDS[0].beds.append(None)
        return before, brentq(gap, -1, 100), LEVEL, Ward.count, len(WARDS[0].beds)

    def model():
        WARDS[0] = Ward()
        return repeated(body), WARDS[0].beds

    same_runs(model)


def test_a_function_that_a_library_calls_may_start_processes_and_runs(same_runs):
    def model():
        woken = []

        def later(env, delay):
            yield env.timeout(delay)
            woken.append(env.now)

        def body(env):
            pd.Series([0.5, 2.0]).apply(lambda delay: env.process(later(env, delay)).is_alive)
            return pd.Series([2]).map(lambda turns: repeated(lambda inner: inner.now, turns))[0]

        return repeated(body), woken

    same_runs(model)


def test_a_function_that_a_library_calls_sees_rows_that_were_put_off(same_runs):
    def model():
        frame = pd.DataFrame({"time": [0.0]})
        state = {"frame": frame}

        def body(env):
            for _ in range(10):
                frame.loc[len(frame), "time"] = env.now
            return brentq(lambda x: x - state["frame"]["time"].sum(), 0, 1e6)

        return repeated(body, 10)

    same_runs(model)


def test_a_run_is_given_up_once_catching_up_has_taken_the_time_allowed():
    def model():
        return repeated(lambda env: brentq(lambda x: x - 1, 0, 2), 1)

    with pytest.raises(Overtaken), STOPWATCH.limited(math.inf, for_copying=-1.0):
        running.run(model)


@functools.singledispatch
def level_for(value):
    return LEVEL


def test_a_line_that_has_called_back_is_watched_in_all_later_runs(same_runs):
    def body(env):
        global LEVEL
        LEVEL += 1
        return level_for(1)

    for _ in range(2):
        same_runs(lambda: repeated(body, 100))


def test_an_exception_passes_through_a_library_with_the_changes_made_before_it(same_runs):
    def fail(x):
        Tally.count += 1
        raise KeyError(x)

    def body(env):
        try:
            brentq(fail, 0, 1)
        except KeyError as error:
            return error.args, Tally.count

    same_runs(lambda: repeated(body))


def test_a_library_shares_the_spare_normal_draw_of_the_global_generator(same_runs):
    def body(env):
        return random.gauss(0, 1), statistics.NormalDist().samples(2)

    same_runs(lambda: repeated(body))


class Fraction(float, Tally):
    pass


def test_python_reads_the_present_variables_of_a_class(same_runs):
    def model():
        foreign, variables = Fraction(1), vars(Tally)

        def body(env):
            Tally.count += 1
            first = foreign.count
            Tally.count += 1
            return first, variables["count"]

        return repeated(body)

    same_runs(model)


@dataclasses.dataclass(order=True)
class Server:
    load: int
    name: str = dataclasses.field(default="", compare=False)


@pytest.mark.parametrize(
    "ask",
    [
        lambda servers, array: servers.sort() or servers[0].name,
        lambda servers, array: Server(2) in servers,
        lambda servers, array: servers.count(servers[0]),
        lambda servers, array: int(array.argmax()),
    ],
)
def test_objects_that_python_holds_are_compared_by_their_present_fields(ask, same_runs):
    def model():
        servers = [Server(0, name) for name in "abc"]
        rounds, array = itertools.cycle(servers), np.array(servers)

        def body(env):
            next(rounds).load += random.randrange(3)
            return ask(servers, array)

        return repeated(body, 100)

    same_runs(model)


@pytest.mark.parametrize("hold", [pd.Series, lambda lines: pd.DataFrame({"line": lines})["line"]])
def test_lists_in_the_cells_of_a_table_are_seen_as_they_are_now(hold, same_runs):
    def model():
        lines = [[], [1]]
        table, array = hold(lines), np.array(lines, dtype=object)

        def body(env):
            random.choice(lines).append(env.now)
            return table.str.len().tolist(), len(array.sum())

        return repeated(body, 5)

    same_runs(model)


class Named:
    """Has special methods that are not compiled, as `attrs` gives a class."""

    __setattr__ = functools.partialmethod(
        lambda self, name, value: vars(self).update({name: [value]})
    )
    __getattr__ = functools.partialmethod(lambda self, name: name)
    __eq__ = functools.partialmethod(lambda self, other: True)


def test_special_methods_that_are_a_librarys_are_not_passed_over(same_runs):
    def body(env):
        named = Named()
        for _ in range(2):
            named.time = env.now
        return named.time, named.anything, named == Named()

    same_runs(lambda: repeated(body, 3))


class Settings(float):
    beds = 1


def test_settings_and_names_are_read_without_python():
    settings = Settings()
    settings.wards = [Ward()]
    settings.rate = 0.5

    def read():
        names = repeated.__name__, (lambda: 0).__name__, Ward().__init__.__name__
        return names, settings.beds, settings.rate, len(settings.wards)

    before = running.python_call_count()
    assert running.run(read) == read()
    assert running.python_call_count() == before


Machine = collections.namedtuple("Machine", "size")


def test_a_tuple_is_the_same_one_after_a_run(same_runs):
    def model():
        machines = [Machine(1), Machine(1), (2, [])]
        first, _, plain = machines

        def body(env):
            machines.append(machines.pop(0))
            made = Machine(2)
            return made, made

        ((made, again),) = repeated(body, 1)
        return [(item is first, item is plain) for item in machines], made is again

    same_runs(model)


def test_a_loop_over_a_dict_around_the_runs_goes_on_where_it_was(same_runs):
    def model():
        plan = dict.fromkeys([1, 2, 3, "a", "b", 6.5], 1)
        del plan[1], plan[2]
        return [(key, repeated(lambda env: len(plan), 1)) for key in plan]

    same_runs(model)


class Job(collections.namedtuple("Job", "size")):
    is_done = False


class Mortal:
    def __del__(self):
        pass


def finish_a_job():
    job = Job(1)
    job.is_done = True
    return job.is_done


def describe_an_error():
    try:
        return 1 / 0
    except ZeroDivisionError:
        return traceback.format_exc()


def drop_a_generator():
    def stay():
        try:
            yield
        finally:
            Tally.count += 0

    stay().send(None)


VARIABLES = {"of the module": globals()}


@pytest.mark.parametrize(
    ("words", "function"),
    [
        ("tuple with attributes", finish_a_job),
        ("Mortal.__del__", lambda: Mortal() is None),
        ("traceback", describe_an_error),
        ("drops a generator", drop_a_generator),
        ("stack of calls", lambda: inspect.stack()[0].function),
        ("__dict__ of a module", lambda: VARIABLES["of the module"]["LEVEL"]),
    ],
)
def test_what_python_would_see_otherwise_is_refused(words, function, refused):
    refused(words, function)


def test_a_generator_that_python_has_started_is_refused_and_left_as_it_was(refused):
    numbers = (number for number in range(5))
    next(numbers)
    refused("both within a run and around it", lambda: next(numbers))
    assert next(numbers) == 1


def test_managers_of_warnings_and_locks_work_and_are_left_if_the_row_is_abandoned(same):
    lock = threading.Lock()

    def guarded(is_abandoned):
        with lock, np.errstate(divide="warn", over="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if is_abandoned:
                locals()
            return np.float64(1) / 0, lock.locked(), np.geterr()

    same(guarded, False)
    before = np.geterr(), list(warnings.filters)
    with pytest.raises(Abandoned), running.one_row():
        running.run(guarded, True)
    assert (np.geterr(), warnings.filters) == before
    assert not lock.locked()


class Patient:
    def __init__(self):
        self.visits = [1]


def with_a_process(env, patient):
    def stay():
        yield env.timeout(3)
        patient.visits.clear()

    return pd.isna(env.process(stay()))


@pytest.mark.parametrize(
    "give",
    [
        lambda env, patient: pd.isna([patient]),
        lambda env, patient: json.dumps(vars(patient)),
        lambda env, patient: pd.isna(lambda: patient),
        with_a_process,
    ],
)
def test_objects_that_were_given_to_a_library_are_freed_during_the_run(give):
    def count_patients():
        env = simpy.Environment()

        def arrivals():
            for _ in range(8000):
                give(env, Patient())
                yield env.timeout(1)

        env.run(env.process(arrivals()))
        return sys.getrefcount(Patient)  # to which each of Python's copies refers

    before = sys.getrefcount(Patient)
    assert running.run(count_patients) - before < 2000
