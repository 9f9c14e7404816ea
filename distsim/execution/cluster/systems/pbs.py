"""PBS Professional, OpenPBS and Torque."""

from __future__ import annotations

import re
import secrets
import string
from collections.abc import Collection

from distsim.execution.cluster import queues
from distsim.execution.cluster.systems.system import Entry, Job, System, option_value

_ID = r"\d+(?:\[\d*\])?(?:\.[\w.@-]+)?"
_RANDOM_CHARACTERS = 5  # so that a name has the 15 characters that every version allows


class Pbs(System):
    """PBS cancels only by id, so an id is used only if the full listing gives it a job's name."""

    job_class = "pbs.PBSJob"
    listing_command = "qstat", "-f"  # the short form cuts names off
    entry_pattern = (
        rf"Job Id: (?P<id>{_ID})\s+Job_Name = (?P<name>.*)\n"
        r"(?: +.*\n)*? +job_state = (?P<state>\w+)"
    )
    no_jobs_pattern = "Unknown Job|has finished"
    name_option = "-N"
    waiting = "Q", "H", "W"
    ended = "C", "E", "F", "X"

    def new_stem(self, prefix: str) -> str:
        letters = [secrets.choice(string.ascii_letters) for _ in range(_RANDOM_CHARACTERS)]
        return prefix + "".join(letters)

    def missing_directives(self, job: Job, shell: str) -> list[str]:
        """Return the shell, since PBS may otherwise use the user's login shell."""
        return [] if option_value(job, "-S") else [f"-S {shell}"]

    def entries(self) -> list[Entry] | None:
        """Return this user's jobs. Those of all users are read only if qselect finds none."""
        selection = queues.call(["qselect", "-u", queues.user_name()])
        ids = re.findall(rf"^{_ID}$", selection.stdout, re.MULTILINE)
        return self._read([*self.listing_command, *ids])

    def _unwrapped(self, listing: str) -> str:
        return listing.replace("\n\t", "")

    def cancel(self, names: Collection[str]) -> set[str]:
        entries = self.entries()
        if entries is None:
            return set(names)
        ids = [
            entry.id for entry in entries if entry.name in names and entry.state not in self.ended
        ]
        if ids and queues.call(["qdel", *ids]).returncode:
            return set(names)
        return set()
