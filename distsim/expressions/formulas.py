"""What an entry of `metrics` means, and the terms that it needs of each row."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

from distsim.expressions import syntax
from distsim.expressions.aggregates import Item
from distsim.expressions.elementary import Elementary
from distsim.expressions.functions import ELEMENTARY, FUNCTIONS
from distsim.expressions.grouping.nodes import ByGroup
from distsim.expressions.grouping.reading import by_group, has_by
from distsim.expressions.nodes import Constant, Function, Name, Node, is_string
from distsim.expressions.operators import Arithmetic, Equality, Selection
from distsim.expressions.places import Place
from distsim.expressions.statistics.mean import Mean
from distsim.expressions.statistics.statistic import Picture, Statistic
from distsim.expressions.terms import Term

_NEEDS_A_NAME = "this needs the name of an output."


@dataclass(frozen=True)
class Formula:
    """An entry of `metrics`, whose `root` is a statistic, or arithmetic on statistics."""

    text: str
    root: Node

    @property
    def _top(self) -> Node:
        """Its statistic, or the arithmetic on its statistics, whether by group or not."""
        return self.root.argument if isinstance(self.root, ByGroup) else self.root

    @functools.cached_property
    def statistics(self) -> list[Statistic]:
        return _statistics_in(self._top)

    @functools.cached_property
    def terms(self) -> list[Term]:
        """All that its statistics need to be kept of each row."""
        if isinstance(self.root, Picture):
            return self.root.terms()
        terms = []
        for statistic in self.statistics:
            terms += statistic.terms()
        return terms

    @functools.cached_property
    def named_options(self) -> dict[str, Name]:
        """The parameters that stand among the options of its functions."""
        names: dict[str, Name] = {}
        for node in self.root.walk():
            if isinstance(node, Function):
                names |= node.named_options
        return names

    @property
    def is_mean(self) -> bool:
        return isinstance(self.root, Mean)

    @property
    def is_picture(self) -> bool:
        return isinstance(self.root, Picture)

    def is_returned(self, names: Container[str]) -> bool:
        """Return whether its whole text is among the model's outputs, and is more than a name.

        Such an output wins over reading the text as an expression.
        """
        return self.text in names and self.text not in self.root.names

    @functools.cached_property
    def may_be_name(self) -> bool:
        """Whether it reads like the name of an output, as "log(cost)" and "queue[0]" do."""
        has_such_part = any(isinstance(node, Elementary | Item) for node in self.root.walk())
        return has_such_part and not looks_like_one(self.text)

    def compared_with_text(self) -> Iterator[str]:
        """Return the names of the outputs that it compares with a string."""
        return (name for name, _ in self.sought_texts())

    def sought_texts(self) -> Iterator[tuple[str, str]]:
        """Yield the name of an output and a string, wherever it asks whether the two are equal."""
        for node in self.root.walk():
            if isinstance(node, Equality):
                for subject, other in itertools.permutations(node.args):
                    name = _source_of(subject)
                    if name and isinstance(other, Constant) and isinstance(other.value, str):
                        yield name, other.value

    def hazards(self) -> list[str]:
        """Return a warning's words for each way in which a statistic near zero would upset it."""
        hazards = []
        for node in _outside_statistics(self._top):
            hazard = node.hazard() if isinstance(node, Arithmetic) else None
            if hazard and hazard not in hazards:
                hazards.append(hazard)
        return hazards

    def by_replication(self) -> Iterator[Node]:
        """Return its parts that have no meaning in a run without end."""
        return (node for node in self.root.walk() if node.needs_whole_row)


def looks_like_one(text: str) -> bool:
    """Return whether a text looks like an expression, in that it calls one of the functions.

    An elementary one is no such sign, since "log(cost)" is a likely name for an output.
    """
    any_function = "|".join(name for name in FUNCTIONS if name not in ELEMENTARY)
    return bool(re.search(rf"(?<![\w.])({any_function})\s*\(", text))


def formula(text: str, literal: bool = False) -> Formula:
    """Read an entry of `metrics`. A `literal` text is an output's name, whatever it looks like."""
    parsed = template(text, literal)
    for node in parsed.named_options.values():
        raise node.error("this must be a plain number.")
    return parsed


def template(text: str, literal: bool = False) -> Formula:
    """Read an entry of `metrics` whose options may name parameters. A `Binding` completes it."""
    return _cached_template(text, literal)  # always with both, as a cache goes by the call's form


@functools.lru_cache(1 << 15)  # which holds all of a large study, as each is asked for many times
def _cached_template(text: str, literal: bool) -> Formula:
    tree = Name(Place(text, 0, len(text)), name=text) if literal else syntax.parse(text)
    if not tree.names:
        raise tree.error(_NEEDS_A_NAME)
    root = by_group(tree, _with_implied_means) if has_by(tree) else _with_implied_means(tree)
    for statistic in _statistics_in(root):
        if isinstance(statistic, Picture) and statistic is not root:
            raise statistic.error(
                f"a {statistic.symbol} must stand alone. Do the arithmetic inside it."
            )
    return Formula(text, root)


def _statistics_in(tree: Node) -> list[Statistic]:
    return [node for node in tree.walk() if isinstance(node, Statistic)]


def _outside_statistics(tree: Node) -> Iterator[Node]:
    """Yield the nodes that are neither statistics nor within one."""
    if not isinstance(tree, Statistic):
        yield tree
        for arg in tree.args:
            yield from _outside_statistics(arg)


def _source_of(node: Node) -> str | None:
    """Return the name of the output, if a node is one, or picks some of the values of one."""
    while isinstance(node, Selection | Item):
        node = node.args[0]
    return node.name if isinstance(node, Name) else None


def _with_implied_means(node: Node) -> Node:
    """Return the tree with a mean around whatever uses an output outside a statistic."""
    if not node.names:
        _require_plain_arithmetic(node)
        return node
    statistics = _statistics_in(node)
    if not statistics:
        return Mean(node.place, (node,))
    if isinstance(node, Statistic):
        if len(statistics) > 1:
            raise statistics[1].error(
                "a statistic cannot stand inside another. For one number from each replication's "
                "array use sum, count, min or max: its mean is sum(x) / count(x)."
            )
        return node
    if not isinstance(node, Arithmetic):
        raise node.error("only + - * / and ** can stand between statistics.")
    if not node.is_smooth:
        raise node.error(
            f"{node.symbol} makes an estimate jump, so it would have no interval. Put it inside "
            f"the statistic, as in mean({node.symbol}(x)), or round the result."
        )
    return replace(node, args=tuple(_with_implied_means(arg) for arg in node.args))


def _require_plain_arithmetic(tree: Node) -> None:
    """Raise an error unless a tree, which names no output, is arithmetic on numbers."""
    for node in tree.walk():
        if is_string(node) or not isinstance(node, Arithmetic | Constant):
            raise node.error(_NEEDS_A_NAME)
