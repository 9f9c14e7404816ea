"""A call's model and options, checked. Each public function makes its `Study` from them."""

from __future__ import annotations

import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from distsim.adapters.adapter import Adapter, Means, Theory
from distsim.adapters.kinds import adapter_for
from distsim.errors import InputError
from distsim.estimators.estimator import Estimator
from distsim.estimators.formulas import Formulas
from distsim.execution.monitoring.names import not_single, unknown_in
from distsim.execution.scenario_table import KnownMeans, ScenarioTable
from distsim.execution.store.folder import Store
from distsim.execution.store.identity import PYTHON, Identity
from distsim.execution.study import PILOT, Outputs, Settings, Study
from distsim.execution.workers.project import Listed
from distsim.expressions.formulas import Formula
from distsim.rows import Model, Params
from distsim.rules.rule import Rule
from distsim.rules.target import Target
from distsim.samplers.sampler import Sampler
from distsim.studies.arguments import options as shared
from distsim.studies.arguments.keys import ExactKeys, StoreKeys
from distsim.studies.arguments.metrics import Metrics
from distsim.studies.arguments.scenarios import Scenarios, key_of
from distsim.studies.arguments.sweeps import recorded
from distsim.studies.running.versions import versions
from distsim.util import checks
from distsim.util.grid import MOST_APART, lazily


@dataclass(frozen=True)
class Particulars:
    """What one kind of study adds to the options that all kinds share."""

    options: Mapping[str, object] = field(default_factory=dict)  # its own, as they were given
    expected: Sequence[str] = ()  # metrics that count from the start, returned or not
    order: Sequence[str] = ()  # metrics that are shown first, even with no row
    extras: Sequence[str] = ()  # metrics that the model computes only on request
    hopeless: Sequence[str | None] = ()  # by sweep point: why it is known to have no answer
    known: KnownMeans = field(default_factory=dict)
    notes: Sequence[str] = ()


def _tagged(study: Study, first_point: int, keys: Sequence[str]) -> Sequence[str]:
    """Return the keys of scenarios, from this point on, made particular to the kind of row."""
    sampler = study.sampler
    extras = study.outputs.extras
    tag = sampler.tag + PILOT if study.name == PILOT else sampler.tag
    if not tag and not extras:
        return keys

    def tagged_key(index: int) -> str:
        point = first_point + index // study.layout.policies
        kind_of_row = tag, sorted(extras), *sampler.key(point)
        return key_of(f"{keys[index]}{kind_of_row!a}")

    return lazily(len(keys), tagged_key)


