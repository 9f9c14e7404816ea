"""From an expression's text to a tree. Python's parser reads it, and nothing ever runs it."""

from __future__ import annotations

import ast
import itertools
import math
import re
import warnings
from collections.abc import Iterable

from distsim.errors import InputError
from distsim.expressions import operators
from distsim.expressions.aggregates import Item
from distsim.expressions.elementary import Elementary
from distsim.expressions.functions import FUNCTIONS, function_named
from distsim.expressions.grouping.nodes import By
from distsim.expressions.nodes import (
    Constant,
    Evaluator,
    Function,
    Name,
    Node,
    OptionValue,
    names_in,
)
from distsim.expressions.places import Place
from distsim.expressions.statistics.statistic import Picture
from distsim.expressions.values import flat
from distsim.util import checks

MAX_LENGTH = 1000
MAX_DEPTH = 40
_LARGEST_NUMBER = 1e308  # a larger one is read as infinite
_BY = "by"  # any call may have it, and `grouping/reading.py` says where it makes sense
_TOO_DEEP = f"the expression is nested too deeply; the limit is a depth of {MAX_DEPTH}."
_LAST_POSITION = 2**53  # in an array; floats hold every whole number up to this
_IN_BRACKETS = "brackets take a condition, as x[x > 0], or a whole number, as x[0] or x[-1]."

_ARITHMETIC: dict[type[ast.AST], type[Node]] = {
    ast.Add: operators.Add,
    ast.Sub: operators.Subtract,
    ast.Mult: operators.Multiply,
    ast.Div: operators.Divide,
    ast.Pow: operators.Power,
}
_COMPARISONS: dict[type[ast.AST], type[Node]] = {
    ast.Lt: operators.Less,
    ast.LtE: operators.LessOrEqual,
    ast.Gt: operators.Greater,
    ast.GtE: operators.GreaterOrEqual,
    ast.Eq: operators.Equal,
    ast.NotEq: operators.NotEqual,
}
# What to suggest for the functions and operators that users know from elsewhere.
_FUNCTION_INSTEAD = {
    "var": "std",
    "variance": "std",
    "percentile": "quantile",
    "len": "count",
    "avg": "mean",
    "ln": "log",
    "int": "floor",
}
_OPERATOR_INSTEAD = {ast.BitAnd: "and", ast.BitOr: "or", ast.Invert: "not", ast.BitXor: "**"}

_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_OPENING_BRACKET = {")": "(", "]": "["}


