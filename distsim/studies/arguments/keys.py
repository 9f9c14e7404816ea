"""The keys of scenarios, which are equal only where the rows are. A store files rows by them."""

from __future__ import annotations

import collections
import contextlib
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from distsim.adapters.fingerprints.coarse import scalar_text
from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.adapters.fingerprints.insides import has_identity, plain_text
from distsim.adapters.fingerprints.portable import NoSource
from distsim.execution.store.identity import FIRST, Identity
from distsim.execution.study import Study
from distsim.rows import Params
from distsim.studies.arguments.scenarios import Scenarios, key_of
from distsim.util.grid import MOST_APART, Lazy, crossed, lazily

Tagger = Callable[[Sequence[str]], Sequence[str]]  # adds the kind of row to each scenario's key


class ExactKeys:
    """Tells apart all that a model can, where the texts of `Scenarios` only select streams.

    `drawn` describes the parameters that differ from row to row. With `numbers_by_value` the model
    is known not to tell 2 from 2.0.
    """

    def __init__(
        self, scenarios: Scenarios, drawn: Params, *, numbers_by_value: bool, by_source: bool
    ) -> None:
        self._scenarios = scenarios
        self._numbers_by_value = numbers_by_value
        self._by_source = by_source
        signature = scenarios.signature
        self._defaults = self._digests(signature.defaults)
        self.fixed = self._digests(scenarios.params)
        layers = [self._layer(layer) for layer in scenarios.layers]
        self._all = crossed(self.fixed, layers)
        self._whole_defaults = self._whole_defaults_among(layers)
        # No other digest covers a class that only the model's annotation names.
        classes = {name: signature.annotated(name) for name in scenarios.made}
        self._common = repr([self._digests(classes), self._digests(drawn)])

    def _digest(self, value: Any) -> str:
        text = scalar_text(value) if self._numbers_by_value else plain_text(value)
        return text or ExactFingerprinter(by_source=self._by_source).fingerprint(value)

    def _digests(self, params: Params) -> dict[str, str]:
        """A model can also see that two of its arguments are one object."""
        digests = {}
        first_names: dict[int, str] = {}
        for name, value in params.items():
            digests[name] = self._digest(value)
            if plain_text(value) is None and has_identity(value):
                first = first_names.setdefault(id(value), name)
                if first != name:
                    digests[name] += f" is {first}"
        return digests

    def _layer(self, layer: Sequence[Params]) -> Sequence[Mapping[str, str]]:
        if len(layer) > MOST_APART and not self._scenarios.has_objects:
            return Lazy(len(layer), lambda place: self._digests(layer[place]))
        return [self._digests(params) for params in layer]

    def _whole_defaults_among(self, layers: list[Sequence[Mapping[str, str]]]) -> dict[str, str]:
        """Return the digests of the integers that stand for a default such as 1.0.

        Python's typing lets an int stand for a float, and people write `[1, 2]` for such a sweep.
        It does not hold in a study that has both.
        """
        found = {}
        for name, default in self._scenarios.signature.defaults.items():
            if type(default) is not float or not default.is_integer():
                continue
            usual = self.fixed.get(name, self._defaults[name])
            given = {usual}
            for layer in layers:
                if len(layer) <= MOST_APART and any(name in digests for digests in layer):
                    given = {digests.get(name, usual) for digests in layer}
            if self._defaults[name] not in given:
                found[name] = self._digest(int(default))
        return found

    def _key(self, generation: str, place: int) -> str:
        signature = self._scenarios.signature
        named, others = [], []
        for name, digest in self._all[place].items():
            if name not in signature.parameters and not signature.root(name):
                others.append((name, digest))  # **kwargs shows their order
            elif digest not in (self._defaults.get(name), self._whole_defaults.get(name)):
                named.append((name, digest))
        scope = self._scenarios.scope(place)
        return key_of(ascii((generation, self._common, sorted(named), others, scope)))

    def keys(self, generation: str) -> Sequence[str]:
        return lazily(len(self._all), functools.partial(self._key, generation))


def _is_respelt(before: Study, now: Study) -> bool:
    """Whether two studies record some value alike but for its order, or its type."""
    if now.built_in:
        return False
    for field in ("params", "sweep", "swept", "policies"):
        old, new = getattr(before.scenarios, field), getattr(now.scenarios, field)
        for name in old.keys() & new.keys():
            if old[name] == new[name] and json.dumps(old[name]) != json.dumps(new[name]):
                return True
    return False


class StoreKeys:
    """Finds the keys under which a store holds the rows of one call's scenarios."""

    def __init__(
        self,
        scenarios: Scenarios,
        exact: Callable[..., ExactKeys],
        identity: Identity,
        stored: tuple[Study, Identity] | None,
    ) -> None:
        self._scenarios = scenarios
        self._identity = identity
        self._stored = stored
        by_bytecode = exact(by_source=False)
        self._keys = by_bytecode.keys(identity.generation)
        identity.exact_fixed = {
            name: digest for name, digest in by_bytecode.fixed.items() if "/" in digest
        }
        self._portable: Sequence[str] | None = None
        if scenarios.has_objects or scenarios.made:
            with contextlib.suppress(NoSource):
                self._portable = exact(by_source=True).keys(identity.generation)

    def keys(self, study: Study, tagged: Tagger) -> Sequence[str]:
        """Return the study's keys, and note in the identity those that are another's."""
        keys = tagged(self._keys)
        aliases = self._identity.aliases
        if self._portable is None and not aliases and not self._identity.inherited:
            return keys
        keys = list(keys)
        portable = keys if self._portable is None else list(tagged(self._portable))
        for key, other in zip(keys, portable, strict=True):
            if other in aliases:
                aliases.setdefault(key, aliases[other])
        if self._identity.inherited:
            self._inherit(study, keys, list(tagged(self._scenarios.keys)))
        for key, other in zip(keys, portable, strict=True):
            if other != key:
                aliases.setdefault(other, aliases.get(key, key))
        return [aliases.get(key, key) for key in keys]

    def _inherit(self, study: Study, keys: list[str], coarse_keys: list[str]) -> None:
        """Give the rows under each key of an earlier format to the first scenario that asks."""
        aliases = self._identity.aliases
        if self._stored and not self._stored[1].generations:
            before = self._stored[0]
            if _is_respelt(before, study):
                aliases.update({key: key for key in before.scenarios.keys})
        # An earlier format's rows come from objects that were not built anew.
        if self._identity.generation != FIRST or self._scenarios.signature.rebuilder.derived:
            return
        taken = set(aliases.values())
        heirs = collections.Counter(
            coarse for coarse, _ in set(zip(coarse_keys, keys, strict=True))
        )
        for key, coarse in zip(keys, coarse_keys, strict=True):
            is_heir = heirs[coarse] == 1 and coarse not in taken
            aliases.setdefault(key, coarse if is_heir else key)
            if heirs[coarse] > 1:
                aliases[coarse] = coarse
