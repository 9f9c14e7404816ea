"""How well `fit` finds a tail, how it takes awkward data, and how well its redrawn fits cover."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats
from trials import Table, count

import distsim

SIZE = 1000
HIGH = 0.99
REDRAWS = 119  # so that the third from each end bound 95%


class Mixture:
    """Some of SciPy's distributions, each with its share."""

    def __init__(self, *parts):
        self.shares = parts[::2]
        self.parts = parts[1::2]

    def rvs(self, size, random_state):
        chosen = random_state.choice(len(self.parts), size, p=self.shares)
        return np.choose(chosen, [part.rvs(size, random_state) for part in self.parts])

    def cdf(self, x):
        return sum(share * part.cdf(x) for share, part in zip(self.shares, self.parts, strict=True))

    def ppf(self, probabilities):
        low = np.full(np.shape(probabilities), -1.0)
        high = np.full(np.shape(probabilities), 1e6)
        for _ in range(70):
            middle = (low + high) / 2
            is_enough = self.cdf(middle) >= probabilities
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return high

    def mean(self):
        return sum(share * part.mean() for share, part in zip(self.shares, self.parts, strict=True))


ZERO = stats.randint(0, 1)
FAMILIES = {
    "exponential": stats.expon(scale=3),
    "gamma, shape 0.5": stats.gamma(0.5, scale=3),
    "gamma, shape 3": stats.gamma(3),
    "weibull, shape 0.7": stats.weibull_min(0.7, scale=5),
    "weibull, shape 2": stats.weibull_min(2, scale=5),
    "lognormal, σ 0.5": stats.lognorm(0.5, scale=4),
    "lognormal, σ 1.5": stats.lognorm(1.5),
    "loglogistic, shape 3": stats.fisk(3, scale=2),
    "lomax, shape 3": stats.lomax(3, scale=2),
    "pareto, shape 2.5": stats.pareto(2.5, scale=2),
    "hyperexponential": Mixture(0.2, stats.expon(scale=5), 0.8, stats.expon(scale=0.7)),
    "exponential, from 2": stats.expon(2, 3),
    "normal, mean 5 σ": stats.norm(10, 2),
    "normal, about zero": stats.norm(1, 3),
    "logistic": stats.logistic(0, 2),
    "johnson_su": stats.johnsonsu(1, 1.5),
    "uniform": stats.uniform(2, 6),
    "triangular": stats.triang(0.25, 1, 8),
    "poisson": stats.poisson(4),
    "geometric": stats.geom(0.3),
    "negative_binomial": stats.nbinom(3, 0.25),
    "binomial": stats.binom(12, 0.4),
}


def as_drawn(values, rng):
    return {"data": values}


def rounded(values, rng):
    return {"data": values.round(), "unit": "min"}


def between_stamps(values, rng):
    starts = rng.uniform(0, 1, len(values))
    return {"data": np.floor(starts + values), "unit": "min"}


def with_outlier(values, rng):
    values[rng.integers(len(values))] = 100 * values.mean()
    return {"data": values}


def cut_short(values, rng, reach=1):
    limits = rng.exponential(reach * values.mean(), len(values))
    return {"data": np.minimum(values, limits), "censored": limits < values}


def resampled(values, rng):
    return {"data": values, "families": "empirical"}


