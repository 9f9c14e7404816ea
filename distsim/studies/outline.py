"""A study: what is to be run, and the outline that turns its rows into a result."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from distsim.compiled import CompiledModel
from distsim.execution.rows import Scenario
from distsim.marks import HIDDEN
from distsim.stats.stopping import Rule
from distsim.studies.options import Settings
from distsim.studies.scenarios import Scenarios
from distsim.studies.sweeps import Label, label_of
from distsim.version import VERSION

_ALWAYS = ("numpy", "scipy", "numba", "distributed", "xarray")
_IF_USED = ("simpy", "ciw", "salabim")
PILOT = "pilot"
PLAN = HIDDEN + "plan"  # a sampler's own argument, among a scenario's parameters


@dataclass(frozen=True)
class Study:
    """A recipe's outcome. Only the first three have no sensible default."""

    name: str
    scenarios: Scenarios
    settings: Settings
    estimator: str = "means"
    options: dict[str, Any] = field(default_factory=dict)  # the study's own, as users gave them
    method: dict[str, Any] = field(default_factory=dict)  # what the estimator needs besides
    sampler: Any = None  # what computes rows, if not the model itself
    rows: Sequence[Scenario] = ()  # the scenarios as the sampler gets them, if they differ
    tag: str = ""  # keeps its rows apart from other kinds in a store
    copies: int = 1  # of each scenario: antithetic twins, or long runs
    expected: Sequence[str] = ()  # metrics that count from the start, returned or not
    extras: Sequence[str] = ()  # what a built-in model computes only on request
    known: Sequence[Mapping[str, Mapping[str, float]]] = ()  # means by scenario, heading and metric
    notes: Sequence[str] = ()

    def pilot(self, count: int, **changes: Any) -> Study:
        """A few rows of the same scenarios, on other streams, with some settings changed."""
        settings = replace(self.settings, rule=Rule(replications=count), **changes)
        rows = [row._replace(scope=row.scope + PILOT) for row in self.rows or self.scenarios.all]
        return replace(self, name=PILOT, settings=settings, rows=rows, tag=self.tag + PILOT)


@functools.cache
def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


def _versions() -> dict[str, str]:
    packages = [*_ALWAYS, *(name for name in _IF_USED if name in sys.modules)]
    own = {"distsim": VERSION, "python": platform.python_version()}
    return own | {name: _version(name) for name in packages}


def _recorded(value: Any) -> Any:
    """A parameter whole where it is small and plain, and otherwise by its label."""
    if getattr(value, "ndim", 0) and value.size <= 1000 and hasattr(value, "tolist"):
        value = value.tolist()
    if type(value) in (list, tuple) and len(value) <= 1000:
        return [_recorded(each) for each in value]
    if type(value) is dict and len(value) <= 1000:
        return {str(key): _recorded(each) for key, each in value.items()}
    return label_of(value)


def _known(study: Study) -> dict[str, Any]:
    known: dict[str, dict[str, list[float | None]]] = {}
    for place, headings in enumerate(study.known):
        for heading, means in headings.items():
            for name in means.keys() & (study.settings.metrics or means.keys()):
                if name not in known.setdefault(heading, {}):
                    known[heading][name] = [None] * len(study.known)
                known[heading][name][place] = means[name]
    return known


def _keys(study: Study) -> list[str]:
    keys = []
    for key, row in zip(study.scenarios.keys, study.rows or study.scenarios.all, strict=True):
        if study.tag or study.extras:
            kind = study.tag, sorted(study.extras), [*(row.schedule or ())], row.params.get(PLAN)
            key = hashlib.sha256(f"{key}{kind!a}".encode()).hexdigest()[:24]
        keys.append(key)
    return keys


@dataclass(frozen=True)
class Outline:
    """A study without its model, in a form that JSON can hold."""

    study: str
    estimator: str
    model: str
    seed: int
    rule: Rule
    options: dict[str, Any]  # as `Result.options` gives them
    method: dict[str, Any]
    expected: list[str]
    keys: list[str]  # by sweep point and policy; equal only where the rows are
    copies: int
    known: dict[str, dict[str, list[float | None]]]  # by heading, metric and scenario
    notes: list[str]
    versions: dict[str, str]

    @classmethod
    def of(cls, study: Study, seed: int) -> Outline:
        scenarios, settings = study.scenarios, study.settings
        copied = ("metrics", "crn", "on_error", "timeout", "max_time", "keep_samples")
        options = {
            "seed": seed,
            "built_in": isinstance(scenarios.model, CompiledModel),
            "params": _recorded(scenarios.params),
            "sweep": {name: axis.labels for name, axis in scenarios.axes.items()},
            "swept": {name: [*map(_recorded, each)] for name, each in scenarios.columns.items()},
            "policies": {name: _recorded(each) for name, each in scenarios.policies.items()},
            **{k: v for k, v in asdict(settings.rule).items() if k != "default_patience"},
            **{name: getattr(settings, name) for name in copied},
            **_recorded(study.options),
        }
        return cls(
            study=study.name,
            estimator=study.estimator,
            model=scenarios.signature.name,
            seed=seed,
            rule=settings.rule,
            options=options,
            method=study.method,
            expected=list(study.expected),
            keys=_keys(study),
            copies=study.copies,
            known=_known(study),
            notes=list(study.notes),
            versions=_versions(),
        )

    @property
    def sweep(self) -> dict[str, list[Label]]:
        return self.options["sweep"]

    @property
    def policies(self) -> list[str]:
        return list(self.options["policies"])

    @property
    def metrics(self) -> list[str] | None:
        return self.options["metrics"]

    @property
    def skips(self) -> bool:
        return self.options["on_error"] == "skip"

    @property
    def arms(self) -> int:
        """The scenarios at each sweep point, copies apart."""
        return len(self.options["policies"]) or 1

    @property
    def row_keys(self) -> list[str]:
        """The store's key of each copy of each scenario."""
        return [key + f".{copy}" * bool(copy) for key in self.keys for copy in range(self.copies)]

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"rule": asdict(self.rule)}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Outline:
        values = {each.name: saved[each.name] for each in fields(cls)}
        values["rule"] = Rule(**saved["rule"])
        return cls(**values)
