"""Compiled draws by inversion have Python's bits, with qmc and in antithetic pairs."""

import numpy as np
import pytest

import distsim
from distsim.adapters.jit.adapter import JitAdapter
from distsim.streams.quasi.laws import LAWS

pytestmark = pytest.mark.filterwarnings("ignore:qmc=True did not pay", "ignore:The use of antith")

WAYS = [{"qmc": True}, {"antithetic": True}]
SERVICE = distsim.fit(np.random.default_rng(1).gamma(2.0, size=200), families="gamma")


def one_draw(rng, method, a, b):
    if method == 0:
        return rng.random()
    if method == 1:
        return rng.uniform(-a, b)
    if method == 2:
        return rng.standard_normal()
    if method == 3:
        return rng.normal(a, b)
    if method == 4:
        return rng.lognormal(a / 100, b / 100)
    if method == 5:
        return rng.standard_exponential()
    if method == 6:
        return rng.exponential(scale=a)
    if method == 7:
        return rng.weibull(a)
    if method == 8:
        return rng.pareto(a + 0.05)
    if method == 9:
        return rng.rayleigh(a)
    if method == 10:
        return rng.triangular(-a, 0, b)
    if method == 11:
        return rng.standard_gamma(a)
    if method == 12:
        return rng.gamma(a, b)
    if method == 13:
        return rng.chisquare(a)
    if method == 14:
        return rng.beta(a, b)
    if method == 15:
        return rng.standard_t(a + 0.2)
    if method == 16:
        return rng.laplace(a, b)
    if method == 17:
        return rng.logistic(a, b)
    if method == 18:
        return rng.gumbel(a, b)
    if method == 19:
        return float(rng.poisson(a * b))
    if method == 20:
        return float(rng.binomial(int(3 * a), b / (1 + b)))
    if method == 21:
        return float(rng.geometric(a / (1 + a)))
    if method == 22:
        return float(rng.integers(-3, int(a * b)))
    if method == 23:
        return float(rng.integers(2**40))
    if method == 24:
        return float(rng.choice(5, p=[0.1, 0.2, 0.3, 0.2, 0.2]))
    if method == 25:
        return rng.choice([a, b, 7.0])
    if method == 26:
        return rng.exponential(0.0) + rng.poisson(0.0) + rng.gamma(0.0) + rng.normal(a, 0)
    if method == 27:
        return rng.vonmises(a, b)  # which is not inverted
    return float(rng.integers(1, 6, endpoint=True))


def single_draws(rng, service):
    """Random methods and parameters on random streams, past the ends of some of their lanes."""
    plan = rng.stream("plan")
    drawn = []
    for _ in range(150):
        a = 0.02 * 1.5 ** float(plan.integers(24))
        b = 0.02 + 300 * plan.random() ** 4
        which = int(plan.integers(6))
        source = rng if which == 0 else rng.stream(which % 3).stream(f"part {which}")
        drawn.append(one_draw(source, int(plan.integers(29)), a, b))
    for customer in range(260):  # who outnumber the spare lanes
        drawn.append(service.sample(rng.stream(customer)))
    return {"drawn": np.array(drawn)}


def array_draws(rng, service):
    scales = np.array([0.5, 0.0, 2.0])
    parts = [
        rng.random(3),
        rng.normal(scales, 2.0, (2, 3)).ravel(),
        rng.exponential(scales),
        rng.lognormal(0.1, 0.7, 5),
        rng.gamma(scales, 2.0),
        rng.beta(2, 3, size=4),
        rng.weibull(2.0, 30),
        rng.weibull(1.7, 4),
        rng.poisson(40 * scales) * 1.0,
        rng.binomial(np.array([1, 0, 90]), 0.4) * 1.0,
        rng.integers(0, np.array([5, 2**33])) * 1.0,
        rng.integers(np.array([-4, 2]), 9) * 1.0,
        rng.multivariate_normal([0.0, 1.0], [[2.0, 1.0], [1.0, 3.0]], 2).ravel(),
        rng.dirichlet([1.0, 2.0]),
        rng.permutation(4) * 1.0,
        rng.choice(9, 3, replace=False) * 1.0,
        rng.choice(4, 3, replace=False, p=[0.4, 0.3, 0.2, 0.1]) * 1.0,
        rng.choice(6, 4) * 1.0,
        service.sample(rng, 3),
        rng.standard_normal(int(rng.integers(900, 1000))),
        rng.integers(7, size=30) * 1.0,
        rng.exponential(2.0, 30),
        rng.triangular(0, 1, 4, 30),
        rng.uniform(1, 2, 30),
    ]
    return {"drawn": np.concatenate(parts)}


def all_draws(model, way):
    options = {"params": {"service": SERVICE}, "metrics": ["mean(drawn)"], **way}
    result = distsim.run(
        model, keep=["drawn"], replications=40, seed=3, workers=0, verify=False, **options
    )
    return result.tables["drawn"]["drawn"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("model", [single_draws, array_draws])
def test_compiled_draws_have_pythons_bits(model, way, monkeypatch):
    monkeypatch.delattr(JitAdapter, "_after_compile_error")  # so that nothing takes its place
    monkeypatch.delattr(JitAdapter, "_fall_back")
    marked = distsim.jit(type(model)(model.__code__, model.__globals__))
    compiled = all_draws(marked, way)
    assert compiled.tobytes() == all_draws(model, way).tobytes()


def test_the_generated_draws_reach_every_law():
    assert set(LAWS) <= set(one_draw.__code__.co_names)
