"""The twins of `map`, `filter`, `reduce`, and the iterators of `itertools` that take items singly.

Like Python's they are lazy: an item is taken, and a function is called, only when it is needed.
Each is made by a function of its own, so that it has a type for each combination of arguments.
"""

from __future__ import annotations

import functools
import itertools
import operator

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.inference.types import twin_of
from distsim.compiler.library.aliases import Container, Function, Item, StandIns
from distsim.compiler.library.iterators import BaseIterator, call_for_user
from distsim.compiler.library.memory import poll
from distsim.compiler.library.sequences import as_index

_ENDLESS = 2**63 - 1  # a count that is never reached


def _iterator(values: Container) -> Item:
    """Return `iter(values)`, for code that calls its `_has_next` and `_next`."""
    return iter(values)


# Functions of each item.


@twin_of(map)
class Map(BaseIterator):
    """What a function gives for each of some tuples of arguments."""

    def __init__(self, function: Function, arguments: Container) -> None:
        self._function = function
        self._arguments = _iterator(arguments)

    def _has_next(self) -> bool:
        if not self._arguments._has_next():
            return False
        self._item = call_for_user(self._function, *self._arguments._next())
        return True


@twin_of(itertools.starmap)
class Starmap(Map):
    """The same, where the tuples are the user's."""


def _map(function: Function, iterable: Container, /, *others: Container) -> Map:
    return Map(function, zip(iterable, *others))  # noqa: B905  # `map` stops at the shortest


def _starmap(function: Function, iterable: Container, /) -> Starmap:
    return Starmap(function, iterable)


@twin_of(filter)
class Filter(BaseIterator):
    """The items that pass a test. With None for the test, an item passes if it is true."""

    def __init__(self, test: Function, values: Container) -> None:
        self._test = test
        self._values = _iterator(values)
        self._has_failed = False  # whether any item has, which only subclasses need

    def _passes(self, item: Item) -> bool:
        if self._test is None:
            return bool(item)
        return bool(call_for_user(self._test, item))

    def _is_wanted(self, item: Item) -> bool:
        return self._passes(item)

    def _has_next(self) -> bool:
        while self._values._has_next():
            poll()
            item = self._values._next()
            if self._is_wanted(item):
                self._item = item
                return True
        return False


@twin_of(itertools.filterfalse)
class FilterFalse(Filter):
    """The items that fail a test."""

    def _is_wanted(self, item: Item) -> bool:
        return not self._passes(item)


@twin_of(itertools.dropwhile)
class DropWhile(Filter):
    """The items from the first that fails a test."""

    def _is_wanted(self, item: Item) -> bool:
        self._has_failed = self._has_failed or not call_for_user(self._test, item)
        return self._has_failed


@twin_of(itertools.takewhile)
class TakeWhile(Filter):
    """The items before the first that fails a test."""

    def _has_next(self) -> bool:
        if self._has_failed or not self._values._has_next():
            return False
        self._item = self._values._next()
        self._has_failed = not call_for_user(self._test, self._item)
        return not self._has_failed


@twin_of(itertools.compress)
class Compress(BaseIterator):
    """The items whose selectors are true."""

    def __init__(self, values: Container, selectors: Container) -> None:
        self._pairs = _iterator(zip(values, selectors))  # noqa: B905  # it stops at the shorter

    def _has_next(self) -> bool:
        for item, is_selected in self._pairs:
            if is_selected:
                self._item = item
                return True
        return False


# Functions of neighbouring items.


@twin_of(itertools.accumulate)
class Accumulate(BaseIterator):
    """The running totals of some items, or the running results of another function."""

    def __init__(self, values: Container, function: Function, initial: Item) -> None:
        self._values = _iterator(values)
        self._function = function
        self._has_total = False
        self._owes_initial = initial is not None
        if initial is not None:
            self._item = initial

    def _has_next(self) -> bool:
        if self._owes_initial:
            self._owes_initial = False
        elif not self._values._has_next():
            return False
        elif self._has_total:
            self._item = call_for_user(self._function, self._item, self._values._next())
        else:
            self._item = self._values._next()
        self._has_total = True
        return True


def _accumulate(iterable: Container, func: Function = None, *, initial: Item = None) -> Accumulate:
    if func is None:
        return Accumulate(iterable, operator.add, initial)
    return Accumulate(iterable, func, initial)


