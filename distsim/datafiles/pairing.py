"""Finds which rows of different policies belong to the same run."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from distsim.datafiles import roles
from distsim.datafiles.data import Data, Key
from distsim.errors import InputError
from distsim.util.arrays import Floats, Integers
from distsim.util.checks import brief, quoted

_NAME_THE_COLUMN = "Name the column that pairs the rows with --replication."
_FEWEST_TO_GUESS_FROM = 3  # rows in a group; with fewer, measurements often match by chance


@dataclass(frozen=True)
class Pairing:
    """Groups of rows that are aligned, so that rows in the same place are a pair."""

    groups: list[Integers]  # by sweep point and policy
    column: str  # which pairs the rows, or "" if their order does
    warnings: list[str] = field(default_factory=list)

    @property
    def note(self) -> str:
        paired_by = f'"{self.column}"' if self.column else "their order within each group"
        return f"Rows are paired by {paired_by}."


def _with_first_policy(group_count: int, policy_count: int) -> Iterator[tuple[int, int]]:
    """Yield the index of each later policy's group, and of the first policy's at the same point."""
    for group in range(group_count):
        if group % policy_count:
            yield group, group - group % policy_count


class _Candidate:
    """A column that may pair the rows, and what its values in the groups say about that."""

    def __init__(
        self, name: str, key: Key, groups: list[Integers], policies: Sequence[object]
    ) -> None:
        self.name = name
        self._policies = policies
        self.key = key
        self._groups = groups
        self._values = [key.values[rows] for rows in groups]
        self._compared = list(_with_first_policy(len(groups), len(policies)))

    def _value_pairs(self) -> Iterator[tuple[Floats, Floats]]:
        return ((self._values[group], self._values[first]) for group, first in self._compared)

    @cached_property
    def aligned(self) -> list[Integers]:
        """Each group's rows in the order of its values."""
        by_group = zip(self._groups, self._values, strict=True)
        return [rows[np.argsort(values, kind="stable")] for rows, values in by_group]

    @cached_property
    def repeats(self) -> bool:
        return any(len(np.unique(values)) < len(values) for values in self._values)

    @property
    def is_constant(self) -> bool:
        """Whether it has one value in each group, as a seed for a whole experiment has."""
        return self.repeats and all(len(np.unique(values)) <= 1 for values in self._values)

    @property
    def longest(self) -> int:
        """The number of rows in the largest group."""
        return max(map(len, self._values))

    @property
    def is_dense(self) -> bool:
        """Whether each group's values lie close together, as a counter's with a few gaps do."""
        spreads = [np.ptp(values) / len(values) for values in self._values if len(values)]
        return self.longest >= _FEWEST_TO_GUESS_FROM and all(spread < 1.5 for spread in spreads)

    @cached_property
    def pairs_all(self) -> bool:
        """Whether each row has exactly one of the same value under every other policy."""
        if self.repeats:
            return False
        return all(
            np.array_equal(np.sort(one), np.sort(other)) for one, other in self._value_pairs()
        )

    @cached_property
    def shared_share(self) -> float:
        """The share of the later policies' rows whose value the first policy has too."""
        shared = np.concatenate([np.isin(one, other) for one, other in self._value_pairs()])
        return float(shared.mean()) if len(shared) else 0.0

    def agrees_with(self, groups: list[Integers]) -> bool:
        """Return whether an alignment of equally long groups pairs all rows that share a value."""
        for group, first in self._compared:
            values = self.key.values[groups[group]]
            first_values = self.key.values[groups[first]]
            if (np.isin(values, first_values) & (values != first_values)).any():
                return False
        return True

    def complaint(self) -> InputError:
        """Return the error that says why it does not pair all the rows."""
        if any(np.isnan(values).any() for values in self._values):
            return InputError(f'"{self.name}" has an empty cell, so that row cannot be paired.')
        if self.repeats:
            return InputError(
                f'"{self.name}" repeats within a group, so it cannot pair the rows. Add a --by or, '
                f'if a run has several rows, --replication "{self.name}" and a --metric.'
            )
        value, having, lacking = next(self._values_without_a_partner())
        return InputError(
            f'the groups do not have the same values of "{self.name}", so they cannot be paired: '
            f"{self._policy_of(having)} has {self.key.shown(value)}, and "
            f"{self._policy_of(lacking)} has not. "
            "Delete the rows that have no partner, or leave out --paired."
        )

    def _values_without_a_partner(self) -> Iterator[tuple[float, int, int]]:
        """Yield each such value, with the group that has it and one that does not."""
        for group, first in self._compared:
            for having, lacking in ((first, group), (group, first)):
                for value in np.setdiff1d(self._values[having], self._values[lacking]):
                    yield value, having, lacking

    def _policy_of(self, group: int) -> str:
        return brief(self._policies[group % len(self._policies)])


