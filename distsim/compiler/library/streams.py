"""The `rng` of a compiled model, with the arguments and the checks of NumPy's methods."""

from __future__ import annotations

import inspect
import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from distsim.compiler import calls
from distsim.compiler.emitter import Emitter, Macro, macro
from distsim.compiler.kinds import INT, Text, Value, is_number
from distsim.compiler.layout import (
    BINOMIAL,
    COUNTER,
    FILLED,
    HAS_HALF,
    NEXT,
    NUMBERED,
    REPLICATION,
    SEEN,
    STAMP,
    STREAM,
    USUAL,
)
from distsim.compiler.library import draws, texts
from distsim.compiler.library.arrays import data
from distsim.compiler.library.memory import (
    STATE,
    bits,
    rarely,
    recall,
    words,
)
from distsim.compiler.library.sequences import all_at, at, integer, is_none, whole


def _needs(condition: bool, rule: str) -> None:
    if rarely(not condition):
        raise ValueError(rule)


def _signless(value: float, name: str) -> float:
    _needs(bits(value) >= 0 or value != value, f"{name} < 0")
    return value


def _positive(value: float, name: str) -> float:
    _needs(not value <= 0, f"{name} <= 0")
    return value


def _chance(p: float) -> float:
    _needs(0 <= p <= 1, "p < 0, p > 1 or p is NaN")
    return p


@macro
def _typed(e: Emitter, draw: Value, stream: Value, *values: Value) -> Value:
    """One draw, with each parameter as the float or the int that it is declared to be."""
    declared = [*draw.kind.options[0].function.__annotations__.values()]
    given = zip(declared, values, strict=False)
    return calls.call(
        e, draw, [stream, *(calls.run(e, {"int": int}.get(k, float), x) for k, x in given)]
    )


@macro
def _spread(e: Emitter, shape: Value, values: Value) -> Value:
    return e.pack(
        [
            calls.run(e, _flat, x, shape) if isinstance(x.kind, types.Array) else x
            for x in e.items(values)
        ]
    )


def _flat(values: Any, shape: Any) -> Any:
    return np.broadcast_to(values, shape).copy().ravel()


def _many(draw: Any, stream: Stream, dtype: Any, size: Any, *values: Any) -> Any:
    out = np.empty(size, dtype)
    flat, each = data(out), _spread(out.shape, values)
    for i in range(out.size):
        flat[i] = _typed(draw, stream, *all_at(each, i))
    return out


def distribution(draw: Any) -> Any:
    """Gives a method for one draw NumPy's `size`, and arrays for its parameters."""
    own, make = inspect.signature(draw), inspect.Parameter
    _, *others = own.parameters.values()
    last = make("size", make.POSITIONAL_OR_KEYWORD, default=None)

    def write(e: Emitter, stream: Value, *args: Value, **keywords: Value) -> Value:
        given = calls.bound(draw.__name__, own.replace(parameters=[*others, last]), args, keywords)
        values = [
            calls.for_numba(e, e.given(given.get(x.name) or e.literal(x.default))) for x in others
        ]
        arrays, size = [x for x in values if isinstance(x.kind, types.Array)], given.get("size")
        if is_none(size) and not arrays:
            return calls.run(e, _typed, calls.constant(e, draw), stream, *values)
        if not size or is_none(size):
            size = calls.attribute(e, max(arrays, key=lambda x: x.kind.ndim), "shape")
        dtype = e.static(np.int64 if own.return_annotation == "int" else np.float64)
        size = whole(e, size) if is_number(e.unwrapped(size).kind) else size
        return calls.run(e, _many, calls.constant(e, draw), stream, dtype, size, *values)

    return Macro(write, draw.__name__)


def opened(address: int) -> Stream:
    """At the start of the replication, if this is its first use there."""
    s = words(address)
    if s[SEEN] != STATE[STAMP]:
        s[USUAL] = 4 * s[COUNTER] - s[FILLED] + s[NEXT]
        s[SEEN], s[COUNTER], s[NEXT], s[FILLED], s[HAS_HALF] = STATE[STAMP], 0, 0, 0, 0
    return Stream(s)


@macro
def _question(e: Emitter, name: Value) -> Value:
    if isinstance(name.kind, Text):
        return e.pack([e.literal(STREAM), Value(INT, texts.firm(name).code)])
    return e.pack([e.literal(NUMBERED), whole(e, name)])


def _cumulated(p: Any) -> float:
    total = 0.0
    for each in p:
        _needs(each >= 0, "a probability is negative or NaN")
        total += each
    return total


def _weighted(u: float, p: Any, total: float) -> int:
    reached = 0.0
    for place, each in enumerate(p):
        reached += each
        if reached / total > u:
            return place
    return len(p) - 1


def _scramble(s: Any, places: Any, first: int) -> None:
    for i in range(len(places) - 1, first - 1, -1):
        j = draws.up_to(s, i)
        places[i], places[j] = places[j], places[i]


