"""Whatever the estimates are like, a search keeps to its space and raises nothing.

Set DISTSIM_GROUNDS to a range of numbers, such as 100:2000, to draw other cases.
"""

import os
import warnings

import numpy as np
import pytest

from distsim.adapters.parameters.signature import Signature
from distsim.search.batches import Measured
from distsim.search.profiles import profiles
from distsim.search.search import Search
from distsim.studies.arguments.conditions import Constraints
from distsim.studies.arguments.space import ParameterSpace, Varied
from distsim.util.blas import one_thread

SIGNATURE = Signature(lambda rng, **parameters: 0)
AXES = [(0.0, 1.0), (-1e9, 1e9), (1e-6, 1e3), range(2), range(9), range(1, 10**6), [1, 3, 30]]
AXES += [["a", "b"], list("abcdef")]
CONDITIONS = [None, None, "x + y <= 5", "x + y == 3", "x * y <= 2", "x != y", lambda x, y: x > y]
# Each gives one replication's outputs, from the points' distances to a place and a normal number.
GROUNDS = [
    lambda distance, normal: distance**2 + normal,
    lambda distance, normal: distance * normal,
    lambda distance, normal: np.floor(3 * distance),
    lambda distance, normal: 1.0 * (distance + normal > 1),
    lambda distance, normal: 1.0 * (distance > 0.2),
    lambda distance, normal: 0 * distance + normal,
    lambda distance, normal: 0 * distance,
    lambda distance, normal: np.exp(60 * np.minimum(distance, 3) + 5 * normal),
    lambda distance, normal: 1e-40 * (distance + normal),
    lambda distance, normal: 1e12 + distance,
    lambda distance, normal: np.where(distance < 0.3, np.nan, distance + normal),
    lambda distance, normal: np.where(distance + normal > 0.5, np.nan, distance),
]


def numbers():
    return range(*map(int, os.environ.get("DISTSIM_GROUNDS", "0:40").split(":")))


def pick(rng, items):
    return items[rng.integers(len(items))]


@pytest.mark.parametrize("number", numbers())
def test_a_search_keeps_to_its_space(number):
    rng = np.random.default_rng(number)
    vary = {f"p{index}": pick(rng, AXES) for index in range(rng.integers(1, 5))}
    subject_to = pick(rng, CONDITIONS)
    if subject_to:
        vary |= {name: pick(rng, [(0.0, 8.0), range(9)]) for name in "xy"}
    constraints = subject_to and Constraints.checked(subject_to)
    parameters = ParameterSpace(Varied.checked(vary, SIGNATURE, {}), constraints, SIGNATURE, {})
    space = parameters.space
    grounds = [pick(rng, GROUNDS) for _ in range(pick(rng, [1, 1, 2, 3]))]
    limits = np.array([0, *rng.random(len(grounds) - 1)])
    places = space.spread(len(grounds), rng)

    def estimates(points):
        normal = rng.normal()
        distances = np.linalg.norm(points[:, None] - places, axis=2).T
        by_output = zip(grounds, distances, strict=True)
        return np.array([ground(distance, normal) for ground, distance in by_output]).T - limits

    def is_in_space(points):
        is_on_axes = np.allclose(space.snapped(points), points, atol=1e-5)
        return is_on_axes and space.allows(points).all()

    known = parameters.known_points(None)
    options = {"has_start": False, "has_requirements": len(grounds) > 1, "fewest_rows": 1}
    search = Search(space, known, rng, **options)
    search.spent = pick(rng, [0, 10**5])  # from which there are rivals at once
    rounds = search.rounds()
    with warnings.catch_warnings(action="error"), one_thread():
        batch = next(rounds)
        for count in range(12):
            if count == 8 and len(grounds) > 1:  # as under uncertain inputs
                search.tighten(limits[1:] / 2)
                limits[1:] /= 2
                rounds = search.rounds()
                batch = next(rounds)
            assert is_in_space(batch.points[batch.rows > 0])
            first, second = estimates(batch.points), estimates(batch.points)
            values = np.where(batch.rows[:, None] > 0, (first + second) / 2, np.nan)
            try:
                batch = rounds.send(Measured(*batch, values, first - values))
            except StopIteration:
                assert search.leader is None
                return
        if search.leader:
            best = search.leader.recommended(limits[1:] / 10)
            assert is_in_space(np.array([best, search.leader.centre(), search.leader.best_seen]))
            for profile in profiles(search.leader, best, 0):
                assert np.isfinite(np.concatenate(profile)).all()