def parse(text: str) -> Node:
    """Return the tree of an expression, or raise an error that points at what is wrong."""
    text = text.strip()
    check_form(text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(_masked(text), mode="eval").body
    except SyntaxError as error:
        position = min(error.offset - 1, len(text)) if error.offset else len(text)
        message = f"the expression cannot be read here. {_syntax_hint(text)}"
        raise Place(text, position, position + 1).error(message) from None
    except (RecursionError, MemoryError):
        raise Place(text, 0, len(text)).error(_TOO_DEEP) from None
    return _Reader(text).node(tree)


def check_form(text: str) -> None:
    """Raise an error if the text is too long, or its brackets are unmatched or too deep."""
    if len(text) > MAX_LENGTH:
        message = f"an expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}."
        raise Place(text, MAX_LENGTH, len(text)).error(message)
    open_brackets: list[Place] = []
    for position, character in enumerate(_masked(text)):
        if character in "([":
            open_brackets.append(Place(text, position, position + 1))
            if len(open_brackets) > MAX_DEPTH:
                raise open_brackets[-1].error(_TOO_DEEP)
        elif character in _OPENING_BRACKET:
            opening = _OPENING_BRACKET[character]
            if not open_brackets or open_brackets[-1].source != opening:
                message = f'this bracket closes no "{opening}".'
                raise Place(text, position, position + 1).error(message)
            open_brackets.pop()
    if open_brackets:
        raise open_brackets[-1].error("this bracket is never closed.")


def _syntax_hint(text: str) -> str:
    """Return the likeliest remedy for a text that Python's parser cannot read."""
    if re.search("[“”‘’]", text):
        return "Use straight quotes."
    if re.search(r"\d\s*%", text):
        return "Write a share as 0.95."
    if re.search("(?<![<>=!])=(?!=)", text):
        return "To compare, write ==."
    return "Put an odd name in `backticks`."


def _masked(text: str) -> str:
    """Return ASCII of the same length for Python's parser, so that its offsets fit the text.

    A name in backticks becomes a plain word, and a string loses its contents.
    """
    unquoted = _QUOTED.sub(_masked_quotation, text)
    return "".join(_masked_character(character) for character in unquoted)


def _masked_quotation(match: re.Match[str]) -> str:
    quotation = match[0]
    if quotation.startswith("`"):
        return "_" * len(quotation)
    return '"' + "_" * (len(quotation) - 2) + '"'


def _masked_character(character: str) -> str:
    """Return an ASCII character in its place, or "?", which Python refuses, if it has no use."""
    if character.isspace():
        return " "
    if character.isascii():
        is_allowed = character.isprintable() and character not in "#\\"
        return character if is_allowed else "?"
    return "_" if f"_{character}".isidentifier() else "?"


class _Reader:
    """Turns Python's tree of the masked text into nodes, with names and strings from the text."""

    def __init__(self, text: str) -> None:
        self._text = text

    def node(self, tree: ast.expr, depth: int = 0) -> Node:
        """Return the node for a part of Python's tree that lies `depth` levels below the root."""
        if depth > MAX_DEPTH:
            raise self._error(tree, _TOO_DEEP)
        match tree:
            case ast.Name() | ast.Attribute():
                return Name(self._place(tree), name=self._name(tree))
            case ast.Constant(value=str()):
                return Constant(self._place(tree), value=self._string(tree))
            case ast.Constant(value=int() | float() as number):
                return Constant(self._place(tree), value=_as_float(number))
            case ast.Call():
                return self._call(tree, depth)
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self._operation(_ARITHMETIC[type(op)], tree, [tree.left, tree.right], depth)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _OPERATOR_INSTEAD:
                raise self._error(tree, f'write "{_OPERATOR_INSTEAD[type(op)]}" for this operator.')
            case ast.UnaryOp(op=ast.UAdd()):
                return self.node(tree.operand, depth + 1)
            case ast.UnaryOp(op=ast.Not()):
                return self._operation(operators.Not, tree, [tree.operand], depth)
            case ast.UnaryOp(op=ast.USub()):
                return self._operation(operators.Negative, tree, [tree.operand], depth)
            case ast.BoolOp(op=ast.And()):
                return self._operation(operators.And, tree, tree.values, depth)
            case ast.BoolOp(op=ast.Or()):
                return self._operation(operators.Or, tree, tree.values, depth)
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                return self._comparison(tree, depth)
            case ast.Subscript(slice=ast.Constant(value=str() | bool()) | ast.Slice()):
                raise self._error(tree.slice, f"{_IN_BRACKETS} A column is table.column.")
            case ast.Subscript():
                return self._subscript(tree, depth)
        raise self._error(tree, "an expression cannot hold this. Put an odd name in `backticks`.")

    def _operation(
        self, operator: type[Node], tree: ast.expr, operands: Iterable[ast.expr], depth: int
    ) -> Node:
        """Return the node of an operator that stands at `tree`, with its operands read too."""
        args = tuple(self.node(operand, depth + 1) for operand in operands)
        return operator(self._place(tree), args)

    def _subscript(self, tree: ast.Subscript, depth: int) -> Node:
        """Return the node of `x[condition]`, or of `x[0]` if a constant stands in the brackets."""
        subject = self.node(tree.value, depth + 1)
        inside = self.node(tree.slice, depth + 1)
        if inside.names or inside.is_condition:
            return operators.Selection(self._place(tree), (subject, inside))
        position = flat(Evaluator({}, 1).numbers(inside)).item()
        if not position.is_integer() or abs(position) > _LAST_POSITION:
            raise inside.error(_IN_BRACKETS)
        return Item(self._place(tree), (subject,), position=int(position))

    def _comparison(self, tree: ast.Compare, depth: int) -> Node:
        """Return the node of a comparison. The chain `a < b < c` is `a < b and b < c`."""
        sides = itertools.pairwise([tree.left, *tree.comparators])
        links = [
            self._operation(_COMPARISONS[type(op)], tree, pair, depth)
            for op, pair in zip(tree.ops, sides, strict=True)
        ]
        if len(links) == 1:
            return links[0]
        return operators.And(self._place(tree), tuple(links))

    def _call(self, call: ast.Call, depth: int) -> Node:
        """Return the node of a call of one of the `FUNCTIONS`."""
        name = self._place(call.func).source
        if name not in FUNCTIONS:
            bare_name = name.rpartition(".")[2]  # as of np.mean
            meant = _FUNCTION_INSTEAD.get(bare_name.lower(), bare_name)
            hint = checks.suggest(meant, tuple(FUNCTIONS))
            raise self._error(call.func, f"unknown function {checks.brief(name)}. {hint}")
        function = function_named(name)
        options = self._options(call, name, function)
        argument = self.node(call.args[0], depth + 1)
        node = function.called(self._place(call), argument, options)
        expressions = self._expressions(call, function, depth)
        by = expressions.pop(_BY, None)
        if expressions:
            assert isinstance(node, Function)  # a shorthand that takes them stands for a call
            node = node.with_expressions(expressions)
        return node if by is None else By(self._place(call), (node, by))

    def _expressions(self, call: ast.Call, function: type[Function], depth: int) -> dict[str, Node]:
        """Return those of a call's options that are expressions, by name."""
        expressions = {}
        for keyword in call.keywords:
            if keyword.arg in expressions:
                raise self._error(keyword, f"{keyword.arg} is given twice.")
            if keyword.arg is not None and keyword.arg in (_BY, *function.accepts_expressions):
                expressions[keyword.arg] = self.node(keyword.value, depth + 1)
        return expressions

    def _options(
        self, call: ast.Call, symbol: str, function: type[Function]
    ) -> dict[str, OptionValue]:
        """Return a call's checked constants, by name. Raise if it has too much or too little."""
        accepted = function.accepts
        by_name = {option.name: option for option in accepted}
        usage = _usage(symbol, function)
        unwanted = f"{symbol} does not take this: {usage}"
        positional = call.args[1:]
        given = dict(zip(by_name, positional, strict=False))
        for keyword in call.keywords:
            if keyword.arg in (_BY, *function.accepts_expressions):
                continue
            if keyword.arg not in by_name or keyword.arg in given:
                raise self._error(keyword, unwanted)
            given[keyword.arg] = keyword.value
        if len(positional) > len(accepted):
            raise self._error(positional[len(accepted)], unwanted)
        lacks_option = any(option.required and option.name not in given for option in accepted)
        if lacks_option or not call.args:
            raise self._error(call, f"something is missing: {usage}")
        options = {}
        for name, tree in given.items():
            options[name] = self._option_value(tree)
            if names_in(options[name]):  # it is checked once its value is known
                continue
            complaint = by_name[name].complaint(options[name])
            if complaint:
                raise self._error(tree, complaint)
        return options

    def _option_value(self, tree: ast.expr) -> OptionValue:
        """Return the number, string, name or list that is written out at `tree`."""
        match tree:
            case ast.Constant(value=str()):
                return self._string(tree)
            case ast.Constant(value=int() | float() as number):
                return _as_float(number)
            case ast.Name(id="inf"):
                return math.inf
            case ast.Name() | ast.Attribute():
                return Name(self._place(tree), name=self._name(tree))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                magnitude = self._option_value(operand)
                if isinstance(magnitude, float):
                    return -magnitude
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._option_value(item) for item in items]
        raise self._error(tree, "this must be a plain number.")

    def _name(self, tree: ast.expr) -> str:
        """Return the name of an output or of `table.column`, without backticks or spaces."""
        for part in ast.walk(tree):
            if not isinstance(part, ast.Name | ast.Attribute | ast.Load):
                raise self._error(tree, "a dot may only join names, as in table.column.")
        words = re.findall(r"`([^`]*)`|([^.`\s()]+)", self._place(tree).source)
        return ".".join(in_backticks or bare for in_backticks, bare in words)

    def _string(self, tree: ast.expr) -> str:
        """Return what stands between a string's quotes."""
        return self._place(tree).source[1:-1]

    def _place(self, tree: ast.expr | ast.keyword) -> Place:
        assert tree.end_col_offset is not None  # the parser always sets it
        return Place(self._text, tree.col_offset, tree.end_col_offset)

    def _error(self, tree: ast.expr | ast.keyword, message: str) -> InputError:
        return self._place(tree).error(message)


def _as_float(number: float) -> float:
    return float(number) if abs(number) < _LARGEST_NUMBER else math.inf


def _usage(symbol: str, function: type[Function]) -> str:
    """Return how to call a function, such as "write curve(x, step=…, after=…)."."""
    parameters = ["x"]
    for option in function.accepts:
        parameters.append(option.name if option.required else f"{option.name}=…")
    parameters += [f"{keyword}=…" for keyword in function.accepts_expressions]
    if not issubclass(function, Picture | Elementary):
        parameters.append(f"{_BY}=…")
    return f"write {symbol}({', '.join(parameters)})."
