"""Picks, from a sweep too large to examine whole, a few scenarios that stand for the rest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distsim.rows import Params

_NUMBERS = int | float | np.integer | np.floating


def _category(value: object) -> object:
    """Return something that is equal for values which a model is likely to treat alike.

    Numbers are alike if they have one type and are both whole or both not. Strings must be equal,
    and anything else must be the same object.
    """
    if isinstance(value, int | np.integer):
        return type(value), True
    if isinstance(value, float | np.floating):
        return type(value), float(value).is_integer()
    if type(value) is str:
        return value
    return id(value)


def _typical_positions(layer: Sequence[Params]) -> list[int]:
    """Return positions along an axis: in each group of like ones, the first and the extremes."""
    groups: dict[object, list[int]] = {}
    for position, params in enumerate(layer):
        names_and_categories = (*params, *map(_category, params.values()))
        groups.setdefault(names_and_categories, []).append(position)
    chosen = set()
    for positions in groups.values():
        chosen.add(positions[0])
        for name, example in layer[positions[0]].items():
            if not isinstance(example, _NUMBERS):
                continue
            values = np.array([layer[position][name] for position in positions])
            chosen.add(positions[values.argmin()])
            chosen.add(positions[values.argmax()])
    return sorted(chosen)


def typical_scenarios(layers: Sequence[Sequence[Params]]) -> list[int]:
    """Return the indices of the scenarios that cross the typical positions of all the layers."""
    positions = np.ix_(*map(_typical_positions, layers))
    shape = [len(layer) for layer in layers]
    return np.ravel(np.ravel_multi_index(positions, shape)).tolist()
