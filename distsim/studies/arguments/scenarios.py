"""The parameter sets of a study, checked against the model and keyed by their values."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from distsim.adapters.adapter import Adapter
from distsim.adapters.fingerprints.coarse import Fingerprinter, scalar_text
from distsim.adapters.fingerprints.portable import NoSource, PortableFingerprinter
from distsim.adapters.parameters.signature import SUPPLIED
from distsim.errors import InputError
from distsim.execution.size import Size
from distsim.rows import Params, Remarks, Scenario
from distsim.studies.arguments.headers import SCENARIO, Headers
from distsim.studies.arguments.labels import recorded
from distsim.studies.arguments.scenario_texts import (
    digests_of,
    has_objects,
    key_of,
    layer_digests,
    scenario_texts,
)
from distsim.studies.arguments.sweeps import Axes, Axis, read_sweep
from distsim.studies.arguments.thresholds import Folded, folded, without
from distsim.studies.arguments.typical import typical_scenarios
from distsim.studies.arguments.values import checked_mapping
from distsim.util import checks
from distsim.util.grid import (
    MANY_POINTS,
    MOST_POINTS,
    MOST_SEPARATE_POINTS,
    Label,
    crossed,
    labels_of,
    lazily,
)
from distsim.util.paths import value_at

T = TypeVar("T")
_NameSets = list[tuple[str, ...]]  # the distinct sets of parameters that an axis's positions set


def checked_policies(policies: object) -> dict[str, Params]:
    """Return the parameters that each policy sets, by its name. There must be two or more."""
    given = checked_mapping("policies", policies)
    if len(given) < 2:
        raise InputError(
            'compare needs two or more policies, such as {"now": {"servers": 2}, '
            '"planned": {"servers": 3}}.'
        )
    checked: dict[str, Params] = {}
    for name, params in given.items():
        checked[str(name)] = checked_mapping(f'the policy "{name}"', params)
    if len(checked) < len(given):
        raise InputError("two policies have the same name.")
    return checked


def _name_sets(axis: Axis) -> _NameSets:
    """Return the distinct sets of names along an axis. Only a list of scenarios has several."""
    return list(dict.fromkeys(map(tuple, axis.params)))


def _label_tells_value(label: object, value: object) -> bool:
    """Return whether a label is the swept value itself, so that the value need not be recorded."""
    if label is value:
        return True
    if type(value) in (np.float64, np.int64) and type(label) in (float, int):
        return bool(value == label)
    return scalar_text(value) == scalar_text(label)


def _scenario_at(
    params: Sequence[Params], scopes: Sequence[str], policy_count: int, index: int
) -> Scenario:
    """Return the scenario with this index. There are no `scopes` if all share their streams."""
    scope = scopes[index] if scopes else ""
    return Scenario(params[index], scope, index // policy_count)


class Scenarios:
    """Each sweep point under each policy. A point's scenarios lie together, in the policies' order.

    A scenario's parameters are the fixed `params`, with one set from each of the `layers` laid over
    them. The layers are the axes of the sweep, and then the policies.

    A name that the model does not take is one of the `thresholds`, if it is `in_expressions`. The
    model then runs the scenarios that `of_model` returns.
    """

    # These three are by scenario.
    all: Sequence[Scenario]  # as the model gets them
    texts: Sequence[str]  # which describe them, and select independent streams
    keys: Sequence[str]  # those of stores before format 3; scenarios that differ may share one
    fixed: dict[str, str]  # the digests of the fixed parameters that are not at their defaults

    def __init__(
        self,
        adapter: Adapter,
        params: Params | None,
        sweep: object = None,
        policies: Mapping[str, Params] | None = None,
        *,
        crn: bool = True,
        most_points: int = MOST_SEPARATE_POINTS,
        in_expressions: Iterable[str] = (),
    ) -> None:
        params = dict(params or {})
        self._adapter = adapter
        self._crn = crn
        self.signature = adapter.signature
        self.remarks = Remarks(irreproducible=set(adapter.check()))
        self._spare_names = [name for name in in_expressions if not self._reaches_model(name)]
        headers = Headers(self.signature, {**adapter.bound, **params}, self._spare_names)
        self.sweep = read_sweep(sweep, headers)
        self.axes, self.notes = self.sweep
        self.policies = dict(policies or {})
        self._arms = self.policies or {"": {}}  # the policies, or else one that sets nothing
        bound = {name: value for name, value in adapter.bound.items() if name not in self.axes}
        self.params = bound | params

        name_sets = [_name_sets(axis) for axis in self.axes.values()]
        swept = dict.fromkeys(name for names in itertools.chain(*name_sets) for name in names)
        self._refuse_swept_and_set(swept)
        self.varied = {*swept, *itertools.chain(*self._arms.values())}
        self.thresholds = [name for name in self._spare_names if name in swept or name in params]
        self.made = self._check_names(name_sets)  # arguments that only their annotations supply

        self.layers = [axis.params for axis in self.axes.values()]
        self.layers.append(list(self._arms.values()))
        self.given: Sequence[Params] = crossed(self.params, self.layers)  # with any dotted paths
        self.point_count = len(self.given) // len(self._arms)
        if self.point_count > most_points:
            raise InputError(
                f"the sweep has {self.point_count:,} points; the limit is {most_points:,}. With no "
                f"expression, keep, controls or timeout, run and compare take {MOST_POINTS:,}."
            )
        Size(self.point_count, len(self._arms)).check()

        defaults = self.signature.defaults
        required = {name: value for name, value in self.made.items() if name not in defaults}
        self.common = required | self.params  # what the sweep and the policies are laid over
        self.has_paths = any("." in str(name) for name in [*self.params, *self.varied])
        self._arguments = self._resolve_arguments()
        self._describe(Fingerprinter)
        self.columns = self._values_beyond_labels(swept)

    def _reaches_model(self, name: str) -> bool:
        """Return whether the model would get a parameter of this name, or a field that it sets."""
        signature = self.signature
        if signature.takes_any_keyword or name in SUPPLIED:
            return True
        return name in signature.parameters or signature.root(name) is not None

    def _refuse_swept_and_set(self, swept: Collection[str]) -> None:
        """Raise an error if a swept parameter is also fixed, or is also set by a policy."""
        for policy, policy_params in self._arms.items():
            for name in swept:
                # In a list of scenarios, `params` holds what a scenario does not say.
                is_fixed_axis = name in self.params and name in self.axes
                if name in policy_params or is_fixed_axis:
                    where = "in params" if name in self.params else f'set by the policy "{policy}"'
                    raise InputError(f'"{name}" is both swept and {where}. Keep one of them.')

    def _check_names(self, name_sets_by_axis: list[_NameSets]) -> dict[str, Any]:
        """Check each combination of names that a scenario has against the model's signature.

        Return the arguments that some scenario leaves to be made from their annotations.
        """
        made: dict[str, Any] = {}
        for name_sets in itertools.product(*name_sets_by_axis):
            for policy_params in self._arms.values():
                given = [*self.params, *itertools.chain(*name_sets)]
                names = [name for name in given if name not in self.thresholds]
                self._refuse_misspelt_thresholds(names)
                self._refuse_thresholds_of_policy(policy_params)
                names += policy_params
                self.signature.check(names)
                made |= self.signature.made(names)
        return made

    def _refuse_thresholds_of_policy(self, policy_params: Params) -> None:
        for name in self._spare_names:
            if name in policy_params:
                raise InputError(
                    f'unknown parameter "{name}" for {self.signature.name}(), which a policy sets. '
                    "Only expressions use it, so sweep it instead."
                )

    def _refuse_misspelt_thresholds(self, names: Iterable[object]) -> None:
        """Raise an error for an unknown name that is more like an expression's than the model's."""
        for name in names:
            if not isinstance(name, str) or self._reaches_model(name):
                continue
            meant = checks.nearest(name, [*self.signature.parameters, *self._spare_names])
            if meant in self._spare_names:
                raise InputError(
                    f'unknown parameter "{name}" for {self.signature.name}(), and no expression '
                    f'uses it. Did you mean "{meant}"?'
                )

    # Thresholds.

    @functools.cached_property
    def _folded(self) -> Folded:
        return folded(self.axes, self.thresholds, {**self.signature.defaults, **self.params})

    @property
    def origins(self) -> list[int]:
        """For each sweep point, the point among those `of_model` whose replications it has."""
        return self._folded.origins

    def of_model(self) -> Scenarios:
        """Return the distinct scenarios that are left without the thresholds."""
        if not self.thresholds:
            return self
        return Scenarios(
            self._adapter,
            without(self.params, self.thresholds),
            Axes(self._folded.axes, self.notes),
            self.policies,
            crn=self._crn,
            most_points=self.point_count,
        )

    # Describing the scenarios.

    def _resolve_arguments(self) -> Sequence[Params]:
        """Return each scenario's arguments, with dotted paths applied to copies of the objects."""
        arguments = crossed(self.common, self.layers)
        if not self.has_paths:
            return arguments
        resolved = [self.signature.resolved(params) for params in arguments]
        self.remarks.warnings |= self.signature.rebuilder.warnings
        return resolved

    def _describe(self, fingerprinter_type: type[Fingerprinter]) -> None:
        """Set `fixed`, `texts`, `keys` and `all`, with objects digested by this fingerprinter."""
        defaults = digests_of(self.signature.defaults, fingerprinter_type)
        fixed = digests_of(self.params, fingerprinter_type)
        self.fixed = {name: text for name, text in fixed.items() if defaults.get(name) != text}
        layers = [layer_digests(layer, fingerprinter_type) for layer in self.layers]
        by_scenario = crossed(self.fixed, layers)
        self._set_texts(scenario_texts(by_scenario, defaults, self._arms, crn=self._crn))

    def _set_texts(self, texts: Sequence[str]) -> None:
        """Set the scenarios' texts, and with them their streams and their keys."""
        scopes = () if self._crn else texts
        scenario_at = functools.partial(_scenario_at, self._arguments, scopes, len(self._arms))
        self.texts = texts
        self.all = lazily(len(texts), scenario_at)
        self.keys = lazily(len(texts), lambda index: key_of(ascii(texts[index])))

    def replace_texts(self, text_of_scenario: Mapping[int, str]) -> None:
        """Give some scenarios other texts, and so the rows and the streams that go with those."""
        texts = [text_of_scenario.get(index, text) for index, text in enumerate(self.texts)]
        self._set_texts(texts)

    def _values_along(self, axis: Axis, name: str) -> list[Any]:
        """Return a swept parameter's value at each position of its axis, be it set there or not."""
        if not self.signature.root(name):
            usual = self.params.get(name, self.signature.defaults.get(name))
            return [params.get(name, usual) for params in axis.params]
        values = []
        for params, at_point in zip(axis.params, self.by_point(self.all), strict=False):
            if name in params:
                values.append(params[name])
            else:
                values.append(self.value(name, at_point[0].params))
        return values

    def _values_beyond_labels(self, swept: Iterable[str]) -> dict[str, list[Any]]:
        """Return the values of each swept parameter whose labels do not tell them.

        Those are the parameters in a list of scenarios, and those whose values were given labels.
        """
        columns = {}
        for name in swept:
            has_axis = name in self.axes
            axis = self.axes[name if has_axis else SCENARIO]
            values = self._values_along(axis, name)
            if not has_axis or not all(map(_label_tells_value, axis.labels, values)):
                columns[name] = values
        return columns

    @property
    def labels(self) -> dict[str, list[Label]]:
        """The labels along each axis."""
        return {name: axis.labels for name, axis in self.axes.items()}

    def recorded_columns(self) -> dict[str, list[object]]:
        """Return the values that the labels do not tell, as a result records them."""
        return {name: list(map(recorded, column)) for name, column in self.columns.items()}

    @functools.cached_property
    def typical(self) -> Sequence[int]:
        """The indices of scenarios that show each mixture of types of value, and the extremes."""
        if len(self.given) < MANY_POINTS:
            return range(len(self.given))
        return typical_scenarios(self.layers)

    @functools.cached_property
    def has_objects(self) -> bool:
        """Whether any scenario has a parameter that is not a plain value."""
        return has_objects(itertools.chain([self.params], *self.layers))

    @functools.cached_property
    def portable(self) -> Scenarios | None:
        """The same scenarios, described by source text and so alike under any version of Python.

        It is None if no parameter is an object, which might hold code, or if one has no source.
        """
        if not self.has_objects:
            return None
        portable = copy.copy(self)
        try:
            portable._describe(PortableFingerprinter)
        except NoSource:
            return None
        return portable

    @property
    def twins(self) -> list[bool]:
        """Whether each policy after the first repeats it, but for such things as 2 for 2.0."""
        first, *others = self.texts[: len(self._arms)]
        return [text == first for text in others]

    def scope(self, index: int) -> str:
        """Return the text that selects a scenario's streams."""
        return "" if self._crn else self.texts[index]

    def evaluate(self, function: Callable[[Params], T], indices: Iterable[int] = ()) -> list[T]:
        """Call a function on the arguments of each scenario, or of some, and return its values.

        An `InputError` from the function is raised again with the scenario in which it arose.
        """
        values = []
        for index in indices or range(len(self.given)):
            try:
                values.append(function(self._arguments[index]))
            except InputError as error:
                raise InputError(f"{self.description(index)}: {error}") from None
        return values

    def description(self, index: int) -> str:
        """Return how a message names a scenario, such as "queue() at servers=2"."""
        varied = {name: value for name, value in self.given[index].items() if name in self.varied}
        where = f" at {checks.listing(varied)}" if varied else ""
        return f"{self.signature.name}(){where}"

    def check(self, function: Callable[[Params], object]) -> None:
        """Call a function that may raise an `InputError` on the arguments of each scenario.

        In a vast sweep only the typical ones are tried, as all would take longer than the run.
        """
        if self.point_count > MOST_SEPARATE_POINTS:
            self.evaluate(function, self.typical)
        else:
            self.evaluate(function)

    def by_point(self, values: Sequence[T]) -> list[Sequence[T]]:
        """Cut a value for each scenario into a list for each sweep point, with one per policy."""
        size = len(self._arms)
        return [values[start : start + size] for start in range(0, len(values), size)]

    def value(self, name: str, params: Params) -> Any:
        """Return the value that a parameter, or a dotted path, has with these arguments."""
        arguments = {**self.signature.defaults, **params}
        root = self.signature.root(name)
        if root:
            holder = arguments.get(root)
            if holder is None:
                holder = self.signature.usual(root)
            return value_at({root: holder}, name)
        return arguments[checks.choice("parameter", name, arguments)]

    @property
    def names(self) -> list[str]:
        """The names of the model's parameters, and of any others that some scenario sets."""
        return list(dict.fromkeys([*self.signature.parameters, *self.params, *sorted(self.varied)]))

    def values_by_point(self, name: str) -> list[Any]:
        """Return a parameter's value at each sweep point under the first policy; None if unset."""
        values = []
        for index in range(0, len(self._arguments), len(self._arms)):
            arguments = self._arguments[index]
            if self.signature.root(name):
                values.append(self.value(name, arguments))
            else:
                values.append(arguments.get(name, self.signature.defaults.get(name)))
        return values

    def params_at_point(self, number: int) -> dict[str, Any]:
        """Return the parameters that a sweep point sets."""
        params_by_axis = {name: axis.params for name, axis in self.axes.items()}
        settings = {}
        for params in labels_of(number, params_by_axis).values():
            settings.update(params)
        return settings
