"""Takes a study through the loop: the store before it, the watch during it, the result after."""

from __future__ import annotations

import contextlib
import functools
import secrets
import signal
import time
from typing import Any

from distsim.compiled import Compiled
from distsim.errors import DistsimError, InputError, warn
from distsim.execution import loop
from distsim.execution.executors import executor_for
from distsim.execution.interrupts import TERMINATED
from distsim.execution.model.ambient import Ambient
from distsim.execution.model.command import Command
from distsim.execution.progress import Progress
from distsim.execution.rows import Job
from distsim.execution.store import Writer
from distsim.results.result import Result
from distsim.studies.concluding import estimator_for, restore, result_of, stored_study
from distsim.studies.doubts import FAILED, FINISHED
from distsim.studies.estimator import Estimator, Failed
from distsim.studies.failures import model_error
from distsim.studies.identity import Identity
from distsim.studies.options import Settings
from distsim.studies.outline import PILOT, Outline, Study
from distsim.studies.watching import Watch


def _job(study: Study, seed: int) -> Job:
    settings, model = study.settings, study.sampler or study.scenarios.model
    rows = study.rows or study.scenarios.all
    if study.copies > 1:
        rows = [row._replace(copy=copy) for row in rows for copy in range(study.copies)]
    metrics = settings.metrics and [*settings.metrics, *study.expected]
    if study.sampler or (settings.store and isinstance(model, Compiled)):
        metrics = None  # a store gets every metric, so that a later call may ask for any
    antithetic = bool(study.options.get("antithetic"))
    return Job(model, rows, seed, metrics, settings.on_error == "skip", study.extras, antithetic)


class Conductor:
    """The seed, the store and the clock of one call, which may run a pilot before its study."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.started, self.ended = settings, time.monotonic(), FINISHED
        self.heard: set[str] = set()
        self.said: set[str] = set()
        self._identity: Identity | None = None

    def __enter__(self) -> Conductor:
        with contextlib.ExitStack() as stack:
            stack.enter_context(Ambient())  # Dask draws from the caller's global generators
            folder = self.settings.store
            self.store = stack.enter_context(Writer(folder)) if folder else None
            self.before = stored_study(self.store) if self.store and self.store.has_rows else None
            self._undo = stack.pop_all()
        fresh = self.before[0].seed if self.before else secrets.randbits(48)
        self.seed = fresh if self.settings.seed is None else self.settings.seed
        return self

    def __exit__(self, *error: Any) -> None:
        self._undo.__exit__(*error)

    def _resume(
        self, store: Writer, study: Study, watch: Watch, afterwards: contextlib.ExitStack
    ) -> None:
        outline = watch.estimator.outline
        if self._identity is None:  # taken once, before a pilot can change the model's variables
            self._identity = Identity(study.scenarios, outline)
            if self.before:
                earlier, old = self.before
                self.heard.update(self._identity.continue_from(old, earlier, str(store.folder)))
        identity = self._identity
        restore(watch.planner, store, outline)
        self.heard.update(store.doubts)
        watch.check_metrics()
        if store.damaged:
            warn(f"Damaged records in the store {store.folder} were passed over and are run again.")

        def describe() -> None:
            store.describe({"outline": outline.to_json(), "identity": identity.to_json()})

        def describe_again() -> None:
            if identity.note_what_the_run_changed():
                describe()

        if watch.planner.active or study.name != PILOT:
            describe()
            afterwards.callback(describe_again)
            store.begin(outline.row_keys, self.settings.timeout, skip=outline.skips)

    def _sample(self, study: Study, estimator: Estimator) -> None:
        settings, planner = study.settings, estimator.planner(estimator.points)
        planner.folding = not self.store
        job = _job(study, self.seed)
        unchecked = not isinstance(study.scenarios.model, Compiled) and study.estimator != "restart"
        wanted = [*(settings.metrics or ()), *study.expected] * unchecked
        watch = Watch(estimator, planner, wanted, self.heard, self.said)
        with contextlib.ExitStack() as afterwards:
            if self.store:
                self._resume(self.store, study, watch, afterwards)
            if planner.active:
                where = settings.workers, settings.client, settings.timeout
                executor = executor_for(job, *where, watch.on_trial)
                progress = afterwards.enter_context(Progress(settings.progress))
                deadline = settings.max_time and self.started + settings.max_time
                turn = functools.partial(watch.turn, executor, progress)
                self.ended = loop.sample(planner, executor, self.store, deadline, turn) or FINISHED
        watch.check_metrics()
        if self.ended == FINISHED and not any(p.first or p.hopeless for p in estimator.points):
            for point in estimator.points:
                if point.first_failure:
                    raise point.first_failure
            raise DistsimError(
                f"{estimator.outline.model}() returned no number in any replication. It must "
                'return one, or named numbers such as {"wait": 1.5}.'
            )

    def sample(self, study: Study) -> Any:
        """The study's estimator after the run. Once a run has been cut short, no other starts."""
        estimator = estimator_for(Outline.of(study, self.seed))
        try:
            if self.ended == FINISHED:
                self._sample(study, estimator)
            return estimator
        except Failed as failed:
            error: DistsimError = model_error(failed, study, estimator.outline)
        except InputError:
            raise
        except DistsimError as other:
            error = other
        if study.name != PILOT:
            error.result = result_of(estimator, self.heard, FAILED, time.monotonic() - self.started)
        raise error from None

    def conclude(self, study: Study) -> Result:
        model = study.scenarios.model
        if isinstance(model, Command) and not {"seed", "replication"} & {*model.placeholders}:
            self.heard.add(
                "The command has no {seed} among its arguments, so its results cannot be "
                "reproduced, and share no random numbers."
            )
        estimator = self.sample(study)
        result = result_of(estimator, self.heard, self.ended, time.monotonic() - self.started)
        if result.best is not None:  # the values themselves, where they are objects
            result.best = study.scenarios.point(result.metadata.best or 0)
        if self.ended == TERMINATED:
            print(result, flush=True)
            raise SystemExit(128 + signal.SIGTERM)
        for message in result.warnings:
            if message not in self.said:
                warn(message, final=True)
        return result


def conduct(study: Study) -> Result:
    with Conductor(study.settings) as conductor:
        return conductor.conclude(study)
