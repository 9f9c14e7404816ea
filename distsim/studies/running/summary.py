"""From the sweep points of a run, fresh or stored, to a `Result`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.findings import Findings
from distsim.estimators.state import gather
from distsim.execution.points import Point, Points
from distsim.execution.points.kept_tables import tables_of, used_pieces
from distsim.execution.study import Study
from distsim.expressions.tables import Piece
from distsim.results.metadata import Metadata
from distsim.results.result import Result
from distsim.results.wording import interval_name
from distsim.rows import Remarks, Rows
from distsim.samplers.groups import RunGroup
from distsim.studies.warnings.warner import Warner
from distsim.util.arrays import Array, Arrays, Floats, Mask


def _each(every: Sequence[Point], name: str) -> Array:
    """An attribute of the points, along the last axis."""
    values = np.array([getattr(point, name) for point in every])
    return values.repeat([point.size for point in every], axis=0).T


def _counters(every: Sequence[Point]) -> list[str]:
    return list({name: None for point in every for name in point.counters})


def _names(study: Study, every: Sequence[Point]) -> tuple[list[str], list[str]]:
    """Shown and hidden, in the order asked for or else in that of their first appearance."""
    counters = _counters(every)
    found = dict.fromkeys(study.outputs.metrics or study.outputs.order)
    for point in every:
        order = sorted(point.names, key=lambda name: point.first_seen.get(name, (math.inf,)))
        found.update(dict.fromkeys(order))
    hidden = [name for name in found if name in counters or study.estimator.hides(name)]
    return [name for name in found if name not in hidden] or ["value"], hidden


def _findings(points: Points, every: Sequence[Point]) -> Findings:
    study = points.study
    for point in every:
        point.close()
    (names, hidden), states = _names(study, every), [point.state for point in every]
    rows, failed = np.concatenate([state.counts for state in states]), _each(every, "failed")
    hopeless = _each(every, "hopeless").astype(bool)
    findings = Findings(
        layout=study.layout,
        sampler=study.sampler,
        sweep=study.scenarios.sweep,
        names=names,
        hidden=hidden,
        everything=study.estimator.estimate(states, names + hidden),
        present=gather(states, names, (np.ones((len(p.names), 1)) for p in every), [1], 0) > 0,
        twins=_each(every, "twins"),
        rows=rows,
        failed=failed,
        finished=_each(every, "finished") & ~hopeless & (failed < rows).all(axis=0),
        work=sum(point.work(point.used) for point in every),
        decides=points.referee is not None,
        notes=list(study.notes),
    )
    if hopeless.any():
        findings.shown.value[..., hopeless] = np.nan
        findings.shown.drop_intervals(hopeless)
    if study.skips:
        findings.more["failed"] = failed
    if study.sampler.reduction or study.estimator.reduction:
        findings.more["variance_ratio"] = findings.by_policy.variance_ratio
    if points.referee:
        points.referee.amend(findings)
        findings.finished &= ~findings.spared
    study.estimator.amend(findings, states)
    return findings


def _intervals(found: Estimate, converged: Mask) -> dict[str, Array]:
    return {
        "estimate": found.value,
        "lower": found.value - found.below,
        "upper": found.value + found.above,
        "half_width": found.half_width,
        "stderr": found.stderr,
        "n": found.n.astype(np.int64),
        "converged": converged,
    }


def _known(study: Study, names: list[str]) -> dict[str, Floats]:
    nothing = [None] * len(study.scenarios.keys)
    return {
        heading: np.array([means.get(name, nothing) for name in names], dtype=float)
        .reshape(len(names), -1, study.layout.policies)
        .swapaxes(1, 2)
        for heading, means in study.scenarios.known.items()
        if means.keys() & names
    }


def _turned(table: Mapping[str, Array]) -> Arrays:
    return {name: np.broadcast_to(each, table["n"].shape).T for name, each in table.items()}


def _tables(
    study: Study, findings: Findings, met: Mask, needed: Floats
) -> tuple[Arrays, Arrays | None]:
    """The summary and the differences, over (point, policy, metric)."""
    known = _known(study, findings.names)
    all_met = np.all(met, axis=1, keepdims=True) if study.scenarios.policies else met
    wanting = {} if np.isnan(needed).all() else {"needed": needed}
    summary = _intervals(findings.by_policy, all_met) | findings.more | known
    if not study.scenarios.policies:
        return _turned(summary | wanting), None
    differences = _intervals(findings.targeted, met)
    differences["variance_ratio"] = findings.targeted.variance_ratio
    differences |= {heading: each[:, 1:] - each[:, :1] for heading, each in known.items()}
    return _turned(summary), _turned(differences | wanting)


def _interval(findings: Findings) -> str:
    own = findings.proportions.any(axis=(1, 2))
    return interval_name(findings.layout.skewed, findings.names, np.array(findings.names)[own])


def _samples(every: Sequence[Point], names: list[str], layout: Layout) -> Floats:
    """Over (metric, point, policy, replication). The points' own pieces are given up."""
    longest = max(sum(piece.shape[-1] for piece in point.samples) for point in every)
    samples = np.empty((len(names), sum(point.size for point in every), layout.policies, longest))
    for point in every:
        point.move_samples_to(samples, {name: i for i, name in enumerate(names)})
    return samples


