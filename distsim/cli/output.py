"""Results to standard output and to files; everything else to standard error."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from distsim.checks import choice, plain
from distsim.errors import DistsimWarning, InputError
from distsim.files import check_writable
from distsim.results.exports import as_json, check_table_file
from distsim.results.result import Result

_SUFFIXES = (".nc", ".csv", ".json", ".html")


def _same_place() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


class Output:
    def __init__(
        self, out: str | None, as_json: bool, source: str = "", tables: Sequence[str] = ()
    ) -> None:
        self.out, self.as_json = out, as_json
        self._said: set[str] = set()
        self.tables = [each.partition("=")[::2] for each in tables]
        for name, path in self.tables:
            if not name or not path:
                raise InputError("--table takes NAME=FILE, such as patients=patients.csv.")
            check_table_file(path)
        for path in ([] if out is None else [out]) + [path for _, path in self.tables]:
            check_writable(path)
            if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
                raise InputError(f"--out would replace {source}, which is the input.")
        if out is not None and not out.lower().endswith(_SUFFIXES):
            raise InputError(f"--out must end in one of {', '.join(_SUFFIXES)}, and it is {out}.")

    def expect(self, *given: object) -> None:
        """Refuse a table that is none of the names or labels given, before the work."""
        lists = ([each] if isinstance(each, str) else each for each in given)
        known = [str(name) for each in lists if isinstance(each, Iterable) for name in each]
        for name, _ in [] if True in given else self.tables:
            choice("--table", name, known)

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            print(f"Warning: {plain(message)}", file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Keep what a model prints out of the results, and show warnings as sentences."""
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            usual = warnings.showwarning

            def show(message: Any, category: type[Warning], *place: Any) -> None:
                if not issubclass(category, DistsimWarning):
                    usual(message, category, *place)
                elif not getattr(message, "final", False):
                    self._warn(str(message))

            warnings.simplefilter("always", DistsimWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield

    def deliver(self, result: Result) -> Result:
        try:
            if self.out:
                result.save(self.out)
            for name, path in self.tables:
                result.save(path, table=name)
        finally:  # a full disk must not cost the answer too
            print(as_json(result).decode().strip() if self.as_json else result, flush=True)
            if self.as_json or not _same_place():  # the table has them already
                for message in result.warnings:
                    self._warn(message)
        return result
