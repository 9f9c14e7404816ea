"""The globals, classes and helpers that random programs use. Each batch begins with this text."""

import bisect  # noqa: F401
import dataclasses  # noqa: F401
import enum
import functools  # noqa: F401
import heapq  # noqa: F401
import itertools  # noqa: F401
import math
import operator  # noqa: F401
import statistics  # noqa: F401
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Colour(enum.Enum):
    RED = "r"
    GREEN = "g"
    BLUE = "b"


class Level(enum.IntEnum):
    NONE = 0
    LOW = 1
    HIGH = 3


class Point(NamedTuple):
    count: int
    weight: float = 1.5

    def moment(self):
        return self.count * self.weight


@dataclass(frozen=True)
class Key:
    row: int
    column: int = 0


@dataclass(order=True)
class Job:
    due: int
    size: float = 1.0
    steps: list = field(default_factory=list, compare=False)


class Node:
    limit = 3

    def __init__(self, value, link=None):
        self.value = value
        self.link = link
        self.__hidden = value + 1

    @property
    def double(self):
        return 2 * self.value

    @double.setter
    def double(self, value):
        self.value = value // 2

    def bump(self, by=1):
        self.value += by
        return self.value + self.__hidden

    def depth(self):
        return 1 if self.link is None else 1 + self.link.depth()

    @staticmethod
    def half(value):
        return value / 2

    @classmethod
    def most(cls):
        return cls.limit


class Leaf(Node):
    limit = 5

    def __init__(self, value):
        super().__init__(value - 1)
        self.age = 0

    def bump(self, by=2):
        self.age += 1
        return super().bump(by) + self.age


class Money:
    def __init__(self, cents):
        self.cents = cents

    def __add__(self, other):
        return Money(self.cents + other.cents)

    def __isub__(self, other):
        self.cents -= other.cents
        return self

    def __rmul__(self, count):
        return Money(count * self.cents % 1000)

    def __neg__(self):
        return Money(-self.cents)

    def __eq__(self, other):
        return self.cents // 2 == other.cents // 2

    def __lt__(self, other):
        return self.cents < other.cents

    def __bool__(self):
        return self.cents > 0

    def __call__(self, count):
        return self.cents + count


class Shelf:
    __slots__ = ("items",)

    def __init__(self, items):
        self.items = items

    def __len__(self):
        return len(self.items)

    def __getitem__(self, place):
        return self.items[place]

    def __setitem__(self, place, item):
        self.items[place] = item

    def __contains__(self, item):
        return -item in self.items


class Gauge:
    """Its attributes may be its class's, or may be missing."""

    scale = 2

    def __init__(self, least):
        self.least = least

    def read(self, value):
        if value > self.least:
            self.scale = self.late = value


class Unruly:
    """Its methods break Python's rules."""

    def __init__(self, result=None):
        return result

    def __len__(self):
        return -1

    def __bool__(self):
        return 1


class Plan:
    rate = 1

    @classmethod
    def price(cls):
        return cls.rate


class Premium(Plan):
    rate = 2

    @classmethod
    def price(cls):
        return super().price() + 10


G_TRACE = [0.0]
G_STEPS = [0]
G_INTS = [3, 1, 4, 1, 5]
G_SAME_INTS = G_INTS
G_ROWS = [G_INTS, [2, 7], G_INTS]
G_FIRST, G_SECOND = Node(1), Node(2)
G_NODES = [G_FIRST, G_SECOND, G_FIRST]
G_PRICES = {"a": 2, "b": 3, "c": -1}
G_RATES = {1: 0.5, 2: 1.25, -1: 4.0}
G_MOVES = [(0, 1), (1, 0), (-1, 2)]
G_PATHS = [(0, 1), (0, 2, 3), ()]
G_SET = {8, 1, 0}
G_VECTOR = np.array([0.5, -1.5, 2.0, 0.1])
G_COUNTS = np.array([2, 0, 1, 3], np.int32)
G_MATRIX = np.asfortranarray(np.arange(16.0).reshape(4, 4) / 7)
ODD_FLOATS = (0.0, -0.0, 0.5, 2.5, -1.5, 1e308, 5e-324, 1e16, math.inf, -math.inf, math.nan)
LARGE_INTS = (2**31, 2**53 + 1, -(2**53) - 1, 2**62, 2**63 - 1, -(2**63))


def note(number):
    """Record a number, for the comparison."""
    G_TRACE.append(float(number))


def note_int(number):
    """Record all the bits of an int, which one float cannot hold."""
    note(int(number) >> 32)
    note(int(number) & 0xFFFFFFFF)


def note_all(numbers):
    count = 0
    for number in numbers:
        note(number)
        count += 1
    note(count)


def note_array(array):
    dtype = array.dtype
    note(dtype.itemsize + (dtype.kind == "f") * 10 + (dtype.kind == "u") * 20)
    note(dtype.kind == "b")
    note_all(array.shape)
    for item in array.flat:
        note(item)


def note_text(rng, text):
    """Record a draw that depends on every letter."""
    note(rng.stream("text " + text).random())


def note_node(node):
    note(node.value + node.limit / 8 + isinstance(node, Leaf) / 16)
    note(node.depth())


def noted(number):
    """Record that a number has been evaluated, and so in which order, and return it."""
    note(number)
    return number


def spend():
    """Stop a loop or a recursion that would go on for ever."""
    G_STEPS[0] += 1
    if G_STEPS[0] > 40:
        raise TimeoutError("too many steps")


def small(rng):
    return int(rng.integers(-3, 7))


def blend(first, /, second=2, *others, offset=0, **named):
    return first * 3 + second + sum(others) + offset * 5 + named.get("extra", 0) * 7


def counter(start):
    def advance(step):
        nonlocal start
        start += step
        return start

    return advance


MADE_BEFORE = counter(0)


def negated(number):
    return -number


# Containers from these share their code within a batch, which makes it quicker to compile.


def some_ints(rng):
    return [small(rng) for _ in range(rng.integers(1, 7))]


def some_floats(rng):
    return [round(rng.normal(), 1) for _ in range(rng.integers(1, 7))]


def some_pairs(rng):
    return [(small(rng) % 3, small(rng) / 2) for _ in range(rng.integers(1, 5))]


def some_rows(rng):
    return [some_ints(rng) for _ in range(3)]


def some_nodes(rng):
    return [Node(value) if value % 2 else Leaf(value) for value in some_ints(rng)]


def some_jobs(rng):
    return [Job(due, size) for due, size in some_pairs(rng)]


def some_queue(rng, maxlen):
    return deque(some_ints(rng), maxlen)


def some_rates(rng):
    return {key: small(rng) / 4 for key in some_ints(rng)}


def some_prices(rng):
    return {name: small(rng) for name in ("b", "a", "c", "") if rng.random() < 0.8}


def some_set(rng):
    return set(some_ints(rng))


def some_tally(rng):
    return Counter(some_ints(rng))


def some_groups(rng):
    groups = defaultdict(list)
    for value in some_ints(rng):
        groups[value % 3].append(value)
    return groups
