"""Descriptions of stores in earlier formats, brought up to date. The rows need no change."""

from __future__ import annotations

from distsim.execution.store.manifest import Json
from distsim.rules.target import Target

_COMMON = "seed built_in params sweep swept policies metrics crn on_error timeout max_time"


def _from_1(manifest: Json) -> Json:
    old = manifest["outline"]
    method, target, own = old["method"], dict(old["rule"]), dict(old["options"])
    common = {name: own.pop(name) for name in [*_COMMON.split(), "keep_samples"]}
    own = {name: value for name, value in own.items() if name not in target}
    tolerated = target.pop("default_patience")
    sampler: Json = {"kind": "antithetic pairs" if own.get("antithetic") else "replications"}
    estimator: Json = {"kind": "mean"}
    rule: Json = {"kind": "fixed count" if target["replications"] else "precision"}
    match old["estimator"]:
        case "controls":
            asked = [*(common["metrics"] or ()), *Target(**target).named]
            estimator = {"kind": "controls", "known": method["controls"], "asked": asked}
            estimator |= {"fixed": method["fixed"], "pilot": method.get("pilot")}
        case "race":
            rule = {"kind": "race", **own}
        case "cycles":
            sampler, estimator = {"kind": "cycles"}, {"kind": "ratio"}
        case "long_runs":
            sampler = {"kind": "stretches", "schedules": method["schedules"], "runs": old["copies"]}
            estimator = {"kind": "batch means", "cut": method["cut"]}
            rule = {"kind": "settling", **method["limits"]}
        case "restart":
            sampler = {"kind": "main trials", "plans": method["plans"]}
            estimator = {"kind": "rare event", "pilot_steps": method["pilot_steps"]}
    study = {
        "name": old["study"],
        "sampler": sampler,
        "estimator": estimator,
        "rule": {"target": target, "tolerated": tolerated, **rule},
        "own": own,
        "order": method.get("metrics", []),
        "hopeless": method.get("hopeless", []),
        **{name: old[name] for name in ("model", "keys", "versions", "expected", "known", "notes")},
    }
    return {"study": study | common, "identity": manifest["identity"]}


def _from_2(manifest: Json) -> Json:
    """Its digests and keys are coarse. The next run compares them, and records exact ones."""
    study = manifest["study"]
    first, *others = study["keys"][: len(study["policies"]) or 1]
    return {
        "study": study | {"twins": [key == first for key in others]},
        "identity": manifest["identity"] | {"inherited": True},
    }


_STEPS = [_from_1, _from_2]
FORMAT = len(_STEPS) + 1


def migrated(manifest: Json, version: int) -> Json:
    for step in _STEPS[version - 1 :]:
        manifest = step(manifest)
    return manifest
