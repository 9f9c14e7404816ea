"""The text that describes a scenario, such as "(rate=0.9,servers=2)".

With `crn=False` it is the scope that selects the scenario's streams (docs/streams.md), so it may
never change.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Iterable, Mapping, Sequence

from distsim.adapters.fingerprints.coarse import Fingerprinter, is_scalar, scalar_text
from distsim.rows import Params
from distsim.util.grid import MOST_SEPARATE_POINTS, Lazy, lazily

Digests = Mapping[str, str]  # by the name of the parameter

_KEY_DIGITS = 24


def key_of(text: str) -> str:
    """Return the short hash of a text, by which a store files rows."""
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_DIGITS]


def twin_suffix(policy: str) -> str:
    """Return the text that keeps a policy independent of an earlier one with its parameters."""
    return f"policy={policy!a}"


def has_objects(parameter_sets: Iterable[Params]) -> bool:
    """Return whether any parameter is other than a plain value, such as a number or a string."""
    return not all(is_scalar(value) for params in parameter_sets for value in params.values())


def digests_of(params: Params, fingerprinter_type: type[Fingerprinter]) -> dict[str, str]:
    """Return each parameter as text if it is a plain value, and otherwise its fingerprint."""
    return {
        name: scalar_text(value) or fingerprinter_type().fingerprint(value)
        for name, value in params.items()
    }


def _digests_at(layer: Sequence[Params], index: int) -> dict[str, str]:
    """Return the digests of one parameter set in a layer that has only plain values."""
    return digests_of(layer[index], Fingerprinter)


def layer_digests(
    layer: Sequence[Params], fingerprinter_type: type[Fingerprinter]
) -> Sequence[Digests]:
    """Return the digests of each parameter set of an axis, on demand if it is vast and plain."""
    if len(layer) > MOST_SEPARATE_POINTS and not has_objects(layer):
        return Lazy(len(layer), functools.partial(_digests_at, layer))
    return [digests_of(params, fingerprinter_type) for params in layer]


def _text_at(
    by_scenario: Sequence[Digests], defaults: Digests, suffixes: Sequence[str], index: int
) -> str:
    """Return a scenario's text: its parameters that are not at their defaults, and a suffix.

    There is one suffix for each policy.
    """
    digests = sorted(by_scenario[index].items())
    settings = [f"{name}={digest}" for name, digest in digests if digest != defaults.get(name)]
    return f"({','.join(settings)}){suffixes[index % len(suffixes)]}"


def scenario_texts(
    by_scenario: Sequence[Digests], defaults: Digests, policies: Iterable[str], *, crn: bool
) -> Sequence[str]:
    """Return the text of each scenario, given the digests of its parameters and of the defaults.

    Without common random numbers, a policy that repeats an earlier one gets its name as a suffix.
    """
    suffixes = []
    earlier_texts = []
    for index, policy in enumerate(policies):
        text = _text_at(by_scenario, defaults, [""], index)  # at the first sweep point
        needs_suffix = text in earlier_texts and not crn
        suffixes.append(twin_suffix(policy) if needs_suffix else "")
        earlier_texts.append(text)
    return lazily(len(by_scenario), functools.partial(_text_at, by_scenario, defaults, suffixes))
