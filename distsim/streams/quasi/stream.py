"""The `rng` of a Python model under quasi-Monte Carlo."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from distsim.streams.derivation import Family
from distsim.streams.generator import Stream
from distsim.streams.quasi import laws
from distsim.streams.quasi.batches import RunBatch
from distsim.streams.quasi.lanes import lanes_for
from distsim.streams.quasi.laws import LAWS, Law, Standard
from distsim.streams.quasi.points import Points, points_of
from distsim.util.arrays import Array, Floats
from distsim.util.grid import places_of

# NumPy checks a call's arguments, and shapes its result, by drawing from this.
_SPARE_GENERATOR = np.random.Generator(np.random.PCG64(0))
_NO_VALUES: tuple[list[float], ...] = ([], [], [])  # for each kind of standard value
_PYTHONS_NUMBERS = frozenset({float, int})
_SINGLE_NUMBERS = _PYTHONS_NUMBERS | {np.float64, np.int64}
# These are looked up in every draw.
_UNIFORM, _NORMAL, _EXPONENTIAL = map(int, Standard)
_INFINITY = math.inf
_plain_random: Any = np.random.Generator.random
_plain_exponential: Any = np.random.Generator.exponential
_plain_normal: Any = np.random.Generator.normal


class _SpareLanes:
    """Deals the spare lanes of one replication to its streams, in the order that they are opened.

    A stream and its copies share one, so that no two names can get the same lane.
    """

    def __init__(self, next_lane: int | None) -> None:
        self._next_lane = next_lane
        self._by_path: dict[str, int] = {}

    def lane_of(self, path: str) -> int | None:
        """Return the lane of the stream at this path, if it can have one."""
        if path not in self._by_path and self._next_lane is not None:
            self._by_path[path] = self._next_lane + len(self._by_path)
        return self._by_path.get(path)

    def __deepcopy__(self, memo: object) -> _SpareLanes:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it as one that deals no more, since the original may deal the same lanes."""
        return _SpareLanes, (None,), {"_by_path": self._by_path}


