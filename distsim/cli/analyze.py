"""`distsim analyze`: intervals for a table that any simulator wrote."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from typing import Any, TypedDict

from distsim.cli.output import Output, errors_about
from distsim.datafiles.data import column_names, read_data
from distsim.datafiles.layout import DELIMITERS
from distsim.datafiles.names import matching
from distsim.errors import InputError
from distsim.results.result import Result
from distsim.studies.analysis.expressions import analyze as analyze_expressions
from distsim.studies.analysis.expressions import formulas_of
from distsim.studies.analyze import Analysis
from distsim.studies.analyze import analyze as analyze_columns
from distsim.studies.arguments.values import INTERVALS
from distsim.util import checks

_DELIMITER_NAMES = {"\t": "tab", "\\t": "tab", " ": "space"}
# LABEL=EXPRESSION, where the "=" is no part of a comparison and stands in no brackets or quotes.
_LABELLED_METRIC = re.compile(r"([^=<>!(\[`]+)=(?!=)(.+)", re.DOTALL)


class _FileFormat(TypedDict):
    """What the flags say about the file's form. The reader works out whatever is None."""

    decimal: str | None
    delimiter: str | None
    header: int | None


def _number_or_text(text: str) -> Any:
    """Return a flag's value as a float if it is one. Text, such as "5%" or "auto", stays."""
    try:
        return float(text)
    except ValueError:
        return text


def _checked_method(arguments: Namespace) -> Analysis:
    """Return how the flags say that the data are to be analysed."""
    if arguments.warmup != "auto" and not arguments.series:
        raise InputError("--warmup goes with --series.")
    if arguments.interval != "auto" and arguments.series:
        raise InputError("--interval is for replications, not for --series.")
    confidence = checks.confidence(_number_or_text(arguments.confidence))
    rtol = arguments.rtol
    if rtol:
        rtol = checks.fraction("--rtol", _number_or_text(rtol))
    warmup = _number_or_text(arguments.warmup)
    interval = checks.choice("--interval", arguments.interval, INTERVALS)
    return Analysis(confidence, rtol, arguments.series, warmup, interval)


def _checked_format(arguments: Namespace) -> _FileFormat:
    """Return the decimal mark, the delimiter and the header's line, as the flags give them."""
    delimiter = arguments.delimiter
    if delimiter:
        name = _DELIMITER_NAMES.get(delimiter, delimiter)
        delimiter = DELIMITERS[checks.choice("--delimiter", name, DELIMITERS)]
    header = arguments.header
    if header:
        header = checks.whole("--header", header)
    return _FileFormat(decimal=arguments.decimal, delimiter=delimiter, header=header)


def _expressions_by_label(arguments: Namespace, headings: list[str]) -> dict[str, str]:
    """Return each `--column` and `--metric` by its label, which is itself unless one is given."""
    expressions = {column: column for column in arguments.column}
    for metric in arguments.metric:
        labelled = _LABELLED_METRIC.fullmatch(metric)
        if labelled and metric not in headings:
            label, expression = labelled.groups()
            expressions[label.strip()] = expression.strip()
        else:
            expressions[metric] = metric
    return expressions


def _checked_heading(name: str, headings: list[str]) -> str:
    """Return the file's own spelling of the column that a flag names. An empty name stays empty."""
    if not name:
        return name
    return checks.choice("column", matching(name, headings) or name, headings)


def _analyze_metrics(arguments: Namespace, method: Analysis, file_format: _FileFormat) -> Result:
    """Estimate the expressions that `--metric` gives, over the file's columns."""
    if not arguments.metric or (arguments.replication and arguments.series):
        raise InputError("--replication goes with --metric, and not with --series.")
    headings = column_names(arguments.file, **file_format)
    expressions = _expressions_by_label(arguments, headings)
    formulas, columns = formulas_of(expressions, headings, series=arguments.series)
    by = [_checked_heading(name, headings) for name in dict.fromkeys(arguments.by)]
    replication = _checked_heading(arguments.replication, headings)
    grouping_columns = [*by, replication] if replication else by
    text_columns = []
    for formula in formulas.values():
        text_columns += [columns[name] for name in formula.compared_with_text()]
    data = read_data(arguments.file, [], grouping_columns, text_columns, **file_format)
    file_name = os.path.basename(arguments.file)
    return analyze_expressions(
        file_name, data, method, formulas, columns, by, replication, paired=arguments.paired
    )


def _analyze_means(arguments: Namespace, method: Analysis, file_format: _FileFormat) -> Result:
    """Estimate the mean of each column, or of those that `--column` names."""
    by = list(dict.fromkeys(arguments.by))
    data = read_data(arguments.file, arguments.column, by, **file_format)
    file_name = os.path.basename(arguments.file)
    return analyze_columns(file_name, data, method, paired=arguments.paired)


def analyze(arguments: Namespace) -> Result:
    """Analyse a data file, and print and save the result."""
    output = Output(
        arguments.out,
        print_json=arguments.json,
        table_flags=arguments.table,
        input_path=arguments.file,
    )
    method = _checked_method(arguments)
    file_format = _checked_format(arguments)
    with errors_about(arguments.file), output.working():
        if arguments.metric or arguments.replication:
            result = _analyze_metrics(arguments, method, file_format)
        else:
            result = _analyze_means(arguments, method, file_format)
    output.deliver(result)
    return result
