"""Which families are tried for some data."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence

from distsim.errors import InputError
from distsim.inputs.families import counts, positive, signed
from distsim.inputs.families.family import BOUND_HANDICAP, Family
from distsim.inputs.families.variants import Shifted, WithZeros
from distsim.inputs.laws import EMPIRICAL
from distsim.inputs.sample import Sample
from distsim.util import checks

_SHIFTABLE = [positive.Exponential(), positive.Gamma(), positive.Weibull(), positive.Lognormal()]
_FOR_ANY_SIGN = [signed.Uniform(), signed.Triangular()]
_FOR_POSITIVE = [
    *_SHIFTABLE,
    positive.Loglogistic(),
    positive.Lomax(),
    positive.Pareto(),
    positive.Hyperexponential(),
    signed.NonNegativeNormal(),
    *_FOR_ANY_SIGN,
]
_UNBOUNDED = [signed.Normal(), signed.Logistic(), signed.Johnson()]
COUNT_NAMES = ["poisson", "geometric", "negative_binomial", "binomial"]
NAMES = [
    *dict.fromkeys(family.name for family in [*_FOR_POSITIVE, *_UNBOUNDED]),
    *COUNT_NAMES,
    EMPIRICAL,
]
SIGNED_NAMES = [*(family.name for family in [*_UNBOUNDED, *_FOR_ANY_SIGN]), *COUNT_NAMES, EMPIRICAL]
_SCIPYS_NAMES = {
    "expon": "exponential",
    "fisk": "loglogistic",
    "geom": "geometric",
    "johnsonsu": "johnson_su",
    "lognorm": "lognormal",
    "nbinom": "negative_binomial",
    "binom": "binomial",
    "norm": "normal",
    "triang": "triangular",
    "weibull_min": "weibull",
}
_LEAST_GAMMA_VARIATION = 1e-3  # below it a gamma is a normal, and its density is lost in rounding
_LEAST_GAIN_OF_SHIFT = 3.0  # in the log-likelihood of an exponential. With less, none is tried.


def checked_families(families: object) -> list[str]:
    """Return the names of the families that a user gave, who may have used SciPy's names."""
    is_collection = isinstance(families, Iterable) and not isinstance(families, str)
    names = []
    for name in families if is_collection else [families]:  # type: ignore[attr-defined]
        if isinstance(name, str):
            name = _SCIPYS_NAMES.get(name.lower(), name.lower())
        if name == "erlang":
            raise InputError('Erlang\'s distributions are among those of the family "gamma".')
        names.append(checks.choice("family", name, NAMES))
    if not names:
        raise InputError(f"families is empty. Choose from: {', '.join(NAMES)}.")
    return list(dict.fromkeys(names))


def _chosen(families: Iterable[Family], names: Sequence[str] | None) -> list[Family]:
    """Return the families that the user named, with no handicap, or all if none was named."""
    if names is None:
        return list(families)
    named = [copy.copy(family) for family in families if family.name in names]
    for family in named:
        family.handicap = 0.0
    return named


def continuous(sample: Sample, names: Sequence[str] | None) -> list[Family]:
    """Return the continuous families to try, with any variants that the data call for."""
    shiftable = _chosen(_SHIFTABLE, names)
    if sample.is_signed:
        shifted = [Shifted(family, handicap=0.0) for family in shiftable]
        return [*_chosen([*_UNBOUNDED, *_FOR_ANY_SIGN], names), *shifted]

    outline = sample.outline(is_discrete=False)
    families = _chosen(_FOR_POSITIVE, names)
    if names is None and outline.deviation < _LEAST_GAMMA_VARIATION * outline.mean:
        families = [family for family in families if family.name != "gamma"]
    with_zeros: list[Family]
    if sample.has_zeros and not sample.step:
        with_zeros = [WithZeros(family, handicap=0.0) for family in families]
    elif sample.has_zeros:  # rounding may explain them
        with_zeros = [*families, *(WithZeros(family, BOUND_HANDICAP) for family in families)]
    else:
        with_zeros = families
    # Only on request is one tried that would draw negative values.
    on_request = _chosen(_UNBOUNDED[1:], names or [])
    if sample.has_zeros or outline.count * outline.lowest < _LEAST_GAIN_OF_SHIFT * outline.mean:
        return [*with_zeros, *on_request]
    return [*families, *on_request, *(Shifted(family, BOUND_HANDICAP) for family in shiftable)]


def discrete(sample: Sample, names: Sequence[str] | None) -> list[Family]:
    """Return the families of counts to try: from zero, and from the least value."""
    outline = sample.outline(is_discrete=True)
    least = int(sample.observed.values[0])
    starts = [least] if least <= 0 else [0, least]
    families: list[Family] = []
    for start in starts:
        from_start: list[Family] = [
            counts.Poisson(start),
            counts.Geometric(start),
            counts.NegativeBinomial(start),
        ]
        if outline.deviation**2 < outline.mean - start or "binomial" in (names or []):
            from_start.append(counts.Binomial(start, outline))
        families += [family for family in from_start if names is None or family.name in names]
    if sample.has_zeros:
        return [*families, *(WithZeros(family, BOUND_HANDICAP) for family in families)]
    return families
