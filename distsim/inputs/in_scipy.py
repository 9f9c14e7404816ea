"""Fitted distributions as SciPy's. Only this file of the folder imports `scipy.stats`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from distsim.inputs.families.family import Family
from distsim.inputs.families.positive import Hyperexponential
from distsim.inputs.families.variants import WithZeros
from distsim.inputs.quantile_table import SciPyDistribution
from distsim.util.arrays import Floats


class _Hyperexponential(stats.rv_continuous):  # type: ignore[misc]
    """The mixture of two exponential distributions, which SciPy lacks."""

    _family = Hyperexponential()

    def _pdf(self, x: Floats, share: Floats, slow: Floats, fast: Floats) -> Floats:
        return np.exp(self._family.log_density(x, share, slow, fast))

    def _cdf(self, x: Floats, share: Floats, slow: Floats, fast: Floats) -> Floats:
        return self._family.cdf(x, share, slow, fast)

    def _sf(self, x: Floats, share: Floats, slow: Floats, fast: Floats) -> Floats:
        return self._family.sf(x, share, slow, fast)

    def _ppf(self, q: Floats, share: Any, slow: Any, fast: Any) -> Floats:
        return self._family.quantile(q, 1 - q, share, slow, fast)

    def _isf(self, q: Floats, share: Any, slow: Any, fast: Any) -> Floats:
        return self._family.quantile(1 - q, q, share, slow, fast)

    def _munp(self, n: int, share: Floats, slow: Floats, fast: Floats) -> Floats:
        return stats.expon.moment(n) * (share * slow**n + (1 - share) * fast**n)


class _WithZeros(stats.rv_continuous):  # type: ignore[misc]
    """A distribution that is zero with some chance. Its `pdf` is that of the other values."""

    def __init__(self, base: SciPyDistribution, share: float, **options: Any) -> None:
        self._base = base
        self._share = share
        # SciPy takes the distribution function to be 0 at the lower end, so that lies below zero.
        options.update(a=-np.finfo(float).tiny, name=f"{base.dist.name} with zeros")
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "base": self._base, "share": self._share}

    def _pdf(self, x: Floats) -> Floats:
        return (1 - self._share) * self._base.pdf(x)

    def _cdf(self, x: Floats) -> Floats:
        return self._share + (1 - self._share) * self._base.cdf(x)

    def _sf(self, x: Floats) -> Floats:
        return (1 - self._share) * self._base.sf(x)

    def _ppf(self, q: Floats) -> Floats:
        others = self._base.ppf((q - self._share) / (1 - self._share))
        return np.where(q <= self._share, 0.0, others)

    def _isf(self, q: Floats) -> Floats:
        return np.where(q >= 1 - self._share, 0.0, self._base.isf(q / (1 - self._share)))

    def _munp(self, n: int) -> float:
        return (1 - self._share) * self._base.moment(n)


def of_values(values: Floats, masses: Floats) -> SciPyDistribution:
    """Return the frozen distribution that gives each of some values a probability."""
    return stats.rv_discrete(values=(values, masses / masses.sum()), name="empirical")()


def frozen(family: Family, values: Sequence[float]) -> SciPyDistribution:
    """Return the frozen distribution of a family at some values of its parameters."""
    if isinstance(family, Hyperexponential):
        return _Hyperexponential(a=0.0, name=family.name)(*values)
    if not isinstance(family, WithZeros):
        return family.in_scipy(stats, *values)
    if family.is_discrete:
        edges, counts = family.pieces(*values)
        distinct, groups = np.unique(counts[:, 0], return_inverse=True)
        return of_values(distinct, np.bincount(groups, np.diff(edges)).astype(float))
    *of_base, share = values
    return _WithZeros(frozen(family.base, of_base), share)()
