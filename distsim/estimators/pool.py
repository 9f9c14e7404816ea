"""A sweep point's observations, pooled by group: sums for means, and sketches for the rest."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from distsim.estimators.estimate import Layout
from distsim.estimators.groups import Groups
from distsim.expressions.terms import COUNT, SKETCH, SQUARES, SUM, Term
from distsim.stats.category_sketch import CategorySketch, WithValues
from distsim.stats.sketch import Counts, Sketch
from distsim.stats.tallies import Tally, Unsorted
from distsim.util.arrays import Floats, Integers, Mask

_LARGEST = np.finfo(float).max


class GroupSums:
    """Counts, sums and sums of squares about a first mean, over (power, policy, group)."""

    def __init__(self, policies: int) -> None:
        self.origin = np.full(policies, np.nan)  # the mean of each policy's first row
        self.totals = np.zeros((3, policies, 0))
        self.rows = np.zeros(policies)  # that had an observation
        self.has_arrays = False  # whether any row gave an array

    def regroup(self, new_numbers: Integers | None, group_count: int) -> None:
        """Make room for so many groups. The old ones keep their numbers, unless given new ones."""
        if new_numbers is None and group_count == self.totals.shape[2]:
            return
        totals = np.zeros((*self.totals.shape[:2], group_count))
        if new_numbers is None:
            totals[..., : self.totals.shape[2]] = self.totals
        else:
            np.add.at(totals.T, new_numbers, self.totals.T)
        self.totals = totals

    def of_policies(self, policies: Integers) -> GroupSums:
        """Return a copy with only these of its policies."""
        part = copy.copy(self)
        part.origin = self.origin[policies]
        part.totals = self.totals.take(policies, axis=1)
        part.rows = self.rows[policies]
        return part

    def _powers(self, total: Floats, count: Floats, squares: Floats, counted: Mask) -> Floats:
        """Return what rows add to the totals, over (power, policy, copy, row), and count the rows.

        The arguments are over (policy, copy, row). The count of a single number is NaN.
        """
        is_array = count == count
        self.has_arrays |= bool(is_array.any())
        n = np.where(is_array, count, 1.0)
        seen = (n > 0) & (total == total) & counted
        self.rows += seen.any(axis=1).sum(axis=1)
        with np.errstate(all="ignore"):
            means = total / n
            for policy in np.flatnonzero(np.isnan(self.origin)):
                if seen[policy].any():
                    self.origin[policy] = means[policy][seen[policy]][0]
            offsets = means - self.origin[:, None, None]
            first_powers = n * offsets
            within_rows = np.minimum(np.fmax(squares, 0.0), _LARGEST)
            powers = np.array([n, first_powers, first_powers * offsets + within_rows])
        return powers if seen.all() else np.where(seen, powers, 0.0)

    def add_in_turn(self, total: Floats, count: Floats, squares: Floats, first_group: int) -> None:
        """Add rows one after another, each to the group after the last one's."""
        powers = self._powers(total, count, squares, np.array(True))
        by_row = powers[:, :, 0]
        for copy_number in range(1, powers.shape[2]):
            by_row = by_row + powers[:, :, copy_number]
        group_count = self.totals.shape[2]
        while by_row.shape[2]:
            in_this_round = by_row[..., : group_count - first_group]
            self.totals[..., first_group : first_group + in_this_round.shape[2]] += in_this_round
            by_row = by_row[..., in_this_round.shape[2] :]
            first_group = 0

    def add_by_group(self, total: Floats, count: Floats, squares: Floats, groups: Integers) -> None:
        """Sum rows by their `groups` over (copy, row), where −1 leaves one out, and add that."""
        powers = self._powers(total, count, squares, groups >= 0)
        flat_groups = np.maximum(groups, 0).ravel()
        for totals, by_policy in zip(self.totals, powers, strict=True):
            for of_policy, by_row in zip(totals, by_policy, strict=True):
                of_policy += np.bincount(flat_groups, by_row.ravel(), len(of_policy))


