"""Coverage of the sequential rule at nominal 95%."""

import math
from functools import partial

from trials import Table, count, measure

import distsim

FIRST_25 = partial(distsim.models.queue, arrival_rate=1, service_mean=0.9, customers=25)


def draw(rng, method, arguments):
    return getattr(rng, method)(*arguments)


def spike(rng):
    return rng.normal(10, 1) + 40 * (rng.random() < 0.05)


def of(method, *arguments):
    return partial(draw, method=method, arguments=arguments)


# The output, its mean, the target, n if the variance were known, and the coverage to reach.
CASES = {
    "Normal(−1, 1)": (of("normal", -1, 1), -1, 0.1, 385, 0.935),
    "first 25 waits, loose": (FIRST_25, 2.124489, 0.3, 28, 0.935),
    "first 25 waits": (FIRST_25, 2.124489, 0.1, 253, 0.935),
    "Exponential": (of("exponential"), 1, 0.2, 97, 0.935),
    "Bernoulli(0.9)": (of("binomial", 1, 0.9), 0.9, 0.05, 170, 0.935),
    "Bernoulli(0.01)": (of("binomial", 1, 0.01), 0.01, 0.3, 4223, 0.935),
    "Lognormal(0, 1)": (of("lognormal"), math.exp(0.5), 0.25, 105, 0.90),
    "Normal(10, 1), plus 40 with probability 0.05": (spike, 12, 0.05, 823, 0.90),
    # The rule was not designed on these.
    "Gamma(0.2)": (of("gamma", 0.2), 0.2, 0.2, 480, 0.93),
    "Poisson(0.1)": (of("poisson", 0.1), 0.1, 0.25, 615, 0.93),
    "Lomax(4)": (of("pareto", 4), 1 / 3, 0.2, 192, 0.90),
}


def study(name):
    model, _, rtol, *_ = CASES[name]
    return partial(distsim.run, model, rtol=rtol, metrics="wait" if model is FIRST_25 else None)


if __name__ == "__main__":
    trials, table = (
        count(2000),
        Table("Output", "Target", "Coverage", "Mean n", "n if σ were known"),
    )
    for name, (_, truth, rtol, ideal, least) in CASES.items():
        coverage, n = measure(study(name), truth, trials)
        good = coverage >= least and n <= 1.35 * max(ideal, 60)
        table.row(name, f"{rtol:.0%}", f"{coverage:.3f}", f"{n:,.0f}", f"{ideal:,}", good=good)
    table.close()
