"""Compiled code makes the strings that Python does."""

import collections
import dataclasses
import enum
import itertools
import math
import random

import numpy as np
import pytest
import simpy

from distsim.compiler.dynamic import running

pytestmark = pytest.mark.slow

PLAIN = [
    *[0, 7, -7, 1234567, -(2**48), 2**70, True, False, None],
    *[0.0, -0.0, 0.5, 1.5, 2.5, -0.004, 2.675, 1e-5, 1e15, 1e22, math.inf, -math.inf, math.nan],
    *["", "ward", "naïve ☃", "it's", "\ud800"],
    *[np.float64(2.5), np.float64(1e16), np.int64(-3), np.True_, np.str_("x"), np.float32(0.1)],
]


class Patient:
    def __init__(self, number):
        self.number = number
        self.notes = {"ward": [number]}

    def __repr__(self):
        return f"Patient({self.number})"


class Nurse(Patient):
    def __str__(self):
        self.number += 1
        return "nurse " + str(self.number)


class Money:
    def __format__(self, specification):
        return "£" + format(1.5, specification)


class Bare:
    pass


class Ward(list):
    pass


@dataclasses.dataclass
class Bed:
    patient: Patient
    neighbours: list


class Shift(enum.Enum):
    NIGHT = 1

    def __str__(self):
        return self.name.lower()


Colour = enum.Enum("Colour", "RED")
Level = enum.IntEnum("Level", "HIGH")
Mode = enum.Enum("Mode", {"ON": "on"}, type=str)
Visit = collections.namedtuple("Visit", "who when")


def many_floats():
    rng = np.random.default_rng(26)
    spread = 10.0 ** rng.uniform(-6, 17, 40_000)
    short = [round(number, rng.integers(0, 6)) for number in rng.uniform(0, 1000, 10_000).tolist()]
    halves = rng.integers(0, 2**52, 10_000) / 2.0 ** rng.integers(1, 60, 10_000)
    eighths = np.arange(4000) / 8 / 10.0 ** rng.integers(0, 3, 4000)
    powers = np.array([*2.0 ** np.arange(-20, 60), *10.0 ** np.arange(-6, 18)])
    edges = [powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf)]
    return np.concatenate([spread, -spread[:100], short, halves, eighths, *edges]).tolist()


def test_floats_have_pythons_digits():
    def texts(numbers):
        return [f"{x} {x:.0f} {x:.1f} {x:.2f} {x:7.4f} {x:f} {x:.15f} {x:.1%}" for x in numbers]

    numbers = many_floats()
    assert running.run(texts, numbers) == texts(numbers)


def test_each_format_of_each_plain_value_is_pythons(same):
    def texts(values, specifications):
        found = []
        for specification in specifications:
            for value in values:
                try:
                    found.append(f"{value:{specification}}|")
                except (TypeError, ValueError, OverflowError) as error:
                    found.append(type(error))
        return found

    choices = [
        ["", "<", ">", "^", "=", "*<", "0>", "é^"],
        ["", "+", " ", "-"],
        ["", "0", "#"],
        ["", "1", "9", "8,"],
        ["", ".0", ".2", ".20"],
        ["", "d", "s", "f", "%", "g", "x", "c", "n"],
    ]
    every = ["".join(parts) for parts in itertools.product(*choices)]
    usual = [text for text in every if not set(text) & set("é#,gxcn")]
    shuffler = random.Random(26)
    same(texts, PLAIN, ["", *shuffler.sample(every, 200), *shuffler.sample(usual, 600)])


def test_percent_is_pythons(same):
    def texts(templates, operands):
        found = []
        for template in templates:
            for operand in operands:
                try:
                    found.append(template % operand)
                except (TypeError, ValueError, OverflowError, KeyError) as error:
                    found.append(error)
        return found

    choices = [["", "-", "+", " ", "0", "-0", "+0", "#"], ["", "7"], ["", ".", ".2"], "sradifxegc%"]
    same(texts, ["<%" + "".join(parts) + ">" for parts in itertools.product(*choices)], PLAIN)
    templates = ["", "%", "100%%", "%s", "%s %d", "%(a)s %(b)5.1f", "%(a)s %s", "%*d", "%r" * 10]
    operands = [(), 1, (1,), (1, 2.9), [1], {"a": 1, "b": 2}, {"a": 1}, Visit(1, 2), (0.5,) * 10]
    same(texts, templates, operands)


def test_str_format_is_pythons(same):
    def texts(templates, patient):
        found = []
        for template in templates:
            try:
                found.append(template.format(1.25, "é", [3], name="Ada", patient=patient))
            except (TypeError, ValueError, LookupError, AttributeError) as error:
                found.append(type(error))
        return found

    usual = ["", "{{}}", "{} {}", "{1!r:>6}{0:.1f}", "{1!a}", "{name:^7}", "{2[0]}", "{0}" * 10]
    usual += ["{patient}", "{patient.number:03d} {patient.notes[ward][0]}", "{1:d}", "{2[5]}"]
    same(texts, usual, Patient(4))
    same(texts, ["{", "{} {0}", "{3}", "{other}", "{0!x}", "{1:{2[0]}}", "{0.}", "{0.no}"], None)


