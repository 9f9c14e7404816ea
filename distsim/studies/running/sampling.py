"""Takes one study through the loop, with its store before, and its monitor and checks beside."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from distsim.adapters.adapter import Preparation
from distsim.errors import InputError, warn
from distsim.execution import loop
from distsim.execution.checking.audit import Audit
from distsim.execution.checking.inspector import Inspector
from distsim.execution.checking.overseer import Overseer
from distsim.execution.checking.verdicts import StoreDiffers
from distsim.execution.cluster.source import HelperOnly, Source
from distsim.execution.interrupts import INTERRUPTED, TERMINATED, Interrupts
from distsim.execution.monitoring.monitor import Monitor, Warnings
from distsim.execution.monitoring.names import Names
from distsim.execution.monitoring.progress import Progress
from distsim.execution.points import Failed, Points
from distsim.execution.store.catalogue import Catalogue
from distsim.execution.store.gate import Gate
from distsim.execution.store.identity import Identity
from distsim.execution.store.states import States
from distsim.execution.store.writer import Writer
from distsim.execution.study import PILOT, Study
from distsim.execution.workers.added_points import OpenPoints
from distsim.execution.workers.allowance import in_batch_job
from distsim.execution.workers.executors import Executor, executor_for
from distsim.execution.workers.job import Job
from distsim.rows import Reply, Rows
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.requests import opened, request_for
from distsim.studies.warnings.warner import FINISHED

_WAIT_FOR_WORKERS = 10.0  # seconds, if they are wanted only to check a store
_SECONDS_AN_ESTIMATE = 5e-4  # about what each expression adds to the making of a result


@dataclass
class Call:
    """What a pilot and its study share."""

    setup: Setup
    source: Source | None  # of workers, until they have been given back
    warnings: Warnings
    store: Writer | None = None
    ended: str = FINISHED
    python_only: bool = False  # whether compiled code has failed its check
    checks: list[str] = field(default_factory=list)  # sentences for the result's methods


def _deadline_for_rows(study: Study, started: float) -> float | None:
    """Return when the rows must end, if the result is to be ready within `max_time`.

    With thousands of expressions, making it takes seconds. The rows get half of the time at least.
    """
    max_time = study.settings.max_time
    if not max_time:
        return None
    for_result = _SECONDS_AN_ESTIMATE * len(study.estimator.formulas)
    return started + max(max_time - for_result, max_time / 2)


def _minor(version: str) -> list[str]:
    """Return the first two parts of a version such as "3.11.7"."""
    return version.split(".")[:2]


def _other_versions(identity: Identity, study: Study) -> list[str]:
    """Name what has changed since the store began, may change rows, and has no warning."""
    changed = []
    for name, title in {"python": "Python", "numba": "Numba"}.items():
        stored_version = identity.versions.get(name)
        if stored_version and _minor(stored_version) != _minor(study.versions[name]):
            changed.append(title)
    return changed


class Sampling:
    """Gives the points of one study their rows: first any stored ones, and then new ones.

    It raises `CompiledDiffers` and `StoreDiffers`, and `Failed` once Python has failed too.
    `study` is as it was before its rule added any point.
    """

    def __init__(self, call: Call, study: Study, points: Points, names: Names) -> None:
        self._call = call
        self._setup = call.setup
        self._store = call.store
        self._study = study
        self._points = points
        self._names = names
        self._planner = loop.planner_for(points, stored=bool(call.store))
        self._planner.unseen_names = names.unseen
        self._monitor = Monitor(points, self._planner, names, call.warnings)
        self._audit = Audit(study, str(call.store.folder) if call.store else "")
        self._inspector: Inspector | Overseer | None = None
        self._gate: Gate | None = None
        self._open_points: OpenPoints | None = None
        self._stored_failures: list[Rows] = []  # that ended their process, and so are not repeated
        self._deadline = _deadline_for_rows(study, call.setup.started)

    def run(self, identity: Identity | None) -> None:
        """Run the study to its end. With a store there is an `identity`, which it has accepted."""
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
        """Pass stored rows on, and keep those with a crash or a timeout for the inspector."""
        for rows in stored:
            if any(failure.is_crash or failure.is_limit for failure in rows.failures.values()):
                self._stored_failures.append(rows)
            yield rows

    def _shown_to_checks(self, stored: Iterable[Rows]) -> Iterator[Rows]:
        """Pass stored rows on, and let both checks see them on the way."""
        stored = self._noting_failures(stored)
        return self._audit.reading(stored) if self._audits else stored

    @property
    def _audits(self) -> bool:
        """Whether stored rows are checked.

        A pilot's are not, as they only steer its study. If that is refused, they go too.
        """
        return self._setup.verify and self._study.name != PILOT

    def _restore(self, store: Writer, catalogue: Catalogue | None) -> None:
        """Pass the store's rows through the rule, and choose those to check."""
        points = self._points
        points.stored = store.rereader(points.study)  # so that no table is held meanwhile
        if catalogue:
            self._planner.stored_rows = lambda numbers: self._shown_to_checks(
                catalogue.rows(points.study, numbers)
            )
        self._planner.restore(self._shown_to_checks(store.rows(points.study)))
        if self._audits:
            self._audit.choose()

    def _resume(self, store: Writer, identity: Identity, afterwards: contextlib.ExitStack) -> None:
        """Use what the store holds, and get ready to add to it."""
        study = self._study
        catalogue = Catalogue(store.log_path) if study.rule.proposes_points else None
        self._restore(store, catalogue)
        heard = self._call.warnings.heard
        heard.update(store.remarks)
        self._audit.hear(heard, _other_versions(identity, study))
        self._names.check()
        if store.damaged:
            warn(f"Damaged records in the store {store.folder} were passed over and are run again.")
        if not self._planner.busy and study.name == PILOT:
            return

        gate = Gate(store, study, identity, self._points, catalogue, lambda: self._audit.busy)

        def describe_again() -> None:
            """Record the model's variables as the run has left them, if it changed any."""
            if gate.is_open and identity.note_changes(self._setup.adapter.fingerprint()[1]):
                store.describe(study, identity)

        self._gate = gate
        afterwards.callback(describe_again)
        if not self._audit.busy:
            gate.open()
        self._monitor.tell = functools.partial(setattr, store.lease, "progress")
        self._planner.restore_runs(States(store.folder, study))

    # The work.

    def _job(self) -> Job:
        """Return what the workers get. The model is compiled now, if it is to be."""
        setup = self._setup
        study = self._study
        request = request_for(setup, study)
        if study.rule.proposes_points:
            request, self._open_points = opened(request, setup, study)
            self._learn_added_points()
        adapter = setup.adapter
        if self._call.python_only or (self._store and self._store.python_only):
            adapter = adapter.uncompiled()
        preparation = Preparation(
            request,
            caller=functools.partial(study.sampler.caller, request=request),
            tell=Progress(setup.progress).tell,
            warn=self._call.warnings.say,
            verify=setup.verify,
            least_rows=len(request.scenarios) * study.rule.target.floor,
            rows_are_outputs=study.sampler.rows_are_outputs,
        )
        adapter = adapter.prepared(preparation)
        return Job(
            adapter,
            study.sampler,
            request,
            study=study.of_one_point() if self._points.go_whole else None,
            verify=setup.verify and (adapter.stands_in or self._audit.busy),
            open_points=self._open_points,
        )

    def _learn_added_points(self) -> None:
        """Tell this process's own job of any new points, since the checks may run their rows."""
        open_points = self._open_points
        if open_points and open_points.learnt < len(self._points.added):
            new_numbers = itertools.islice(self._points.added, open_points.learnt, None)
            open_points.learn(self._planner.added_points(new_numbers))

    def _source(self) -> Source | None:
        """Return where workers come from. None is started, or queued, only to check a store."""
        source = self._call.source
        if source and source.owned and not self._planner.busy and (source.remote or source.cold):
            return HelperOnly()
        return source

    def _compute(self, afterwards: contextlib.ExitStack) -> None:
        """Compute the rows that are missing, and those that check the stored ones."""
        source = self._source()
        try:
            job = self._job()
            files = self._setup.files.digests
            stored = bool(self._store)
            executor = executor_for(job, source, files, self._names.on_trial, stored=stored)
        except InputError as error:
            if self._planner.busy:
                raise
            self._audit.give_up(str(error).splitlines()[0].rstrip("."))
            return
        usual_source = self._call.source
        runs_elsewhere = source is not usual_source and bool(usual_source and usual_source.remote)
        self._audit.begin(job, trusts_failures=not runs_elsewhere)
        if self._store:
            self._store.compiled = job.adapter.stands_in
        if job.adapter.checks_itself:
            self._inspector = Overseer(job, self._call.warnings.say)
        elif self._setup.verify and job.adapter.stands_in:
            from distsim.adapters.checking.stand_in import StandIn  # which loads LLVM

            stand_in = StandIn(job.adapter)
            self._inspector = Inspector(stand_in, job, self._points, self._stored_failures)
            afterwards.callback(self._inspector.close)
        watched = in_batch_job() or bool(source and source.remote)
        progress = afterwards.enter_context(Progress(self._setup.progress, watched=watched))
        self._call.ended = self._loop(executor, progress) or FINISHED
        if self._inspector:
            self._finish_inspection(self._inspector)

    def _loop(self, executor: Executor, progress: Progress) -> str | None:
        """Run the loop, and return why it was cut short, if it was.

        Before an error is blamed on the model or the store, its row is run as plain Python, since
        it may be the compiled code that is wrong.
        """
        turn = functools.partial(self._turn, executor, progress, time.monotonic())
        hear = self._call.warnings.hear
        try:
            return loop.sample(
                self._planner, self._audit, executor, self._gate, self._deadline, hear, turn
            )
        except Failed as failed:
            if self._inspector:
                self._learn_added_points()
                self._inspector.check_now(failed.scenario, failed.row, failed.failure)
            raise
        except StoreDiffers as difference:
            if self._inspector:
                self._inspector.check_now(difference.scenario, difference.row)
            raise

    def _turn(self, executor: Executor, progress: Progress, started: float, reply: Reply) -> None:
        """Let the monitor and the checks see one turn of the loop, whose reply may be empty."""
        self._learn_added_points()
        self._monitor.turn(executor, progress)
        has_waited = time.monotonic() - started > _WAIT_FOR_WORKERS
        if has_waited and not executor.slots and not self._planner.busy:
            self._audit.give_up("the cluster has no worker")
        if self._inspector:
            self._inspector.see(reply)
            if not self._audit.busy:
                self._inspector.turn()

    # The checks.

    def _finish_inspection(self, inspector: Inspector | Overseer) -> None:
        """Give the check of compiled code its last round, unless the user has stopped the run."""
        if self._call.ended not in (INTERRUPTED, TERMINATED):
            seconds_left = self._deadline - time.monotonic() if self._deadline else math.inf
            interrupts = Interrupts(None)
            with interrupts, contextlib.suppress(KeyboardInterrupt), interrupts.welcome():
                inspector.finish(seconds_left)
            self._call.ended = interrupts.reason or self._call.ended
        inspector.stop()

    def _report(self, check: Audit | Inspector | Overseer) -> None:
        """Keep what a check has to say, for the result's methods and notes."""
        method = check.method()
        if method:
            self._call.checks.append(method)
        self._call.warnings.heard.update(check.remarks())
