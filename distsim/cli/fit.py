"""`distsim fit`: the distributions of a file's columns."""

from __future__ import annotations

import io
import json
import math
import sys
from argparse import Namespace
from collections.abc import Sequence

from distsim.cli.analyze import checked_format
from distsim.cli.fit_arrivals import profile_record, profiles
from distsim.cli.output import check_destination, errors_about, stderr_is_stdout
from distsim.errors import InputError
from distsim.inputs.arrivals import ArrivalProfile
from distsim.inputs.fit import Fit
from distsim.studies.analysis.fit_columns import fittable_columns
from distsim.studies.analysis.request import FileFormat
from distsim.studies.fit import fit_file
from distsim.util.checks import plain
from distsim.util.files import write_whole

_JSON_FORMAT = 1
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_ROW_SIZE = (10.0, 3.9)


def _fits(arguments: Namespace, file_format: FileFormat) -> dict[str, Fit]:
    """Return the fit of each named column or, if none is named, of each that can be fitted."""
    families = [name.strip() for names in arguments.families for name in names.split(",")]
    options = (arguments.censored, families or None, arguments.unit)
    columns = arguments.column or fittable_columns(arguments.file, file_format)
    if arguments.censored and len(columns) > 1 and not arguments.column:
        columns = [column for column in columns if column != arguments.censored]
    fits = {}
    problems = []
    for column in columns:
        try:
            fits[column] = fit_file(arguments.file, file_format, column, *options)
        except InputError as error:
            if len(columns) == 1:
                raise
            problems.append(f'"{column}": {error}')
    if problems and (arguments.column or not fits):
        raise InputError(problems[0])
    for problem in problems:
        print(f"Warning: left out {plain(problem)}", file=sys.stderr)
    return fits


def _without_nan(value: object) -> object:
    """Return a value for JSON, which has no NaN and no infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _record(column: str, fitted: Fit) -> dict[str, object]:
    table = []
    for rank in fitted._evidence.ranks:
        table.append({name: _without_nan(value) for name, value in rank._asdict().items()})
    return {
        "column": column,
        "family": fitted.family,
        "params": fitted.params,
        "mean": _without_nan(fitted.mean),
        "unit": fitted.unit,
        "observations": fitted.observations,
        "censored": fitted._evidence.censored_count,
        "table": table,
        "notes": fitted.notes,
        "warnings": fitted.warnings,
    }


def _save_picture(path: str, fits: Sequence[Fit | ArrivalProfile]) -> None:
    """Save one figure with a row for each fit."""
    from matplotlib.figure import Figure

    width, height = _ROW_SIZE
    figure = Figure(figsize=(width, height * len(fits)), layout="constrained")
    grid = figure.add_gridspec(len(fits), 2)
    for row, fitted in enumerate(fits):
        if isinstance(fitted, ArrivalProfile):
            fitted.plot(figure.add_subplot(grid[row, :]))
        else:
            fitted.plot([figure.add_subplot(grid[row, side]) for side in range(2)])
    picture = io.BytesIO()
    figure.savefig(picture, format=path.rpartition(".")[2].lower())
    write_whole(path, picture.getvalue)


def fit(arguments: Namespace) -> None:
    """Fit a data file's columns, and print and draw the fits."""
    if arguments.plot is not None:
        if not arguments.plot.lower().endswith(_PICTURE_SUFFIXES):
            suffixes = ", ".join(_PICTURE_SUFFIXES)
            raise InputError(f"--plot must end in one of {suffixes}, and it is {arguments.plot}.")
        check_destination(arguments.plot, arguments.file)
    file_format = checked_format(arguments)
    with errors_about(arguments.file):
        arrivals = profiles(arguments, file_format)
        fits = _fits(arguments, file_format) if arguments.column or not arrivals else {}
    inputs: list[tuple[str, Fit | ArrivalProfile]] = [*arrivals.items(), *fits.items()]
    if arguments.json:
        records = [_record(column, fitted) for column, fitted in fits.items()]
        document: dict[str, object] = {"format": _JSON_FORMAT, "fits": records}
        for column, profile in arrivals.items():
            document["arrivals"] = profile_record(column, profile)
        print(json.dumps(document, indent=1), flush=True)
    else:
        print(*(fitted for _, fitted in inputs), sep="\n\n", flush=True)
    if arguments.json or not stderr_is_stdout():  # the printout has shown them there already
        for column, fitted in inputs:
            for message in fitted.warnings:
                print(plain(f'Warning: "{column}": {message}'), file=sys.stderr)
    if arguments.plot is not None:
        _save_picture(arguments.plot, [fitted for _, fitted in inputs])
