"""Dataclasses, named tuples, enums and other classes that Python writes do the same compiled."""

import abc
import copy
import dataclasses
import enum
import functools
import json
import math
from collections import namedtuple
from dataclasses import InitVar, dataclass, field
from types import SimpleNamespace
from typing import ClassVar, NamedTuple

import numpy as np
import pytest

from distsim.compiler.dynamic import running

pytestmark = pytest.mark.slow


def attempt(function, *arguments, **keywords):
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        return error


@dataclass(order=True)
class Order:
    due: float
    name: str = field(default="x", compare=False)
    parts: list = field(default_factory=lambda: [0], compare=False, repr=False)
    total: int = field(init=False, default=0)
    scale: InitVar[int] = 2
    count: ClassVar[int] = 0
    urgent: bool = field(default=False, kw_only=True)

    def __post_init__(self, scale):
        self.total = self.due * scale


@dataclass(frozen=True, slots=True)
class Place:
    row: int
    self: str = "a"
    kind: int = field(init=False, default=3)


@dataclass(frozen=True)
class Route:
    start: Place
    stops: tuple = ()


class Detour(Route):
    pass


def orders():
    made = [Order(3), Order(1, "b", [1], 5), Order(due=2.5, urgent=True), Order(1, scale=5)]
    return sorted(made), made[1] == made[3], made[0] != made[2], made[0] >= made[1], made[0] == 3


def test_dataclasses_are_made_and_compared(same):
    same(orders, python_calls=0)
    missing = Order(np.nan)
    same(lambda order: (attempt(Order), repr(Order(1.5)), str(Route(Place(1))), order), missing)


def frozen_ones():
    visits = {Route(Place(1)): 1, Route(Place(2), (1.5, None)): 2}
    visits[Route(Place(1))] += 1
    detour = Detour(Place(1))
    detour.note = detour.other = 1
    del detour.other
    failures = attempt(setattr, detour, "start", 1), attempt(delattr, Place(1), "row")
    return visits, [hash(route) for route in visits], detour, [repr(each) for each in failures]


def test_frozen_dataclasses_are_keys(same):
    same(frozen_ones)


def taken_apart():
    route = Route(Place(1), ([Order(1)], {"a": Point(1, [2])}, np.float64(2)))
    names = [part.name for part in dataclasses.fields(route)]
    changed = dataclasses.replace(route, stops=())
    parts = dataclasses.asdict(route), dataclasses.astuple(route)
    return names, changed, parts, dataclasses.is_dataclass(route), dataclasses.is_dataclass(1)


def test_the_functions_of_dataclasses(same):
    same(taken_apart)


Point = namedtuple("Point", "x y", defaults=[0])


class Item(NamedTuple):
    priority: int
    item: object = None

    def __lt__(self, other):
        return self.priority < other.priority


def named_tuples(given):
    items = sorted([Item(2, given), Item(priority=1), Item._make([3, 4])])
    x, y = given
    return items, items[0].item, given._replace(y=x + y), given._asdict(), {Point(1): 2}[1, 0]


def test_named_tuples(same):
    same(named_tuples, Point(1, 2), python_calls=0)
    same(lambda: (repr(Point(1)), attempt(Point), repr(attempt(setattr, Point(1), "x", 2))))


class Colour(enum.Enum):
    RED = 1
    BLUE = "b"

    def other(self):
        return Colour.BLUE if self is Colour.RED else Colour.RED


class Level(enum.IntEnum):
    LOW = 0
    HIGH = 2


class Ward(enum.StrEnum):
    NORTH = "n"


def enums():
    counts = {Colour.RED: 1, Level.HIGH: 2, Ward.NORTH: 3}
    found = counts[Colour(1)], counts[2], counts["n"], Colour.BLUE in counts
    parts = [(colour.name, colour.value, colour.other().name) for colour in Colour]
    compared = Level.LOW < Level.HIGH, Level.HIGH == 2.0, Ward.NORTH == "n", Colour.RED == 1
    return found, parts, compared, isinstance(Level.LOW, Colour), Level.LOW.value


def test_enums(same):
    same(enums, python_calls=3)
    same(lambda: (f"{Colour.RED}", Colour["BLUE"].name, attempt(Colour, 7), Level.HIGH + 1))


