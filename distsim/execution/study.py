"""A study: its parts, and all else that turns rows into a result. A store holds it whole."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from distsim.estimators.estimate import Layout
from distsim.estimators.estimator import Estimator
from distsim.expressions.reduction import GROUPS, Reducer
from distsim.rules.rule import Rule
from distsim.samplers.sampler import Sampler
from distsim.util.grid import Label

PILOT = "pilot"  # the name of a study that prepares another, on other streams


@dataclass(frozen=True)
class Study:
    """Of the model and its parameters it has only names and labels."""

    name: str  # of the function that made it
    sampler: Sampler
    estimator: Estimator[Any]
    rule: Rule
    model: str
    seed: int
    keys: Sequence[str]  # by sweep point and policy; with a store, equal only where the rows are
    versions: dict[str, str]
    built_in: bool
    params: dict[str, object]
    sweep: dict[str, list[Label]]
    swept: dict[str, list[object]]  # the values that the sweep's labels do not tell
    policies: dict[str, object]
    metrics: list[str] | None
    crn: bool
    on_error: str
    timeout: float | None
    max_time: float | None
    keep_samples: bool
    own: Mapping[str, object] = field(default_factory=dict)  # the function's options, as given
    expected: Sequence[str] = ()  # metrics that count from the start, returned or not
    order: Sequence[str] = ()  # metrics that are shown first, even with no row
    extras: Sequence[str] = ()  # metrics that the model computes only on request
    hopeless: Sequence[str | None] = ()  # by sweep point: why it is known to have no answer
    # True means, by the heading of their column in the table, by metric and by scenario.
    known: Mapping[str, Mapping[str, Sequence[float | None]]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    interval: str = "auto"
    keep: Sequence[str] | bool = ()  # the outputs that are kept whole
    twins: Sequence[bool] = ()  # whether each policy after the first repeats it

    @cached_property
    def layout(self) -> Layout:
        target, policies = self.rule.target, len(self.policies) or 1
        copies, sequential = self.sampler.copies, self.rule.sequential
        parts = math.prod(map(len, self.sampler.parts.values()))
        return Layout(policies, copies, target.confidence, sequential, self.interval, parts)

    @cached_property
    def reducer(self) -> Reducer | None:
        if not (formulas := [*self.estimator.formulas.values()]) and not self.keep:
            return None
        cuts = [
            self.rule.checkpoints(i).counts for i in range(len(self.keys) // self.layout.policies)
        ]
        period = 1 << 31 if self.sampler.continues else GROUPS
        return Reducer(formulas, self.keep, cuts, period)

    @property
    def suits_cohorts(self) -> bool:
        """Whether a worker can take many points to their ends at once."""
        plain = self.sampler.replicates and not self.keep and not self.timeout
        return plain and self.rule.judges_alike and self.estimator.has_cohorts

    def of_one_point(self) -> Study:
        """Enough for a worker to judge any of them."""
        keys = self.keys[: self.layout.policies]
        return replace(self, keys=keys, params={}, sweep={}, swept={}, known={})

    @property
    def skips(self) -> bool:
        return self.on_error == "skip"

    @property
    def row_keys(self) -> list[str]:
        """The store's key of each copy of each scenario."""
        copies = range(self.sampler.copies)
        return [key + f".{copy}" * bool(copy) for key in self.keys for copy in copies]

    @property
    def options(self) -> dict[str, object]:
        """As `Result.options` gives them."""

        def fields(*names: str) -> dict[str, object]:
            return {name: getattr(self, name) for name in names}

        texts = {label: each.text for label, each in self.estimator.formulas.items()}
        labelled = any(label != text for label, text in texts.items())
        return {
            **fields("seed", "built_in", "params", "sweep", "swept", "policies"),
            **asdict(self.rule.target),
            **fields("metrics", "crn", "on_error", "timeout", "max_time", "keep_samples"),
            **(fields("interval") if self.interval != "auto" else {}),
            **(fields("keep") if self.keep else {}),
            **({"metrics": {k: texts.get(k, k) for k in self.metrics or ()}} if labelled else {}),
            **self.own,
        }