class QuasiStream(Stream):
    """A stream whose usual methods turn the next coordinate of its run's point into each value.

    Its other methods, and all of them past the end of its lane, draw as a plain stream's do.
    """

    __slots__ = (
        "_batch",
        "_lane",
        "_lanes",
        "_length",
        "_points",
        "_position",
        "_spare_lanes",
        "_values",
    )

    def __init__(self, family: Family, replication: int = 0, name: str = "") -> None:
        assert family.listed is not None
        self._lanes = lanes_for(family.listed)
        self._lane: int | None = None
        self._points: Points | None = None
        self._batch: RunBatch | None = None
        self._length = 0
        super().__init__(family, replication, name)
        self._take_lane(self._lanes.by_path.get(name))

    def _take_lane(self, lane: int | None) -> None:
        """Draw from this lane. Its points are made when they are first wanted."""
        if lane != self._lane:
            self._lane = lane
            self._points = self._batch = None
            self._length = 0 if lane is None else self._lanes.length(lane)

    def _rewind(self, replication: int) -> None:
        Stream._rewind(self, replication)
        self._position = 0
        self._values = _NO_VALUES  # the first of this run's, by their kind
        self._spare_lanes: _SpareLanes | None = None

    def _opened(self, stream: Stream) -> None:
        assert isinstance(stream, QuasiStream)
        if self._spare_lanes is None:
            self._spare_lanes = _SpareLanes(self._lanes.first_spare)
        stream._spare_lanes = self._spare_lanes
        if stream._name not in self._lanes.by_path:
            stream._take_lane(self._spare_lanes.lane_of(stream._name))

    def _lane_words(self, name: str) -> tuple[int, ...]:
        stream = self.stream(name)
        assert isinstance(stream, QuasiStream)
        points = stream._own_points()
        return points.description if points else super()._lane_words(name)

    @property
    def bit_generator(self) -> np.random.BitGenerator:
        """Its source of plain bits. Asking for that ends its lane in this replication.

        A model may save and restore that source's state to repeat its draws, which must then be
        all the state that there is.
        """
        self._position = self._length
        return self._bits

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Return independent streams, which have lanes as named ones do."""
        first_child = self._spawner.spawned
        self._spawner.spawned += n_children
        children = range(first_child, self._spawner.spawned)
        return [self.stream(f"\0spawned {child}") for child in children]

    # Standard values.

    def _own_points(self) -> Points | None:
        if self._points is None and self._length:
            assert self._lane is not None
            self._points = points_of(self._family, self._lane)
        return self._points

    def _row(self, standard: Standard, wanted: int) -> Floats:
        """Return at least the first `wanted` standard values of this run."""
        if self._batch is None:
            points = self._own_points()
            assert points
            self._batch = RunBatch(points)
        return self._batch.row(standard, self.replication, wanted)

    def _fetch(self, standard: Standard) -> list[float]:
        """Keep as floats, and return, this run's standard values up to the next one at least."""
        values = list(self._values)
        values[standard] = self._row(standard, self._position + 1).tolist()
        self._values = tuple(values)
        return values[standard]

    def _take(self, standard: Standard, most: int) -> Floats:
        """Take the next standard values, as many of them as the lane has left. It is a view."""
        start = self._position
        self._position = min(start + most, self._length)
        return self._row(standard, self._position)[start : self._position]

    # The commonest draws are written out for a single float, which halves their time.

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        """Return floats from [0, 1), as `Generator.random` does."""
        position = self._position
        if position >= self._length:
            return _plain_random(self, size, dtype, out)
        if size is not None or dtype is not np.float64 or out is not None:
            is_usual = dtype is np.float64 and out is None
            return _METHODS["random"](self, *((size,) if is_usual else (size, dtype, out)))
        values = self._values[_UNIFORM]
        if position >= len(values):
            values = self._fetch(Standard.UNIFORM)
        self._position = position + 1
        return values[position]

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        """Return exponential draws, as `Generator.exponential` does."""
        position = self._position
        if position >= self._length:
            return _plain_exponential(self, scale, size)
        if size is not None or type(scale) not in _PYTHONS_NUMBERS or not 0 < scale < _INFINITY:
            return _METHODS["exponential"](self, scale, size)
        values = self._values[_EXPONENTIAL]
        if position >= len(values):
            values = self._fetch(Standard.EXPONENTIAL)
        self._position = position + 1
        return scale * values[position]

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        """Return normal draws, as `Generator.normal` does."""
        position = self._position
        if position >= self._length:
            return _plain_normal(self, loc, scale, size)
        are_numbers = type(loc) in _PYTHONS_NUMBERS and type(scale) in _PYTHONS_NUMBERS
        if size is not None or not are_numbers or not (scale > 0 and abs(loc) + scale < _INFINITY):
            return _METHODS["normal"](self, loc, scale, size)
        values = self._values[_NORMAL]
        if position >= len(values):
            values = self._fetch(Standard.NORMAL)
        self._position = position + 1
        return loc + scale * values[position]

    # Any draws.

    def _draw_many(self, name: str, count: int, parameters: Sequence[Any]) -> Array:
        """Return so many draws in a flat array, just as single calls would make them.

        Each parameter is a single number, or a flat array with one for each draw.
        """
        law = LAWS[name]
        standard = self._take(law.standard, count)
        taken = len(standard)
        if taken == count:
            return self._inverted(name, standard, parameters)
        leading = [_part(values, slice(taken)) for values in parameters]
        later = [_part(values, slice(taken, None)) for values in parameters]
        inverted = self._inverted(name, standard, leading)
        original = getattr(np.random.Generator, name)
        return np.concatenate([inverted, original(self, *later, size=count - taken)])

    def _inverted(self, name: str, standard: Floats, parameters: Sequence[Any]) -> Array:
        """Return in a new array the draws that these standard values give."""
        law = LAWS[name]
        holds = law.holds(*parameters)
        if law.for_arrays and (holds is True or np.all(holds)):
            drawn: Array = law.for_arrays(standard, *parameters)
            return drawn
        original = getattr(np.random.Generator, name)
        columns = [np.broadcast_to(values, len(standard)).tolist() for values in parameters]
        values = []
        for value, *given in zip(standard.tolist(), *columns, strict=True):
            is_inverted = holds is True or law.holds(*given)
            values.append(law.formula(value, *given) if is_inverted else original(self, *given))
        return np.array(values, np.int64 if law.is_whole else np.float64)

    def _draw(self, name: str, args: Sequence[Any], options: dict[str, Any]) -> Any:
        """Return what a call of the method of this name gives, whatever its arguments are."""
        law = LAWS[name]
        with_defaults = (*args, *_DEFAULTS[name][len(args) :])
        *parameters, size = with_defaults[: len(law.parameters) + 1]
        is_usual = len(args) <= len(parameters) + 1
        for key, value in options.items():
            place = _PLACES[name].get(key, -1)
            if place < len(args):  # it is another option, or is given twice
                is_usual = False
            elif key == "size":
                size = value
            else:
                parameters[place] = value
        if is_usual and _are_plain(name, parameters):
            numbers = list(map(operator.call, _number_types(name), parameters))
            if size is None:
                return _SINGLE_DRAWS[name](self, *numbers)
            shape = size if type(size) is tuple else (size,)
            if shape and all(type(length) is int and length > 0 for length in shape):
                return self._draw_many(name, math.prod(shape), numbers).reshape(shape)

        original = getattr(np.random.Generator, name)
        with np.errstate(all="ignore"):
            drawn = original(_SPARE_GENERATOR, *args, **options)
        if np.size(drawn) == 0 or np.asarray(drawn).dtype == np.float32:
            return original(self, *args, **options)  # rounding could take a value out of its range
        flat: list[Array] = []
        for values, number_type in zip(parameters, _number_types(name), strict=False):
            flat.append(np.broadcast_to(np.asarray(values, number_type), np.shape(drawn)).ravel())
        with np.errstate(all="ignore"):
            values = self._draw_many(name, np.size(drawn), flat)
        if not isinstance(drawn, np.ndarray):
            return values.item()
        drawn[...] = values.reshape(drawn.shape)
        return drawn

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        """Return random integers as `Generator.integers` does, but each from one coordinate."""
        original = np.random.Generator.integers
        if self._position >= self._length:
            return original(self, low, high, size, dtype, endpoint)
        if high is None:
            high = low
            low = 0
        is_single = size is None and type(low) is int and type(high) is int and dtype is np.int64
        if is_single and -laws.LARGEST_BOUND <= low < high <= laws.LARGEST_BOUND:
            return np.int64(laws.integer(self.random(), low, high - low + bool(endpoint)))

        drawn = original(_SPARE_GENERATOR, low, high, size, dtype, endpoint)
        bounds = [np.trunc(np.asarray(bound, float)) for bound in (low, high)]
        if not np.size(drawn) or max(np.abs(bound).max() for bound in bounds) > laws.LARGEST_BOUND:
            return original(self, low, high, size, dtype, endpoint)
        lows, highs = (np.broadcast_to(bound, np.shape(drawn)).ravel() for bound in bounds)
        lows = lows.astype(np.int64)
        choices = highs.astype(np.int64) - lows + bool(endpoint)
        uniforms = self._take(Standard.UNIFORM, len(lows))
        inverted = (uniforms * choices[: len(uniforms)]).astype(np.int64)
        values = lows + np.concatenate([inverted, original(self, choices[len(uniforms) :])])
        if not isinstance(drawn, np.ndarray):
            return type(drawn)(values[0])
        drawn[...] = values.reshape(drawn.shape)
        return drawn

    def __reduce__(self) -> tuple[Any, ...]:
        if self._spare_lanes is None:
            self._spare_lanes = _SpareLanes(self._lanes.first_spare)
        cls, arguments, position = super().__reduce__()
        return cls, arguments, (position, self._lane, self._position, self._spare_lanes)

    def __setstate__(self, state: Any) -> None:
        position, lane, self._position, self._spare_lanes = state
        super().__setstate__(position)
        self._take_lane(lane)


