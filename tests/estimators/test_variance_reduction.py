import math

import numpy as np
import pytest
import scipy.stats

import distsim
from distsim import DistsimWarning, InputError, ModelError, stats
from distsim.models import network, queue
from distsim.streams import Family
from distsim.streams.inversion import InvertingStream

FIRST_100 = {"arrival_rate": 1, "service_mean": 0.9, "customers": 100}


def run(model, **options):
    return distsim.run(model, **{"seed": 1, "workers": 0, **options})


def test_the_worked_antithetic_example():
    x = np.array([2.3340, 0.0569, 1.1121, 0.1235, 2.2724, 2.0813, 0.4510, 2.2548, 0.1761, 0.8221])
    twin = -np.log(-np.expm1(-x))
    pairs = stats.antithetic_interval(x, twin)
    # The inputs have four decimals, which leaves the twins a little less exact.
    assert (x.mean(), twin.mean(), pairs.estimate) == pytest.approx(
        (1.1684, 0.9317, 1.0500), abs=1e-4
    )
    assert 10 * pairs.stderr**2 == pytest.approx(0.0634, abs=1e-4)
    assert pairs.variance_ratio == pytest.approx((0.9490 + 1.0257) / 4 / 0.0634, rel=1e-3)


def test_the_worked_control_example():
    x = [13.84, 3.18, 2.26, 2.76, 4.33, 1.35, 1.82, 3.01, 1.68, 3.60]
    y = [0.92, 0.95, 0.88, 0.89, 0.93, 0.81, 0.84, 0.92, 0.85, 0.88]
    found = stats.controlled_interval(x, y, 0.9)
    figures = round(found.coefficients[0], 3), round(found.estimate, 4), round(found.half_width, 4)
    assert figures == (37.376, 4.2689, 2.6362)

    def model(rng):
        return {"x": x[rng.replication], "y": y[rng.replication]}

    result = run(model, controls={"y": 0.9}, replications=10)
    assert result.summary.half_width.item() == pytest.approx(found.half_width)
    assert result.details.coefficient.item() == pytest.approx(37.376, abs=5e-4)


def test_several_controls_are_a_least_squares_fit():
    rng = np.random.default_rng(1)
    y = rng.normal(size=(40, 3))
    x = 5 + y @ [1, -2, 0.5] + rng.normal(size=40)
    design = np.column_stack([np.ones(40), y])
    fit, residual = np.linalg.lstsq(design, x)[:2]
    stderr = math.sqrt(residual[0] / 36 * np.linalg.inv(design.T @ design)[0, 0])
    found = stats.controlled_interval(x, y, [0, 0, 0])
    assert (found.estimate, *found.coefficients) == pytest.approx(tuple(fit))
    assert found.half_width == pytest.approx(scipy.stats.t.ppf(0.975, 36) * stderr)


def test_antithetic_exponentials_have_the_known_ratio():
    result = run(lambda rng: rng.exponential(), antithetic=True, replications=50_000)
    assert result.summary.variance_ratio.item() == pytest.approx(2.816, rel=0.03)
    twins = [
        distsim.replay(lambda rng: rng.exponential(), 7, seed=1, mirrored=m) for m in (False, True)
    ]
    assert result.samples.value[7] == np.mean(twins)


def test_a_symmetric_model_is_told_that_it_got_worse():
    with pytest.warns(DistsimWarning, match="antithetic pairs made.*worse.*ratio is 0.5"):
        run(lambda rng: (rng.random() - 0.5) ** 2, antithetic=True)


@pytest.mark.parametrize(
    ("method", "arguments", "law"),
    [
        ("random", {}, scipy.stats.uniform()),
        ("uniform", {"low": 1, "high": 3}, scipy.stats.uniform(1, 2)),
        ("exponential", {"scale": 2}, scipy.stats.expon(scale=2)),
        ("normal", {"loc": 1, "scale": 2}, scipy.stats.norm(1, 2)),
        ("lognormal", {"mean": 1, "sigma": 0.5}, scipy.stats.lognorm(0.5, scale=math.e)),
        ("triangular", {"left": 1, "mode": 2, "right": 5}, scipy.stats.triang(0.25, 1, 4)),
        ("gamma", {"shape": 2.5, "scale": 2}, scipy.stats.gamma(2.5, scale=2)),
        ("beta", {"a": 2, "b": 3}, scipy.stats.beta(2, 3)),
        ("weibull", {"a": 2}, scipy.stats.weibull_min(2)),
        ("pareto", {"a": 3}, scipy.stats.lomax(3)),
        ("poisson", {"lam": 0.3}, scipy.stats.poisson(0.3)),
        ("poisson", {"lam": 400}, scipy.stats.poisson(400)),
        ("integers", {"low": -2, "high": 5}, scipy.stats.randint(-2, 5)),
        ("choice", {"a": 7}, scipy.stats.randint(0, 7)),
        ("choice", {"a": [0, 1], "p": [0.3, 0.7]}, scipy.stats.bernoulli(0.7)),
    ],
)
def test_the_usual_methods_sample_by_inversion(method, arguments, law):
    u = InvertingStream(Family(1), 2).random(500)
    for mirrored, uniforms in (False, u), (True, 1 - u):
        draw = getattr(InvertingStream(Family(1, mirrored=mirrored), 2), method)
        plain = getattr(np.random.default_rng(0), method)
        first, rest = (
            draw(*arguments.values()) if "p" not in arguments else draw(**arguments),
            draw(**arguments, size=499),
        )
        assert [first, *rest] == pytest.approx(law.ppf(uniforms), rel=1e-8)
        assert (type(first), rest.dtype) == (
            type(plain(**arguments)),
            plain(**arguments, size=1).dtype,
        )


