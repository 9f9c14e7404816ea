"""A call's model and options, checked. Each public function makes its `Study` from them."""

from __future__ import annotations

import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from distsim.adapters.adapter import Means, Theory
from distsim.adapters.outputs.counting import with_values_quickly
from distsim.errors import InputError
from distsim.estimators.estimator import Estimator
from distsim.estimators.formulas import Formulas
from distsim.execution.scenario_table import KnownMeans, ScenarioTable
from distsim.execution.size import Size
from distsim.execution.store.identity import Identity
from distsim.execution.study import Outputs, Settings, Study
from distsim.expressions import syntax
from distsim.expressions.formulas import Formula
from distsim.rows import Params
from distsim.rules.rule import Rule
from distsim.samplers.sampler import Sampler
from distsim.studies.arguments.bindings import Bindings, notes_on_thresholds, possible_thresholds
from distsim.studies.arguments.built_in import (
    extra_metrics,
    known_means_by_heading,
    warnings_and_notes,
)
from distsim.studies.arguments.fitted import descriptions_of_fitted, notes_on_fitted
from distsim.studies.arguments.identity import (
    StoredStudy,
    identity_of,
    keep_stored_streams,
    stored_study,
)
from distsim.studies.arguments.keys import ExactKeys
from distsim.studies.arguments.labels import recorded
from distsim.studies.arguments.metrics import Metrics
from distsim.studies.arguments.options import CheckedOptions
from distsim.studies.arguments.scenarios import Scenarios
from distsim.studies.arguments.store_keys import StoreKeys, with_row_type
from distsim.studies.running.versions import versions
from distsim.util.grid import MOST_SEPARATE_POINTS, Objects

_FRESH_SEED_BITS = 48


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


