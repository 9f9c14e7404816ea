"""Checks the differences of time stamps that expressions take, such as `answered - arrived`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distsim.datafiles.stamps import TimeKind
from distsim.expressions.nodes import Name, Node
from distsim.expressions.operators import Subtract
from distsim.rows import Remarks
from distsim.studies.analysis.reading import Contents


def _subtractions(contents: Contents) -> Iterator[tuple[Node, str, str]]:
    """Yield each subtraction of one column of times from another, with the two columns."""
    data = contents.data
    for formula in contents.formulas.values():
        for node in formula.root.walk():
            if not isinstance(node, Subtract):
                continue
            names = [arg.name for arg in node.args if isinstance(arg, Name)]
            columns = [contents.column_of_name[name] for name in names]
            timed = [name for name in columns if name in data.time_kinds and name in data.numbers]
            if len(timed) == 2:
                yield node, timed[0], timed[1]


def time_difference_remarks(contents: Contents) -> Remarks:
    """Return doubts about midnight and changes of the clocks. Refuse times on different clocks."""
    data = contents.data
    remarks = Remarks()
    for node, later, earlier in _subtractions(contents):
        later_kind = data.time_kinds[later]
        earlier_kind = data.time_kinds[earlier]
        if earlier_kind is TimeKind.DURATION:
            continue
        if later_kind is not earlier_kind and (later_kind.has_date or earlier_kind.has_date):
            raise node.error(
                f'"{later}" is {later_kind.value} and "{earlier}" is {earlier_kind.value}, so '
                "their difference is not known. Write both alike."
            )
        if earlier_kind is TimeKind.STAMP:
            remarks.notes.add(
                "The dates have no time zone, so a difference across a change of the clocks is an "
                "hour off."
            )
        differences = data.numbers[later] - data.numbers[earlier]
        negative_count = np.count_nonzero(differences < 0)
        is_exception = 0 < negative_count <= np.count_nonzero(differences >= 0)
        if not is_exception or earlier_kind is TimeKind.ZONED_STAMP:
            continue
        if earlier_kind is TimeKind.STAMP:
            remedy = "If the clocks went back between them, write the dates with their time zone."
        else:
            remedy = "If midnight came between them, write the times with their dates."
        remarks.warnings.add(
            f'"{later}" is before "{earlier}" in {negative_count:,} of {data.row_count:,} rows, '
            f"by up to {-np.nanmin(differences):,.0f} s. {remedy}"
        )
    return remarks