def test_other_methods_stay_correct_and_leave_the_pairing_alone():
    first, twin = InvertingStream(Family(1)), InvertingStream(Family(1, mirrored=True))
    a, b = first.vonmises(0, 2, 5000), twin.vonmises(0, 2, 5001)[:-1]
    assert scipy.stats.kstest(b, scipy.stats.vonmises(2).cdf).pvalue > 1e-4
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.06 and first.random() + twin.random() == pytest.approx(
        1
    )
    assert sorted(twin.permutation(5)) == sorted(twin.choice(5, 5, replace=False)) == [*range(5)]
    assert twin.normal([[0], [9]], [1, 2, 3]).shape == (2, 3) and twin.poisson(0) == 0
    with pytest.raises(ValueError, match="scale < 0"):
        twin.exponential(-1)


def test_a_model_that_cannot_be_mirrored_is_told_so():
    with pytest.raises(InputError, match="cannot be mirrored"):
        run(lambda seed: seed, antithetic=True)


def test_kernels_mirror_the_same_uniforms_as_python():
    def by_hand(rng):
        return rng.stream("service").exponential(0.9, 100).mean()

    theirs = distsim.replay(queue, 3, params=FIRST_100, seed=1, mirrored=True)["service_time"]
    assert theirs == pytest.approx(distsim.replay(by_hand, 3, seed=1, mirrored=True), rel=1e-12)


@pytest.mark.parametrize(
    ("options", "gain"),
    [
        ({"antithetic": True}, 1.2),
        ({"controls": ["input_service"]}, 1.2),
        ({"controls": ["input_service", "input_interarrival"]}, 1.8),
        ({"controls": {"service_time": "service_mean"}, "coefficient": "pilot"}, 1.2),
        ({"controls": {"service_time": lambda p: p["service_mean"]}, "coefficient": 20}, 1.2),
        ({"controls": ["companion_wait"], "params": FIRST_100 | {"discipline": "lifo"}}, 3),
    ],
)
@pytest.mark.slow
def test_the_reported_gain_is_the_real_one_and_nothing_is_biased(options, gain, agrees):
    common = {"params": FIRST_100, "metrics": "wait"} | options
    reduced = run(queue, **common, replications=20_000).summary
    work = 40_000 if options.get("antithetic") else 20_000
    plain = run(queue, params=common["params"], metrics="wait", replications=work, seed=2).summary
    assert agrees(reduced, 4.134185) and reduced.variance_ratio > gain
    assert reduced.variance_ratio.item() == pytest.approx(
        (plain.stderr / reduced.stderr).item() ** 2, rel=0.1
    )


@pytest.mark.slow
def test_the_methods_compose_with_policies_sweeps_stores_and_workers(tmp_path, agrees):
    options = {
        "params": {"arrival_rate": 1, "service_mean": 0.9},
        "policies": {"now": {}, "faster": {"service_mean": 0.8}},
        "sweep": {"customers": [25, 100]},
        "metrics": "wait",
        "rtol": 0.01,
        "seed": 1,
    }
    plain = distsim.compare(queue, **options, workers=0)
    options |= {"antithetic": True, "controls": ["input_service", "input_interarrival"]}
    for coefficient in ("regression", "pilot"):
        here = distsim.compare(queue, **options, coefficient=coefficient, workers=0)
        there = distsim.compare(
            queue, **options, coefficient=coefficient, workers=2, store=tmp_path
        )
        assert here.differences.identical(there.differences)
        assert distsim.load(tmp_path).differences.identical(here.differences)
        assert agrees(here.differences, here.differences.exact) and agrees(
            here.summary, here.summary.exact
        )
        assert (2 * here.differences.n < plain.differences.n).all()


@pytest.mark.slow
def test_a_networks_own_controls_have_their_means():
    params = {
        "arrival_rates": [1, 0],
        "service_means": [0.8, 0.5],
        "routing": "tandem",
        "horizon": 50,
    }
    result = run(network, params=params, metrics="sojourn", controls=True, replications=5000)
    assert len(result.details.control) == 3 and result.summary.variance_ratio > 1.5


def related(rng):
    y = rng.normal()
    return {"x": 5 + y + rng.normal(0, 0.5), "y": y, "twice": 2 * y + 1, "flat": 3.0}


