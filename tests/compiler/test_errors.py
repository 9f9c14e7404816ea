"""What the typed compiler cannot take is named at its line, and a fault inside is a ModelError."""

import copy
import fractions
import inspect
import math
import random
import signal
from collections import deque

import numba
import numpy as np
import pandas as pd
import pytest

import distsim
from distsim.events import Simulation

HERE = {"workers": 0, "seed": 1, "progress": False}
COUNT = 0


def deeper(n):
    return deeper(n + 1) + 1


class Box:
    def fill(self):
        self.content = 1.0


class Late(Simulation):
    def __init__(self):
        super().__init__()
        self.after(1, self.early)

    def early(self):
        self.at(0.5, self.early)  # 16


@distsim.jit
def faulty(rng, fault):
    x, xs, n = np.zeros(3), [1.0], fault * (rng.replication == 7)
    if n == 1:
        return x[n + 2]  # 1
    if n == 2:
        return xs[-n]  # 2
    if n == 3:
        return 1 / x[0] + 1 / (n - 3)  # 3
    if n == 4:
        return n % (n - 4)  # 4
    assert n != 5, f"n is {n}, and x {x[0]:.1f}"  # 5
    if n == 6:
        return n * 2**62  # 6
    if n == 7:
        return math.sqrt(-n)  # 7
    if n == 8:
        return rng.exponential(-n)  # 8
    if n == 9:
        return deque(xs[1:]).popleft()  # 9
    if n == 10:
        return {1: 2.0}[n]  # 10
    if n == 11:
        return deeper(0)
    if n == 12:
        return (Box() if n < 0 else None).content  # 12
    if n != 13:
        known = rng.random()
    if n == 14:
        return x[np.array([0, n])].sum()  # 14
    if n == 15:
        return Box().content  # 15
    if n == 16:
        Late().run()
    if n == 17:
        return int(math.nan * n)  # 17
    if n == 18:
        return (x + np.ones(n)).sum()  # 18
    if n == 19:
        x[:2] = np.ones(n)  # 19
    while n == 20:  # 20
        pass
    return known  # 13


FAULTS = """IndexError; IndexError; ZeroDivisionError; ZeroDivisionError
    ; AssertionError: n is 5, and x 0.0; OverflowError; math domain error; scale < 0; empty deque
    ; KeyError: 10; RecursionError; 'NoneType' object; UnboundLocalError; IndexError
    ; no attribute 'content'; in the past, at 0.5; NaN to integer; ValueError; ValueError
    ; timeout of 0.3 s"""


@pytest.mark.parametrize(("fault", "reason"), [*enumerate(FAULTS.split(";"), 1)])
def test_a_fault_is_a_model_error_with_its_replication_and_line(fault, reason):
    options = {"replications": 20, "timeout": 0.3 if fault == 20 else None, **HERE}
    options["verify"] = fault != 6  # Python's integers do not overflow
    with pytest.raises(distsim.ModelError, match=reason.strip()) as caught:
        distsim.run(faulty, params={"fault": fault}, **options)
    assert caught.value.replication == 7
    assert (f"  # {fault}\n" if fault != 11 else "in deeper") in str(caught.value)


@pytest.mark.alarm
def test_a_model_whose_integers_overflow_is_left_to_python():
    with pytest.warns(distsim.DistsimWarning, match="failed a check.*outgrew 64 bits"):
        result = distsim.run(faulty, params={"fault": 6}, replications=8, **HERE)
    assert result.samples["value"].values[7] == 6 * 2.0**62


@pytest.mark.parametrize("fault", [1, 20])
def test_a_skipped_failure_leaves_the_other_rows_as_they_are(fault):
    options = {"replications": 20, "seed": 1, "workers": 2, "timeout": 0.3, "progress": False}
    with pytest.warns(distsim.DistsimWarning, match="failed"):
        result = distsim.run(faulty, sweep={"fault": [0, fault]}, on_error="skip", **options)
    whole, holed = result.samples["value"].values
    assert np.isnan(holed[7])
    assert (np.delete(holed, 7) == np.delete(whole, 7)).all()


def uses_random(rng):
    return random.expovariate(1)  # Draw from the rng


def uses_numpys(rng):
    return np.random.normal()  # Draw from the rng


def makes_a_table(rng):
    return pd.DataFrame({"x": [rng.random()]}).x.sum()  # make the table afterwards


def tries(rng):
    try:  # Test for the case
        return 1 / rng.random()
    except ZeroDivisionError:
        return 0


def mixes(rng):
    return [rng.random(), "two"][0]  # both a float and text


def counts(rng):
    global COUNT  # Keep it in a local variable
    COUNT = 0
    return rng.random()


def misspells(rng):
    return rng.exponentail(1)  # Did you mean "exponential"


def names_nothing(rng, rate=1.0):
    if rng.random() < 1e-9:
        return rates  # Did you mean "rate"  # noqa: F821
    return rate


def loops_over_a_set(rng):
    return sum(x * rng.random() for x in {0, 8, 16})  # Take its members from sorted


def adds_arrays_to_an_int(rng):
    total = 0
    for _ in range(3):
        total = total + rng.random(2)  # both an int and a 1-dimensional array
    return total.sum()


def makes_a_fraction(rng):
    return rng.random() * fractions.Fraction(1, 2)  # Spell it out


def copies_deeply(rng):
    return copy.deepcopy([[rng.random()]])[0][0]  # Use the copy() of a list


def calls_one(rng):
    return 1 + uses_random(rng)


class Forgetful(Simulation):
    def __init__(self, rng):
        super().__init__()
        self.after(1, self.serve)  # missing a required argument: 'customer'

    def serve(self, customer):
        pass


