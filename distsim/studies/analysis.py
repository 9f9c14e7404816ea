"""A `Result` from another simulator's output: replications, or one long series."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsim import checks, stats
from distsim.errors import DistsimWarning, InputError
from distsim.results.record import Record
from distsim.results.result import Result
from distsim.stats.sums import Floats
from distsim.studies.estimates import quoted
from distsim.tables.reading import Data
from distsim.version import VERSION

MAX_GROUPS = 10_000
_COUNTER = re.compile(r"(?i)(rep(lication)?|run|trial|seed|index|id|pair)[ _]?(id|no|number|#)?|#")
_CLOCK = re.compile(r"(?i)t|time|clock|step|n|i|index|customer|column 1")
_FIELDS = ("estimate", "lower", "upper", "half_width", "stderr", "n")


def _label(text: str) -> Any:
    for kind in (int, float):
        try:
            if str(kind(text)) == text and math.isfinite(kind(text)):
                return kind(text)
        except (ValueError, OverflowError):
            pass
    return text


def _groups(data: Data) -> tuple[dict[str, list[Any]], list[Any]]:
    """The labels of each column that groups the rows, and the rows of each cell of their grid."""
    shape = [len(labels) for labels, _ in data.labels.values()]
    if not shape:
        return {}, [slice(None)]
    checks.whole("the number of groups", math.prod(shape), 1, MAX_GROUPS)
    cells = np.ravel_multi_index([codes for _, codes in data.labels.values()], shape)
    ends = np.bincount(cells, minlength=math.prod(shape)).cumsum()
    labels = {name: [*map(_label, each)] for name, (each, _) in data.labels.items()}
    labels = {
        name: each if len({*each}) == len(each) else data.labels[name][0]
        for name, each in labels.items()
    }
    return labels, np.split(np.argsort(cells, kind="stable"), ends[:-1])


@dataclass
class Analysis:
    confidence: float
    rtol: float | None
    series: bool
    warmup: int | str
    doubts: dict[str, dict[str, None]] = field(default_factory=dict)  # each with its metrics

    def _doubt(self, name: str, text: str) -> None:
        self.doubts.setdefault(text, {})[name] = None

    def _interval(self, name: str, x: Floats, confidence: float) -> Any:
        if self.series:
            with warnings.catch_warnings(
                record=True, action="always", category=DistsimWarning
            ) as caught:
                interval = stats.batch_means(x, confidence, warmup=self.warmup)
            for each in caught or ():
                self._doubt(name, str(each.message))
            return interval
        counts = len(x) > 2 and not np.ptp(np.diff(x))
        if len(x) >= 10 and not counts and not _COUNTER.fullmatch(name):
            centred = x - x.mean()
            if abs(centred[1:] @ centred[:-1]) > max(3.3 / len(x) ** 0.5, 0.03) * (
                centred @ centred
            ):
                self._doubt(
                    name,
                    "Successive rows are autocorrelated, so they are not independent replications "
                    "and the interval is wrong. If they are one long run, use --series; "
                    "if they are "
                    "scenarios, --by. (Sorting the rows does this too.)",
                )
        return stats.mean_interval(x, confidence)

    def cell(self, name: str, x: Floats, confidence: float) -> dict[str, Any]:
        x = x[~np.isnan(x)]
        cell = dict.fromkeys(_FIELDS, math.nan) | {"n": len(x), "converged": not len(x)}
        cell |= {"warmup": math.nan, "observations": len(x)} if self.series else {}
        cell |= {"needed": math.nan} if self.rtol else {}
        if len(x) == 1 and not self.series:
            self._doubt(name, "One value gives no interval.")
            return cell | {"estimate": x[0]}
        if not len(x):
            return cell
        try:
            found = self._interval(name, x, confidence)
        except InputError as error:
            raise InputError(f'"{name}": {error}') from None
        cell |= {key: value for key, value in vars(found).items() if key in cell}
        cell["converged"] = getattr(found, "settled", True)
        if not found.half_width:
            self._doubt(name, "There is no variation, so ± 0 is no evidence about a rare event.")
        if self.rtol:
            target = self.rtol * abs(found.estimate)
            cell["converged"] &= 0 < found.half_width <= target
            if 0 < found.half_width < 1e9 * target and self.series:
                cell["needed"] = found.warmup + math.ceil(
                    (len(x) - found.warmup) * (found.half_width / target) ** 2
                )
            elif 0 < found.half_width < 1e9 * target:
                cell["needed"] = stats.required_replications(
                    found.stderr * len(x) ** 0.5, target, confidence
                )
        return cell


def _pairs(
    columns: Mapping[str, Floats], groups: list[Any], arms: int, notes: list[str]
) -> tuple[str | None, list[Any]]:
    """The column that pairs the rows, if there is one, and the groups with their rows aligned."""
    for name in filter(_COUNTER.fullmatch, columns):
        ordered = [rows[np.argsort(columns[name][rows], kind="stable")] for rows in groups]
        if all(len(np.unique(columns[name][rows])) == len(rows) for rows in ordered):
            keys = [columns[name][rows] for rows in ordered]
            if all(np.array_equal(each, keys[i - i % arms]) for i, each in enumerate(keys)):
                notes.append(f'Rows are paired by "{name}".')
                return name, ordered
            if any(
                np.isin(each, keys[i - i % arms]).any() for i, each in enumerate(keys) if i % arms
            ):
                raise InputError(
                    f'the groups do not have the same values of "{name}", so they cannot be paired.'
                )
        else:
            raise InputError(
                f'"{name}" repeats within a group, so it cannot pair the rows. Add a --by.'
            )
    for i, rows in enumerate(groups):
        if len(rows) != len(first := groups[i - i % arms]):
            raise InputError(f"groups of {len(first):,} and {len(rows):,} rows cannot be paired.")
    notes.append("Rows are paired by their order within each group.")
    return None, groups


def _stacked(cells: list[dict[str, Any]]) -> dict[str, Any]:
    return {key: np.array([cell[key] for cell in cells]) for key in cells[0]}


def analyze(name: str, data: Data, analysis: Analysis, *, paired: bool) -> Result:
    """With `paired`, the last grouping, or if there is none the columns, are policies."""
    (sweep, groups), columns, notes = _groups(data), dict(data.numbers), list(data.notes)
    for clock in [each for each in columns if analysis.series and _CLOCK.fullmatch(each)]:
        if len(columns) > 1 and all((np.diff(columns[clock][rows]) >= 0).all() for rows in groups):
            notes.append(f'"{clock}" only orders the rows, and is left out. They count equally.')
            del columns[clock]
    policies: list[Any] = []
    if paired and sweep:
        policies = sweep.popitem()[1]
        key, groups = _pairs(columns, groups, len(policies), notes)
        columns.pop(key or "", None)
    table = [[each[rows] for each in columns.values()] for rows in groups]
    metrics = list(columns)
    if paired and not data.labels:
        policies, metrics = [each for each in columns if not _COUNTER.fullmatch(each)], ["value"]
        table = [[columns[each]] for each in policies]
        notes += [f"Not compared: {quoted(columns.keys() - policies)}."] * (
            len(policies) < len(columns)
        )
    if paired and (len(policies) < 2 or not metrics):
        raise InputError("--paired needs two or more columns of numbers, or groups under --by.")
    confidence, arms = analysis.confidence, len(policies)
    summary = _stacked(
        [
            analysis.cell(*each, confidence)
            for row in table
            for each in zip(metrics, row, strict=True)
        ]
    )

    def differences() -> Iterator[dict[str, Any]]:
        for i, row in enumerate(table):
            for metric, x, first in (
                zip(metrics, row, table[i - i % arms], strict=True) if i % arms else ()
            ):
                cell = analysis.cell(metric, x - first, 1 - (1 - confidence) / (arms - 1))
                gain = (
                    stats.paired_difference(x, first).variance_ratio
                    if cell["n"] > 1 and not analysis.series
                    else math.nan
                )
                yield cell | {"variance_ratio": gain}

    compared = _stacked(list(differences())) if paired else None
    if compared:  # as in `compare`, the target is on the differences
        met = compared["converged"].reshape(-1, arms - 1, len(metrics)).all(axis=1)
        summary["converged"] = np.repeat(met, arms, axis=0)
        summary.pop("needed", None)
    options = {"seed": None, "params": {}, "swept": {}, "crn": True, "atol": None, **vars(analysis)}
    options |= {
        "sweep": sweep,
        "policies": {str(name): {} for name in policies},
        "by": [*data.labels],
    }
    doubts = options.pop("doubts")
    record = Record(
        study="analyze",
        model=name,
        options=options,
        versions={"distsim": VERSION},
        metrics=metrics,
        variables=list(summary),
        interval="Willink" if analysis.series else "Student's t",
        work=len(next(iter(data.numbers.values()))),
        unit="rows",
        warnings=[f"{quoted(names)}: {text}" for text, names in doubts.items()],
        notes=notes,
    )
    return Result(record, summary, compared, None, {})
