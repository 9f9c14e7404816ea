"""One call of a study: its seed, store and workers, any pilot, and its result."""

from __future__ import annotations

import contextlib
import functools
import signal
import time
from collections.abc import Callable
from dataclasses import replace

from distsim.adapters.seeding.generators import Generators
from distsim.errors import DistsimError, InputError, warn
from distsim.estimators.bound_formulas import BoundFormulas
from distsim.execution.checking.verdicts import CompiledDiffers, StoreDiffers
from distsim.execution.cluster.kinds import source_for
from distsim.execution.interrupts import INTERRUPTED, TERMINATED, Interrupts
from distsim.execution.monitoring.monitor import Warnings
from distsim.execution.monitoring.names import Names, OutputsWin
from distsim.execution.points import Failed, Points
from distsim.execution.store.identity import Identity
from distsim.execution.store.writer import Writer
from distsim.execution.study import PILOT, Study
from distsim.results.result import Result
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.failures import model_error
from distsim.studies.running.proposals import keyed_points, with_added_points
from distsim.studies.running.sampling import Call, Sampling
from distsim.studies.running.summary import result_of
from distsim.studies.warnings.warner import FAILED, FINISHED


def _require_a_number(points: Points) -> None:
    """Raise if a finished study has nothing to show: all its rows failed, or none had a number."""
    study = points.study
    if any(point.first_seen or point.hopeless for point in points.opened):
        return
    keeps_tables = study.outputs.keep and study.rule.target.replications
    needs_no_number = study.estimator.formulas or keeps_tables
    if needs_no_number and any(min(point.failed) < point.n for point in points.opened):
        return
    for point in points.all:
        if point.first_failure:
            raise point.first_failure
    raise DistsimError(
        f"{study.model}() returned no number in any replication. It must return one, or "
        'named numbers such as {"wait": 1.5}.'
    )


