"""Descriptions of stores in earlier formats, brought up to date. The rows need no change."""

from __future__ import annotations

from distsim.execution.store.manifest import Json
from distsim.rules.target import Target

# The options that format 1 keeps among the study's own, and later formats as fields of the study.
_COMMON = (
    *("seed", "built_in", "params", "sweep", "swept", "policies", "metrics"),
    *("crn", "on_error", "timeout", "max_time", "keep_samples"),
)
_UNCHANGED = "model", "keys", "versions", "expected", "known", "notes"


def _parts_from_1(outline: Json, own_options: Json, target: Json) -> tuple[Json, Json, Json]:
    """Return the sampler, the estimator and the rule that format 1 names by one "estimator"."""
    method = outline["method"]
    is_antithetic = own_options.get("antithetic")
    sampler: Json = {"kind": "antithetic pairs" if is_antithetic else "replications"}
    estimator: Json = {"kind": "mean"}
    rule: Json = {"kind": "fixed count" if target["replications"] else "precision"}
    match outline["estimator"]:
        case "controls":
            estimator = {
                "kind": "controls",
                "known": method["controls"],
                "asked": [*(outline["options"]["metrics"] or ()), *Target(**target).named],
                "fixed": method["fixed"],
                "pilot": method.get("pilot"),
            }
        case "race":
            rule = {"kind": "race", **own_options}
        case "cycles":
            sampler = {"kind": "cycles"}
            estimator = {"kind": "ratio"}
        case "long_runs":
            runs = outline["copies"]
            sampler = {"kind": "stretches", "schedules": method["schedules"], "runs": runs}
            estimator = {"kind": "batch means", "cut": method["cut"]}
            rule = {"kind": "settling", **method["limits"]}
        case "restart":
            sampler = {"kind": "main trials", "plans": method["plans"]}
            estimator = {"kind": "rare event", "pilot_steps": method["pilot_steps"]}
    return sampler, estimator, rule


def _from_1(manifest: Json) -> Json:
    """Return a description of format 1, which has an "outline" in place of parts, in format 2."""
    outline = manifest["outline"]
    options = outline["options"]
    target = dict(outline["rule"])
    not_own = {*_COMMON, *target}
    own_options = {name: value for name, value in options.items() if name not in not_own}
    tolerated = target.pop("default_patience")
    sampler, estimator, rule = _parts_from_1(outline, own_options, target)
    study = {
        "name": outline["study"],
        "sampler": sampler,
        "estimator": estimator,
        "rule": {"target": target, "tolerated": tolerated, **rule},
        "own": own_options,
        "order": outline["method"].get("metrics", []),
        "hopeless": outline["method"].get("hopeless", []),
        **{name: outline[name] for name in _UNCHANGED},
        **{name: options[name] for name in _COMMON},
    }
    return {"study": study, "identity": manifest["identity"]}


def _from_2(manifest: Json) -> Json:
    """Return a description of format 2 in format 3.

    Its digests and keys are coarse. The next run compares them, and records exact ones.
    """
    study = manifest["study"]
    policy_count = len(study["policies"]) or 1
    first, *others = study["keys"][:policy_count]
    return {
        "study": study | {"twins": [key == first for key in others]},
        "identity": manifest["identity"] | {"inherited": True},
    }


_STEPS = [_from_1, _from_2]
FORMAT = len(_STEPS) + 1


def migrated(manifest: Json, version: int) -> Json:
    """Return a description, which is in the format of this version, in the current one."""
    for step in _STEPS[version - 1 :]:
        manifest = step(manifest)
    return manifest
