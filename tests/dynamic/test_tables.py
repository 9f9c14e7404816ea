import copy
import functools
import types
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host.abandonment import Abandoned
from tests.dynamic import table_scripts
from tests.dynamic.table_scripts import portrait

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def check(function, make_arguments, python_calls=None):
    """Checks that a function gives the same compiled, and leaves its arguments the same."""
    expected_arguments = make_arguments()
    expected = function(*expected_arguments)
    arguments = make_arguments()
    before = running.python_call_count()
    result = running.run(function, *arguments)
    calls = running.python_call_count() - before
    assert portrait(result) == portrait(expected)
    for frame, expected_frame in zip(arguments, expected_arguments, strict=True):
        if isinstance(frame, pd.DataFrame):
            pd.testing.assert_frame_equal(
                frame, expected_frame, check_exact=True, check_index_type=True
            )
            assert portrait(frame) == portrait(expected_frame)
    if python_calls is not None:
        assert calls <= python_calls


def results():
    frame = pd.DataFrame()
    frame["id"] = [1]
    frame["wait"] = [0.0]
    frame["stay"] = [0.0]
    return (frame.set_index("id"),)


def rates():
    return (pd.DataFrame({"t": [0, 60, 120], "rate": [1.5, 2.5, 0.5], "name": ["a", "b", "c"]}),)


@pytest.mark.parametrize("first_seed", range(0, 60, 20))
def test_generated_reads_and_writes_give_what_pandas_gives(first_seed):
    for seed in range(first_seed, first_seed + 20):
        try:
            check(table_scripts.play, functools.partial(table_scripts.generate, seed, 40))
        except Abandoned as refusal:
            assert "one of its columns is taken" in refusal.reason


def write_cells(frame):
    total = 0.0
    for patient in range(1, 600):
        frame.at[patient, "wait"] = patient / 7
        frame.loc[patient, "stay"] = 1
        frame.at[patient, "stay"] += 0.5
        total += frame.at[patient, "wait"] + (patient in frame.index)
    return total


def write_rows(frame):
    for number in range(150):
        frame.loc[len(frame)] = [number, number / 7, f"p{number}"]
        frame.loc[len(frame.index)] = {"name": "x", "rate": 0.5, "t": number}


def concatenate(frame):
    for patient in range(2, 300):
        row = pd.DataFrame({"id": [patient], "wait": [patient / 7], "stay": [0.5]})
        row.set_index("id", inplace=True)
        frame = pd.concat([frame, row])
    return frame


def read_rates(frame):
    seen = []
    for step in range(300):
        t = step % frame.shape[0]
        seen.append((frame["rate"].iloc[t], frame["name"][t], frame.rate.max(), len(frame)))
        seen.append((frame.at[t, "t"], frame.loc[t, "name"], frame.iloc[t, 1], frame.iloc[t]["t"]))
    return seen


@pytest.mark.parametrize(
    "function, make_arguments",
    [(write_cells, results), (write_rows, rates), (concatenate, results), (read_rates, rates)],
)
def test_the_usual_reads_and_writes_seldom_call_python(function, make_arguments):
    check(function, make_arguments, python_calls=90)


def write_between_draws(frame, other, distribution):
    for patient in range(2, 200):
        frame.at[patient, "wait"] = distribution.ppf(0.3) + other.ndim


def test_unrelated_calls_of_python_leave_rows_waiting():
    calls_in_a_turn = 3  # to get `ppf`, to call it, and to get `ndim`
    check(
        write_between_draws,
        lambda: (*results(), *rates(), stats.expon()),
        python_calls=200 * calls_in_a_turn + 30,
    )


def write_and_look(frame, look):
    seen = []
    for patient in range(2, 30):
        frame.at[patient, "wait"] = 0.5
        if patient % 9 == 0:
            seen.append(look())
    return seen


@pytest.mark.parametrize(
    "make_look",
    [
        lambda frame: frame.count,
        lambda frame: functools.partial(len, frame),
        lambda frame: functools.partial(frame.loc.__getitem__, slice(None)),
        lambda frame: types.SimpleNamespace(frame=frame).__repr__,
    ],
)
def test_python_sees_the_rows_by_any_route(make_look):
    def make_arguments():
        (frame,) = results()
        look = make_look(frame)
        return frame, look

    expected = write_and_look(*make_arguments())
    assert portrait(running.run(write_and_look, *make_arguments())) == portrait(expected)


def change_through_array(frame, array):
    seen = []
    for step in range(30):
        seen.append((frame[0].max(), frame.iloc[1][1], frame.at[1, 1], frame[1].iloc[1]))
        if step % 10 == 9:
            array[1, 0] = array[1, 1] = step
    return seen


def test_reads_follow_an_array_that_shares_the_frames_memory():
    def make_arguments():
        array = np.zeros((2, 2))
        return pd.DataFrame(array, copy=False), array

    check(change_through_array, make_arguments)


def hand_on_a_column(frame, rng):
    draws = [rng.choice(frame["t"], p=frame["rate"] / 4.5) for _ in range(9)]
    return draws, copy.deepcopy([frame["t"], frame["rate"]]), frame["t"] is frame["rate"]


def test_a_promised_column_is_made_for_any_built_in_that_takes_it():
    check(hand_on_a_column, lambda: (*rates(), np.random.default_rng(1)))


def read_then_write(frame):
    frame.at[0, 1] = frame[0].iloc[0]
    return frame.sum()


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 writes in place")
def test_a_write_that_would_change_the_order_of_a_sum_is_refused():
    frame = pd.DataFrame(np.ones((20, 2)), copy=False)
    with pytest.raises(Abandoned, match="one of its columns is taken"):
        running.run(read_then_write, frame)


def test_a_warning_that_is_an_error_is_raised_at_each_write():
    def outcome(call):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            steps = [("at=", label, "wait", 0.5, {}, (0, 0)) for label in range(2, 9)]
            return portrait(call(table_scripts.play, *results(), steps))

    assert outcome(running.run) == outcome(lambda function, *given: function(*given))
