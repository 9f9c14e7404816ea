import itertools
import math
import tracemalloc

import numpy as np
import pytest

from distsim.compiler.dynamic import running

pytestmark = pytest.mark.slow


def usual_arrays():
    grid = np.arange(12).reshape(3, 4)
    return [grid[0], grid[0] / 3, grid[0] > 1, (grid / 7)[::-1, 1], grid, grid.T / 2, grid % 3 == 0]


def odd_arrays():
    frozen = np.arange(3.0)
    frozen.flags.writeable = False
    unaligned = np.zeros(25, np.uint8)[1:].view(np.float64)
    others = [np.arange(3, dtype=kind) for kind in (">f8", "i4", "f4", "u8", "q", "O", "m8[s]")]
    others += [np.array(2.5), np.zeros(0), np.ones((2, 2, 2)), np.array(["a", "bc"])]
    others += [np.array([2**60, 1]), np.array([math.nan, -math.inf]), np.ma.masked_equal([1, 2], 1)]
    return [*usual_arrays(), frozen, unaligned, np.broadcast_to(1.5, (3,)), *others]


KEYS = [
    0,
    1,
    -1,
    3,
    -5,
    99,
    True,
    np.int64(1),
    np.True_,
    1.0,
    None,
    "a",
    (),
    (1,),
    (1, 2),
    (-1, -1),
]
KEYS += [(0, 9), (True, 0), (np.int64(1), 0), (0, 1, 1), (0, None), [0, 1]]
VALUES = [0, -3, 2.75, -2.75, -0.0, True, math.nan, math.inf, 2**62, 2**70, None, "1"]
VALUES += [np.float64(1.5), np.int64(4), np.True_, np.float64("nan")]


def test_items_are_read_as_numpy_reads_them(same):
    def read():
        found = []
        for array in odd_arrays():
            for key in KEYS:
                try:
                    found.append(repr(array[key]))
                except Exception as error:
                    found.append(error)
        return found

    same(read)


@pytest.mark.filterwarnings("error")
def test_items_are_written_as_numpy_writes_them(same):
    def write(cases):
        found = []
        for array in odd_arrays():
            for key, value in cases:
                try:
                    array[key] = value
                    found.append(str(array.tolist()))
                except Exception as error:
                    found.append(error)
        return found

    cases = [*itertools.product([1, (1, 2)], VALUES), *itertools.product(KEYS, [1, 2.5])]
    same(write, cases)


def test_usual_arrays_need_no_python(same):
    def use(arrays):
        found = []
        for array in arrays:
            key = 1 if array.ndim == 1 else (1, -1)
            array[key] = array[key] * 2.5 + len(array)
            found += [array.shape, array.size, array[0], array[key]]
            for item in array:
                found.append(item)
        return found

    same(use, usual_arrays(), python_calls=0)


def test_odd_arrays_are_measured_and_gone_over(same):
    def use():
        found = []
        for array in odd_arrays():
            found += [array.shape, array.size, array.ndim]
            try:
                found += [len(array), [repr(item) for item in array]]
            except TypeError as error:
                found.append(error)
        return found

    same(use)


def test_an_iterator_goes_on_in_python_after_the_run():
    iterator = iter(np.arange(3.0))
    assert running.run(lambda: (next(iterator), next(iterator))) == (0, 1)
    assert list(iterator) == [2]
    assert running.run(lambda: next(iterator, "ended")) == "ended"


def test_large_temporary_arrays_do_not_pile_up():
    def churn(count):
        total = 0
        for _ in range(count):
            total += len(np.zeros(10**6)) + len(np.zeros(10**6)[:2])
        return total

    running.run(churn, 1)
    tracemalloc.start()
    try:
        running.run(churn, 100)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10 * 8 * 10**6
