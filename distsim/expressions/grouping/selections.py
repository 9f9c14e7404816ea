"""Gives each observation its category, also where only one of the two has been filtered."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distsim.expressions.nodes import Evaluator, Node
from distsim.expressions.operators import Operator, Selection, aligned
from distsim.expressions.values import Ragged, Value, is_observed
from distsim.util.arrays import Array


def without_selections(node: Node) -> Node:
    """Return a tree without its brackets, as `floor(t / 60)` for `floor(t[served] / 60)`."""
    if isinstance(node, Selection):
        return without_selections(node.args[0])
    if isinstance(node, Operator):
        return replace(node, args=tuple(map(without_selections, node.args)))
    return node


def _conditions(node: Node) -> list[Node]:
    """Return the conditions that have filtered a node's values, in the order of their use."""
    if isinstance(node, Selection):
        subject, condition = node.args
        return [*_conditions(subject), condition]
    if isinstance(node, Operator):
        return max(map(_conditions, node.args), key=len)
    return []


def _filtered_like(node: Node, other: Node) -> Node:
    """Return a node with the further conditions by which another has been filtered."""
    applied = [condition.key for condition in _conditions(node)]
    wanted = _conditions(other)
    if applied != [condition.key for condition in wanted[: len(applied)]]:
        return node
    for condition in wanted[len(applied) :]:
        node = Selection(node.place, (node, condition))
    return node


def _lengths_differ(first: Value, second: Value) -> bool:
    if not isinstance(first, Ragged) or not isinstance(second, Ragged):
        return False
    return not np.array_equal(first.counts, second.counts)


def categorised(call: Node, subject: Node, by: Node, evaluator: Evaluator) -> tuple[Ragged, Array]:
    """Return the observations of `subject` that have a category, and the category of each.

    A row's single number counts as an array of one. Errors point at the `call`.
    """
    if _lengths_differ(evaluator.numbers_or_text(subject), evaluator.numbers_or_text(by)):
        subject, by = _filtered_like(subject, by), _filtered_like(by, subject)
    value = evaluator.numbers_or_text(subject)
    category = evaluator.numbers_or_text(by)
    if isinstance(category, Ragged) and not isinstance(value, Ragged) and is_observed(value).any():
        raise by.error(
            f"by is an array, and {subject.source} is a single value. For a total in each group, "
            "write sum(x, by=g) or count(x, by=g)."
        )
    template, (values, labels) = aligned(Node(call.place, (subject, by)), [value, category])
    if not isinstance(template, Ragged):
        template = Ragged(values, np.ones(len(values), np.int64))
    arrays = Ragged(values, template.counts, weights=template.weights)
    kept = is_observed(values) & is_observed(labels)
    if arrays.weights is not None:
        kept &= arrays.weights > 0
    if kept.all():
        return arrays, labels
    return arrays.where(kept), labels[kept]
