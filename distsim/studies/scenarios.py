"""The parameter sets of a study, checked against the model and keyed by their values."""

from __future__ import annotations

import functools
import hashlib
import inspect
import itertools
from collections.abc import Mapping
from typing import Any

from distsim import checks
from distsim.compiled import CompiledModel
from distsim.errors import InputError
from distsim.execution.model.command import Command
from distsim.execution.model.signature import Signature
from distsim.execution.model.survey import Survey, scalar_text
from distsim.execution.rows import Model, Params, Scenario
from distsim.studies.options import mapping
from distsim.studies.sweeps import axes_of


def _digests(params: Params) -> dict[str, str]:
    return {name: _digest(value) for name, value in params.items()}


def _digest(value: Any) -> str:
    return scalar_text(value) or Survey().fingerprint(value)


def checked_policies(policies: Any) -> dict[str, Params]:
    given = mapping("policies", policies)
    if len(given) < 2:
        raise InputError(
            'compare needs two or more policies, such as {"now": {"servers": 2}, '
            '"planned": {"servers": 3}}.'
        )
    checked = {str(name): mapping(f'the policy "{name}"', each) for name, each in given.items()}
    if len(checked) < len(given):
        raise InputError("two policies have the same name.")
    return dict(checked)


def _check_model(model: Model, name: str) -> None:
    if inspect.isgeneratorfunction(model) or inspect.iscoroutinefunction(model):
        raise InputError(
            f"{name}() is a generator or a coroutine. A model runs one whole replication and "
            "returns its metrics: wrap it in a function that does so."
        )
    if isinstance(model, Command) and "{" not in model.args[0] and not model.program():
        raise InputError(f'the program "{model.args[0]}" is not there, or is not executable.')


class Scenarios:
    """Each sweep point under each policy. A policy's parameters override the fixed ones."""

    def __init__(
        self,
        model: Model,
        params: Params | None,
        sweep: Mapping[str, Any] | None = None,
        policies: Mapping[str, Params] | None = None,
        *,
        crn: bool = True,
    ) -> None:
        params = dict(params or {})
        self.axes, self.policies = axes_of(sweep), dict(policies or {})
        if type(model) is functools.partial and isinstance(model.func, CompiledModel):
            bound = {name: each for name, each in model.keywords.items() if name not in self.axes}
            model, params = model.func, bound | params
        self.model, self.params, self.signature = model, params, Signature(model)
        _check_model(model, self.signature.name)
        arms = self.policies or {"": {}}
        for policy, own in arms.items():
            self.signature.check([*params, *self.axes, *own])
            for name in self.axes:
                if name in params or name in own:
                    where = "in params" if name in params else f'set by the policy "{policy}"'
                    raise InputError(f'"{name}" is both swept and {where}. Keep one of them.')
        self.varied = {*self.axes, *itertools.chain(*arms.values())}
        self._defaults = _digests(self.signature.defaults)
        self.fixed = {k: v for k, v in _digests(params).items() if self._defaults.get(k) != v}
        self.all: list[Scenario] = []
        self.keys: list[str] = []  # equal only for scenarios with the same rows
        self._cross(arms, crn)

    def _cross(self, arms: Mapping[str, Params], crn: bool) -> None:
        columns = [[(each, _digest(each)) for each in axis.values] for axis in self.axes.values()]
        digests_of = {policy: self.fixed | _digests(own) for policy, own in arms.items()}
        for point in itertools.product(*columns):
            values = {name: each[0] for name, each in zip(self.axes, point, strict=True)}
            digests = {name: each[1] for name, each in zip(self.axes, point, strict=True)}
            texts = set()
            for policy, own in arms.items():
                text = self._text(digests_of[policy] | digests)
                if text in texts and not crn:
                    text += twin_suffix(policy)
                texts.add(text)
                self.all.append(Scenario({**self.params, **values, **own}, "" if crn else text))
                self.keys.append(hashlib.sha256(ascii(text).encode()).hexdigest()[:24])

    def _text(self, digests: Mapping[str, str]) -> str:
        """The scope of independent streams (docs/streams.md), which may never change."""
        own = (name for name in sorted(digests) if digests[name] != self._defaults.get(name))
        return "(" + ",".join(f"{name}={digests[name]}" for name in own) + ")"

    def check_compiled(self, wanted: list[str]) -> None:
        """Have a built-in model check every parameter set, and the names of the metrics."""
        if not isinstance(self.model, CompiledModel):
            return
        offered: dict[str, None] = {}
        for scenario in self.all:
            try:
                offered |= dict.fromkeys(self.model.configure(**scenario.params).metrics)
            except InputError as error:
                varied = {k: v for k, v in scenario.params.items() if k in self.varied}
                where = f" at {listing(varied)}" if varied else ""
                raise InputError(f"{self.signature.name}(){where}: {error}") from None
        for name in wanted:
            if name not in offered:
                raise InputError(
                    f'unknown metric "{name}" for {self.signature.name}() with these parameters. '
                    + checks.suggest(name, offered)
                )


def twin_suffix(policy: str) -> str:
    """What keeps a policy independent of an earlier one with the same parameters."""
    return f"policy={policy!a}"


def listing(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={checks.brief(value)}" for name, value in params.items())
