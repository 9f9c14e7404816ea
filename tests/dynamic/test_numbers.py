import itertools
import math
import operator
import random
import warnings

import numpy as np
import pytest

pytestmark = pytest.mark.slow

ODD = [0, 1, -1, 2, 7, -(2**48), 2**48, 0.0, -0.0, 0.5, -0.5, 2.5, -3.75, 1e-320, 1e308, 800.0]
ODD += [math.inf, -math.inf, math.nan, True, False, None, "1", np.True_, np.False_, np.int64(-3)]
ODD += [np.int64(0), np.int64(2), np.float64(1.5), np.float64(-0.0), np.float64("nan")]
ODD += [np.float64("inf"), np.float64(1e308), np.float32(0.1)]

HAS_BINOMIAL = hasattr(random, "binomialvariate")

MATH = "exp exp2 expm1 log log2 log10 log1p sqrt sin cos tan asin acos atan sinh cosh tanh erf erfc"
MATH += " fabs radians degrees floor ceil trunc isnan isinf isfinite"
NUMPY = "exp exp2 expm1 log log2 log10 log1p sqrt sin cos tan arcsin arccos arctan sinh cosh tanh"
NUMPY += " cbrt floor ceil rint round abs isnan isinf isfinite float64 int64"
OF_ONE = [getattr(math, name) for name in MATH.split()]
OF_ONE += [getattr(np, name) for name in NUMPY.split()]
OF_ONE += [round, abs]
OF_TWO = [math.log, math.pow, math.atan2, math.fmod, math.copysign, math.isclose, divmod, pow]
OF_TWO += [np.power, np.arctan2, np.hypot, np.maximum, np.minimum]


class Money:
    def __round__(self, digits="none"):
        return digits


def results(functions, cases):
    found = []
    for function in functions:
        for case in cases:
            try:
                found.append(function(*case))
            except Exception as error:
                found.append(error)
    return found


def is_small_power(base, exponent):
    return type(exponent) is not int or abs(exponent) < 100


def test_usual_numbers_need_no_python(same):
    floats = np.random.default_rng(5).uniform(0.01, 0.99, (300, 2))
    pairs = [*floats.tolist(), *map(tuple, floats)]
    same(results, OF_ONE, [pair[:1] for pair in pairs], python_calls=0)
    same(results, OF_TWO, pairs, python_calls=0)


@pytest.mark.parametrize("action", ["error", "ignore"])
def test_odd_numbers_give_pythons_results_and_warnings(same, recwarn, action):
    warnings.simplefilter(action)
    pairs = [pair for pair in itertools.product(ODD, ODD) if is_small_power(*pair)]
    methods = [int.bit_length, float.is_integer, np.float64.round, operator.index]
    same(results, OF_ONE + methods, [(value,) for value in ODD] + [()])
    same(results, [*OF_TWO, round, np.round], pairs)

    def arithmetic(a, b):
        return results(OPERATORS, [(a, b)])

    same(results, [arithmetic], pairs)


OPERATORS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / b,
    lambda a, b: a // b,
    lambda a, b: a % b,
    lambda a, b: a & b,
    lambda a, b: a | b,
    lambda a, b: a ^ b,
    lambda a, b: -a,
]


def test_functions_of_wide_ranges_have_their_last_bits(same):
    rng = np.random.default_rng(6)
    floats = (rng.normal(size=(500, 2)) * 10 ** rng.uniform(-5, 3, (500, 2))).tolist()
    floats += [(base, exponent) for base, _ in floats[:50] for exponent in (2, 0.5, -1, 1, 3.0)]
    with np.errstate(all="ignore"):
        same(results, OF_ONE, [pair[:1] for pair in floats])
        same(results, OF_TWO, floats)
        same(results, [pow, divmod], [(np.float64(left), right) for left, right in floats])


def test_rounding_follows_the_exact_value_of_a_half(same):
    halves = [
        ((whole + 0.5) / 10**digits, digits) for whole in range(-300, 300) for digits in range(5)
    ]
    rng = random.Random(1)
    others = [(rng.uniform(-1e4, 1e4), rng.randrange(10)) for _ in range(1000)]
    cases = halves + others + [(np.float64(number), digits) for number, digits in halves]
    same(results, [round, np.round], cases, python_calls=0)
    same(
        results, [round, np.round], [(0.1 * 3**n, d) for n in range(-40, 40) for d in range(-2, 25)]
    )
    same(results, [round], [(Money(),), (Money(), 2), (Money(), None)], python_calls=0)


