"""From an expression's text to a tree. Python's parser reads it, and nothing ever runs it."""

from __future__ import annotations

import ast
import functools
import itertools
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from distsim import checks
from distsim.errors import InputError

MAX_LENGTH, MAX_DEPTH, MAX_BINS = 1000, 40, 1000
STATISTICS = "mean", "std", "median", "quantile", "cvar"
REDUCTIONS = "sum", "count", "min", "max"
PICTURES = "curve", "histogram"
FUNCTIONS = *STATISTICS, *REDUCTIONS, *PICTURES
ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_OPTIONS = {"quantile": ["p"], "cvar": ["p"], "curve": ["step", "after"], "histogram": ["bins"]}
_KNOWN_AS = {
    "var": "std",
    "variance": "std",
    "percentile": "quantile",
    "len": "count",
    "avg": "mean",
}
_INSTEAD = {ast.BitAnd: "and", ast.BitOr: "or", ast.Invert: "not", ast.BitXor: "**"}
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_PAIRS = {")": "(", "]": "["}
_SHOWN = 45  # characters on each side of a fault


@dataclass(frozen=True)
class Node:
    """A "name", a "constant", a function, an operator, or "[]" for a selection."""

    op: str
    args: tuple[Node, ...]
    value: Any  # of a name or a constant; of a function, its options
    text: str  # the whole expression, and this node's place in it
    start: int
    stop: int

    @functools.cached_property
    def key(self) -> str:
        """The same for any spelling of it. Stores hold it."""
        if not self.args:
            return f"`{self.value}`" if self.op == "name" else repr(self.value)
        options = [f"{name}={value!r}" for name, value in sorted((self.value or {}).items())]
        return f"{self.op}({', '.join([*(each.key for each in self.args), *options])})"

    @property
    def source(self) -> str:
        return self.text[self.start : self.stop]

    def walk(self) -> Iterator[Node]:
        yield self
        for each in self.args:
            yield from each.walk()

    @functools.cached_property
    def names(self) -> dict[str, Node]:
        return {each.value: each for each in self.walk() if each.op == "name"}

    def under(self, op: str, value: Any = None) -> Node:
        return Node(op, (self,), value, self.text, self.start, self.stop)

    def error(self, message: str) -> InputError:
        return pointing(self.text, self.start, self.stop, message)


def pointing(text: str, start: int, stop: int, message: str) -> InputError:
    stop = min(stop, start + 2 * _SHOWN)
    before = "…" * (start > _SHOWN) + checks.plain(text[max(start - _SHOWN, 0) : start])
    after = checks.plain(text[stop : stop + _SHOWN]) + "…" * (len(text) > stop + _SHOWN)
    own = checks.plain(text[start:stop])
    marks = " " * len(before) + "^" * max(len(own), 1)
    return InputError(f"{message}\n    {before}{own}{after}\n    {marks}")


def _masked(text: str) -> str:
    """ASCII of the same length, with a plain word for each name in backticks."""

    def mask(match: re.Match[str]) -> str:
        return "_" * len(match[0]) if match[0][0] == "`" else f'"{"_" * (len(match[0]) - 2)}"'

    def plain(each: str) -> str:
        if each.isspace():
            return " "
        if each.isascii():
            return each if each.isprintable() and each not in "#\\" else "?"
        return "_" if f"_{each}".isidentifier() else "?"

    return "".join(map(plain, _QUOTED.sub(mask, text)))


def check_form(text: str) -> None:
    """The length and the brackets."""
    if len(text) > MAX_LENGTH:
        message = f"an expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}."
        raise pointing(text, MAX_LENGTH, len(text), message)
    opened: list[int] = []
    for i, each in enumerate(_masked(text)):
        if each in "([":
            opened.append(i)
            if len(opened) > MAX_DEPTH:
                raise pointing(text, i, i + 1, _TOO_DEEP)
        elif each in _PAIRS and (not opened or text[opened.pop()] != _PAIRS[each]):
            raise pointing(text, i, i + 1, f'this bracket closes no "{_PAIRS[each]}".')
    if opened:
        raise pointing(text, opened[-1], opened[-1] + 1, "this bracket is never closed.")