def _distinct(s: Any, count: int, size: int, p: Any) -> list[int]:
    """NumPy's three ways: again and again by weight, part of a shuffle, or Floyd's."""
    _needs(size <= count, "cannot take a larger sample than the population when replace is False")
    places: list[int] = []
    if p is not None:
        left = [float(each) for each in p]
        while len(places) < size:
            weights, total = left.copy(), _cumulated(left)
            _needs(total > 0, "fewer non-zero entries in p than size")
            for _ in range(size - len(places)):
                if left[place := _weighted(draws.uniform(s), weights, total)]:
                    left[place] = 0.0
                    places.append(place)
    elif count > 10_000 and size > count // 50:
        places.extend(range(count))
        _scramble(s, places, max(count - size, 1))
        return places[count - size :]
    else:
        taken = set()
        for top in range(count - size, count):
            place = draws.up_to(s, top)
            places.append(top if place in taken else place)
            taken.add(places[-1])
        _scramble(s, places, 1)
    return places


@macro
def _packed(e: Emitter, items: Value) -> Value:
    """As an array, if it holds numbers."""
    kind = e.read(items.kind.shape, ("item",))
    return calls.for_numba(e, items) if kind is None or is_number(kind) else items


class Stream(NamedTuple):
    s: Any

    @property
    def replication(self) -> int:
        return STATE[REPLICATION]

    def stream(self, name: Any) -> Stream:
        question, number = _question(name)
        return opened(recall(question, bits(self.s), number))

    @distribution
    def random(self) -> float:
        return draws.uniform(self.s)

    @distribution
    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        if rarely(not abs(high - low) < math.inf):
            raise OverflowError("high - low range exceeds valid bounds")
        return low + _signless(high - low, "high - low") * draws.uniform(self.s)

    @distribution
    def exponential(self, scale: float = 1.0) -> float:
        return _signless(scale, "scale") * draws.exponential(self.s)

    @distribution
    def standard_exponential(self) -> float:
        return draws.exponential(self.s)

    @distribution
    def normal(self, loc: float = 0.0, scale: float = 1.0) -> float:
        return loc + _signless(scale, "scale") * draws.normal(self.s)

    @distribution
    def standard_normal(self) -> float:
        return draws.normal(self.s)

    @distribution
    def lognormal(self, mean: float = 0.0, sigma: float = 1.0) -> float:
        return draws.numpys_real("lognormal", self.s, mean, _signless(sigma, "sigma"))

    @distribution
    def gamma(self, shape: float, scale: float = 1.0) -> float:
        return draws.numpys_real(
            "gamma", self.s, _signless(shape, "shape"), _signless(scale, "scale")
        )

    @distribution
    def standard_gamma(self, shape: float) -> float:
        return draws.numpys_real("standard_gamma", self.s, _signless(shape, "shape"))

    @distribution
    def beta(self, a: float, b: float) -> float:
        return draws.numpys_real("beta", self.s, _positive(a, "a"), _positive(b, "b"))

    @distribution
    def triangular(self, left: float, mode: float, right: float) -> float:
        _needs(not (left > mode or mode > right or left == right), "not left <= mode <= right")
        return draws.numpys_real("triangular", self.s, left, mode, right)

    @distribution
    def weibull(self, a: float) -> float:
        return draws.numpys_real("weibull", self.s, _signless(a, "a"))

    @distribution
    def pareto(self, a: float) -> float:
        return draws.numpys_real("pareto", self.s, _positive(a, "a"))

    @distribution
    def power(self, a: float) -> float:
        return draws.numpys_real("power", self.s, _positive(a, "a"))

    @distribution
    def chisquare(self, df: float) -> float:
        return draws.numpys_real("chisquare", self.s, _positive(df, "df"))

    @distribution
    def f(self, dfnum: float, dfden: float) -> float:
        return draws.numpys_real("f", self.s, _positive(dfnum, "dfnum"), _positive(dfden, "dfden"))

    @distribution
    def standard_t(self, df: float) -> float:
        return draws.numpys_real("standard_t", self.s, _positive(df, "df"))

    @distribution
    def standard_cauchy(self) -> float:
        return draws.numpys_real("standard_cauchy", self.s)

    @distribution
    def laplace(self, loc: float = 0.0, scale: float = 1.0) -> float:
        return draws.numpys_real("laplace", self.s, loc, _signless(scale, "scale"))

    @distribution
    def logistic(self, loc: float = 0.0, scale: float = 1.0) -> float:
        return draws.numpys_real("logistic", self.s, loc, _signless(scale, "scale"))

    @distribution
    def gumbel(self, loc: float = 0.0, scale: float = 1.0) -> float:
        return draws.numpys_real("gumbel", self.s, loc, _signless(scale, "scale"))

    @distribution
    def rayleigh(self, scale: float = 1.0) -> float:
        return draws.numpys_real("rayleigh", self.s, _signless(scale, "scale"))

    @distribution
    def wald(self, mean: float, scale: float) -> float:
        return draws.numpys_real("wald", self.s, _positive(mean, "mean"), _positive(scale, "scale"))

    @distribution
    def vonmises(self, mu: float, kappa: float) -> float:
        return draws.numpys_real("vonmises", self.s, mu, _signless(kappa, "kappa"))

    @distribution
    def poisson(self, lam: float = 1.0) -> int:
        _needs(0 <= lam <= 9.223372006484771e18, "lam is negative, NaN or too large")
        return (
            draws.small_poisson(self.s, lam)
            if 0 < lam < 10
            else draws.numpys_whole("poisson", self.s, lam)
        )

    @distribution
    def binomial(self, n: int, p: float) -> int:
        _needs(n >= 0, "n < 0")
        return draws.numpys_whole("binomial", self.s, _chance(p), n, bits(self.s) + 8 * BINOMIAL)

    @distribution
    def negative_binomial(self, n: float, p: float) -> int:
        _needs(n > 0 and _chance(p) > 0, "n <= 0, or p = 0")
        _needs((1 - p) / p * (n + 10 * math.sqrt(n)) < 9.2e18, "n too large or p too small")
        return draws.numpys_whole("negative_binomial", self.s, n, p)

    @distribution
    def geometric(self, p: float) -> int:
        return draws.numpys_whole("geometric", self.s, _positive(_chance(p), "p"))

    @distribution
    def hypergeometric(self, ngood: int, nbad: int, nsample: int) -> int:
        _needs(0 <= min(ngood, nbad) <= max(ngood, nbad) < 10**9, "ngood or nbad is out of range")
        _needs(0 <= nsample <= ngood + nbad, "nsample < 0, or ngood + nbad < nsample")
        return draws.numpys_whole("hypergeometric", self.s, ngood, nbad, nsample)

    @distribution
    def zipf(self, a: float) -> int:
        _needs(a > 1, "a <= 1 or a is NaN")
        return draws.numpys_whole("zipf", self.s, a)

    @distribution
    def logseries(self, p: float) -> int:
        _needs(0 <= p < 1, "p < 0, p >= 1 or p is NaN")
        return draws.numpys_whole("logseries", self.s, p)

    @distribution
    def _between(self, low: int, high: int, open_end: int) -> int:
        _needs(low <= high - open_end, "low >= high")
        return low + draws.up_to(self.s, high - open_end - low)

    def integers(
        self, low: Any, high: Any = None, size: Any = None, *, endpoint: bool = False
    ) -> Any:
        if high is None:
            return self._between(0, low, not endpoint, size)
        return self._between(low, high, not endpoint, size)

    def multinomial(self, n: int, pvals: Any) -> Any:
        p, out = np.array([float(each) for each in pvals]), np.zeros(len(pvals), np.int64)
        _needs(n >= 0 and _cumulated(p) - _chance(p[-1]) <= 1 + 1e-12, "n < 0, or sum(pvals) > 1")
        draws.numpys_whole(
            "multinomial", self.s, int(n), data(out), data(p), len(p), bits(self.s) + 8 * BINOMIAL
        )
        return out

    def dirichlet(self, alpha: Any) -> Any:
        _needs(max(alpha) >= 0.1, "in compiled code, some alpha must be 0.1 or more")
        out, total = np.array([self.standard_gamma(each) for each in alpha]), 0.0
        for each in out:
            total += each
        return out * (1 / total)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        items = range(a) if isinstance(a, int) else a
        _needs(
            len(items) > 0 or (size is not None and size == 0), "there is nothing to choose from"
        )
        total = 1.0 if p is None else _cumulated(p)
        _needs(p is None or len(p) == len(items), "a and p must have same size")
        _needs(abs(total - 1) < 1.5e-8, "the probabilities do not sum to 1")
        if replace and size is None:
            return at(items, self._place(len(items), p, total))
        count = 1 if size is None else integer(size)
        _needs(count >= 0, "size < 0")
        if replace:
            places = [self._place(len(items), p, total) for _ in range(count)]
        else:
            places = _distinct(self.s, len(items), count, p)
        return at(items, places[0]) if size is None else _packed([at(items, i) for i in places])

    def _place(self, count: int, p: Any, total: float) -> int:
        return (
            draws.up_to(self.s, count - 1)
            if p is None
            else _weighted(draws.uniform(self.s), p, total)
        )

    def shuffle(self, x: Any) -> None:
        for i in range(len(x) - 1, 0, -1):
            j = draws.numpys_whole("interval", self.s, i)
            if isinstance(x, np.ndarray) and isinstance(x[i], np.ndarray):
                x[i], x[j] = x[j].copy(), x[i].copy()
            else:
                x[i], x[j] = x[j], x[i]

    def permutation(self, x: Any) -> Any:
        items = list(range(x) if isinstance(x, int) else x)
        self.shuffle(items)
        return _packed(items)
