"""Takes one study through the loop, with its store before, and its monitor and checks beside."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from distsim.adapters.adapter import Preparation
from distsim.adapters.caller import Request
from distsim.errors import InputError, warn
from distsim.execution import loop
from distsim.execution.checking.audit import Audit
from distsim.execution.checking.inspector import Inspector
from distsim.execution.checking.verdicts import StoreDiffers
from distsim.execution.cluster.source import HelperOnly, Source
from distsim.execution.interrupts import INTERRUPTED, TERMINATED, Interrupts
from distsim.execution.monitoring.monitor import Monitor, Warnings
from distsim.execution.monitoring.names import Names
from distsim.execution.monitoring.progress import Progress
from distsim.execution.points import Failed, Points
from distsim.execution.store.folder import Writer
from distsim.execution.store.gate import Gate
from distsim.execution.store.identity import Identity
from distsim.execution.store.states import States
from distsim.execution.study import PILOT, Study
from distsim.execution.workers.allowance import in_batch_job
from distsim.execution.workers.executors import Executor, executor_for
from distsim.execution.workers.job import Job
from distsim.rows import Reply, Rows
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.target import FLOOR
from distsim.studies.arguments.setup import Setup
from distsim.studies.warnings.warner import FINISHED

_WAIT_FOR_WORKERS = 10.0  # seconds, if they are wanted only to check a store


@dataclass
class Call:
    """What a pilot and its study share."""

    setup: Setup
    source: Source | None
    warnings: Warnings
    store: Writer | None = None
    ended: str = FINISHED
    python_only: bool = False  # whether compiled code has failed its check
    checks: list[str] = field(default_factory=list)  # for the result's methods
    started: float = field(default_factory=time.monotonic)


def _request(setup: Setup, study: Study) -> Request:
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
    return Request(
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


def _other_versions(identity: Identity, study: Study) -> list[str]:
    """Name what has changed since the store began, may change rows, and has no warning."""

    def minor(version: str) -> list[str]:
        return version.split(".")[:2]

    names = {"python": "Python", "numba": "Numba"}
    return [
        title
        for name, title in names.items()
        if name in identity.versions
        and minor(identity.versions[name]) != minor(study.versions[name])
    ]


class Sampling:
    """It raises `CompiledDiffers` and `StoreDiffers`, and `Failed` once Python has failed too."""

    def __init__(self, call: Call, points: Points, names: Names) -> None:
        self._call, self._setup, self._store = call, call.setup, call.store
        self._points, self._study, self._names = points, points.study, names
        self._planner = loop.planner_for(points, stored=bool(call.store))
        self._monitor = Monitor(points, self._planner, names, call.warnings)
        self._audit = Audit(self._study, str(call.store.folder) if call.store else "")
        self._inspector: Inspector | None = None
        self._gate: Gate | None = None
        self._stored_failures: list[Rows] = []
        max_time = self._study.max_time
        self._deadline = call.started + max_time if max_time else None

    def run(self, identity: Identity | None) -> None:
        """With a store there is an `identity`, which it has accepted."""
        with contextlib.ExitStack() as afterwards:
            if self._store and identity:
                self._resume(self._store, identity, afterwards)
            if self._planner.busy or self._audit.busy:
                self._compute(afterwards)
            if self._gate:
                self._gate.open()
        if self._study.name != PILOT:
            self._report(self._audit)
            if self._inspector:
                self._report(self._inspector)

    # The store.

    def _noting_failures(self, stored: Iterable[Rows]) -> Iterator[Rows]:
        for rows in stored:
            if any(failure.is_crash or failure.is_limit for failure in rows.failures.values()):
                self._stored_failures.append(rows)
            yield rows

    def _resume(self, store: Writer, identity: Identity, afterwards: contextlib.ExitStack) -> None:
        study, planner, heard = self._study, self._planner, self._call.warnings.heard
        self._points.stored = store.rereader(study)  # so that no table is held meanwhile
        stored = self._noting_failures(store.rows(study))
        # A pilot's rows only steer its study. If that is refused, what the pilot added goes too.
        is_checked = self._setup.verify and study.name != PILOT
        planner.restore(self._audit.reading(stored) if is_checked else stored)
        heard.update(store.warnings)
        self._audit.hear(heard, _other_versions(identity, study))
        self._names.check()
        if store.damaged:
            warn(f"Damaged records in the store {store.folder} were passed over and are run again.")
        if not planner.busy and study.name == PILOT:
            return

        def begin() -> None:
            store.describe(study, identity)
            store.begin(study)

        def describe_again() -> None:
            if gate.is_open and identity.note_changes(self._setup.adapter.fingerprint()[1]):
                store.describe(study, identity)

        self._gate = gate = Gate(store, begin, lambda: self._audit.busy)
        afterwards.callback(describe_again)
        if not self._audit.busy:
            gate.open()
        self._monitor.tell = functools.partial(setattr, store.lease, "progress")
        if study.sampler.continues:
            states = States(store.folder, study)
            for scenario in planner.active:
                if state := states.read(scenario):
                    planner.states[scenario] = state

    # The work.

    def _job(self) -> Job:
        setup, study, store = self._setup, self._study, self._store
        request, adapter = _request(setup, study), setup.adapter
        if self._call.python_only or (store and store.python_only):
            adapter = adapter.uncompiled()
        caller = functools.partial(study.sampler.caller, request=request)
        tell = Progress(setup.progress).tell
        adapter = adapter.prepared(Preparation(request, caller, tell, self._call.warnings.say))
        judge = study.of_one_point() if self._points.in_cohorts else None
        is_checked = setup.verify and (adapter.stands_in or self._audit.busy)
        return Job(adapter, study.sampler, request, judge, is_checked)

    def _source(self) -> Source | None:
        """No cluster is started, and no job is queued, only to check a store."""
        source = self._call.source
        if source and source.owned and not self._planner.busy and (source.remote or source.cold):
            return HelperOnly()
        return source

    def _compute(self, afterwards: contextlib.ExitStack) -> None:
        setup, source = self._setup, self._source()
        try:
            job = self._job()
            executor = executor_for(
                job, source, setup.files.digests, self._names.on_trial, stored=bool(self._store)
            )
        except InputError as error:
            if self._planner.busy:
                raise
            self._audit.give_up(str(error).splitlines()[0].rstrip("."))
            return
        is_elsewhere = source is not self._call.source and bool(
            self._call.source and self._call.source.remote
        )
        self._audit.begin(job, trusts_failures=not is_elsewhere)
        if self._store:
            self._store.compiled = job.adapter.stands_in
        if setup.verify and job.adapter.stands_in:
            from distsim.adapters.checking.stand_in import StandIn  # which loads LLVM

            self._inspector = Inspector(
                StandIn(job.adapter), job, self._points, self._stored_failures
            )
            afterwards.callback(self._inspector.close)
        watched = in_batch_job() or bool(source and source.remote)
        progress = afterwards.enter_context(Progress(setup.progress, watched=watched))
        turn = functools.partial(self._turn, executor, progress, time.monotonic())
        try:
            reason = loop.sample(
                self._planner, self._audit, executor, self._gate, self._deadline, turn
            )
        except Failed as failed:
            if self._inspector:
                self._inspector.check_now(failed.scenario, failed.row, failed.failure)
            raise
        except StoreDiffers as difference:
            if self._inspector:  # it may be the compiled code that is wrong
                self._inspector.check_now(difference.scenario, difference.row)
            raise
        self._call.ended = reason or FINISHED
        if self._inspector:
            self._finish(self._inspector)

    def _turn(self, executor: Executor, progress: Progress, started: float, reply: Reply) -> None:
        self._monitor.turn(executor, progress, reply.warnings)
        has_waited = time.monotonic() - started > _WAIT_FOR_WORKERS
        if has_waited and not executor.slots and not self._planner.busy:
            self._audit.give_up("the cluster has no worker")
        if self._inspector:
            self._inspector.see(reply)
            if not self._audit.busy:
                self._inspector.turn()

    # The checks.

    def _finish(self, inspector: Inspector) -> None:
        if self._call.ended not in (INTERRUPTED, TERMINATED):
            seconds_left = self._deadline - time.monotonic() if self._deadline else math.inf
            interrupts = Interrupts(None)
            with interrupts, contextlib.suppress(KeyboardInterrupt), interrupts.welcome():
                inspector.finish(seconds_left)
            self._call.ended = interrupts.reason or self._call.ended
        inspector.stop()

    def _report(self, check: Audit | Inspector) -> None:
        if method := check.method():
            self._call.checks.append(method)
        self._call.warnings.heard.update(check.remarks())
