"""What a reader must know about the estimate of an expression."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distsim.estimators.findings import Findings
from distsim.estimators.influence import Found
from distsim.expressions.formulas import Formula

_FEW = 30


def add(findings: Findings, label: str, formula: Formula, found: Sequence[Found | None]) -> None:
    place, own, told = findings.names.index(label), findings.own, ~findings.spared
    if "warmup" in findings.more and findings.sampler.continues:
        findings.more["warmup"][place] = [each.warmup if each else 0 for each in found]
    if (poles := np.array([bool(each and each.poles) for each in found]) & told).any():
        findings.doubtful[place, :, poles] = True
        findings.warnings.append(
            f'"{label}"{findings.where(poles)} divides by something whose interval holds zero, so '
            "it may be of any size, and its own interval cannot be trusted."
        )
    shaky = any(each.op in ("std", "cvar") for each in formula.statistics)
    few = (own.variance[place] > 0) & (own.n[place] < _FEW) & np.isfinite(own.above[place]) & told
    if shaky and findings.sampler.replicates and few.any():
        findings.warnings.append(
            f'The interval of "{label}"{findings.where(few.any(axis=0))} rests on under {_FEW} '
            "replications, and is likely too narrow. Run more."
        )
    sides = {"lower": np.isinf(own.below[place]) & told, "upper": np.isinf(own.above[place]) & told}
    if (unbounded := (sides["lower"] | sides["upper"]).any(axis=0)).any():
        findings.doubtful[place, :, unbounded] = True
        p = min(
            (min(p, 1 - p) for each in formula.statistics if (p := each.value.get("p"))),
            default=0.5,
        )
        least = math.ceil(math.log((1 - findings.layout.confidence) / 2) / math.log1p(-p))
        findings.warnings.append(
            f'"{label}"{findings.where(unbounded)} has no '
            f"{' or '.join(side for side, mask in sides.items() if mask.any())} bound: too few "
            f"observations lie beyond it. That takes at least {least:,} independent ones."
        )


def add_for_picture(findings: Findings, label: str, formula: Formula) -> None:
    arrays, policies = findings.curves[label], findings.layout.policies
    n, shares = arrays["n"][:, :policies], arrays["estimate"][:, :policies]
    if formula.root.op == "histogram":
        if (outside := 1 - shares.sum(axis=2))[outside > 1e-9].size:
            findings.notes.append(
                f"Up to {np.nanmax(outside):.2%} of the observations lie outside the bins of "
                f'"{label}". An edge may be inf.'
            )
    elif (short := ((n > 0) & (n < n.max(axis=2, keepdims=True))).any(axis=(1, 2))).any():
        remedy = (
            "Give the others a value there."
            if "after" in formula.root.value
            else 'If they have ended, after="last" or after=0 in the curve says what follows.'
        )
        findings.warnings.append(
            f'Some replications of "{label}"{findings.where(short)} end early or have gaps. '
            f"They are left out at those positions, which biases the curve there. {remedy}"
        )