class Pool:
    """The sums and sketches of some terms at one sweep point, by policy and group of rows.

    A cohort's pool has several points, its `members`. It takes each policy at each member for a
    policy of its own, with the members of one policy together.
    """

    def __init__(
        self,
        terms: Iterable[Term],
        layout: Layout,
        groups: Groups,
        members: int = 1,
        with_values: WithValues = CategorySketch.with_values,
    ) -> None:
        self.layout = layout
        self.members = members
        self.groups = groups
        self.with_values = with_values  # for the statistics by group, which have their own sketches
        self.sums: dict[str, GroupSums] = {}
        self._terms = {term.name: term for term in terms}
        self._tallies: dict[str, list[Tally | None]] = {}  # by term and policy
        for name, term in self._terms.items():
            if term.kind == SUM:
                self.sums[name] = GroupSums(layout.policies * members)
            elif term.kind == SKETCH:
                self._tallies[name] = [None] * (layout.policies * members)

    def of_members(self, members: Integers) -> Pool:
        """Return a pool with only these of its members. The two share their tallies."""
        policies = np.add.outer(np.arange(self.layout.policies) * self.members, members).ravel()
        part = copy.copy(self)
        part.members = len(members)
        part.sums = {name: sums.of_policies(policies) for name, sums in self.sums.items()}
        part._tallies = {}
        for name, tallies in self._tallies.items():
            part._tallies[name] = [tallies[policy] for policy in policies]
        return part

    def counts(self, term: Term) -> list[Counts | None]:
        """Return each policy's counts of a term, or None if it observed nothing."""
        return [tally.counts() if tally else None for tally in self._tallies[term.name]]

    def sketches(self, term: Term) -> list[Sketch | None]:
        """Return each policy's sketch of a term, which may take longer than its `counts`."""
        return [tally.sketch() if tally else None for tally in self._tallies[term.name]]

    def set_sketch(self, term: Term, policy: int, sketch: Sketch) -> None:
        """Have a sketch, whose groups are the pool's, be all that a policy has observed."""
        self._tallies[term.name][policy] = Tally(sketch)

    def observed(self, term: Term) -> Mask:
        """Return at which members any policy has an observation of a term."""
        if term.kind == SKETCH:
            by_policy = np.array([tally is not None for tally in self._tallies[term.name]])
        else:
            by_policy = self.sums[term.name_of(SUM)].rows > 0
        return np.asarray(by_policy.reshape(-1, self.members).any(axis=0))

    def can_add_at_once(self, start: int, ends: Integers) -> bool:
        """Return whether the segments from `start` give the same bits at once as one by one."""
        if not self.groups.independent:
            return False
        if any(np.isnan(sums.origin).any() for sums in self.sums.values()):
            return False
        return not self.sums or self._has_a_group_for_each_row(start, ends)

    def _has_a_group_for_each_row(self, start: int, ends: Integers) -> bool:
        """Return whether no two rows of any one of these segments share a group."""
        longest = max(ends[0] - start, (ends[1:] - ends[:-1]).max(initial=0))
        return bool(longest <= self.groups.distinct_in_turn)

    def add(self, columns: Mapping[str, Floats], start: int, ends: Integers) -> None:
        """Add the segments from `start`, whose columns are each over (policy, copy, row).

        There may be several only if `can_add_at_once` says so.
        """
        stop = int(ends[-1])
        new_numbers = self.groups.grow(stop)
        if new_numbers is not None:
            self._regroup_sketches(new_numbers)
        if not self.sums:
            return
        copies = self.layout.copies
        groups = None
        if not self._has_a_group_for_each_row(start, ends):
            rows = np.arange(start, stop)
            groups = np.array([self.groups.of(rows, number) for number in range(copies)])
        absent = np.full((self.layout.policies * self.members, copies, stop - start), np.nan)
        for name, sums in self.sums.items():
            term = self._terms[name]
            total = columns.get(name, absent)
            count = columns.get(term.name_of(COUNT), absent)
            squares = columns.get(term.name_of(SQUARES), absent)
            sums.regroup(new_numbers, self.groups.count)
            if groups is None:
                sums.add_in_turn(total, count, squares, start % self.groups.distinct_in_turn)
            else:
                sums.add_by_group(total, count, squares, groups)

    def _regroup_sketches(self, new_numbers: Integers) -> None:
        """Give each group of every sketch its new number."""
        for by_policy in self._tallies.values():
            for tally in filter(None, by_policy):
                tally.regroup(new_numbers)

    def add_sketch(
        self, name: str, scenario: int, part: Sketch | Unsorted, member: int = 0
    ) -> None:
        """Add a worker's observations of the term `name`. `scenario` counts within the point."""
        policy, copy_number = divmod(scenario, self.layout.copies)
        if isinstance(part, Sketch):
            part = part.regrouped(self.groups.of(part.group.astype(np.int64), copy_number))
            if not len(part.count):
                return
        tallies = self._tallies[name]
        place = policy * self.members + member
        tally = tallies[place]
        tallies[place] = tally.plus(part) if tally else Tally.of(part)

    def all_sketches(self) -> Iterator[tuple[str, int, Sketch]]:
        """Yield every sketch, with the name of its term and its policy."""
        for name, tallies in self._tallies.items():
            for policy, tally in enumerate(tallies):
                if tally:
                    yield name, policy, tally.sketch()
