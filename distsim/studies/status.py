"""How far the study in a store is. It only reads."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from distsim.errors import InputError
from distsim.execution.monitoring.progress import duration
from distsim.execution.store.lease import writer_of
from distsim.studies.load import restored
from distsim.studies.running.summary import summarize
from distsim.studies.warnings.warner import FINISHED, UNFINISHED
from distsim.util.checks import plain

FORMAT = 1


def status(path: str) -> dict[str, Any]:
    if not os.path.isdir(path := os.path.expanduser(path)):
        raise InputError(f"there is no store {path}.")
    writer, (points, heard) = writer_of(Path(path)), restored(path)
    done = points.finished
    result, remaining = summarize(points, heard, FINISHED if done == points.count else UNFINISHED)
    return {
        "format": FORMAT,
        "state": "running" if writer else "finished" if result.ended == FINISHED else "stopped",
        "study": points.study.name,
        "model": result.model,
        "seed": result.seed,
        "work": result.metadata.work,
        "unit": result.metadata.unit,
        "points": points.count,
        "points_finished": done,
        "converged": result.converged,
        "remaining": remaining,
        "writer": writer
        and {name: writer.get(name) for name in ("host", "pid", "progress", "age")},
    }


def text(found: dict[str, Any]) -> str:
    lines = [
        f"{found['model']}: {found['state']}, with {found['work']:,} {found['unit']}; "
        f"{found['points_finished']:,} of {found['points']:,} points are finished.",
        found["remaining"],
    ]
    if writer := found["writer"]:
        when = duration(max(writer["age"], 0))
        lines.append(
            f"Process {writer['pid']} on {writer['host']}, {when} ago: {writer['progress']}"
        )
    elif found["state"] == "stopped":
        lines.append("No run is writing to it. The same call, or command, goes on from here.")
    elif not found["converged"]:
        lines.append("Some targets were not met: `distsim show` says why.")
    return "\n".join(map(plain, filter(None, lines)))