def test_clip_is_numpys(same):
    values = [0, 3, -2, 0.0, -0.0, 2.5, math.nan, math.inf, None, True, np.int64(1), np.float64(1)]
    same(results, [np.clip], list(itertools.product(values, repeat=3)))
    same(results, [np.clip], [(0.5, 0, 1), (7, 0, 3), (-1.0, 0, None)], python_calls=0)


def test_isclose_takes_tolerances(same):
    def close(cases):
        return [math.isclose(a, b, rel_tol=rel, abs_tol=most) for a, b, rel, most in cases]

    values = [0, 1, 1.05, -1, 1e-12]
    same(close, list(itertools.product(values, values, [0, 0.049], [0, 1e-9])), python_calls=0)
    same(close, [(1, 1, -1, 0)])


def test_a_ufunc_keeps_its_methods_and_keywords(same):
    def use(array):
        return np.maximum.accumulate(array), np.exp(1, dtype="f4"), np.log(array, out=array)

    same(use, np.array([2.0, 1.0, 3.0]))


def test_numpys_strings_are_compared_and_hashed_without_python(same):
    def is_text(value):
        return isinstance(value, str)

    def compare(strings):
        table = {"a": 1, "": 2, "a\0": 3}
        pairs = [(left, right) for left in strings for right in strings]
        return [
            (left == right, table.get(left), is_text(right) and left < right)
            for left, right in pairs
        ]

    same(compare, [np.str_("a"), np.str_(""), np.str_("é"), "a", "a\0", "é"], python_calls=0)
    same(compare, [np.str_("a"), np.str_("a\0"), "a"])
    same(results, [operator.eq, operator.lt], [(np.str_("1"), other) for other in ODD])


def draw_all(rng, items):
    drawn = [rng.random(), rng.uniform(1, 3), rng.expovariate(0.5), rng.triangular(1, 5, 2)]
    drawn += [rng.randint(1, 6), rng.randrange(10), rng.randrange(2, 50, 3), rng.getrandbits(9)]
    drawn += [rng.randint(0, 2**32 - 1), rng.randrange(10**12), rng.choice(items)]
    drawn += [rng.gauss(1, 2), rng.normalvariate(1, 2), rng.lognormvariate(1, 0.5)]
    drawn += [rng.gammavariate(0.5, 2), rng.gammavariate(1, 2), rng.gammavariate(3.5, 2)]
    drawn += [rng.betavariate(2, 3), rng.weibullvariate(2, 1.5), rng.paretovariate(3)]
    drawn += [rng.vonmisesvariate(1, 2), rng.choice(range(5)), rng.choice((1, 2))]
    drawn += [rng.choices(items), rng.choices(items, weights=[1, 2.5, 3, 0], k=2)]
    drawn += [rng.choices(items, cum_weights=[1, 2, 3, 4]), rng.sample(items, 2)]
    drawn += [rng.sample(range(20), 8), rng.shuffle(items)]
    if HAS_BINOMIAL:
        drawn += [rng.binomialvariate(1, 0.3), rng.binomialvariate(20, 0.3)]
    return drawn


def test_the_functions_of_random_need_no_python(same):
    def draw(items):
        rng = random.Random(4)
        return [(draw_all(rng, items), draw_all(random, items)) for _ in range(300)]

    same(draw, ["a", 2, 3.5, None], python_calls=30)


def test_a_range_is_a_sequence(same):
    ends = [-7, 0, 1, 9]
    ranges = [range(*bounds) for bounds in itertools.product(ends, ends, [-3, -1, 1, 4])]
    functions = [len, bool, list, lambda numbers: list(reversed(numbers))]
    same(results, functions, [(numbers,) for numbers in ranges], python_calls=0)
    ranges += [range(2**60), range(-(2**48), 2**48 - 1)]
    indices = [0, 2, -1, -4, 99, True, np.int64(1), 1.0]
    same(results, [lambda numbers, index: numbers[index]], list(itertools.product(ranges, indices)))