def _reduce(function: Function, iterable: Container, /, *initial: Item) -> Item:
    """Stand in for `functools.reduce`, with or without an initial value."""
    values = _iterator(iterable)
    if len(initial):
        result = initial[0]
    elif values._has_next():
        result = values._next()
    else:
        raise TypeError("reduce() of empty iterable with no initial value")
    for item in values:
        result = call_for_user(function, result, item)
    return result


@twin_of(itertools.pairwise)
class Pairwise(BaseIterator):
    """Each item but the last, paired with the next."""

    def __init__(self, values: Container) -> None:
        self._values = _iterator(values)
        self._has_begun = False

    def _has_next(self) -> bool:
        if not self._has_begun:
            if not self._values._has_next():
                return False
            self._latest = self._values._next()
            self._has_begun = True
        return self._values._has_next()

    def _next(self) -> tuple[Item, Item]:
        earlier = self._latest
        self._latest = self._values._next()
        return earlier, self._latest


@twin_of(itertools.groupby)
class GroupBy(BaseIterator):
    """Each run of items with equal keys: its key, and an iterator that lasts until the next run."""

    def __init__(self, values: Container, key: Function) -> None:
        self._values = _iterator(values)
        self._key_function = key
        self._has_pending = False  # whether an item has been taken, and not yet passed on
        self._has_run = False
        self._turn = 0

    def _fetch(self) -> bool:
        """Make sure that an item and its key are pending, and tell whether there was one."""
        if not self._has_pending and self._values._has_next():
            self._pending = self._values._next()
            if self._key_function is None:
                self._pending_key = self._pending
            else:
                self._pending_key = call_for_user(self._key_function, self._pending)
            self._has_pending = True
        return self._has_pending

    def _is_in_run(self) -> bool:
        """Tell whether the pending item belongs to the current run."""
        return self._has_run and alike(self._run_key, self._pending_key)

    def _has_next(self) -> bool:
        self._turn += 1
        while self._fetch():
            poll()
            if not self._is_in_run():
                self._run_key: Item = self._pending_key
                self._has_run = True
                return True
            self._has_pending = False
        return False

    def _next(self) -> tuple[Item, Run]:
        return self._run_key, Run(self)


class Run(BaseIterator):
    """The items of one run of `groupby`."""

    def __init__(self, groups: GroupBy) -> None:
        self._groups = groups
        self._turn = groups._turn

    def _has_next(self) -> bool:
        groups = self._groups
        return groups._turn == self._turn and groups._fetch() and groups._is_in_run()

    def _next(self) -> Item:
        self._groups._has_pending = False
        return self._groups._pending


# Joining, cutting and repeating.


@twin_of(itertools.chain)
class ChainOfTwo(BaseIterator):
    """The items of one iterable and then those of another, which may be of another type."""

    def __init__(self, first: Container, second: Container) -> None:
        self._first = Chain((first,))
        self._second = second

    def _has_next(self) -> bool:
        if self._first._has_next():
            self._item = self._first._next()
            return True
        if self._second._has_next():
            self._item = self._second._next()
            return True
        return False


@twin_of(itertools.chain)
class Chain(BaseIterator):
    """The items of each of some iterables of one type. Each is begun only when its turn comes."""

    def __init__(self, iterables: Container) -> None:
        self._iterables = _iterator(iterables)
        self._current: Item = None

    def _has_next(self) -> bool:
        while self._current is None or not self._current._has_next():
            poll()
            if not self._iterables._has_next():
                return False
            self._current = _iterator(self._iterables._next())
        return True

    def _next(self) -> Item:
        return self._current._next()


def _chain(*iterables: Container) -> BaseIterator:
    """Stand in for `itertools.chain`."""
    if len(iterables) <= 1:
        return Chain(iterables)
    return ChainOfTwo(iterables[0], _chain(*iterables[1:]))


def _chain_from(iterables: Container, /) -> Chain:
    """Stand in for `itertools.chain.from_iterable`."""
    return Chain(iterables)


