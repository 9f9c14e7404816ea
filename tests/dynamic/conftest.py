import copy
import random
from collections import deque

import numpy as np
import pytest

from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host import paused
from distsim.compiler.dynamic.host.abandonment import Abandoned


def portrait(value, seen):
    """Returns all that can be told of a value: its types, bits, order and what it shares."""
    if isinstance(value, np.ndarray):
        return "array", value.dtype.str, value.shape, portrait(value.tolist(), {})
    if isinstance(value, tuple | set | frozenset):
        return type(value).__name__, [portrait(item, seen) for item in value]
    is_ours = type(value).__module__.startswith(("tests", "simpy"))
    if not is_ours and not isinstance(value, list | dict | deque | BaseException):
        return type(value).__name__, repr(value)
    if id(value) in seen:
        return "again", seen[id(value)][0]
    seen[id(value)] = len(seen), value

    parts = list(value) if isinstance(value, list | deque) else []
    parts += value.items() if isinstance(value, dict) else []
    parts += value.args if isinstance(value, BaseException) else []
    parts += getattr(value, "__dict__", {}).items()
    parts += [getattr(value, name, "unset") for name in getattr(value, "__slots__", ())]
    return type(value).__name__, [portrait(part, seen) for part in parts]


def first_difference(found, expected):
    """Returns the first parts of two portraits that differ, as pytest is slow to explain wholes."""
    are_nested = isinstance(found, tuple | list) and type(found) is type(expected)
    if are_nested and len(found) == len(expected):
        for index, parts in enumerate(zip(found, expected, strict=True)):
            if parts[0] != parts[1]:
                return [(index, part) for part in first_difference(*parts)]
    return found, expected


def caught(function, arguments):
    try:
        return function(*arguments)
    except Exception as error:
        return error


def outcome(call, function, arguments):
    """Returns what a call gives or raises, and its arguments and the global generators after it."""
    arguments = copy.deepcopy(arguments)
    random.seed(1)
    np.random.seed(1)
    try:
        result = call(caught, function, arguments)
    finally:
        paused.forget_taken()
    return portrait((result, arguments, random.random(), np.random.random()), {})


@pytest.fixture
def same():
    """Checks that a function does the same compiled, with no more than so many calls of Python."""

    def check(function, *arguments, python_calls=None):
        expected = outcome(lambda inner, *given: inner(*given), function, arguments)
        before = running.python_call_count()
        found, wanted = first_difference(outcome(running.run, function, arguments), expected)
        assert found == wanted
        if python_calls is not None:
            assert running.python_call_count() - before <= python_calls

    return check


@pytest.fixture
def refused():
    """Checks that a compiled function is abandoned, for a reason that has some words."""

    def check(words, function, *arguments):
        with pytest.raises(Abandoned) as raised:
            outcome(running.run, function, arguments)
        assert words in raised.value.reason

    return check