class Driver:
    """The seed, the store and the workers of one call, which may run a pilot before its study.

    It holds them inside its `with` block.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.warnings = Warnings(setup.scenarios.remarks)
        self._seed = setup.seed  # the user's, or else the store's, or else the first study's
        self._identity: Identity | None = None
        self._earlier: tuple[Study, Identity] | None = None  # what the store held
        source = source_for(setup.workers, setup.client, setup.cluster)
        self._call = Call(setup, source, self.warnings)

    def __enter__(self) -> Driver:
        """Lock the store, if any, and take its seed unless the user gave one."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(Generators())  # Dask draws from the caller's global generators
            if self.setup.store:
                store = stack.enter_context(Writer(self.setup.store))
                self._call.store = store
                if store.has_rows:
                    self._earlier = store.study()
            self._cleanups = stack.pop_all()
        if self._earlier and self._seed is None:
            earlier_study, _ = self._earlier
            self._seed = earlier_study.settings.seed
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        with self._cleanups:
            self._release_workers(interrupted=error_type is KeyboardInterrupt)

    def _release_workers(self, *, interrupted: bool = False) -> None:
        """Give the workers back, with a second Ctrl-C held off until that is done."""
        source = self._call.source
        self._call.source = None
        was_stopped = interrupted or self._call.ended in (INTERRUPTED, TERMINATED)
        with Interrupts(None):
            if source:
                source.close(interrupted=was_stopped)

    def go_on_with(self, setup: Setup) -> None:
        """Run the next studies of the call with this setup, which differs in its scenarios."""
        self.setup = setup
        self._call.setup = setup
        self.warnings.heard.update(setup.scenarios.remarks)

    def _identify(self, store: Writer, study: Study) -> Identity:
        """Return the call's identity, once the store has accepted it as that of its own rows.

        That is settled once only, before a pilot can change the model's variables.
        """
        if self._identity is None:
            self._identity = self.setup.identity
            if self._earlier:
                remarks = self._identity.continue_from(study, *self._earlier, str(store.folder))
                self.warnings.hear(remarks)
        return self._identity

    def _fill(self, study: Study, points: Points, names: Names) -> None:
        """Give the points their rows, from the store and from the workers."""
        store = self._call.store
        identity = self._identify(store, study) if store else None
        try:
            Sampling(self._call, study, points, names).run(identity)
        except StoreDiffers as difference:
            if store:
                store.roll_back()
            raise InputError(str(difference)) from None
        names.check()
        if self._call.ended == FINISHED:
            _require_a_number(points)

    def _result(self, points: Points, ended: str) -> Result:
        """Return the result of these points, with all that the call has remarked and checked."""
        if self._call.store:
            points.stored = self._call.store.rereader(points.study)
        seconds = time.monotonic() - self.setup.started
        return result_of(points, self.warnings.heard, ended, seconds, self._call.checks)

    def sample(self, study: Study) -> Points:
        """Run a pilot or a study, and return its points. Once one is cut short, no other starts.

        If the model fails, the error carries the result so far.
        """
        if self._seed is None:
            self._seed = study.settings.seed
        study = replace(study, settings=replace(study.settings, seed=self._seed))
        points = Points(study, functools.partial(keyed_points, self.setup), planned=True)
        names_are_known = bool(self.setup.adapter.theory or study.sampler.metrics)
        complaints = self.setup.metric_entries.complaints
        parameters = self.setup.whole_sweep.names
        names = Names(
            points, self.warnings.heard, complaints, known=names_are_known, parameters=parameters
        )
        try:
            if self._call.ended == FINISHED:
                self._fill(study, points, names)
            return points
        except OutputsWin as outputs:
            assert isinstance(study.estimator, BoundFormulas)  # no other reads parameters
            return self.sample(replace(study, estimator=study.estimator.without(outputs.names)))
        except Failed as failed:
            failure = failed.failure
            names.explain(unusable=not (failure.chain or failure.misuse))
            if failure.misuse:
                raise InputError(study.sampler.misuse(failed.row, failure.reason)) from None
            setup = with_added_points(self.setup, points)
            error: DistsimError = model_error(failed, setup, points)
        except InputError:
            raise
        except DistsimError as other:
            error = other
        if study.name != PILOT:
            error.result = self._result(points, FAILED)
        raise error from None

    def _give_up_compiled(self, difference: CompiledDiffers) -> None:
        """Have the model run as Python from now on, discard its compiled rows, and say why."""
        warning = (
            f"{self.setup.adapter.signature.name}() runs as plain Python, because its compiled "
            f"code failed a check: {difference}. The compiled rows were thrown away, so the result "
            "is right. Unless the manual lists this under what differs from Python, it is a fault "
            "in distsim: please report it."
        )
        self._call.python_only = True
        self._call.checks.append(
            "The compiled code failed its check against plain Python, so the model ran as Python."
        )
        if self._call.store:
            self._call.store.discard_compiled(warning)
        self.warnings.say(warning)

    def _sample_planned(self, plan: Callable[[Driver], Study]) -> Points:
        """Run what `plan` makes. If compiled code fails its check, start all again as Python."""
        heard_before = self.warnings.heard.copy()
        try:
            return self.sample(plan(self))
        except CompiledDiffers as difference:
            self.warnings.heard = heard_before
            self._give_up_compiled(difference)
        return self.sample(plan(self))

    def run(self, study: Study) -> Result:
        """Run a study that needs no pilot, and return its result."""
        return self.run_planned(lambda driver: study)

    def run_planned(self, plan: Callable[[Driver], Study]) -> Result:
        """Run the study that `plan` makes, perhaps after a pilot, and return its result."""
        try:
            points = self._sample_planned(plan)
            self._release_workers()
            result = self._result(points, self._call.ended)
        except MemoryError as error:  # a study's size is checked only by the least that it takes
            raise DistsimError(
                "the study has run out of memory. Run the sweep in parts with one seed, name fewer "
                "metrics, or keep fewer samples and tables."
            ) from error
        if result.metadata.best is not None:  # the values themselves, where they are objects
            scenarios = with_added_points(self.setup, points).whole_sweep
            result.best = scenarios.params_at_point(result.metadata.best)
        if self._call.ended == TERMINATED:
            print(result, flush=True)
            raise SystemExit(128 + signal.SIGTERM)
        for message in result.warnings:
            if message not in self.warnings.said:
                warn(message, final=True)
        return result


def run_study(setup: Setup, study: Study) -> Result:
    """Run a study that needs no pilot, on the workers and with the store of its setup."""
    with Driver(setup) as driver:
        return driver.run(study)
