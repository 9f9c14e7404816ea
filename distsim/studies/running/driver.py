"""One call of a study: its seed, store and workers, any pilot, and its result."""

from __future__ import annotations

import contextlib
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from distsim.adapters.seeding.generators import Generators
from distsim.errors import DistsimError, InputError, warn
from distsim.execution.checking.verdicts import CompiledDiffers, StoreDiffers
from distsim.execution.cluster.kinds import source_for
from distsim.execution.interrupts import INTERRUPTED, TERMINATED, Interrupts
from distsim.execution.monitoring.monitor import Warnings
from distsim.execution.monitoring.names import Names
from distsim.execution.points import Failed, Points
from distsim.execution.store.folder import Writer
from distsim.execution.store.identity import Identity
from distsim.execution.study import PILOT, Study
from distsim.results.result import Result
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.failures import model_error
from distsim.studies.running.sampling import Call, Sampling
from distsim.studies.running.summary import result_of
from distsim.studies.warnings.warner import FAILED, FINISHED


class Driver:
    """The seed, the store and the clock of one call, which may run a pilot before its study."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.warnings, self._seed = Warnings(setup.scenarios.warnings), setup.seed
        self._identity: Identity | None = None
        source = source_for(setup.workers, setup.client, setup.cluster)
        self._call = Call(setup, source, self.warnings)

    def __enter__(self) -> Driver:
        with contextlib.ExitStack() as stack:
            stack.enter_context(Generators())  # Dask draws from the caller's global generators
            folder = self.setup.store
            self.store = stack.enter_context(Writer(folder)) if folder else None
            self._call.store = self.store
            self._before = self.store.study() if self.store and self.store.has_rows else None
            self._undo = stack.pop_all()
        if self._before and self._seed is None:
            self._seed = self._before[0].seed
        return self

    def __exit__(self, *error: Any) -> None:
        with self._undo:
            self._end(interrupted=error[0] is KeyboardInterrupt)

    def _end(self, *, interrupted: bool = False) -> None:
        """Give the workers back, with a second Ctrl-C held off until that is done."""
        source, self._call.source = self._call.source, None
        with Interrupts(None):
            if source:
                source.close(
                    interrupted=interrupted or self._call.ended in (INTERRUPTED, TERMINATED)
                )

    def _identify(self, store: Writer, study: Study) -> Identity:
        """Once only, before a pilot can change the model's variables."""
        if self._identity is None:
            self._identity = self.setup.identity
            if self._before:
                changes = self._identity.continue_from(study, *self._before, str(store.folder))
                for change in changes:
                    self.warnings.say(change)
        return self._identity

    def _sample(self, points: Points, names: Names) -> None:
        study = points.study
        identity = self._identify(self.store, study) if self.store else None
        try:
            Sampling(self._call, points, names).run(identity)
        except StoreDiffers as difference:
            if self.store:
                self.store.roll_back()
            raise InputError(str(difference)) from None
        names.check()
        if self._call.ended == FINISHED and not any(p.first or p.hopeless for p in points.opened):
            bulky = study.estimator.formulas or (study.keep and study.rule.target.replications)
            if bulky and any(min(point.failed) < point.n for point in points.all):
                return
            for point in points.all:
                if point.first_failure:
                    raise point.first_failure
            raise DistsimError(
                f"{study.model}() returned no number in any replication. It must return one, or "
                'named numbers such as {"wait": 1.5}.'
            )

    def _result(self, points: Points, ended: str) -> Result:
        if self.store:
            points.stored = self.store.rereader(points.study)
        seconds = time.monotonic() - self._call.started
        return result_of(points, self.warnings.heard, ended, seconds, self._call.checks)

    def sample(self, study: Study) -> Points:
        """The study's points after the run. Once a run has been cut short, no other starts."""
        self._seed = study.seed if self._seed is None else self._seed
        points = Points(replace(study, seed=self._seed))
        known, complaints = (
            self.setup.adapter.theory or study.sampler.metrics,
            self.setup.entries.complaints,
        )
        names = Names(points, self.warnings.heard, complaints, known=bool(known))
        try:
            if self._call.ended == FINISHED:
                self._sample(points, names)
            return points
        except Failed as failed:
            names.explain(unusable=not (failed.failure.chain or failed.failure.misuse))
            if failed.failure.misuse:
                where = f"In replication {failed.row:,}, " * study.sampler.replicates
                raise InputError(where + failed.failure.reason) from None
            error: DistsimError = model_error(failed, self.setup, points.study)
        except InputError:
            raise
        except DistsimError as other:
            error = other
        if study.name != PILOT:
            error.result = self._result(points, FAILED)
        raise error from None

    def _give_up_compiled(self, difference: CompiledDiffers) -> None:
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
        if self.store:
            self.store.discard_compiled(warning)
        self.warnings.say(warning)

    def run(self, study: Study) -> Result:
        return self.run_planned(lambda driver: study)

    def run_planned(self, plan: Callable[[Driver], Study]) -> Result:
        """Run the study that `plan` makes, perhaps with a pilot.

        If compiled code fails its check, both start again as Python.
        """
        heard = set(self.warnings.heard)
        try:
            points: Points | None = self.sample(plan(self))
        except CompiledDiffers as difference:
            self.warnings.heard.intersection_update(heard)
            self._give_up_compiled(difference)
            points = None
        points = points or self.sample(plan(self))
        self._end()
        result = self._result(points, self._call.ended)
        if result.best is not None:  # the values themselves, where they are objects
            result.best = self.setup.scenarios.point(result.metadata.best or 0)
        if self._call.ended == TERMINATED:
            print(result, flush=True)
            raise SystemExit(128 + signal.SIGTERM)
        for message in result.warnings:
            if message not in self.warnings.said:
                warn(message, final=True)
        return result


def run_study(setup: Setup, study: Study) -> Result:
    with Driver(setup) as driver:
        return driver.run(study)
