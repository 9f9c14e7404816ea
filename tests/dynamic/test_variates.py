from math import inf, nan

import numpy as np
import pytest
from scipy import stats

from distsim.compiler.dynamic.twins.variates import recipes

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

PARAMETERS = [0, 1, 3, 0.3, 0.3, 2.5, 50.0, np.float64(0.7)]
ODD = [-1, nan, inf, True, np.float32(0.3), np.int64(2), 2**45, [1, 2], "a", None]


def generated_calls(count):
    """Returns names of distributions, each with arguments and keywords, of which some are wrong."""
    rng = np.random.default_rng(1)
    calls = []
    for recipe in [*recipes.RECIPES.values()] * count:
        pool = PARAMETERS + ODD if rng.random() < 0.2 else PARAMETERS
        names = recipe.names[: recipe.shape_count + rng.integers(-1, 8) // 2]
        values = [pool[rng.integers(len(pool))] for _ in names]
        split = rng.integers(len(names) + 1)
        keywords = dict(zip(names[split:], values[split:], strict=True))
        calls.append((recipe.distribution.name, tuple(values[:split]), keywords))
    return calls


def draw_in_every_way(calls):
    drawn = []
    for rng in (None, np.random.default_rng(2), np.random.RandomState(3), 4):
        for name, arguments, keywords in calls:
            distribution = getattr(stats, name)
            try:
                drawn.append(distribution.rvs(*arguments, **keywords, random_state=rng))
                drawn.append(distribution.rvs(*arguments, **keywords, size=1, random_state=rng))
                frozen = distribution(*arguments, **keywords)
                drawn.append(frozen.rvs(random_state=rng))
                frozen.random_state = rng
                drawn.append((frozen.rvs(), frozen.rvs(1), frozen.rvs(2)))
            except (TypeError, ValueError, OverflowError) as error:
                drawn.append(type(error).__name__)
    return drawn


def test_the_recipes_are_those_of_the_installed_scipy():
    assert all(map(recipes.is_faithful, recipes.RECIPES))


def test_generated_draws_are_scipys(same):
    same(draw_in_every_way, generated_calls(12))


def draw_often():
    service, delay = stats.expon(scale=3), stats.norm(2, 0.5)
    service.random_state = delay.random_state = np.random.default_rng(1)
    return [
        (service.rvs(), delay.rvs(), stats.poisson.rvs(2.5), stats.uniform(1, 2).rvs())
        for _ in range(100)
    ]


def test_the_usual_draws_seldom_call_python(same):
    same(draw_often, python_calls=40)


def change_between_draws():
    frozen = stats.expon(scale=3)
    keywords, inner = frozen.kwds, frozen.dist
    drawn = [frozen.rvs()]
    keywords["scale"] = 5
    drawn.append(frozen.rvs())
    inner.random_state = 7
    drawn.append(frozen.rvs())
    stats.expon.random_state = 8
    drawn += stats.expon.rvs(), stats.expon().rvs()
    stats.expon.random_state = None
    return drawn, stats.expon.rvs()


def test_draws_follow_a_distribution_that_is_changed(same):
    same(change_between_draws)
