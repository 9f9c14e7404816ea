"""Compiled code against CPython on many small programs, by experiments/random_programs."""

import importlib
import itertools
import math
import re
import textwrap
from pathlib import Path

import numpy as np
import pytest

from distsim.compiler.library import arithmetic, deques, exact, lists
from distsim.compiler.library.arrays import kernels, offered

CORNERS = Path(__file__).with_name("corners.txt").read_text(encoding="utf-8")
DTYPES = "bool_", "int8", "uint8", "int32", "int64", "float32", "float64"
REDUCTIONS = "all any argmax argmin count_nonzero cumprod cumsum max mean min prod ptp std sum var"
# The manual says that these may differ in their last bits.
INEXACT = re.compile("(arc)?(sin|cos|tan)|exp|log[12]|log$|hypot|power|deg|rad")


@pytest.fixture
def tools(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "experiments/random_programs")
    return importlib.import_module


@pytest.fixture
def judged(tools):
    """Gives the verdict on each of some bodies of functions."""

    def judge(bodies, **options):
        programs = {
            f"case_{place}": f"def case_{place}(rng):\n{textwrap.indent(body, '    ')}\n"
            for place, body in enumerate(bodies)
        }
        verdicts = tools("comparison").compare(programs, **{"optimised": False} | options)
        return {body: verdicts[name] for name, body in zip(programs, bodies, strict=True)}

    return judge


def having(verdicts, *outcomes):
    return {case: found.detail for case, found in verdicts.items() if {*outcomes} & {*found.rows}}


def corners(heading):
    section = CORNERS.partition(f"[{heading}]\n")[2].partition("\n\n")[0].strip()
    return [case.replace("\n|", "\n") for case in re.split(r"\n(?!\|)", section)]


@pytest.mark.parametrize(
    ("seeds", "optimised"),
    [
        (range(15), False),
        pytest.param(range(100, 400), False, marks=pytest.mark.slow),
        pytest.param(range(400, 460), True, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_random_programs_give_pythons_results(tools, seeds, optimised):
    programs = {f"program_{seed}": tools("generator").program(seed) for seed in seeds}
    verdicts = tools("comparison").compare(programs, optimised=optimised)
    assert having(verdicts, "different") == {}
    assert len(having(verdicts, "same")) > 0.7 * len(seeds)


@pytest.mark.slow
def test_the_comparison_sees_a_wrong_number_a_missing_error_and_lost_memory(judged, monkeypatch):
    monkeypatch.setattr(exact, "modulo", exact.floor_quotient)
    monkeypatch.setattr(lists, "place_in", min)
    monkeypatch.setattr(deques.Deque, "_give_back", deques.Deque.clear, raising=False)
    cases = ["note(rng.random() % 0.3)", "[1, 2].pop(2)", "note(len(deque([1])))", "note(1)"]
    assert [*having(judged(cases), "different")] == cases[:3]


@pytest.mark.slow
def test_the_corners_of_the_language_are_right(judged):
    assert having(judged(corners("right")), "different", "refused", "stopped") == {}


@pytest.mark.slow
def test_what_is_not_known_to_be_right_is_refused_or_stopped(judged):
    verdicts = judged(corners("not compiled"))
    assert having(verdicts, "different") == {}
    assert having(verdicts, "refused", "stopped").keys() == verdicts.keys()


def numbers(dtype):
    """An array with zeros, ties, both signs and, if it can hold them, the oddest floats."""
    if dtype.startswith("float"):
        return f"rng.permutation(np.append(ODD_FLOATS, rng.normal(size=9) * 3)).astype(np.{dtype})"
    return f"rng.integers(-4, 9, 20).astype(np.{dtype})"


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [0, 1e-14, 1e-6], ids=["exact", "float64", "float32"])
def test_every_ufunc_gives_numpys_values_and_dtypes(judged, rtol):
    cases = []
    for ufunc in kernels.KERNELS:
        pairs = [("int64", "float64"), ("uint8", "int8"), ("float32", "int8"), ("bool_", "int32")]
        for dtypes in [(dtype,) * ufunc.nin for dtype in DTYPES] + pairs * (ufunc.nin - 1):
            tolerance = 1e-6 if "float32" in dtypes else 1e-14
            if rtol == (tolerance if INEXACT.match(ufunc.__name__) else 0):
                operands = [numbers(dtype) for dtype in dtypes]
                if "shift" in ufunc.__name__ or (ufunc is np.power and "float" not in str(dtypes)):
                    operands[1] = f"rng.integers(0, 4, 20).astype(np.{dtypes[1]})"
                cases.append(f"note_array(np.{ufunc.__name__}({', '.join(operands)}))")
    verdicts = judged(cases, rtol=rtol)
    assert having(verdicts, "different") == {}
    assert len(having(verdicts, "same")) > len(cases) / 2


@pytest.mark.slow
def test_every_function_of_math_gives_pythons_values_and_errors(judged):
    names = [x.__name__ for x in arithmetic.STAND_INS if getattr(x, "__self__", None) is math]
    cases = []
    for name in sorted({*names} - {"comb", "factorial", "gcd", "isqrt", "perm"}):
        count = 2 if name in ("atan2", "copysign", "hypot", "isclose", "pow") else 1
        for scale in 1, -1, -2, 400:  # each row takes another of the odd floats
            first = f"{scale} * ODD_FLOATS[rng.replication % 11]"
            arguments = ", ".join([first, "ODD_FLOATS[rng.integers(11)] * 2"][:count])
            cases.append(f"note(math.{name}({arguments}))")
    inexact = [case for case in cases if "gamma" in case or "hypot" in case]
    assert having(judged(inexact, rtol=1e-13), "different", "refused") == {}
    assert having(judged([x for x in cases if x not in inexact]), "different", "refused") == {}


@pytest.mark.slow
def test_every_reduction_gives_numpys_values_for_each_dtype(judged):
    cases = []
    for name, dtype in itertools.product(REDUCTIONS.split(), DTYPES):
        matrix = "rng.normal(size=(9, 17))" if "float" in dtype else "rng.integers(0, 9, (3, 5))"
        note = "note_array" if name.startswith("cum") else "note"
        lines = [
            f"m = {matrix}.astype(np.{dtype})",
            f"{note}(np.{name}(m))",
            f"note_array(np.{name}(m, axis=small(rng) % 2))",
        ]
        cases.append("\n".join(lines))
    verdicts = judged(cases)
    assert having(verdicts, "different") == {}
    assert len(having(verdicts, "same")) > 0.9 * len(cases)


def test_every_function_of_numpys_that_compiles_is_tested_and_in_the_manual(tools, pytestconfig):
    rules = itertools.chain(*tools("generator").rules().values())
    text = "\n".join([*rules, *corners("right")])
    names = {function.__name__ for function in offered.FUNCTIONS} | {*offered.METHODS}
    assert {name for name in names if f".{name}(" not in text} == set()
    manual = (pytestconfig.rootpath / "docs/typed-models.md").read_text(encoding="utf-8")
    assert {name for name in names if f"`{name}`" not in manual} == set()
