"""The protocol of an expression's nodes, its leaves, and the evaluator that walks them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from distsim.errors import InputError
from distsim.expressions.clocks import Clock
from distsim.expressions.places import Place
from distsim.expressions.values import Value, flat, shaped_like
from distsim.util.checks import brief

# A `Name` stands for a parameter, until its value is known.
OptionValue: TypeAlias = "float | str | Name | list[OptionValue]"
_SEARCHED_FOR_TEXT = 1000  # the values among which an example is sought for an error


@dataclass(frozen=True)
class Node:
    """A part of an expression, with the parts `args` beneath it."""

    symbol: ClassVar[str]  # its name in keys and in messages
    is_condition: ClassVar[bool] = False  # whether it is 1 for true and 0 for false
    # Whether it needs a replication's whole array at once, which a run without end does not have.
    needs_whole_row: ClassVar[bool] = False

    place: Place
    args: tuple[Node, ...] = ()

    def evaluate(self, evaluator: Evaluator) -> Value:
        """Return its values in the evaluator's rows."""
        raise NotImplementedError

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        """Return its clock if its values are dates or durations, given the outputs' clocks."""
        return None

    @functools.cached_property
    def key(self) -> str:
        """A text that is the same for any spelling of it. Stores hold it, so it cannot change."""
        return f"{self.symbol}({', '.join(arg.key for arg in self.args)})"

    @property
    def source(self) -> str:
        """Its text, as the user wrote it."""
        return self.place.source

    def walk(self) -> Iterator[Node]:
        """Yield this node, and then all those beneath it."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    @functools.cached_property
    def names(self) -> dict[str, Name]:
        """The names of the outputs that it uses, each with the last node that mentions it."""
        return {node.name: node for node in self.walk() if isinstance(node, Name)}

    def error(self, message: str) -> InputError:
        """Return an error that points at this node in the text."""
        return self.place.error(message)


@dataclass(frozen=True, kw_only=True)
class Name(Node):
    """The name of one of the model's outputs."""

    name: str

    @functools.cached_property
    def key(self) -> str:
        return f"`{self.name}`"

    def evaluate(self, evaluator: Evaluator) -> Value:
        output = evaluator.outputs.get(self.name)
        if output is None:
            return np.full(evaluator.row_count, np.nan)
        return output

    def clock(self, clocks: Mapping[str, Clock]) -> Clock | None:
        return clocks.get(self.name)


@dataclass(frozen=True, kw_only=True)
class Constant(Node):
    """A number, or a string in quotes."""

    value: float | str

    @functools.cached_property
    def key(self) -> str:
        return repr(self.value)

    def evaluate(self, evaluator: Evaluator) -> Value:
        dtype = object if isinstance(self.value, str) else float
        return np.broadcast_to(np.array(self.value, dtype), evaluator.row_count)


def is_string(node: Node) -> bool:
    """Return whether a node is a string in quotes."""
    return isinstance(node, Constant) and isinstance(node.value, str)


class Option(NamedTuple):
    """A constant that a function takes after its argument, by position or by name."""

    name: str
    complaint: Callable[[OptionValue], str | None]  # says what is wrong with a value, if anything
    required: bool = False


def names_in(value: OptionValue) -> dict[str, Name]:
    """Return the names of the parameters that an option's value has yet to be given."""
    if isinstance(value, list):
        return {name: node for item in value for name, node in names_in(item).items()}
    return {value.name: value} if isinstance(value, Name) else {}


@dataclass(frozen=True)
class Function(Node):
    """A call with one argument, and perhaps options. `functions.py` lists those that users have.

    An option that is an expression is one of its `args`, so whatever walks the tree finds it.
    """

    accepts: ClassVar[tuple[Option, ...]] = ()
    accepts_expressions: ClassVar[tuple[str, ...]] = ()  # options that are given by name only

    options: Mapping[str, OptionValue] = field(default_factory=dict)  # the constants given
    keywords: tuple[str, ...] = ()  # the names of the `args` after the first

    @classmethod
    def called(cls, place: Place, argument: Node, options: Mapping[str, OptionValue]) -> Node:
        """Return the node that a call stands for. A shorthand returns that of another function."""
        return cls(place, (argument,), options)

    @property
    def argument(self) -> Node:
        return self.args[0]

    def with_expressions(self, expressions: Mapping[str, Node]) -> Node:
        """Return the node of this call with some of the options that are expressions, by name."""
        keywords = tuple(sorted(expressions))
        args = (self.argument, *(expressions[keyword] for keyword in keywords))
        return replace(self, args=args, keywords=keywords)

    def expression(self, option: str) -> Node | None:
        """Return an option that is an expression, if it was given."""
        if option not in self.keywords:
            return None
        return self.args[1 + self.keywords.index(option)]

    @property
    def named_options(self) -> dict[str, Name]:
        """The parameters that stand among its options, as `p` does in `quantile(waits, p)`."""
        return names_in(list(self.options.values()))

    def number(self, option: str) -> float:
        """Return the value of an option that was given, and that can only be a number."""
        value = self.options[option]
        assert isinstance(value, float)
        return value

    @functools.cached_property
    def key(self) -> str:
        parts = [self.argument.key]
        for keyword, node in zip(self.keywords, self.args[1:], strict=True):
            parts.append(f"{keyword}={node.key}")
        for name in sorted(self.options):
            parts.append(f"{name}={self.options[name]!r}")
        return f"{self.symbol}({', '.join(parts)})"


class Evaluator:
    """Evaluates what stands inside a statistic, for many rows at once and each node only once.

    An output that is not there is NaN: nothing was observed. So is all that depends on it.
    """

    def __init__(
        self,
        outputs: Mapping[str, Value],
        row_count: int,
        clocks: Mapping[str, Clock] | None = None,
    ) -> None:
        self.outputs = outputs
        self.clocks = clocks or {}  # of the outputs that were dates or durations
        self.row_count = row_count
        self.conditions: set[tuple[str, str]] = set()  # as in `Remarks`
        self._by_key: dict[str, Value] = {}

    def numbers_or_text(self, node: Node) -> Value:
        """Return the node's values, whichever they are."""
        if node.key not in self._by_key:
            with np.errstate(all="ignore"):
                self._by_key[node.key] = node.evaluate(self)
        return self._by_key[node.key]

    def forget(self, node: Node) -> None:
        """Let go of a node's values, which nothing else will need."""
        self._by_key.pop(node.key, None)

    def numbers(self, node: Node) -> Value:
        """Return the node's values as floats, or raise an error if they are text."""
        value = self.numbers_or_text(node)
        items = flat(value)
        if items.dtype != object:
            return value
        for item in items[:_SEARCHED_FOR_TEXT]:
            if item == item:  # it is not NaN
                raise _text_for_numbers(node, item)
        return shaped_like(value, np.full(len(items), np.nan))


def _text_for_numbers(node: Node, example: str) -> InputError:
    """Return the error for a node that should hold numbers, and holds text like `example`."""
    if example.startswith(("(", "[")):
        return node.error(
            f"numbers are needed here, and this holds {brief(example)}. Return pairs "
            "of a time and a value as dict(pairs), and other rows as a table."
        )
    return node.error(
        f"numbers are needed here, and this is text, such as {brief(example)}. Text "
        'can only be compared, as in mean(kind == "urgent").'
    )
