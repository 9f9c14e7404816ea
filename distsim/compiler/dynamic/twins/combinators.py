"""Twins of `itertools`. A `count` stays Python's, since the runtime advances that in place."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import is_same
from distsim.compiler.dynamic.twins.iterators import END
from distsim.compiler.dynamic.twins.registry import twin_of


@twin_of(itertools.chain)
def _chain(*iterables: Iterable[Any]) -> Iterator[Any]:
    """Stand in for `chain`."""
    return (item for iterable in iterables for item in iterable)


def _chain_from(cls: type, iterables: Iterable[Iterable[Any]], /) -> Iterator[Any]:
    """Stand in for `chain.from_iterable`."""
    return (item for iterable in iterables for item in iterable)


twin_of(vars(itertools.chain)["from_iterable"])(classmethod(_chain_from))


@twin_of(itertools.cycle)
def _cycle(iterable: Iterable[Any], /) -> Iterator[Any]:
    """Stand in for `cycle`."""
    return _in_rounds(iter(iterable))


def _in_rounds(items: Iterator[Any]) -> Iterator[Any]:
    """Yield some items, and then the same again and again."""
    seen = []
    for item in items:
        seen.append(item)
        yield item
    while seen:
        for item in seen:
            yield item


@twin_of(itertools.repeat)
def _repeat(object: Any, times: Any = END) -> Iterator[Any]:
    """Stand in for `repeat`."""
    if times is END:
        return _in_rounds(iter((object,)))
    return (object for _ in range(times))


@twin_of(itertools.accumulate)
def _accumulate(iterable: Iterable[Any], func: Any = None, *, initial: Any = None) -> Iterator[Any]:
    """Stand in for `accumulate`."""
    return _totals(iter(iterable), func, initial)


def _totals(items: Iterator[Any], function: Any, initial: Any) -> Iterator[Any]:
    """Yield the running totals of some items."""
    total = next(items, END) if initial is None else initial
    if total is END:
        return
    yield total
    for item in items:
        total = total + item if function is None else function(total, item)
        yield total


@twin_of(itertools.islice)
def _slice(iterable: Iterable[Any], first: Any, second: Any = END, step: Any = None, /) -> Any:
    """Stand in for `islice`."""
    start, stop = (None, first) if second is END else (first, second)
    for end in (start, stop, step):
        if end is not None and (type(end) is not int or end < 0):
            return in_python(itertools.islice, iterable, start, stop, step)
    if step == 0:
        return in_python(itertools.islice, (), start, stop, step)
    return _sliced(iter(iterable), start or 0, stop, step or 1)


def _sliced(items: Iterator[Any], wanted: int, stop: int | None, step: int) -> Iterator[Any]:
    """Yield the items at some positions, and take no more from the iterator than Python does."""
    taken = 0
    while True:
        while taken < wanted:
            if next(items, END) is END:
                return
            taken += 1
        item = END if stop is not None and taken >= stop else next(items, END)
        if item is END:
            return
        taken += 1
        wanted = wanted + step if stop is None else min(wanted + step, stop)
        yield item


@twin_of(itertools.takewhile)
def _take_while(test: Any, iterable: Iterable[Any], /) -> Iterator[Any]:
    """Stand in for `takewhile`."""
    return _taken(test, iter(iterable))


def _taken(test: Any, items: Iterator[Any]) -> Iterator[Any]:
    """Yield items until one fails a test."""
    for item in items:
        if not test(item):
            return
        yield item


@twin_of(itertools.dropwhile)
def _drop_while(test: Any, iterable: Iterable[Any], /) -> Iterator[Any]:
    """Stand in for `dropwhile`."""
    return _not_dropped(test, iter(iterable))


def _not_dropped(test: Any, items: Iterator[Any]) -> Iterator[Any]:
    """Yield the items from the first that fails a test."""
    has_failed = False
    for item in items:
        has_failed = has_failed or not test(item)
        if has_failed:
            yield item


@twin_of(itertools.filterfalse)
def _filter_false(test: Any, items: Iterable[Any], /) -> Iterator[Any]:
    """Stand in for `filterfalse`."""
    return (item for item in items if not (item if test is None else test(item)))


@twin_of(itertools.compress)
def _compress(data: Iterable[Any], selectors: Iterable[Any]) -> Iterator[Any]:
    """Stand in for `compress`."""
    return (item for item, is_selected in zip(data, selectors, strict=False) if is_selected)


@twin_of(itertools.starmap)
def _star_map(function: Any, rows: Iterable[Any], /) -> Iterator[Any]:
    """Stand in for `starmap`."""
    return (function(*row) for row in rows)


@twin_of(itertools.pairwise)
def _pairwise(iterable: Iterable[Any], /) -> Iterator[tuple[Any, Any]]:
    """Stand in for `pairwise`."""
    return _neighbours(iter(iterable))


def _neighbours(items: Iterator[Any]) -> Iterator[tuple[Any, Any]]:
    """Yield each item with the next."""
    previous = END
    for item in items:
        if previous is not END:
            yield previous, item
        previous = item


@twin_of(itertools.zip_longest)
def _zip_longest(*iterables: Iterable[Any], fillvalue: object = None) -> Iterator[tuple[Any, ...]]:
    """Stand in for `zip_longest`."""
    return _filled_rows([iter(iterable) for iterable in iterables], fillvalue)


def _filled_rows(iterators: list[Any], filler: object) -> Iterator[tuple[Any, ...]]:
    """Yield an item of each iterator, or a filler for one that has ended, until all have."""
    running_count = len(iterators)
    while running_count:
        row = []
        for position, iterator in enumerate(iterators):
            item = filler if iterator is None else next(iterator, END)
            if item is END:
                item = filler
                iterators[position] = None
                running_count -= 1
            row.append(item)
        if running_count:
            yield tuple(row)


def _picked(pools: Sequence[Sequence[Any]], rows: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    """Yield an item of each pool for each row of positions."""
    for row in rows:
        yield tuple([pools[place][position] for place, position in enumerate(row)])


@twin_of(itertools.product)
def _product(*iterables: Iterable[Any], repeat: int = 1) -> Iterator[tuple[Any, ...]]:
    """Stand in for `product`."""
    if type(repeat) is not int or repeat < 1:
        return in_python(itertools.product, *iterables, repeat=repeat)
    pools = [tuple(iterable) for iterable in iterables] * repeat
    return _picked(pools, _odometer([len(pool) for pool in pools]))


def _odometer(sizes: list[int]) -> Iterator[list[int]]:
    """Yield one list, as it counts through all the positions with its last place the fastest."""
    positions = [0] * len(sizes)
    while 0 not in sizes:
        yield positions
        place = len(sizes) - 1
        while place >= 0 and positions[place] == sizes[place] - 1:
            positions[place] = 0
            place -= 1
        if place < 0:
            return
        positions[place] += 1


def _selections(original: Any) -> Callable[..., Iterator[tuple[Any, ...]]]:
    """Return the twin of `combinations` or of its like, which has Python select the positions."""

    def select(iterable: Iterable[Any], r: Any = END) -> Iterator[tuple[Any, ...]]:
        pool = tuple(iterable)
        sizes = () if r is END else (r,)
        rows = in_python(original, range(len(pool)), *sizes)
        return (tuple([pool[position] for position in row]) for row in rows)

    return select


for selector in (
    itertools.combinations,
    itertools.combinations_with_replacement,
    itertools.permutations,
):
    twin_of(selector)(_selections(selector))


class _Grouping:
    """The state that `groupby` shares with its groups."""

    def __init__(self, items: Iterator[Any], key: Any) -> None:
        self._items = items
        self._key_of = key
        self._item = END  # the one that has been read, and not yet given out
        self._key = END  # its key
        self._group_count = 0

    def _read(self) -> bool:
        """Read an item, and tell whether there was one."""
        item = next(self._items, END)
        if item is END:
            return False
        self._key = item if self._key_of is None else self._key_of(item)
        self._item = item
        return True

    def groups(self) -> Iterator[tuple[Any, Iterator[Any]]]:
        """Yield each key with its group."""
        key = END
        while True:
            self._group_count += 1
            while self._key is END or (key is not END and is_same(key, self._key)):
                if not self._read():
                    return
            key = self._key
            yield key, self._group(key, self._group_count)

    def _group(self, key: object, number: int) -> Iterator[Any]:
        """Yield the items that have a key, until the next group is asked for."""
        while number == self._group_count and (self._item is not END or self._read()):
            if not is_same(key, self._key):
                return
            item = self._item
            self._item = self._key = END
            yield item


@twin_of(itertools.groupby)
def _group_by(iterable: Iterable[Any], key: Any = None) -> Iterator[tuple[Any, Iterator[Any]]]:
    """Stand in for `groupby`."""
    return _Grouping(iter(iterable), key).groups()
