"""Twins of single draws from a fitted distribution, which stays foreign."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import stored_attribute
from distsim.compiler.dynamic.twins.registry import twin_of
from distsim.inputs.fit import CountFit, Fit
from distsim.inputs.inversion import quantile_at


def _register(cls: type[Fit], as_number: Callable[[Any], object]) -> None:
    """Register the twins of the methods of a class, whose single values are floats or ints."""
    original_sample = cls.sample
    original_quantile = cls.quantile

    @twin_of(original_sample)
    def sample(self: Fit, rng: Any, size: Any = None) -> object:
        if size is not None:
            return in_python(original_sample, self, rng, size)
        return as_number(quantile_at(stored_attribute(self, "_array"), rng.random()))

    @twin_of(original_quantile)
    def quantile(self: Fit, u: Any) -> object:
        if type(u) is not float or not 0.0 <= u <= 1.0:
            return in_python(original_quantile, self, u)
        return as_number(quantile_at(stored_attribute(self, "_array"), u))


@twin_of(vars(Fit)["mean"].fget)
def _mean(self: Fit) -> object:
    """Stand in for reading a fit's mean."""
    return stored_attribute(self, "_mean")


_register(Fit, float)
_register(CountFit, int)
