"""How `rng.choice` draws places in a population, with the same words and steps as NumPy's."""

from __future__ import annotations

import numpy as np

from distsim.compiler.library import draws, inversion
from distsim.compiler.library.aliases import Container, Words
from distsim.compiler.library.draw_checks import require
from distsim.streams.quasi.laws import LARGEST_BOUND

# How far from 1 the sum of probabilities may be, which is the square root of their precision.
_FLOAT32_TOLERANCE = 3.45e-4
_FLOAT64_TOLERANCE = 1.49e-8
# NumPy shuffles a population of more than this, if more than one item in so many is wanted.
_LARGE_POPULATION = 10_000
_SHUFFLE_RATIO = 50


def total_probability(probabilities: Container) -> float:
    """Return the sum of some probabilities, added in order. Fail if one is negative or NaN."""
    total = 0.0
    for probability in probabilities:
        require(probability >= 0, "a probability is negative or NaN")
        total += float(probability)
    return total


def sum_tolerance(probabilities: Container) -> float:
    """Return how far from 1 the sum of these probabilities may be."""
    if isinstance(probabilities, np.ndarray) and probabilities.dtype == np.float32:
        return _FLOAT32_TOLERANCE
    return _FLOAT64_TOLERANCE


def _place_by_weight(uniform: float, weights: Container, total: float) -> int:
    """Return the first place at which the running share of the `total` weight exceeds a uniform."""
    running_total = 0.0
    for place, weight in enumerate(weights):
        running_total += float(weight)
        if running_total / total > uniform:
            return place
    return len(weights) - 1


def draw_place(stream: Words, population_size: int, weights: Container, total: float) -> int:
    """Draw one place: evenly if `weights` is None, and otherwise by weights with this `total`."""
    if weights is None:
        return inversion.up_to(stream, population_size - 1, population_size <= LARGEST_BOUND)
    return _place_by_weight(inversion.uniform(stream), weights, total)


def draw_distinct_places(
    stream: Words, population_size: int, count: int, weights: Container
) -> list[int]:
    """Draw `count` places without replacement, in whichever of its three ways NumPy would.

    If `weights` is None, all places are equally likely.
    """
    require(
        count <= population_size,
        "cannot take a larger sample than the population when replace is False",
    )
    places: list[int] = []
    if weights is not None:
        _add_by_weight(places, stream, count, weights)
    elif population_size > _LARGE_POPULATION and count > population_size // _SHUFFLE_RATIO:
        places.extend(range(population_size))
        first_kept = population_size - count
        _shuffle_tail(stream, places, max(first_kept, 1))
        return places[first_kept:]
    else:
        _add_by_floyd(places, stream, population_size, count)
        _shuffle_tail(stream, places, 1)
    return places


def _add_by_weight(places: list[int], stream: Words, count: int, weights: Container) -> None:
    """Fill an empty list with `count` different places, drawn by their weights.

    Each round draws as many as are still missing, from those not chosen before it, and drops the
    repeats.
    """
    remaining = [float(weight) for weight in weights]  # a place that is chosen gets the weight 0
    while len(places) < count:
        round_weights = remaining.copy()
        total = total_probability(remaining)
        require(total > 0, "fewer non-zero entries in p than size")
        for _ in range(count - len(places)):
            place = _place_by_weight(inversion.uniform(stream), round_weights, total)
            if remaining[place]:
                remaining[place] = 0.0
                places.append(place)


def _add_by_floyd(places: list[int], stream: Words, population_size: int, count: int) -> None:
    """Fill an empty list with `count` different places, by Floyd's algorithm.

    Every set of places is equally likely, but their order is not yet random.
    """
    taken = set()
    for highest in range(population_size - count, population_size):
        place = draws.up_to(stream, highest)
        if place in taken:
            place = highest  # which no earlier turn could draw
        places.append(place)
        taken.add(place)


def _shuffle_tail(stream: Words, places: list[int], first: int) -> None:
    """Shuffle a list from its end down to the index `first`, which then begins a random sample."""
    for index in range(len(places) - 1, first - 1, -1):
        other = draws.up_to(stream, index)
        places[index], places[other] = places[other], places[index]
