"""Compiles a batch of programs as one model, and compares each with what CPython makes of it."""

from __future__ import annotations

import ast
import contextlib
import copy
import ctypes
import functools
import importlib.util
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from distsim.compiler.cache import recipes
from distsim.compiler.codegen import linking
from distsim.compiler.codegen.syntax import statements
from distsim.compiler.errors import UNSURE, CompileError
from distsim.compiler.reading.forms import record_of
from distsim.compiler.runtime import native, protocol
from distsim.compiler.runtime.machine import Fault, Machine
from distsim.compiler.runtime.space import Space
from distsim.streams import Family
from distsim.streams.generator import Stream

ROWS = 12  # that each program runs, with other random numbers
SAME, SAME_ERROR, STOPPED, REFUSED, DIFFERENT = "same", "error", "stopped", "refused", "different"
_FAMILY = Family(1)
_FORM = record_of({"which": 0})


class Outcome(NamedTuple):
    trace: list[float]
    error: str = ""  # its class, and a message


class Verdict(NamedTuple):
    rows: list[str]  # for each row, one of SAME, SAME_ERROR and so on
    detail: str = ""


def source_of(programs: Mapping[str, str]) -> str:
    support = Path(__file__).with_name("support.py").read_text(encoding="utf-8")
    calls = [f"    if which == {i}:\n        {name}(rng)\n" for i, name in enumerate(programs)]
    model = "def model(rng, which):\n" + "".join(calls) + "    return G_TRACE\n"
    return "\n\n".join([support, *programs.values(), model])


