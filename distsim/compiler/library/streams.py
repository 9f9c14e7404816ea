"""The `rng` of a compiled model, with the arguments and the checks of NumPy's methods."""

from __future__ import annotations

import inspect
import math
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.codegen import calls, scalars
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.inference.types import (
    INT,
    Instance,
    Member,
    Routine,
    Text,
    Value,
    class_of,
    inside,
    is_number,
    is_tuple,
    is_twin,
    is_whole,
    number_kind,
    python_classes,
    twin_of,
)
from distsim.compiler.library import draws, texts
from distsim.compiler.library.arrays.conversion import (
    as_array,
    as_operand,
    copy,
    depth,
    dtypes_of_number,
    natural_dtype,
)
from distsim.compiler.library.arrays.elementwise import common_shape, spread
from distsim.compiler.library.arrays.views import data, is_array
from distsim.compiler.library.lists import Items, ObjectArray
from distsim.compiler.library.memory import (
    STATE,
    bits,
    rarely,
    recall,
    words,
)
from distsim.compiler.library.sequences import ITEM, all_at, at, integer, is_none, members_of, whole
from distsim.compiler.runtime.layout import (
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
from distsim.streams import generator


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


def _many(draw: Any, stream: Stream, dtype: Any, shape: Any, *values: Any) -> Any:
    out = np.empty(shape, dtype)
    flat, lines = data(out), spread(values, out.shape, False)
    for i in range(out.size):
        flat[i] = _typed(draw, stream, *all_at(lines, i))
    return out


def distribution(draw: Any) -> Any:
    """Gives a method for one draw NumPy's `size`, and arrays for its parameters."""
    signature = inspect.signature(draw)
    _, *parameters = signature.parameters.values()
    last = inspect.Parameter("size", inspect.Parameter.POSITIONAL_OR_KEYWORD, default=None)
    with_size = signature.replace(parameters=[*parameters, last])
    dtype = np.int64 if signature.return_annotation == "int" else np.float64

    def write(e: Emitter, stream: Value, *args: Value, **keywords: Value) -> Value:
        given = calls.bound(draw.__name__, with_size, args, keywords)
        values = [as_operand(e, given.get(x.name) or e.literal(x.default)) for x in parameters]
        size = given.get("size")
        if is_none(size) and not any(map(is_array, values)):
            return calls.run(e, _typed, calls.constant(e, draw), stream, *values)
        if is_none(size):
            size = calls.run(e, common_shape, e.pack(values))
        return calls.run(e, _many, calls.constant(e, draw), stream, e.static(dtype), size, *values)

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
    if is_whole(name.kind) and not all(
        x is int or issubclass(x, np.integer) for x in python_classes(name.kind)
    ):
        name = calls.run(e, str, name)  # a bool, or a member of an enum
    if isinstance(name.kind, Text):
        return e.pack([e.literal(STREAM), Value(INT, texts.firm(name).code)])
    return e.pack([e.literal(NUMBERED), whole(e, name)])


def _cumulated(p: Any) -> float:
    total = 0.0
    for each in p:
        _needs(each >= 0, "a probability is negative or NaN")
        total += float(each)
    return total


def _tolerance(p: Any) -> float:
    """Return how far from 1 the sum of probabilities may be: the root of their precision."""
    return 3.45e-4 if isinstance(p, np.ndarray) and p.dtype == np.float32 else 1.49e-8


def _weighted(u: float, p: Any, total: float) -> int:
    reached = 0.0
    for place, each in enumerate(p):
        reached += float(each)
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


def _is_object(e: Emitter, kind: Any) -> bool:
    """Tell whether NumPy keeps such items of a list as they are, or as strings."""
    kind = inside(kind)
    if isinstance(kind, Member):
        return not issubclass(kind.enum_class, str | float)
    if isinstance(kind, Instance) and not is_twin(kind):
        value = Value(kind, None)
        classes = calls.mixed_classes(e, value) if calls.is_mixed(value) else [kind.cls]
        return not any(hasattr(cls, "__getitem__") for cls in classes)
    return isinstance(kind, Text | Routine)


def _item_kinds(e: Emitter, items: Value) -> list[Any]:
    if is_tuple(items.kind):
        return [*items.kind]
    if issubclass(class_of(items.kind) or object, Items):
        return [kind] if (kind := e.read(items.kind.shape, ITEM)) else []
    return [INT]


@macro
def _are_objects(e: Emitter, items: Value) -> Value:
    kinds = _item_kinds(e, items)
    return e.literal(bool(kinds) and all(_is_object(e, kind) for kind in kinds))


@macro
def _population(e: Emitter, a: Value) -> Value:
    """Give what is chosen from. Lists of rows become arrays, and others are read in place."""
    a = members_of(e, e.given(a))
    if is_number(a.kind):
        return calls.run(e, range, a)
    return (
        a
        if calls.run(e, _are_objects, a).known or calls.run(e, depth, a).known == 1
        else as_array(e, a)
    )


@macro
def _as_numpys(e: Emitter, items: Value, item: Value) -> Value:
    """Give an item as it would come out of the array that NumPy makes of them all."""
    if is_array(item):
        return calls.run(e, copy, item)
    if not is_number(item.kind) or is_array(items):
        return item
    dtype = natural_dtype(e, items)
    is_certain = is_tuple(items.kind) or len(dtypes_of_number(item.kind)) == 1
    classes = [dtype.type] if is_certain else [x.type for x in dtypes_of_number(item.kind)]
    return scalars.converted(e, item, dtype)._replace(kind=number_kind({*classes, dtype.type}))


@macro
def _is_number(e: Emitter, value: Value) -> Value:
    return e.literal(is_number(e.unwrapped(value).kind))


def _picked(items: Any, places: list[int]) -> Any:
    if _are_objects(items):
        return ObjectArray([at(items, place) for place in places])
    if isinstance(items, range):
        return np.array([at(items, place) for place in places])
    return np.asarray(items)[places]


@twin_of(generator.Stream)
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
            return self.integers(0, low, size, endpoint=endpoint)
        drawn = self._between(low, high, not endpoint, size)
        return np.int64(drawn) if _is_number(drawn) else drawn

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
        items = _population(a)
        count = 1 if size is None else integer(size)
        _needs(len(items) > 0 or count == 0, "there is nothing to choose from")
        total = 1.0 if p is None else _cumulated(p)
        _needs(p is None or len(p) == len(items), "a and p must have same size")
        _needs(abs(total - 1) < _tolerance(p), "the probabilities do not sum to 1")
        _needs(count >= 0, "size < 0")
        if size is None:
            if replace:
                place = self._place(len(items), p, total)
            else:
                place = _distinct(self.s, len(items), 1, p)[0]
            return place if _is_number(a) else _as_numpys(items, at(items, place))
        if replace:
            return _picked(items, [self._place(len(items), p, total) for _ in range(count)])
        return _picked(items, _distinct(self.s, len(items), count, p))

    def _place(self, count: int, p: Any, total: float) -> int:
        return (
            draws.up_to(self.s, count - 1)
            if p is None
            else _weighted(draws.uniform(self.s), p, total)
        )

    def shuffle(self, x: Any) -> None:
        if isinstance(x, dict):
            raise TypeError("a dict cannot be shuffled")
        for i in range(len(x) - 1, 0, -1):
            j = draws.numpys_whole("interval", self.s, i)
            if isinstance(x, np.ndarray) and x.ndim > 1:
                x[i], x[j] = x[j].copy(), x[i].copy()
            else:
                x[i], x[j] = x[j], x[i]

    def permutation(self, x: Any) -> Any:
        items = _population(x)
        places = list(range(len(items)))
        self.shuffle(places)
        return _picked(items, places)
