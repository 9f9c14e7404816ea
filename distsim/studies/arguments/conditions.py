"""The `subject_to` option: what the parameters of a point must meet, if it is to be simulated."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from distsim.adapters.parameters.signature import name_of
from distsim.errors import InputError
from distsim.expressions import syntax
from distsim.expressions.nodes import Node
from distsim.expressions.operators import And, Equal, Inequality
from distsim.studies.arguments.of_parameters import ParameterTable, is_arithmetic
from distsim.util import checks
from distsim.util.arrays import Floats, Mask

SubjectTo = str | Callable[..., object] | Iterable[str | Callable[..., object]] | None

_OPTION = "subject_to"
_ROUNDING = 1e-12  # the share of their size by which the two sides of an equality may differ


def _joined_by_and(node: Node) -> Iterator[Node]:
    """Yield the conditions that must all hold, for a node to."""
    if isinstance(node, And):
        for argument in node.args:
            yield from _joined_by_and(argument)
    else:
        yield node


def _read(text: str) -> list[Node]:
    """Return the conditions in one text of the option."""
    root = syntax.parse(text)
    for node in root.walk():
        if not is_arithmetic(node):
            raise node.error(
                "subject_to is about parameters, and this is about outputs. Put it in require."
            )
    conditions = list(_joined_by_and(root))
    for node in conditions:
        if not node.is_condition or not node.names:
            raise node.error('subject_to must compare parameters, as in "2 * nurses + beds <= 30".')
    return conditions


def _is_numeric_equality(node: Node, table: ParameterTable) -> bool:
    """Return whether a condition says that two numbers are equal."""
    return isinstance(node, Equal) and not any(table.is_text(side, _OPTION) for side in node.args)


def _holds(node: Node, table: ParameterTable) -> Mask:
    """Return at which points a condition holds. An equality may be off by rounding."""
    if _is_numeric_equality(node, table):
        left, right = (table.numbers(side, _OPTION) for side in node.args)
        sizes = np.maximum(np.abs(left), np.abs(right)).clip(1)
        return np.abs(left - right) <= _ROUNDING * sizes
    return table.numbers(node, _OPTION) == 1


@dataclass(frozen=True)
class Constraints:
    """The conditions of `subject_to`: comparisons, and functions that return True or False."""

    nodes: list[Node]
    functions: list[Callable[..., object]]
    recorded: list[str]  # as a result records them

    @classmethod
    def checked(cls, subject_to: object) -> Constraints:
        """Read the option, which is one condition or a list of them."""
        is_single = isinstance(subject_to, str) or not isinstance(subject_to, Iterable)
        entries = [subject_to] if is_single else list(subject_to)  # type: ignore[call-overload]
        constraints = cls([], [], [])
        for entry in entries:
            if isinstance(entry, str):
                constraints.nodes.extend(_read(entry))
                constraints.recorded.append(entry)
            elif callable(entry):
                constraints.functions.append(entry)
                constraints.recorded.append(f"{name_of(entry)}()")
            else:
                raise InputError(
                    'subject_to must be a condition such as "2 * nurses + beds <= 30", a function '
                    f"of the parameters, or a list of those, not {checks.brief(entry)}."
                )
        return constraints

    @property
    def names(self) -> list[str]:
        """The parameters that its comparisons name."""
        return list(dict.fromkeys(name for node in self.nodes for name in node.names))

    def with_margins(self, table: ParameterTable) -> list[Node]:
        """Return the comparisons that say by how much a point misses, even between whole values."""
        return [
            node
            for node in self.nodes
            if (isinstance(node, Inequality) or _is_numeric_equality(node, table))
            and not any(map(table.is_rebuilt, node.names))
        ]

    def allow(self, table: ParameterTable) -> Mask:
        """Return which points meet all conditions. A function sees only those that are left."""
        allowed = np.ones(table.count, dtype=bool)
        for node in self.nodes:
            allowed &= _holds(node, table)
        for function in self.functions:
            verdicts = table.only(allowed).results(function, _OPTION)
            for verdict in verdicts:
                if not isinstance(verdict, bool | np.bool_):
                    raise InputError(
                        f"subject_to: {name_of(function)}() must return True or False, not "
                        f"{checks.brief(verdict)}."
                    )
            allowed[allowed] = np.array(verdicts, dtype=bool)
        return allowed

    def first_missed(self, table: ParameterTable) -> str:
        """Return the first condition that the table's only point does not meet."""
        for node in self.nodes:
            if not _holds(node, table).all():
                return node.source
        return " and ".join(f"{name_of(function)}()" for function in self.functions)


def margin(node: Node, table: ParameterTable) -> Floats:
    """Return by how much each point exceeds an inequality's limit, or an equality's right side."""
    left, right = (table.numbers(side, _OPTION) for side in node.args)
    sign = node.sign if isinstance(node, Inequality) else 1.0
    return sign * (left - right)
