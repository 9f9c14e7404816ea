"""From the sweep points of a run, fresh or stored, to a `Result`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distsim.estimators.findings import Findings
from distsim.estimators.state import gather
from distsim.execution.points import Point, Points
from distsim.execution.study import Study
from distsim.expressions.statistics.statistic import Picture
from distsim.results.metadata import Metadata
from distsim.results.result import Result
from distsim.results.wording import interval_name
from distsim.rows import Remarks
from distsim.rules.rule import Rule
from distsim.studies.running.arrays import (
    gathered_samples,
    summary_tables,
    table_reader,
    with_tables,
)
from distsim.studies.running.unfolding import as_shown, by_origin, unfolded_states
from distsim.studies.warnings.warner import Warner
from distsim.util.arrays import Array, Floats, Mask


def _by_point(points: Sequence[Point], attribute: str) -> Array:
    """Return an attribute of the points along the last axis, once for each member of a cohort."""
    values = np.array([getattr(point, attribute) for point in points])
    return values.repeat([point.size for point in points], axis=0).T


def _counters(points: Sequence[Point]) -> list[str]:
    """Return the outputs that only number the replications at some point, each once."""
    return list(dict.fromkeys(name for point in points for name in point.counters))


def _names(study: Study, points: Sequence[Point]) -> tuple[list[str], list[str]]:
    """Return the shown and the hidden metrics, as asked for or in order of first appearance."""
    counters = _counters(points)
    names = dict.fromkeys(study.outputs.metrics or study.outputs.order)  # an ordered set
    never = (math.inf,)
    for point in points:
        by_appearance = sorted(point.names, key=lambda name: point.first_seen.get(name, never))
        names.update(dict.fromkeys(by_appearance))
    hidden = [name for name in names if name in counters or study.estimator.hides(name)]
    hidden_names = set(hidden)
    shown = [name for name in names if name not in hidden_names]
    return shown or ["value"], hidden


def _findings(points: Points, in_order: Sequence[Point], shown: Study) -> Findings:
    """Close the points, and return what the estimator and any referee find in them.

    The findings are at the points of the user's sweep, as the `shown` study has them.
    """
    study = points.study
    for point in in_order:
        point.close()
    names, hidden = _names(study, in_order)
    states = [point.state for point in in_order]
    rows = np.concatenate([state.counts for state in states])
    failed = _by_point(in_order, "failed")
    hopeless = _by_point(in_order, "hopeless").astype(bool)
    ones = (np.ones((len(point.names), 1)) for point in in_order)
    findings = Findings(
        layout=study.layout,
        sampler=study.sampler,
        sweep=study.scenarios.sweep,
        names=names,
        hidden=hidden,
        everything=study.estimator.estimate(states, names + hidden),
        present=gather(states, names, ones, [1], 0) > 0,
        twins=_by_point(in_order, "twins"),
        rows=rows,
        failed=failed,
        finished=_by_point(in_order, "finished") & ~hopeless & (failed < rows).all(axis=0),
        work=sum(point.work(point.used) for point in in_order),
        decides=points.referee is not None,
        warnings=list(study.warnings),
        notes=list(study.notes),
    )
    if hopeless.any():
        findings.shown.value[..., hopeless] = np.nan
        findings.shown.drop_intervals(hopeless)
    if study.skips:
        findings.more["failed"] = failed
    if study.sampler.reduction or study.estimator.reduction:
        findings.more["variance_ratio"] = findings.by_policy.variance_ratio
    study.estimator.amend(findings, states)
    if study.unfolding:
        findings = study.unfolding.findings(findings)
    study.rule.amend(findings)
    if points.referee:
        points.referee.amend(findings)
        findings.finished &= ~findings.spared
    shown.estimator.amend_formulas(findings, unfolded_states(study, states))
    return findings


def _convergence(rule: Rule, findings: Findings, going: Mask) -> tuple[Mask, Floats]:
    """Return which targeted estimates have converged, and the count that the others need.

    `going` marks the points that were cut short. The count is NaN where none is known or needed.
    """
    can_be_judged = findings.finished | (going & rule.may_stop(findings))
    converged = (rule.met(findings) & ~findings.doubtful & can_be_judged) | findings.spared
    was_given_up = ~(going | findings.finished)
    needed = np.where(converged | was_given_up, np.nan, rule.needed(findings))
    return converged, needed


def _interval_name(findings: Findings) -> str:
    """Return the words for the kind of interval, with the metrics that have a proportion's."""
    if findings.interval:
        return findings.interval
    is_proportion = findings.proportions.any(axis=(1, 2))
    proportions = np.array(findings.names)[is_proportion]
    return interval_name(findings.layout.skewed, findings.names, proportions)


