"""Keeps a run from writing to its store until the stored rows have been checked."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable

from distsim.execution.points import Points
from distsim.execution.store.catalogue import Catalogue
from distsim.execution.store.identity import Identity
from distsim.execution.store.writer import Writer
from distsim.execution.study import Study
from distsim.rows import Reply


class Gate:
    """The loop's journal. Replies wait in it while `must_wait` says so.

    `study` is as it was before its rule added any point. There is a `catalogue` if it may.
    """

    def __init__(
        self,
        store: Writer,
        study: Study,
        identity: Identity,
        points: Points,
        catalogue: Catalogue | None,
        must_wait: Callable[[], bool],
    ) -> None:
        self._store = store
        self._study = study
        self._identity = identity
        self._points = points
        self._catalogue = catalogue
        self._must_wait = must_wait
        self._waiting: deque[Reply] = deque()
        self._logged_points = 0  # of those that were added
        self.is_open = False

    def open(self) -> None:
        """Write all that has waited. The first time, describe the study before that."""
        if not self.is_open:
            self._store.describe(self._study, self._identity)
            self._store.begin(self._study)
            self.is_open = True
        if self._catalogue and self._logged_points < len(self._points.added):
            self._log_added_points(self._catalogue)
        while self._waiting:
            self._store.append(self._waiting.popleft())

    def _log_added_points(self, catalogue: Catalogue) -> None:
        """Record the points that the rule has added since the last time."""
        points = self._points
        new_points = itertools.islice(points.added.values(), self._logged_points, None)
        new_records = [catalogue.new_record(points.study, point) for point in new_points]
        self._store.extend(points.study, [record for record in new_records if record])
        self._logged_points = len(points.added)

    def append(self, reply: Reply) -> None:
        """Write a reply, or hold it back while the check goes on."""
        self._waiting.append(reply)
        if not self._must_wait():
            self.open()

    def sync(self) -> None:
        """Force what has been written to the disk, if that is due."""
        self._store.sync()
