"""The parameter sets of a study, checked against the model and keyed by their values."""

from __future__ import annotations

import contextlib
import copy
import functools
import hashlib
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from distsim.adapters.adapter import Adapter
from distsim.adapters.fingerprints.coarse import Fingerprinter, is_scalar, scalar_text
from distsim.adapters.fingerprints.portable import NoSource, PortableFingerprinter
from distsim.errors import InputError
from distsim.rows import Params, Remarks, Scenario
from distsim.studies.arguments.headers import SCENARIO, Headers
from distsim.studies.arguments.options import mapping
from distsim.studies.arguments.sweeps import axes_of
from distsim.util import checks
from distsim.util.grid import MANY, MOST, MOST_APART, Lazy, crossed, labels_of, lazily
from distsim.util.paths import value_at

T = TypeVar("T")
_MORE = f" With no expression, keep, controls or timeout, run and compare take {MOST:,}."


def _digests(params: Params, kind: type[Fingerprinter]) -> dict[str, str]:
    return {name: scalar_text(each) or kind().fingerprint(each) for name, each in params.items()}


def _plain_digests(axis: Sequence[Params], place: int) -> dict[str, str]:
    return _digests(axis[place], Fingerprinter)


def _has_objects(sets: Iterable[Params]) -> bool:
    return not all(is_scalar(value) for each in sets for value in each.values())


def _same(value: Any, label: Any) -> bool:
    plain = type(value) in (np.float64, np.int64) and type(label) in (float, int)
    return bool(value == label) if plain else scalar_text(value) == scalar_text(label)


def _text(
    digests: Sequence[Mapping[str, str]], defaults: Params, suffixes: Sequence[str], place: int
) -> str:
    """The scope of independent streams (docs/streams.md), which may never change."""
    own = (f"{k}={v}" for k, v in sorted(digests[place].items()) if v != defaults.get(k))
    return f"({','.join(own)}){suffixes[place % len(suffixes)]}"


