"""Allocation, and a collector that frees what can no longer be reached.

The collector is conservative: any word on the stack, in the state or in a live object that points
into an object keeps that object alive. So compiled code counts no references, an error need free
nothing, and the collector knows no layouts. Objects never move.
"""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import (
    load_byte,
    spill_registers,
    stack_words,
    store_byte,
)
from distsim.compiler.dynamic.lowlevel.language import (
    WORD,
    Struct,
    Words,
    inline,
    native,
    size_of,
    static,
)
from distsim.compiler.dynamic.runtime import cpython, pages, piles
from distsim.compiler.dynamic.runtime.layout import Object, PyObject, State, state
from distsim.compiler.dynamic.runtime.values import is_object

_GRAIN = 16  # bytes, to which small sizes are rounded
_LARGEST_FINE = 256  # above which sizes are rounded to a multiple of this
_LARGEST_CELL = 2048  # above which an object has pages to itself
_LEAST_ALLOWANCE = 1 << 20  # of bytes between two collections, which fit in the processor's cache
_GROWTH = 6  # times the bytes that are alive, which may be allocated until the next collection
_MOST_GENEROUS = 32 << 20  # bytes, above which it is only as many as are alive
_POOL_TABLE_BYTES = 2 * _LARGEST_CELL + 32


class Pool(Struct):
    """The cells of one size: a run of free ones, and where to look for the next run."""

    next: int
    limit: int
    page: int
    cell: int


class Budget(Struct):
    """What decides when to collect."""

    spent: int  # bytes since the last collection
    allowance: int
    live: int  # the bytes that have been marked


_pools = static(Words, _POOL_TABLE_BYTES)
_budget = static(Budget)
_unread = static(piles.Pile)  # the start and the end of each marked object that is yet to be read
_holders = static(piles.Pile)  # the objects that have an origin


@inline
def allocate(size: int) -> int:
    """Return the address of so many bytes, which are zero."""
    if size <= _LARGEST_FINE:
        cell_size = (size + _GRAIN - 1) & -_GRAIN
        pool = Pool(_pools + 2 * cell_size)
        start = pool.next
        if start + cell_size <= pool.limit:
            pool.next = start + cell_size
            return start
    return _allocate_slowly(size)


@inline
def collect_if_due() -> None:
    """Collect, if enough has been allocated or held since the last time."""
    if _budget.spent <= _budget.allowance:
        return
    _collect()


@native
def collect_now() -> int:
    """Collect, and return the number of bytes that are alive."""
    _collect()
    return _budget.live


@native
def _allocate_slowly(size: int) -> int:
    """Allocate what is not small, or what its pool has no free run for."""
    collect_if_due()
    if size > _LARGEST_CELL:
        page_count = (size + pages.PAGE_BYTES - 1) // pages.PAGE_BYTES
        _budget.spent += page_count * pages.PAGE_BYTES
        return pages.take(page_count, page_count * pages.PAGE_BYTES).start

    grain = _GRAIN if size <= _LARGEST_FINE else _LARGEST_FINE
    cell_size = (size + grain - 1) & -grain
    pool = Pool(_pools + 2 * cell_size)
    if pool.next + cell_size > pool.limit:
        _refill(pool, cell_size)
        _budget.spent += pool.limit - pool.next
    pool.next += cell_size
    return pool.next - cell_size


@native
def _refill(pool: Pool, cell_size: int) -> None:
    """Give a pool the next run of cells that the last collection left free, or else a new page."""
    cell_count = pages.PAGE_BYTES // cell_size
    while pool.page:
        page = pages.Page(pool.page)
        first = pool.cell
        while first < cell_count and load_byte(page.marks + first):
            first += 1
        stop = first
        while stop < cell_count and not load_byte(page.marks + stop):
            stop += 1
        if stop > first:
            pool.cell = stop
            pool.next = page.start + first * cell_size
            pool.limit = page.start + stop * cell_size
            cpython.memset(pool.next, 0, pool.limit - pool.next)
            return
        pool.page = page.next
        pool.cell = 0
    pool.next = pages.take(1, cell_size).start
    pool.limit = pool.next + cell_count * cell_size


