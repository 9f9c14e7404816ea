"""How often `select_cheapest`, a large `select_best` and `sensitivity` are right."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from SALib.analyze import sobol
from SALib.sample.sobol import sample
from trials import Table, count

import distsim

HERE = {"workers": 0, "progress": False}
warnings.simplefilter("ignore", distsim.DistsimWarning)


def mean_of(trial, trials):
    with ProcessPoolExecutor() as pool:
        return np.mean(list(pool.map(trial, range(trials))), axis=0)


# The cheapest. Each cheaper point misses by exactly the tolerance, but for some far off.

OFFSETS = [1, 1, 5, 1, 1, 1, 3, 1, 1, 1, 1, -1, 1, -1, -4]
HARDEST = {  # the requirement, its tolerance, and an output that is so far off the limit
    "a normal mean": ("x <= 0", 0.25, lambda rng, off: rng.normal(off)),
    "an exponential mean": ("x <= 1", 0.1, lambda rng, off: rng.exponential(1 + off)),
    "a probability of 5%": ("x <= 0.05", 0.015, lambda rng, off: rng.random() < 0.05 + off),
    "a pooled share": (
        "mean(x) <= 0.1",
        0.015,
        lambda rng, off: rng.random(rng.integers(1, 40)) < (0.1 + off) * rng.gamma(4, 0.25),
    ),
    "a 90th percentile": (
        "quantile(x, 0.9) <= 2",
        0.3,
        lambda rng, off: rng.exponential((2 + off) / math.log(10)),
    ),
}


def cheapest(case, seed):
    require, tolerance, output = HARDEST[case]
    result = distsim.select_cheapest(
        lambda rng, i: {"x": output(rng, OFFSETS[i] * tolerance)},
        sweep={"i": range(len(OFFSETS))}, require=require, tolerance=tolerance,
        crn=False, seed=seed, **HERE,
    )  # fmt: skip
    return result.converged and result.best == {"i": OFFSETS.index(-1)}, result.metadata.work


@distsim.jit
def ward(rng, nurses, doctors, patients=200):
    gaps, work = rng.stream("arrivals"), rng.stream("work")
    stages, now, waits = (np.zeros(nurses), np.zeros(doctors)), 0.0, np.zeros(patients)
    for i in range(patients):
        now = ready = now + gaps.exponential(1.0)
        for free, mean in zip(stages, (8.0, 6.0), strict=True):
            first = free.argmin()
            waits[i] += max(free[first] - ready, 0.0)
            free[first] = ready = max(free[first], ready) + work.exponential(mean)
    return {"waits": waits}


def staffing(table):
    grid = {"sweep": dict.fromkeys(("nurses", "doctors"), range(1, 21)), "seed": 1}
    limits, tolerances = {"mean(waits > 1)": 0.3, "mean(waits > 5)": 0.05}, [0.01, 0.005]
    require = [f"{name} <= {limit}" for name, limit in limits.items()]
    ours = distsim.select_cheapest(
        ward, require=require, tolerance=tolerances, cost="2 * nurses + 5 * doctors", **grid
    )
    atol = dict(zip(limits, tolerances, strict=True))
    sweep = distsim.run(ward, metrics=[*limits], atol=atol, keep_samples=False, **grid)
    # The sweep also waits for each share that has not varied. It is not charged for that.
    needed = sweep.summary.n * (sweep.summary.half_width / tolerances) ** 2
    least = needed.max("metric").clip(80).sum().item()
    share = ours.metadata.work / least
    name = f"a 20 × 20 staffing grid: {share:.1%} of the {least:,.0f} that a sweep needs"
    table.row(name, "", f"{ours.metadata.work:,}", good=share <= 0.1)


# The best of many.


def slipped(rng, i):
    return rng.normal(-1.0 * (i == 7777), 1.5)


def slippage(seed):
    sweep = {"i": range(10_000)}
    result = distsim.select_best(slipped, sweep=sweep, indifference=1, crn=False, seed=seed, **HERE)
    return result.best == {"i": 7777}, result.metadata.work


# Sensitivity.

VARY = dict.fromkeys("abc", (-math.pi, math.pi))
PARTS = np.array([[4.3459, 7.7196], [6.125, 6.125], [0, 3.3737], [0, 0]])  # of 13.8446


def ishigami(rng, a, b, c, spread=0.0):
    return math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2 + rng.normal(0, spread)


def indices(spread, seed):
    result = distsim.sensitivity(ishigami, vary=VARY, params={"spread": spread}, seed=seed, **HERE)
    cell = result.summary.sel(metric="value")
    truth = (PARTS + np.eye(4)[3][:, None] * spread**2) / (13.8446 + spread**2)
    covered = (cell.lower <= truth) & (truth <= cell.upper) & cell.converged
    return [*covered.values.ravel(), result.metadata.work]


def beside_salib(table):
    problem = {"num_vars": 3, "names": [*VARY], "bounds": [*map(list, VARY.values())]}
    rng, options = np.random.default_rng(1), {"calc_second_order": False, "seed": 1}
    outputs = np.array([ishigami(rng, *each) for each in sample(problem, 2**15, **options)])
    theirs = sobol.analyze(problem, outputs, **options)
    ours = distsim.sensitivity(ishigami, vary=VARY, atol=0.005, seed=1, **HERE)
    gap = abs(ours.summary.estimate[:3, :, 0] - np.array([theirs["S1"], theirs["ST"]]).T).max()
    table.row(f"Ishigami to ±0.005: at most {gap.item():.4f} from SALib", "", "", good=gap < 0.01)


if __name__ == "__main__":
    trials, table = count(1000), Table("Case", "Right", "Replications")
    for case in HARDEST:
        right, work = mean_of(partial(cheapest, case), trials)
        table.row(f"the cheapest, by {case}", f"{right:.3f}", f"{work:,.0f}", good=right >= 0.95)
    for spread in 0.0, 3.0:
        *covered, work = mean_of(partial(indices, spread), trials // 2)
        own = covered if spread else covered[:6]
        figures = f"{min(own):.3f} to {max(own):.3f}", f"{work:,.0f}"
        table.row(f"Ishigami, noise of variance {spread**2:g}", *figures, good=min(own) >= 0.93)
    beside_salib(table)
    right, work = mean_of(slippage, trials // 10)
    table.row("the best of 10,000", f"{right:.3f}", f"{work:,.0f}", good=right >= 0.95)
    staffing(table)
    table.close()
