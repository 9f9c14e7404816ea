"""Adds values to a sketch by category in compiled kernels, which hash where NumPy must sort."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distsim.models.kernels import categories as kernels
from distsim.stats.category_sketch import CategorySketch
from distsim.stats.sketch import BUCKETS
from distsim.util.arrays import Array, Floats, Integers

_SPARE_BUCKETS = 2 * BUCKETS  # for each category, which may be used up before they are merged


def with_values(
    sketch: CategorySketch, values: Floats, categories: Integers, groups: Array
) -> CategorySketch:
    """Do `CategorySketch.with_values` where nothing has a weight.

    The cells of a bucket may come in another order, which no sum of counts can tell.
    """
    sizes = np.bincount(categories, minlength=len(sketch.shifts))
    shifts = np.pad(sketch.shifts, (0, len(sizes) - len(sketch.shifts))).astype(np.int64)
    spare = int(np.minimum(sizes, _SPARE_BUCKETS).sum())
    values = np.require(values, float, ["C_CONTIGUOUS", "WRITEABLE"])
    old_cells = kernels.Cells(sketch.bucket, sketch.group, sketch.mass)

    # Until the cells are merged, `bucket` says where each old bucket and each value has gone.
    known = len(sketch.low)
    gone_to = np.arange(known + len(values), dtype=np.int32)
    sketch = replace(sketch, shifts=shifts)
    done = 0
    while done < len(values):
        unplaced = gone_to[known + done :]
        sketch, placed = _with_buckets(sketch, values[done:], categories[done:], spare, unplaced)
        done += placed
        sketch = replace(sketch, bucket=gone_to[: known + done]).with_few_buckets()
        gone_to[: known + done] = sketch.bucket
    cells = _merged(old_cells, gone_to[:known], gone_to[known:], groups, len(sketch.low))
    return replace(sketch, bucket=cells.bucket, group=cells.group, mass=cells.mass)


def _with_buckets(
    sketch: CategorySketch, values: Floats, categories: Integers, spare: int, placed: Array
) -> tuple[CategorySketch, int]:
    """Return the sketch with up to `spare` more buckets, and how many of the values those take.

    The bucket of each of those values is written to `placed`. The cells are left as they are.
    """
    known = len(sketch.low)
    buckets = np.empty(known + spare, kernels.BUCKET)
    table = np.full(2 << len(buckets).bit_length(), kernels.EMPTY, np.int32)

    def place(values: Floats, categories: Integers, used: int, placed: Array) -> tuple[int, int]:
        bits = values.view(np.uint64)
        return kernels.place(values, bits, categories, sketch.shifts, table, buckets, used, placed)

    place(sketch.low, sketch.category.astype(np.int64), 0, np.empty(known, np.int32))
    buckets["high"][:known] = sketch.high
    count, used = place(values, categories, known, placed)
    buckets = buckets[:used]
    grown = replace(sketch, category=buckets["category"], low=buckets["low"], high=buckets["high"])
    return grown, count


def _merged(
    old: kernels.Cells, renumbered: Array, buckets: Array, groups: Array, bucket_count: int
) -> kernels.Cells:
    """Return the old cells, with their buckets renumbered, and a value for each of the `groups`."""
    ends = np.zeros(bucket_count, np.int64)
    group_count = int(max(groups.max(), old.group.max(initial=0))) + 1
    sorted_groups = np.empty(len(groups), np.int32)
    kernels.sort_by_bucket(buckets, groups, ends, sorted_groups)
    room = min(len(old.bucket) + len(groups), bucket_count * group_count)
    merged = kernels.Cells(np.empty(room, np.int32), np.empty(room, np.int32), np.zeros(room))
    latest = np.full(group_count, kernels.EMPTY, np.int64)
    used = kernels.merge_cells(old, renumbered, ends, sorted_groups, latest, merged)
    return kernels.Cells(*(array[:used] for array in merged))
