"""Requirements: comparisons of a statistic with a limit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from distsim.expressions.syntax import Node, parse
from distsim.expressions.values import Evaluator, flat

_SIGNS = {"<": 1.0, "<=": 1.0, ">": -1.0, ">=": -1.0}


class Requirement(NamedTuple):
    statistic: str  # an entry of `metrics`
    sign: float  # 1 for an upper limit, and −1 for a lower one
    limit: float


def _comparisons(node: Node) -> Iterator[Node]:
    if node.op == "and":
        for each in node.args:
            yield from _comparisons(each)
    elif node.op in _SIGNS and node.names:
        yield node
    else:
        raise node.error(
            "a requirement must compare a statistic with a limit, by <= or >=, as in "
            '"mean(waits > 10) <= 0.05".'
        )


def separated(text: str) -> list[str]:
    """Each of the comparisons that `and` or a chain joins."""
    return [f"{x.args[0].source} {x.op} {x.args[1].source}" for x in _comparisons(parse(text))]


def _requirement(text: str) -> Requirement:
    (node,) = _comparisons(parse(text))
    (left, right), sign = node.args, _SIGNS[node.op]
    if left.names and right.names:
        return Requirement(f"({left.source}) - ({right.source})", sign, 0.0)
    if right.names:
        left, right, sign = right, left, -sign
    if not math.isfinite(limit := flat(Evaluator({}, 1)(right)).item()):
        raise right.error("the limit must be a finite number.")
    return Requirement(left.value if left.op == "name" else left.source, sign, limit)


def requirements(texts: Iterable[str]) -> list[Requirement]:
    return [*map(_requirement, texts)]
