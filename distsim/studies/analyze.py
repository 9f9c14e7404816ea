"""A `Result` from another simulator's output: replications, or one long series."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distsim import stats
from distsim.datafiles.arranging import Arrangement, arrange, is_counter
from distsim.datafiles.data import Data
from distsim.errors import DistsimWarning, InputError
from distsim.estimators.diagnostics import HEAVY, SKEWED
from distsim.results.metadata import Metadata
from distsim.results.result import Result
from distsim.results.wording import interval_name
from distsim.stats.intervals import Interval, interval_of
from distsim.stats.proportions import paired_arms, wilson_arms
from distsim.stats.sums import Moments, moments
from distsim.stats.tails import Extremes, beyond, too_heavy, too_skewed
from distsim.util.arrays import Floats
from distsim.util.checks import quoted
from distsim.version import VERSION

Arms = tuple[Floats, Floats]  # the two sides of a difference
_PIECE = 1 << 14
_FIELDS = ("estimate", "lower", "upper", "half_width", "stderr", "n")


def _pieces(x: Floats) -> list[Floats]:
    """Small enough that what is computed from them stays in the processor's cache."""
    return [x[start : start + _PIECE] for start in range(0, len(x), _PIECE)]


def _moments(x: Floats) -> tuple[Moments, bool]:
    """And whether it is plainly correlated at lag 1. A column that only counts is not."""
    origin, sums, last = x.mean() if np.ptp(x) else x[0], np.zeros(4), 0.0
    for piece in _pieces(x):
        squares = (own := piece - origin) * own
        lagged, last = (own[1:] * own[:-1]).sum() + last * own[0], own[-1]
        sums += own.sum(), squares.sum(), (squares * own).sum(), lagged
    sample = moments([np.float64(len(x)), *sums[:3]], origin)
    correlated = len(x) >= 10 and abs(sums[3]) > max(3.3 / len(x) ** 0.5, 0.03) * sums[1]
    return sample, correlated and bool(np.ptp(np.diff(x)))


@dataclass
class Analysis:
    confidence: float
    rtol: float | None
    series: bool
    warmup: int | str
    interval: str = "auto"
    tests: int = 1  # the intervals that are given together
    proportions: dict[str, None] = field(default_factory=dict)
    warned: dict[str, dict[str, None]] = field(default_factory=dict)  # each with its metrics

    def _warn(self, name: str, text: str) -> None:
        self.warned.setdefault(text, {})[name] = None

    def _interval(self, name: str, x: Floats, confidence: float, arms: Arms | None) -> Any:
        if self.series:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", DistsimWarning)
                interval = stats.batch_means(x, confidence, warmup=self.warmup)
            for each in caught:
                self._warn(name, str(each.message))
            return interval
        sample, correlated = _moments(x)
        if correlated and not is_counter(name):
            self._warn(
                name,
                "Successive rows are autocorrelated, so they are not independent replications and "
                "the interval is wrong. If they are one long run, use --series; if they are "
                "scenarios, --by. (Sorting the rows does this too.)",
            )
        return self._of_replications(name, x, sample, confidence, arms)

    def _of_replications(
        self, name: str, x: Floats, sample: Moments, confidence: float, arms: Arms | None
    ) -> Interval:
        found, extremes = interval_of(sample, confidence), Extremes()
        binary = (np.isin(piece, (0, 1)).all() for each in arms or [x] for piece in _pieces(each))
        if self.interval == "auto" and all(binary):
            self.proportions[name] = None
            below, above = map(
                float,
                paired_arms(sample.n, sample.mean, sample.variance, confidence)
                if arms
                else wilson_arms(sample.n, np.array(found.estimate), confidence),
            )
            lower, upper = found.estimate - below, found.estimate + above
            return replace(found, lower=lower, upper=upper, half_width=(below + above) / 2)
        for piece in _pieces(x):
            extremes.add(beyond(piece[None], extremes.bounds)[1])
        if too_heavy(extremes.evidence(sample.n[None]), self.tests):
            self._warn(name, f"The tail is {HEAVY}")
        if self.interval == "willink":
            return interval_of(sample, confidence, skewed=True)
        if too_skewed(sample.n, sample.skewness, self.tests):
            self._warn(name, f"The values are {SKEWED} Use --interval willink, or more rows.")
        return found

    def _needed(self, found: Any, count: int, target: float) -> float:
        """The replications or observations for a target."""
        if not 0 < found.half_width < 1e9 * target:
            return math.nan
        if self.series:
            growth = (found.half_width / target) ** 2
            return found.warmup + math.ceil((count - found.warmup) * growth)
        return stats.required_replications(found.stderr * count**0.5, target, found.confidence)

    def cell(
        self, name: str, x: Floats, confidence: float, first: Floats | None = None
    ) -> dict[str, Any]:
        """Of x, or of its difference from `first`."""
        seen = ~np.isnan(x if first is None else x - first)
        arms = None if first is None else (x[seen], first[seen])
        x = arms[0] - arms[1] if arms else x if seen.all() else x[seen]
        cell = dict.fromkeys(_FIELDS, math.nan) | {"n": len(x), "converged": not len(x)}
        cell |= {"warmup": math.nan, "observations": len(x)} if self.series else {}
        cell |= {"needed": math.nan} if self.rtol else {}
        if len(x) == 1 and not self.series:
            self._warn(name, "One value gives no interval.")
            return cell | {"estimate": x[0]}
        if not len(x):
            return cell
        try:
            found = self._interval(name, x, confidence, arms)
        except InputError as error:
            raise InputError(f'"{name}": {error}') from None
        cell |= {key: value for key, value in vars(found).items() if key in cell}
        cell["converged"] = getattr(found, "settled", True)
        if not found.half_width:
            self._warn(name, "There is no variation, so ± 0 is no evidence about a rare event.")
        if self.rtol:
            target = self.rtol * abs(found.estimate)
            cell["converged"] &= 0 < found.half_width <= target
            cell["needed"] = self._needed(found, len(x), target)
        return cell


