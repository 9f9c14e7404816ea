"""The error for an observation that is infinite."""

from __future__ import annotations

from distsim.expressions.nodes import Name, Node


def infinite(node: Node) -> OverflowError:
    """Return the error for a node that has an infinite value. It fails only that row."""
    if isinstance(node, Name):
        remedy = "Return NaN where nothing was observed."
    else:
        remedy = (
            "If it divides by zero or takes its logarithm, select the other cases, as in "
            "(a / b)[b > 0]."
        )
    return OverflowError(f'"{node.source}" is infinite. {remedy}')
