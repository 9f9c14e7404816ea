"""Deques, ordered dicts, sets and queues do the same when compiled, whoever else holds them."""

import argparse
import dataclasses
import itertools
import pickle
import queue
import random
import sys
import types
import weakref
from collections import OrderedDict, deque

import pytest

from distsim.compiler.dynamic import running

pytestmark = pytest.mark.slow


class Patient:
    def __init__(self, number):
        self.number = number


def apply_all(containers, steps):
    """Returns what each step gives or raises, and the items after it."""
    seen = []
    for container in containers:
        for name, arguments in steps:
            try:
                result = getattr(container, name)(*arguments)
            except (IndexError, KeyError, ValueError) as error:
                result = error
            seen.append((result is container or result, list(container), list(reversed(container))))
    return seen


def drawn_steps(steps, count=300):
    return random.Random(0).choices(steps, k=count)


class Line(deque):
    def __init__(self):
        super().__init__([1], maxlen=4)


def test_deques(same):
    steps = [(name, (item,)) for name in ("append", "appendleft", "remove") for item in (1, 2, 3)]
    steps += [(name, ([4, 5],)) for name in ("extend", "extendleft", "__iadd__")]
    steps += [("rotate", turn) for turn in [(), (-1,), (7,), (-9,)]]
    steps += [("pop", ()), ("popleft", ()), ("insert", (1, 6)), ("count", (1,)), ("reverse", ())]

    def made_and_given(given, steps):
        made = [deque(), deque((1, 2, 3), 2), deque(maxlen=0), Line(), given.copy(), given]
        return apply_all(made, steps), [line.maxlen for line in made], repr(made)

    same(made_and_given, deque([1], 3), drawn_steps(steps))


class Recent(OrderedDict):
    pass


def test_ordered_dicts(same):
    steps = [("__setitem__", (key, 0)) for key in ("a", "b", 1, 2, 3)] * 2
    steps += [("move_to_end", (key, last)) for key in ("a", 1.0) for last in (True, False)]
    steps += [("popitem", ()), ("popitem", (False,)), ("pop", (2, None)), ("copy", ())]
    steps += [(name, (OrderedDict(b=0, a=0),)) for name in ("__eq__", "__ne__", "update")]
    given = OrderedDict(a=1, b=2)
    given.move_to_end("a")

    def made_and_given(given, steps):
        made = [OrderedDict([(1, 2)], c=3), Recent(a=1, b=2), given]
        return apply_all(made, steps), made, repr(made)

    same(made_and_given, given, drawn_steps(steps))


def changed_sets(steps):
    items = set()
    seen = []
    for is_added, item in steps:
        if is_added:
            items.add(item)
        else:
            items.discard(item)
        seen.append((item in items, item in {1, "a"}, len(items), list(items), list(set(items))))
    return seen


def test_a_set_has_pythons_order(same):
    values = [*range(-5, 200, 9), "a", "bc", 1.0, True, 2.5, None, (1, "a"), (2, (3,))]
    steps = drawn_steps(list(itertools.product([True, True, False], values)), 150)
    same(changed_sets, steps, python_calls=0)
    same(lambda: [set(dict.fromkeys(range(0, 90, 8))), {9, 1} | {17}, {n * 8 for n in range(9)}])


def waiting_patients(first):
    waiting = {first}
    for number in range(2000):
        patient = Patient(number)
        waiting.add(patient)
        patient.number += 1
        if number % 500:
            waiting.remove(patient)
    first.number = -1
    others = waiting - {first}
    pickled = pickle.loads(pickle.dumps(waiting))
    sets = [waiting, others, pickled]
    return [sorted(patient.number for patient in patients) for patients in sets], first in others


def test_a_set_holds_the_models_objects_without_their_being_lent(same):
    same(waiting_patients, Patient(0), python_calls=3)
    kept = running.run(lambda: {Patient(7)})
    assert [patient.number for patient in kept] == [7]


def test_a_queue_gives_back_the_objects_that_it_was_given(same):
    def through_queues():
        plain, by_priority = queue.Queue(), queue.PriorityQueue()
        patients = [Patient(number) for number in (2, 1)]
        for patient in patients:
            plain.put(patient)
            by_priority.put_nowait((patient.number, patient))
            patient.number += 10
        return patients, plain.get(), by_priority.get(), plain.qsize()

    same(through_queues)


def both_ways(make_arguments, function):
    assert running.run(function, *make_arguments()) == function(*make_arguments())


def test_what_python_made_over_a_container_sees_it_change():
    def make():
        servers, limits = [1, 2], {"a": [1]}
        return servers, itertools.cycle(servers), limits, types.MappingProxyType(limits)

    def use(servers, rounds, limits, view):
        servers.append(3)
        limits["b"] = 2
        limits["a"].append(5)
        return [next(rounds) for _ in range(5)], repr(view)

    both_ways(make, use)


STAFF = [1, 2]
ROTA = None


def test_a_container_may_be_changed_before_its_holder_is_met(monkeypatch):
    def use():
        STAFF.append(int("3"))
        return list(ROTA)

    monkeypatch.setitem(globals(), "STAFF", [1, 2])
    monkeypatch.setitem(globals(), "ROTA", iter(STAFF))
    assert running.run(use) == [1, 2, 3]


def test_a_container_that_a_library_keeps_during_the_run_is_left_to_python(same):
    def use(limits):
        keys = limits.keys()
        view = types.MappingProxyType(limits)
        limits["b"] = 2
        limits["a"].append(5)
        return repr(view), list(keys), len(keys), "b" in keys

    same(use, {"a": [1]})


@pytest.mark.parametrize("is_in_set_up", [True, False])
def test_a_callback_that_is_seldom_called_is_noticed(is_in_set_up):
    turns = []

    def convert(text):
        return len(turns)

    def prepare(parser):
        parser.add_argument("--size", type=convert)
        return parser

    parser = argparse.ArgumentParser()
    if is_in_set_up:
        prepare(parser)

    def use():
        if not is_in_set_up:
            prepare(parser)
        sizes = []
        for turn in range(200):
            turns.append(turn)
            sizes.append(parser.parse_args(("--size", "1") if turn == 100 else ()).size)
        return sizes[100]

    assert running.run(use) == 101


def test_objects_in_a_list_that_a_library_holds_are_lent_with_it():
    def make():
        patients = [Patient(1)]
        return patients, iter(patients)

    def use(patients, holder):
        patients.append(Patient(2))
        for patient in patients:
            patient.number += 10
        return [patient.number for patient in pickle.loads(pickle.dumps(patients))]

    both_ways(make, use)


def test_weak_references_are_refused(refused):
    refused("weak references", lambda: len(weakref.WeakSet([Patient(1)])))


def test_shells_that_python_has_dropped_are_freed_during_the_run():
    def count_shells():
        waiting = set()
        for number in range(100_000):
            patient = Patient(number)
            waiting.add(patient)
            waiting.remove(patient)
        return sys.getrefcount(Patient)  # to which each shell refers

    assert running.run(count_shells) < 50_000


def test_a_library_that_holds_an_object_reads_its_present_fields(same):
    @dataclasses.dataclass(order=True)
    class Job:
        due: int

    def reorder():
        line = queue.PriorityQueue()
        jobs = [Job(due) for due in (1, 2, 3, 4, 5)]
        for job in jobs:
            line.put(job)
        jobs[1].due = 9
        return [line.get().due for _ in jobs]

    same(reorder)
