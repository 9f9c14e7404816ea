"""The protocol of batch systems.

Sites wrap the commands, and print whatever they like round the answers. So a job is known only by
its name, which is new for each, and no number that a submission prints is ever used.
"""

from __future__ import annotations

import re
import secrets
import shlex
import subprocess
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, NamedTuple, TypeAlias

from distsim.execution.cluster import queues

Job: TypeAlias = Any  # one of dask-jobqueue's, which is imported only when it is needed

MINUTE = 60
HOUR = 3600
_RANDOM_DIGITS = 10  # in a name; a letter after its dash could be taken for an option to skip
_MOST_AT_ONCE = 4  # commands that cancel a job


class Entry(NamedTuple):
    """A job, as its system lists it."""

    id: str
    name: str
    state: str
    reason: str = ""  # why it waits, if the system says

    def describe(self) -> str:
        """Return its state for the user, such as "PENDING (Priority)"."""
        return f"{self.state} ({self.reason})" if self.reason else self.state


class System:
    """A batch system, as the jobs of one cluster use it. It is pickled for the guardian."""

    job_class: ClassVar[str]  # as module.name in dask-jobqueue
    listing_command: ClassVar[Sequence[str]]
    entry_pattern: ClassVar[str]  # finds a job in the listing, with a group for each field
    no_jobs_pattern: ClassVar[str | None] = None  # in a failure that only means there are none
    name_option: ClassVar[str]  # which names a job in a directive
    waiting: ClassVar[Collection[str]]  # the states of a job that has yet to start
    ended: ClassVar[Collection[str]]  # those of a job that is listed, but will do no more work
    stopping: ClassVar[Collection[str]] = ()  # those that a cancelled job soon leaves
    # The seconds that each number of a wall time stands for, when it has one and when it has two.
    walltime_units: ClassVar[Sequence[Sequence[int]]] = (1,), (MINUTE, 1)

    # Scripts.

    def new_stem(self, prefix: str) -> str:
        """Return how the names of a new cluster's jobs begin. A number completes each of them."""
        return f"{prefix}-{secrets.randbelow(10**_RANDOM_DIGITS):0{_RANDOM_DIGITS}}-"

    def walltime(self, given: str, seconds: int) -> str:
        """Return a wall time of so many seconds, in a form that this system takes."""
        minutes, seconds = divmod(seconds, MINUTE)
        hours, minutes = divmod(minutes, 60)
        return f"{hours:02}:{minutes:02}:{seconds:02}"

    def missing_directives(self, job: Job, shell: str) -> list[str]:
        """Return what a job needs beyond dask-jobqueue's directives and the user's."""
        return []

    def all_directives(self, given: Any, missing: Sequence[str], name: str | None) -> Any:
        """Return a job's `job_extra_directives`: the missing ones, and then the user's.

        One that only names the job is dropped. With a `name`, a last one gives the job that.
        """
        naming = re.compile(rf"""\s*(?:{self._naming})[ =]*(?:"[^"]*"|'[^']*'|\S+)\s*""")
        directives = [*missing, *(line for line in given if not naming.fullmatch(line))]
        return [*directives, f"{self.name_option} {name}"] if name else directives

    @property
    def _naming(self) -> str:
        """A pattern for the options that name a job."""
        return f"{self.name_option}|--job-name"

    def is_named(self, job: Job) -> bool:
        """Return whether the user's extra and skipped directives leave a job its name."""
        return bool(option_value(job, self._naming) == job.job_name)

    # Commands.

    def adopt(self, job: Job) -> None:
        """Take note of where jobs such as this one go, so that they are sought there."""

    def submit(self, job: Job, path: str) -> subprocess.CompletedProcess[str]:
        """Hand over a job whose script is in a file, and return the answer."""
        return queues.call([*shlex.split(job.submit_command), path])

    def entries(self) -> list[Entry] | None:
        """Return this user's jobs, and perhaps those of others, or None if the listing fails."""
        return self._read(self.listing_command)

    def _read(self, command: Sequence[str]) -> list[Entry] | None:
        """Run a listing, and return the jobs in it, or None if it fails."""
        listing = queues.call(command)
        if listing.returncode:
            complaint = listing.stdout + listing.stderr
            if not self.no_jobs_pattern or not re.search(self.no_jobs_pattern, complaint):
                return None
        matches = re.finditer(self.entry_pattern, self._unwrapped(listing.stdout), re.MULTILINE)
        return [Entry(**match.groupdict("")) for match in matches]

    def _unwrapped(self, listing: str) -> str:
        """Return a listing without the breaks that the system puts into long lines."""
        return listing

    def entries_by_name(self, stem: str) -> dict[str, Entry] | None:
        """Return the jobs of the cluster with this stem, or None if the listing fails.

        Of several with one name, as when a wrapper submits twice, one that has not ended counts.
        """
        entries = self.entries()
        if entries is None:
            return None
        entries.sort(key=lambda entry: entry.state not in self.ended)
        is_ours = re.compile(rf"{re.escape(stem)}\d+").fullmatch
        return {entry.name: entry for entry in entries if is_ours(entry.name)}

    def cancel(self, names: Collection[str]) -> set[str]:
        """Cancel the jobs of these names, and return the names for which that may have failed."""
        with ThreadPoolExecutor(_MOST_AT_ONCE) as threads:
            outcomes = list(threads.map(self._cancel_one, names))
        return {name for name, is_done in zip(names, outcomes, strict=True) if not is_done}

    def _cancel_one(self, name: str) -> bool:
        """Have the system cancel the job of this name, and return whether it agreed."""
        raise NotImplementedError


def option_value(job: Job, options: str) -> str | None:
    """Return the last value that a job's directives give to an option. `options` is a pattern."""
    values = re.findall(rf"""\s(?:{options})[ =]*["']?([^\s"']+)""", job.job_header or "")
    return values[-1] if values else None
