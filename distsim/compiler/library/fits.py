"""The twins of fitted inputs. Compiled code has only an input's `_compiled_fields`."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.compiler.library.aliases import Container, Item, Object, StandIns
from distsim.compiler.library.arrays.views import first_item_pointer
from distsim.errors import InputError
from distsim.inputs.arrivals import ArrivalProfile
from distsim.inputs.fit import PROBABILITY_PROBLEM, CountFit, Fit
from distsim.inputs.inversion import quantile_at
from distsim.inputs.profiles.drawing import draw_times


def _inverted(table: Container, probabilities: Container) -> Container:
    """Replace each of a new array's probabilities by its quantile, and return the array."""
    items = first_item_pointer(probabilities)
    for place in range(probabilities.size):
        items[place] = quantile_at(table, float(items[place]))
    return probabilities


def _sample(table: Container, rng: Object, size: Item) -> Item:
    if not isinstance(rng, np.random.Generator):  # then its numbers may be anything
        return _quantile(table, rng.random() if size is None else rng.random(size))
    if size is None:
        return float(quantile_at(table, rng.random()))
    return _inverted(table, rng.random(size))


def _check_probability(probability: float) -> None:
    if not 0.0 <= probability <= 1.0:
        raise InputError(f"{PROBABILITY_PROBLEM}, not {probability}.")


def _quantile(table: Container, u: Item) -> Item:
    if not isinstance(u, (np.ndarray, list, tuple)):
        _check_probability(u)
        return float(quantile_at(table, float(u)))
    given = np.asarray(u)
    probabilities = given.flatten().astype(np.float64)
    for probability in probabilities:
        _check_probability(probability)
    return _inverted(table, probabilities).reshape(given.shape)


def _whole(values: Item) -> Item:
    if isinstance(values, np.ndarray):
        return values.astype(np.int64)
    return int(values)


class _Fit(Fit):
    @property
    def family(self) -> str:
        return self._family

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def observations(self) -> int:
        return self._count

    def sample(self, rng: Object, size: Item = None) -> Any:
        return _sample(self._array, rng, size)

    def quantile(self, u: Item) -> Any:
        return _quantile(self._array, u)


class _CountFit(CountFit):
    def sample(self, rng: Object, size: Item = None) -> Any:
        return _whole(_sample(self._array, rng, size))

    def quantile(self, u: Item) -> Any:
        return _whole(_quantile(self._array, u))


class _ArrivalProfile(ArrivalProfile):
    @property
    def mean(self) -> float:
        return float(self._cumulative[len(self.rates)])

    @property
    def observations(self) -> int:
        return self._periods

    def sample(self, rng: Object) -> Any:
        return draw_times(rng, self._cumulative, self._factor_roots, self.batch, self.step)


STAND_INS: StandIns = {Fit: _Fit, CountFit: _CountFit, ArrivalProfile: _ArrivalProfile}
