"""Means of replications, set against those of observed periods."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distsim.errors import InputError
from distsim.estimators.diagnostics import mark_skewed
from distsim.estimators.estimator import Contrast
from distsim.estimators.findings import Findings
from distsim.estimators.mean import Mean
from distsim.stats.agreement import Agreement, agreement
from distsim.stats.intervals import t_quantile
from distsim.util.arrays import Floats
from distsim.util.checks import quoted
from distsim.util.grid import Label

_UNLIKELY = 0.002  # the chance below which a pattern in any metric is not put down to chance
_UNLIKE_SPREADS = 1.5  # the ratio of two standard deviations from which they differ enough to tell
_FEWEST_FOR_CORRELATION = 10  # periods
_FEWEST_REPLICATIONS = 100  # that show the shape of a metric's distribution


def _follows_its_neighbours(values: Floats, chance: float) -> bool:
    """Return whether the ranks of successive values are correlated beyond this chance."""
    values = values[~np.isnan(values)]
    count = len(values)
    if count < _FEWEST_FOR_CORRELATION or not np.ptp(values):
        return False
    in_order = np.sort(values)
    ranks = in_order.searchsorted(values, "left") + in_order.searchsorted(values, "right")
    deviations = ranks - ranks.mean()
    correlation = (deviations[1:] * deviations[:-1]).sum() / (deviations**2).sum()
    return bool((correlation + 1 / count) * math.sqrt(count) > t_quantile(math.inf, 1 - chance))


def _warnings(findings: Findings, data: Floats, found: Agreement) -> Iterator[str]:
    """Yield the reasons to doubt a verdict. The fields of `found` are over (metric, point)."""
    chance = _UNLIKELY / len(data)
    pairs = zip(findings.names, data, strict=True)
    correlated = [name for name, values in pairs if _follows_its_neighbours(values, chance)]
    if correlated:
        yield (
            f"Each observed period is like the one before it in {quoted(correlated)}, so the "
            "intervals are too narrow. There may be a trend, or work that is carried over. Take "
            "longer periods. If the rows are sorted by their values, put them in order of time."
        )
    ratio = found.spread_ratio
    are_unlike = (ratio > _UNLIKE_SPREADS) | (ratio < 1 / _UNLIKE_SPREADS)
    # Where the means differ, so will the spreads, and the verdict says enough.
    agrees = (found.difference <= found.below) & (-found.difference <= found.above)
    are_unlike &= (found.spread_chance < chance) & agrees.all(axis=0)
    if are_unlike.any():
        yield (
            f"The observed periods of {findings.subject(are_unlike[:, None])} have "
            f"{ratio[are_unlike][0]:.2g} times the standard deviation of the replications. The "
            "verdict is only about means: do not trust the model on good and bad periods."
        )
    counts = findings.by_policy.n
    too_few = (counts < _FEWEST_REPLICATIONS) & findings.finished
    if too_few.any():
        yield (
            f"Under {_FEWEST_REPLICATIONS} replications have a value of {findings.subject(too_few)}"
            ", which are too few to show how skewed periods are. Run more."
        )


@dataclass(frozen=True)
class Validation(Mean):
    """Estimates means, and their differences from those of the `observed` periods."""

    observed: Mapping[str, Sequence[float | None]]  # by metric; None where a period has no value
    periods: Sequence[Label]  # their names

    @property
    def needs_samples(self) -> bool:
        return True

    def remark_on_skewness(self, findings: Findings) -> None:
        """Add only a note, since the verdict does not rest on the model's own intervals."""
        subject = mark_skewed(findings)
        if subject:
            findings.notes.append(
                f"The model's own interval of {subject} may be too narrow, as its samples are "
                "skewed. More replications would mend that. The verdict allows for skewness."
            )

    def contrast(self, findings: Findings, samples: Floats) -> Contrast:
        if findings.unsampled:
            name = findings.unsampled[0]
            raise InputError(
                f'"{name}" has many values in a replication, and one is needed to compare with a '
                f'period. Say which, as in metrics={{"{name}": "mean({name})"}}.'
            )
        data = np.array([self.observed[name] for name in findings.names], float)
        model = samples[: len(data), :, 0]  # over (metric, point, replication)
        confidence = findings.layout.confidence
        by_point = [agreement(values, data, confidence) for values in model.swapaxes(0, 1)]
        found = Agreement(*np.stack(by_point, axis=2))
        lower = found.difference - found.below
        upper = found.difference + found.above
        variables = {
            "estimate": found.difference,
            "lower": lower,
            "upper": upper,
            "half_width": (found.below + found.above) / 2,
            "stderr": found.stderr,
            "n": np.count_nonzero(~np.isnan(data), axis=1)[:, None],
            "converged": findings.finished & ~np.isnan(found.difference),
            "observed": np.nanmean(data, axis=1)[:, None],
            "agrees": (lower <= 0) & (upper >= 0),
        }
        differences = {
            name: np.broadcast_to(array, lower.shape).T[:, None]
            for name, array in variables.items()
        }
        at_each_point = np.broadcast_to(data, (len(by_point), *data.shape))
        findings.details["observed"] = ("metric", "period"), at_each_point
        findings.labels["period"] = self.periods
        findings.procedure = "validation"
        return Contrast(differences, list(_warnings(findings, data, found)))
