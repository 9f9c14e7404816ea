"""A study without its model: all that turns rows into a result, in a form that JSON can hold."""

from __future__ import annotations

import functools
import importlib.metadata
import platform
import sys
from dataclasses import asdict, dataclass, fields
from typing import Any

from distsim.compiled import CompiledModel
from distsim.stats.stopping import Rule
from distsim.studies.options import Settings
from distsim.studies.scenarios import Scenarios
from distsim.studies.sweeps import Label, label_of
from distsim.version import VERSION

_ALWAYS = ("numpy", "scipy", "numba", "distributed", "xarray")
_IF_USED = ("simpy", "ciw", "salabim")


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
    if type(value) in (list, tuple) and len(value) <= 100:
        return [_recorded(each) for each in value]
    if type(value) is dict and len(value) <= 100:
        return {str(key): _recorded(each) for key, each in value.items()}
    return label_of(value)


def _known_means(scenarios: Scenarios, metrics: list[str] | None) -> dict[str, Any]:
    known: dict[str, dict[str, list[float | None]]] = {}
    if isinstance(scenarios.model, CompiledModel):
        for place, scenario in enumerate(scenarios.all):
            for heading, means in scenarios.model.known_means(scenario.params).items():
                for name in means.keys() & (metrics or means.keys()):
                    if name not in known.setdefault(heading, {}):
                        known[heading][name] = [None] * len(scenarios.all)
                    known[heading][name][place] = means[name]
    return known


@dataclass(frozen=True)
class Outline:
    study: str
    model: str
    seed: int
    rule: Rule
    params: dict[str, Any]
    sweep: dict[str, list[Label]]
    policies: dict[str, Any]
    metrics: list[str] | None
    expected: list[str]  # metrics that hold the run from the start, returned or not
    crn: bool
    on_error: str
    timeout: float | None
    max_time: float | None
    keep_samples: bool
    keys: list[str]
    known: dict[str, dict[str, list[float | None]]]  # by heading, metric and scenario
    versions: dict[str, str]

    @classmethod
    def of(cls, scenarios: Scenarios, settings: Settings, seed: int) -> Outline:
        copied = ("rule", "metrics", "crn", "on_error", "timeout", "max_time", "keep_samples")
        return cls(
            study="compare" if scenarios.policies else "run",
            model=scenarios.signature.name,
            seed=seed,
            params={name: _recorded(each) for name, each in scenarios.params.items()},
            sweep={name: axis.labels for name, axis in scenarios.axes.items()},
            policies={name: _recorded(each) for name, each in scenarios.policies.items()},
            expected=[] if isinstance(scenarios.model, CompiledModel) else settings.rule.named,
            keys=scenarios.keys,
            known=_known_means(scenarios, settings.metrics),
            versions=_versions(),
            **{name: getattr(settings, name) for name in copied},
        )

    @property
    def arms(self) -> int:
        """The scenarios at each sweep point."""
        return len(self.policies) or 1

    @property
    def options(self) -> dict[str, Any]:
        """The options that bear on the result, as `Result.options` gives them."""
        names = "params sweep policies metrics seed crn on_error timeout max_time keep_samples"
        return asdict(self.rule) | {name: getattr(self, name) for name in names.split()}

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"rule": asdict(self.rule)}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Outline:
        values = {each.name: saved[each.name] for each in fields(cls)}
        return cls(**values | {"rule": Rule(**saved["rule"])})
