"""What each command does."""

from __future__ import annotations

import contextlib
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator

from distsim import checks
from distsim.cli.experiment import Experiment
from distsim.cli.output import Output
from distsim.errors import DistsimError, InputError, ModelError
from distsim.execution.model.outputs import metrics_of
from distsim.execution.rows import Failure
from distsim.results.result import Result
from distsim.studies.failures import REPLAY
from distsim.studies.loading import load
from distsim.studies.options import Settings
from distsim.studies.replaying import replay as replay_one
from distsim.studies.replicating import compare
from distsim.studies.replicating import run as run_study
from distsim.studies.scenarios import Scenarios, checked_policies, twin_suffix

_STUDIES = {"run": run_study, "compare": compare}


@contextlib.contextmanager
def _about(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _replay_line(arguments: Namespace, experiment: Experiment, error: ModelError) -> str:
    words = ["distsim", "replay", arguments.file, str(error.replication)]
    words += ["--point", str(error.point)] * ("sweep" in experiment.options)
    words += [] if error.policy is None else [f"--policy={error.policy}"]
    for setting in arguments.set + [f"seed={error.seed}"] * ("seed" not in experiment.options):
        words += ["--set", setting]
    return shlex.join(words)


def run(arguments: Namespace) -> Result:
    output = Output(arguments.out, arguments.json)
    try:
        with _about(arguments.file), output.working():
            experiment = Experiment.read(arguments.file, arguments.set)
            options = dict(experiment.options)
            if arguments.workers is not None or arguments.scheduler is not None:
                options |= {"workers": arguments.workers, "client": arguments.scheduler}
            if arguments.store is not None:
                options["store"] = arguments.store
            result = _STUDIES[experiment.study](experiment.model, **options)  # type: ignore[operator]
    except DistsimError as error:
        if error.result is not None and error.result.summary["n"].any():
            # Shown, but never saved over a file that may hold a whole result.
            Output(None, arguments.json).deliver(error.result)
        if isinstance(error, ModelError):
            story = str(error).rpartition(REPLAY)[0]
            error.args = (f"{story}{REPLAY}\n    {_replay_line(arguments, experiment, error)}",)
        raise
    return output.deliver(result)


def show(arguments: Namespace) -> Result:
    return Output(arguments.out, arguments.json).deliver(load(arguments.path))


def replay(arguments: Namespace) -> None:
    out, output = sys.stdout, Output(None, False)
    with _about(arguments.file), output.working():
        experiment = Experiment.read(arguments.file, arguments.set)
        options = dict(experiment.options)
        policies = checked_policies(options.pop("policies")) if "policies" in options else {}
        settings = Settings.of(options)
        if settings.seed is None:
            raise InputError("it has no seed. Give the one that the run printed: --set seed=N.")
        every = Scenarios(
            experiment.model, settings.params, settings.sweep, policies, crn=settings.crn
        )
        every.check_compiled([])
        arms = list(policies) or [None]
        points = len(every.all) // len(arms)
        if points > 1 and arguments.point is None:
            name = next(name for name, axis in every.axes.items() if len(axis.values) > 1)
            raise InputError(
                f"it has {points:,} sweep points. Choose: --set {name}=… or --point I."
            )
        point = checks.whole("--point", arguments.point or 0, 0, points - 1)
        policy = arguments.policy
        if policy is not None or policies:
            policy = checks.choice("--policy", arms[0] if policy is None else policy, policies)
        params, scope = every.all[point * len(arms) + arms.index(policy)]
        replication = checks.whole("the replication", arguments.replication, 0, 2**32 - 1)
    try:
        with output.working():
            returned = replay_one(
                experiment.model,
                replication,
                seed=settings.seed,
                params=params,
                trace=arguments.trace and (lambda line: print(line, file=out)),
                crn=settings.crn,
                twin=policy if policy and scope.endswith(twin_suffix(policy)) else None,
            )
        metrics = metrics_of(returned)
    except BrokenPipeError:
        raise
    except (Exception, SystemExit) as error:
        failure = Failure.of(error)
        story = failure.traceback().rstrip() or failure.reason
        raise DistsimError(f"replication {replication} failed:\n{story}") from None
    for name, value in metrics.items():
        if value is not None:
            print(f"{checks.plain(name)} = {value!r}")