def key_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _scenario(params: Sequence[Params], scopes: Sequence[str], arms: int, place: int) -> Scenario:
    return Scenario(params[place], scopes[place] if scopes else "", place // arms)


def _kind(value: Any) -> object:
    if isinstance(value, int | np.integer):
        return type(value), True
    if isinstance(value, float | np.floating):
        return type(value), float(value).is_integer()
    return value if type(value) is str else id(value)


def _typical(axis: Sequence[Params]) -> list[int]:
    groups: dict[object, list[int]] = {}
    for place, each in enumerate(axis):
        groups.setdefault((*each, *map(_kind, each.values())), []).append(place)
    chosen = {places[0] for places in groups.values()}
    for places in groups.values():
        for name in (k for k, v in axis[places[0]].items() if type(_kind(v)) is tuple):
            values = np.array([axis[place][name] for place in places])
            chosen |= {places[values.argmin()], places[values.argmax()]}
    return sorted(chosen)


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
        most: int = MOST_APART,
    ) -> None:
        self.signature = adapter.signature
        self.remarks = Remarks(irreproducible=set(adapter.check()))
        headers = Headers(self.signature, {**adapter.bound, **(params or {})})
        self.axes, self.policies = axes_of(sweep, headers), dict(policies or {})
        self.notes = headers.notes
        forms = [dict.fromkeys(map(tuple, axis.params)) for axis in self.axes.values()]
        swept = {name: None for own in forms for names in own for name in names}
        bound = {name: each for name, each in adapter.bound.items() if name not in self.axes}
        self.params = params = bound | dict(params or {})
        arms = self.policies or {"": {}}
        for policy, own in arms.items():
            for name in swept:
                # In a list of scenarios, `params` holds what a scenario does not say.
                if name in own or (name in params and name in self.axes):
                    where = "in params" if name in params else f'set by the policy "{policy}"'
                    raise InputError(f'"{name}" is both swept and {where}. Keep one of them.')
        self.varied = {*swept, *itertools.chain(*arms.values())}
        self.made: dict[str, Any] = {}  # the arguments that only their annotations supply
        for names, own in itertools.product(itertools.product(*forms), arms.values()):
            given = [*params, *itertools.chain(*names), *own]
            self.signature.check(given)
            self.made |= self.signature.made(given)
        self._crn, self._arms = crn, arms
        # A scenario has one set of parameters from each of these, laid over the fixed ones.
        self.layers = [*(axis.params for axis in self.axes.values()), [*arms.values()]]
        # The parameters with any dotted paths as they were given.
        self.given: Sequence[Params] = crossed(params, self.layers)
        self.points = len(self.given) // len(arms)
        if self.points > most:
            raise InputError(f"the sweep has {self.points:,} points; the limit is {most:,}.{_MORE}")
        required = {k: v for k, v in self.made.items() if k not in self.signature.defaults}
        self.common = required | params  # what the sweep and the policies are laid over
        self._params: Sequence[Params] = crossed(self.common, self.layers)
        self.has_paths = any("." in str(name) for name in [*params, *self.varied])
        if self.has_paths:
            self._params = [*map(self.signature.resolved, self._params)]
            self.remarks.warnings |= self.signature.rebuilder.warnings
        self._digest(Fingerprinter)
        self.columns = self._columns(swept)

    def _digest(self, kind: type[Fingerprinter]) -> None:
        defaults, own = _digests(self.signature.defaults, kind), _digests(self.params, kind)
        self.fixed = {k: v for k, v in own.items() if defaults.get(k) != v}
        axes = [
            Lazy(len(axis), functools.partial(_plain_digests, axis))
            if len(axis) > MOST_APART and not _has_objects(axis)
            else [_digests(each, kind) for each in axis]
            for axis in self.layers
        ]
        text = functools.partial(_text, crossed(self.fixed, axes), defaults)
        firsts = [text([""], i) for i in range(len(self._arms))]
        suffixes = [
            twin_suffix(policy) * (firsts[i] in firsts[:i] and not self._crn)
            for i, policy in enumerate(self._arms)
        ]
        self._name(lazily(len(self.given), functools.partial(text, suffixes)))

    def _name(self, texts: Sequence[str]) -> None:
        scenario = functools.partial(
            _scenario, self._params, () if self._crn else texts, len(self._arms)
        )
        self.texts, self.all = texts, lazily(len(texts), scenario)
        # The keys of stores before format 3. Scenarios that differ may share one: see `keys.py`.
        self.keys = lazily(len(texts), lambda place: key_of(ascii(texts[place])))

    @functools.cached_property
    def typical(self) -> Sequence[int]:
        """Some scenarios, among which is each mixture of kinds of value, and of their extremes."""
        if len(self.given) < MANY:
            return range(len(self.given))
        places = np.ix_(*map(_typical, self.layers))
        return np.ravel(np.ravel_multi_index(places, [*map(len, self.layers)])).tolist()

    @functools.cached_property
    def has_objects(self) -> bool:
        return _has_objects(itertools.chain([self.params], *self.layers))

    @property
    def twins(self) -> list[bool]:
        """Whether each policy after the first repeats it, but for such things as 2 for 2.0."""
        first, *others = self.texts[: len(self._arms)]
        return [text == first for text in others]

    def scope(self, place: int) -> str:
        """Return the text that selects a scenario's streams."""
        return "" if self._crn else self.texts[place]

    @functools.cached_property
    def portable(self) -> Scenarios | None:
        """By digests of source text, where a parameter is an object, and so may have code."""
        with contextlib.suppress(NoSource):
            if self.has_objects:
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
            pairs = zip(values, labels, strict=True)
            same = (a is b or _same(a, b) for a, b in pairs)
            if name not in self.axes or not all(same):
                columns[name] = values
        return columns

    def rename(self, texts: Mapping[int, str]) -> None:
        """Give scenarios the rows and the streams that they had under another Python."""
        self._name([texts.get(place, own) for place, own in enumerate(self.texts)])

    def each(self, function: Callable[[Params], T], places: Iterable[int] = ()) -> list[T]:
        """A function's value for each scenario, or for some. An error says in which."""
        values = []
        for place in places or range(len(self.given)):
            try:
                values.append(function(self._params[place]))
            except InputError as error:
                varied = {k: v for k, v in self.given[place].items() if k in self.varied}
                where = f" at {checks.listing(varied)}" if varied else ""
                raise InputError(f"{self.signature.name}(){where}: {error}") from None
        return values

    def check(self, function: Callable[[Params], object]) -> None:
        """Of a vast sweep only the typical scenarios: all would take longer than the run."""
        self.each(function, self.typical if self.points > MOST_APART else ())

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