@dataclass(frozen=True, kw_only=True)
class Setup(CheckedOptions):
    """A checked call, with its scenarios, its metrics and its identity in a store.

    `Setup.checked` makes one, and a kind of study sets the fields below by `dataclasses.replace`.
    """

    policies: Mapping[str, Params] | None = None
    plain: Mapping[str, str] = field(default_factory=dict)  # metrics that must be means, and why
    decisive: Sequence[str] = ()  # metrics that a decision rests on
    cost: str | None = None  # a decision's, if it is an expression
    endless: bool = False  # whether its rows are parts of runs without end
    most_points: int = MOST_SEPARATE_POINTS
    drawn: Params = field(default_factory=dict)  # describes the parameters that differ by row
    objects: Objects = field(default_factory=dict)  # which a rule proposes by their labels
    origin: Setup | None = None  # that of the call, if this is for one of its several studies
    started: float = field(default_factory=time.monotonic)  # from when `max_time` counts

    @property
    def names_in_expressions(self) -> list[str]:
        """The names that a sweep may set though the model does not take them."""
        names = possible_thresholds(self.metric_entries.templates.values())
        if self.cost:
            names += syntax.parse(self.cost).names
        return [name for name in dict.fromkeys(names) if name not in self.drawn]

    @cached_property
    def whole_sweep(self) -> Scenarios:
        """Each of the user's sweep points under each policy, with any thresholds."""
        return Scenarios(
            self.adapter,
            self.params,
            self.sweep,
            self.policies,
            crn=self.crn,
            most_points=self.most_points,
            in_expressions=self.names_in_expressions,
        )

    @cached_property
    def scenarios(self) -> Scenarios:
        """The model's own sweep points under each policy, which are the loop's."""
        scenarios = self.whole_sweep.of_model()
        if self._stored:
            keep_stored_streams(scenarios, self._stored.identity)
        return scenarios

    # The metrics.

    @cached_property
    def metric_entries(self) -> Metrics:
        """Every metric that the call mentions, sorted into expressions and plain names."""
        labels = [*(self.metrics or ()), *self.target.named, *self.plain, *self.decisive]
        texts = {label: self.texts.get(label, label) for label in labels}
        return Metrics.read(texts, self._objection_to)

    def _objection_to(self, label: str, formula: Formula) -> InputError | None:
        """Return the error that says why this study cannot estimate a formula, or None."""
        if self.endless:
            for node in formula.by_replication():
                return node.error(f"{node.symbol} is for replications: a run without end has none.")
        why_plain = self.plain.get(label)
        if why_plain and not formula.is_mean:
            return formula.root.error(why_plain)
        if label in self.decisive and formula.is_picture:
            return formula.root.error(
                f"a decision needs one number, and a {formula.root.symbol} has many."
            )
        return None

    @cached_property
    def _bindings(self) -> Bindings:
        return Bindings(self.metric_entries.templates, self.whole_sweep, self.scenarios, self.drawn)

    def _with_expressions(self, estimator: Estimator[Any], copies: int = 1) -> Estimator[Any]:
        """Return the estimator, wrapped in one for expressions if any metric is an expression."""
        entries = self.metric_entries
        if not entries.expressions:
            return estimator
        formulas = Formulas(
            estimator,
            entries.expressions,
            entries.literal,
            self.endless,
            self.plain,
            with_values=with_values_quickly,
        )
        return self._bindings.estimator(formulas, copies)

    @property
    def formulas(self) -> Mapping[str, Formula]:
        """The expressions by their labels in the loop, with any thresholds written in."""
        return self._with_expressions(Estimator()).formulas

    def extra_metrics(self, theory: Theory, wanted: Sequence[str], *, endless: bool) -> list[str]:
        """Return the metrics that a built-in model must compute beyond its usual ones.

        They are among the user's `metrics` and those `wanted`. This also has the model's `theory`
        check the scenarios, and the names of the metrics and of the outputs to keep.
        """
        return extra_metrics(
            theory,
            self.scenarios,
            wanted=self._bindings.labels([*(self.metrics or ()), *wanted]),
            kept=() if isinstance(self.keep, bool) else self.keep,
            formulas=self.formulas,
            complaints=self.metric_entries.complaints,
            endless=endless,
        )

    def known_means(self, means: Sequence[Means]) -> KnownMeans:
        """Return the true means of the study's metrics, given theory's for each scenario."""
        return known_means_by_heading(means, self.metrics, self.texts)

    def _cautions(self, outputs: Outputs, estimator: Estimator[Any]) -> tuple[list[str], list[str]]:
        """Return the warnings and the notes of a built-in model's theory."""
        theory = self.adapter.theory
        if not theory:
            return [], []
        used = None
        if outputs.metrics and outputs.keep is not True:
            used = {*outputs.metrics, *outputs.expected, *(outputs.keep or ())}
            for label, formula in estimator.formulas.items():
                used.discard(label)
                used.update(formula.root.names)
        return warnings_and_notes(theory, self.scenarios, used, endless=self.endless)

    # The store.

    @cached_property
    def _stored(self) -> StoredStudy | None:
        """The study that the store already has rows of, if there is one."""
        return self.origin._stored if self.origin else stored_study(self.store)

    @cached_property
    def identity(self) -> Identity:
        """What a store tells this model by. It is made once, before a pilot can alter the model."""
        if self.origin:
            return self.origin.identity
        scenarios = self.scenarios
        stored_identity = self._stored.identity if self._stored else None
        return identity_of(self.adapter, scenarios, self.files, stored_identity)

    def _exact_keys(self, scenarios: Scenarios, *, by_source: bool) -> ExactKeys:
        """Return what keys these scenarios, telling functions by their source or their bytecode."""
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
        return with_row_type(keys, study, first_point=study.scenarios.point_count)

    # The study.

    def _scenario_table(self, particulars: Particulars) -> ScenarioTable:
        """Return the labels of the scenarios, under keys that do not yet allow for a store."""
        scenarios = self.scenarios
        # What is drawn stands among the fixed parameters only to be checked.
        fixed = self.whole_sweep.params
        fixed = {name: value for name, value in fixed.items() if name not in self.drawn}
        return ScenarioTable(
            keys=scenarios.keys,
            params=recorded(fixed),
            sweep=scenarios.labels,
            swept=scenarios.recorded_columns(),
            policies={name: recorded(params) for name, params in scenarios.policies.items()},
            twins=scenarios.twins,
            hopeless=particulars.hopeless,
            known=particulars.known,
            fitted=descriptions_of_fitted(scenarios),
        )

    def _settings(self) -> Settings:
        """Return the options that all studies share, with a fresh seed if none was given."""
        keep_samples = self.keep_samples
        if keep_samples is None:
            keep_samples = self.whole_sweep.point_count <= MOST_SEPARATE_POINTS
        return Settings(
            seed=secrets.randbits(_FRESH_SEED_BITS) if self.seed is None else self.seed,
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
        estimator = self._with_expressions(estimator, sampler.copies)
        bindings = self._bindings
        unfolding = bindings.unfolding()
        if unfolding:
            rule = replace(rule, target=bindings.target(rule.target))
        expected = bindings.labels(particulars.expected)
        outputs = Outputs(
            metrics=self.metrics and bindings.labels(self.metrics),
            expected=list(dict.fromkeys([*expected, *estimator.formulas])),
            order=particulars.order,
            extras=particulars.extras,
            keep=self.keep,
        )
        warnings, notes_of_theory = self._cautions(outputs, estimator)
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
            notes=[
                *self.scenarios.notes,
                *notes_on_thresholds(self.whole_sweep),
                *notes_on_fitted(self.scenarios),
                *particulars.notes,
                *notes_of_theory,
            ],
            warnings=warnings,
            unfolding=unfolding,
        )
        Size.of_study(study).check()
        if not self.store:
            return study
        keys = self._store_keys.keys(study)
        return replace(study, scenarios=replace(scenarios, keys=keys))