@contextlib.contextmanager
def imported(source: str) -> Iterator[ModuleType]:
    """Import some text as the module `batch`, whose file lasts meanwhile."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "batch.py")
        file.write_text(source, encoding="utf-8")
        specification = importlib.util.spec_from_file_location("batch", file)
        module = sys.modules["batch"] = importlib.util.module_from_spec(specification)
        with warnings.catch_warnings(action="ignore"):
            specification.loader.exec_module(module)
            yield module


# Python.


class Python:
    def __init__(self, namespace: dict[str, Any]) -> None:
        self._namespace = namespace
        self._globals = {name: value for name, value in namespace.items() if name[:2] == "G_"}

    def prepared(self, name: str, row: int) -> tuple[Any, Stream]:
        """Put the globals back as they were, and return a program and its `rng`."""
        self._namespace.update(copy.deepcopy(self._globals))
        return self._namespace[name], Stream(_FAMILY, row)

    def run(self, name: str, row: int) -> Outcome:
        program, rng = self.prepared(name, row)
        try:
            program(rng)
        except Exception as error:
            return Outcome([], f"{type(error).__name__}: {error}")
        return Outcome(self._namespace["G_TRACE"])


def _leaves_the_numbers(name: str, source: str, row: int) -> bool:
    """Tell whether in Python an int outgrows 64 bits, or NumPy warns of its arithmetic."""
    beyond = []

    def watch(value: Any) -> Any:
        if isinstance(value, complex) or (type(value) is int and not -(2**63) <= value < 2**63):
            beyond.append(value)
        return value

    def watched_sum(items: Any, start: Any = 0) -> Any:
        return functools.reduce(lambda total, item: watch(total + item), items, start)

    namespace = {"__name__": "batch", "watch": watch, "sum": watched_sum}
    exec(ast.unparse(_Watching().visit(ast.parse(source_of({name: source})))), namespace)
    beyond.clear()  # the constants of support.py
    with warnings.catch_warnings(record=True, action="always") as warned:
        Python(namespace).run(name, row)
    return bool(beyond) or any(warning.category is RuntimeWarning for warning in warned)


class _Watching(ast.NodeTransformer):
    """Passes the result of each operator and call through `watch`."""

    def _watched(self, node: ast.expr) -> ast.expr:
        return ast.Call(ast.Name("watch", ast.Load()), [self.generic_visit(node)], [])

    visit_BinOp = visit_UnaryOp = visit_Call = _watched

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        can_be_read_again = not any(isinstance(part, ast.Call) for part in ast.walk(node.target))
        afterwards = [ast.Expr(self._watched(node.target))] if can_be_read_again else []
        return [self.generic_visit(node), *afterwards]


# Compiled code.


class _Compiled:
    def __init__(self, module: ModuleType, names: list[str], optimised: bool) -> None:
        self.refusals: dict[str, str] = {}
        self._names, self._write = names, statements.write
        recipe = recipes.Recipe(
            module.model, ["rng"], _FORM, recipes.REPLICATIONS, copies_arrays=True
        )
        with contextlib.ExitStack() as patches:
            patches.enter_context(mock.patch.object(statements, "write", self._write_or_leave_out))
            if not optimised:
                quick = functools.partial(native.object_code, effort=0)
                patches.enter_context(
                    mock.patch.multiple(native, optimise=mock.Mock(), object_code=quick)
                )
            binary = linking.compile_recipe(recipe)
        self._machine = Machine(binary, [*map(recipe.reach.site, binary.sites)])
        self._machine.enter(Space(), _FAMILY, lasting=False)

    def _write_or_leave_out(self, program: Any, version: Any, module: Any) -> None:
        """Give a program that is refused an empty body, so that the rest of the batch compiles."""
        definition = version.definition
        try:
            self._write(program, version, module)
        except CompileError as refusal:
            if definition.name not in self._names or refusal.is_fatal or program.final:
                raise
            self.refusals[definition.name] = refusal.what
            definition.body, version.facts_read, version.callees = [], {}, {}
            self._write(program, version, module)

    def run(self, which: int, row: int) -> Outcome:
        machine = self._machine
        machine.reset(hurried=False)
        rows = machine.tape(recipes.REPLICATIONS["replications"], (row, 1))
        try:
            machine.call("replications", rows, machine.tape(_FORM, {"which": which}))
        except Fault as fault:
            return Outcome([], fault.reason)
        return Outcome(machine.output().values.tolist())

    def blocks_in_use(self) -> int | None:
        """Count the blocks that the last row left on the heap, unless it moved to a larger one."""
        state, heaps = self._machine.state, self._machine.space.heaps
        if len(heaps) > 1:
            del heaps[:-1]
            return None
        count, address = 0, int(state[protocol.BASE])
        while address < state[protocol.TOP]:
            count += 1
            address += 1 << ctypes.c_int64.from_address(address).value
        for address in state[protocol.FREE : protocol.HEAP_WORDS].tolist():
            while address and count >= 0:  # a block that is freed twice makes a circle
                count -= 1
                address = ctypes.c_int64.from_address(address).value
        return count


# The comparison.


def _class_of(error: str) -> str:
    name = error.partition(":")[0].removeprefix("numpy.linalg.")
    return {"UnboundLocalError": "NameError", "AxisError": "IndexError"}.get(name, name)


def _difference(plain: Outcome, compiled: Outcome, rtol: float) -> str:
    if plain.error or compiled.error:
        if _class_of(plain.error) == _class_of(compiled.error):
            return ""
        return f"Python: {plain.error or 'no error'}. Compiled: {compiled.error or 'no error'}"
    if len(plain.trace) != len(compiled.trace):
        return f"there are {len(plain.trace)} notes in Python, and {len(compiled.trace)} compiled"
    agree = np.isclose(compiled.trace, plain.trace, rtol=rtol, atol=0, equal_nan=True)
    if agree.all():
        return ""
    place = agree.argmin()
    return f"note {place} is {plain.trace[place]} in Python, and {compiled.trace[place]} compiled"


def _is_listed_stop(name: str, source: str, row: int, error: str) -> bool:
    """Tell whether compiled code has ended a row with one of the errors that the manual lists."""
    if error.startswith(UNSURE):
        return True
    is_arithmetic = _class_of(error) in ("OverflowError", "ZeroDivisionError", "ValueError")
    return is_arithmetic and _leaves_the_numbers(name, source, row)


def compare(
    programs: Mapping[str, str], *, optimised: bool = True, rtol: float = 0.0
) -> dict[str, Verdict]:
    """Return a verdict on each program, which is the text of a function of `rng` by its name."""
    with imported(source_of(programs)) as module:
        compiled, python = _Compiled(module, [*programs], optimised), Python(vars(module))
        usual_blocks = None
        while usual_blocks is None:  # until the globals fit one heap
            compiled.run(-1, 0)
            usual_blocks = compiled.blocks_in_use()

        def judge(which: int, name: str, row: int) -> tuple[str, str]:
            plain, fast = python.run(name, row), compiled.run(which, row)
            blocks = compiled.blocks_in_use()
            if difference := _difference(plain, fast, rtol):
                if _is_listed_stop(name, programs[name], row, fast.error):
                    return STOPPED, ""
                return DIFFERENT, f"row {row}: {difference}"
            if plain.error:
                return SAME_ERROR, ""
            if "G_" not in programs[name] and blocks not in (None, usual_blocks):
                return DIFFERENT, f"row {row}: {blocks - usual_blocks} blocks of memory are lost"
            return SAME, ""

        verdicts = {name: Verdict([REFUSED], why) for name, why in compiled.refusals.items()}
        for which, name in enumerate(programs):
            if name not in verdicts:
                rows, details = zip(*(judge(which, name, row) for row in range(ROWS)), strict=True)
                verdicts[name] = Verdict([*rows], next(filter(None, details), ""))
        return verdicts
