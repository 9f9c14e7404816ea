import itertools
import math

import numpy as np
import pytest

from distsim.streams import Family, Stream
from distsim.streams.inversion import InvertingStream
from distsim.streams.quasi.stream import QuasiStream

pytestmark = pytest.mark.slow

# For each method, parameters that compiled code draws with by itself.
SHARED = {
    "random": {},
    "standard_normal": {},
    "standard_exponential": {},
    "uniform": {"low": -1, "high": 2.5},
    "triangular": {"left": 1, "mode": 2.0, "right": 7},
    "poisson": {"lam": 3.5},
    "exponential": {"scale": 2},
    "weibull": {"a": 1.5},
    "normal": {"loc": 0.1, "scale": 0.7},
    "lognormal": {"mean": 1, "sigma": np.float64(0.3)},
    "choice": {"a": 7},
    "gamma": {"shape": 3, "scale": 2},
    "beta": {"a": 3, "b": 0.5},
    "binomial": {"n": 20, "p": 0.3},
}
LEGACY = {**SHARED, "randint": {"low": -3, "high": 9}, "random_sample": {}}
MODERN = {
    **SHARED,
    "standard_cauchy": {},
    "rayleigh": {"scale": 2},
    "standard_gamma": {"shape": 0.5},
    "pareto": {"a": 3},
    "power": {"a": 3},
    "chisquare": {"df": 3},
    "standard_t": {"df": 3},
    "laplace": {"loc": 1, "scale": 2},
    "gumbel": {"loc": 1, "scale": 2},
    "logistic": {"loc": 1, "scale": 2},
    "vonmises": {"mu": 1, "kappa": 2},
    "wald": {"mean": 3, "scale": 2},
    "f": {"dfnum": 3, "dfden": 7},
    "binomial": {"n": 200, "p": 0.3},
    "negative_binomial": {"n": 2.5, "p": 0.3},
    "geometric": {"p": 0.2},
    "hypergeometric": {"ngood": 30, "nbad": 20, "nsample": 12},
    "integers": {"low": -3, "high": np.int64(9)},
}
ODD = [0, 1, 3, -2, 0.0, -0.0, 0.4, 2.5, -1.5, True, None, "1", math.nan, math.inf, 2**40, 2**70]
ODD += [np.float64(0.5), np.int64(4), np.float32(0.3), np.True_, 1e308, -1e308]


class Server:
    def __init__(self, number):
        self.number = number


class Queue(Server):
    def __len__(self):
        return 2

    def __getitem__(self, index):
        return [self.number, 0][index]


class Doubling(np.random.Generator):
    def exponential(self, scale):
        return 2 * np.random.Generator.exponential(self, scale)


def generator(kind):
    if kind == "global":
        return np.random
    if kind == "RandomState":
        return np.random.RandomState(3)
    if kind == "Stream":
        return Stream(Family(seed=3), replication=2)
    if kind == "InvertingStream":
        return InvertingStream(Family(seed=3), replication=2)
    if kind == "QuasiStream":
        return QuasiStream(Family(seed=3, listed=("",)), replication=2)
    return np.random.Generator(getattr(np.random, kind)(3))


def drawn(kind, calls):
    rng = generator(kind)
    results = []
    for name, positional, keywords in calls:
        try:
            results.append(getattr(rng, name)(*positional, **keywords))
        except Exception as error:
            results.append(error)
    return results, rng.random(), rng.standard_normal()


def methods_of(kind):
    return LEGACY if kind in ("global", "RandomState") else MODERN


def usual_calls(kind):
    calls = []
    for name, parameters in methods_of(kind).items():
        calls.append((name, tuple(parameters.values()), {}))
        calls.append((name, (), {**parameters, "size": None}))
    return calls


@pytest.mark.parametrize("kind", ["PCG64", "MT19937", "SFC64", "Stream", "RandomState", "global"])
def test_usual_draws_need_no_python(same, kind):
    same(drawn, kind, usual_calls(kind) * 100, python_calls=5)


def test_an_antithetic_stream_keeps_its_own_methods(same):
    weighted = ("choice", ([1, 2, 3],), {"p": [0.2, 0.3, 0.5]})
    same(drawn, "InvertingStream", [*usual_calls("PCG64"), weighted] * 3)


