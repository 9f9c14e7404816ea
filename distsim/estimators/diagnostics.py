"""What the shape of the rows means for the interval of their mean."""

from __future__ import annotations

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.stats.proportions import paired_arms, wilson_arms
from distsim.stats.tails import too_heavy, too_skewed
from distsim.util.arrays import Floats, Mask

SKEWED = "too skewed for Student's interval at this count: it covers less often than it says."
HEAVY = (
    "so heavy that the variance, or even the mean, may be infinite. The interval cannot be "
    "trusted, however narrow. Estimate a quantile or a share, or cap the values."
)


def keep_within_bounds(shares: Estimate, binary: Mask) -> None:
    """Cut the intervals of the estimates that are `binary` at 0 and at 1."""
    shares.below[binary] = np.minimum(shares.below, shares.value)[binary]
    shares.above[binary] = np.minimum(shares.above, 1 - shares.value)[binary]


def as_proportions(findings: Findings, binary: Mask) -> None:
    """Mend the intervals of the metrics that are `binary`, over (metric, policy, point)."""
    layout = findings.layout
    if layout.interval != "auto" or not binary.any():
        return
    shares = findings.by_policy
    if layout.sequential:  # the rule has judged Willink's, which is only kept within bounds
        keep_within_bounds(shares, binary)
        return
    below, above = wilson_arms(shares.n, shares.value, layout.confidence)
    findings.proportions[:, : layout.policies] = binary
    shares.below[binary] = below[binary]
    shares.above[binary] = above[binary]
    if layout.policies > 1:
        _as_paired_proportions(findings, binary)


def _as_paired_proportions(findings: Findings, binary: Mask) -> None:
    """Mend the intervals of the differences between two policies that are both `binary`."""
    layout = findings.layout
    differences = findings.targeted
    both_binary = binary[:, 1:] & binary[:, :1]
    mended = both_binary & ~findings.certain & (differences.n > 0)
    level = layout.levels[-1]
    below, above = paired_arms(differences.n, differences.value, differences.variance, level)
    differences.below[mended] = below[mended]
    differences.above[mended] = above[mended]
    findings.proportions[:, layout.targeted] = mended


def mark_skewed(findings: Findings) -> str:
    """Mark the samples that are too skewed for Student's interval, and return a phrase for any."""
    if findings.layout.skewed or findings.decides:
        return ""
    shown = findings.shown
    tested = (shown.variance > 0) & ~findings.proportions & findings.finished
    test_count = tested.sum()
    by_metric = zip(shown.n, shown.skewness, strict=True)  # in turn, to spare memory
    skewed = tested & np.array([too_skewed(n, skewness, test_count) for n, skewness in by_metric])
    if not skewed.any():
        return ""
    findings.skewed = skewed
    return findings.subject(skewed, targeted=False)


def check_skewness(findings: Findings, remedy: str) -> None:
    """Warn, with the `remedy`, of samples that are too skewed for Student's interval."""
    subject = mark_skewed(findings)
    if subject:
        findings.warnings.append(f"The samples of {subject} are {SKEWED} {remedy}")


def check_tails(findings: Findings, evidence: Floats) -> None:
    """Warn where the `evidence` of the extremes shows a tail too heavy for any interval."""
    test_count = (findings.shown.variance > 0).sum()
    heavy = too_heavy(evidence, test_count)
    if heavy.any():
        subject = findings.subject(heavy, targeted=False)
        findings.warnings.append(f"The tail of {subject} is {HEAVY}")