@dataclass(frozen=True)
class Setup:
    adapter: Adapter
    target: Target
    policies: Mapping[str, Params] | None = None
    params: Params | None = None
    sweep: object = None
    antithetic: bool = False
    controls: object = None
    coefficient: object = "regression"
    metrics: list[str] | None = None
    max_time: float | None = None
    seed: int | None = None
    crn: bool = True
    workers: int | None = None
    client: object = None
    cluster: Mapping[str, Any] | None = None
    files: Listed = field(default_factory=Listed)
    store: str | None = None
    on_error: str = "raise"
    timeout: float | None = None
    keep_samples: bool | None = None
    progress: bool | None = None
    verify: bool = True
    interval: str = "auto"
    keep: Sequence[str] | bool = ()
    texts: Mapping[str, str] = field(default_factory=dict)  # of the metrics that have labels
    plain: Mapping[str, str] = field(default_factory=dict)  # metrics that must be means, and why
    decisive: Sequence[str] = ()  # metrics that a decision rests on
    endless: bool = False  # whether its rows are parts of runs without end
    most_points: int = MOST_APART
    drawn: Params = field(default_factory=dict)  # describes the parameters that differ by row

    @classmethod
    def checked(
        cls,
        model: Model,
        options: Mapping[str, object],
        study: str = "",
        without: Mapping[str, str] | None = None,
    ) -> Setup:
        adapter = adapter_for(model)
        return cls(adapter, **shared.checked(options, adapter.signature.parameters, study, without))

    @cached_property
    def _stored(self) -> tuple[Study, Identity] | None:
        if not self.store or not os.path.isdir(self.store):
            return None
        store = Store(self.store)
        stored = store.study()
        return stored if store.has_rows else None

    @cached_property
    def scenarios(self) -> Scenarios:
        own = Scenarios(
            self.adapter,
            self.params,
            self.sweep,
            self.policies,
            crn=self.crn,
            most=self.most_points,
        )
        known = self._stored[1].scenarios if self._stored else {}
        texts = {name: text for name, (python, text) in known.items() if python != PYTHON}
        if texts and own.portable:
            own.rename({i: texts[k] for i, k in enumerate(own.portable.keys) if k in texts})
        return own

    def _refusal(self, label: str, formula: Formula) -> InputError | None:
        if self.endless and (node := next(formula.by_replication(), None)):
            return node.error(f"{node.symbol} is for replications: a run without end has none.")
        if (why := self.plain.get(label)) and not formula.is_mean:
            return formula.root.error(why)
        if label in self.decisive and formula.is_picture:
            return formula.root.error(
                f"a decision needs one number, and a {formula.root.symbol} has many."
            )
        return None

    @cached_property
    def entries(self) -> Metrics:
        labels = [*(self.metrics or ()), *self.target.named, *self.plain, *self.decisive]
        return Metrics.read(
            {label: self.texts.get(label, label) for label in labels}, self._refusal
        )

    def estimator(self, inner: Estimator[Any]) -> Estimator[Any]:
        if not (own := self.entries).expressions:
            return inner
        return Formulas(inner, own.expressions, own.literal, self.endless, self.plain)

    def extras(self, theory: Theory, wanted: Sequence[str], *, endless: bool) -> list[str]:
        """Have theory check each scenario; return the metrics asked for beyond its usual ones."""
        usual: dict[str, None] = {}
        formulas, model = self.estimator(Estimator()).formulas, f"{self.adapter.signature.name}()"
        each, wanted = self.scenarios.check, [*(self.metrics or ()), *wanted]
        each(lambda params: usual.update(dict.fromkeys(theory.metrics(params, endless=endless))))
        for name in () if isinstance(self.keep, bool) else self.keep:
            checks.choice("output to keep", name, theory.arrays())
        for name in (name for name in theory.arrays() if name in wanted and name not in formulas):
            raise not_single(name, model)
        inside = {k: x for x in formulas.values() for k in x.root.names if k not in theory.arrays()}
        wanted = [*(name for name in wanted if name not in formulas), *inside]
        extras = list(dict.fromkeys(name for name in wanted if name not in usual))
        if extras:
            each(lambda params: usual.update(dict.fromkeys(theory.extras(params, endless=endless))))
        for name in extras:
            if name not in usual:
                if name in self.entries.complaints:
                    raise self.entries.complaints[name]
                if not (needs := theory.needs(name)) and name in inside:
                    raise unknown_in(inside[name], name, model, [*usual, *theory.arrays()])
                hint = f"It needs {needs}." if needs else checks.suggest(name, usual)
                raise InputError(
                    f'unknown metric "{name}" for {model} with these parameters. {hint}'
                )
        return extras

    def known(self, means: Sequence[Means]) -> dict[str, dict[str, list[float | None]]]:
        """Each scenario's true means, as a study holds them."""
        known: dict[str, dict[str, list[float | None]]] = {}
        for place, headings in enumerate(means):
            for heading, own in headings.items():
                own = {k: own[x] for k in self.metrics or own if (x := self.texts.get(k, k)) in own}
                for name in own:
                    if name not in known.setdefault(heading, {}):
                        known[heading][name] = [None] * len(means)
                    known[heading][name][place] = own[name]
        return known

    @cached_property
    def identity(self) -> Identity:
        """It is made once, before a pilot can change the model's variables."""
        scenarios = self.scenarios
        code, parts = self.adapter.fingerprint()
        found = Identity(code, parts, [], scenarios.fixed, sorted(scenarios.varied), versions())
        found.files = dict(self.files.named)
        found.python = PYTHON
        found.source = self.adapter.portable_fingerprint()
        if portable := scenarios.portable:
            found.source_fixed = portable.fixed
            pairs = zip(portable.keys, scenarios.texts, strict=True)
            found.scenarios = {name: (PYTHON, text) for name, text in pairs}
        old = self._stored[1] if self._stored else None
        if old and not old.generations:
            found.coarse = self.adapter.coarse_fingerprints()
        found.join_generation(old)
        return found

    def _exact_keys(self, scenarios: Scenarios, *, by_source: bool) -> ExactKeys:
        built_in = self.adapter.theory is not None
        return ExactKeys(scenarios, self.drawn, numbers_by_value=built_in, by_source=by_source)

    @cached_property
    def _store_keys(self) -> StoreKeys:
        exact_keys = partial(self._exact_keys, self.scenarios)
        return StoreKeys(self.scenarios, exact_keys, self.identity, self._stored)

    def keys_of_added(self, study: Study, added: Scenarios) -> Sequence[str]:
        """Return the keys of scenarios that a rule adds. No earlier format can hold their rows."""
        if not self.store:
            return added.keys
        keys = self._exact_keys(added, by_source=False).keys(self.identity.generation)
        return _tagged(study, study.scenarios.point_count, keys)

    def _scenario_table(self, particulars: Particulars) -> ScenarioTable:
        """Return the labels of the scenarios, under keys that do not yet allow for a store."""
        scenarios = self.scenarios
        return ScenarioTable(
            keys=scenarios.keys,
            params=recorded(scenarios.params),
            sweep={name: axis.labels for name, axis in scenarios.axes.items()},
            swept={name: [*map(recorded, column)] for name, column in scenarios.columns.items()},
            policies={name: recorded(params) for name, params in scenarios.policies.items()},
            twins=scenarios.twins,
            hopeless=particulars.hopeless,
            known=particulars.known,
        )

    def _settings(self) -> Settings:
        """Return the options that all studies share, with a fresh seed if none was given."""
        keep_samples = self.keep_samples
        if keep_samples is None:
            keep_samples = self.scenarios.points <= MOST_APART
        return Settings(
            seed=secrets.randbits(48) if self.seed is None else self.seed,
            crn=self.crn,
            on_error=self.on_error,
            timeout=self.timeout,
            max_time=self.max_time,
            keep_samples=keep_samples,
            interval=self.interval,
        )

    def study(
        self,
        name: str,
        sampler: Sampler,
        estimator: Estimator[Any],
        rule: Rule,
        particulars: Particulars | None = None,
    ) -> Study:
        """Return the study of this model and these options, with the given parts."""
        particulars = particulars or Particulars()
        scenarios = self._scenario_table(particulars)
        estimator = self.estimator(estimator)
        outputs = Outputs(
            metrics=self.metrics,
            expected=list(dict.fromkeys([*particulars.expected, *estimator.formulas])),
            order=particulars.order,
            extras=particulars.extras,
            keep=self.keep,
        )
        study = Study(
            name,
            sampler,
            estimator,
            rule,
            model=self.scenarios.signature.name,
            built_in=self.adapter.theory is not None,
            versions=versions(),
            scenarios=scenarios,
            outputs=outputs,
            settings=self._settings(),
            own_options=recorded(dict(particulars.options)),
            notes=[*self.scenarios.notes, *particulars.notes],
        )
        if not self.store:
            return study
        keys = self._store_keys.keys(study, partial(_tagged, study, 0))
        return replace(study, scenarios=replace(scenarios, keys=keys))
