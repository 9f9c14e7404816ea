"""The twins of `rvs`, for one draw from a distribution that has a recipe, and of freezing one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from distsim.compiler.dynamic.host.deferral import accompany, companion_of, defer, promise
from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import once
from distsim.compiler.dynamic.twins.registry import twin_of
from distsim.compiler.dynamic.twins.variates.recipes import RECIPES, is_faithful

_FROZEN_CONTINUOUS = type(stats.expon())
_FROZEN_DISCRETE = type(stats.poisson(1))
_FROZEN_RVS = _FROZEN_CONTINUOUS.rvs
_FREEZE = stats.rv_continuous.__call__
_GLOBAL_GENERATOR = stats.expon().random_state


def _recipe_of(distribution: object) -> Any:
    """Return the recipe of a distribution, or None."""
    cls = type(distribution)
    return RECIPES[cls] if once(_has_recipe, cls) else None


def _has_recipe(cls: type) -> bool:
    """Tell whether a class of distributions has a recipe that can be trusted."""
    return is_faithful(cls)


class Known:
    """The companion of a distribution: what Python has said of it since it was last given it."""

    def __init__(self, owner: object) -> None:
        self.owner = owner
        self.answer: Any = None

    def settle(self) -> None:
        """Forget the answer."""
        self.answer = None


def _known(owner: object, ask: Callable[[Any], object]) -> Any:
    """Return what a function says of a distribution, which is kept until Python could change it."""
    known = companion_of(owner)
    if known is None:
        known = Known(owner)
        accompany(owner, known)
    if known.answer is None:
        known.answer = ask(owner)
        defer(known)
    return known.answer


def _own_generator(distribution: Any) -> object:
    """Return the generator that a distribution uses if it is given none."""
    return distribution.random_state


def _frozen_with(frozen: Any) -> tuple[Any, Any, Any]:
    """Return what a distribution was frozen with. The dict is a copy, so it is not foreign."""
    return frozen.dist, frozen.args, dict(frozen.kwds)


def _parts(frozen: Any) -> tuple[Any, Any, Any]:
    """Return a frozen distribution's inner one, its recipe and its parameters."""
    distribution, arguments, keywords = in_python(_frozen_with, frozen)
    recipe = _recipe_of(distribution)
    if recipe is None:
        return distribution, None, None
    return distribution, recipe, recipe.parameters(arguments, keywords)


def _can_draw(recipe: Any, size: object, rng: object) -> bool:
    """Tell whether a recipe can make a draw of some size with some generator."""
    is_one = size is None or (type(size) is int and size == 1 and recipe.is_alike_in_arrays)
    return is_one and isinstance(rng, (np.random.Generator, np.random.RandomState))


class Frozen:
    """The companion of a promised frozen distribution, which takes SciPy a long time to make."""

    def __init__(self, recipe: Any, parameters: Any, arguments: Any, keywords: Any) -> None:
        self.recipe = recipe
        self.parameters = parameters
        self.arguments = arguments
        self.keywords = keywords

    def make(self) -> object:
        """Return the frozen distribution."""
        return in_python(_FREEZE, self.recipe.distribution, *self.arguments, **self.keywords)


@twin_of(_FREEZE)
def _freeze(self: Any, /, *arguments: Any, **keywords: Any) -> object:
    """Stand in for a call of a distribution."""
    recipe = _recipe_of(self)
    is_usual = recipe is not None and self is recipe.distribution
    parameters = recipe.parameters(arguments, keywords) if is_usual else None
    if parameters is None:
        return in_python(_FREEZE, self, *arguments, **keywords)
    cls = _FROZEN_DISCRETE if recipe.is_discrete else _FROZEN_CONTINUOUS
    return promise(cls, Frozen(recipe, parameters, arguments, keywords))


@twin_of(_FROZEN_RVS)
def _frozen_rvs(self: Any, size: Any = None, random_state: Any = None) -> object:
    """Stand in for `rvs` of a frozen distribution."""
    rng = random_state
    frozen = companion_of(self)
    if type(frozen) is Frozen:
        recipe, parameters = frozen.recipe, frozen.parameters
        rng = _GLOBAL_GENERATOR if rng is None else rng
    else:
        distribution, recipe, parameters = _known(self, _parts)
        rng = _known(distribution, _own_generator) if rng is None else rng
    if parameters is None or not _can_draw(recipe, size, rng):
        return in_python(_FROZEN_RVS, self, size, random_state)
    return recipe.sample(rng, parameters, size)


def _register_rvs(original: Callable[..., object]) -> None:
    """Register the twin of `rvs` of the continuous distributions, or of the discrete ones."""

    @twin_of(original)
    def rvs(self: Any, /, *arguments: Any, **keywords: Any) -> object:
        recipe = _recipe_of(self)
        if recipe is None:
            return in_python(original, self, *arguments, **keywords)
        named = keywords.copy()
        size = named.pop("size", None)
        rng = named.pop("random_state", None)
        rng = _known(self, _own_generator) if rng is None else rng
        parameters = recipe.parameters(arguments, named)
        if parameters is None or not _can_draw(recipe, size, rng):
            return in_python(original, self, *arguments, **keywords)
        return recipe.sample(rng, parameters, size)


_register_rvs(stats.rv_continuous.rvs)
_register_rvs(stats.rv_discrete.rvs)
