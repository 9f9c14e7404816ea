"""`match`, `contextlib` and generators that clean up do the same when compiled."""

import contextlib
from collections import deque
from dataclasses import dataclass

import numpy as np
import pytest

pytestmark = pytest.mark.slow


@dataclass
class Order:
    size: int
    kind: str = "a"


def classified(subject):
    first = "unset"
    match subject:
        case None | True:
            return "constant"
        case 1 | -2.5 | "a" as value:
            return value
        case [first, 0]:
            return "pair", first
        case [1, *middle, last] if middle:
            return middle, last
        case [[inner] | {"k": inner}, *_]:
            return inner
        case {"a": 1, **rest}:
            return rest
        case Order(3, kind=kind) | Order(size=kind, kind="z"):
            return kind
        case int(number) | str(number):
            return "plain", number
        case Order(missing=_):
            return "never"
    return first


def test_match(same):
    subjects = [None, True, 1, 1.0, -2.5, "a", "ab", 7, [5, 0], (5, 1), [1, 2], deque([1, 2, 3])]
    subjects += [[[4], 1], [{"k": 2}], {"a": 1, "b": 2}, {"a": 2}, {}, [], range(1, 5), b"a"]
    subjects += [Order(3), Order(4, "z"), Order(5), np.float64(1)]
    same(lambda given: [classified(subject) for subject in given], subjects)


@contextlib.contextmanager
def noted(log, name, swallows=False):
    log.append(name)
    try:
        yield name
    except KeyError:
        if not swallows:
            raise
    except IndexError:
        raise ValueError(name) from None
    finally:
        log.append("left " + name)


def managed(error):
    log = []
    with contextlib.suppress(ValueError, KeyError), noted(log, "a") as name:
        with contextlib.ExitStack() as stack:
            stack.enter_context(noted(log, "b", swallows=True))
            stack.enter_context(contextlib.nullcontext())
            stack.enter_context(noted(log, "c"))
            if error:
                raise error
        log.append(name)
    return log


def test_context_managers(same, refused):
    same(lambda: [managed(error) for error in (None, KeyError, IndexError, ValueError)])

    def with_a_librarys():
        with np.printoptions(precision=2):
            pass

    refused("context manager", with_a_librarys)


def guarded(log):
    try:
        yield 1
        yield 2
    finally:
        log.append("closed")


def test_a_generator_that_cleans_up_must_end_or_be_kept(same, refused):
    def to_the_end(log):
        closed = guarded(log)
        next(closed)
        closed.close()
        return list(guarded(log))

    def dropped(log):
        for _ in guarded(log):
            break
        return log

    same(to_the_end, [])
    refused("drops a generator", dropped, [])


def test_a_relative_import(same):
    def imported():
        from .conftest import caught

        return caught(len, ("ab",))

    same(imported)


class Rush(Order):
    def __init__(self, size):
        parent = super()
        parent.__init__(size)
        self.is_equal = parent.__eq__(self)

    def handed_on(self):
        parent = super()
        return [parent]


def test_super_in_a_variable(same, refused):
    same(lambda: Rush(2), python_calls=0)
    refused("needs Python's own frames", lambda: Rush(2).handed_on())
