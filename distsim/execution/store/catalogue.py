"""Finds the stored rows of sweep points that a rule adds during a run.

A rule proposes the same points whenever it sees the same rows. So a resumed run comes to each
again, and only then knows which rows it wants. A reader has no model to make their keys from, so
the log also records each point's values with its keys.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from distsim.execution.scenario_table import KeyedPoint
from distsim.execution.store import log, records
from distsim.execution.store.reuse import reusable
from distsim.execution.study import Study
from distsim.rows import Rows
from distsim.rules.rule import Proposal

_TERMS = "seed", "counts", "remarks"  # the fields of a proposal that a record has by name
_NO_KEY = "unlogged"  # of a point that the run did not live to record, and so has no rows


def _first_keys(study: Study) -> list[str]:
    """Return the keys of the first point, which differ wherever those of an added point could."""
    return list(study.scenarios.keys[: study.layout.policies])


def _entry(first_keys: Sequence[str], proposal: Proposal) -> str:
    """Return a text that is equal only for the same point of the same study."""
    return json.dumps([first_keys, proposal.values, proposal.seed, proposal.counts], sort_keys=True)


class Catalogue:
    """Where a log holds each key's records, and the keys of the points that were added."""

    def __init__(self, path: Path) -> None:
        """Read through a store's log, if it exists, and index its records."""
        self._path = path
        # Where the records of each scenario's rows begin, by the scenario's key.
        self._offsets: dict[str, list[int]] = {}
        # The keys of each added point, by its parameters and the keys of its study's first point.
        self._point_keys: dict[str, list[str]] = {}
        # The added points in the order of the log, each after the keys of its study's first point.
        self._proposals: dict[str, tuple[list[str], Proposal]] = {}
        if not path.is_file():
            return
        with open(path, "rb") as file:
            reader = log.Reader(file)
            for header, _ in reader:
                if "key" in header:
                    self._offsets.setdefault(header["key"], []).append(reader.offset)
                elif "point" in header:
                    terms = {name: header[name] for name in _TERMS if name in header}
                    proposal = Proposal(header["point"], **terms)
                    entry = _entry(header["first"], proposal)
                    self._point_keys[entry] = header["keys"]
                    self._proposals[entry] = header["first"], proposal

    def logged(self, study: Study) -> list[Proposal]:
        """Return the points that have been added to this study, in the order of the log."""
        first_keys = _first_keys(study)
        return [proposal for keys, proposal in self._proposals.values() if keys == first_keys]

    def rows(self, study: Study, points: range) -> Iterator[Rows]:
        """Yield the rows of these sweep points that the log held when it was catalogued."""
        return reusable(self._all_rows(study, points), study)

    def _all_rows(self, study: Study, points: range) -> Iterator[Rows]:
        """Yield every catalogued record of these points' scenarios, as rows."""
        keys = study.row_keys(points.start, points.stop)
        if not any(key in self._offsets for key in keys):
            return
        with open(self._path, "rb") as file:
            reader = log.Reader(file)
            for scenario, key in enumerate(keys, points.start * study.layout.scenarios):
                for header, body in reader.at(self._offsets.get(key, ())):
                    if header.get("key") == key:  # unless a writer has rewritten the log since
                        yield from records.rows_in(header, body, scenario, study)

    def recorded(self, study: Study, proposals: Sequence[Proposal]) -> list[KeyedPoint]:
        """Return these points with the keys that the log gives them. Their streams are unknown."""
        first_keys = _first_keys(study)
        no_keys = [_NO_KEY] * len(first_keys)
        points = []
        for proposal in proposals:
            keys = self._point_keys.get(_entry(first_keys, proposal), no_keys)
            points.append(KeyedPoint(proposal, keys, scopes=()))
        return points

    def new_record(self, study: Study, point: KeyedPoint) -> bytes | None:
        """Return the record of an added point, or None if the log has it already."""
        first_keys = _first_keys(study)
        entry = _entry(first_keys, point.proposal)
        if self._point_keys.get(entry) == list(point.keys):
            return None
        self._point_keys[entry] = list(point.keys)
        header = {"point": point.proposal.values, "keys": point.keys, "first": first_keys}
        terms = {name: getattr(point.proposal, name) for name in _TERMS}
        return log.encode(header | terms, ())
