"""The streams of quasi-Monte Carlo: their points, their lanes, and the laws that they invert."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

import distsim
from distsim.adapters.seeding.stream_names import listed_streams
from distsim.streams import Family, rewinder
from distsim.streams.quasi import quantiles, series, sobol
from distsim.streams.quasi.lanes import MOST_LISTED, Lanes
from distsim.streams.quasi.laws import LAWS, Standard
from distsim.streams.quasi.points import Points
from distsim.streams.quasi.stream import QuasiStream


def stream(replication=0, listed=("",), seed=1):
    return QuasiStream(Family(seed, listed=listed), replication)


def in_runs(draw, count=4096, listed=("",), seed=1):
    rng = stream(listed=listed, seed=seed)
    outputs = []
    for run in range(count):
        rewinder(rng)(run)
        outputs.append(draw(rng))
    return np.array(outputs)


def test_the_direction_numbers_give_scipys_points():
    directions = sobol.reversed_bits(sobol.direction_numbers())
    engine = stats.qmc.Sobol(directions.shape[1], scramble=False, bits=32)
    np.testing.assert_array_equal(directions.T, engine._sv[:, : sobol.INDEX_BITS])


def test_known_answers_never_change():
    def draws(rng):
        named = rng.stream("arrivals").exponential()
        return [rng.random(), named, rng.stream(str(7)).normal(), rng.gamma(2.5)]

    known = [0.84849861776943, 0.4096300100792336, -0.8004489897430498, 1.5761686005755278]
    assert distsim.replay(draws, 1234, seed=1, qmc=True) == pytest.approx(known, rel=1e-12)


def test_each_scrambling_is_a_net_at_every_power_of_two():
    uniforms = Points(Family(1, listed=("",)), 0).uniforms(0, 16 * 256, 1024).reshape(256, 16, -1)
    for count in (2, 8, 256):
        strata = np.sort((uniforms[:count] * count).astype(int), axis=0)
        assert (strata == np.arange(count)[:, None, None]).all()
    squares = (uniforms[..., :2] * 16).astype(int) @ [16, 1]
    assert (np.sort(squares, axis=0) == np.arange(256)[:, None]).all()


def test_one_run_is_uniform_in_every_digit_and_independent_of_other_scramblings():
    points = (Points(Family(seed, listed=("",)), 200) for seed in range(2000))
    runs = np.array([found.uniforms(160, 16, 8)[:2, :4].ravel() for found in points])
    for digits in (0, 20, 40):
        assert stats.kstest((runs * 2.0**digits % 1).ravel(), "uniform").pvalue > 1e-4
    assert np.abs(np.corrcoef(runs.T) - np.eye(8)).max() < 4.5 / np.sqrt(2000)


@pytest.mark.parametrize(
    "listed",
    [("",), ("*",), ("/a", "/b", "/c"), ("", "*", "/a"), tuple(map(str, range(MOST_LISTED)))],
    ids=lambda listed: str(len(listed)),
)
def test_no_two_draws_share_a_dimension(listed):
    lanes = Lanes(listed)
    dimensions = np.concatenate([lanes.dimensions(lane) for lane in range(lanes.count)])
    assert len(set(dimensions)) == len(dimensions)
    assert dimensions.max() < sobol.direction_numbers().shape[1]


def helper(rng):
    return rng.stream("deep").random()


class Shop:
    def __call__(self, rng):
        self.rng = rng
        return self.rng.stream(3).random() + self.rng.normal()


@pytest.mark.parametrize(
    ("model", "listed"),
    [
        (lambda rng: rng.normal(), ("",)),
        (lambda rng: stats.norm.rvs(random_state=rng), ("",)),
        (lambda rng: rng.stream("b").random() + helper(rng), ("/b", "/deep")),
        (lambda rng: [rng.stream("a/b").random() for _ in "xy"], ("/a%2Fb",)),
        (lambda rng, name: rng.stream("task " + name).random(), ("*",)),
        (lambda rng: rng.spawn(2), ("*",)),
        (Shop(), ("", "/3")),
    ],
)
def test_the_streams_are_read_from_the_code(model, listed):
    assert listed_streams(model) == listed


def test_listed_streams_do_not_depend_on_each_others_order_or_draws():
    def one(rng):
        return rng.stream("a").random(), rng.stream("b").random()

    def other(rng):
        rng.stream("unlisted").random(5)
        b = rng.stream("b").random(40)[0]
        return rng.stream("a").random(), b

    listed = "/a", "/b"
    np.testing.assert_array_equal(in_runs(one, 50, listed), in_runs(other, 50, listed))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda rng: pickle.loads(pickle.dumps(rng))])
def test_a_copy_repeats_the_draws_and_shares_no_lane_with_another_name(duplicate):
    def draw(rng):
        opened = rng.stream("opened").random()
        twin = duplicate(rng)
        assert twin.stream("opened").normal() == rng.stream("opened").normal() != opened
        assert twin.random() == rng.random()
        return twin.stream("x").random(), rng.stream("y").random()

    assert abs(np.corrcoef(in_runs(draw, 200).T)[0, 1]) < 0.3


def test_a_restored_state_repeats_the_draws():
    rng = stream()
    rng.random()
    state = rng.bit_generator.state
    first = rng.normal(size=3)
    rng.bit_generator.state = state
    np.testing.assert_array_equal(rng.normal(size=3), first)


def test_spawned_streams_are_spread_evenly_and_independent():
    drawn = in_runs(lambda rng: [child.random() for child in rng.spawn(2)], 1024, ("*",))
    assert np.abs(drawn.mean(axis=0) - 0.5).max() < 1e-3  # plain runs would be off by 0.01
    assert abs(np.corrcoef(drawn.T)[0, 1]) < 0.05


DISTRIBUTIONS = [
    ("random", (), stats.uniform()),
    ("uniform", (-1, 3), stats.uniform(-1, 4)),
    ("standard_normal", (), stats.norm()),
    ("normal", (1, 2), stats.norm(1, 2)),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("standard_exponential", (), stats.expon()),
    ("exponential", (3,), stats.expon(scale=3)),
    ("weibull", (1.5,), stats.weibull_min(1.5)),
    ("pareto", (3,), stats.lomax(3)),
    ("rayleigh", (2,), stats.rayleigh(scale=2)),
    ("triangular", (1, 2, 5), stats.triang(0.25, 1, 4)),
    *[("standard_gamma", (shape,), stats.gamma(shape)) for shape in (0.05, 0.1, 1, 7.3, 1e5, 1e6)],
    ("gamma", (2, 3), stats.gamma(2, scale=3)),
    ("chisquare", (3,), stats.chi2(3)),
    *[
        ("beta", shapes, stats.beta(*shapes))
        for shapes in [(0.1, 0.1), (2, 5), (900, 0.3), (0.05, 2)]
    ],
    *[("standard_t", (df,), stats.t(df)) for df in (0.5, 4, 1e4)],
    ("laplace", (1, 2), stats.laplace(1, 2)),
    ("logistic", (1, 2), stats.logistic(1, 2)),
    ("gumbel", (1, 2), stats.gumbel_r(1, 2)),
    *[("poisson", (mean,), stats.poisson(mean)) for mean in (0.01, 30, 31, 1e5)],
    *[
        ("binomial", args, stats.binom(*args))
        for args in [(1, 0.9), (60, 0.5), (62, 0.5), (10**9, 1e-5)]
    ],
    ("geometric", (0.2,), stats.geom(0.2)),
]


@pytest.mark.parametrize(("method", "parameters", "law"), DISTRIBUTIONS)
def test_a_draw_is_scipys_quantile_singly_and_in_arrays(method, parameters, law):
    expected = law.ppf(stream(5).random(200))
    rng = stream(5)
    singly = [getattr(rng, method)(*parameters) for _ in range(200)]
    np.testing.assert_allclose(singly, expected, rtol=1e-8, atol=1e-12)
    assert type(singly[0]) is type(getattr(np.random.default_rng(), method)(*parameters))
    by_name = dict(zip(LAWS[method].parameters, parameters, strict=True))
    as_arrays = [np.full((2, 1), value) for value in parameters]
    for call in (
        lambda draw: draw(*parameters, 200),
        lambda draw: draw(size=(2, 100), **by_name),
        lambda draw: draw(*as_arrays, size=[2, 100]),
    ):
        assert call(getattr(stream(5), method)).ravel().tolist() == singly


def test_every_law_is_held_to_scipy():
    assert {method for method, _, _ in DISTRIBUTIONS} == set(LAWS)


def test_the_outermost_uniforms_give_finite_values_in_order():
    uniforms = np.array([0, 2.0**-53, 2.0**-30, 0.5 - 2.0**-53, 0.5, 1 - 2.0**-30, 1 - 2.0**-53])
    normals = quantiles.normal_quantiles(uniforms)
    expected = np.copysign(stats.norm.ppf(series.tail_of(uniforms)), uniforms - 0.5)
    np.testing.assert_allclose(normals, expected, rtol=1e-13, atol=1e-14)
    exponentials = quantiles.exponential_quantiles(uniforms)
    np.testing.assert_allclose(exponentials, -np.log1p(-uniforms), rtol=1e-15)
    standards = dict(zip(Standard, (uniforms, normals, exponentials), strict=True))
    for method, parameters, _ in DISTRIBUTIONS:
        law = LAWS[method]
        numbers = parameters if method == "binomial" else tuple(map(float, parameters))
        values = [law.formula(value, *numbers) for value in standards[law.standard].tolist()]
        assert np.isfinite(values).all(), method
        assert (np.diff(values) >= -1e-9 * np.abs(values[1:]) - 1e-13).all(), method


@pytest.mark.parametrize(
    "call",
    [
        lambda rng: rng.exponential(-1),
        lambda rng: rng.normal(0, [1, -1]),
        lambda rng: rng.gamma(),
        lambda rng: rng.gamma(1, shape=2),
        lambda rng: rng.beta(1, 2, 3, 4),
        lambda rng: rng.uniform("a", 2),
        lambda rng: rng.binomial(3, 1.5),
        lambda rng: rng.triangular(3, 2, 1),
        lambda rng: rng.poisson([1, 2], size=3),
        lambda rng: rng.random(-1),
        lambda rng: rng.integers(3, 3),
        lambda rng: rng.integers(300, dtype=np.int8),
        lambda rng: rng.integers(2, size=(2, 2), dtype=bool),
        lambda rng: rng.integers(5, dtype=np.uint8, endpoint=True),
        lambda rng: rng.integers(2**62, size=2),
        lambda rng: rng.random(3, np.float32),
        lambda rng: rng.random(dtype=np.float32),
        lambda rng: rng.random(out=np.empty(4)),
        lambda rng: rng.standard_exponential(2, method="inv"),
        lambda rng: rng.normal(size=0),
        lambda rng: rng.normal(size=()),
        lambda rng: rng.normal(np.array(1.0), np.float32(2)),
        lambda rng: rng.poisson(1e12, 2),
        lambda rng: rng.lognormal(800, 1),
        lambda rng: rng.bytes(5),
    ],
)
def test_any_call_has_numpys_type_and_shape_or_its_error(call):
    def outcome(rng):
        try:
            drawn = call(rng)
        except (TypeError, ValueError) as error:
            return type(error), str(error)
        return type(drawn), np.shape(drawn), np.asarray(drawn).dtype

    assert outcome(stream()) == outcome(np.random.default_rng(1))


def test_an_array_is_the_models_own_to_change():
    def draw(rng):
        drawn = rng.random(3)
        kept = drawn.copy()
        drawn[:] = 7
        return kept

    rng = stream()
    first = draw(rng)
    rewinder(rng)(0)
    np.testing.assert_array_equal(draw(rng), first)
