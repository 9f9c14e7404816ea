"""The parameter sets of a study, checked against the model and keyed by their values."""

from __future__ import annotations

import contextlib
import copy
import functools
import hashlib
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from distsim import checks
from distsim.adapters.adapter import Adapter
from distsim.adapters.fingerprint import Fingerprinter, scalar_text
from distsim.adapters.portable import NoSource, PortableFingerprinter
from distsim.errors import InputError
from distsim.grid import labels_of
from distsim.paths import value_at
from distsim.rows import Params, Scenario
from distsim.studies.headers import SCENARIO, Headers
from distsim.studies.options import mapping
from distsim.studies.sweeps import axes_of

T = TypeVar("T")


def _digests(params: Params, kind: type[Fingerprinter]) -> dict[str, str]:
    return {name: scalar_text(each) or kind().fingerprint(each) for name, each in params.items()}


def _key(text: str) -> str:
    return hashlib.sha256(ascii(text).encode()).hexdigest()[:24]


def checked_policies(policies: object) -> dict[str, Params]:
    given = mapping("policies", policies)
    if len(given) < 2:
        raise InputError(
            'compare needs two or more policies, such as {"now": {"servers": 2}, '
            '"planned": {"servers": 3}}.'
        )
    checked = {str(name): mapping(f'the policy "{name}"', each) for name, each in given.items()}
    if len(checked) < len(given):
        raise InputError("two policies have the same name.")
    return dict(checked)


class Scenarios:
    """Each sweep point under each policy. A policy's parameters override the fixed ones."""

    def __init__(
        self,
        adapter: Adapter,
        params: Params | None,
        sweep: object = None,
        policies: Mapping[str, Params] | None = None,
        *,
        crn: bool = True,
    ) -> None:
        self.signature, self.warnings = adapter.signature, adapter.check()
        headers = Headers(self.signature, {**adapter.bound, **(params or {})})
        self.axes, self.policies = axes_of(sweep, headers), dict(policies or {})
        self.notes = headers.notes
        swept = {name: None for axis in self.axes.values() for each in axis.params for name in each}
        bound = {name: each for name, each in adapter.bound.items() if name not in swept}
        self.params = params = bound | dict(params or {})
        arms = self.policies or {"": {}}
        for policy, own in arms.items():
            for name in swept:
                # In a list of scenarios, `params` holds what a scenario does not say.
                if name in own or (name in params and name in self.axes):
                    where = "in params" if name in params else f'set by the policy "{policy}"'
                    raise InputError(f'"{name}" is both swept and {where}. Keep one of them.')
        self.varied = {*swept, *itertools.chain(*arms.values())}
        self._crn = crn
        self._digest(Fingerprinter)
        self.columns = self._columns(swept)

    def _digest(self, kind: type[Fingerprinter]) -> None:
        self._digests, params = functools.partial(_digests, kind=kind), self.params
        self._defaults = self._digests(self.signature.defaults)
        self.fixed = {k: v for k, v in self._digests(params).items() if self._defaults.get(k) != v}
        self.all: list[Scenario] = []
        self.given: list[Params] = []  # their parameters with any dotted paths as they were given
        self.keys: list[str] = []  # equal only for scenarios with the same rows
        self.texts: list[str] = []  # of which those are digests
        self._cross(self.policies or {"": {}}, self._crn)

    @functools.cached_property
    def portable(self) -> Scenarios | None:
        """By digests of source text, where a parameter is an object, and so may have code."""
        with contextlib.suppress(NoSource):
            if self._has_objects():
                (other := copy.copy(self))._digest(PortableFingerprinter)
                return other
        return None

    def _columns(self, swept: Iterable[str]) -> dict[str, list[Any]]:
        """The values that labels do not tell: those in a list of scenarios, and labelled ones."""
        columns, usual = {}, self.signature.defaults | self.params
        for name in swept:
            labels, sets = self.axes.get(name) or self.axes[SCENARIO]
            values = [each.get(name, usual.get(name)) for each in sets]
            if self.signature.root(name):
                firsts = (each[0].params for each in self.by_point(self.all))
                values = [
                    each[name] if name in each else self.value(name, own)
                    for each, own in zip(sets, firsts, strict=False)
                ]
            if name not in self.axes or [*map(scalar_text, values)] != [*map(scalar_text, labels)]:
                columns[name] = values
        return columns

    def _cross(self, arms: Mapping[str, Params], crn: bool) -> None:
        axes = [
            [(each, self._digests(each)) for each in axis.params] for axis in self.axes.values()
        ]
        digests_of = {policy: self._digests(own) for policy, own in arms.items()}
        checked, dotted = set(), any("." in str(name) for name in [*self.params, *self.varied])
        for number, point in enumerate(itertools.product(*axes)):
            values = {name: value for each, _ in point for name, value in each.items()}
            digests = self.fixed | {k: v for _, each in point for k, v in each.items()}
            if (names := tuple(values)) not in checked:
                checked.add(names)
                for own in arms.values():
                    self.signature.check([*self.params, *names, *own])
            texts = set()
            for policy, own in arms.items():
                text = self._text(digests | digests_of[policy])
                if text in texts and not crn:
                    text += twin_suffix(policy)
                texts.add(text)
                self.given.append(given := {**self.params, **values, **own})
                params = self.signature.resolved(given) if dotted else given
                self.all.append(Scenario(params, "" if crn else text, number))
                self.texts.append(text)
                self.keys.append(_key(text))

    def _has_objects(self) -> bool:
        given = (x for each in (self.params, *self.policies.values()) for x in each.values())
        swept = (x for axis in self.axes.values() for each in axis.params for x in each.values())
        return any(scalar_text(each) is None for each in itertools.chain(given, swept))

    def rename(self, place: int, text: str) -> None:
        """Give a scenario the rows and the streams that it had under another Python."""
        self.texts[place], self.keys[place] = text, _key(text)
        self.all[place] = self.all[place]._replace(scope="" if self._crn else text)

    def _text(self, digests: Mapping[str, str]) -> str:
        """The scope of independent streams (docs/streams.md), which may never change."""
        own = (name for name in sorted(digests) if digests[name] != self._defaults.get(name))
        return "(" + ",".join(f"{name}={digests[name]}" for name in own) + ")"

    def each(self, function: Callable[[Params], T]) -> list[T]:
        """A function's value for each scenario. An error says in which."""
        values = []
        for scenario, given in zip(self.all, self.given, strict=True):
            try:
                values.append(function(scenario.params))
            except InputError as error:
                varied = {k: v for k, v in given.items() if k in self.varied}
                where = f" at {checks.listing(varied)}" if varied else ""
                raise InputError(f"{self.signature.name}(){where}: {error}") from None
        return values

    def by_point(self, values: Sequence[T]) -> list[Sequence[T]]:
        arms = len(self.policies) or 1
        return [values[start : start + arms] for start in range(0, len(values), arms)]

    def value(self, name: str, params: Params) -> Any:
        known = {**self.signature.defaults, **params}
        if root := self.signature.root(name):
            return value_at({root: known.get(root) or self.signature.usual(root)}, name)
        return known[checks.choice("parameter", name, known)]

    def point(self, number: int) -> dict[str, Any]:
        """The parameters that a sweep point sets."""
        chosen = labels_of(number, {name: axis.params for name, axis in self.axes.items()})
        return {name: value for each in chosen.values() for name, value in each.items()}


def twin_suffix(policy: str) -> str:
    """What keeps a policy independent of an earlier one with the same parameters."""
    return f"policy={policy!a}"