def marked_line(model):
    """Returns the number of the line that has a comment, and that comment."""
    lines, first = inspect.getsourcelines(uses_random if model is calls_one else model)
    number, line = next((i, text) for i, text in enumerate(lines, first) if "#" in text)
    return number, line.split("# ")[1].strip()


@pytest.mark.parametrize(
    "model",
    [
        *(uses_random, uses_numpys, makes_a_table, tries, mixes, counts, loops_over_a_set),
        *(calls_one, adds_arrays_to_an_int, makes_a_fraction, copies_deeply),
    ],
)
def test_what_only_the_dynamic_compiler_has_runs_with_a_note_of_its_line_and_a_remedy(model):
    plain = distsim.run(lambda rng: model(rng), replications=5, **HERE)
    copied = distsim.jit(type(model)(model.__code__, globals()))
    result = distsim.run(copied, replications=5, **HERE)
    number, remedy = marked_line(model)
    (note,) = (note for note in result.notes if "typed compiler" in note)
    assert f'"{__file__}", line {number}:' in note
    assert remedy in note
    assert result.samples.equals(plain.samples)


@pytest.mark.parametrize("model", [misspells, names_nothing, Forgetful])
def test_a_mistake_is_refused_with_its_line_and_a_remedy(model):
    number, remedy = marked_line(model)
    study = distsim.steady_state if model is Forgetful else distsim.run
    with pytest.raises(distsim.InputError) as caught:
        study(distsim.jit(model), **HERE)
    told = str(caught.value).splitlines()
    assert len(told) <= 15
    assert f'File "{__file__}", line {number}' in told[1]
    assert remedy in " ".join(told[3:])


class Orphan:
    def __init__(self):
        super().__init__(1)


@pytest.mark.parametrize(
    "model",
    [
        lambda rng: len(1, 2),
        lambda rng: len(range(1, 2, 3, 4)),
        lambda rng: any([1], [2]),
        lambda rng: Orphan() is None,
        lambda rng: [1, 2][rng.random()],
    ],
)
def test_a_wrong_use_of_a_built_in_gets_pythons_own_error(model):
    with pytest.raises(distsim.ModelError, match="TypeError") as caught:
        distsim.run(distsim.jit(model), **HERE)
    assert f"line {model.__code__.co_firstlineno}," in str(caught.value)


@distsim.jit
def fine(rng, table=None):
    return rng.random()


def test_a_parameter_that_cannot_be_passed_is_named():
    result = distsim.run(fine, params={"table": pd.DataFrame()}, replications=5, **HERE)
    assert '"table": A DataFrame cannot be given' in " ".join(result.notes)


def test_a_plain_function_that_cannot_compile_still_runs_and_says_why():
    def outer(rng):
        return pd.Series([fine(rng)]).sum()

    with pytest.warns(distsim.DistsimWarning, match=r"runs as plain Python.*line \d+: Series"):
        result = distsim.run(outer, replications=20, **HERE)
    assert result.samples.equals(distsim.run(fine, replications=20, **HERE).samples)


@numba.njit
def hashed(n):
    return n * 6364136223846793005 + 1442695040888963407  # Numba lets it wrap


@numba.njit
def under_numba(rng, n=5):
    x = rng.exponential(2.0, n) ** 3
    return x.sum() + rng.poisson(30) + rng.normal() ** 3 + (hashed(rng.integers(9, 99)) & 255)


@numba.njit
def with_streams(rng, place=0):
    return rng.stream("a").random() + np.zeros(2)[place] + rng.replication


@numba.njit
def with_streams_and_a_named_flat(rng):
    items = np.ones((2, 2)).flat
    return rng.stream("a").random() + items[0]


def test_a_model_under_numba_that_is_not_known_to_be_right_runs_as_python():
    with pytest.warns(distsim.DistsimWarning, match="runs as plain Python"):
        result = distsim.run(with_streams_and_a_named_flat, replications=5, **HERE)
    assert (result.samples["value"] > 1).all()


@pytest.mark.slow
def test_a_model_under_numba_keeps_its_numbers_and_gains_streams_and_checks():
    samples = distsim.run(under_numba, replications=50, **HERE).samples["value"]
    one_by_one = distsim.run(lambda rng: under_numba(rng), replications=50, **HERE)
    assert samples.equals(one_by_one.samples["value"])
    samples = distsim.run(with_streams, replications=50, **HERE).samples["value"]
    assert samples[9] == distsim.replay(with_streams, 9, seed=1)
    with pytest.raises(distsim.ModelError, match="IndexError"):
        distsim.run(with_streams, params={"place": 2}, **HERE)


@numba.njit
def with_abs(rng):
    return abs(rng.stream("a").normal()) + abs(rng.replication - 3)


def test_abs_of_a_number_compiles_under_numba():
    samples = distsim.run(with_abs, replications=6, **HERE).samples["value"].values
    assert samples.tolist() == [distsim.replay(with_abs, row, seed=1) for row in range(6)]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.skip_on("win32", reason="it sends POSIX's signals")
def test_ctrl_c_stops_a_compiled_loop(launch, write, eventually, workers):
    script = f"""
        import threading, time, distsim

        @distsim.jit
        def stuck(rng):
            while rng.replication == 50:
                if rng.random() < 1e-6:
                    print("inside")
            return rng.random()

        result = distsim.run(stuck, seed=1, workers={workers}, progress=False)
        time.sleep(0.3)
        print("ended", [each for each in threading.enumerate() if each.name == "distsim-blocks"])
    """
    process = launch("-u", write("stuck.py", script), stderr=-2)
    eventually(lambda: "inside" in process.stdout.readline())
    process.send_signal(signal.SIGINT)
    assert "ended []" in process.communicate(timeout=30)[0]