@pytest.mark.parametrize("repeats", [3, 30])  # within the stream's lane, and past its end
def test_a_quasi_random_stream_has_pythons_draws(same, repeats):
    weighted = ("choice", ([1, 2, 3],), {"p": [0.2, 0.3, 0.5]})
    odd = [("exponential", (-1,), {}), ("normal", (1, 0), {}), ("uniform", ("a", 2), {})]
    odd += [("gamma", (2,), {"size": 2}), ("integers", (2**40,), {}), ("poisson", (True,), {})]
    odd += [("exponential", (0.5,), {}), ("exponential", (0.0,), {}), ("gamma", (2.5, 0.5), {})]
    same(drawn, "QuasiStream", [*usual_calls("PCG64"), weighted, *odd] * repeats)


def test_the_commonest_quasi_random_draws_seldom_need_python(same):
    common = "random", "uniform", "exponential", "normal", "lognormal", "triangular"
    calls = [call for call in usual_calls("PCG64") if call[0] in common]
    same(drawn, "QuasiStream", calls * 200, python_calls=60)


def test_a_subclass_keeps_its_own_methods(same):
    def draw():
        rng = Doubling(np.random.PCG64(1))
        return rng.exponential(2), rng.normal(), rng.choice(5)

    same(draw)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["PCG64", "RandomState"])
def test_odd_parameters_are_checked_as_numpy_does(same, kind):
    calls = []
    for name, parameters in methods_of(kind).items():
        odd = [value for value in ODD if name != "vonmises" or value not in (1e308, -1e308)]
        for count in range(len(parameters) + 1):
            values = odd if count < 3 else odd[:9]
            calls += [(name, given, {}) for given in itertools.product(values, repeat=count)]
        calls += [(name, (), {**parameters, "size": size}) for size in (1, (), 2)]
    same(drawn, kind, calls)


def test_integers_take_an_endpoint_and_a_type(same):
    bounds = [(1,), (0,), (4, 4), (-5, 2**32 - 5), (0, 2**32 - 1), (-(2**47), 2**47)]
    types = [int, np.int64, np.int32, "int64", None]
    calls = [
        ("integers", given, {"dtype": dtype, "endpoint": endpoint})
        for given, dtype, endpoint in itertools.product(bounds, types, [True, False, 1])
    ]
    same(drawn, "PCG64", calls * 3)


USUAL_OPTIONS = [
    3,
    np.int64(3),
    [4, 5, 6],
    (4, 5.5, True),
    [True, False, np.True_],
    [True, np.int64(2), 3],
    ["a", "bcd", ""],
    [Server(1), Server(2), Server(3)],
    np.array([4, 5, 2**60]),
    np.array([0.5, 1, 2, 3, math.nan])[::2],
    np.array(["ward", "home", "é"]),
    np.array([True, False, True]),
]
USUAL_CHANCES = [None, [0.1, 0.2, 0.7], (0, 1, 0), np.array([0.3, 0.3, 0.4 + 1e-9])]


@pytest.mark.parametrize("kind", ["PCG64", "Stream", "global"])
def test_usual_choices_need_no_python(same, kind):
    pairs = itertools.product(USUAL_OPTIONS, USUAL_CHANCES)
    calls = [("choice", (options,), {"p": chances}) for options, chances in pairs]
    same(drawn, kind, calls * 20, python_calls=5)


def test_a_choice_from_a_range_is_numpys(same):
    def choose(bounds):
        return [np.random.choice(range(*given)) for given in bounds]

    same(choose, [(3,), (-2, 9)] * 20, python_calls=0)
    same(choose, [(0, 9, 3), (5, 0, -1), (4, 4)])


