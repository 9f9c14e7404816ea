"""Results to standard output and to files; everything else to standard error."""

from __future__ import annotations

import contextlib
import json
import math
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from distsim.checks import plain
from distsim.errors import DistsimWarning, InputError
from distsim.files import check_writable, replacing
from distsim.results.result import Result

_SUFFIXES = (".nc", ".json")


def strict(value: Any) -> Any:
    """A value that strict JSON can hold: null for NaN, and text for infinity."""
    if isinstance(value, dict):
        return {key: strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def as_json(result: Result) -> str:
    names = "model seed converged ended options versions warnings notes"
    whole = {name: getattr(result, name) for name in names.split()}
    for which in ("summary", "differences"):
        if getattr(result, which) is not None:
            whole[which] = result.to_dataframe(which).to_dict("records")
    for row in whole.get("differences", ()):
        row["variance_ratio"] = row["variance_ratio"] if row["variance_ratio"] < math.inf else None
    return json.dumps({"format": 1} | strict(whole), allow_nan=False)


def _same_place() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


class Output:
    def __init__(self, out: str | None, as_json: bool) -> None:
        self.out, self.as_json = out, as_json
        self._said: set[str] = set()
        if out is not None:
            check_writable(out)
            if not out.lower().endswith(_SUFFIXES):
                raise InputError(f"--out must end in {' or '.join(_SUFFIXES)}, and it is {out}.")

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
            if self.out and self.out.lower().endswith(".nc"):
                result.save(self.out)
            elif self.out:
                with replacing(self.out) as draft:
                    draft.write_text(as_json(result) + "\n", encoding="utf-8")
        finally:  # a full disk must not cost the answer too
            print(as_json(result) if self.as_json else result, flush=True)
            if self.as_json or not _same_place():  # the table has them already
                for message in result.warnings:
                    self._warn(message)
        return result