def _expressions(points: Points, shown: Study) -> dict[str, str]:
    """Return the text of each metric that is more than the name of an output, by its label."""
    texts = {}
    for label, formula in shown.estimator.formulas.items():
        if not formula.is_returned(points.returned) and formula.text not in formula.root.names:
            texts[label] = formula.text
    return texts


def _dimension(study: Study, label: str) -> str:
    """Return what the positions of a curve are called: time, bin or group."""
    picture = study.estimator.formulas[label].root
    assert isinstance(picture, Picture)
    return picture.dimension


def _samples(study: Study, in_order: Sequence[Point], metrics: list[str]) -> Floats:
    """Return the samples of these metrics, over (metric, point, policy, replication)."""
    if study.unfolding is None:
        return gathered_samples(in_order, metrics, study.layout)
    labels = study.unfolding.labels(metrics)
    return study.unfolding.samples(labels, gathered_samples(in_order, labels, study.layout))


def result_of(
    points: Points,
    heard: Remarks,
    ended: str,
    seconds: float | None = None,
    checks: Sequence[str] = (),
) -> Result:
    """Return the result of a run that has `ended` so."""
    result, _ = summarize(points, heard, ended, seconds, checks)
    return result


def summarize(
    points: Points,
    heard: Remarks,
    ended: str,
    seconds: float | None = None,
    checks: Sequence[str] = (),
) -> tuple[Result, str]:
    """Return the result, and sentences on what an unfinished run still needs."""
    points = points.of_result()
    study = points.study
    in_order = points.in_order()
    shown = as_shown(study)
    findings = _findings(points, in_order, shown)
    going = ~_by_point(in_order, "finished")
    if study.unfolding:
        going = going[findings.origins]
    converged, needed = _convergence(study.rule, findings, going)
    warner = Warner(points, in_order, findings, heard, needed)
    warnings = list(warner.warnings(ended))
    notes = list(warner.notes())
    summary, differences = summary_tables(shown, findings, converged, needed)
    counters = _counters(in_order)
    samples = None
    if points.keep_samples:
        unsampled = set(findings.unsampled)
        sampled = [name for name in findings.names + counters if name not in unsampled]
        samples = _samples(study, in_order, sampled)
        contrast = shown.estimator.contrast(findings, samples)
        if contrast:
            differences = contrast.differences
            warnings += contrast.warnings
    metadata = Metadata(
        study=study.name,
        model=study.model,
        options=shown.options,
        versions=study.versions,
        metrics=findings.names,
        variables=list(summary),
        details={name: list(dims) for name, (dims, _) in findings.details.items()},
        labels={dim: list(labels) for dim, labels in findings.labels.items()},
        parts=study.sampler.parts,
        best=findings.best,
        ranked=findings.ranked,
        procedure=findings.procedure,
        interval=_interval_name(findings),
        counters=counters,
        unsampled=findings.unsampled,
        expressions=_expressions(points, shown),
        curves={label: _dimension(shown, label) for label in findings.curves},
        tables=list({**points.tables, **findings.tables}),
        work=findings.work,
        unit=study.sampler.unit,
        ended=ended,
        seconds=seconds,
        warnings=warnings,
        notes=notes,
        checks=list(checks),
        search=dict(findings.search),
    )
    details = {name: array for name, (_, array) in findings.details.items()}
    tables = with_tables(by_origin(table_reader(points), study), findings.tables)
    result = Result(metadata, summary, differences, samples, details, findings.curves, tables)
    remaining = warner.remaining() if warner.is_cut_short(ended) else ""
    return result, remaining
