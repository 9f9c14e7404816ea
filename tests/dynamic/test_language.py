"""The dynamic compiler gives Python's result for each piece of syntax, or abandons the run."""

import heapq
import random
from collections import deque

import numpy as np
import pytest

pytestmark = pytest.mark.slow


class Patient:
    ward = "A"

    def __init__(self, number, *, urgent=False):
        self.number = number
        self.__urgent = urgent

    @property
    def urgent(self):
        return self.__urgent

    @classmethod
    def first(cls):
        return cls(1)

    def __lt__(self, other):
        return self.number < other.number

    def __repr__(self):
        return f"Patient({self.number})"


class Child(Patient):
    def __init__(self, number):
        super().__init__(number, urgent=True)
        self.age = 3


def test_each_operator_on_each_pair_of_numbers_is_pythons(same):
    def results(left, right):
        found = []
        for operation in (
            lambda: left + right,
            lambda: left - right,
            lambda: left * right,
            lambda: left / right,
            lambda: left // right,
            lambda: left % right,
            lambda: left**right if abs(right) < 100 else None,
            lambda: (left < right, left <= right, left == right, left != right, left > right),
            lambda: (left & right, left | right, left ^ right),
            lambda: (left << right, left >> right) if abs(right) < 100 else None,
            lambda: (-left, abs(left), not left, float(left), int(left)),
        ):
            try:
                found.append(operation())
            except (ArithmeticError, TypeError, ValueError) as error:
                found.append(error)
        return found

    numbers = [0, 1, -7, 2, 47, 2**48 - 1, -(2**48), 2**48, 2**70, True, False]
    numbers += [0.0, -0.0, 0.1, 2.0, -2.5, 1e308, 5e-324, float("inf"), float("nan")]
    numbers += [np.float64(0.3), np.float64(0), np.int64(3), np.int64(-4), np.int64(2**62)]
    numbers += [np.True_, np.False_, np.float32(1.5), np.int32(2), np.float64("nan")]
    with np.errstate(all="ignore"):
        same(lambda: [results(left, right) for left in numbers for right in numbers])


def test_objects_are_handed_back_as_python_would_leave_them(same):
    def admit(ward, log):
        patient = Child(len(ward))
        ward.append(patient)
        ward[0].twin = patient
        log[patient.number] = log["all"] = ward
        return patient.urgent, Patient.first(), patient.ward, sorted(ward, reverse=True)

    same(admit, [Patient(5)], {"old": (1, 2.0)}, python_calls=0)


def test_variables_of_classes_modules_and_closures_are_written_back():
    from distsim.compiler.dynamic import running

    class Counter:
        made = 0

    total = 0

    def count():
        global counted
        nonlocal total
        for step in range(3):
            Counter.made += 1
            total += step
        counted = Counter.last = Counter().made

    running.run(count)
    assert (Counter.made, Counter.last, total, globals().pop("counted")) == (3, 3, 3, 3)


def test_generators_take_values_and_exceptions_through_yield_from(same):
    def inner(log):
        try:
            log.append((yield 1) + (yield 2))
            yield 3
        except KeyError as error:
            log.append(error)
        finally:
            log.append("done")
        return "result"

    def outer(log):
        log.append((yield from inner(log)))
        yield from [4, 5]

    def drive():
        log = []
        generator = outer(log)
        log += [generator.send(None), generator.send(10), generator.send(20)]
        log += [generator.throw(KeyError("k")), next(generator), next(generator, "end")]
        return log

    same(drive, python_calls=0)


def test_every_way_out_of_try_and_with_cleans_up(same):
    class Manager:
        def __init__(self, log):
            self.log = log

        def __enter__(self):
            return self.log

        def __exit__(self, cls, error, traceback):
            self.log.append(error)
            return cls is KeyError

    def ways(log):
        for way in range(6):
            try:
                with Manager(log) as inner, Manager(log):
                    inner.append(way)
                    if way == 0:
                        continue
                    if way == 1:
                        raise KeyError(way)
                    if way == 2:
                        raise ValueError(way) from None
                    if way == 4:
                        return "returned"
            except (TypeError, ValueError):
                log.append("caught")
            else:
                log.append("else")
            finally:
                log.append("finally")

    same(ways, [], python_calls=0)


def test_arguments_are_bound_as_in_python(same):
    def takes(a, b=2, /, c=3, *rest, d, e=5, **more):
        return a, b, c, rest, d, e, more

    def calls():
        first, *middle, last = range(5)
        keywords = {"d": 0, "a": 1}
        return takes(1, d=4), takes(*middle, last, first, **keywords), takes(1, c=0, d=1)

    same(calls, python_calls=0)
    same(lambda: takes(1))


def test_comprehensions_and_lambdas_capture_as_in_python(same):
    def capture(x):
        late = [lambda: x + y for y in range(3)]  # noqa: B023
        early = {y: (lambda y=y: y) for y in range(3) if y}
        nested = (a * b for a in (c + 1 for c in range(3)) for b in range(a))
        return [f() for f in late], [f() for f in early.values()], list(nested), {3, 1, 64, 8}

    same(capture, 10)


def test_a_string_that_is_never_read_is_never_made(same):
    def trace(patient):
        for step in range(100):
            message = f"{patient.number:03d} at {step / 3:.2f} in {patient.ward}"
        return message, f"{patient} {patient!r:>12} {message!s:.{3}}"

    same(trace, Patient(7), python_calls=2)


def test_heaps_lists_deques_and_dicts_keep_pythons_order(same):
    def shuffle():
        heap, queue, table = [], deque(), {}
        for number in range(3000):
            heapq.heappush(heap, (random.randrange(50), Patient(random.randrange(9))))
            queue.append(number)
            table[random.randrange(200) / 2, "k"] = number
            if random.random() < 0.45:
                queue.appendleft(heapq.heappop(heap)[0])
                queue.remove(queue[-1])
                table.pop((queue.popleft(), "k"), None)
        return heap, queue, table, sorted(table.items(), key=lambda item: item[1] % 7)

    same(shuffle)


def test_what_is_alive_outlasts_many_collections(same):
    def churn():
        kept = {}
        for number in range(200_000):
            kept[number % 1000] = [Patient(number), f"{number}", [0] * (number % 7 == 0)]
            if number % 20_000 == 0:
                kept[-number] = list(range(number // 10))
        return kept

    same(churn)


def test_a_library_sees_and_may_change_what_it_is_given(same):
    def lend(items):
        items.append(Patient(2))
        np.random.shuffle(items)
        return items[0].number, np.mean([patient.number for patient in items])

    same(lend, [Patient(number) for number in range(5)])


def test_what_cannot_be_followed_is_abandoned(refused):
    def recurse(depth):
        return recurse(depth + 1)

    refused("frames", lambda: eval("1"))
    refused("nested too deeply", recurse, 0)
    refused("NaN", lambda: sorted([1.0, float("nan"), 0.0]))
    refused("`is`", lambda a: a * 1000 is 1000 * a, 1)
