"""The `rng` of a compiled model, with the arguments and the checks of NumPy's methods."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import (
    INT,
    String,
    Value,
    is_number,
    is_whole,
    python_classes,
    twin_of,
)
from distsim.compiler.library import draws, inversion, strings
from distsim.compiler.library.aliases import Container, Item, Words
from distsim.compiler.library.arrays.algebra import ask_numpy
from distsim.compiler.library.arrays.views import first_item_pointer
from distsim.compiler.library.choices import (
    draw_distinct_places,
    draw_place,
    sum_tolerance,
    total_probability,
)
from distsim.compiler.library.draw_checks import non_negative, positive, probability, require
from distsim.compiler.library.draws import numpy_float, numpy_int
from distsim.compiler.library.exact import multiply_add
from distsim.compiler.library.memory import STATE, WORD_BYTES, ask_once, bits, rarely
from distsim.compiler.library.populations import (
    as_array_item,
    count_of_shape,
    in_shape,
    items_at,
    population_of,
)
from distsim.compiler.library.sequences import as_index, at, write_as_index
from distsim.compiler.library.sized_draws import distribution, shape_of_size
from distsim.compiler.runtime.answers import FACTORISATIONS
from distsim.compiler.runtime.protocol import (
    BINOMIAL,
    FUSED_NORMAL,
    FUSED_UNIFORM,
    NUMBERED,
    REPLICATION,
    STREAM,
)
from distsim.streams import generator
from distsim.streams.quasi.laws import LARGEST_BOUND

# NumPy's limits. The first two keep a count within 64 bits.
_MOST_POISSON_RATE = 9.223372006484771e18
_NEGATIVE_BINOMIAL_RATE_LIMIT = 9.2e18
_HYPERGEOMETRIC_LIMIT = 10**9
_MULTINOMIAL_TOLERANCE = 1e-12
# Below these, NumPy changes to another algorithm.
_SMALL_POISSON_RATE = 10
_SMALL_DIRICHLET_ALPHA = 0.1

_BINOMIAL_CACHE_OFFSET = WORD_BYTES * BINOMIAL  # in a stream's state, for NumPy's C code to use


@macro
def _substream_question(emitter: Emitter, name: Value) -> Value:
    """Return the question that asks Python for the substream of this name, and the name's word."""
    if is_whole(name.type):
        classes = python_classes(name.type)
        is_plain_int = all(cls is int or issubclass(cls, np.integer) for cls in classes)
        if not is_plain_int:  # a bool or a member of an enum names its stream by its string
            name = calls.run(emitter, str, name)
    if isinstance(name.type, String):
        string_number = Value(INT, strings.require_not_loose(name).code)
        return emitter.pack([emitter.literal(STREAM), string_number])
    return emitter.pack([emitter.literal(NUMBERED), write_as_index(emitter, name)])


@macro
def _is_number(emitter: Emitter, value: Value) -> Value:
    """Tell, while compiling, whether a value is a single number and not an array or a list."""
    return emitter.literal(is_number(emitter.unwrapped(value).type))


def _is_small(bounds: Item) -> bool:
    """Tell whether a bound of `integers`, or all of an array of them, can be inverted."""
    if _is_number(bounds):
        return -LARGEST_BOUND <= int(bounds) <= LARGEST_BOUND
    return all(_is_small(bound) for bound in np.asarray(bounds).ravel())


