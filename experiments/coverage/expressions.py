"""Coverage of quantiles, ratios and curves under the sequential rule, at nominal 95%."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats
from trials import Table, count

import distsim

MM1 = {"arrival_rate": 0.9, "service_mean": 1}
STATIONARY = MM1 | {"initial": "stationary", "customers": 200}
TIMES = np.linspace(0, 8, 81)
P95 = 10 * math.log(18)  # of the wait: P(W > t) = 0.9·exp(−t/10)


def exponential(rng, scale=1.0, noise=0.0):
    return scale * rng.exponential() + noise * rng.normal()


def uneven(rng):
    size = 1 + 8 * (rng.random() < 0.5)
    return np.full(size, size)


def ward(rng):
    treated = rng.poisson(4)
    return {"cost": rng.lognormal(0, 0.7, treated).sum() + 2, "treated": treated}


def infinite_servers(rng):
    come = rng.uniform(0, TIMES[-1], rng.poisson(5 * TIMES[-1]))[:, None]
    return ((come <= TIMES) & (come + rng.exponential(1, come.shape) > TIMES)).sum(axis=0)


def deaths(rng):
    return (rng.exponential(1, (100, 1)) > TIMES).sum(axis=0)


def poisson(rng):
    return rng.poisson(3, 20)


def run(model, text, rtol, **params):
    return partial(distsim.run, model, metrics={"x": text}, rtol=rtol, params=params)


def pooled(text, rtol):
    return run(distsim.models.queue, text, rtol, **STATIONARY)


def steady():
    options = {"metrics": {"x": "quantile(waits, 0.95)"}, "rtol": 0.1, "params": MM1}
    return partial(distsim.steady_state, distsim.models.queue, **options)


COMPARED = partial(
    distsim.compare,
    exponential,
    {"plain": {}, "other": {"scale": 1.5, "noise": 0.5}},
    metrics={"x": "quantile(value, 0.9)"},
    rtol=0.1,
)
# The study, the truth, n if the variance were known, and the coverage to reach.
CASES = {
    "median of Exp(1)": (run(exponential, "median(value)", 0.05), math.log(2), 3198),
    "p90 of Exp(1)": (run(exponential, "quantile(value, 0.9)", 0.05), math.log(10), 2608),
    "p95 of Exp(1)": (run(exponential, "quantile(value, 0.95)", 0.05), math.log(20), 3253),
    "p99 of Exp(1)": (run(exponential, "quantile(value, 0.99)", 0.05), math.log(100), 7173),
    "CVaR of Exp(1)": (run(exponential, "cvar(value, 0.95)", 0.05), 1 + math.log(20), 3753),
    "std of Exp(1)": (run(exponential, "std(value)", 0.05), 1, 3073),
    "pooled p95 of waits": (pooled("quantile(waits, 0.95)", 0.1), P95, None),
    "the same, tighter": (pooled("quantile(waits, 0.95)", 0.05), P95, None),
    "pooled CVaR of waits": (pooled("cvar(waits, 0.95)", 0.1), P95 + 10, None),
    "pooled CVaR, tighter": (pooled("cvar(waits, 0.95)", 0.05), P95 + 10, None),
    "share of waits over 10": (pooled("mean(waits > 10)", 0.1), 0.9 / math.e, None),
    "pooled mean, of 1 or 9 values": (run(uneven, "mean(value)", 0.02), 8.2, None),
    "ratio of means": (
        run(ward, "mean(cost) / mean(treated)", 0.05),
        math.exp(0.245) + 0.5,
        None,
    ),
    "difference of p90s": (COMPARED, stats.exponnorm.ppf(0.9, 3, scale=0.5) - math.log(10), None),
    "steady p95 of waits, 32 runs": (steady(), P95, None),
    "band: M/M/∞ from empty": (
        run(infinite_servers, "curve(value)", 0.05),
        5 * (1 - np.exp(-TIMES)),
        None,
    ),
    "band: pure death of 100": (run(deaths, "curve(value)", 0.005), 100 * np.exp(-TIMES), None),
    "band: histogram of Poisson(3)": (
        run(poisson, "histogram(value)", 0.05),
        stats.poisson.pmf(range(40), 3),
        None,
    ),
}


def trial(name, seed):
    study, truth, _ = CASES[name]
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        result = study(seed=seed, workers=0, progress=False)
    cell = result.summary if result.differences is None else result.differences
    lower, upper = cell.lower.values.ravel(), cell.upper.values.ravel()
    if result.curves:
        lower, upper = (result.curves["x"][end].values for end in ("band_lower", "band_upper"))
    truth = np.ravel(truth)[: len(lower)]
    covered = result.converged and (lower <= truth).all() and (truth <= upper).all()
    return covered, cell.get("observations", cell.n).item()


if __name__ == "__main__":
    trials = count(1000)
    table = Table("Statistic", "Target", "Coverage", "Mean n", "n if σ were known")
    for name, (study, _, ideal) in CASES.items():
        with ProcessPoolExecutor() as pool:
            outcomes = pool.map(partial(trial, name), range(trials), chunksize=10)
            coverage, n = np.mean(list(outcomes), axis=0)
        least, most = (0.93, 0.98) if name.startswith("band") else (0.935, 1)
        least = 0.925 if study.func is distsim.steady_state else least
        good = least <= coverage <= most and n <= 1.3 * (ideal or n)
        figures = f"{coverage:.3f}", f"{n:,.0f}", f"{ideal:,}" if ideal else ""
        table.row(name, f"{100 * study.keywords['rtol']:g}%", *figures, good=good)
    table.close()
