"""`distsim analyze`: intervals for a table that any simulator wrote."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import fields
from typing import Any

from distsim.cli.output import Output, errors_about
from distsim.errors import InputError
from distsim.results.result import Result
from distsim.studies.analysis.request import FileFormat, Method, Selection
from distsim.studies.analyze import analyze as analyze_file
from distsim.studies.arguments.values import INTERVALS
from distsim.util import checks


def number_or_text(text: str) -> Any:
    """Return a flag's value as a float if it is one. Text, such as "5%" or "auto", stays."""
    try:
        return float(text)
    except ValueError:
        return text


def _checked_method(arguments: Namespace) -> Method:
    """Return how the flags say that the data are to be analysed."""
    if arguments.warmup != "auto" and not arguments.series:
        raise InputError("--warmup goes with --series.")
    if arguments.interval != "auto" and arguments.series:
        raise InputError("--interval is for replications, not for --series.")
    confidence = checks.confidence(number_or_text(arguments.confidence))
    rtol = arguments.rtol
    if rtol:
        rtol = checks.fraction("--rtol", number_or_text(rtol))
    warmup = number_or_text(arguments.warmup)
    interval = checks.choice("--interval", arguments.interval, INTERVALS)
    return Method(confidence, rtol, arguments.series, warmup, interval)


def checked_format(arguments: Namespace) -> FileFormat:
    """Return what the flags say about how the file is written."""
    flags = {field.name: getattr(arguments, field.name) for field in fields(FileFormat)}
    return FileFormat.checked(flags, prefix="--")


def analyze(arguments: Namespace) -> Result:
    """Analyse a data file, and print and save the result."""
    output = Output(
        arguments.out,
        print_json=arguments.json,
        table_flags=arguments.table,
        input_path=arguments.file,
    )
    method = _checked_method(arguments)
    file_format = checked_format(arguments)
    selection = Selection(
        columns=arguments.column,
        metrics=arguments.metric,
        by=arguments.by,
        replication=arguments.replication,
        paired=arguments.paired,
    )
    with errors_about(arguments.file), output.working():
        result = analyze_file(arguments.file, file_format, selection, method)
    output.deliver(result)
    return result
