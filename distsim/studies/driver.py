"""Takes a study through the loop: the store before, the monitor during, and the result after."""

from __future__ import annotations

import contextlib
import functools
import signal
import time
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.adapters.adapter import Preparation
from distsim.adapters.caller import Request
from distsim.adapters.seeding import Generators
from distsim.errors import DistsimError, InputError, warn
from distsim.execution import loop
from distsim.execution.allowance import in_batch_job
from distsim.execution.cluster.kinds import source_for
from distsim.execution.executors import executor_for
from distsim.execution.interrupts import INTERRUPTED, TERMINATED, Interrupts
from distsim.execution.job import Job
from distsim.execution.monitor import Monitor, Warnings
from distsim.execution.names import Names
from distsim.execution.points import Failed, Points
from distsim.execution.progress import Progress
from distsim.execution.store.folder import Writer
from distsim.execution.store.identity import Identity
from distsim.execution.study import PILOT, Study
from distsim.results.result import Result
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.target import FLOOR
from distsim.studies.failures import model_error
from distsim.studies.setup import Setup
from distsim.studies.summary import result_of
from distsim.studies.warnings import FAILED, FINISHED


def _job(setup: Setup, points: Points, warnings: Warnings) -> Job:
    study = points.study
    scenarios, sampler = setup.scenarios.all, study.sampler
    if study.name == PILOT:
        scenarios = [each._replace(scope=each.scope + PILOT) for each in scenarios]
    if (copies := sampler.copies) > 1:
        scenarios = sampler.copied(scenarios, study.seed)
    typical = [place * copies + i for place in setup.scenarios.typical for i in range(copies)]
    reducer, formulas = study.reducer, study.estimator.formulas
    if reducer and setup.store and not sampler.continues:
        # Sketches also end at the usual checkpoints, so that they can serve any target later.
        usual = Checkpoints.growing(FLOOR, study.rule.checkpoints(0).last).counts
        reducer = replace(reducer, cuts=[np.union1d(reducer.cuts[0], usual)] * len(reducer.cuts))
    inside = [*reducer.names, *(each.text for each in formulas.values())] if reducer else []
    metrics = (
        study.metrics
        and [k for k in (*study.metrics, *study.expected) if k not in formulas] + inside
    )
    if not sampler.replicates or (setup.store and setup.adapter.compiled):
        metrics = None  # a store gets every metric, so that a later call may ask for any
    fold = type(study.estimator).fold
    request = Request(
        scenarios,
        study.seed,
        metrics,
        study.extras,
        study.skips,
        fold=fold,
        reducer=reducer,
        timeout=study.timeout,
        typical=typical,
    )
    caller, tell = functools.partial(sampler.caller, request=request), Progress(setup.progress).tell
    adapter = setup.adapter.prepared(Preparation(request, caller, tell, warnings.say))
    return Job(adapter, sampler, request, study.of_one_point() if points.in_cohorts else None)


class Driver:
    """The seed, the store and the clock of one call, which may run a pilot before its study."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.started, self.ended = setup, time.monotonic(), FINISHED
        self.warnings, self._seed = Warnings(setup.scenarios.warnings), setup.seed
        self._identity: Identity | None = None
        self._source = source_for(setup.workers, setup.client, setup.cluster)

    def __enter__(self) -> Driver:
        with contextlib.ExitStack() as stack:
            stack.enter_context(Generators())  # Dask draws from the caller's global generators
            folder = self.setup.store
            self.store = stack.enter_context(Writer(folder)) if folder else None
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
        source, self._source = self._source, None
        with Interrupts(None):
            if source:
                source.close(interrupted=interrupted or self.ended in (INTERRUPTED, TERMINATED))

    def _identify(self, store: Writer, study: Study) -> Identity:
        """Once only, before a pilot can change the model's variables."""
        if self._identity is None:
            self._identity = self.setup.identity(study.versions)
            if self._before:
                changes = self._identity.continue_from(study, *self._before, str(store.folder))
                self.warnings.heard.update(changes)
        return self._identity

    def _resume(self, store: Writer, monitor: Monitor, afterwards: contextlib.ExitStack) -> None:
        study, identity = monitor.study, self._identify(store, monitor.study)
        monitor.planner.restore(store.rows(study))
        self.warnings.heard.update(store.warnings)
        monitor.names.check()
        if store.damaged:
            warn(f"Damaged records in the store {store.folder} were passed over and are run again.")

        def describe_again() -> None:
            if identity.note_changes(self.setup.adapter.fingerprint()[1]):
                store.describe(study, identity)

        if monitor.planner.busy or study.name != PILOT:
            store.describe(study, identity)
            afterwards.callback(describe_again)
            store.begin(study)
            monitor.tell = functools.partial(setattr, store.lease, "progress")
            for scenario in monitor.planner.active if study.sampler.continues else ():
                if state := store.states.read(scenario):
                    monitor.planner.states[scenario] = state

    def _sample(self, points: Points, names: Names) -> None:
        setup, study = self.setup, points.study
        planner = loop.planner_for(points, stored=bool(self.store))
        if self.store:
            points.stored = self.store.rereader(study)  # so that no table is held meanwhile
        monitor = Monitor(points, planner, names, self.warnings)
        with contextlib.ExitStack() as afterwards:
            if self.store:
                self._resume(self.store, monitor, afterwards)
            if planner.busy:
                where = self._source, setup.files.digests, names.on_trial
                executor = executor_for(
                    _job(setup, points, self.warnings), *where, stored=bool(self.store)
                )
                watched = in_batch_job() or bool(self._source and self._source.remote)
                progress = afterwards.enter_context(Progress(setup.progress, watched=watched))
                deadline = study.max_time and self.started + study.max_time
                turn = functools.partial(monitor.turn, executor, progress)
                self.ended = loop.sample(planner, executor, self.store, deadline, turn) or FINISHED
        monitor.names.check()
        if self.ended == FINISHED and not any(p.first or p.hopeless for p in points.opened):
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
        return result_of(points, self.warnings.heard, ended, time.monotonic() - self.started)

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
            if self.ended == FINISHED:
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

    def run(self, study: Study) -> Result:
        points = self.sample(study)
        self._end()
        result = self._result(points, self.ended)
        if result.best is not None:  # the values themselves, where they are objects
            result.best = self.setup.scenarios.point(result.metadata.best or 0)
        if self.ended == TERMINATED:
            print(result, flush=True)
            raise SystemExit(128 + signal.SIGTERM)
        for message in result.warnings:
            if message not in self.warnings.said:
                warn(message, final=True)
        return result


def run_study(setup: Setup, study: Study) -> Result:
    with Driver(setup) as driver:
        return driver.run(study)
