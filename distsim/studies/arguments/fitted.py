"""What a result says of the parameters that were fitted to data."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

from distsim.adapters.fingerprints.attributes import attributes
from distsim.adapters.fingerprints.coarse import is_scalar
from distsim.inputs.fitted import FittedInput
from distsim.rows import Params
from distsim.studies.arguments.scenarios import Scenarios

_MOST_DESCRIBED = 6  # of one parameter's values
_MOST_SEARCHED = 100  # of the positions along an axis
_MOST_PARTS = 50  # of a container that is searched
_DEEPEST = 3


def _parts(value: object) -> Iterable[tuple[object, object]]:
    """Return a small container's items, or an object's attributes, without running its code."""
    if isinstance(value, list | tuple) and len(value) <= _MOST_PARTS:
        return zip(getattr(value, "_fields", range(len(value))), value, strict=True)
    parts = value if isinstance(value, dict) else attributes(value)
    return parts.items() if len(parts) <= _MOST_PARTS else ()


def _within(name: str, value: object, depth: int = _DEEPEST) -> Iterator[tuple[str, FittedInput]]:
    """Yield the fitted inputs that a parameter is or holds, each with its path."""
    if isinstance(value, FittedInput):
        yield name, value
    elif depth and not is_scalar(value):
        for key, part in _parts(value):
            if isinstance(key, str | int):
                yield from _within(f"{name}.{key}", part, depth - 1)


def _by_path(scenarios: Scenarios) -> dict[str, list[FittedInput]]:
    """Return the distinct fitted inputs that each parameter has in some scenario."""
    defaults = scenarios.signature.defaults
    kept = {name: value for name, value in defaults.items() if name not in scenarios.varied}
    parameter_sets: list[Params] = [kept | scenarios.params]
    for layer in scenarios.layers:
        parameter_sets += itertools.islice(layer, _MOST_SEARCHED)
    found: dict[str, dict[int, FittedInput]] = {}
    for params in parameter_sets:
        for name, value in params.items():
            for path, fitted in _within(str(name), value):
                found.setdefault(path, {})[id(fitted)] = fitted
    return {path: list(by_id.values()) for path, by_id in found.items()}


def descriptions_of_fitted(scenarios: Scenarios) -> dict[str, str]:
    """Return, by the parameter, what it was and what data it came from."""
    descriptions = {}
    for path, inputs in _by_path(scenarios).items():
        phrases = [fitted._description() for fitted in inputs[:_MOST_DESCRIBED]]
        if len(inputs) > _MOST_DESCRIBED:
            phrases.append(f"one of {len(inputs) - _MOST_DESCRIBED:,} more")
        descriptions[path] = "; or ".join(phrases)
    return descriptions


def notes_on_fitted(scenarios: Scenarios) -> list[str]:
    """Return a note with the gist of each warning that a fitted parameter came with."""
    notes = []
    for path, inputs in _by_path(scenarios).items():
        for fitted in inputs[:_MOST_DESCRIBED]:
            for warning in getattr(fitted, "warnings", ()):
                first_sentence, _, _ = warning.partition(". ")
                notes.append(f'The fit of "{path}" had a warning: {first_sentence.rstrip(".")}.')
    return list(dict.fromkeys(notes))
