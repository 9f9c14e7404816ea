"""The exact keys of scenarios, which are equal only where the rows are."""

from __future__ import annotations

import functools
from collections.abc import Sequence

from distsim.adapters.fingerprints.coarse import scalar_text
from distsim.adapters.fingerprints.exact import ExactFingerprinter
from distsim.adapters.fingerprints.insides import has_identity, plain_text
from distsim.rows import Params
from distsim.studies.arguments.scenario_texts import Digests, key_of
from distsim.studies.arguments.scenarios import Scenarios
from distsim.util.grid import MOST_SEPARATE_POINTS, Lazy, crossed, lazily


class ExactKeys:
    """Makes keys that differ wherever a model could tell two scenarios apart.

    The texts of `Scenarios` are coarser, and only select streams. With `by_source`, functions are
    told by their source text, which is the same under any version of Python, and not by bytecode.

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
        layers = [self._layer_digests(layer) for layer in scenarios.layers]
        self._by_scenario = crossed(self.fixed, layers)
        self._whole_defaults = self._whole_defaults_among(layers)
        # No other digest covers a class that only the model's annotation names.
        classes = {name: signature.annotated(name) for name in scenarios.made}
        self._common = repr([self._digests(classes), self._digests(drawn)])

    def _digest(self, value: object) -> str:
        """Return a plain value as text, and the fingerprint of any other."""
        text = scalar_text(value) if self._numbers_by_value else plain_text(value)
        return text or ExactFingerprinter(by_source=self._by_source).fingerprint(value)

    def _digests(self, params: Params) -> dict[str, str]:
        """Return each parameter's digest, which also says if it is the same object as another."""
        digests = {}
        first_name_of_object: dict[int, str] = {}
        for name, value in params.items():
            digests[name] = self._digest(value)
            if plain_text(value) is None and has_identity(value):
                first_name = first_name_of_object.setdefault(id(value), name)
                if first_name != name:
                    digests[name] += f" is {first_name}"
        return digests

    def _layer_digests(self, layer: Sequence[Params]) -> Sequence[Digests]:
        """Return the digests of each parameter set of an axis, on demand if the axis is vast."""
        if len(layer) > MOST_SEPARATE_POINTS and not self._scenarios.has_objects:
            return Lazy(len(layer), lambda index: self._digests(layer[index]))
        return [self._digests(params) for params in layer]

    def _digests_in_use(self, name: str, layers: list[Sequence[Digests]]) -> set[str]:
        """Return the digests of the values that a parameter has in the scenarios."""
        usual = self.fixed.get(name, self._defaults[name])
        in_use = {usual}
        for layer in layers:
            if len(layer) <= MOST_SEPARATE_POINTS and any(name in digests for digests in layer):
                in_use = {digests.get(name, usual) for digests in layer}
        return in_use

    def _whole_defaults_among(self, layers: list[Sequence[Digests]]) -> dict[str, str]:
        """Return the digests of the integers that stand for a default such as 1.0, by parameter.

        Python's typing lets an int stand for a float, and people write `[1, 2]` for such a sweep.
        It does not hold in a study that has both.
        """
        whole_defaults = {}
        for name, default in self._scenarios.signature.defaults.items():
            if type(default) is not float or not default.is_integer():
                continue
            if self._defaults[name] not in self._digests_in_use(name, layers):
                whole_defaults[name] = self._digest(int(default))
        return whole_defaults

    def _key(self, generation: str, index: int) -> str:
        """Return the key of one scenario. A parameter that is at its default is no part of it."""
        signature = self._scenarios.signature
        declared = []
        undeclared = []  # these go to **kwargs, which shows their order
        for name, digest in self._by_scenario[index].items():
            if name not in signature.parameters and not signature.root(name):
                undeclared.append((name, digest))
            elif digest not in (self._defaults.get(name), self._whole_defaults.get(name)):
                declared.append((name, digest))
        scope = self._scenarios.scope(index)
        return key_of(ascii((generation, self._common, sorted(declared), undeclared, scope)))

    def keys(self, generation: str) -> Sequence[str]:
        """Return each scenario's key, for the version of the model that `generation` names."""
        return lazily(len(self._by_scenario), functools.partial(self._key, generation))
