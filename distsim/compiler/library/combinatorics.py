"""The twins of `itertools.product`, `permutations`, `combinations` and their like.

Each has a *pool* for every item of its tuples, and an index into that pool. If the length of the
tuples is written in the source, the pools are a tuple, and else a list.
"""

from __future__ import annotations

import itertools

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.inference.types import Value, twin_of
from distsim.compiler.library.aliases import Container, Function, Item, StandIns
from distsim.compiler.library.iterators import BaseIterator
from distsim.compiler.library.sequences import is_none, write_as_index
from distsim.compiler.library.tuples import LONGEST_COMPUTED, LongTuple, listed

Pools = Container  # a tuple or a list of lists


def _repeated_in_list(pools: Pools, times: int) -> Pools:
    if times < 0:
        raise ValueError("the number of items must not be negative")
    return list(pools) * times


def _repeated(emitter: Emitter, pools: list[Value], times: Value) -> Value:
    """Return some pools so many times over: as a tuple if that number is known and small."""
    times = write_as_index(emitter, times)
    if isinstance(times.known, int) and 0 <= times.known <= LONGEST_COMPUTED:
        return emitter.pack(pools * times.known)
    return calls.run(emitter, _repeated_in_list, emitter.pack(pools), times)


@macro
def _lengths_of_tuple(emitter: Emitter, pools: Value) -> Value:
    """Give the tuple of the lengths of a tuple of pools, which may differ in type."""
    return emitter.pack([calls.run(emitter, len, pool) for pool in emitter.items(pools)])


@macro
def _picked_from_tuple(emitter: Emitter, pools: Value, indices: Value) -> Value:
    """Give the tuple of one item from each of a tuple of pools, which may differ in type."""
    items = []
    for place, pool in enumerate(emitter.items(pools)):
        index = calls.method(emitter, indices, "_at", emitter.literal(place))
        items.append(calls.method(emitter, pool, "_at", index))
    return emitter.pack(items)


class _Selections(BaseIterator):
    """An iterator over tuples of one item from each pool, in the order of their indices.

    A subclass sets the first `_indices`, and has `_step`, which moves them on.
    """

    _indices: Container

    def __init__(self, pools: Pools) -> None:
        self._pools = pools
        self._sizes = [0] * 0
        if isinstance(pools, tuple):
            self._sizes.extend(_lengths_of_tuple(pools))
        else:
            self._sizes.extend(len(pool) for pool in pools)

        self._indices = [self._first_index(place) for place in range(len(pools))]
        self._is_fresh = True
        self._is_alive = all(self._indices[i] < self._sizes[i] for i in range(len(pools)))

    def _first_index(self, place: int) -> int:
        """Return the first tuple's index at a place."""
        return 0

    def _step(self) -> bool:
        """Move the indices on to the next tuple, and tell whether there is one."""
        raise NotImplementedError

    def _has_next(self) -> bool:
        if self._is_alive and not self._is_fresh:
            self._is_alive = self._step()
        self._is_fresh = False
        return self._is_alive

    def _next(self) -> Item:
        if isinstance(self._pools, tuple):
            return _picked_from_tuple(self._pools, self._indices)
        picked = LongTuple()
        for place, pool in enumerate(self._pools):
            picked.append(pool._at(self._indices._at(place)))
        return picked


@twin_of(itertools.product)
class Product(_Selections):
    """The indices count up as an odometer's wheels do."""

    def _step(self) -> bool:
        for place in range(len(self._indices) - 1, -1, -1):
            self._indices[place] += 1
            if self._indices[place] < self._sizes[place]:
                return True
            self._indices[place] = 0
        return False


@twin_of(itertools.combinations)
class Combinations(_Selections):
    """Each index is greater than the one before."""

    def _first_index(self, place: int) -> int:
        return place

    def _step(self) -> bool:
        """Raise the last index that leaves room for those after it, and reset those."""
        count = len(self._indices)
        for place in range(count - 1, -1, -1):
            raised = self._indices[place] + 1
            if raised + self._first_index(count - 1 - place) < self._sizes[place]:
                for later in range(place, count):
                    self._indices[later] = raised + self._first_index(later - place)
                return True
        return False


@twin_of(itertools.combinations_with_replacement)
class CombinationsWithReplacement(Combinations):
    """No index is less than the one before."""

    def _first_index(self, place: int) -> int:
        return 0


@twin_of(itertools.permutations)
class Permutations(_Selections):
    """No two indices are the same."""

    def _first_index(self, place: int) -> int:
        return place

    def _least_unused(self, place: int, lowest: int) -> int:
        """Return the least index from `lowest` on that no earlier place has."""
        while any(self._indices._at(earlier) == lowest for earlier in range(place)):
            lowest += 1
        return lowest

    def _step(self) -> bool:
        """Raise the last index that can be raised, and give those after it the least ones left."""
        count = len(self._indices)
        for place in range(count - 1, -1, -1):
            raised = self._least_unused(place, self._indices[place] + 1)
            if raised < self._sizes[place]:
                self._indices[place] = raised
                for later in range(place + 1, count):
                    self._indices[later] = self._least_unused(later, 0)
                return True
        return False


def _new(cls: Function, pools: Pools) -> _Selections:
    """Return a new iterator. Each type of pools gets its own type of it."""
    return cls(pools)


@macro
def _product(emitter: Emitter, *iterables: Value, repeat: Value | None = None) -> Value:
    """Stand in for `itertools.product`."""
    pools = [calls.run(emitter, listed, iterable) for iterable in iterables]
    repeated = _repeated(emitter, pools, repeat or emitter.literal(1))
    return calls.run(emitter, _new, emitter.static(Product), repeated)


def _product_of_list(iterables: list[Container], *, repeat: int = 1) -> _Selections:
    """Stand in for `itertools.product(*iterables)`."""
    pools = [listed(iterable) for iterable in iterables]
    return _new(Product, _repeated_in_list(pools, repeat))


def _choosing_stand_in(cls: type) -> Macro:
    """Make the stand-in of a function that chooses `r` items of one iterable."""

    def write(emitter: Emitter, iterable: Value, r: Value) -> Value:
        pool = calls.run(emitter, listed, iterable)
        return calls.run(emitter, _new, emitter.static(cls), _repeated(emitter, [pool], r))

    return Macro(write, cls.__name__)


@macro
def _permutations(emitter: Emitter, iterable: Value, r: Value | None = None) -> Value:
    """Stand in for `itertools.permutations`, which by default takes all the items."""
    pool = calls.run(emitter, listed, iterable)
    if r is None or is_none(r):
        r = calls.run(emitter, len, pool)
    return calls.run(emitter, _new, emitter.static(Permutations), _repeated(emitter, [pool], r))


STAND_INS: StandIns = {
    itertools.product: _product,
    (calls.SPREAD, itertools.product): _product_of_list,
    itertools.permutations: _permutations,
    itertools.combinations: _choosing_stand_in(Combinations),
    itertools.combinations_with_replacement: _choosing_stand_in(CombinationsWithReplacement),
}