@native
def hold(holder: Object, python_object: PyObject, weight: int) -> None:
    """Give an object its origin, whose reference it takes over and drops when it is freed.

    The `weight` is a guess at the bytes that Python cannot free meanwhile.
    """
    holder.origin = python_object
    piles.push(_holders, holder)
    _budget.spent += weight


@native
def release(holder: Object) -> None:
    """Drop an object's origin, if it has one."""
    origin = holder.origin
    holder.origin = 0
    cpython.decref(origin)


@inline
def _mark_of(page: pages.Page, address: int) -> int:
    """Return the address of the mark of the cell that holds an address, given the cell's head."""
    return page.marks + ((address - page.start) * page.reciprocal >> pages.RECIPROCAL_BITS)


@native
def _mark_from(start: int, stop: int) -> None:
    """Mark the objects into which the words between two addresses point."""
    for index in range((stop - start) // WORD):
        word = Words(start)[index]
        if not is_object(word):
            continue
        page = pages.page_holding(word)
        if not page or not page.cell_size:
            continue
        page = page.head
        mark = _mark_of(page, word)
        if load_byte(mark):
            continue
        cell = page.start + (mark - page.marks) * page.cell_size
        is_in_leftover = cell + page.cell_size > page.start + max(pages.PAGE_BYTES, page.cell_size)
        if not is_in_leftover:
            store_byte(mark, 1)
            page.is_marked = 1
            _budget.live += page.cell_size
            piles.push(_unread, cell)
            piles.push(_unread, cell + page.cell_size)


@native
def _mark_all() -> None:
    """Mark all that can be reached from the stack above this call, and from the state."""
    here = stack_words(1)
    _mark_from(here, state.stack_base)
    _mark_from(state, state + size_of(State))
    while _unread.length:
        _unread.length -= 2
        _mark_from(_unread.words[_unread.length], _unread.words[_unread.length + 1])


@native
def _collect() -> None:
    """Free what cannot be reached. Its cells are cleared only when they are next given out."""
    spill_registers()
    for number in range(pages.supply.segment_count):
        segment = pages.segment_at(number)
        for index in range(segment.used_count):
            page = pages.page_at(segment, index)
            page.is_marked = 0
            cpython.memset(page.marks, 0, pages.MOST_CELLS)
    _budget.live = 0
    _mark_all()
    _release_unmarked()
    _sort_pages()
    _budget.spent = 0
    generous = min(_GROWTH * _budget.live, _MOST_GENEROUS)
    _budget.allowance = max(max(_LEAST_ALLOWANCE, generous), _budget.live)


@native
def _release_unmarked() -> None:
    """Drop the origins of the objects that are not marked."""
    kept_count = 0
    for index in range(_holders.length):
        holder = Object(_holders.words[index])
        if not load_byte(_mark_of(pages.page_holding(holder).head, holder)):
            release(holder)
        elif holder.origin:
            _holders.words[kept_count] = holder
            kept_count += 1
    _holders.length = kept_count


@native
def _sort_pages() -> None:
    """Free the pages with nothing marked in them, and give the other small ones to their pools."""
    cpython.memset(_pools, 0, _POOL_TABLE_BYTES)
    pages.search_afresh()
    for number in range(pages.supply.segment_count):
        segment = pages.segment_at(number)
        for index in range(segment.used_count):
            page = pages.page_at(segment, index)
            if not page.head.is_marked:
                page.cell_size = 0
            elif 0 < page.cell_size <= _LARGEST_CELL:
                pool = Pool(_pools + 2 * page.cell_size)
                page.next = pages.Page(pool.page)
                pool.page = page


@native
def clear() -> None:
    """Free everything."""
    for index in range(_holders.length):
        release(Object(_holders.words[index]))
    _holders.length = 0
    pages.free_all()
    cpython.memset(_pools, 0, _POOL_TABLE_BYTES)
    _budget.spent = 0
    _budget.allowance = _LEAST_ALLOWANCE
