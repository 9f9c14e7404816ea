"""The command line's arguments and exit statuses. The work is imported only when it is needed."""

from __future__ import annotations

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from distsim.checks import plain, suggest
from distsim.errors import DistsimError, InputError
from distsim.version import VERSION

DONE, FAILED, BAD_INPUT, UNMET, INTERRUPTED = 0, 1, 2, 3, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _analysis_arguments(parser: argparse.ArgumentParser) -> None:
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
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if ambiguous")
    add("--delimiter", metavar="D", help="one of , ; | tab space, if it is ambiguous")
    add("--header", type=int, metavar="LINE", help="the header's line, or 0 if there is none")


def _parser() -> tuple[_Parser, dict[str, Any]]:
    parser = _Parser(
        prog="distsim",
        description="Run a stochastic simulation in parallel until it is precise enough.",
        epilog="Exit status: 0 done, 1 the run failed, 2 bad input, 3 a target is unmet, "
        "130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"distsim {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "run the study that an experiment file describes")
    show = command("show", "print a saved result, or a store as it stands")
    status = command("status", "say how far the study in a store is, without disturbing it")
    status.add_argument("path", metavar="STORE", help="its folder")
    status.add_argument("--json", action="store_true", help="print JSON")
    report = command("report", "write one HTML page about a saved result or a store")
    analyze = command("analyze", "give intervals for the output of any simulator, as CSV or TSV")
    replay = command("replay", "run one replication of an experiment again")
    for each in (run, replay):
        each.add_argument("file", metavar="FILE", help="an experiment file (TOML)")
        each.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="override an option or a parameter: rtol=0.01, servers=3, sweep.servers=[2,3]",
        )
    where = run.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="local processes, in place of [cluster]; 0 for none",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler's address or file")
    run.add_argument("--store", metavar="DIR", help="a folder that makes the run resumable")
    for each in (show, report):
        each.add_argument("path", metavar="PATH", help="a result file or a store")
    report.add_argument("page", metavar="PAGE", nargs="?", help="the page (PATH, with .html)")
    report.add_argument("--out", "-o", metavar="PAGE", help="the same")
    _analysis_arguments(analyze)
    for each in (run, show, analyze):
        each.add_argument(
            "--out", metavar="FILE", help="also save the result, as .nc, .csv, .json or .html"
        )
        each.add_argument(
            "--table",
            action="append",
            default=[],
            metavar="NAME=FILE",
            help="save a kept table or a curve, as .csv or .parquet",
        )
        each.add_argument("--json", action="store_true", help="print JSON in place of the table")
    replay.add_argument("replication", type=int, metavar="N", nargs="?", default=0, help="from 0")
    replay.add_argument("--point", type=int, metavar="I", help="the sweep point's number, from 0")
    replay.add_argument("--policy", metavar="NAME", help="the policy, in a comparison")
    replay.add_argument("--mirrored", action="store_true", help="the twin of an antithetic pair")
    replay.add_argument("--observations", type=int, metavar="N", help="of a steady-state run (100)")
    replay.add_argument("--trace", action="store_true", help="print each event")
    return parser, commands.choices


def _arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser, commands = _parser()
    if argv and argv[0] in commands:
        own = commands[argv[0]]
        arguments, unknown = own.parse_known_intermixed_args(argv[1:])
        if unknown:
            flags = own._option_string_actions
            raise InputError(f'unknown argument "{unknown[0]}". {suggest(unknown[0], flags)}')
        arguments.command = argv[0]
        return arguments
    if argv and not argv[0].startswith("-"):
        hint = f"Try `distsim run {argv[0]}`." if argv[0].endswith(".toml") else None
        raise InputError(f'unknown command "{argv[0]}". {hint or suggest(argv[0], commands)}')
    return parser.parse_args(argv or ["--help"])


def _as_ctrl_c(number: int, frame: Any) -> None:
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    previous = signal.signal(signal.SIGTERM, _as_ctrl_c)
    try:
        arguments = _arguments(sys.argv[1:] if argv is None else argv)
        from distsim.cli import commands

        result = getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
        if result is None or result.converged:
            return DONE
        interrupted = arguments.command == "run" and result.ended == "interrupted"
        return INTERRUPTED if interrupted else UNMET
    except DistsimError as error:
        print("distsim:", "\n".join(map(plain, str(error).split("\n"))), file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    finally:
        signal.signal(signal.SIGTERM, previous)