def test_usual_formatting_calls_no_python(same):
    def texts(patient, now):
        name = "Customer%02d" % 7  # noqa: UP031
        return [
            f"{now:7.4f} {name}: {patient} {patient!r} {None} {np_now} {[now, name]}",
            "%s at %.2f, %d%%" % (patient, now, now),  # noqa: UP031
            "{} at {:.2f} {who}".format(name, now, who=patient),  # noqa: UP032
            str(now) + " " + repr(name) + "-" * 3,
            ", ".join(str(number) for number in range(3)),
        ]

    np_now = np.float64(0.1)
    same(texts, Nurse(1), 12.345, python_calls=0)


def test_a_part_is_formatted_before_the_next_is_evaluated(same):
    def texts(items):
        first = f"{items} {items.pop()}"
        second = "%s %s" % (items, items.pop())  # noqa: UP031
        third = "%s %d" % (items, items.pop())  # noqa: UP031
        items.clear()
        return first, second, third

    same(texts, [1, 2, 3, 4])


def test_str_and_repr_of_objects_are_pythons(same):
    def texts(values):
        return [(str(value), repr(value), ascii(value), f"{value}") for value in values]

    queue = collections.deque([Patient(1)])
    table = {"é": Patient(2), 3: (Nurse(3),)}
    same(texts, PLAIN)
    same(texts, [[], (), {}, queue, table, Ward([1.5, "a"]), Visit(Patient(1), 2), Nurse(0)])
    same(texts, [collections.defaultdict(list, a=[Patient(1)]), collections.deque([1], 3), {1}])
    same(texts, [set(), frozenset(), frozenset({"a"})])
    same(lambda: str({Patient(1)}))
    errors = [ValueError(), ValueError(Nurse(1)), KeyError("a"), KeyError(1, 2), OSError(2, "no")]
    same(texts, [*errors, simpy.Interrupt(Patient(1)), range(3), int, Patient, NotImplemented])
    same(lambda: (f"{Money():>6.2f}", str(), str(b"a", "ascii")))  # noqa: UP018
    same(lambda: f"{Patient(1):>6}")
    same(lambda table: f"{table.keys()} {table.values()} {table.items()}", table)


def test_what_holds_itself_is_written_with_dots(same):
    def texts():
        items = []
        bed = Bed(Patient(1), items)
        table = {"items": items}
        queue = collections.deque([items])
        items += [items, bed, table, queue, (items,), table.values()]
        return [repr(start) for start in items]

    same(texts)


def test_members_of_enumerations_are_written_as_python_does(same):
    def texts(members):
        return [f"{member} {member:>12} {member!r} {member!s}" for member in members]

    same(texts, [Colour.RED, Shift.NIGHT, Level.HIGH, Mode.ON])


def test_objects_and_events_show_their_own_addresses():
    def waiting(env):
        yield env.timeout(1)

    def texts(env):
        bare = Bare()
        bare.env = env
        shown = [bare, env.timeout(2, "late"), env.process(waiting(env)), env.event()]
        return shown, [f"{item}" for item in shown]

    before = running.python_call_count()
    shown, found = running.run(texts, simpy.Environment())
    assert found[:2] == [repr(shown[0]), repr(shown[1])]
    assert found[2:] == [f"<Process(waiting) object at {id(shown[2]):#x}>", repr(shown[3])]
    assert running.python_call_count() == before


def test_numpys_legacy_option_is_followed(same):
    with np.printoptions(legacy="1.13"):
        same(lambda x: (str(x), repr(x), f"{x}", f"{x:20}", "%s" % x), np.float64(1 / 3))  # noqa: UP031


def test_long_and_deep_strings_are_whole(same):
    def texts(count):
        forward = backward = nested = ""
        for number in range(count):
            forward += f"{number!r:.2},"
            backward = str(number) + backward
            nested = "".join([f"{nested}", "."])
        return forward, backward, nested

    same(texts, 5000)


def test_made_strings_are_keys_and_names(same):
    def counts(patient):
        table = {"ward_0": 0, np.str_("ward_1"): 0}
        for number in range(5000):
            key = f"ward_{number % 1500}"
            table[key] = table.get(key, 0) + getattr(patient, "num" + key[:0] + "ber")
        return table, [(f"{a}" == b, f"{a}" != b, f"{a}" < b) for a in "aéb" for b in ("é", "ab")]

    same(counts, Patient(2))


def test_is_between_equal_made_strings_is_refused(refused):
    def is_one(number):
        first, second = f"a{number}", f"a{number}"
        return first == second and first is second

    refused("with `is`", is_one, 1)


def test_methods_of_strings_are_pythons(same):
    def results(text):
        return [
            (text.upper(), text.strip(), text.split(), text.split("_", 1), text.partition("_")),
            [(text.startswith(end), text.endswith(end)) for end in ("", " w", "b ", "x", "xx")],
            (text.replace("a", "bb"), text.zfill(12), text.find("d")),
            (text[1:], text[-3:-1], text[5:2], text[:99], text[-1], "_" in text, len(text)),
            ([character for character in text], text * 2, text * -1, ord(text[0]), chr(97)),  # noqa: C416
        ]

    def odd(text):
        found = [text.split(sep="_"), text.endswith(("a", "b")), text[::-1], 2 * text]
        for attempt in (
            lambda: text[99],
            lambda: text.index("?"),
            lambda: text + 1,
            lambda: 1 in text,
            lambda: text.join([1]),
            lambda: text.join(3),
            lambda: text.join([np.str_("a"), "b"]),
            lambda: text + np.str_("a"),
        ):
            try:
                found.append(attempt())
            except (TypeError, ValueError, IndexError) as error:
                found.append(error)
        return found

    for text in [" ward_é_b ", "x"]:
        same(results, text, python_calls=0)
        same(odd, text)
