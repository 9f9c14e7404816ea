"""The heap's memory, which is got from the system in segments and given out in pages."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import is_below, shift_unsigned
from distsim.compiler.dynamic.lowlevel.language import Struct, Tail, Words, inline, native, static
from distsim.compiler.dynamic.runtime import cpython, piles

PAGE_BYTES = 8192
_DESCRIPTOR_BYTES = 576  # of a `Page` with a mark for each of the smallest cells
MOST_CELLS = 512
RECIPROCAL_BITS = 32  # enough for the product to be exact at any offset within a page
_FIRST_SEGMENT_PAGES = 512
_MOST_SEGMENTS = 40
_KEPT_SEGMENTS = 4  # from one run to the next
_SEGMENT_BYTES = 32


class Page(Struct):
    """Describes a page, which holds cells of one size or a part of one large object."""

    start: int
    cell_size: int  # or 0 if it is free
    reciprocal: int  # of that, to multiply by in place of dividing; 0 for a large object
    head: Page  # the first page of a large object, and else itself
    next: Page  # among those with cells of the same size
    is_marked: int  # whether the last collection found anything alive in it
    marks: Tail  # a byte for each cell


class Segment(Struct):
    """A stretch of pages."""

    start: int
    page_count: int
    used_count: int  # of the first pages. The others have not been used in this run.
    descriptors: int


class Supply(Struct):
    """The number of segments, and where the search for a free page goes on."""

    segment_count: int
    segment: int
    page: int


supply = static(Supply)
_segments = static(Words, _MOST_SEGMENTS * _SEGMENT_BYTES)


@inline
def segment_at(index: int) -> Segment:
    """Return a segment by its number."""
    return Segment(_segments + index * _SEGMENT_BYTES)


@inline
def page_at(segment: Segment, index: int) -> Page:
    """Return the descriptor of a page by its number in a segment."""
    return Page(segment.descriptors + index * _DESCRIPTOR_BYTES)


@inline
def page_holding(address: int) -> Page:
    """Return the descriptor of the used page in which an address lies, or 0 if there is none."""
    for index in range(supply.segment_count):
        segment = segment_at(index)
        if is_below(address - segment.start, segment.used_count * PAGE_BYTES):
            return page_at(segment, shift_unsigned(address - segment.start, 13))
    return Page(0)


@native
def _add_segment(least_pages: int) -> None:
    """Get a segment from the system that is twice as large as the last."""
    segment = segment_at(supply.segment_count)
    segment.page_count = max(_FIRST_SEGMENT_PAGES << supply.segment_count, least_pages)
    segment.used_count = 0
    segment.start = piles.checked(cpython.calloc(segment.page_count, PAGE_BYTES))
    segment.descriptors = piles.checked(cpython.calloc(segment.page_count, _DESCRIPTOR_BYTES))
    supply.segment_count += 1


@native
def _free_run(segment: Segment, first: int, wanted: int) -> int:
    """Return where a segment next has so many free pages in a row, or -1."""
    start = first
    for index in range(first, segment.page_count):
        if index < segment.used_count and page_at(segment, index).cell_size:
            start = index + 1
        elif index + 1 - start == wanted:
            return start
    return -1


@native
def take(count: int, cell_size: int) -> Page:
    """Return the first of so many pages in a row, which are cleared, for cells of some size."""
    number = supply.segment
    first = supply.page
    while True:
        if number == supply.segment_count:
            _add_segment(count)
        first = _free_run(segment_at(number), first, count)
        if first >= 0:
            break
        number += 1
        first = 0
    if count == 1:  # so there is no free page before it
        supply.segment = number
        supply.page = first + 1

    segment = segment_at(number)
    segment.used_count = max(segment.used_count, first + count)
    head = page_at(segment, first)
    for index in range(first, first + count):
        page = page_at(segment, index)
        page.start = segment.start + index * PAGE_BYTES
        page.cell_size = cell_size
        page.reciprocal = (1 << RECIPROCAL_BITS) // cell_size + 1 if count == 1 else 0
        page.head = head
    cpython.memset(head.start, 0, count * PAGE_BYTES)
    return head


@native
def search_afresh() -> None:
    """Start the search for free pages from the first, since some have been freed."""
    supply.segment = 0
    supply.page = 0


@native
def free_all() -> None:
    """Make every page free, and give the largest segments back to the system."""
    while supply.segment_count > _KEPT_SEGMENTS:
        supply.segment_count -= 1
        segment = segment_at(supply.segment_count)
        cpython.free(segment.start)
        cpython.free(segment.descriptors)
    for index in range(supply.segment_count):
        segment_at(index).used_count = 0
    search_afresh()