def take_standard_value(rng: QuasiStream, standard: int, /) -> float | None:
    """Take a stream's next coordinate as a standard value of some kind, if it has one left."""
    position = rng._position
    if position >= rng._length:
        return None
    values = rng._values[standard]
    if position >= len(values):
        values = rng._fetch(Standard(standard))
    rng._position = position + 1
    return values[position]


def _part(values: Any, part: slice) -> Any:
    """Return a part of a flat array of parameters, or the single number that stands for all."""
    return values[part] if type(values) is np.ndarray else values


def _number_types(name: str) -> tuple[type, ...]:
    """Return the types of a method's parameters, which are floats but for a number of trials."""
    return (int, float) if name == "binomial" else (float, float, float)


def _are_plain(name: str, parameters: Sequence[Any]) -> bool:
    """Return whether parameters are single numbers, which NumPy would take as they are."""
    if name == "binomial" and type(parameters[0]) not in (int, np.int64):
        return False
    return _SINGLE_NUMBERS.issuperset(map(type, parameters))


def _single_draw(name: str, law: Law) -> Callable[..., Any]:
    """Return what makes one draw, given a stream with a coordinate left and Python's numbers."""
    original = getattr(np.random.Generator, name)
    standard = law.standard
    formula = law.formula
    holds = law.holds

    def draw(rng: QuasiStream, *numbers: float) -> Any:
        value = take_standard_value(rng, standard)
        return formula(value, *numbers) if holds(*numbers) else original(rng, *numbers)

    return draw


def _method(name: str, law: Law) -> Callable[..., Any]:
    """Return the replacement for the `Generator` method of this name."""
    original = getattr(np.random.Generator, name)
    draw_one = _SINGLE_DRAWS[name]
    usual_types = _number_types(name)[: len(law.parameters)]
    with_size = (*usual_types, int)

    @functools.wraps(original, assigned=("__name__", "__doc__"), updated=())
    def method(self: QuasiStream, *args: Any, **options: Any) -> Any:
        if self._position >= self._length:
            return original(self, *args, **options)
        if not options:
            types = tuple(map(type, args))
            if types == usual_types:
                return draw_one(self, *args)
            if types == with_size and args[-1] > 0:
                return self._draw_many(name, args[-1], args[:-1])
        return self._draw(name, args, options)

    return method


# By the name of the method, the defaults and the places of its parameters and its size.
_DEFAULTS = {name: (*law.parameters.values(), None) for name, law in LAWS.items()}
_PLACES = {name: places_of([*law.parameters, "size"]) for name, law in LAWS.items()}
_SINGLE_DRAWS = {name: _single_draw(name, law) for name, law in LAWS.items()}
_METHODS = {name: _method(name, law) for name, law in LAWS.items()}
for _name in LAWS.keys() - vars(QuasiStream):
    setattr(QuasiStream, _name, _METHODS[_name])