def _kept(points: Points) -> Callable[[Metadata, str], Any]:
    """It holds the pieces, or else reads them from the store each time, but not the points."""
    held, stored, group = points.tables, points.stored, points.study.layout.group
    counts = [point.n for point in points.all for _ in point.scenarios]

    return functools.partial(_table, held, stored, counts, group)


def _table(
    held: Mapping[str, list[Piece]],
    stored: Callable[[], Iterable[Rows]] | None,
    counts: list[int],
    group: RunGroup,
    metadata: Metadata,
    name: str,
) -> Any:
    from distsim.results.kept_tables import join_pieces

    pieces = held[name]
    if stored:
        pieces = [piece for rows in stored() for own, piece in tables_of(rows) if own == name]
    return join_pieces(metadata, used_pieces(pieces, counts), group)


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
    study, every = points.study, points.in_order()
    findings, going = _findings(points, every), ~_each(every, "finished")
    met = study.rule.met(findings) & ~findings.doubtful
    met = met & (findings.finished | going & study.rule.may_stop(findings)) | findings.spared
    needed = np.where(met | ~(going | findings.finished), np.nan, study.rule.needed(findings))
    warner, counters = Warner(points, every, findings, heard, needed), _counters(every)
    warnings, notes = list(warner.warnings(ended)), list(warner.notes())
    summary, differences = _tables(study, findings, met, needed)
    metadata = Metadata(
        study=study.name,
        model=study.model,
        options=study.options,
        versions=study.versions,
        metrics=findings.names,
        variables=list(summary),
        details={name: list(dims) for name, (dims, _) in findings.details.items()},
        labels={dim: list(labels) for dim, labels in findings.labels.items()},
        parts=study.sampler.parts,
        best=findings.best,
        ranked=findings.ranked,
        procedure=findings.procedure,
        interval=_interval(findings),
        counters=counters,
        unsampled=findings.unsampled,
        expressions={
            label: each.text
            for label, each in study.estimator.formulas.items()
            if not each.is_returned(points.returned) and each.text not in each.root.names
        },
        curves={
            label: "bin" if "end" in each else "time" for label, each in findings.curves.items()
        },
        tables=list(points.tables),
        work=findings.work,
        unit=study.sampler.unit,
        ended=ended,
        seconds=seconds,
        warnings=warnings,
        notes=notes,
        checks=list(checks),
    )
    sampled = [name for name in findings.names + counters if name not in findings.unsampled]
    samples = _samples(every, sampled, study.layout) if points.keep_samples else None
    details = {name: array for name, (_, array) in findings.details.items()}
    result = Result(
        metadata, summary, differences, samples, details, findings.curves, _kept(points)
    )
    return result, warner.remaining() if warner.is_cut_short(ended) else ""
