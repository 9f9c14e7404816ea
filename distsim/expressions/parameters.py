"""The names in an expression that stand for parameters, and the values that they are given."""

from __future__ import annotations

import datetime
import enum
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsim import marks
from distsim.expressions.aggregates import Item
from distsim.expressions.formulas import Formula
from distsim.expressions.nodes import Constant, Evaluator, Function, Name, Node, OptionValue
from distsim.expressions.operators import Selection
from distsim.expressions.statistics.mean import Mean
from distsim.expressions.values import Ragged, Value, flat, is_observed
from distsim.rows import Params, Remarks, Rows, Scenario
from distsim.util import checks, paths
from distsim.util.arrays import Array

Plain = float | str  # what an expression can compute with


def plain_value(value: object) -> Plain | None:
    """Return a parameter's value as a float or as text, or None if it is neither.

    It is read as an output would be: a duration in seconds, and an enum's member as it prints.
    """
    if isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    elif isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, str):
        return str.__str__(value)  # the text itself, also of a member of an enumeration
    if isinstance(value, numbers.Real | np.bool_) and not math.isnan(value):
        return float(value)
    return str(value) if isinstance(value, enum.Enum) else None


@dataclass(frozen=True, kw_only=True)
class Parameter(Name):
    """A name that has a value in each scenario. An output of the same name wins over that."""


@dataclass(frozen=True, kw_only=True)
class Argument(Parameter):
    """One of the model's parameters. A store files rows by those, so its key needs no value."""

    default: Plain | None = None

    @cached_property
    def key(self) -> str:
        return f"parameter `{self.name}`"

    def _value_among(self, arguments: Params) -> Plain:
        """Return its value in a call of the model with these arguments."""
        value: object = self.default
        root, _, _ = self.name.partition(".")
        if self.name in arguments:
            value = arguments[self.name]
        elif root in arguments:
            value = paths.value_at(arguments, self.name)
        plain = plain_value(value)
        if plain is None:
            raise self.error(
                f'the parameter "{self.name}" is {checks.brief(value)} in one scenario, and an '
                "expression needs a number or text."
            )
        return plain

    def column(self, scenario: Scenario, rows: range) -> Array:
        """Return its value in each of a scenario's rows."""
        if scenario.drawn is None:
            values = [self._value_among(scenario.params)]
        else:
            values = [self._value_among(scenario.at(row)) for row in rows]
        texts = sum(isinstance(value, str) for value in values)
        if 0 < texts < len(values):
            raise self.error(f'the parameter "{self.name}" mixes numbers with text.')
        return np.broadcast_to(np.array(values, object if texts else float), len(rows))


@dataclass(frozen=True, kw_only=True)
class Threshold(Parameter):
    """A parameter that the model never sees. Rows serve all its values, so its key has this one."""

    value: Plain

    @cached_property
    def key(self) -> str:
        return f"threshold `{self.name}`={self.value!r}"

    def evaluate(self, evaluator: Evaluator) -> Value:
        if self.name in evaluator.outputs:
            return evaluator.outputs[self.name]
        return Constant(self.place, value=self.value).evaluate(evaluator)


class _MeanOfParameters(Mean):
    """Parameters that stand beside statistics, as in `mean(busy) / servers`. They have no error."""

    can_be_exact = True


class _NoPosition(Node):
    """The model's parameters in brackets. Only outputs of their names could make a condition."""

    symbol = "in brackets"

    def evaluate(self, evaluator: Evaluator) -> Value:
        value = evaluator.numbers(self.args[0])
        if not isinstance(value, Ragged) and is_observed(value).any():
            raise self.error(
                "brackets take a condition, as x[x > 0], or a position, which may be a threshold "
                "but no parameter of the model."
            )
        return value


def with_parameters(
    parameters: Iterable[Parameter],
    scenario: Scenario | None,
    rows: Rows,
    arrays: Mapping[str, Value],
    remarks: Remarks,
) -> dict[str, Value]:
    """Return the `arrays` of some rows, with a column for each argument that is no output.

    Rows from a store have no `scenario`, and gain no column.
    """
    values = dict(arrays)
    is_long_run = any(name.startswith(marks.WEIGHT) for name in rows.names)
    for parameter in parameters:
        name = parameter.name
        if name in rows.names:
            continue
        if is_long_run and name in values and not len(flat(values[name])):
            del values[name]  # a long run has an array for every name that it was told to watch
        if scenario and name not in values and isinstance(parameter, Argument):
            values[name] = parameter.column(scenario, range(rows.start, rows.stop))
            remarks.arguments.add(name)
    return values


def forget_thresholds(tree: Node, evaluator: Evaluator) -> None:
    """Let go of what depends on a threshold, so that its many values need the memory of one."""
    if any(isinstance(name, Threshold) for name in tree.names.values()):
        evaluator.forget(tree)
        for arg in tree.args:
            forget_thresholds(arg, evaluator)


@dataclass(frozen=True)
class Binding:
    """Says which of an expression's names are parameters."""

    arguments: Mapping[str, Plain | None]  # the model's, each with its default
    values: Mapping[str, Plain]  # of the thresholds, and of whatever stands as an option

    def formula(self, template: Formula) -> Formula:
        """Return the formula with its parameters told from its outputs, and its options set."""
        return Formula(template.text, self._node(template.root, is_root=True))

    def _node(self, node: Node, *, is_root: bool = False) -> Node:
        if isinstance(node, Name):
            return self._name(node)
        node = replace(node, args=tuple(self._node(arg) for arg in node.args))
        if isinstance(node, Selection):
            return _selection_or_item(node)
        if type(node) is Mean and not is_root and _names_only(node, Parameter):
            return _MeanOfParameters(node.place, node.args, node.options, node.keywords)
        if isinstance(node, Function) and node.named_options:
            return self._with_options(node)
        return node

    def _name(self, node: Name) -> Name:
        if node.name in self.arguments:
            return Argument(node.place, name=node.name, default=self.arguments[node.name])
        if node.name in self.values:
            return Threshold(node.place, name=node.name, value=self.values[node.name])
        return node

    def _option(self, value: OptionValue) -> OptionValue:
        if isinstance(value, Name):
            return self.values[value.name]
        if isinstance(value, list):
            return [self._option(item) for item in value]
        return value

    def _with_options(self, function: Function) -> Function:
        """Return the function with a checked value for each option that names a parameter."""
        options = {name: self._option(value) for name, value in function.options.items()}
        for option in function.accepts:
            complaint = option.complaint(options[option.name]) if option.name in options else None
            if complaint:
                value = checks.brief(options[option.name])
                raise function.error(f"{complaint} The parameters make it {value}.")
        return replace(function, options=options)


def _names_only(tree: Node, kind: type[Parameter]) -> bool:
    """Return whether a tree has names, and all of them are of this kind."""
    return bool(tree.names) and all(isinstance(name, kind) for name in tree.names.values())


def _selection_or_item(selection: Selection) -> Node:
    """Return `x[day]` as the value at that position, if thresholds give a number in brackets."""
    subject, inside = selection.args
    if inside.is_condition or not _names_only(inside, Parameter):
        return selection
    if not _names_only(inside, Threshold):
        return replace(selection, args=(subject, _NoPosition(inside.place, (inside,))))
    position = flat(Evaluator({}, 1).numbers(inside)).item()
    if not position.is_integer():
        raise inside.error(
            f"a position in brackets must be a whole number, and this is {position}."
        )
    return Item(selection.place, (subject,), position=int(position))
