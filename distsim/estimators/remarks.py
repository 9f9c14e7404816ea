"""What a reader must know about the estimate of an expression."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distsim.estimators.findings import Findings
from distsim.estimators.influence import Doubts
from distsim.expressions.formulas import Formula
from distsim.expressions.statistics.curve import Curve
from distsim.util.arrays import Mask

FEW_ROWS = 30
_ROUNDING = 1e-9


def add(
    findings: Findings, label: str, formula: Formula, by_point: Sequence[Doubts | None]
) -> None:
    """Add a formula's warnings, given the doubts at each point that has an estimate."""
    _warn_of_poles(findings, label, formula, by_point)
    needs_many_rows = any(statistic.needs_many_rows for statistic in formula.statistics)
    if needs_many_rows and findings.sampler.rows_are_outputs:
        _warn_of_few_rows(findings, label)
    _warn_of_missing_bounds(findings, label, formula)


def _warn_of_poles(
    findings: Findings, label: str, formula: Formula, by_point: Sequence[Doubts | None]
) -> None:
    """Warn where a formula divides by something that may be zero, and mark it as doubtful."""
    has_pole = np.array([doubts is not None and doubts.has_pole for doubts in by_point])
    points = has_pole & ~findings.spared
    if points.any():
        findings.doubtful[findings.places[label], :, points] = True
        findings.warnings.append(
            f'"{label}"{findings.where(points)} {", or ".join(formula.hazards())}, so it may be '
            "far off, and its own interval cannot be trusted."
        )


def _warn_of_few_rows(findings: Findings, label: str) -> None:
    estimate = findings.by_policy[findings.places[label]]
    has_interval = (estimate.variance > 0) & np.isfinite(estimate.above)
    few = has_interval & (estimate.n < FEW_ROWS) & ~findings.spared
    if few.any():
        findings.warnings.append(
            f'The interval of "{label}"{findings.where(few.any(axis=0))} rests on under '
            f"{FEW_ROWS} replications, and is likely too narrow. Run more."
        )


def _warn_of_missing_bounds(findings: Findings, label: str, formula: Formula) -> None:
    """Warn where an interval reaches to infinity, and mark it as doubtful."""
    metric = findings.places[label]
    no_lower = np.isinf(findings.by_policy.below[metric]) & ~findings.spared
    no_upper = np.isinf(findings.by_policy.above[metric]) & ~findings.spared
    points = (no_lower | no_upper).any(axis=0)
    if not points.any():
        return
    findings.doubtful[metric, :, points] = True
    sides = []
    if no_lower.any():
        sides.append("lower")
    if no_upper.any():
        sides.append("upper")
    needed = _observations_needed(formula, findings.layout.confidence)
    findings.warnings.append(
        f'"{label}"{findings.where(points)} has no {" or ".join(sides)} bound: too few '
        f"observations lie beyond it. That takes at least {needed:,} independent ones."
    )


def _observations_needed(formula: Formula, confidence: float) -> int:
    """Return how many independent observations put one in the formula's thinnest tail."""
    shares = [statistic.tail_share for statistic in formula.statistics]
    thinnest = min((share for share in shares if share is not None), default=0.5)
    return math.ceil(math.log((1 - confidence) / 2) / math.log1p(-thinnest))


def note_values_outside_bins(findings: Findings, label: str) -> None:
    """Say what share of the observations a histogram leaves out."""
    shares = findings.curves[label]["estimate"][:, : findings.layout.policies]
    outside = 1 - shares.sum(axis=2)
    if (outside > _ROUNDING).any():
        findings.notes.append(
            f"Up to {np.nanmax(outside):.2%} of the observations lie outside the bins of "
            f'"{label}". An edge may be inf.'
        )


def warn_of_short_runs(findings: Findings, label: str, curve: Curve, points: Mask) -> None:
    """Warn of the `points` at which some positions of a curve have fewer runs than others."""
    if not points.any():
        return
    if curve.after is None:
        remedy = 'If they have ended, after="last" or after=0 in the curve says what follows.'
    else:
        remedy = "Give the others a value there."
    findings.warnings.append(
        f'Some replications of "{label}"{findings.where(points)} end early or have gaps. '
        f"They are left out at those positions, which biases the curve there. {remedy}"
    )
