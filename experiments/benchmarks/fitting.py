"""`fit` and its draws, against SciPy's."""

import numpy as np
from scipy import stats
from timing import check, contest, times_faster

import distsim

DRAWS = 2000
IN_SCIPY = [stats.expon, stats.gamma, stats.weibull_min, stats.lognorm]


def choosing(data):
    times, values = contest(
        {
            "ours": lambda: distsim.fit(data),
            "scipy": lambda: [family.fit(data, floc=0) for family in IN_SCIPY],
        },
        rounds=2,
    )
    check("fit", values["ours"].params["shape"], values["scipy"][1][0], 1e-3)
    work = f"`fit` of 10⁶ observations, all families ({times['ours']:.1f} s)"
    times_faster(work, "SciPy's `fit` of four", times["scipy"] / times["ours"])


def redrawing(data, rng):
    limits = rng.exponential(2 * data.mean(), len(data))
    values, censored = np.minimum(data, limits), limits < data
    fit = distsim.fit(values, censored=censored, families="gamma")

    def bootstrap():
        rows = rng.integers(len(data), size=len(data))
        stats.gamma.fit(stats.CensoredData.right_censored(values[rows], censored[rows]), floc=0)

    times, _ = contest({"ours": lambda: fit.redrawn(rng), "scipy": bootstrap}, rounds=20)
    work = f"`redrawn` of a gamma, from 1,000 censored ({times['ours'] * 1e3:.1f} ms)"
    times_faster(work, "SciPy's `fit` of a resample", times["scipy"] / times["ours"])


def drawing(data, rng):
    fit = distsim.fit(data, families="gamma")
    frozen = fit.distribution
    times, _ = contest(
        {
            "ours": lambda: [fit.sample(rng) for _ in range(DRAWS)],
            "scipy": lambda: [frozen.rvs(random_state=rng) for _ in range(DRAWS)],
        }
    )
    work = f"one `sample` in Python ({times['ours'] / DRAWS * 1e6:.1f} µs)"
    times_faster(work, "SciPy's `rvs`", times["scipy"] / times["ours"])


def main():
    rng = np.random.default_rng(1)
    data = rng.gamma(2.5, size=10**6)
    choosing(data)
    redrawing(data[:1000], rng)
    drawing(data[:1000], rng)
