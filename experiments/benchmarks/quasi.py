"""Time to the same precision with qmc=True: against plain replications, and against QMCPy.

A study's length depends on its seed, so each time is the mean over several seeds, of a whole call.
Words on the command line choose among the parts of `PARTS`.
"""

import math
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import simpy
from timing import check, in_new_process, row, seconds, times_faster

import distsim

EXPERIMENTS = str(Path(__file__).parent.parent)
sys.path.insert(0, EXPERIMENTS)
from few_draws import ASIAN_CALL, FIRST_25, KEISTER, asian_call, first_waits, keister  # noqa: E402

SEEDS = range(10)
QUEUE = partial(distsim.models.queue, arrival_rate=1, service_mean=0.8)
SHORT_QUEUE = partial(QUEUE, customers=25)
TIMES = np.arange(1, 13) / 12
_variances, _components = np.linalg.eigh(np.minimum.outer(TIMES, TIMES))
COMPONENTS = (_components * np.sqrt(_variances))[:, ::-1].copy()
warnings.filterwarnings("ignore", "qmc=True did not pay|The samples of")


@distsim.jit
def by_components(rng):
    """The same call, with the path built from its principal components, as QMCPy's default is."""
    normals = rng.standard_normal(12)
    total = 0.0
    for date in range(12):
        motion = 0.0
        for component in range(12):
            motion += COMPONENTS[date, component] * normals[component]
        total += 100 * math.exp(-0.075 * TIMES[date] + 0.5 * motion)
    return math.exp(-0.05) * max(total / 12 - 100, 0.0)


def mean_seconds(name, study, truth, rtol, seeds):
    """The mean time of a study that takes a seed, and returns an estimate to this precision."""
    times = []
    for seed in seeds:
        taken, estimate = seconds(study, seed)
        check(name, estimate, truth, 2.5 * rtol * abs(truth))
        times.append(taken)
    return np.mean(times)


def ours(model, metric, truth, rtol, seeds, **options):
    def study(seed, **stop):
        result = distsim.run(model, metrics=metric, seed=seed, progress=False, **stop, **options)
        return result.cells["estimate"].item()

    for seed in range(3):  # which compile it, start its workers, and end the checks of new code
        study(seed, replications=50)
    to_target = partial(study, rtol=rtol, max_replications=10**9)
    return mean_seconds("distsim", to_target, truth, rtol, seeds)


def against_plain():
    cases = [
        ("Asian call to ±0.05%", asian_call, "value", ASIAN_CALL, 5e-4, 30, 2),
        ("Keister's integral to ±0.05%", keister, "value", KEISTER, 5e-4, 100, 1),
        ("first 25 waits to ±0.1%, built in", SHORT_QUEUE, "wait", FIRST_25, 1e-3, 3, 5),
        ("first 25 waits to ±0.1%, compiled", first_waits, "wait", FIRST_25, 1e-3, 3, 5),
    ]
    for work, model, metric, truth, rtol, goal, plain_turns in cases:
        quasi = ours(model, metric, truth, rtol, SEEDS, qmc=True)
        plain = ours(model, metric, truth, rtol, range(plain_turns), keep_samples=False)
        times_faster(f"{work} ({quasi:.2f} s)", "plain replications", plain / quasi, goal)


def qmcpy_estimate(problem, criterion, seed):
    import qmcpy

    is_replicated = criterion == "CubQMCRepStudentT"
    dimensions = 6 if problem == "Keister" else 12
    points = qmcpy.DigitalNetB2(dimensions, seed=seed, replications=16 if is_replicated else None)
    if problem == "Keister":
        integrand = qmcpy.Keister(points)
    else:
        terms = {"start_price": 100, "strike_price": 100, "interest_rate": 0.05, "volatility": 0.5}
        integrand = qmcpy.FinancialOption(
            points, decomp_type=problem, asian_mean_quadrature_rule="RIGHT", **terms
        )
    options = {"alpha": 0.05} if is_replicated else {}
    estimate, _ = getattr(qmcpy, criterion)(integrand, 0, 5e-4, **options).integrate()
    return float(estimate)


