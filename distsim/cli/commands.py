"""What each command does."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from distsim import checks
from distsim.adapters.outputs import fields_of, metrics_of
from distsim.cli.experiment import STUDIES, Experiment
from distsim.cli.output import Output
from distsim.errors import DistsimError, InputError, ModelError
from distsim.results.result import Result
from distsim.rows import Failure
from distsim.studies import analyze as analysis
from distsim.studies import status as progress
from distsim.studies.analyze_expressions import analyze as analyze_expressions
from distsim.studies.analyze_expressions import formulas_of
from distsim.studies.failures import REPLAY
from distsim.studies.load import load
from distsim.studies.options import INTERVALS, Options
from distsim.studies.replay import replay as replay_model
from distsim.studies.scenarios import checked_policies, twin_suffix
from distsim.studies.setup import Setup
from distsim.tables.data import column_names, read_data
from distsim.tables.layout import DELIMITERS
from distsim.tables.names import matching

_DELIMITER_NAMES = {"\t": "tab", "\\t": "tab", " ": "space"}


@contextlib.contextmanager
def _about(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _replay_line(arguments: Namespace, experiment: Experiment, error: ModelError) -> str:
    words = ["distsim", "replay", arguments.file, str(error.replication)]
    place = error._place
    words += ["--point", str(place["point"])] * ("sweep" in experiment.options)
    words += [] if place["policy"] is None else [f"--policy={place['policy']}"]
    words += ["--mirrored"] * place.get("mirrored", False)
    words += [f"--observations={place['observations']}"] if "observations" in place else []
    drawn = [
        f"params.{name}={json.dumps(each, default=str)}" for name, each in place["drawn"].items()
    ]
    seed = [f"seed={error.seed}"] * (experiment.options.get("seed") != error.seed)
    for setting in arguments.set + drawn + seed:
        words += ["--set", setting]
    return shlex.join(words)


def run(arguments: Namespace) -> Result:
    output = Output(arguments.out, arguments.json, tables=arguments.table)
    try:
        with _about(arguments.file), output.working():
            experiment = Experiment.read(arguments.file, arguments.set)
            options = dict(experiment.options)
            if arguments.workers is not None or arguments.scheduler is not None:
                options |= {
                    "workers": arguments.workers,
                    "client": arguments.scheduler,
                    "cluster": None,
                }
            if arguments.store is not None:
                options["store"] = arguments.store
            output.expect(options.get("keep"), options.get("metrics"))
            result = STUDIES[experiment.study](experiment.model, **options)
    except DistsimError as error:
        if error.result is not None and error.result.summary["n"].any():
            # Shown, but never saved over a file that may hold a whole result.
            Output(None, arguments.json).deliver(error.result)
        if isinstance(error, ModelError) and REPLAY in str(error):
            story = str(error).rpartition(REPLAY)[0]
            error.args = (f"{story}{REPLAY}\n    {_replay_line(arguments, experiment, error)}",)
        raise
    return output.deliver(result)


def show(arguments: Namespace) -> Result:
    return Output(arguments.out, arguments.json, tables=arguments.table).deliver(
        load(arguments.path)
    )


def status(arguments: Namespace) -> None:
    found = progress.status(arguments.path)
    print(json.dumps(found) if arguments.json else progress.text(found))


def report(arguments: Namespace) -> None:
    path = os.path.normpath(arguments.path)
    page = arguments.out or arguments.page or f"{path.removesuffix('.nc')}.html"
    load(path).report(page)
    print(checks.plain(page))


def _number(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def analyze(arguments: Namespace) -> Result:
    output = Output(arguments.out, arguments.json, arguments.file, arguments.table)
    if arguments.warmup != "auto" and not arguments.series:
        raise InputError("--warmup goes with --series.")
    if arguments.interval != "auto" and arguments.series:
        raise InputError("--interval is for replications, not for --series.")
    method = analysis.Analysis(
        checks.confidence(_number(arguments.confidence)),
        arguments.rtol and checks.fraction("--rtol", _number(arguments.rtol)),
        arguments.series,
        _number(arguments.warmup),
        checks.choice("--interval", arguments.interval, INTERVALS),
    )
    delimiter = _DELIMITER_NAMES.get(arguments.delimiter, arguments.delimiter)
    form = {
        "decimal": arguments.decimal,
        "delimiter": delimiter and DELIMITERS[checks.choice("--delimiter", delimiter, DELIMITERS)],
        "header": arguments.header and checks.whole("--header", arguments.header),
    }
    with _about(arguments.file), output.working():
        if arguments.metric or arguments.replication:
            result = _analyze_expressions(arguments, method, form)
        else:
            by, name = [*dict.fromkeys(arguments.by)], os.path.basename(arguments.file)
            data = read_data(arguments.file, arguments.column, by, **form)
            result = analysis.analyze(name, data, method, paired=arguments.paired)
    return output.deliver(result)


def _analyze_expressions(
    arguments: Namespace, method: analysis.Analysis, form: dict[str, Any]
) -> Result:
    if not arguments.metric or (arguments.replication and arguments.series):
        raise InputError("--replication goes with --metric, and not with --series.")
    names, texts = column_names(arguments.file, **form), {each: each for each in arguments.column}
    for entry in arguments.metric:
        labelled = entry not in names and re.fullmatch(r"([^=<>!(\[`]+)=(?!=)(.+)", entry, re.S)
        texts |= {labelled[1].strip(): labelled[2].strip()} if labelled else {entry: entry}
    formulas, columns = formulas_of(texts, names, series=arguments.series)
    *by, key = (
        each and checks.choice("column", matching(each, names) or each, names)
        for each in (*dict.fromkeys(arguments.by), arguments.replication)
    )
    words = [columns[name] for each in formulas.values() for name in each.compared_with_text()]
    data = read_data(arguments.file, [], [*by, *filter(None, [key])], words, **form)
    name = os.path.basename(arguments.file)
    return analyze_expressions(
        name, data, method, formulas, columns, by, key, paired=arguments.paired
    )


def _replication(arguments: Namespace, experiment: Experiment) -> dict[str, Any]:
    """The options of `replay` for the replication that the arguments name."""
    if experiment.study == "restart":
        raise InputError("a main trial cannot be replayed alone. Run the study with --workers 0.")
    options = experiment.options
    if vary := options.get("vary"):
        raise InputError(f"give a value for each of {checks.quoted(vary)}: --set NAME=VALUE.")
    common = (options.keys() & Options.__annotations__) - {"replications"}
    setup = Setup.checked(experiment.model, {name: options[name] for name in common})
    if setup.seed is None:
        raise InputError("it has no seed. Give the one that the run printed: --set seed=N.")
    policies = checked_policies(options["policies"]) if "policies" in options else {}
    every = replace(setup, policies=policies).scenarios
    points = every.by_point(every.all)
    if len(points) > 1 and arguments.point is None:
        raise InputError(
            f"it has {len(points):,} sweep points. Choose one: --point I, or --set NAME=VALUE."
        )
    arms = points[number := checks.whole("--point", arguments.point or 0, 0, len(points) - 1)]
    policy, arm = arguments.policy, 0
    if policy is not None:
        arm = list(policies).index(checks.choice("--policy", policy, policies))
    params, scope = every.given[number * len(arms) + arm], arms[arm].scope
    if options.get("warmup") == "stationary":
        params = {**params, "initial": "stationary"}
    steady = experiment.study == "steady_state"
    return {
        "replication": arguments.replication,
        "seed": setup.seed,
        "params": params,
        "crn": setup.crn,
        "twin": policy if policy and scope.endswith(twin_suffix(policy)) else None,
        "mirrored": arguments.mirrored if setup.antithetic else None,
        "observations": (arguments.observations or 100) if steady else None,
    }


def replay(arguments: Namespace) -> None:
    trace = arguments.trace and functools.partial(print, file=sys.stdout)
    with _about(arguments.file), Output(None, False).working():
        experiment = Experiment.read(arguments.file, arguments.set)
        options = _replication(arguments, experiment)
        try:
            output = replay_model(experiment.model, trace=trace, **options)
            whole = hasattr(output, "__len__") and fields_of(output) is None
            metrics = {"value": None} if whole else metrics_of(output)
        except BrokenPipeError:
            raise
        except (Exception, SystemExit) as error:
            failure = Failure.of(error)
            if isinstance(error, InputError) and not failure.traceback():
                raise
            story = failure.traceback().rstrip() or failure.reason
            raise DistsimError(f"replication {arguments.replication} failed:\n{story}") from None
    for name, value in metrics.items():
        if value is not None:
            print(f"{checks.plain(name)} = {value!r}")
    if others := [name for name, value in metrics.items() if value is None]:
        print(checks.plain(f"Not single numbers: {checks.quoted(others)}."), file=sys.stderr)