_TOO_DEEP = f"the expression is nested too deeply; the limit is a depth of {MAX_DEPTH}."


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text

    def _place(self, tree: Any) -> tuple[int, int]:
        return tree.col_offset, tree.end_col_offset

    def _source(self, tree: ast.AST) -> str:
        return self.text[slice(*self._place(tree))]

    def _error(self, tree: ast.AST, message: str) -> InputError:
        return pointing(self.text, *self._place(tree), message)

    def _name(self, tree: ast.expr) -> str:
        if not all(isinstance(x, ast.Name | ast.Attribute | ast.Load) for x in ast.walk(tree)):
            raise self._error(tree, "a dot may only join names, as in table.column.")
        parts = re.findall(r"`([^`]*)`|([^.`\s()]+)", self._source(tree))
        return ".".join(quoted or word for quoted, word in parts)

    def _constant(self, tree: ast.expr) -> Any:
        match tree:
            case ast.Constant(value=str()):
                return self._source(tree)[1:-1]
            case ast.Constant(value=int() | float() as value):
                return float(value) if abs(value) < 1e308 else math.inf
            case ast.Name(id="inf"):
                return math.inf
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                if isinstance(value := self._constant(operand), float):
                    return -value
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [*map(self._constant, items)]
        raise self._error(tree, "this must be a plain number.")

    def _option(self, name: str, tree: ast.expr) -> Any:
        value = self._constant(tree)
        number = isinstance(value, float) and math.isfinite(value)
        if name == "p" and not (number and 0 < value < 1):
            hint = f" For {value:g}%, write {value / 100:g}." if number and 1 < value < 100 else ""
            raise self._error(tree, f"p must be above 0 and below 1.{hint}")
        if name == "step" and not (number and value > 0):
            raise self._error(tree, "step must be a number above 0.")
        if name == "after" and not (number or value == "last"):
            raise self._error(tree, 'after must be a number, or "last".')
        if name == "bins":
            edges = value if isinstance(value, list) and {*map(type, value)} == {float} else []
            if len(edges) < 2 or any(a >= b for a, b in itertools.pairwise(edges)):
                raise self._error(tree, "bins must list two or more rising edges, as [0, 1, 5].")
        return value

    def _options(self, name: str, call: ast.Call) -> dict[str, Any]:
        known = _OPTIONS.get(name, [])
        usage = f"write {name}({', '.join(['x', *(k if k == 'p' else k + '=…' for k in known)])})."
        given = dict(zip(known, call.args[1:], strict=False))
        for each in call.keywords:
            if each.arg not in known or each.arg in given:
                raise self._error(each, f"{name} does not take this: {usage}")
            given[each.arg] = each.value
        if len(call.args) > 1 + len(known):
            raise self._error(call.args[1 + len(known)], f"{name} does not take this: {usage}")
        if not call.args or ("p" in known and "p" not in given):
            raise self._error(call, f"something is missing: {usage}")
        return {option: self._option(option, tree) for option, tree in given.items()}

    def node(self, tree: ast.expr, depth: int = 0) -> Node:
        def made(op: str, args: Any = (), value: Any = None) -> Node:
            own = tuple(self.node(each, depth + 1) for each in args)
            return Node(op, own, value, self.text, *self._place(tree))

        if depth > MAX_DEPTH:
            raise self._error(tree, _TOO_DEEP)
        match tree:
            case ast.Name() | ast.Attribute():
                return made("name", value=self._name(tree))
            case ast.Constant(value=str() | int() | float()):
                return made("constant", value=self._constant(tree))
            case ast.Call(func=function):
                if (name := self._source(function)) not in FUNCTIONS:
                    last = name.rpartition(".")[2]
                    hint = checks.suggest(_KNOWN_AS.get(last.lower(), last), FUNCTIONS)
                    raise self._error(function, f"unknown function {checks.brief(name)}. {hint}")
                options = {"p": 0.5} if name == "median" else {}
                options |= self._options(name, tree)
                return made("quantile" if name == "median" else name, tree.args[:1], options)
            case ast.BinOp(op=op) if type(op) in ARITHMETIC:
                return made(ARITHMETIC[type(op)], [tree.left, tree.right])
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _INSTEAD:
                raise self._error(tree, f'write "{_INSTEAD[type(op)]}" for this operator.')
            case ast.UnaryOp(op=ast.UAdd()):
                return self.node(tree.operand, depth + 1)
            case ast.UnaryOp():
                return made("not" if isinstance(tree.op, ast.Not) else "negative", [tree.operand])
            case ast.BoolOp():
                return made("and" if isinstance(tree.op, ast.And) else "or", tree.values)
            case ast.Compare(ops=ops) if all(type(op) in COMPARISONS for op in ops):
                pairs = zip(ops, itertools.pairwise([tree.left, *tree.comparators]), strict=True)
                first, *more = (made(COMPARISONS[type(op)], pair) for op, pair in pairs)
                place = self.text, *self._place(tree)
                return Node("and", (first, *more), None, *place) if more else first
            case ast.Subscript(slice=ast.Constant() | ast.Slice() | ast.UnaryOp(op=ast.USub())):
                message = "brackets take a condition, as x[x > 0]. A column is table.column."
                raise self._error(tree.slice, message)
            case ast.Subscript():
                return made("[]", [tree.value, tree.slice])
        raise self._error(tree, "an expression cannot hold this. Put an odd name in `backticks`.")


def parse(text: str) -> Node:
    check_form(text := text.strip())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(_masked(text), mode="eval").body
    except SyntaxError as error:
        at = min((error.offset or len(text) + 1) - 1, len(text))
        hints = {
            "[“”‘’]": "Use straight quotes.",
            r"\d\s*%": "Write a share as 0.95.",
            "(?<![<>=!])=(?!=)": "To compare, write ==.",
            "": "Put an odd name in `backticks`.",
        }
        hint = next(hint for sign, hint in hints.items() if re.search(sign, text))
        raise pointing(text, at, at + 1, f"the expression cannot be read here. {hint}") from None
    except (RecursionError, MemoryError):
        raise pointing(text, 0, len(text), _TOO_DEEP) from None
    return _Reader(text).node(tree)
