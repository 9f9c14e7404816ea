"""What the shape of the rows means for the interval of their mean."""

from __future__ import annotations

import numpy as np

from distsim.arrays import Floats, Mask
from distsim.estimators.findings import Findings
from distsim.stats.proportions import paired_arms, wilson_arms
from distsim.stats.tails import too_heavy, too_skewed

SKEWED = "too skewed for Student's interval at this count: it covers less often than it says."
HEAVY = (
    "so heavy that the variance, or even the mean, may be infinite. The interval cannot be "
    "trusted, however narrow. Estimate a quantile or a share, or cap the values."
)


def as_proportions(findings: Findings, binary: Mask) -> None:
    """Mend the intervals of the metrics that are `binary`, over (metric, policy, point)."""
    layout, own = findings.layout, findings.own
    if layout.interval != "auto" or not binary.any():
        return
    if layout.sequential:  # the rule has judged Willink's, which is only kept within bounds
        arms = np.minimum(own.below, own.value), np.minimum(own.above, 1 - own.value)
    else:
        arms = wilson_arms(own.n, own.value, layout.confidence)
        findings.proportions[:, : layout.policies] = binary
    own.below[binary], own.above[binary] = (each[binary] for each in arms)
    if layout.policies > 1 and not layout.sequential:
        found = findings.targeted
        both = binary[:, 1:] & binary[:, :1] & ~findings.certain & (found.n > 0)
        arms = paired_arms(found.n, found.value, found.variance, layout.levels[-1])
        found.below[both], found.above[both] = (each[both] for each in arms)
        findings.proportions[:, layout.targeted] = both


def check_skewness(findings: Findings, remedy: str) -> None:
    shown = findings.shown
    if findings.layout.skewed or findings.decides:
        return
    tested = (shown.variance > 0) & ~findings.proportions & findings.finished
    by_metric, tests = zip(shown.n, shown.skewness, strict=True), tested.sum()  # to spare memory
    if (skewed := np.array([too_skewed(*each, tests) for each in by_metric]) & tested).any():
        findings.skewed = skewed
        subject = findings.subject(skewed, targeted=False)
        findings.warnings.append(f"The samples of {subject} are {SKEWED} {remedy}")


def check_tails(findings: Findings, evidence: Floats) -> None:
    if (heavy := too_heavy(evidence, (findings.shown.variance > 0).sum())).any():
        subject = findings.subject(heavy, targeted=False)
        findings.warnings.append(f"The tail of {subject} is {HEAVY}")
