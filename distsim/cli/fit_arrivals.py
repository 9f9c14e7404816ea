"""`distsim fit --arrivals`: the arrival profile of a file's column of time stamps."""

from __future__ import annotations

from argparse import Namespace

from distsim.cli.analyze import number_or_text
from distsim.datafiles.zones import checked_zone
from distsim.errors import InputError
from distsim.inputs.arrivals import ArrivalProfile
from distsim.inputs.profiles.options import DEFAULT_PERIOD, DEFAULT_STEP, Cutting
from distsim.inputs.units import DEFAULT_UNIT
from distsim.studies.analysis.request import FileFormat
from distsim.studies.fit_arrivals import fit_file

_FOR_ARRIVALS = ("period", "step", "start", "zone")


def profiles(arguments: Namespace, file_format: FileFormat) -> dict[str, ArrivalProfile]:
    """Return the profile of the column that `--arrivals` names, if it was given."""
    if arguments.arrivals is None:
        for flag in _FOR_ARRIVALS:
            if getattr(arguments, flag) is not None:
                raise InputError(f"--{flag} goes with --arrivals COLUMN.")
        return {}
    cutting = Cutting.checked(
        period=number_or_text(arguments.period or DEFAULT_PERIOD),
        step=number_or_text(arguments.step or DEFAULT_STEP),
        unit=arguments.unit or DEFAULT_UNIT,
        start=arguments.start and number_or_text(arguments.start),
    )
    zone = arguments.zone and checked_zone(arguments.zone)
    column = arguments.arrivals
    return {column: fit_file(arguments.file, file_format, column, cutting, zone)}


def profile_record(column: str, profile: ArrivalProfile) -> dict[str, object]:
    """Return a profile as `--json` prints it."""
    return {
        "column": column,
        "rates": profile.rates.tolist(),
        "step": profile.step,
        "period": profile.period,
        "unit": profile.unit,
        "dispersion": profile.dispersion,
        "observations": profile.observations,
        "notes": profile.notes,
        "warnings": profile.warnings,
    }
