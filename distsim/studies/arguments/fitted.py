"""What a result says of the parameters that were fitted to data."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from distsim.inputs.fitted import FittedInput
from distsim.studies.arguments.scenarios import Scenarios
from distsim.util.paths import leaves

_MOST_DESCRIBED = 6  # of one parameter's values
_MOST_SEARCHED = 1000  # of the positions along an axis


def _within(name: str, value: object) -> Iterator[tuple[str, FittedInput]]:
    """Yield the fitted inputs that a parameter is or holds, each with its path."""
    if isinstance(value, FittedInput):
        yield name, value
    elif type(value) in (list, tuple):
        for index, item in enumerate(value[:_MOST_SEARCHED]):  # type: ignore[index]
            if isinstance(item, FittedInput):
                yield f"{name}.{index}", item
    else:
        for path, leaf in leaves(value, f"{name}."):
            if isinstance(leaf, FittedInput | list | tuple):
                yield from _within(path, leaf)


def _by_path(scenarios: Scenarios) -> dict[str, list[FittedInput]]:
    """Return the distinct fitted inputs that each parameter has in some scenario."""
    defaults = scenarios.signature.defaults
    kept = {name: value for name, value in defaults.items() if name not in scenarios.varied}
    parameter_sets = [kept | scenarios.params]
    for layer in scenarios.layers:
        parameter_sets += itertools.islice(layer, _MOST_SEARCHED)
    found: dict[str, dict[int, FittedInput]] = {}
    for params in parameter_sets:
        for name, value in params.items():
            if type(value) not in (int, float, str):  # for speed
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
