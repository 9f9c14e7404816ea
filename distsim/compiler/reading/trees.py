"""Finds the syntax tree of a running function, and checks that its file has not changed since."""

from __future__ import annotations
import __future__

import ast
import dis
import functools
import linecache
import sys
from types import CodeType, FunctionType
from typing import NamedTuple

from distsim.compiler.errors import Unreadable
from distsim.compiler.reading.sources import Node, nested_codes

Scope = Node | ast.GeneratorExp  # what has a code object in every version of Python

# These instructions vary with what else was compiled at the same time, as in a notebook's cell.
_INCIDENTAL_INSTRUCTIONS = {"PUSH_NULL", "EXTENDED_ARG", "NOP"}

SENT_SOURCES: dict[str, str] = {}  # by name, the text of files that this process may lack


class _ParsedFile(NamedTuple):
    """The functions, lambdas and generator expressions of a file, as syntax and as bytecode."""

    nodes: list[Scope]  # the outermost first
    codes: list[CodeType]


def tree_of(function: FunctionType) -> Node:
    """Return the syntax tree of a function or a lambda, or raise `Unreadable`."""
    node = tree_of_code(function.__code__)
    assert not isinstance(node, ast.GeneratorExp)
    return node


def tree_of_code(code: CodeType) -> Scope:
    """Return the syntax tree from which some code was compiled.

    Raise `Unreadable` if it has no source, or if its file no longer holds the code that is running.
    """
    future_flags = code.co_flags & __future__.annotations.compiler_flag
    for source in (SENT_SOURCES.get(code.co_filename, ""), present_source(code.co_filename)):
        parsed = _parse(source, future_flags)
        if _is_among(code, parsed.codes):
            for node in reversed(parsed.nodes):  # the innermost first
                if is_node_of(node, code):
                    return node

    is_real_file = not code.co_filename.startswith("<")
    if source and is_real_file:
        raise Unreadable(
            f"{code.co_filename} has changed since {code.co_name}() was imported.", "Reload it."
        )
    raise Unreadable(
        f"The source of {code.co_name}() cannot be read.",
        "Define it in a file, or in a notebook's cell with no %%magic.",
    )


def source_of(filename: str) -> str:
    """Return the text of a file as it was sent to this process, or else as it is now."""
    return SENT_SOURCES.get(filename) or present_source(filename)


def present_source(filename: str) -> str:
    """Return the present text of a file, a notebook's cell or `python -c`, or "" if it has none."""
    linecache.checkcache(filename)
    if filename == "<string>" and sys.argv[:1] == ["-c"]:
        # The command stands just before the script's own arguments.
        return sys.orig_argv[-len(sys.argv)]
    if filename.startswith("<frozen "):  # as some modules of the standard library are
        module = sys.modules.get(filename.removeprefix("<frozen ").removesuffix(">"))
        filename = getattr(module, "__file__", None) or filename
    return "".join(linecache.getlines(filename))


@functools.lru_cache(64)
def _parse(source: str, future_flags: int) -> _ParsedFile:
    """Parse and compile a file's text. Text that is not valid Python has no functions."""
    flags = future_flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    try:
        tree = ast.parse(source)
        module_code = compile(source, "", "exec", flags, dont_inherit=True)
    except (SyntaxError, ValueError):
        return _ParsedFile([], [])
    nodes = [node for node in ast.walk(tree) if isinstance(node, Scope)]
    return _ParsedFile(nodes, list(nested_codes(module_code)))


def _is_among(code: CodeType, candidates: list[CodeType]) -> bool:
    """Tell whether one of the candidates has this code's name, first line and instructions."""
    # pytest rewrites the asserts in a test, whose instructions then never match its file.
    is_rewritten = any("@pytest_ar" in part.co_names for part in nested_codes(code))
    for candidate in candidates:
        if candidate.co_firstlineno != code.co_firstlineno or candidate.co_name != code.co_name:
            continue
        if is_rewritten or _instructions(candidate) == _instructions(code):
            return True
    return False


def _instructions(code: CodeType) -> list[tuple[str, str]]:
    """Return the name and the operand of each instruction, with those of nested functions.

    What depends on how the code was compiled, rather than on its source, is left out.
    """
    steps = []
    for part in nested_codes(code):
        for instruction in dis.get_instructions(part):
            if instruction.opname not in _INCIDENTAL_INSTRUCTIONS:
                name = instruction.opname.replace("METHOD", "ATTR")
                steps.append((name, _operand_text(instruction)))
    return steps


def _operand_text(instruction: dis.Instruction) -> str:
    """Return an instruction's operand as text to compare, or "" for a jump or for nested code."""
    operand = instruction.argval
    if instruction.opcode in dis.hasjrel or isinstance(operand, CodeType):
        return ""
    if type(operand) is frozenset:
        return repr(sorted(operand, key=repr))
    return repr(operand)


def is_node_of(node: Scope, code: CodeType) -> bool:
    """Tell whether code was compiled from a node, given that it was from none within the node."""
    if isinstance(node, ast.FunctionDef):
        decorator_lines = [decorator.lineno for decorator in node.decorator_list]
        first_line = min([node.lineno, *decorator_lines])
        return node.name == code.co_name and first_line == code.co_firstlineno

    # A line may have several lambdas, or several generator expressions.
    name = "<lambda>" if isinstance(node, ast.Lambda) else "<genexpr>"
    if code.co_name != name or node.lineno != code.co_firstlineno:
        return False
    if isinstance(node, ast.Lambda):
        return any(_come_from(node.body, code))
    inside = _come_from(node, code)
    return bool(inside) and all(inside)


def _come_from(node: ast.expr, code: CodeType) -> list[bool]:
    """Return whether each instruction that stands for some source comes from within a node."""
    node_start = node.lineno, node.col_offset
    node_end = node.end_lineno or 0, node.end_col_offset or 0
    answers = []
    for line, end_line, column, end_column in code.co_positions():
        if column or end_column:
            start = line or 0, column or 0
            end = end_line or 0, end_column or 0
            answers.append(node_start <= start and end <= node_end)
    return answers
