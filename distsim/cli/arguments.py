"""The commands and their arguments. Nothing slow is imported here, so `--help` is quick."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import NoReturn

from distsim.errors import InputError
from distsim.util.checks import suggest
from distsim.version import VERSION


class _Parser(ArgumentParser):
    """A parser that raises an InputError, where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _add_experiment_arguments(parser: ArgumentParser) -> None:
    """Add the experiment file and `--set`, which `run` and `replay` share."""
    parser.add_argument("file", metavar="FILE", help="an experiment file (TOML)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override an option or a parameter: rtol=0.01, servers=3, sweep.servers=[2,3]",
    )


def _add_output_arguments(parser: ArgumentParser) -> None:
    """Add the flags that say where a result goes, which `run`, `show` and `analyze` share."""
    parser.add_argument(
        "--out", metavar="FILE", help="also save the result, as .nc, .csv, .json or .html"
    )
    parser.add_argument(
        "--table",
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="save a kept table or a curve, as .csv or .parquet",
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")


def _add_run_arguments(parser: ArgumentParser) -> None:
    _add_experiment_arguments(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="local processes, in place of [cluster]; 0 for none",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler's address or file")
    parser.add_argument("--store", metavar="DIR", help="a folder that makes the run resumable")
    _add_output_arguments(parser)


def _add_show_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", help="a result file or a store")
    _add_output_arguments(parser)


def _add_status_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("path", metavar="STORE", help="its folder")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _add_report_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", metavar="PATH", nargs="+", help="result files or stores; a last .html is the page")
    add("--out", "-o", metavar="PAGE", help="the page (the first PATH, with .html)")
    add("--title", metavar="TITLE", help="the page's title")
    add("--text", metavar="TEXT", help="what stands below the title")
    add("--heading", action="append", default=[], metavar="TEXT", help="once for each PATH")
    add(
        "--units",
        "--unit",
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="such as stay=min, or late=%% for a share; give it once for each name",
    )


def _add_analyze_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table whose rows are replications")
    add("--by", action="append", default=[], metavar="COLUMN", help="a column that names scenarios")
    add("--column", action="append", default=[], metavar="NAME", help="a column to analyse (all)")
    add("--metric", action="append", default=[], metavar="[LABEL=]EXPRESSION", help="as in metrics")
    add("--replication", metavar="COLUMN", help="says which replication each row belongs to")
    add("--paired", action="store_true", help="differences from the first scenario, or column")
    add("--series", action="store_true", help="each column is one long run: use batch means")
    add("--warmup", default="auto", metavar="N", help="a count, auto, mser, welch or deletion")
    add("--rtol", metavar="R", help="a target such as 0.01 or 1%%: show the size that it needs")
    add("--confidence", default="0.95", metavar="C", help="of the intervals (0.95)")
    add("--interval", default="auto", metavar="KIND", help="auto, t or willink")
    _add_format_arguments(parser)
    _add_output_arguments(parser)


def _add_format_arguments(parser: ArgumentParser) -> None:
    """Add the flags that say how a data file is written, which `analyze` and `fit` share."""
    add = parser.add_argument
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if ambiguous")
    add("--delimiter", metavar="D", help="one of , ; | tab space, if it is ambiguous")
    add("--date-order", choices=["dmy", "mdy"], help="of dates such as 01/02/2024, if ambiguous")
    add("--header", type=int, metavar="LINE", help="the header's line, or 0 if there is none")


def _add_fit_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table whose rows are observations")
    add("--column", action="append", default=[], metavar="NAME", help='or "later - earlier" (all)')
    add("--censored", metavar="COLUMN[=VALUE]", help="marks the values that were cut short")
    add("--families", action="append", default=[], metavar="NAMES", help="as gamma,empirical (all)")
    add("--unit", metavar="UNIT", help="of durations: ms, s, min, h, d or week (min)")
    add("--arrivals", metavar="COLUMN", help="fit an arrival profile to these time stamps")
    add("--period", metavar="TIME", help="after which the arrivals' pattern repeats (1D)")
    add("--step", metavar="TIME", help="for which each rate of arrivals holds (1h)")
    add("--start", metavar="TIME", help="at which a period starts, such as 18:00")
    add("--zone", metavar="NAME", help="whose clock the arrivals follow, such as Europe/Paris")
    add("--plot", metavar="FILE", help="also draw the fits, as .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON in place of the table")
    _add_format_arguments(parser)


def _add_replay_arguments(parser: ArgumentParser) -> None:
    _add_experiment_arguments(parser)
    parser.add_argument("replication", type=int, metavar="N", nargs="?", default=0, help="from 0")
    parser.add_argument("--point", type=int, metavar="I", help="the sweep point's number, from 0")
    parser.add_argument("--policy", metavar="NAME", help="the policy, in a comparison")
    parser.add_argument("--mirrored", action="store_true", help="the twin of an antithetic pair")
    parser.add_argument("--central", action="store_true", help="at the central uncertain inputs")
    parser.add_argument("--observations", type=int, metavar="N", help="of a steady-state run (100)")
    parser.add_argument("--trace", action="store_true", help="print each event")


# Each command's name, its purpose, and the function that adds its arguments.
_COMMANDS = [
    ("run", "run the study that an experiment file describes", _add_run_arguments),
    ("show", "print a saved result, or a store as it stands", _add_show_arguments),
    ("status", "say how far the study in a store is, without disturbing it", _add_status_arguments),
    ("report", "write one HTML page about saved results or stores", _add_report_arguments),
    (
        "analyze",
        "give intervals for the output of any simulator, as CSV, TSV or Parquet",
        _add_analyze_arguments,
    ),
    ("fit", "find the distribution of a column of data, for a model's input", _add_fit_arguments),
    ("replay", "run one replication of an experiment again", _add_replay_arguments),
]


def _parsers() -> tuple[ArgumentParser, dict[str, _Parser]]:
    """Return the main parser, and each command's parser by its name."""
    parser = _Parser(
        prog="distsim",
        description="Run a stochastic simulation in parallel until it is precise enough.",
        epilog="Exit status: 0 done, 1 the run failed, 2 bad input, 3 a target is unmet, "
        "130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"distsim {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add_arguments in _COMMANDS:
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add_arguments(command)
    return parser, commands.choices


def parse_arguments(argv: Sequence[str]) -> Namespace:
    """Return the arguments, with the command's name as `command`. Without any, print the help."""
    parser, command_parsers = _parsers()
    if not argv or argv[0].startswith("-"):
        return parser.parse_args(argv or ["--help"])
    command = argv[0]
    if command not in command_parsers:
        if command.endswith(".toml"):
            hint = f"Try `distsim run {command}`."
        else:
            hint = suggest(command, command_parsers)
        raise InputError(f'unknown command "{command}". {hint}')
    # Only a command's own parser lets flags stand between its positional arguments.
    command_parser = command_parsers[command]
    arguments, unknown = command_parser.parse_known_intermixed_args(argv[1:])
    if unknown:
        hint = suggest(unknown[0], command_parser._option_string_actions)
        raise InputError(f'unknown argument "{unknown[0]}". {hint}')
    arguments.command = command
    return arguments
