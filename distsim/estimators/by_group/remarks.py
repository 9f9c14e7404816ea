"""What a reader must know about the groups that have little data."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from distsim.estimators.by_group.profile import RARE, CategoryProfile
from distsim.estimators.findings import Findings
from distsim.estimators.remarks import FEW_ROWS
from distsim.expressions.formulas import Formula
from distsim.util.arrays import Mask
from distsim.util.checks import brief, joined

_MOST_NAMED = 5
Profiles = Mapping[int, CategoryProfile]  # by sweep point


def add(findings: Findings, label: str, formula: Formula, profiles: Profiles) -> None:
    """Warn of the groups that have no bounds or few rows, and of those that no target is for."""
    groups = _phrase(findings, profiles, _lacks_bounds)
    if groups:
        causes = ["has too few observations there", *formula.hazards()]
        findings.warnings.append(
            f'The interval or the band of "{label}" is unbounded in {groups}: it '
            f"{', or '.join(causes)}. Get more data, or make wider groups."
        )
    groups = _phrase(findings, profiles, _has_few_rows)
    if groups and findings.sampler.rows_are_outputs:
        findings.warnings.append(
            f'"{label}" rests on under {FEW_ROWS} replications in {groups}, so its interval there '
            "is rough. Get more data, or make wider groups."
        )
    targeted = findings.layout.targeted
    groups = _phrase(findings, profiles, lambda profile: profile.rare[targeted])
    if groups:
        findings.warnings.append(
            f'The summary of "{label}", and any target, leave out {groups}, for being at most '
            f"{RARE:.0%} as common as the commonest. To aim at one, make it a metric of its own, "
            "as in mean(x[g == 3])."
        )
    is_unbounded = np.isinf(findings.targeted.half_width[findings.places[label]])
    findings.doubtful[findings.places[label]] |= is_unbounded & ~findings.spared


def _lacks_bounds(profile: CategoryProfile) -> Mask:
    return np.isinf(profile.extras["band_upper"] - profile.extras["band_lower"])


def _has_few_rows(profile: CategoryProfile) -> Mask:
    """Return where a group has few rows, and fewer than another."""
    n = profile.estimate.n
    few: Mask = (n > 0) & (n < FEW_ROWS) & (n < n.max(axis=1, keepdims=True))
    return few & ~_lacks_bounds(profile).any(axis=0)


def _phrase(
    findings: Findings, profiles: Profiles, marked: Callable[[CategoryProfile], Mask]
) -> str:
    """Return words such as "the groups 8 and 9 at load=0.9", or "" if no group is marked."""
    points = np.zeros(len(findings.rows), dtype=bool)
    labels: list[object] = []
    for point, profile in profiles.items():
        is_marked = marked(profile).any(axis=0)
        points[point] = is_marked.any()
        labels = labels or profile.positions[is_marked].tolist()
    if not labels:
        return ""
    names = [_name(label) for label in labels[:_MOST_NAMED]]
    if len(labels) > _MOST_NAMED:
        names.append(f"{len(labels) - _MOST_NAMED:,} more")
    noun = "group" if len(names) == 1 else "groups"
    return f"the {noun} {joined(names)}{findings.where(points)}"


def _name(label: object) -> str:
    return f"{label:.10g}" if isinstance(label, float) else brief(label)