def _stacked(cells: Iterable[dict[str, Any]]) -> dict[str, Any]:
    rows = list(cells)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _means(table: Arrangement, analysis: Analysis) -> Iterator[dict[str, Any]]:
    for row in table.samples:
        for metric, x in zip(table.metrics, row, strict=True):
            yield analysis.cell(metric, x, analysis.confidence)


def _differences(table: Arrangement, analysis: Analysis) -> Iterator[dict[str, Any]]:
    arms = len(table.policies)
    confidence = 1 - (1 - analysis.confidence) / (arms - 1)
    for start in range(0, len(table.samples), arms):
        firsts, *others = table.samples[start : start + arms]
        for row in others:
            for metric, x, first in zip(table.metrics, row, firsts, strict=True):
                cell = analysis.cell(metric, x, confidence, first) | {"variance_ratio": math.nan}
                if cell["n"] > 1 and not analysis.series:
                    cell["variance_ratio"] = stats.paired_difference(x, first).variance_ratio
                yield cell


def analyze(name: str, data: Data, analysis: Analysis, *, paired: bool) -> Result:
    table = arrange(data, series=analysis.series, paired=paired)
    analysis.tests = len(table.samples) * len(table.metrics) * (1 + paired)
    summary, compared = _stacked(_means(table, analysis)), None
    if paired:  # as in `compare`, the target is on the differences
        compared, arms = _stacked(_differences(table, analysis)), len(table.policies)
        met = compared["converged"].reshape(-1, arms - 1, len(table.metrics)).all(axis=1)
        summary["converged"] = np.repeat(met, arms, axis=0)
        summary.pop("needed", None)
    options: dict[str, Any] = {
        "seed": None,
        "params": {},
        "swept": {},
        "crn": True,
        "atol": None,
        **vars(analysis),
    }
    policies: dict[str, Any] = {str(name): {} for name in table.policies}
    options |= {"sweep": table.sweep, "policies": policies, "by": [*data.labels]}
    warned, proportions, _ = map(options.pop, ("warned", "proportions", "tests"))
    skewed = analysis.series or analysis.interval == "willink"
    metadata = Metadata(
        study="analyze",
        model=name,
        options=options,
        versions={"distsim": VERSION},
        metrics=table.metrics,
        variables=list(summary),
        interval=interval_name(skewed, table.metrics, proportions),
        work=len(next(iter(data.numbers.values()))),
        unit="rows",
        warnings=[f"{quoted(names)}: {text}" for text, names in warned.items()],
        notes=table.notes,
    )
    return Result(metadata, summary, compared, None, {})