AWKWARD = {
    "two humps": (Mixture(0.7, stats.norm(5, 1), 0.3, stats.norm(15, 2)), as_drawn),
    "two lognormals": (
        Mixture(0.8, stats.lognorm(0.5, scale=2), 0.2, stats.lognorm(0.4, scale=8)),
        as_drawn,
    ),
    "3% of long cases": (Mixture(0.97, stats.gamma(3), 0.03, stats.norm(30, 4)), as_drawn),
    "the throws of a die": (stats.randint(1, 7), as_drawn),
    "counts with 30% more zeros": (Mixture(0.3, ZERO, 0.7, stats.poisson(6)), as_drawn),
    "40% zeros": (Mixture(0.4, ZERO, 0.6, stats.gamma(2, scale=3)), as_drawn),
    "rounded to a third of the mean": (stats.lognorm(0.8, scale=2.2), rounded),
    "between stamps in minutes": (stats.expon(scale=3), between_stamps),
    "one value 100 times the mean": (stats.gamma(2), with_outlier),
    "half of them censored": (stats.weibull_min(1.5, scale=4), cut_short),
}
SMALL = {
    "exponential": (stats.expon(), as_drawn),
    "gamma, shape 3": (stats.gamma(3), as_drawn),
    "weibull, shape 0.7": (stats.weibull_min(0.7), as_drawn),
    "lognormal, σ 1": (stats.lognorm(1), as_drawn),
    "uniform": (stats.uniform(2, 6), as_drawn),
    "poisson": (stats.poisson(4), as_drawn),
    "exponential, a third censored": (stats.expon(), partial(cut_short, reach=2)),
    "exponential, resampled": (stats.expon(), resampled),
}


def fitted(truth, recording, size, rng):
    values = truth.rvs(size, random_state=rng).astype(float)
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        return distsim.fit(**recording(values, rng))


def is_within_sampling_error(fit, truth, probability):
    """Whether a quantile is in the range that holds the sample's own in 95% of samples."""
    rank = round(probability * (SIZE + 1))
    low, high = truth.ppf(stats.beta(rank, SIZE + 1 - rank).ppf([0.025, 0.975]))
    return low - 1e-9 <= fit.quantile(probability) <= high + 1e-9


def holds(values, truth):
    """Whether the truth is in the central 95% of some draws."""
    low, high = np.quantile(values, [0.025, 0.975], method="weibull")
    return low - 1e-9 <= truth <= high + 1e-9


def tail_trial(name, seed):
    truth = FAMILIES[name]
    fit = fitted(truth, as_drawn, SIZE, np.random.default_rng(seed))
    is_within = is_within_sampling_error(fit, truth, HIGH)
    return name.startswith(fit.family), is_within, bool(fit.warnings)


def awkward_trial(name, seed):
    truth, recording = AWKWARD[name]
    fit = fitted(truth, recording, SIZE, np.random.default_rng(seed))
    grid = truth.ppf(np.linspace(0.005, 0.995, 199)) + 1e-9
    distance = np.abs(fit.distribution.cdf(grid) - truth.cdf(grid)).max()
    is_sound = distance < stats.kstwo.ppf(0.95, SIZE) and is_within_sampling_error(fit, truth, HIGH)
    return is_sound, bool(fit.warnings), is_sound or bool(fit.warnings)


def small_trial(name, size, seed):
    truth, recording = SMALL[name]
    rng = np.random.default_rng(seed)
    fit = fitted(truth, recording, size, rng)
    redrawn = [fit.redrawn(rng) for _ in range(REDRAWS)]
    return (
        holds([other.mean for other in redrawn], truth.mean()),
        holds([other.quantile(0.9) for other in redrawn], truth.ppf(0.9)),
    )


def shares(trial, trials):
    with ProcessPoolExecutor() as pool:
        return np.mean(list(pool.map(trial, range(trials), chunksize=10)), axis=0)


def shown(figures):
    return [f"{figure:.3f}" for figure in figures]


if __name__ == "__main__":
    trials = count(200)
    tails = Table("Data", "Family found", "Within sampling error", "Warns")
    for name in FAMILIES:
        figures = shares(partial(tail_trial, name), trials)
        tails.row(name, *shown(figures), good=figures[1] >= 0.9)
    print()
    awkward = Table("Data", "Sound", "Warns", "Either")
    for name in AWKWARD:
        figures = shares(partial(awkward_trial, name), trials)
        awkward.row(name, *shown(figures), good=figures[2] >= 0.9)
    print()
    small = Table("Data", "Mean", "90th percentile")
    for name in SMALL:
        figures = shares(partial(small_trial, name, 30), 3 * trials)
        small.row(name, *shown(figures), good=figures[0] >= 0.92)
    raise SystemExit(int(tails.short or awkward.short or small.short))
