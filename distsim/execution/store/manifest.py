"""A store's description of its study, as JSON (docs/formats.md)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

from distsim.adapters.splitting.main_trials import Plan
from distsim.estimators.batch_means import BatchMeans
from distsim.estimators.controls import Controls
from distsim.estimators.formulas import Formulas
from distsim.estimators.indices import Indices
from distsim.estimators.mean import Mean
from distsim.estimators.rare_event import RareEvent
from distsim.estimators.ratio import Ratio
from distsim.execution.store.identity import Identity
from distsim.execution.study import Study
from distsim.rules.precision import Precision
from distsim.rules.race import Race
from distsim.rules.rule import Rule
from distsim.rules.settling import Settling
from distsim.rules.target import Target
from distsim.rules.threshold import Threshold
from distsim.samplers.cycles import Cycles
from distsim.samplers.design import Design
from distsim.samplers.replications import AntitheticPairs, Replications
from distsim.samplers.stretches import Schedule, Stretches
from distsim.samplers.trials import MainTrials, PilotTrials

Json = dict[str, Any]

# Every sampler, estimator and rule, by the name that stores know it by.
PARTS: dict[str, type] = {
    "replications": Replications,
    "antithetic pairs": AntitheticPairs,
    "cycles": Cycles,
    "stretches": Stretches,
    "pilot trials": PilotTrials,
    "main trials": MainTrials,
    "design": Design,
    "mean": Mean,
    "controls": Controls,
    "ratio": Ratio,
    "batch means": BatchMeans,
    "rare event": RareEvent,
    "indices": Indices,
    "formulas": Formulas,
    "fixed count": Rule,
    "precision": Precision,
    "settling": Settling,
    "race": Race,
    "threshold": Threshold,
}
_ROLES = "sampler", "estimator", "rule"
# The fields of parts that JSON does not give back as they were.
_READERS: dict[str, Callable[[Any], object]] = {
    "schedules": lambda saved: [Schedule(*each) for each in saved],
    "plans": lambda saved: [Plan(*each) for each in saved],
    "target": lambda saved: Target(**saved),
}


def _fields(value: Any) -> Json:
    """One with no `repr` is only for computing rows."""
    return {each.name: getattr(value, each.name) for each in fields(value) if each.repr}


def _written(part: Any) -> Json:
    saved = {
        "kind": next(kind for kind, cls in PARTS.items() if cls is type(part)),
        **_fields(part),
    }
    saved.pop("sampler", None)  # it is the study's
    return saved | ({"inner": _written(saved["inner"])} if "inner" in saved else {})


def written(study: Study, identity: Identity) -> Json:
    saved = _fields(study) | {role: _written(getattr(study, role)) for role in _ROLES}
    saved["rule"]["target"], saved["keys"] = asdict(study.rule.target), [*study.keys]
    return {"study": saved, "identity": _fields(identity)}


def _part(saved: Json, sampler: object) -> object:
    own = {k: _READERS[k](v) if k in _READERS else v for k, v in saved.items()}
    own |= {"sampler": sampler, "inner": "inner" in saved and _part(saved["inner"], sampler)}
    return (cls := PARTS[saved["kind"]])(**{x.name: own[x.name] for x in fields(cls) if x.repr})


def read(manifest: Json) -> tuple[Study, Identity]:
    saved = dict(manifest["study"])
    for role in _ROLES:
        saved[role] = _part(saved[role], saved["sampler"])
    return Study(**saved), Identity(**manifest["identity"])
