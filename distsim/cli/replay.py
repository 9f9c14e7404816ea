"""`distsim replay`: one replication of an experiment, run again."""

from __future__ import annotations

import functools
import json
import shlex
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from distsim.adapters.outputs.recorder import fields_of, metrics_of
from distsim.cli.experiment import Experiment
from distsim.cli.output import Output, errors_about
from distsim.errors import DistsimError, InputError, ModelError
from distsim.rows import Failure, Params
from distsim.streams import MAX_REPLICATIONS
from distsim.studies.arguments.options import OPTION_NAMES
from distsim.studies.arguments.requirements import statistics_in
from distsim.studies.arguments.scenario_texts import twin_suffix
from distsim.studies.arguments.scenarios import checked_policies
from distsim.studies.arguments.setup import Setup
from distsim.studies.arguments.uncertain import Inputs, sampler_for, with_uncertain_inputs
from distsim.studies.replay import replay as replay_model
from distsim.util import checks

_DEFAULT_OBSERVATIONS = 100  # of a steady-state run


def replay_command(arguments: Namespace, experiment: Experiment, error: ModelError) -> str:
    """Return the shell command that replays the replication in which `distsim run` failed."""
    place = error._place
    words = ["distsim", "replay", arguments.file, str(error.replication)]
    if "sweep" in experiment.options:
        words += ["--point", str(place["point"])]
    if place["policy"] is not None:
        words.append(f"--policy={place['policy']}")
    if place.get("mirrored"):
        words.append("--mirrored")
    if "observations" in place:
        words.append(f"--observations={place['observations']}")
    settings = list(arguments.set)
    for name in experiment.options.get("vary", ()):
        settings.append(f"params.{name}={json.dumps(error.params[name], default=str)}")
    if "uncertain" in experiment.options and not place["drawn"]:
        words.append("--central")
    if experiment.options.get("seed") != error.seed:
        settings.append(f"seed={error.seed}")
    for setting in settings:
        words += ["--set", setting]
    if sys.platform == "win32":  # whose prompt does not know single quotes
        return subprocess.list2cmdline(words)
    return shlex.join(words)


def _replayable_setup(experiment: Experiment) -> Setup:
    """Return the experiment's checked setup, or say why it cannot be replayed."""
    options = experiment.options
    if experiment.study == "restart":
        raise InputError("a main trial cannot be replayed alone. Run the study with --workers 0.")
    if options.get("vary"):
        factors = checks.quoted(options["vary"])
        raise InputError(f"give a value for each of {factors}: --set NAME=VALUE.")
    common_names = (options.keys() & OPTION_NAMES) - {"replications"}
    setup = Setup.checked(experiment.model, {name: options[name] for name in common_names})
    if setup.seed is None:
        raise InputError("it has no seed. Give the one that the run printed: --set seed=N.")
    # A decision's own expressions may have thresholds too.
    decisive = statistics_in(options["require"]) if "require" in options else []
    if isinstance(options.get("metric"), str):
        decisive.append(options["metric"])
    cost = options.get("cost")
    return replace(setup, decisive=decisive, cost=cost if isinstance(cost, str) else None)


def _checked_point(point: int | None, setup: Setup) -> int:
    """Return the model's point that `--point` leads to. It may be left out if there is only one."""
    point_count = setup.whole_sweep.point_count
    if point is None and setup.scenarios.point_count > 1:
        raise InputError(
            f"it has {point_count:,} sweep points. Choose one: --point I, or --set NAME=VALUE."
        )
    return setup.whole_sweep.origins[checks.whole("--point", point or 0, 0, point_count - 1)]


def _drawn_inputs(setup: Setup, inputs: Inputs, replication: int) -> Params:
    """Return the values that the uncertain inputs have in a replication."""
    assert setup.seed is not None
    row = checks.whole("the replication", replication, 0, MAX_REPLICATIONS - 1)
    at_draws, _ = sampler_for(setup, inputs).copies_of(setup.scenarios.all[0], setup.seed)
    assert at_draws.drawn
    return at_draws.drawn.values(row)


def _replay_options(arguments: Namespace, experiment: Experiment) -> dict[str, Any]:
    """Return the options of `distsim.replay` for the replication that the arguments name."""
    options = experiment.options
    setup = _replayable_setup(experiment)
    policies = checked_policies(options["policies"]) if "policies" in options else {}
    setup = replace(setup, policies=policies)
    drawn: Params = {}
    if setup.uncertain is not None:
        setup, inputs = with_uncertain_inputs(setup)
        if not arguments.central:
            drawn = _drawn_inputs(setup, inputs, arguments.replication)
    scenarios = setup.scenarios
    point = _checked_point(arguments.point, setup)
    at_point = scenarios.by_point(scenarios.all)[point]  # one for each policy

    policy = arguments.policy
    policy_index = 0
    if policy is not None:
        checks.choice("--policy", policy, policies)
        policy_index = list(policies).index(policy)
    params = {**scenarios.given[point * len(at_point) + policy_index], **drawn}
    if options.get("warmup") == "stationary":
        params = {**params, "initial": "stationary"}
    twin = None
    if policy and at_point[policy_index].scope.endswith(twin_suffix(policy)):
        twin = policy
    observations = None
    if experiment.study == "steady_state":
        observations = arguments.observations or _DEFAULT_OBSERVATIONS
    return {
        "replication": arguments.replication,
        "seed": setup.seed,
        "params": params,
        "crn": setup.crn,
        "twin": twin,
        "mirrored": arguments.mirrored if setup.antithetic else None,
        "qmc": setup.qmc and experiment.study != "sensitivity",  # where only the factors are spread
        "observations": observations,
    }


def _replayed_metrics(
    experiment: Experiment, options: dict[str, Any], trace: Callable[..., None] | bool
) -> Mapping[str, float | None]:
    """Run the replication, and return its metrics. One that is no single number is None."""
    try:
        output = replay_model(experiment.model, trace=trace, **options)
        if hasattr(output, "__len__") and fields_of(output) is None:  # such as a bare array
            return {"value": None}
        return metrics_of(output)
    except BrokenPipeError:  # the reader of the trace has gone, which is no fault of the model
        raise
    except (Exception, SystemExit) as error:
        failure = Failure.of(error)
        if isinstance(error, InputError) and not failure.traceback():  # the model was not reached
            raise
        cause = failure.traceback().rstrip() or failure.reason
        raise DistsimError(f"replication {options['replication']} failed:\n{cause}") from None


def replay(arguments: Namespace) -> None:
    """Run one replication of an experiment again, and print its metrics."""
    trace: Callable[..., None] | bool = False
    if arguments.trace:
        # The real standard output is bound now, before the model's is sent to standard error.
        trace = functools.partial(print, file=sys.stdout)
    with errors_about(arguments.file), Output().working():
        experiment = Experiment.read(arguments.file, arguments.set)
        options = _replay_options(arguments, experiment)
        metrics = _replayed_metrics(experiment, options, trace)
    not_numbers = []
    for name, value in metrics.items():
        if value is None:
            not_numbers.append(name)
        else:
            print(f"{checks.plain(name)} = {value!r}")
    if not_numbers:
        print(checks.plain(f"Not single numbers: {checks.quoted(not_numbers)}."), file=sys.stderr)
