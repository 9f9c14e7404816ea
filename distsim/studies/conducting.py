"""Takes a study through the loop: the store before it, the watch during it, the result after."""

from __future__ import annotations

import contextlib
import secrets
import signal
import time
from collections.abc import Iterable
from typing import Any

from distsim.compiled import CompiledModel
from distsim.errors import DistsimError, InputError, warn
from distsim.execution import loop
from distsim.execution.executors import executor_for
from distsim.execution.interrupts import TERMINATED
from distsim.execution.model.ambient import Ambient
from distsim.execution.model.command import Command
from distsim.execution.planning import Planner
from distsim.execution.progress import Progress
from distsim.execution.rows import Job
from distsim.execution.store import Store, Writer
from distsim.results.result import Result
from distsim.studies.doubts import FAILED, FINISHED, Doubts
from distsim.studies.estimates import Estimates
from distsim.studies.failures import model_error
from distsim.studies.identity import Identity
from distsim.studies.means import Estimator, Failed
from distsim.studies.options import Settings
from distsim.studies.outline import Outline
from distsim.studies.scenarios import Scenarios
from distsim.studies.watching import Watch


def stored_study(store: Store) -> tuple[Outline, dict[str, Any]] | None:
    manifest = store.manifest()
    try:
        return (manifest and (Outline.from_json(manifest["outline"]), manifest["identity"])) or None
    except (KeyError, TypeError) as error:
        raise InputError(f"the description of the store {store.folder} lacks {error}.") from None


def restore(planner: Planner, store: Store, outline: Outline) -> None:
    skip = outline.on_error == "skip"
    loop.restore(planner, store.rows(outline.keys, skip=skip, timeout=outline.timeout))


def result_of(
    estimator: Estimator, heard: Iterable[str], ended: str, seconds: float | None = None
) -> Result:
    estimates = Estimates(estimator)
    doubts = Doubts(estimates, heard, ended)
    return estimates.result(list(doubts.warnings()), list(doubts.notes()), ended, seconds)


class _Run:
    def __init__(self, scenarios: Scenarios, settings: Settings, store: Writer | None) -> None:
        self.scenarios, self.settings, self.store = scenarios, settings, store
        self.started = time.monotonic()
        self.before = stored_study(store) if store and store.has_rows else None
        seed = settings.seed
        if seed is None:
            seed = self.before[0].seed if self.before else secrets.randbits(48)
        self.outline = Outline.of(scenarios, settings, seed)
        self.estimator = Estimator(self.outline)
        self.planner = Planner(self.estimator.points)
        self.watch = Watch(self.estimator, self.planner, settings.metrics or self.outline.expected)
        model = scenarios.model
        if isinstance(model, Command) and not {"seed", "replication"} & {*model.placeholders}:
            self.watch.heard.add(
                "The command has no {seed} among its arguments, so its results cannot be "
                "reproduced, and share no random numbers."
            )

    def _resume(self, store: Writer, afterwards: contextlib.ExitStack) -> None:
        identity = Identity(self.scenarios, self.outline)
        if self.before:
            outline, old = self.before
            self.watch.heard.update(identity.continue_from(old, outline, str(store.folder)))
        restore(self.planner, store, self.outline)
        self.watch.heard.update(store.doubts)
        self.watch.check_metrics()
        if store.damaged:
            warn(f"Damaged records in the store {store.folder} were passed over and are run again.")

        def describe() -> None:
            store.describe({"outline": self.outline.to_json(), "identity": identity.to_json()})

        describe()
        afterwards.callback(lambda: identity.note_what_the_run_changed() and describe())
        store.begin(self.outline.keys, self.settings.timeout)

    def sample(self) -> str:
        settings, model = self.settings, self.scenarios.model
        compiled = isinstance(model, CompiledModel)
        # A store gets every metric, so that a later call may ask for any.
        metrics = None if compiled and self.store else settings.metrics
        job = Job(
            model, self.scenarios.all, self.outline.seed, metrics, settings.on_error == "skip"
        )
        deadline = settings.max_time and self.started + settings.max_time
        with contextlib.ExitStack() as afterwards:
            if self.store:
                self._resume(self.store, afterwards)
            if not self.planner.active:
                return FINISHED
            executor = executor_for(
                job,
                settings.workers,
                settings.client,
                settings.timeout,
                lambda: not compiled and self.watch.on_trial(),
            )
            progress = afterwards.enter_context(Progress(settings.progress))
            ended = loop.sample(
                self.planner,
                executor,
                self.store,
                deadline,
                lambda doubts: self.watch.turn(doubts, executor, progress),
            )
        self.watch.check_metrics()
        return ended or FINISHED

    def result(self, ended: str) -> Result:
        return result_of(self.estimator, self.watch.heard, ended, time.monotonic() - self.started)

    def complete(self) -> Result:
        try:
            ended = self.sample()
            if ended == FINISHED and not self.estimator.returned:
                for point in self.estimator.points:
                    if point.first_failure:
                        raise point.first_failure
                raise DistsimError(
                    f"{self.outline.model}() returned no number in any replication. It must "
                    'return one, or named numbers such as {"wait": 1.5}.'
                )
        except Failed as failed:
            error: DistsimError = model_error(failed, self.scenarios, self.outline)
        except InputError:
            raise
        except DistsimError as other:
            error = other
        else:
            return self.result(ended)
        error.result = self.result(FAILED)
        raise error from None


def conduct(scenarios: Scenarios, settings: Settings) -> Result:
    scenarios.check_compiled(settings.metrics or settings.rule.named)
    # Dask itself draws from the global generators, which are the caller's.
    with Ambient(), Writer(settings.store) if settings.store else contextlib.nullcontext() as store:
        run = _Run(scenarios, settings, store)
        result = run.complete()
    if result.ended == TERMINATED:
        print(result, flush=True)
        raise SystemExit(128 + signal.SIGTERM)
    for message in result.warnings:
        if message not in run.watch.said:
            warn(message, final=True)
    return result