def test_constant_and_collinear_controls_do_no_harm():
    one = run(related, metrics="x", controls={"y": 0}).summary
    all_three = run(related, controls={"y": 0, "twice": 1, "flat": 3}).summary
    assert np.allclose(one.to_array(), all_three.to_array(), rtol=1e-9)


@pytest.mark.parametrize("controls", [{"y": 0.8}, {"y": 0, "flat": 4}])
def test_a_wrong_known_mean_draws_a_warning(controls):
    with pytest.warns(DistsimWarning, match="contradicts its declared mean"):
        run(related, metrics="x", controls=controls)


def test_a_harmful_fixed_coefficient_draws_a_warning():
    with pytest.warns(DistsimWarning, match="controls made.*worse"):
        run(related, metrics="x", controls={"y": 0}, coefficient=-1)


def test_a_metric_that_is_sometimes_missing_is_not_biased_by_controls(agrees):
    def model(rng):
        return {"y": (y := rng.normal()), "positive": y if y > 0 else None}

    with pytest.warns(DistsimWarning, match="not applied"):
        assert agrees(run(model, controls={"y": 0}).summary, math.sqrt(2 / math.pi))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"controls": {"twise": 1}}, InputError, 'Did you mean "twice"'),
        ({"controls": ["y"]}, InputError, "is missing"),
        ({"controls": True}, InputError, "known means"),
        ({"controls": {"y": math.nan}}, InputError, "finite"),
        ({"coefficient": 1}, InputError, "goes with controls"),
        ({"controls": {"y": 0}, "coefficient": "pilto"}, InputError, 'Did you mean "pilot"'),
        ({"controls": {"gappy": 0}}, ModelError, "replication 4: the control"),
    ],
)
def test_bad_controls_are_named(options, error, message):
    with pytest.raises(error, match=message):
        run(lambda rng: related(rng) | {"gappy": None if rng.replication == 4 else 1}, **options)


def test_conditional_estimators_have_the_same_mean_and_less_variance():
    loss = {"arrival_rate": 2, "service_mean": 1, "servers": 3, "capacity": 3, "horizon": 50}
    for params, name in (loss | {"service": "uniform"}, "loss_rate"), (FIRST_100, "sojourn"):
        result = run(queue, params=params, metrics=[name, f"{name}_conditional"], replications=5000)
        plain, conditional = result.samples.values()
        gap = stats.paired_difference(plain, conditional)
        assert abs(gap.estimate) < 4 * gap.stderr and conditional.var() < plain.var()


def test_conditional_estimators_serve_the_steady_state(agrees):
    for params, name in ({"capacity": 3}, "loss_rate_conditional"), ({}, "sojourn_conditional"):
        params |= {"arrival_rate": 0.5, "service_mean": 1.2}
        summary = distsim.steady_state(
            queue, params=params, metrics=name, rtol=0.01, seed=1, workers=0
        ).summary
        assert agrees(summary, summary.exact)


@pytest.mark.parametrize(
    ("params", "name"),
    [
        ({"service": "uniform"}, "sojourn_conditional"),
        ({"discipline": "lifo"}, "sojourn_conditional"),
        (
            {"capacity": 3, "interarrival": "uniform", "customers": None, "horizon": 9},
            "loss_rate_conditional",
        ),
    ],
)
def test_conditioning_is_refused_where_its_assumptions_fail(params, name):
    with pytest.raises(InputError, match="It needs one"):
        run(queue, params=FIRST_100 | params, metrics=name)


def test_a_given_coefficient_is_used_and_reported():
    found = stats.controlled_interval([1, 2, 4, 5.0], [1, 2, 3, 4.0], 2.0, coefficients=[1.0])
    assert found.coefficients == (1.0,)
    assert found.estimate == pytest.approx(3 - (2.5 - 2))


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_failures_are_counted_in_pairs():
    def model(rng):
        u = rng.random()
        if u < 0.1:
            raise ValueError("no")
        return {"u": u}

    draws = run(lambda rng: {"u": rng.random()}, replications=100).samples
    fails = (draws.u < 0.1) | (draws.u > 0.9)
    metrics = ["u", "median(u)", "std(u)"]
    result = run(model, metrics=metrics, antithetic=True, on_error="skip", replications=100)
    assert result.warnings[0].startswith(f"{int(fails.sum())} of 100 pairs failed")
    assert not [note for note in result.notes if "NaN" in note]


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_pair_is_missing_only_if_both_twins_are():
    def model(rng):
        v = rng.random()
        return {"v": math.nan if 0.3 < v < 0.8 else v}

    draws = run(lambda rng: {"v": rng.random()}, replications=100).samples
    lacks = (draws.v > 0.3) & (draws.v < 0.7)
    result = run(model, antithetic=True, replications=100)
    notes = [note.partition(" were NaN")[0] for note in result.notes if "NaN" in note]
    assert notes == [f'{int(lacks.sum())} values of "v"']
