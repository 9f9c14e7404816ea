"""`validate`: whether a model gives what was observed of the real system."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from distsim.errors import InputError
from distsim.estimators.validation import Validation
from distsim.results.result import Result
from distsim.rows import Model, Params
from distsim.rules.precision import rule_for
from distsim.studies.arguments import observed as observations
from distsim.studies.arguments.forms import (
    AbsoluteTolerance,
    Client,
    ClusterOptions,
    Files,
    MetricNames,
    RelativeTolerance,
    Sweep,
)
from distsim.studies.arguments.given import given_options, records_options
from distsim.studies.arguments.options import without_none
from distsim.studies.arguments.setup import Setup
from distsim.studies.arguments.values import checked_names
from distsim.studies.running.driver import run_study
from distsim.studies.running.replications import prepare_replications
from distsim.util.arrays import Floats
from distsim.util.files import PathLike

_USUAL_REPLICATIONS = 1000
_REPLICATIONS_A_PERIOD = 20  # with which the simulation widens an interval by under 3%
_MOST_POINTS = 1000
_COUNTS = ("rtol", "atol", "replications", "min_replications", "max_replications")
_NOT_TAKEN = {
    **dict.fromkeys(
        ("antithetic", "controls", "coefficient"), "each replication must be like a real period"
    ),
    "interval": "its intervals come from the replications themselves",
    "keep_samples": "it always keeps them",
}


def _texts_by_label(metrics: object) -> dict[str, str] | None:
    """Return what each of the user's metrics stands for, or None if there are none."""
    if metrics is None:
        return None
    texts = metrics if isinstance(metrics, Mapping) else {}
    return {label: str(texts.get(label, label)) for label in checked_names("metrics", metrics)}


def _checked_setup(
    model: Model, options: Mapping[str, Any], table: observations.Table, texts: Mapping[str, str]
) -> Setup:
    """Return the setup of a study of the metrics that have these texts, by label."""
    options = dict(options)
    options["metrics"] = {
        label: observations.of_each_replication(label, text, is_heading=label in table.numbers)
        for label, text in texts.items()
    }
    if not options.keys() & _COUNTS:
        for_periods = _REPLICATIONS_A_PERIOD * len(table.periods)
        options["replications"] = max(_USUAL_REPLICATIONS, for_periods)
    setup = replace(Setup.checked(model, options, "validate", _NOT_TAKEN), keep_samples=True)
    if setup.whole_sweep.point_count > _MOST_POINTS:
        raise InputError(
            f"validate judges up to {_MOST_POINTS:,} sweep points, and there are "
            f"{setup.whole_sweep.point_count:,}."
        )
    return setup


def _run(setup: Setup, table: observations.Table, columns: Mapping[str, Floats]) -> Result:
    """Run the replications, and set them against the observed columns."""
    # A store holds the data as JSON, which has no NaN.
    saved = {
        label: [None if math.isnan(value) else value for value in values.tolist()]
        for label, values in columns.items()
    }
    sampler, particulars = prepare_replications(setup, list(columns), observed=saved)
    particulars = replace(particulars, notes=[*particulars.notes, *table.notes])
    estimator = Validation(saved, table.periods)
    study = setup.study("validate", sampler, estimator, rule_for(setup.target), particulars)
    return run_study(setup, study)


def _run_by_headings(
    model: Model,
    options: Mapping[str, Any],
    table: observations.Table,
    columns: Mapping[str, Floats],
) -> Result:
    """Do `_run` with each column set against the output of its name, however that is spelt."""
    setup = _checked_setup(model, options, table, {heading: heading for heading in columns})
    try:
        return _run(setup, table, columns)
    except InputError as error:
        # A model's names are known only once it has run, so a second try is the first to use them.
        outputs = observations.outputs_by_heading(columns, error._outputs)
        if list(outputs.values()) == list(columns):
            raise observations.with_advice(error, columns) from None
    renamed = {outputs[heading]: values for heading, values in columns.items()}
    notes = [*table.notes, *observations.notes_on_units(outputs)]
    return _run_by_headings(model, options, replace(table, numbers=renamed, notes=notes), renamed)


@records_options
def validate(
    model: Model,
    observed: object,
    *,
    params: Params | None = None,
    sweep: Sweep = None,
    metrics: MetricNames | None = None,
    keep: Iterable[str] | bool | None = None,
    rtol: RelativeTolerance | None = None,
    atol: AbsoluteTolerance | None = None,
    confidence: float | str = 0.95,
    replications: int | None = None,
    min_replications: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    crn: bool = True,
    workers: int | None = None,
    client: Client = None,
    cluster: ClusterOptions | None = None,
    files: Files | None = None,
    store: PathLike | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    progress: bool | None = None,
    verify: bool = True,
) -> Result:
    """Compare a model with the real system, of which some periods were observed.

    One replication must simulate one period, such as a day. The other options are those of `run`,
    without variance reduction. By default there are 1,000 replications, or 20 for each period if
    that is more. A target applies to the model's own means.

    By default every column of numbers is compared. `metrics` chooses among them, and may say what
    one stands for, as in `{"late": "mean(waits > 5)"}`. A statistic is then taken within each
    replication.

    Parameters
    ----------
    model : callable
        As in `run`.
    observed : DataFrame, mapping or path
        A row for each period, and a column for each metric. An empty cell is left out.

    Returns
    -------
    Result
        Its `differences` are the model minus the data. Their intervals count the data's own error,
        and hold for all metrics at once. The model is rejected unless `agrees` is true of each.

    Examples
    --------
    >>> import distsim
    >>> def day(rng, rate):
    ...     return {"calls": rng.poisson(rate)}
    >>> observed = {"calls": [96, 110, 103, 88, 99, 107, 94, 101]}
    >>> result = distsim.validate(day, observed, sweep={"rate": [100, 120]}, seed=1, workers=0)
    >>> result.differences.agrees.sel(metric="calls").values.tolist()
    [True, False]
    """
    options = without_none(given_options())
    table = observations.read_table(observed)
    texts = _texts_by_label(metrics)
    columns = observations.checked_columns(table, texts)
    if texts:
        return _run(_checked_setup(model, options, table, texts), table, columns)
    return _run_by_headings(model, options, table, columns)
