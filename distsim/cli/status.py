"""`distsim status`: how far the study in a store is."""

from __future__ import annotations

import json
from argparse import Namespace
from dataclasses import asdict

from distsim.execution.monitoring.progress import duration
from distsim.studies.status import Status
from distsim.studies.status import status as status_of_store
from distsim.util import checks


def _sentences(progress: Status) -> list[str]:
    """Return the lines that tell a person how far a study is, and what happens next."""
    lines = [
        f"{progress.model}: {progress.state}, with {progress.work:,} {progress.unit}; "
        f"{progress.points_finished:,} of {progress.points:,} points are finished."
    ]
    if progress.remaining:
        lines.append(progress.remaining)
    writer = progress.writer
    if writer:
        age = duration(max(writer.age, 0))  # another host's clock may be ahead
        lines.append(f"Process {writer.pid} on {writer.host}, {age} ago: {writer.progress}")
    elif progress.state == "stopped":
        lines.append("No run is writing to it. The same call, or command, goes on from here.")
    elif not progress.converged:
        lines.append("Some targets were not met: `distsim show` says why.")
    return lines


def status(arguments: Namespace) -> None:
    """Print how far the study in a store is."""
    progress = status_of_store(arguments.path)
    if arguments.json:
        print(json.dumps(asdict(progress)))
        return
    for line in _sentences(progress):
        print(checks.plain(line))