def against_qmcpy():
    cases = [
        ("Keister's integral", keister, "Keister", KEISTER),
        ("Asian call, date by date", asian_call, "Cholesky", ASIAN_CALL),
        ("Asian call, by principal components", by_components, "PCA", ASIAN_CALL),
    ]
    for work, model, problem, truth in cases:
        quasi = ours(model, "value", truth, 5e-4, SEEDS, qmc=True, workers=0)  # as QMCPy runs
        for criterion in ("CubQMCRepStudentT", "CubQMCNetG"):
            study = partial(qmcpy_estimate, problem, criterion)
            study(0)
            peer = mean_seconds(criterion, study, truth, 5e-4, SEEDS)
            times_faster(f"{work} ({quasi:.3f} s)", f"QMCPy's `{criterion}`", peer / quasi, 1)


def whole_scripts():
    """With the start of Python, the imports and the loading of cached code."""
    start = f"import sys; sys.path.insert(0, {EXPERIMENTS!r}); import distsim, few_draws\n"
    call = "distsim.run(few_draws.asian_call, rtol=5e-4, seed={seed}, qmc={qmc})"
    peer = (
        "import qmcpy\n"
        "points = qmcpy.DigitalNetB2(12, seed={seed})\n"
        "call = qmcpy.FinancialOption(points, start_price=100, strike_price=100,"
        " interest_rate=0.05, asian_mean_quadrature_rule='RIGHT')\n"
        "qmcpy.CubQMCNetG(call, 0, 5e-4).integrate()"
    )

    def timed(script, seeds, **fields):
        scripts = [["-c", script.format(seed=seed, **fields)] for seed in seeds]
        return np.mean([seconds(in_new_process, code)[0] for code in scripts])

    timed(start + call, [0], qmc=True)
    quasi = timed(start + call, range(5), qmc=True)
    work = f"Asian call to ±0.05%, as a whole script ({quasi:.1f} s)"
    times_faster(work, "plain replications", timed(start + call, [0, 1], qmc=False) / quasi)
    times_faster(work, "QMCPy's defaults", timed(peer, range(5)) / quasi, 1)


def vectorised_waits(rng, customers):
    steps = rng.stream("services").exponential(0.8, customers - 1)
    steps -= rng.stream("gaps").exponential(1.0, customers - 1)
    walk = np.cumsum(steps)
    return {"wait": (walk - np.minimum(np.minimum.accumulate(walk), 0)).sum() / customers}


@distsim.jit
def simpy_waits(rng, customers):
    env = simpy.Environment()
    server = simpy.Resource(env)
    waits = []

    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.stream("services").exponential(0.8))

    def door():
        for _ in range(customers):
            env.process(customer())
            yield env.timeout(rng.stream("gaps").exponential(1.0))

    env.process(door())
    env.run()
    return {"wait": sum(waits) / customers}


def long_queues():
    in_python = type(first_waits)(first_waits.__code__, globals(), None, first_waits.__defaults__)
    cases = [
        ("built in", QUEUE, 0.003),
        ("compiled", first_waits, 0.004),
        ("Python", in_python, 0.02),
        ("NumPy", vectorised_waits, 0.008),
        ("compiled SimPy", simpy_waits, 0.015),
    ]
    for name, model, rtol in cases:
        for customers in (1000, 10_000):
            truth = distsim.models.exact.mm1_first(1, 0.8, customers)["wait"]
            study = partial(ours, model, "wait", truth, rtol, range(5), workers=0)
            options = {"params": {"customers": customers}}
            cost = study(qmc=True, **options) / study(**options)
            work = f"{customers:,} waits to ±{100 * rtol:g}%, {name}"
            row(work, "plain replications", f"{cost:.2f}× the time", "2× at most", cost <= 2)


PARTS = {part.__name__: part for part in (against_qmcpy, whole_scripts, long_queues, against_plain)}


def main():
    for part in PARTS.values():
        part()


if __name__ == "__main__":
    for word in sys.argv[1:] or PARTS:
        PARTS[word]()
