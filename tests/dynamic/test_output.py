"""Compiled code prints what Python does, in the same order."""

import contextlib
import io
import pprint
import sys

import numpy as np
import pytest

from distsim.adapters.checking.muting import muted
from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host.abandonment import Abandoned

pytestmark = pytest.mark.slow


class Noisy:
    def __str__(self):
        print("within")
        return "noisy"


class Tee:
    def __init__(self):
        self.calls = []

    def write(self, text):
        self.calls.append(text)

    def flush(self):
        self.calls.append(None)


def printed(call, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as file:
        result = call(*arguments)
    return result, file.getvalue()


def assert_prints_the_same(function, *arguments):
    assert printed(running.run, function, *arguments) == printed(function, *arguments)


def test_print_writes_what_pythons_does_without_calling_it():
    def model(scalars):
        print()
        print(1, -2.5, None, True, "é", f"{1 / 3:.2f}", [1, "a"], *scalars)
        print(1, 2, sep="", end="")
        print(1, 2, sep=None, end=None, file=None, flush=False)
        print("before", Noisy(), "after", sep=f"{0}")
        return sys.stdout.write(f"{1} é\n")

    before = running.python_call_count()
    assert_prints_the_same(model, (np.float64(0.1), np.int64(3), np.False_, np.str_("a")))
    assert running.python_call_count() == before


def test_a_row_that_is_checked_prints_nothing_and_is_no_slower_for_that(capsys):
    def model():
        for number in range(100):
            print("customer", number)

    before = running.python_call_count()
    with muted():
        running.run(model)
    assert running.python_call_count() == before
    assert capsys.readouterr().out == ""


def test_output_keeps_its_order_against_pythons_own():
    def model():
        other = io.StringIO()
        for number in range(3):
            print("compiled", number)
            print("other", number, file=other)
            pprint.pprint(number)
            print(np.arange(number), flush=True)
            other.write("more")
        return other.getvalue()

    assert_prints_the_same(model)


def test_a_file_of_the_models_is_given_each_piece(same):
    def model(file):
        print(1.5, "a", file=file, flush=True)
        print(file=file, end="")

    same(model, Tee())
    with contextlib.redirect_stdout(Tee()) as file:
        running.run(lambda: print(1, 2))
    assert file.calls == ["1", " ", "2", "\n"]


def test_odd_calls_of_print_are_pythons(same):
    same(lambda: print(1, sep=2))
    same(lambda: print(1, colour="red"))
    same(lambda: print(1, file=3))
    same(lambda: io.StringIO().write(1))
    with contextlib.redirect_stdout(None):
        same(lambda: print(1))


def test_a_file_is_whole_once_it_is_closed(tmp_path):
    def model(path):
        with open(path, "w", encoding="utf-8") as file:
            for number in range(100_000):
                print(number, "é", file=file)
        with open(path, encoding="utf-8") as file:
            return file.read()

    assert running.run(model, str(tmp_path / "a")) == model(str(tmp_path / "b"))


def test_what_waits_is_dropped_when_a_run_is_abandoned_and_is_bounded():
    def model(count):
        for _ in range(count):
            print("123456789")
        raise ValueError

    def written(count):
        with contextlib.redirect_stdout(io.StringIO()) as file, pytest.raises(Abandoned):
            running.run(model, count)
        return len(file.getvalue())

    assert written(10) == 0
    assert 700_000 < written(100_000) <= 1_000_000
    assert printed(running.run, lambda: print("next")) == (None, "next\n")


def test_text_that_a_file_does_not_take_abandons_the_run():
    file = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with pytest.raises(Abandoned, match="does not take"):
        running.run(lambda: print("é", file=file))


def test_a_rare_line_does_not_wait_for_the_end_of_a_long_run():
    def model():
        print("started")
        for _ in range(20_000_000):
            pass
        raise ValueError

    with contextlib.redirect_stdout(io.StringIO()) as file, pytest.raises(Abandoned):
        running.run(model)
    assert file.getvalue() == "started\n"
