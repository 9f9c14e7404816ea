"""The keys of a batch cluster, and the job that dask-jobqueue makes of them."""

from __future__ import annotations

import importlib
import inspect
import os
import re
import shlex
import shutil
import sys
from collections.abc import Mapping
from typing import Any

from distsim.errors import InputError
from distsim.execution.cluster.queues import SYSTEMS
from distsim.execution.cluster.source import JOB_ENDS
from distsim.util import checks

_OURS = "scheduler", "name", "security", "protocol", "worker_command", "self"
_OWN = "kind", "jobs", "scheduler_options", "shared_temp_directory"
_DIRECTIVES = "queue", "account", "project", "job_name", "resource_spec", "walltime", "job_mem"
_WORDS = "job_script_prologue", "job_extra_directives", "worker_extra_args", "job_directives_skip"
_RETIRING = "distsim.execution.cluster.retiring"


def scheduler_options(keys: Mapping[str, Any]) -> dict[str, Any]:
    """There is no dashboard, as it would admit anyone."""
    given = keys.get("scheduler_options", {})
    if not isinstance(given, Mapping):
        raise InputError("scheduler_options must map names to values.")
    own = {k: v for k, v in given.items() if not str(k).startswith("dashboard")}
    for name in own:
        checks.choice(
            "key of scheduler_options", name, ("host", "port", "interface", "contact_address")
        )
    shared = "interface" in keys and not own.keys() & {"host", "interface"}
    return own | ({"interface": keys["interface"]} if shared else {})


def seconds(kind: str, walltime: str) -> int:
    """A bare number, or two, mean something else to each system."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime)):
        raise InputError(f'walltime must be like "01:30:00", not {checks.brief(walltime)}.')
    parts = [int(each) for each in match[2].split(":")]
    units = [3600, 60, 1]
    if not match[1] and len(parts) < 3:
        bare = {"slurm": [[60], [60, 1]], "lsf": [[60], [3600, 60]]}.get(kind, [[1], [60, 1]])
        units = bare[len(parts) - 1]
    return 86_400 * int(match[1] or 0) + sum(a * b for a, b in zip(parts, units, strict=False))


def safe_folder(what: str, path: str) -> str:
    """dask-jobqueue writes it into the script as it is."""
    if not re.fullmatch(r"[\w./+@:,=-]+", path := os.path.abspath(os.path.expanduser(path))):
        raise InputError(
            f"{what} is {checks.brief(path)}, which a job script cannot hold. Set it to a folder "
            "whose path has no spaces or special characters."
        )
    return path


class Script:
    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.kind, self.system = keys["kind"], SYSTEMS[keys["kind"]]
        module, _, name = self.system.job.partition(".")
        try:
            self._class = getattr(importlib.import_module(f"dask_jobqueue.{module}"), name)
        except ImportError:
            raise InputError(
                f'a cluster of the kind "{self.kind}" needs dask-jobqueue: '
                'pip install dask-jobqueue, or distsim\'s extra "jobqueue".'
            ) from None
        makers = (vars(each).get("__init__") for each in self._class.__mro__[:2])
        own = (p for f in makers for p in inspect.signature(f).parameters.values())
        known = [p.name for p in own if p.kind != p.VAR_KEYWORD and p.name not in _OURS]
        for key in keys:
            checks.choice(f"key of a {self.kind} cluster", key, dict.fromkeys([*_OWN, *known]))
        self._keys = {key: each for key, each in keys.items() if key not in _OWN}
        for key in self._keys.keys() & {"cores", "processes"}:
            self._keys[key] = checks.whole(key, keys[key], 1, 4096)
        for key in self._keys.keys() & _DIRECTIVES:
            if not re.fullmatch(r"[\w.:,=+@/ -]+", str(keys[key])):
                raise InputError(f"{key} cannot be {checks.brief(keys[key])} in a job script.")
        for key in self._keys.keys() & _WORDS:
            self._keys[key] = [keys[key]] if isinstance(keys[key], str) else keys[key]
        if "log_directory" in keys:
            self._keys["log_directory"] = safe_folder("log_directory", str(keys["log_directory"]))
        example = self.job("tls://host", "example", "key", None)
        self.cores = example.worker_process_threads * example.worker_processes
        if not self.cores:
            raise InputError("processes cannot be more than cores.")
        if not shutil.which(command := shlex.split(example.submit_command)[0]):
            raise InputError(
                f"{command} is not on the PATH, so no job can be submitted from here. Run this on "
                "the cluster's login node, or on this machine with --workers N."
            )

    def _setting(self, key: str) -> Any:
        import dask.config

        section = self._keys.get("config_name", self._class.config_name)
        return self._keys.get(key, dask.config.get(f"jobqueue.{section}.{key}", None))

    def job(self, scheduler: str, name: str, key: str, logs: str | None) -> Any:
        prologue = [*(self._setting("job_script_prologue") or ())]
        if (walltime := self._setting("walltime")) and (left := seconds(self.kind, str(walltime))):
            prologue.insert(0, f"export {JOB_ENDS}=$(($(date +%s) + {left}))")
        ours = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--preload", _RETIRING]
        ours += [word for part in ("ca-file", "cert", "key") for word in (f"--tls-{part}", key)]
        keys = self._keys | {
            "job_script_prologue": prologue,
            "worker_extra_args": [*ours, *(self._setting("worker_extra_args") or ())],
            "python": self._setting("python") or shlex.quote(sys.executable),
            "log_directory": logs and (self._setting("log_directory") or logs),
            "job_name": self._keys.get("job_name", "distsim"),
        }
        try:
            return self._class(scheduler, name=name, protocol="tls", **keys)
        except (ValueError, TypeError, KeyError) as error:
            needs = "cores and memory" + " and disk" * (self.kind == "htcondor")
            raise InputError(
                f'a {self.kind} cluster needs {needs}, such as cores = 16 and memory = "32GB". '
                f"dask-jobqueue says: {str(error).splitlines()[0]}"
            ) from None