@twin_of(itertools.islice)
class Islice(BaseIterator):
    """The items at the places `start`, `start + step` and so on, before `stop`."""

    def __init__(self, values: Container, start: int, stop: int, step: int) -> None:
        if start < 0 or stop < 0 or step < 1:
            raise ValueError("islice() needs indices of 0 or more, and a step of 1 or more")
        self._values = _iterator(values)
        self._wanted = start
        self._stop = stop
        self._step = step
        self._taken = 0

    def _has_next(self) -> bool:
        """Skip to the next place that is wanted. As in Python, the last skip goes up to `stop`."""
        while self._taken < self._wanted:
            poll()
            if not self._values._has_next():
                return False
            self._values._next()
            self._taken += 1
        if self._taken >= self._stop or not self._values._has_next():
            return False
        self._item = self._values._next()
        self._taken += 1
        self._wanted += min(self._step, self._stop - self._wanted)
        return True


def _index_or(index: Item, default: int) -> int:
    return default if index is None else as_index(index)


def _islice(iterable: Container, first: Item, /, *others: Item) -> Islice:
    """Stand in for `itertools.islice`, whose arguments are like those of `range`."""
    if len(others) == 0:
        return Islice(iterable, 0, _index_or(first, _ENDLESS), 1)
    if len(others) > 2:
        raise TypeError("islice() takes at most 4 arguments")
    step = _index_or(others[1], 1) if len(others) == 2 else 1
    return Islice(iterable, _index_or(first, 0), _index_or(others[0], _ENDLESS), step)


@twin_of(itertools.repeat)
class Repeat(BaseIterator):
    """One item, so many times."""

    def __init__(self, item: Item, times: int) -> None:
        self._item = item
        self._left = max(times, 0)

    def _has_next(self) -> bool:
        if self._left == 0:
            return False
        self._left -= 1
        return True


@twin_of(itertools.cycle)
class Cycle(BaseIterator):
    """Some items, again and again. They are saved as they first come."""

    def __init__(self, values: Container) -> None:
        self._values = _iterator(values)
        self._saved: list[Item] = []
        self._place = 0

    def _has_next(self) -> bool:
        if self._values._has_next():
            self._item = self._values._next()
            self._saved.append(self._item)
            return True
        if not self._saved:
            return False
        self._item = self._saved[self._place]
        self._place = (self._place + 1) % len(self._saved)
        return True


def _iterators(iterables: tuple[Container, ...]) -> tuple[Item, ...]:
    """Return an iterator over each of some iterables, which may differ in type."""
    if len(iterables) == 0:
        return ()
    return (_iterator(iterables[0]), *_iterators(iterables[1:]))


@twin_of(itertools.zip_longest)
class ZipLongest(BaseIterator):
    """Tuples of one item from each iterable, with a filler for those that have ended."""

    def __init__(self, iterables: tuple[Container, ...], filler: Item) -> None:
        self._sources = _iterators(iterables)
        self._filler = filler
        self._has_taken = False

    def _taken_from(self, sources: tuple[Item, ...]) -> tuple[Item, ...]:
        """Return the next item of each source, or else the filler."""
        if len(sources) == 0:
            return ()
        if sources[0]._has_next():
            self._has_taken = True
            item = sources[0]._next()
        else:
            item = self._filler
        return (item, *self._taken_from(sources[1:]))

    def _has_next(self) -> bool:
        self._has_taken = False
        self._item = self._taken_from(self._sources)
        return self._has_taken


STAND_INS: StandIns = {
    map: _map,
    filter: lambda function, iterable, /: Filter(function, iterable),
    functools.reduce: _reduce,
    itertools.accumulate: _accumulate,
    itertools.chain: _chain,
    itertools.chain.from_iterable: _chain_from,
    (calls.SPREAD, itertools.chain): _chain_from,
    itertools.compress: lambda data, selectors: Compress(data, selectors),
    itertools.cycle: lambda iterable, /: Cycle(iterable),
    itertools.dropwhile: lambda predicate, iterable, /: DropWhile(predicate, iterable),
    itertools.filterfalse: lambda function, iterable, /: FilterFalse(function, iterable),
    itertools.groupby: lambda iterable, key=None: GroupBy(iterable, key),
    itertools.islice: _islice,
    itertools.pairwise: lambda iterable, /: Pairwise(iterable),
    itertools.repeat: lambda object, times=_ENDLESS: Repeat(object, as_index(times)),
    itertools.starmap: _starmap,
    itertools.takewhile: lambda predicate, iterable, /: TakeWhile(predicate, iterable),
    itertools.zip_longest: lambda *iterables, fillvalue=None: ZipLongest(iterables, fillvalue),
}
