"""What an entry of `metrics` means, and the terms that it needs of each row."""

from __future__ import annotations

import functools
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from distsim.expressions import syntax
from distsim.expressions.syntax import PICTURES, REDUCTIONS, STATISTICS, Node
from distsim.marks import HIDDEN

SUM, SQUARES, SKETCH, CURVE = "sum", "squares", "sketch", "curve"
COUNT = "count"  # goes with a sum, where that is of an array
_NEEDS = {"mean": [SUM], "std": [SUM, SQUARES], "quantile": [SKETCH], "cvar": [SKETCH]}
_BETWEEN = *syntax.ARITHMETIC.values(), "negative"
_CALL = re.compile(rf"(?<![\w.])({'|'.join(syntax.FUNCTIONS)})\s*\(")


class Term(NamedTuple):
    """A hidden column of the rows, or a part of their bulk."""

    kind: str
    node: Node

    @property
    def name(self) -> str:
        return f"{HIDDEN}{self.kind} of {self.node.key}"


def terms_of(statistic: Node) -> list[Term]:
    (x,), options = statistic.args, statistic.value
    if statistic.op == "curve":
        return [Term(CURVE, statistic)]
    if statistic.op == "histogram":
        return [Term(SKETCH, x.under("bin", options) if options else x)]
    return [Term(kind, x) for kind in _NEEDS[statistic.op]]


def _statistics(node: Node) -> list[Node]:
    return [each for each in node.walk() if each.op in (*STATISTICS, *PICTURES)]


def _averaged(node: Node) -> Node:
    """With a mean around whatever stands outside a statistic."""
    if not node.names:
        for each in node.walk():
            if isinstance(each.value, str) or each.op not in (*_BETWEEN, "constant"):
                raise each.error("this needs the name of an output.")
        return node
    if not (found := _statistics(node)):
        return node.under("mean", {})
    if found[0] is node:
        if len(found) > 1:
            raise found[1].error(
                "a statistic cannot stand inside another. For one number from each replication's "
                "array use sum, count, min or max: its mean is sum(x) / count(x)."
            )
        return node
    if node.op not in _BETWEEN:
        raise node.error("only + - * / and ** can stand between statistics.")
    return replace(node, args=tuple(map(_averaged, node.args)))


@dataclass(frozen=True)
class Formula:
    text: str
    root: Node

    @functools.cached_property
    def statistics(self) -> list[Node]:
        return _statistics(self.root)

    @functools.cached_property
    def terms(self) -> list[Term]:
        return [term for each in self.statistics for term in terms_of(each)]

    @property
    def is_mean(self) -> bool:
        return self.root.op == "mean"

    @property
    def is_picture(self) -> bool:
        return self.root.op in PICTURES

    def is_returned(self, names: Container[str]) -> bool:
        """A name that the model returns wins over reading it as an expression."""
        return self.text in names and self.text not in self.root.names

    def compared_with_text(self) -> Iterator[str]:
        for node in self.root.walk():
            if any(x.op == "constant" and isinstance(x.value, str) for x in node.args):
                yield from (x.value for x in node.args if x.op == "name")

    def by_replication(self) -> Iterator[Node]:
        """Its parts that have no meaning in a run without end."""
        return (each for each in self.root.walk() if each.op in (*REDUCTIONS, "curve"))


def looks_like_one(text: str) -> bool:
    """Whether it calls one of the functions."""
    return bool(_CALL.search(text))


@functools.lru_cache(1024)
def formula(text: str, literal: bool = False) -> Formula:
    """A `literal` text is the name of an output, whatever it looks like."""
    tree = Node("name", (), text, text, 0, len(text)) if literal else syntax.parse(text)
    if not tree.names:
        raise tree.error("this needs the name of an output.")
    found = Formula(text, _averaged(tree))
    for each in found.statistics:
        if each.op in PICTURES and each is not found.root:
            raise each.error(f"a {each.op} must stand alone. Do the arithmetic inside it.")
    return found
