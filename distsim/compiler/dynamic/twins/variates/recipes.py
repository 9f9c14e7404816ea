"""How SciPy makes one draw from each of the usual distributions.

A recipe is only used once it has given the same draws as the SciPy that is installed.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

_LARGEST = 1e100  # of the parameters that are taken, so that a draw seldom overflows
_LARGEST_COUNT = 1e9
_TRIALS = 12  # draws for each example and kind of generator

Shapes = tuple[Any, ...]


def _are_positive(shapes: Shapes) -> bool:
    """Tell whether every shape parameter is above zero."""
    return all(shape > 0 for shape in shapes)


def _ends_in_chance(shapes: Shapes) -> bool:
    """Tell whether the last shape parameter is between 0 and 1, and any before it is a count."""
    has_count = len(shapes) == 1 or (type(shapes[0]) is int and 0 <= shapes[0] < _LARGEST_COUNT)
    return has_count and 0 <= shapes[-1] <= 1


def _is_count(shapes: Shapes) -> bool:
    """Tell whether the shape parameter is a whole number above zero."""
    return type(shapes[0]) is int and shapes[0] > 0


def _is_mean_count(shapes: Shapes) -> bool:
    """Tell whether the shape parameter can be the mean of a count."""
    return bool(0 <= shapes[0] < _LARGEST_COUNT)


def _weibull(rng: Any, c: float) -> Any:
    """Draw by SciPy's own inverse, since the last bit of its power depends on the types."""
    return stats.weibull_min._rvs(np.asarray(c), size=(), random_state=rng)


class Recipe:
    """A distribution, and how to draw from its standard form."""

    def __init__(
        self,
        name: str,
        draw: Callable[..., Any],
        examples: tuple[Shapes, ...] = ((),),
        is_valid: Callable[[Shapes], bool] = _are_positive,
    ) -> None:
        self.distribution = getattr(stats, name)
        self.draw = draw
        self.examples = examples
        self.is_valid = is_valid
        self.is_discrete = isinstance(self.distribution, stats.rv_discrete)
        self.is_alike_in_arrays = draw is not _weibull
        shape_names = (self.distribution.shapes or "").replace(",", " ").split()
        self.shape_count = len(shape_names)
        self.names = (*shape_names, "loc") if self.is_discrete else (*shape_names, "loc", "scale")

    def parameters(self, arguments: Shapes, keywords: dict[str, Any]) -> Shapes | None:
        """Return the shapes, the location and the scale, or None unless all are plain and valid."""
        values = list(arguments)
        unused_count = len(keywords)
        for position in range(len(arguments), len(self.names)):
            name = self.names[position]
            if name in keywords:
                values.append(keywords[name])
                unused_count -= 1
            elif position < self.shape_count:
                return None
            else:
                values.append(0 if position == self.shape_count else 1)
        if unused_count or len(values) != len(self.names):
            return None
        for value in values:
            is_plain = type(value) is float or type(value) is int or type(value) is np.float64
            if not is_plain or not -_LARGEST < value < _LARGEST:
                return None
            if type(value) is int and not -_LARGEST_COUNT < value < _LARGEST_COUNT:
                return None
        shapes = tuple(values[: self.shape_count])
        location = values[self.shape_count]
        scale = 1 if self.is_discrete else values[-1]
        if scale <= 0 or not self.is_valid(shapes):
            return None
        return None if self.is_discrete and type(location) is not int else (shapes, location, scale)

    def sample(self, rng: Any, parameters: Shapes, size: Any) -> Any:
        """Return one draw, by itself if the size is None, and in an array if it is 1."""
        shapes, location, scale = parameters
        value = self.draw(rng, *shapes) * scale + location
        if size is None:
            return int(value) if self.is_discrete else np.float64(value)
        return np.array((value,))


def _recipes() -> list[Recipe]:
    """Return every recipe."""
    positive = ((0.5,), (3,))
    chances = ((0.25,), (1,))
    return [
        Recipe("expon", lambda rng: rng.standard_exponential()),
        Recipe("norm", lambda rng: rng.standard_normal()),
        Recipe("uniform", lambda rng: rng.uniform(0.0, 1.0)),
        Recipe("gamma", lambda rng, a: rng.standard_gamma(a), positive),
        Recipe("erlang", lambda rng, a: rng.standard_gamma(a), ((1,), (3,)), _is_count),
        Recipe("lognorm", lambda rng, s: np.exp(s * rng.standard_normal()), positive),
        Recipe("weibull_min", _weibull, positive),
        Recipe("beta", lambda rng, a, b: rng.beta(a, b), ((0.5, 0.75), (2, 5))),
        Recipe("triang", lambda rng, c: rng.triangular(0, c, 1), chances, _ends_in_chance),
        Recipe("poisson", lambda rng, mu: rng.poisson(mu), ((0.5,), (40,)), _is_mean_count),
        Recipe("bernoulli", lambda rng, p: rng.binomial(1, p), chances, _ends_in_chance),
        Recipe("binom", lambda rng, n, p: rng.binomial(n, p), ((5, 0.3),), _ends_in_chance),
    ]


RECIPES = {type(recipe.distribution): recipe for recipe in _recipes()}


@functools.cache
def is_faithful(cls: type) -> bool:
    """Tell whether a class of distributions has a recipe, which draws just as the class does."""
    recipe = RECIPES.get(cls)
    if recipe is None:
        return False
    rest = (2,) if recipe.is_discrete else (0.1, 2.3)
    sizes = (None, 1) if recipe.is_alike_in_arrays else (None,)
    for new_generator in (np.random.default_rng, np.random.RandomState):
        ours, theirs = new_generator(1), new_generator(1)
        for trial in range(_TRIALS):
            arguments = (*recipe.examples[trial % len(recipe.examples)], *rest)
            size = sizes[trial * len(sizes) // _TRIALS]
            expected = recipe.distribution.rvs(*arguments, size=size, random_state=theirs)
            drawn = recipe.sample(ours, recipe.parameters(arguments, {}) or (), size)
            if type(drawn) is not type(expected) or repr(drawn) != repr(expected):
                return False
            if not np.array_equal(drawn, expected):
                return False
    return True
