"""Requirements: comparisons of a statistic with a limit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from distsim.expressions.nodes import Evaluator, Name, Node
from distsim.expressions.operators import And, Inequality
from distsim.expressions.syntax import parse
from distsim.expressions.values import flat


class Requirement(NamedTuple):
    """That a statistic stays on one side of a limit."""

    statistic: str  # an entry of `metrics`
    sign: float  # 1 for an upper limit, and −1 for a lower one
    limit: float


class Side(NamedTuple):
    """One side of a comparison whose two sides both have names."""

    metric: str  # an entry of `metrics`
    sign: float  # with which it enters their difference
    node: Node


def sides(text: str) -> list[Side]:
    """Return the two sides of a comparison, or none if its limit is a plain number."""
    (comparison,) = _comparisons(parse(text))
    left, right = comparison.args
    if not (left.names and right.names):
        return []
    return [Side(_as_metric(left), 1.0, left), Side(_as_metric(right), -1.0, right)]


def separated(text: str) -> list[str]:
    """Return the text of each of the comparisons that `and` or a chain joins."""
    texts = []
    for comparison in _comparisons(parse(text)):
        left, right = map(_as_side, comparison.args)
        texts.append(f"{left} {comparison.symbol} {right}")
    return texts


def _as_side(node: Node) -> str:
    """Return a node's text as one side of a comparison. A condition needs its brackets there."""
    return f"({node.source})" if node.is_condition else node.source


def requirements(texts: Iterable[str]) -> list[Requirement]:
    """Read texts that each hold one comparison."""
    return [_requirement(text) for text in texts]


def _comparisons(node: Node) -> Iterator[Inequality]:
    """Yield the inequalities that a tree joins by `and`. Raise if it holds anything else."""
    if isinstance(node, And):
        for arg in node.args:
            yield from _comparisons(arg)
    elif isinstance(node, Inequality) and node.names:
        yield node
    else:
        raise node.error(
            "a requirement must compare a statistic with a limit, by <= or >=, as in "
            '"mean(waits > 10) <= 0.05".'
        )


def _requirement(text: str) -> Requirement:
    """Read one comparison. If both its sides are statistics, their difference has the limit 0."""
    (comparison,) = _comparisons(parse(text))
    left, right = comparison.args
    if left.names and right.names:
        return Requirement(f"({left.source}) - ({right.source})", comparison.sign, 0.0)
    if left.names:
        return Requirement(_as_metric(left), comparison.sign, _limit(right))
    return Requirement(_as_metric(right), -comparison.sign, _limit(left))


def _as_metric(node: Node) -> str:
    """Return the entry of `metrics` for a node. A lone name loses its backticks."""
    return node.name if isinstance(node, Name) else node.source


def _limit(node: Node) -> float:
    """Return the value of a node that names no output."""
    limit: float = flat(Evaluator({}, 1).numbers(node)).item()
    if not math.isfinite(limit):
        raise node.error("the limit must be a finite number.")
    return limit
