"""Checks where `by=` stands in an expression, and makes the tree that the estimator takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from distsim.expressions.aggregates import Aggregate
from distsim.expressions.grouping.nodes import By, ByGroup, InCategories
from distsim.expressions.grouping.selections import without_selections
from distsim.expressions.nodes import Constant, Node
from distsim.expressions.operators import Add, Arithmetic, Divide, Multiply, Negative, Subtract
from distsim.expressions.statistics.mean import Mean
from distsim.expressions.statistics.statistic import Picture, Statistic

# It checks a tree without `by`, and puts a mean around whatever stands outside a statistic.
Checker = Callable[[Node], Node]


def has_by(tree: Node) -> bool:
    """Return whether `by=` stands anywhere in a tree."""
    return any(isinstance(node, By) for node in tree.walk())


def by_group(tree: Node, checked: Checker) -> ByGroup:
    """Return the root of a formula that has `by=`, or raise an error that says what is wrong."""
    calls = [node for node in tree.walk() if isinstance(node, By)]
    for call in calls:
        _check_call(call)
    first, *others = (call.args[1] for call in calls)
    for other in others:
        if without_selections(other).key != without_selections(first).key:
            raise other.error(
                f"the statistics of one expression must have the same groups, and another is by "
                f"{first.source}. Make it a metric of its own."
            )
    return ByGroup(tree.place, (_converted(tree, checked),))


def _has_statistic(tree: Node) -> bool:
    return any(isinstance(node, Statistic) for node in tree.walk())


def _check_call(call: By) -> None:
    """Raise an error unless a call can take `by`, and that gives each observation a group."""
    subject, by = call.args
    if isinstance(subject, Picture):
        raise by.error(
            f"a {subject.symbol} has many positions already, and takes no by. Make a metric for "
            f'each group, as in {subject.symbol}(x[kind == "urgent"]).'
        )
    if not isinstance(subject, Aggregate) and not _has_statistic(subject):
        raise by.error("by belongs to a statistic, as in mean(x, by=g).")
    if not by.names:
        raise by.error("by needs the name of an output, without quotes, as in mean(x, by=kind).")
    if has_by(by) or _has_statistic(by):
        raise by.error("by needs a value for each observation, so it cannot hold a statistic.")
    if has_by(subject):
        raise call.error("by is given twice here. Give it once, as in mean(x, by=g).")


def _converted(node: Node, checked: Checker) -> Node:
    """Return a part of the tree as `InCategories`, or as arithmetic on those."""
    if not has_by(node):
        return _in_categories(checked(node), Constant(node.place, value=0.0))
    if isinstance(node, By):
        subject, by = node.args
        within_rows = isinstance(subject, Aggregate)
        return _in_categories(checked(subject), by, within_rows=within_rows)
    if isinstance(node, Mean) and not _has_statistic(node.argument):
        return _converted(node.argument, checked)  # which is the mean over replications already
    if (not _has_statistic(node) and not _is_linear(node)) or isinstance(node, Statistic):
        raise node.error(
            "of a sum, count, min or max by group only the mean is known. Write arithmetic between "
            "means, as in mean(sum(x, by=g)) / mean(count(x, by=g)), or give by to the outer "
            "statistic."
        )
    if not isinstance(node, Arithmetic) or not node.is_smooth:
        raise node.error(
            "only smooth arithmetic, such as + - * / and **, can stand around a statistic by "
            "group. Put the rest inside it, as in mean(x > 2, by=g)."
        )
    return replace(node, args=tuple(_converted(arg, checked) for arg in node.args))


def _in_categories(tree: Node, by: Node, *, within_rows: bool = False) -> Node:
    """Return a checked tree with each of its statistics taken in each category."""
    if isinstance(tree, Picture):
        raise tree.error(f"a {tree.symbol} must stand alone. Do the arithmetic inside it.")
    if isinstance(tree, Statistic):
        return InCategories(tree.place, (tree, by), within_rows=within_rows)
    args = tuple(_in_categories(arg, by, within_rows=within_rows) for arg in tree.args)
    return replace(tree, args=args)


def _is_linear(node: Node) -> bool:
    """Return whether the mean of arithmetic on aggregates is that arithmetic on their means."""
    if isinstance(node, By) or not node.names:
        return True
    if isinstance(node, Multiply):
        has_constant = not all(arg.names for arg in node.args)
    elif isinstance(node, Divide):
        has_constant = not node.args[1].names
    else:
        return isinstance(node, Add | Subtract | Negative) and all(map(_is_linear, node.args))
    return has_constant and all(map(_is_linear, node.args))
