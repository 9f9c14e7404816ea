"""From one entry of the `vary` option to the distribution of that factor."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from distsim.errors import InputError
from distsim.inputs.by_name import distribution_label, named_distribution
from distsim.samplers.design import Inverse
from distsim.studies.arguments.labels import recorded
from distsim.util import checks
from distsim.util.arrays import Floats

Distribution: TypeAlias = Any  # one of SciPy's, or any object that has `ppf` or `icdf`

FORMS = "(low, high), a list of values, or a SciPy distribution such as scipy.stats.norm(0, 1)"
_PROBED_QUANTILES = (1e-6, *(sixteenths / 16 for sixteenths in range(1, 16)), 1 - 1e-6)


class Factor(NamedTuple):
    """A parameter that is drawn anew for each row, or for each few."""

    inverse: Inverse  # from uniform numbers to its values
    label: object  # as a result records it
    probes: Sequence[object]  # values that tell it from any other, the extremes among them
    note: str = ""
    warning: str = ""
    choices: Sequence[Any] = ()  # its values, if it was given as a list of them
    digest: object = None  # what else tells it from any other

    @property
    def middle(self) -> object:
        """A value that it may take, which stands for it among the fixed parameters."""
        return self.probes[len(self.probes) // 2]


def _spread_between(low: float, high: float, uniforms: Floats) -> list[float]:
    """Return numbers that are uniform from `low` to `high`, given ones that are from 0 to 1."""
    return (low + (high - low) * uniforms).tolist()


def _pick_among(values: Sequence[object], uniforms: Floats) -> list[object]:
    """Return one of the values, all equally likely, for each uniform number."""
    indices = (uniforms * len(values)).astype(np.int64)
    return [values[index] for index in indices.tolist()]


def _quantiles(
    inverse_cdf: Callable[[Floats], ArrayLike], is_discrete: bool, uniforms: Floats
) -> list[float]:
    """Return a distribution's quantiles, as integers if it is discrete and they are all whole."""
    values = np.asarray(inverse_cdf(uniforms))
    if is_discrete and (values % 1 == 0).all():
        values = values.astype(np.int64)
    return values.tolist()


def _range_factor(what: str, ends: Sequence[Any], is_integer_parameter: bool) -> Factor:
    """Return the factor that is uniform between two ends.

    It takes whole numbers only, if the parameter is an integer and neither end is a float.
    """
    if len(ends) != 2:
        raise InputError(f"{what}: a range is (low, high). For a choice of values, write a list.")
    low, high = (checks.real(f"{what}: each end of a range", end) for end in ends)
    if low >= high:
        fault = "reversed." if low > high else "empty. A single value belongs in params."
        raise InputError(f"{what}: the range from {low:g} to {high:g} is {fault}")
    if not is_integer_parameter or any(isinstance(end, float) for end in ends):
        return Factor(
            inverse=partial(_spread_between, low, high),
            label={"low": low, "high": high},
            probes=[low, high],
        )
    return Factor(
        inverse=partial(_pick_among, range(ends[0], ends[1] + 1)),
        label={"low": int(low), "high": int(high)},
        probes=[int(low), int(high)],
        note=f"{what} takes whole numbers only. For all between, write ({low!r}, {high!r}).",
    )


def _choice_factor(what: str, values: list[object]) -> Factor:
    """Return the factor that takes each of some values equally often."""
    if len(values) < 2:
        raise InputError(f"{what} needs two or more values. A single one belongs in params.")
    warning = ""
    if len(values) == 2 and any(isinstance(value, float) for value in values):
        warning = (
            f"{what} takes only its two values. For the range between them write (low, high), or "
            "in an experiment file {low = …, high = …}."
        )
    return Factor(
        inverse=partial(_pick_among, values),
        label=recorded(values),
        probes=[*values, values[0]],  # the repeat tells a choice of two from the range between them
        warning=warning,
        choices=values,
    )


def _rounded(what: str, quantile: float) -> float:
    """Return a quantile, which must be finite, without last digits that may vary by machine."""
    if type(quantile) is int:
        return quantile
    return float(f"{checks.real(what, quantile):.12g}")


def _is_discrete(distribution: Distribution) -> bool:
    """Return whether a distribution's values have probabilities, and not a density.

    SciPy's newer ones all have both `pmf` and `pdf`, and their common class has no public name.
    """
    if any(cls.__name__ == "DiscreteDistribution" for cls in type(distribution).__mro__):
        return True
    return hasattr(distribution, "pmf") and not hasattr(distribution, "pdf")


def _distribution_factor(what: str, distribution: Distribution) -> Factor:
    """Return the factor that is drawn from a distribution, by its inverse distribution function."""
    inverse_cdf = getattr(distribution, "ppf", None) or distribution.icdf
    inverse = partial(_quantiles, inverse_cdf, _is_discrete(distribution))
    try:
        with np.errstate(all="ignore"):
            quantiles = inverse(np.array(_PROBED_QUANTILES))
        probes = [_rounded(what, quantile) for quantile in quantiles]
    except (TypeError, ValueError):
        raise InputError(f"{what}: the distribution's parameters are missing or wrong.") from None
    return Factor(inverse, distribution_label(distribution), probes)


def _from_table(what: str, table: Mapping[str, object]) -> tuple[object, object] | Distribution:
    """Return the range or the distribution that an experiment file writes as a table."""
    if "distribution" in table:
        return named_distribution(what, table)
    if table.keys() != {"low", "high"}:
        raise InputError(f"{what}: a range has low and high, not {checks.quoted(table)}.")
    return table["low"], table["high"]


def factor_of(name: str, given: Any, *, is_integer_parameter: bool, option: str = "vary") -> Factor:
    """Return the factor for what an option gives a parameter: a range, a distribution or a list."""
    what = f'In {option}, "{name}"'
    if isinstance(given, Mapping):
        given = _from_table(what, given)
    if isinstance(given, tuple):
        return _range_factor(what, given, is_integer_parameter)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _distribution_factor(what, given)
    if isinstance(given, str | bytes | Set) or not hasattr(given, "__len__"):
        forms = FORMS if option == "vary" else f"a fit, {FORMS}"
        raise InputError(f"{what} must be {forms}, not {checks.brief(given)}.")
    is_flat_array = getattr(given, "ndim", 0) == 1
    return _choice_factor(what, given.tolist() if is_flat_array else list(given))
