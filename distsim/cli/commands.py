"""What `run` and `show` do, and the table of all commands. The others have files of their own."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable

from distsim.cli.analyze import analyze
from distsim.cli.experiment import STUDIES, Experiment
from distsim.cli.fit import fit
from distsim.cli.output import Output, errors_about
from distsim.cli.replay import replay, replay_command
from distsim.cli.report import report
from distsim.cli.status import status
from distsim.errors import DistsimError, ModelError
from distsim.results.result import Result
from distsim.studies.load import load
from distsim.studies.running.failures import REPLAY


def _run_options(arguments: Namespace, experiment: Experiment) -> dict[str, object]:
    """Return the experiment's options, with the flags that say where to run and store laid over."""
    options = dict(experiment.options)
    if arguments.workers is not None or arguments.scheduler is not None:
        options["workers"] = arguments.workers
        options["client"] = arguments.scheduler
        options["cluster"] = None
    if arguments.store is not None:
        options["store"] = arguments.store
    return options


def run(arguments: Namespace) -> Result:
    """Run the study that an experiment file describes, and print and save its result."""
    output = Output(arguments.out, print_json=arguments.json, table_flags=arguments.table)
    try:
        with errors_about(arguments.file), output.working():
            experiment = Experiment.read(arguments.file, arguments.set)
            options = _run_options(arguments, experiment)
            output.check_table_names(options.get("keep"), options.get("metrics"))
            output.plan_report(experiment.report)
            result = STUDIES[experiment.study](experiment.model, **options)
    except DistsimError as error:
        if error.result is not None and error.result.summary["n"].any():
            # A partial result is shown, but never saved over a file that may hold a whole one.
            Output(print_json=arguments.json).deliver(error.result)
        if isinstance(error, ModelError) and REPLAY in str(error):
            # The message ends with the Python call that replays the failure. Give a command.
            explanation, _, _python_call = str(error).rpartition(REPLAY)
            command = replay_command(arguments, experiment, error)
            error.args = (f"{explanation}{REPLAY}\n    {command}",)
        raise
    output.deliver(result)
    return result


def show(arguments: Namespace) -> Result:
    """Print a saved result, or a store as it stands, and save it in any form asked for."""
    output = Output(arguments.out, print_json=arguments.json, table_flags=arguments.table)
    result = load(arguments.path)
    output.deliver(result)
    return result


# A command returns its result if the exit status depends on whether that has converged.
COMMANDS: dict[str, Callable[[Namespace], Result | None]] = {
    "run": run,
    "show": show,
    "status": status,
    "report": report,
    "analyze": analyze,
    "fit": fit,
    "replay": replay,
}
