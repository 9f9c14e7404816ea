"""The parameter sets of a study, checked against the model and keyed by their values."""

from __future__ import annotations

import functools
import hashlib
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from distsim import checks
from distsim.compiled import CompiledModel
from distsim.errors import InputError
from distsim.events import Simulation
from distsim.execution.model.command import Command
from distsim.execution.model.signature import Signature
from distsim.execution.model.survey import Survey, scalar_text
from distsim.execution.rows import Model, Params, Scenario
from distsim.models.replications import CONDITIONS
from distsim.results.metadata import labels_of
from distsim.studies.options import Settings, mapping
from distsim.studies.sweeps import SCENARIO, axes_of

T = TypeVar("T")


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


class Scenarios:
    """Each sweep point under each policy. A policy's parameters override the fixed ones."""

    def __init__(
        self,
        model: Model,
        params: Params | None,
        sweep: Any = None,
        policies: Mapping[str, Params] | None = None,
        *,
        crn: bool = True,
    ) -> None:
        params = dict(params or {})
        self.axes, self.policies = axes_of(sweep), dict(policies or {})
        swept = {name: None for axis in self.axes.values() for each in axis.params for name in each}
        if type(model) is functools.partial and isinstance(model.func, CompiledModel):
            bound = {name: each for name, each in model.keywords.items() if name not in swept}
            model, params = model.func, bound | params
        self.model, self.params, self.signature = model, params, Signature(model)
        if isinstance(model, Command) and "{" not in model.args[0] and not model.program():
            raise InputError(f'the program "{model.args[0]}" is not there, or is not executable.')
        arms = self.policies or {"": {}}
        for policy, own in arms.items():
            for name in swept:
                # In a list of scenarios, `params` holds what a scenario does not say.
                if name in own or (name in params and name in self.axes):
                    where = "in params" if name in params else f'set by the policy "{policy}"'
                    raise InputError(f'"{name}" is both swept and {where}. Keep one of them.')
        self.varied = {*swept, *itertools.chain(*arms.values())}
        self.columns = self._columns(swept)
        self._defaults = _digests(self.signature.defaults)
        self.fixed = {k: v for k, v in _digests(params).items() if self._defaults.get(k) != v}
        self.all: list[Scenario] = []
        self.keys: list[str] = []  # equal only for scenarios with the same rows
        self._cross(arms, crn)

    @classmethod
    def of(
        cls, model: Model, settings: Settings, policies: Mapping[str, Params] | None = None
    ) -> Scenarios:
        return cls(model, settings.params, settings.sweep, policies, crn=settings.crn)

    def _columns(self, swept: Iterable[str]) -> dict[str, list[Any]]:
        """The values that labels do not tell: those in a list of scenarios, and labelled ones."""
        columns, usual = {}, self.signature.defaults | self.params
        for name in swept:
            labels, sets = self.axes.get(name) or self.axes[SCENARIO]
            values = [each.get(name, usual.get(name)) for each in sets]
            if name not in self.axes or [*map(scalar_text, values)] != [*map(scalar_text, labels)]:
                columns[name] = values
        return columns

    def _cross(self, arms: Mapping[str, Params], crn: bool) -> None:
        axes = [[(each, _digests(each)) for each in axis.params] for axis in self.axes.values()]
        digests_of = {policy: _digests(own) for policy, own in arms.items()}
        checked = set()
        for point in itertools.product(*axes):
            values = {name: value for each, _ in point for name, value in each.items()}
            digests = self.fixed | {k: v for _, each in point for k, v in each.items()}
            if (names := tuple(values)) not in checked:
                checked.add(names)
                for own in arms.values():
                    self.signature.check([*self.params, *names, *own])
            texts = set()
            for policy, own in arms.items():
                text = self._text(digests | digests_of[policy])
                if text in texts and not crn:
                    text += twin_suffix(policy)
                texts.add(text)
                self.all.append(Scenario({**self.params, **values, **own}, "" if crn else text))
                self.keys.append(hashlib.sha256(ascii(text).encode()).hexdigest()[:24])

    def _text(self, digests: Mapping[str, str]) -> str:
        """The scope of independent streams (docs/streams.md), which may never change."""
        own = (name for name in sorted(digests) if digests[name] != self._defaults.get(name))
        return "(" + ",".join(f"{name}={digests[name]}" for name in own) + ")"

    def each(self, function: Callable[[Params], T]) -> list[T]:
        """A function's value for each scenario. An error says in which."""
        values = []
        for scenario in self.all:
            try:
                values.append(function(scenario.params))
            except InputError as error:
                varied = {k: v for k, v in scenario.params.items() if k in self.varied}
                where = f" at {listing(varied)}" if varied else ""
                raise InputError(f"{self.signature.name}(){where}: {error}") from None
        return values

    def by_point(self, values: Sequence[T]) -> list[Sequence[T]]:
        arms = len(self.policies) or 1
        return [values[start : start + arms] for start in range(0, len(values), arms)]

    def value(self, name: str, params: Params) -> Any:
        known = {**self.signature.defaults, **params}
        return known[checks.choice("parameter", name, known)]

    def point(self, number: int) -> dict[str, Any]:
        """The parameters that a sweep point sets."""
        chosen = labels_of(number, {name: axis.params for name, axis in self.axes.items()})
        return {name: value for each in chosen.values() for name, value in each.items()}

    def refuse_processes(self) -> None:
        model = self.model
        engine = isinstance(model, type) and issubclass(model, Simulation)
        if engine or inspect.isgeneratorfunction(model) or inspect.iscoroutinefunction(model):
            raise InputError(
                f"{self.signature.name}() is a generator or a simulation with no end. Use "
                "steady_state for its long-run means, or wrap it in a function that runs one "
                "replication and returns its metrics."
            )

    def extras(self, configure: Callable[[Params], Any], wanted: Sequence[str]) -> list[str]:
        """Have a built-in model check each scenario; return the `wanted` beyond its usual ones."""
        usual: dict[str, None] = {}
        self.each(lambda params: usual.update(dict.fromkeys(configure(params).metrics)))
        extras = list(dict.fromkeys(name for name in wanted if name not in usual))
        if extras:
            self.each(lambda params: usual.update(dict.fromkeys(configure(params).extras)))
        for name in extras:
            if name not in usual:
                needs = CONDITIONS.get(name)
                hint = f"It needs {needs}." if needs else checks.suggest(name, usual)
                raise InputError(
                    f'unknown metric "{name}" for {self.signature.name}() with these '
                    f"parameters. {hint}"
                )
        return extras


def twin_suffix(policy: str) -> str:
    """What keeps a policy independent of an earlier one with the same parameters."""
    return f"policy={policy!a}"


def listing(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={checks.brief(value)}" for name, value in params.items())
