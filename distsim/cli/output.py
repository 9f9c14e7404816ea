"""Results to standard output and to files; everything else to standard error."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from distsim.cli.report_table import ReportTable
from distsim.errors import DistsimWarning, InputError
from distsim.results.exports import as_json, check_table_file
from distsim.results.reports.request import is_page
from distsim.results.result import Result
from distsim.util.checks import choice, plain
from distsim.util.files import check_writable

_RESULT_SUFFIXES = (".nc", ".csv", ".json", ".html")


@contextlib.contextmanager
def errors_about(path: str) -> Iterator[None]:
    """Put a file's name before the message of any InputError from within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _TableFile(NamedTuple):
    """A kept table or a curve that `--table` asks for, and where to save it."""

    name: str
    path: str


def _parse_table_flag(flag: str) -> _TableFile:
    name, _, path = flag.partition("=")
    if not name or not path:
        raise InputError("--table takes NAME=FILE, such as patients=patients.csv.")
    check_table_file(path)
    return _TableFile(name, path)


def check_destination(path: str, input_path: str) -> None:
    """Refuse a file that cannot be written, or that is the command's input."""
    check_writable(path)
    if os.path.exists(path) and os.path.exists(input_path) and os.path.samefile(path, input_path):
        raise InputError(f"--out would replace {input_path}, which is the input.")


def stderr_is_stdout() -> bool:
    """Return whether both streams go to the same terminal or file."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


class Output:
    """Where a command's result and warnings go. The files are checked at once, before the work."""

    def __init__(
        self,
        result_path: str | None = None,
        *,
        print_json: bool = False,
        table_flags: Sequence[str] = (),
        input_path: str = "",
    ) -> None:
        self._result_path = result_path
        self._print_json = print_json
        self._table_files = [_parse_table_flag(flag) for flag in table_flags]
        self._warned: set[str] = set()
        self._report = ReportTable()
        if result_path is not None:
            check_destination(result_path, input_path)
        for table_file in self._table_files:
            check_destination(table_file.path, input_path)
        if result_path is not None and not result_path.lower().endswith(_RESULT_SUFFIXES):
            suffixes = ", ".join(_RESULT_SUFFIXES)
            raise InputError(f"--out must end in one of {suffixes}, and it is {result_path}.")

    def plan_report(self, report: ReportTable) -> None:
        """Take what an experiment file says of its report, and check that it can be written."""
        self._report = report
        if report.path:
            check_writable(report.path)

    def _save(self, result: Result) -> None:
        """Write the files that were asked for. A page in `--out` takes the place of the file's."""
        page = self._report.path
        if self._result_path and is_page(self._result_path):
            page = self._result_path
        elif self._result_path:
            result.save(self._result_path)
        for name, path in self._table_files:
            result.save(path, table=name)
        if page:
            with self.working():
                self._report.write(result, page)

    def check_table_names(self, keep: object, metrics: object) -> None:
        """Refuse, before the work, a `--table` that neither `keep` nor `metrics` names."""
        known = []
        for option in (keep, metrics):
            if isinstance(option, str):
                known.append(option)
            elif isinstance(option, Iterable):
                known.extend(str(name) for name in option)
        if True in (keep, metrics):  # all is kept, and only the model knows the names
            return
        for table_file in self._table_files:
            choice("--table", table_file.name, known)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            print(f"Warning: {plain(message)}", file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Keep what a model prints out of the results, and show warnings as sentences."""
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            show_as_usual = warnings.showwarning

            def show(message: Warning | str, category: type[Warning], *location: Any) -> None:
                if not issubclass(category, DistsimWarning):
                    show_as_usual(message, category, *location)
                elif not getattr(message, "final", False):  # final ones come with the result
                    self._warn_once(str(message))

            warnings.simplefilter("always", DistsimWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield

    def deliver(self, result: Result) -> None:
        """Save the files that were asked for, and print the result."""
        try:
            self._save(result)
        finally:  # a full disk must not cost the answer too
            self._print(result)

    def _print(self, result: Result) -> None:
        """Print the result, and its warnings on standard error unless they would stand twice."""
        if self._print_json:
            print(as_json(result).decode().strip(), flush=True)
        else:
            print(result, flush=True)
            if stderr_is_stdout():  # the table has shown the warnings there already
                return
        for message in result.warnings:
            self._warn_once(message)