def _could_be_a_key(key: Key) -> bool:
    return not np.isnan(key.values).all() and roles.are_whole(key.values)


def _rank(name: str) -> int:
    """Return the turn in which a column is tried. A seed best tells the random numbers."""
    if roles.names_seeds(name):
        return 0
    return 1 if roles.names_runs(name) else 2


def _require_equal_lengths(groups: list[Integers], policy_count: int) -> None:
    for group, first in _with_first_policy(len(groups), policy_count):
        if len(groups[group]) != len(groups[first]):
            raise InputError(
                f"groups of {len(groups[first]):,} and {len(groups[group]):,} rows "
                "cannot be paired."
            )


def _by_unknown_name(candidates: list[_Candidate]) -> _Candidate | None:
    """Return a column that pairs all the rows, whatever it is called. All such must agree."""
    fitting = [
        candidate
        for candidate in candidates
        if candidate.pairs_all and candidate.longest >= _FEWEST_TO_GUESS_FROM
    ]
    if not fitting:
        return None
    if not all(candidate.agrees_with(fitting[0].aligned) for candidate in fitting):
        names = quoted(candidate.name for candidate in fitting)
        raise InputError(f"{names} would pair the rows in different ways. {_NAME_THE_COLUMN}")
    return fitting[0]


def _by_order(groups: list[Integers], named: list[_Candidate], others: list[_Candidate]) -> Pairing:
    """Pair the first rows of the groups, and so on, with a warning for each column that objects.

    The `named` columns number runs or rows, and no two groups share a value of one.
    """
    warnings = []
    of_runs = [candidate for candidate in named if not roles.names_rows(candidate.name)]
    numbered = [run for run in of_runs if roles.names_runs(run.name) and run.key.texts is None]
    if numbered:  # parallel runs are written as they end, which may depend on their results
        groups = numbered[0].aligned
    if of_runs:
        order = f'"{numbered[0].name}"' if numbered else "the file"
        warnings.append(
            f"The groups share no value of {quoted(run.name for run in of_runs)}, so their runs "
            f"are paired in the order of {order}. That gains nothing unless those runs had the "
            "same random numbers."
        )
    for candidate in others:
        is_key_like = not candidate.repeats and candidate.shared_share >= 0.5
        if is_key_like and (candidate.is_dense or not candidate.agrees_with(groups)):
            warnings.append(
                f'"{candidate.name}" may number the runs, and the rows that are paired by their '
                f"order differ in it. If so, add --replication {quoted([candidate.name])}."
            )
    return Pairing(groups, "", warnings)


def pair_rows(
    data: Data,
    groups: list[Integers],
    policies: Sequence[object],
    *,
    chosen: str = "",
    measured: Collection[str] = (),
    guess: bool = True,
) -> Pairing:
    """Align the groups of each sweep point, of which there is one for each policy.

    The column that pairs them is the one that the user has `chosen`, or else one that is named as
    a seed or a run is. Failing that, and if it may `guess`, it is any key that pairs all the rows.
    The `measured` columns are those that the user asked about, so they are not suspected of that.
    """
    for name, error in data.unreadable.items():
        if name == chosen or (not chosen and roles.names_runs(name)):
            raise error
    keys = {name: key for name, key in data.keys.items() if _could_be_a_key(key)}
    if chosen:
        candidate = _Candidate(chosen, data.keys[chosen], groups, policies)
        if candidate.pairs_all:
            return Pairing(candidate.aligned, chosen)
        if candidate.repeats or candidate.shared_share:
            raise candidate.complaint()
        keys[chosen] = data.keys[chosen]
    candidates = [
        _Candidate(name, keys[name], groups, policies) for name in sorted(keys, key=_rank)
    ]

    named = []  # as counters are, though they do not pair all the rows
    others = []
    for candidate in candidates:
        is_named_so = roles.names_a_counter(candidate.name) or candidate.name == chosen
        if is_named_so and candidate.pairs_all:
            return Pairing(candidate.aligned, candidate.name)
        if candidate.name in measured:
            continue
        if is_named_so and not candidate.is_constant:
            named.append(candidate)
        elif guess:
            others.append(candidate)
    for candidate in named:
        if candidate.repeats or candidate.shared_share:
            raise candidate.complaint()
    guessed = _by_unknown_name(others)
    if guessed:
        return Pairing(guessed.aligned, guessed.name)
    _require_equal_lengths(groups, len(policies))
    return _by_order(groups, named, others)
