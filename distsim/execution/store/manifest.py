"""A store's description of its study, as JSON (docs/formats.md)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

from distsim.adapters.splitting.main_trials import Plan
from distsim.estimators.batch_means import BatchMeans
from distsim.estimators.bound_formulas import BoundFormulas
from distsim.estimators.controls import Controls
from distsim.estimators.formulas import Formulas
from distsim.estimators.indices import Indices
from distsim.estimators.mean import Mean
from distsim.estimators.rare_event import RareEvent
from distsim.estimators.ratio import Ratio
from distsim.estimators.scramblings import ScrambledIndices, ScrambledMean
from distsim.estimators.uncertain.estimator import RealSystem
from distsim.estimators.unfolding import Unfolding
from distsim.estimators.validation import Validation
from distsim.execution.scenario_table import ScenarioTable
from distsim.execution.store.identity import Identity
from distsim.execution.study import Outputs, Settings, Study
from distsim.rules.assurance import Assurance
from distsim.rules.doubling import Doubling, FixedPoints
from distsim.rules.draws import DrawPrecision, SteadyEnds
from distsim.rules.precision import Precision
from distsim.rules.race import Race
from distsim.rules.rule import Rule
from distsim.rules.searching.bisection import Bisection
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.drawn_confirmation import DrawnConfirmation
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.rule import Leg, Optimisation
from distsim.rules.settling import Settling
from distsim.rules.target import Target
from distsim.rules.threshold import MovingLimit, Threshold
from distsim.samplers.cycles import Cycles
from distsim.samplers.design import Design, QuasiDesign
from distsim.samplers.draws import Draws
from distsim.samplers.quasi import QuasiReplications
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
    "quasi replications": QuasiReplications,
    "quasi design": QuasiDesign,
    "draws": Draws,
    "mean": Mean,
    "controls": Controls,
    "ratio": Ratio,
    "batch means": BatchMeans,
    "rare event": RareEvent,
    "indices": Indices,
    "scrambled mean": ScrambledMean,
    "scrambled indices": ScrambledIndices,
    "real system": RealSystem,
    "validation": Validation,
    "formulas": Formulas,
    "bound formulas": BoundFormulas,
    "fixed count": Rule,
    "precision": Precision,
    "fixed points": FixedPoints,
    "doubling": Doubling,
    "settling": Settling,
    "race": Race,
    "threshold": Threshold,
    "draw precision": DrawPrecision,
    "steady ends": SteadyEnds,
    "assurance": Assurance,
    "optimisation": Optimisation,
    "leg": Leg,
    "bisection": Bisection,
    "confirmation": Confirmation,
    "drawn confirmation": DrawnConfirmation,
}
# Every format has these, so a default must not stand in for one that a damaged file lacks.
_ALWAYS_SAVED = "params", "sweep", "swept", "policies", "metrics", "crn", "on_error", "timeout"
_OPTIONAL = "limits", "costs"  # the fields of parts that a store of an earlier release lacks
# The fields of parts that JSON does not give back as they were.
_READERS: dict[str, Callable[[Any], object]] = {
    "schedules": lambda saved: [Schedule(*schedule) for schedule in saved],
    "limits": lambda saved: {name: MovingLimit(*limit) for name, limit in saved.items()},
    "goal": lambda saved: Goal(**saved),
    "plans": lambda saved: [Plan(*plan) for plan in saved],
    "target": lambda saved: Target(**saved),
}


def _saved_fields(value: Any) -> Json:
    """Return a dataclass's fields, without those that have no `repr` and only compute rows."""
    return {field.name: getattr(value, field.name) for field in fields(value) if field.repr}


def _written_part(part: object) -> Json:
    """Return a sampler, an estimator or a rule as JSON, with its `kind`."""
    kind = next(name for name, part_type in PARTS.items() if part_type is type(part))
    saved = {"kind": kind, **_saved_fields(part)}
    saved.pop("sampler", None)  # it is the study's
    if "inner" in saved:
        saved["inner"] = _written_part(saved["inner"])
    for name in saved.keys() & {"target", "goal"}:
        saved[name] = asdict(saved[name])
    return saved


def written(study: Study, identity: Identity) -> Json:
    """Return the description of a store. The study's groups of fields lie side by side in it."""
    saved = {
        "name": study.name,
        "sampler": _written_part(study.sampler),
        "estimator": _written_part(study.estimator),
        "rule": _written_part(study.rule),
        "model": study.model,
        "built_in": study.built_in,
        "versions": study.versions,
        **_saved_fields(study.scenarios),
        "keys": list(study.scenarios.keys),
        **_saved_fields(study.outputs),
        **_saved_fields(study.settings),
        "own": study.own_options,
        "notes": study.notes,
    }
    if study.warnings:
        saved["warnings"] = study.warnings
    if study.unfolding:
        saved["unfolding"] = _saved_fields(study.unfolding)
    return {"study": saved, "identity": _saved_fields(identity)}


def _read_part(saved: Json, sampler: object = None) -> Any:
    """Return the sampler, estimator or rule that `_written_part` saved."""
    part_type = PARTS[saved["kind"]]
    arguments = {}
    for field in fields(part_type):
        if field.name in _OPTIONAL and field.name not in saved:
            continue
        if field.name == "sampler":
            arguments["sampler"] = sampler
        elif field.name == "inner":
            arguments["inner"] = _read_part(saved["inner"], sampler)
        elif field.name in _READERS:
            arguments[field.name] = _READERS[field.name](saved[field.name])
        elif field.repr:
            arguments[field.name] = saved[field.name]
    return part_type(**arguments)


def _arguments_of(group: type, saved: Json) -> Json:
    """Return the saved values of a group's fields. An earlier format lacks some of them."""
    return {field.name: saved[field.name] for field in fields(group) if field.name in saved}


def read(manifest: Json) -> tuple[Study, Identity]:
    """Return what `written` described. It raises KeyError or TypeError if something is missing."""
    saved = manifest["study"]
    for name in _ALWAYS_SAVED:
        if name not in saved:
            raise KeyError(name)
    sampler = _read_part(saved["sampler"])
    study = Study(
        name=saved["name"],
        sampler=sampler,
        estimator=_read_part(saved["estimator"], sampler),
        rule=_read_part(saved["rule"], sampler),
        model=saved["model"],
        built_in=saved["built_in"],
        versions=saved["versions"],
        scenarios=ScenarioTable(**_arguments_of(ScenarioTable, saved)),
        outputs=Outputs(**_arguments_of(Outputs, saved)),
        settings=Settings(**_arguments_of(Settings, saved)),
        own_options=saved.get("own", {}),
        notes=saved.get("notes", ()),
        warnings=saved.get("warnings", ()),
        unfolding=Unfolding(**saved["unfolding"]) if "unfolding" in saved else None,
    )
    return study, Identity(**manifest["identity"])
