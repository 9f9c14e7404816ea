"""Without the check, ordinary code gives Python's values and errors, or runs as Python."""

import argparse
import heapq
import os
import re
import string
from collections import deque

import numpy as np
import pytest

import distsim
from distsim.compiler.runtime.space import Space

pytestmark = [
    pytest.mark.slow,  # each case compiles a model of its own
    pytest.mark.filterwarnings("ignore:Every replication gave the same output"),
]


def run(model, **options):
    options = {"replications": 3, "seed": 1, "workers": 0, "progress": False} | options
    return distsim.run(distsim.jit(model), verify=False, **options)


def values(model, **options):
    return set(run(model, **options).samples["value"].values.ravel().tolist())


class Kind:
    def __init__(self):
        self.seen = 0


URGENT, ROUTINE = Kind(), Kind()
KINDS, BY_NAME = [URGENT, ROUTINE], {"urgent": URGENT}
LEVELS = [1, 2]
LEVELS_TWICE = (LEVELS, [LEVELS])
MOVES = [(0, 1), (1, 0)]


def one_object_in_two_globals(rng):
    return KINDS[0] is URGENT and KINDS[1] is not URGENT and KINDS.index(ROUTINE) == 1


def a_change_through_one_global_shows_in_another(rng):
    BY_NAME["urgent"].seen = LEVELS[0] = 5
    return KINDS[0].seen + LEVELS_TWICE[0][0] + LEVELS_TWICE[1][0][0]


def equal_dicts(rng):
    return {1: 2} == {1: 2}


def a_deque_and_a_list(rng):
    return deque([1]) == [1]


def a_generator_that_sees_its_own_items(rng):
    seen = [0]
    seen.extend(x for x in [1, 1, 2] if x not in seen)
    return len(seen)


def an_enumerate_taken_up_again(rng):
    numbered, count = enumerate([5, 6, 7]), 0
    for _ in numbered:
        count += 1
        break
    for _ in numbered:
        count += 1
    return count


def a_choice_among_pairs(rng):
    return len(rng.choice(MOVES) + rng.choice(MOVES))


def a_list_has_iter(rng):
    return hasattr([1], "__iter__")


def an_item_of_an_array_is_numpys(rng):
    return isinstance(np.arange(3)[0], np.integer)


def the_last_of_flat(rng):
    return np.arange(6).reshape(2, 3).flat[-1]


def a_heap_of_lists(rng):
    heap = []
    for time, name in (2.5, 1), (0.5, 3), (0.5, 2):
        heapq.heappush(heap, [time, name])
    return heapq.heappop(heap)[1]


def a_subset(rng):
    return {1} <= {1, 2}


@pytest.mark.parametrize(
    ("model", "right"),
    [
        (one_object_in_two_globals, True),
        (a_change_through_one_global_shows_in_another, 15),
        (equal_dicts, True),
        (a_deque_and_a_list, False),
        (a_generator_that_sees_its_own_items, 3),
        (an_enumerate_taken_up_again, 3),
        (a_choice_among_pairs, 2),
        (a_list_has_iter, True),
        (an_item_of_an_array_is_numpys, True),
        (the_last_of_flat, 5),
        (a_heap_of_lists, 2),
        (a_subset, True),
    ],
)
def test_it_gives_pythons_value(model, right):
    assert values(model) == {right}


def test_parameters_that_share_a_list_still_do():
    def model(rng, first, second):
        first.append(1)
        return len(second)

    shared = [0]
    assert values(model, params={"first": shared, "second": shared}) == {2}
    assert values(model, params={"first": [0], "second": [0]}) == {1}


def test_an_array_of_strings_is_left_to_the_dynamic_compiler_and_says_where():
    def model(rng):
        state = np.full(10, "S")
        state[:3] = "I"
        return np.sum(state == "I")

    result = run(model)
    assert result.summary.estimate.item() == 3
    assert re.search(r'typed compiler.*test_unchecked.py", line', " ".join(result.notes))


def far_beyond_flat(rng):
    return np.zeros((2, 3)).flat[10**12]


def arrays_that_do_not_fit(rng):
    a = np.zeros(1000)
    a += np.ones(3)
    return a.sum()


def keys_deleted_in_a_loop(rng):
    table = {1: 1, 2: 2, 3: 3}
    for key in table:
        del table[key]
    return len(table)


@pytest.mark.parametrize(
    ("model", "error"),
    [
        (arrays_that_do_not_fit, "ValueError"),
        (keys_deleted_in_a_loop, "RuntimeError: dictionary changed size"),
        (far_beyond_flat, "IndexError"),
    ],
)
def test_it_fails_where_python_does(model, error):
    with pytest.raises(distsim.ModelError, match=error):
        run(model)


def a_transposed_sum(rng):
    return rng.random((30, 40)).T.sum()


def a_transposed_matrix_with_a_column_or_a_row(rng):
    matrix = rng.random((30, 40)).T
    column, row = rng.random(40)[:, None], rng.random(30)[None, :]
    return {
        "column": (matrix * column).sum(),
        "row": ((row - matrix) ** 2).mean(),
        "scaled": (matrix / np.sqrt(2 * column)).sum(axis=0)[3],
        "turned": (matrix.T.copy().T + row.T.T).sum(axis=1)[3],
        "both": (column * row).sum(),
        "by rows": (matrix.copy() * column).sum(),
    }


def a_range_of_floats(rng):
    return np.arange(rng.random(), 9, 0.1)[-1]


@pytest.mark.parametrize(
    "model", [a_transposed_sum, a_transposed_matrix_with_a_column_or_a_row, a_range_of_floats]
)
def test_it_gives_numpys_last_bits(model, both):
    both(model, replications=50, compiled={"verify": False})


def test_nested_functions_that_name_each_other_are_freed(monkeypatch):
    def parity(number):
        def is_even(n):
            return n == 0 or is_odd(n - 1)

        def is_odd(n):
            return n != 0 and is_even(n - 1)

        return is_even(number)

    def model(rng):
        return sum(parity(i % 3) for i in range(100_000)) + rng.random()

    heaps, grow = [], Space.grow
    monkeypatch.setattr(Space, "grow", lambda *given: heaps.append(grow(*given)))
    run(model)
    assert len(heaps) == 1  # the first, which is small


# Values that the cache must tell apart.

ARGUMENTS = argparse.Namespace(mean=1.0)
NESTED = argparse.Namespace(inner=argparse.Namespace(means=[1.0]))


def from_argparse(rng):
    return rng.exponential(ARGUMENTS.mean)


def from_within_a_namespace(rng):
    return rng.exponential(NESTED.inner.means[0])


def from_an_installed_module(rng):
    return rng.exponential(string.mean)


def from_an_installed_class(rng):
    return rng.exponential(string.Formatter.mean)


def from_a_module_within_one(rng):
    return rng.exponential(os.path.mean)


@pytest.mark.parametrize(
    ("model", "owner", "name", "wrap"),
    [
        (from_argparse, ARGUMENTS, "mean", float),
        (from_within_a_namespace, NESTED.inner, "means", lambda mean: [mean]),
        (from_an_installed_module, string, "mean", float),
        (from_an_installed_class, string.Formatter, "mean", float),
        (from_a_module_within_one, os.path, "mean", float),
    ],
)
def test_the_cache_follows_every_value_that_the_model_reads(model, owner, name, wrap, monkeypatch):
    estimates = []
    for mean in 1.0, 50.0:
        monkeypatch.setattr(owner, name, wrap(mean), raising=False)
        estimates.append(run(model).summary.estimate.item())
    assert estimates[1] == pytest.approx(50 * estimates[0])
