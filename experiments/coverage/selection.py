"""How often `select_best` is right, and its replications beside those of Rinott's procedure."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import scipy.optimize
import scipy.stats
from trials import Table, count

import distsim

INDIFFERENCE, FIRST_STAGE = 0.5, 20


def normal(rng, mean, i):
    return rng.normal(mean)


def rinott_constant(k, df, confidence=0.95):
    x = scipy.stats.chi2(df).ppf((np.arange(2000) + 0.5) / 2000)
    spread = np.sqrt(df * (1 / x[:, None] + 1 / x))

    def shortfall(h):
        return np.mean(scipy.stats.norm.cdf(h / spread).mean(axis=0) ** (k - 1)) - confidence

    return scipy.optimize.brentq(shortfall, 1, 20)


def trial(means, h, seed):
    """Whether the choice is right, the replications used, and Rinott's from that first stage."""
    sweep = [{"mean": mean, "i": i} for i, mean in enumerate(means)]
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        result = distsim.select_best(
            normal, sweep=sweep, indifference=INDIFFERENCE, crn=False, seed=seed, workers=0
        )
    variances = result.samples.value.values[:, :FIRST_STAGE].var(axis=1, ddof=1)
    theirs = np.maximum(np.ceil(variances * (h / INDIFFERENCE) ** 2), FIRST_STAGE).sum()
    return result.best["mean"] == 0, result.summary.n.sum().item(), theirs


CASES = {
    "20, the best one indifference ahead": [INDIFFERENCE] * 7 + [0.0] + [INDIFFERENCE] * 12,
    "100, spaced one indifference apart": [INDIFFERENCE * i for i in range(100)],
}

if __name__ == "__main__":
    trials, table = count(1000), Table("Alternatives, σ = 1", "Right", "Replications", "Rinott's")
    for name, means in CASES.items():
        one = partial(trial, means, rinott_constant(len(means), FIRST_STAGE - 1))
        with ProcessPoolExecutor() as pool:
            right, ours, theirs = np.mean(list(pool.map(one, range(trials), chunksize=10)), axis=0)
        good = right >= 0.95 and (len(means) < 100 or ours < theirs / 3)
        table.row(name, f"{right:.3f}", f"{ours:,.0f}", f"{theirs:,.0f}", good=good)
    table.close()