@pytest.mark.parametrize("kind", ["PCG64", "RandomState"])
def test_odd_choices_are_as_numpy_makes_them(same, kind):
    options = [*USUAL_OPTIONS, 0, -1, 2.5, True, [], [7], "abc", [1, "a", 2.5], [None, 1, 2]]
    options += [[(1, 2), (3, 4), (5, 6)], range(0), range(0, 9, 3), np.eye(3), np.array(3)]
    options += [np.arange(3, dtype=">i8"), np.ones(3, np.float32), [1, 2, 2**60], {1, 2, 3}]
    chances = [*USUAL_CHANCES, [], [1], [0.5, 0.5], [0.5, 0.6, -0.1], [0.5, 0.5, math.nan], 1.0]
    chances += [[0.5, 0.5, 1.4e-8], [0.5, 0.5, 1.6e-8], np.array([0, 0, 1]), ["1", 0, 0]]
    calls = [
        ("choice", (option,), {"p": chance, "replace": replace})
        for option, chance, replace in itertools.product(options, chances, [True, False])
    ]
    same(drawn, kind, calls)


def test_a_choice_among_the_models_sequences_is_not_made_natively(same):
    same(drawn, "PCG64", [("choice", ([Queue(1), Queue(2)],), {})])


@pytest.mark.parametrize("kind", ["PCG64", "global"])
def test_lists_are_shuffled_without_python(same, kind):
    lists = [[], [1], [Server(1), "a", 2.5], list(range(300))]
    same(drawn, kind, [("shuffle", (items,), {}) for items in lists], python_calls=5)


def test_items_of_numpys_scalars_are_pythons(same):
    def items(values):
        return [value.item() for value in values]

    usual = [np.float64(0.5), np.float64("nan"), np.int64(-3), np.True_, np.str_("é"), np.str_("")]
    same(items, usual, python_calls=0)
    same(items, [np.float32(0.1), np.int64(2**60), np.str_("a\0"), np.array([3]), np.bytes_(b"a")])


@pytest.mark.parametrize("kind", ["Stream", "InvertingStream"])
def test_named_streams_go_on_where_they_left_off(same, kind):
    def draw(kind):
        rng = generator(kind)
        names = ["arrivals", 7, "7", True, "True", f"ward {rng.replication}"] * 3
        draws = [rng.stream(name).stream(name).random() for name in names]
        return draws, rng.stream("a") is rng.stream(name="a")

    same(draw, kind)


def test_an_open_stream_is_found_without_python(same):
    def draw():
        rng = generator("Stream")
        return [rng.stream("a").random() + rng.stream(rng.replication).normal() for _ in range(50)]

    same(draw, python_calls=5)


def test_the_older_algorithms_are_numpys_at_any_parameters(same):
    rng = np.random.default_rng(8)
    calls = []
    for first, second, chance in rng.random((3000, 3)).tolist():
        calls.append(("gamma", (3 * first, second), {}))
        calls.append(("beta", (1 + first, 4 * second), {}))
        calls.append(("binomial", (1 + int(59 * first**3), chance), {}))
    same(drawn, "global", calls, python_calls=0)


@pytest.mark.parametrize("kind", ["PCG64", "RandomState"])
def test_samples_are_numpys(same, kind):
    options = [*USUAL_OPTIONS[:7], *USUAL_OPTIONS[8:], 0, 40, 2000, [], [1, "a", 2], np.eye(3)]
    options.append(np.array([None, 1, 2]))
    sizes = [0, 1, 2, 3, 4, 32, 33, True, (2,)]
    cases = itertools.product(options, sizes, [True, False], [*USUAL_CHANCES, [0.5, 0.6, 0]])
    calls = [("choice", case, {}) for case in cases]
    same(drawn, kind, calls)


def test_remembered_strings_follow_their_array(same):
    def choose(names):
        rng = generator("PCG64")
        chosen = []
        for number in range(3000):
            names[number % len(names)] = f"é{number % 700}"
            name = rng.choice(names)
            chosen += [name, name.item(), rng.choice([f"{number % 300}", "b"]).item()]
        return chosen

    same(choose, np.array(["abcd"] * 3))
    same(choose, np.array(["abcd"] * 3, ">U4"))


def test_keywords_that_do_not_fit_are_refused_as_numpy_does(same):
    calls = [("normal", (1,), {"loc": 2}), ("normal", (), {"rng": 2}), ("normal", (), {"mean": 2})]
    calls += [("beta", (), {"b": 2, "size": None}), ("beta", (), {"b": 2, "a": 1})]
    calls += [("random", (None, np.float32), {}), ("integers", (1, 9, None, int, True, 1, 1), {})]
    same(drawn, "PCG64", calls)