@twin_of(generator.Stream)
class Stream(NamedTuple):
    """A stream of random numbers. Its methods have the parameters and the draws of NumPy's.

    A method under `@distribution` is written for one draw. The decorator adds `size` and arrays.
    """

    pointer: Words  # to the stream's state, which `draws.py` works on

    @property
    def replication(self) -> int:
        return STATE[REPLICATION]

    def stream(self, name: str | int) -> Stream:
        """Return the substream of this name. Python makes it when it is first asked for."""
        question, name_word = _substream_question(name)
        address = ask_once(question, bits(self.pointer), name_word)
        return Stream(inversion.open_stream(address))

    # Distributions of floats.

    @distribution
    def random(self) -> float:
        return draws.uniform(self.pointer)

    @distribution
    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        width = high - low
        if rarely(not abs(width) < math.inf):
            raise OverflowError("high - low range exceeds valid bounds")
        width = non_negative(width, "high - low")
        return multiply_add(width, draws.uniform(self.pointer), low, FUSED_UNIFORM)

    @distribution
    def exponential(self, scale: float = 1.0) -> float:
        return non_negative(scale, "scale") * draws.exponential(self.pointer)

    @distribution
    def standard_exponential(self) -> float:
        return draws.exponential(self.pointer)

    @distribution
    def normal(self, loc: float = 0.0, scale: float = 1.0) -> float:
        scale = non_negative(scale, "scale")
        return multiply_add(scale, draws.normal(self.pointer), loc, FUSED_NORMAL)

    @distribution
    def standard_normal(self) -> float:
        return draws.normal(self.pointer)

    @distribution
    def lognormal(self, mean: float = 0.0, sigma: float = 1.0) -> float:
        return numpy_float("lognormal", self.pointer, mean, non_negative(sigma, "sigma"))

    @distribution
    def gamma(self, shape: float, scale: float = 1.0) -> float:
        shape = non_negative(shape, "shape")
        scale = non_negative(scale, "scale")
        return numpy_float("gamma", self.pointer, shape, scale)

    @distribution
    def standard_gamma(self, shape: float) -> float:
        return numpy_float("standard_gamma", self.pointer, non_negative(shape, "shape"))

    @distribution
    def beta(self, a: float, b: float) -> float:
        return numpy_float("beta", self.pointer, positive(a, "a"), positive(b, "b"))

    @distribution
    def triangular(self, left: float, mode: float, right: float) -> float:
        is_invalid = left > mode or mode > right or left == right  # a NaN passes, as in NumPy
        require(not is_invalid, "not left <= mode <= right")
        return numpy_float("triangular", self.pointer, left, mode, right)

    @distribution
    def weibull(self, a: float) -> float:
        return numpy_float("weibull", self.pointer, non_negative(a, "a"))

    @distribution
    def pareto(self, a: float) -> float:
        return numpy_float("pareto", self.pointer, positive(a, "a"))

    @distribution
    def power(self, a: float) -> float:
        return numpy_float("power", self.pointer, positive(a, "a"))

    @distribution
    def chisquare(self, df: float) -> float:
        return numpy_float("chisquare", self.pointer, positive(df, "df"))

    @distribution
    def f(self, dfnum: float, dfden: float) -> float:
        return numpy_float("f", self.pointer, positive(dfnum, "dfnum"), positive(dfden, "dfden"))

    @distribution
    def standard_t(self, df: float) -> float:
        return numpy_float("standard_t", self.pointer, positive(df, "df"))

    @distribution
    def standard_cauchy(self) -> float:
        return numpy_float("standard_cauchy", self.pointer)

    @distribution
    def laplace(self, loc: float = 0.0, scale: float = 1.0) -> float:
        return numpy_float("laplace", self.pointer, loc, non_negative(scale, "scale"))

    @distribution
    def logistic(self, loc: float = 0.0, scale: float = 1.0) -> float:
        return numpy_float("logistic", self.pointer, loc, non_negative(scale, "scale"))

    @distribution
    def gumbel(self, loc: float = 0.0, scale: float = 1.0) -> float:
        return numpy_float("gumbel", self.pointer, loc, non_negative(scale, "scale"))

    @distribution
    def rayleigh(self, scale: float = 1.0) -> float:
        return numpy_float("rayleigh", self.pointer, non_negative(scale, "scale"))

    @distribution
    def wald(self, mean: float, scale: float) -> float:
        return numpy_float("wald", self.pointer, positive(mean, "mean"), positive(scale, "scale"))

    @distribution
    def vonmises(self, mu: float, kappa: float) -> float:
        return numpy_float("vonmises", self.pointer, mu, non_negative(kappa, "kappa"))

    # Distributions of ints.

    @distribution
    def poisson(self, lam: float = 1.0) -> int:
        require(0 <= lam <= _MOST_POISSON_RATE, "lam is negative, NaN or too large")
        if 0 < lam < _SMALL_POISSON_RATE:
            return draws.small_poisson(self.pointer, lam)
        return numpy_int("poisson", self.pointer, lam)

    @distribution
    def binomial(self, n: int, p: float) -> int:
        require(n >= 0, "n < 0")
        p = probability(p)
        cache = bits(self.pointer) + _BINOMIAL_CACHE_OFFSET
        return numpy_int("binomial", self.pointer, p, n, cache)

    @distribution
    def negative_binomial(self, n: float, p: float) -> int:
        require(n > 0 and probability(p) > 0, "n <= 0, or p = 0")
        # The draw is a Poisson with a random rate, which stays within ten standard deviations.
        highest_rate = (1 - p) / p * (n + 10 * math.sqrt(n))
        require(highest_rate < _NEGATIVE_BINOMIAL_RATE_LIMIT, "n too large or p too small")
        return numpy_int("negative_binomial", self.pointer, n, p)

    @distribution
    def geometric(self, p: float) -> int:
        return numpy_int("geometric", self.pointer, positive(probability(p), "p"))

    @distribution
    def hypergeometric(self, ngood: int, nbad: int, nsample: int) -> int:
        in_range = min(ngood, nbad) >= 0 and max(ngood, nbad) < _HYPERGEOMETRIC_LIMIT
        require(in_range, "ngood or nbad is out of range")
        require(0 <= nsample <= ngood + nbad, "nsample < 0, or ngood + nbad < nsample")
        return numpy_int("hypergeometric", self.pointer, ngood, nbad, nsample)

    @distribution
    def zipf(self, a: float) -> int:
        require(a > 1, "a <= 1 or a is NaN")
        return numpy_int("zipf", self.pointer, a)

    @distribution
    def logseries(self, p: float) -> int:
        require(0 <= p < 1, "p < 0, p >= 1 or p is NaN")
        return numpy_int("logseries", self.pointer, p)

    @distribution
    def _between(self, low: int, high: int, open_end: int, is_inverted: int) -> int:
        """Draw an int from `low` to `high`. `open_end` is 1 to leave `high` out, and else 0."""
        greatest = high - open_end
        require(low <= greatest, "low >= high")
        return low + inversion.up_to(self.pointer, greatest - low, is_inverted != 0)

    def integers(
        self, low: Item, high: Item = None, size: Item = None, *, endpoint: bool = False
    ) -> Item:
        """Draw ints from `low` to `high`, or from 0 to `low`. Only `endpoint` includes the end."""
        if high is None:
            return self.integers(0, low, size, endpoint=endpoint)
        is_inverted = False
        if inversion.IS_QUASI or inversion.IS_PAIRED:
            is_inverted = _is_small(low) and _is_small(high)
        drawn = self._between(low, high, not endpoint, is_inverted, size)
        if _is_number(drawn):
            return np.int64(drawn)  # unlike the other methods, this gives NumPy's scalar
        return drawn

    # Distributions of vectors.

    def multinomial(self, n: int, pvals: Container) -> Container:
        """Draw how many of `n` trials have each outcome. The last takes the chance that is left."""
        chances = np.array([float(chance) for chance in pvals])
        counts = np.zeros(len(pvals), np.int64)
        message = "n < 0, or sum(pvals) > 1"
        require(n >= 0, message)
        all_but_last = total_probability(chances) - probability(chances[-1])
        require(all_but_last <= 1 + _MULTINOMIAL_TOLERANCE, message)

        cache = bits(self.pointer) + _BINOMIAL_CACHE_OFFSET
        numpy_int(
            "multinomial",
            self.pointer,
            int(n),
            first_item_pointer(counts),
            first_item_pointer(chances),
            len(chances),
            cache,
        )
        return counts

    def dirichlet(self, alpha: Container) -> Container:
        """Draw shares that sum to 1, as gamma draws divided by their total."""
        require(
            max(alpha) >= _SMALL_DIRICHLET_ALPHA, "in compiled code, some alpha must be 0.1 or more"
        )
        # NumPy's C code draws them, so they are never inverted.
        shapes = [non_negative(float(shape), "shape") for shape in alpha]
        gammas = np.array([numpy_float("standard_gamma", self.pointer, shape) for shape in shapes])
        total = 0.0
        for gamma in gammas:  # in order, as NumPy's C code adds them, and unlike its `sum`
            total += gamma
        return gammas * (1 / total)

    def multivariate_normal(
        self,
        mean: Container,
        cov: Container,
        size: Item = None,
        check_valid: str = "warn",
        tol: float = 1e-8,
        *,
        method: str = "svd",
    ) -> Container:
        """Draw normal vectors. NumPy itself correlates them, since its bits depend on its BLAS."""
        means = np.asarray(mean, float)
        covariances = np.asarray(cov, float)
        if means.ndim != 1 or covariances.ndim != 2:
            raise ValueError("mean must be 1 dimensional, and cov 2 dimensional")
        require(covariances.shape == (len(means), len(means)), "cov must be square, to fit mean")
        require(method in FACTORISATIONS, "method must be 'svd', 'eigh' or 'cholesky'")
        require(
            check_valid in ("warn", "raise", "ignore") or method == "cholesky",
            "check_valid must equal 'warn', 'raise', or 'ignore'",
        )

        shape = (*shape_of_size(size), len(means))
        normals = self.standard_normal(shape)
        tolerance = math.inf if check_valid == "ignore" else float(tol)
        options = np.array([FACTORISATIONS.index(method), tolerance])
        ask_numpy("correlate", means, covariances, options, normals.reshape(-1, len(means)))
        return normals

    # Choosing and shuffling.

    def choice(
        self, a: Container, size: Item = None, replace: bool = True, p: Container = None
    ) -> Item:
        """Draw an item of `a`, or an array of `size` of them. `p` gives their probabilities."""
        if isinstance(size, tuple):
            drawn = self.choice(a, count_of_shape(size), replace, p)
            return in_shape(drawn, size)

        population = population_of(a)
        count = 1 if size is None else as_index(size)
        require(len(population) > 0 or count == 0, "there is nothing to choose from")
        total = 1.0 if p is None else total_probability(p)
        require(p is None or len(p) == len(population), "a and p must have same size")
        require(abs(total - 1) < sum_tolerance(p), "the probabilities do not sum to 1")
        require(count >= 0, "size < 0")

        if size is None:
            if replace:
                place = draw_place(self.pointer, len(population), p, total)
            else:
                place = draw_distinct_places(self.pointer, len(population), 1, p)[0]
            if _is_number(a):
                return place
            return as_array_item(population, at(population, place))

        if replace:
            places = [draw_place(self.pointer, len(population), p, total) for _ in range(count)]
            return items_at(population, places)
        places = draw_distinct_places(self.pointer, len(population), count, p)
        return items_at(population, places)

    def shuffle(self, x: Container) -> None:
        """Shuffle a list, or the rows of an array, in place."""
        if isinstance(x, dict):
            raise TypeError("a dict cannot be shuffled")
        for place in range(len(x) - 1, 0, -1):
            other = numpy_int("interval", self.pointer, place)  # from 0 to `place`, both included
            if isinstance(x, np.ndarray) and x.ndim > 1:  # a row is a view, which would change
                x[place], x[other] = x[other].copy(), x[place].copy()
            else:
                x[place], x[other] = x[other], x[place]

    def permutation(self, x: Container) -> Container:
        """Return an array of the items of `x`, or of `range(x)`, in a random order."""
        population = population_of(x)
        places = list(range(len(population)))
        self.shuffle(places)
        return items_at(population, places)
