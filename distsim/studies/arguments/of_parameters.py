"""Expressions and functions of the parameters alone, such as a cost or a budget."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from distsim.adapters.parameters.signature import Signature
from distsim.errors import InputError
from distsim.expressions import syntax
from distsim.expressions.aggregates import Aggregate
from distsim.expressions.elementary import Elementary
from distsim.expressions.nodes import Evaluator, Function, Node
from distsim.expressions.operators import Selection, UndefinedError
from distsim.expressions.values import Ragged, Value, flat
from distsim.rows import Failure, Params
from distsim.util import checks
from distsim.util.arrays import Array, Floats, Mask
from distsim.util.grid import Objects, with_objects
from distsim.util.paths import value_at


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _as_value(name: str, values: Sequence[Any] | Array) -> Value:
    """Return a parameter's values as expressions take them: all strings, lists or numbers."""
    if isinstance(values, np.ndarray) and values.dtype == float:
        return values
    if set(map(type, values)) <= {int, float}:  # for speed
        numbers = np.array(values, float)
        if np.isfinite(numbers).all():
            return numbers
    if all(map(_is_list, values)):
        entries = [checks.real(f'each of "{name}"', entry) for value in values for entry in value]
        return Ragged(np.array(entries, float), np.array([len(value) for value in values]))
    if all(isinstance(value, str) for value in values):
        return np.array(values, object)
    counted = (int(value) if isinstance(value, bool) else value for value in values)
    return np.array([checks.real(f'"{name}"', value) for value in counted], float)


def is_arithmetic(node: Node) -> bool:
    """Return whether a node has a value for parameters, as no statistic has."""
    return isinstance(node, Aggregate | Elementary) or not isinstance(node, Function | Selection)


def read_arithmetic(text: str, option: str) -> Node:
    """Read an expression of the parameters, which the option with this name holds."""
    root = syntax.parse(text)
    for node in root.walk():
        if not is_arithmetic(node):
            raise node.error(
                f"{option} is arithmetic on the parameters. For more, pass a function."
            )
    return root


@dataclass(frozen=True)
class ParameterTable:
    """The parameters at some points: those that are `fixed`, and a column for each other one."""

    signature: Signature
    fixed: Params
    columns: Mapping[str, Sequence[Any] | Array]
    count: int
    # What each label stands for, in the columns that hold labels of objects.
    objects: Objects = field(default_factory=dict)

    def only(self, points: Mask) -> ParameterTable:
        """Return the table of the points that a mask marks."""
        kept = np.flatnonzero(points).tolist()
        columns = {name: [column[point] for point in kept] for name, column in self.columns.items()}
        return replace(self, columns=columns, count=len(kept))

    def _varied_at(self, point: int) -> dict[str, Any]:
        """Return the parameters that one point sets."""
        labels = {name: column[point] for name, column in self.columns.items()}
        return with_objects(labels, self.objects)

    def _arguments(self, varied: Params) -> dict[str, Any]:
        """Return all the model's arguments, with these parameters laid over the fixed ones."""
        return {**self.signature.defaults, **self.signature.resolved({**self.fixed, **varied})}

    def _value_among(self, name: str, arguments: Params) -> Any:
        """Return the value of a parameter, or of a dotted path, among the model's arguments."""
        root = self.signature.root(name)
        if root is None:
            return arguments[checks.choice("parameter", name, {**arguments, **self.columns})]
        holder = arguments.get(root)
        if holder is None:
            holder = self.signature.usual(root)
        return value_at({root: holder}, name)

    def fixed_value(self, name: str) -> Any:
        """Return the value that a parameter has where no point sets it."""
        return self._value_among(name, self._arguments({}))

    def _varied_items(self, name: str) -> dict[int, str]:
        """Return the columns that are items of the list with this name, by their positions."""
        items = {}
        for column in self.columns:
            owner, _, position = column.rpartition(".")
            if owner == name and position.isdigit():
                items[int(position)] = column
        return items

    def is_rebuilt(self, name: str) -> bool:
        """Return whether a name's value is known only by building an argument for each point.

        A constructor may derive a field from one that is varied.
        """
        if name in self.columns:
            return False
        argument = self.signature.root(name) or name
        within = [column for column in self.columns if column.partition(".")[0] == argument]
        return len(within) > len(self._varied_items(name))

    def _values(self, name: str) -> Value:
        """Return the values that a name has at all the points."""
        if name in self.columns:
            return _as_value(name, self.columns[name])
        if self.is_rebuilt(name):
            by_point = (self._arguments(self._varied_at(point)) for point in range(self.count))
            return _as_value(name, [self._value_among(name, arguments) for arguments in by_point])
        usual = _as_value(name, [self.fixed_value(name)])
        if not isinstance(usual, Ragged):
            return usual.repeat(self.count)
        lists = np.tile(usual.values, (self.count, 1))
        for position, column in self._varied_items(name).items():
            lists[:, position] = self._values(column)
        return Ragged(lists.ravel(), usual.counts.repeat(self.count))

    @cached_property
    def _known(self) -> dict[str, Value]:
        """The values of the names that expressions have used so far."""
        return {}

    def _evaluator(self, root: Node, option: str) -> Evaluator:
        """Return an evaluator that knows all the names in an expression."""
        for name, node in root.names.items():
            try:
                if name not in self._known:
                    self._known[name] = self._values(name)
            except InputError as error:
                raise node.error(f"in {option}, {error}") from None
        return Evaluator(self._known, self.count)

    def is_text(self, root: Node, option: str) -> bool:
        """Return whether an expression's values are text. `option` names it in an error."""
        return flat(self._evaluator(root, option).numbers_or_text(root)).dtype == object

    def numbers(self, root: Node, option: str) -> Floats:
        """Return an expression's value at each point. `option` names it in an error."""
        evaluator = self._evaluator(root, option)
        for node in root.walk():
            if isinstance(node, Aggregate) and not isinstance(
                evaluator.numbers(node.argument), Ragged
            ):
                raise node.error(f"in {option}, {node.symbol} is for a parameter that is a list.")
        try:
            numbers = evaluator.numbers(root)
        except UndefinedError as error:
            cause, _, _ = str(error).partition(". ")  # its advice is for arrays
            raise root.error(f"in {option}, {cause}.") from None
        if isinstance(numbers, Ragged):
            raise root.error(f"{option} is one number, and this is a list. Add it up with sum(…).")
        return numbers

    def results(self, function: Callable[..., object], option: str) -> list[object]:
        """Return what the user's function gives at each point. `option` names it in an error.

        It gets the parameters that it names. A sole argument that names none gets a dict of all.
        """
        declared = inspect.signature(function).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared.values())
        dotted_paths = sorted(filter(self.signature.root, self.columns))
        results = []
        for point in range(self.count):
            varied = self._varied_at(point)
            # A path such as "config.beds" is offered under its last part, unless that is taken.
            offered = {path.rpartition(".")[2]: varied[path] for path in dotted_paths}
            offered.update(self._arguments(varied))
            named = {name: offered[name] for name in offered if takes_any or name in declared}
            wants_dict = len(declared) == 1 and not takes_any and not named
            try:
                results.append(function(offered) if wants_dict else function(**named))
            except Exception as error:
                reason = Failure.of(error, traced=False).reason
                where = f" at {checks.listing(varied)}" if varied else ""
                raise InputError(
                    f"{self.signature.name}(){where}: {option} failed: {reason}. It may take "
                    f"{checks.quoted(offered)}."
                ) from error
        return results