class Shape(abc.ABC):
    @abc.abstractmethod
    def area(self): ...


class Square(Shape):
    def __init__(self, side, **others):
        self.side = side
        self.__dict__.update(others)

    @functools.cached_property
    def area(self):
        self.side += 1
        return self.side**2


class Sealing(type):
    def __call__(cls, *arguments):
        instance = super().__call__(*arguments)
        instance.__dict__["sealed"] = True
        return instance


class Sealed(metaclass=Sealing):
    def __init__(self, size):
        self.size = size


class Counted:
    def __new__(cls, size):
        instance = super().__new__(cls)
        instance.made = size
        return instance


class Minutes(int):
    def __new__(cls, hours):
        return super().__new__(cls, 60 * hours)


def test_classes_that_make_their_instances_in_their_own_way(same):
    same(lambda: (Sealed(1), Counted(2), isinstance(Square(1), Shape)), python_calls=1)
    same(lambda: (Minutes(2) + 1, attempt(Shape), attempt(Sealed)))


def attribute_dicts(square):
    kept = vars(square)
    areas = square.area, square.area
    del square.colour
    kept["label"] = "a"
    square.colour = 2
    copies = dict(kept), {**kept}, kept.copy(), list(kept.items()), Square(**kept)
    tests = isinstance(kept, dict), "side" in kept, kept == vars(square), len(kept)
    return areas, copies, tests, kept.pop("label"), kept.get("label"), square


def test_an_objects_dict_shows_its_attributes_as_they_change(same):
    same(attribute_dicts, Square(1, colour=1, weight=3))

    def kept_and_written(square):
        rows = [square.__dict__]
        text = json.dumps(rows)
        square.side = 7
        return text, rows[0]["side"], rows, rows[0] | {}

    same(kept_and_written, Square(1))


def namespaces(given):
    made = SimpleNamespace(a=1, b=[2])
    made.c = given.c = 3
    return vars(made), made == given, made != SimpleNamespace(a=1), vars(given)


def test_simple_namespaces(same):
    same(namespaces, SimpleNamespace(a=1, b=[2]), python_calls=0)


def copies(square):
    square.parts = [square, (square.parts, 1.5), {"a": square.parts}]
    return square, copy.copy(square), copy.deepcopy(square), copy.copy(square.parts)


def test_copies_share_what_pythons_do(same):
    same(copies, Square(1, parts=[1]), python_calls=4)
    same(lambda: [copy.deepcopy(Square(1, parts={1}, place=Place(1))), copy.copy(Place(1))])


def record(*arguments, **keywords):
    return arguments, keywords


def partials(given):
    made = functools.partial(record, given.args[0], 2, a=1)
    made.keywords["c"] = 3
    nested = functools.partial(made, 9)
    results = given(), given(1, b=2), made(3, a=4, b=5), given(*range(9)), nested()
    return results, made.func is record, made.args, type(made) is functools.partial


def test_partials(same):
    same(partials, functools.partial(record, [1]))


def test_a_partial_that_was_made_in_a_run_works_after_it():
    made = running.run(lambda: functools.partial(record, [1], a=2))
    assert made(3) == (([1], 3), {"a": 2})


def test_an_id_is_that_of_the_object_which_python_gets():
    def with_ids():
        square, items = Square(1), [1]
        return square, items, (id(square), id(items), hash(square), hash((square, "a", 2.5, -1)))

    square, items, numbers = running.run(with_ids)
    assert numbers == (id(square), id(items), hash(square), hash((square, "a", 2.5, -1)))


BASE = 1
TABLE = [1]


@functools.cache
def steps(count):
    return BASE if count < 2 else steps(count - 1) + int(math.sqrt(count))


@functools.cache
def from_table(position):
    return TABLE[position]


def test_a_cached_function_is_run_by_python_on_the_present_variables(monkeypatch):
    def with_another_table():
        TABLE[0] = 5
        return from_table(0)

    def with_another_base():
        global BASE
        BASE = 10
        return steps(4)

    monkeypatch.setitem(globals(), "BASE", 1)
    assert running.run(with_another_base) == 14
    assert steps.cache_info().currsize == 4
    monkeypatch.setitem(globals(), "TABLE", [1])
    assert running.run(with_another_table) == 5
