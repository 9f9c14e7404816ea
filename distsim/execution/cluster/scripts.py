"""The keys of a batch cluster, and the job that dask-jobqueue makes of them."""

from __future__ import annotations

import importlib
import inspect
import os
import re
import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from distsim.errors import InputError
from distsim.execution.cluster.messages import JOB_ENDS, DaskOptions
from distsim.execution.cluster.systems import SYSTEMS
from distsim.execution.cluster.systems.system import HOUR, MINUTE, Job, option_value
from distsim.util import checks

MOST_CORES = 4096  # of one job or host
# The arguments of a job that distsim sets, and that the user therefore cannot.
_RESERVED_ARGUMENTS = "scheduler", "name", "security", "protocol", "worker_command", "self"
# The keys of a cluster that are for distsim, and not passed on to the job.
_DISTSIM_KEYS = "kind", "jobs", "scheduler_options", "shared_temp_directory"
# The keys whose values dask-jobqueue writes into the head of the script as they are.
_DIRECTIVE_KEYS = "queue", "account", "project", "job_name", "resource_spec", "walltime", "job_mem"
# The keys that take a list of strings, for which a single string may stand.
_LIST_KEYS = (
    "job_script_prologue",
    "job_extra_directives",
    "worker_extra_args",
    "job_directives_skip",
)
_SCHEDULER_KEYS = "host", "port", "interface", "contact_address"
_RETIRING_MODULE = "distsim.execution.cluster.retiring"

_DAY = 86_400


def scheduler_options(keys: Mapping[str, Any]) -> DaskOptions:
    """Return the checked options of the scheduler, from the keys of a cluster.

    Those of a dashboard are dropped, since it would admit anyone. The scheduler listens on the
    workers' `interface` unless it is given a host or an interface of its own.
    """
    given = keys.get("scheduler_options", {})
    if not isinstance(given, Mapping):
        raise InputError("scheduler_options must map names to values.")
    options = {}
    for name, value in given.items():
        if not str(name).startswith("dashboard"):
            checks.choice("key of scheduler_options", name, _SCHEDULER_KEYS)
            options[name] = value
    if "interface" in keys and "host" not in options and "interface" not in options:
        options["interface"] = keys["interface"]
    return options


def seconds(kind: str, walltime: str) -> int:
    """Return the seconds in a wall time, such as "01:30:00" or "1-12", as this system reads it."""
    match = re.fullmatch(r"(?:(?P<days>\d+)-)?(?P<clock>\d+(?::\d+){0,2})", walltime)
    if not match:
        raise InputError(f'walltime must be like "01:30:00", not {checks.brief(walltime)}.')
    numbers = [int(digits) for digits in match["clock"].split(":")]
    total = _DAY * int(match["days"] or 0)
    units: Sequence[int] = HOUR, MINUTE, 1  # after days come hours, however few numbers there are
    if not match["days"] and len(numbers) < len(units):
        units = SYSTEMS[kind].walltime_units[len(numbers) - 1]
    for number, unit in zip(numbers, units, strict=False):
        total += number * unit
    return total


def safe_folder(what: str, path: str) -> str:
    """Return a folder's absolute path, which must have no character that is special to a shell.

    dask-jobqueue writes it into the script as it is. `what` is the key that gave the path.
    """
    path = os.path.abspath(os.path.expanduser(path))
    if not re.fullmatch(r"[\w./+@:,=-]+", path):
        raise InputError(
            f"{what} is {checks.brief(path)}, which a job script cannot hold. Set it to a folder "
            "whose path has no spaces or special characters."
        )
    return path


def _import_job_class(kind: str) -> type[Job]:
    """Return dask-jobqueue's class of job for a kind of batch system."""
    module_name, _, class_name = SYSTEMS[kind].job_class.partition(".")
    try:
        module = importlib.import_module(f"dask_jobqueue.{module_name}")
    except ImportError:
        raise InputError(
            f'a cluster of the kind "{kind}" needs dask-jobqueue: '
            'pip install dask-jobqueue, or distsim\'s extra "jobqueue".'
        ) from None
    return getattr(module, class_name)


def _known_keys(job_class: type[Job]) -> list[str]:
    """Return the keys that a cluster may have: distsim's own, and the arguments of its jobs."""
    known = list(_DISTSIM_KEYS)
    for cls in job_class.__mro__[:2]:  # the class, and the base to which it passes `**kwargs`
        constructor = vars(cls)["__init__"]
        for name, parameter in inspect.signature(constructor).parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD or name in _RESERVED_ARGUMENTS:
                continue
            if name not in known:
                known.append(name)
    return known


def _job_arguments(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a cluster's keys that are passed on to its jobs, with checked values."""
    arguments = {key: value for key, value in keys.items() if key not in _DISTSIM_KEYS}
    for key in ("cores", "processes"):
        if key in keys:
            arguments[key] = checks.whole(key, keys[key], 1, MOST_CORES)
    for key in _DIRECTIVE_KEYS:
        if key in keys and not re.fullmatch(r"[\w.:,=+@/ -]+", str(keys[key])):
            raise InputError(f"{key} cannot be {checks.brief(keys[key])} in a job script.")
    for key in _LIST_KEYS:
        if isinstance(keys.get(key), str):
            arguments[key] = [keys[key]]
    if "log_directory" in keys:
        arguments["log_directory"] = safe_folder("log_directory", str(keys["log_directory"]))
    local_directory = str(keys.get("local_directory", ""))
    if " " in local_directory and not re.search(r"""["'\\]""", local_directory):
        arguments["local_directory"] = f'"{local_directory}"'  # in which $TMPDIR still works
    return arguments


def _name_prefix(job_name: str) -> str:
    """Return the user's name for the jobs, with only the characters that every system allows."""
    prefix = re.sub(r"[^A-Za-z0-9_.-]", "_", job_name)
    return prefix if prefix[:1].isalpha() else f"j{prefix}"


def _shell_of(job: Job) -> str:
    """Return the path of the shell that the user wants for a job: that of -S, or else of #!."""
    chosen = option_value(job, "-S") if job.default_config_name() in ("pbs", "sge") else None
    words = job.shebang.removeprefix("#!").split()
    if chosen or not words:
        return chosen or "/bin/bash"
    return f"/bin/{words[1]}" if words[0].endswith("/env") and words[1:] else words[0]


class Script:
    """Makes the jobs of a batch cluster, after checking its keys and that jobs can be sent."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.kind = keys["kind"]
        self.system = SYSTEMS[self.kind]()
        self._job_class = _import_job_class(self.kind)
        known = _known_keys(self._job_class)
        for key in keys:
            checks.choice(f"key of a {self.kind} cluster", key, known)
        self._arguments = _job_arguments(keys)
        self.stem = self.system.new_stem(_name_prefix(str(keys.get("job_name", "distsim"))))
        self._duration = 0  # the seconds of the wall time, if there is one
        walltime = self._setting("walltime") if "walltime" in known else None
        if walltime:
            self._duration = seconds(self.kind, str(walltime))
            self._arguments["walltime"] = self.system.walltime(str(walltime), self._duration)
        self._shell = ""
        self._must_name_last = False
        self._missing_directives: list[str] = []
        example = self.job("tls://host", "example", "key", None)
        self.cores: int = example.worker_process_threads * example.worker_processes  # of one job
        if not self.cores:
            raise InputError("processes cannot be more than cores.")
        submit_program = shlex.split(example.submit_command)[0]
        if not shutil.which(submit_program):
            raise InputError(
                f"{submit_program} is not on the PATH, so no job can be submitted from here. Run "
                "this on the cluster's login node, or on this machine with --workers N."
            )
        self.system.adopt(example)
        self._must_name_last = not self.system.is_named(example)
        self._shell = _shell_of(example)
        for directive in self.system.missing_directives(example, self._shell):
            if not any(skipped in directive for skipped in example.job_directives_skip):
                self._missing_directives.append(directive)

    def _setting(self, key: str) -> Any:
        """Return a job's argument from the cluster's keys, or else from Dask's configuration."""
        import dask.config

        section = self._arguments.get("config_name", self._job_class.config_name)
        configured = dask.config.get(f"jobqueue.{section}.{key}", None)
        return self._arguments.get(key, configured)

    def _prologue(self) -> list[str]:
        """Return the lines that a job runs first: one that notes when it ends, and the user's."""
        lines = list(self._setting("job_script_prologue") or ())
        if not self._duration:
            return lines
        if self._shell.endswith("csh"):
            sum_line = f"@ {JOB_ENDS} = `date +%s` + {self._duration}"
            return [sum_line, f"setenv {JOB_ENDS} ${JOB_ENDS}", *lines]
        return [f"export {JOB_ENDS}=$(($(date +%s) + {self._duration}))", *lines]

    def _directives(self, name: str) -> Any:
        """Return the extra directives of the job of this name: the user's, and distsim's."""
        given = self._setting("job_extra_directives") or self._setting("job_extra") or ()
        last_name = name if self._must_name_last else None
        return self.system.all_directives(given, self._missing_directives, last_name)

    def _worker_arguments(self, key_path: str) -> list[str]:
        """Return the extra arguments of a job's workers: distsim's, and then the user's.

        With them a worker has no dashboard, retires before its wall time, and uses the key.
        """
        arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        arguments += ["--preload", _RETIRING_MODULE]
        for option in ("--tls-ca-file", "--tls-cert", "--tls-key"):
            arguments += [option, key_path]
        arguments += self._setting("worker_extra_args") or ()
        return arguments

    def job(self, scheduler: str, name: str, key_path: str, log_folder: str | None) -> Job:
        """Return a job of this name, not yet submitted, whose workers join this scheduler.

        Its logs go to the user's `log_directory` or else to `log_folder`. If that is None the job
        gets neither, so that no folder is made for a job that is only looked at.
        """
        log_directory = None
        if log_folder:
            log_directory = self._setting("log_directory") or log_folder
        arguments = self._arguments | {
            "job_script_prologue": self._prologue(),
            "worker_extra_args": self._worker_arguments(key_path),
            "python": self._setting("python") or shlex.quote(sys.executable),
            "log_directory": log_directory,
            "job_name": name,
            "job_extra_directives": self._directives(name),
        }
        try:
            return self._job_class(scheduler, name=name, protocol="tls", **arguments)
        except (ValueError, TypeError, KeyError) as error:
            required = "cores and memory"
            if self.kind == "htcondor":
                required += " and disk"
            raise InputError(
                f"a {self.kind} cluster needs {required}, such as cores = 16 and memory = "
                f'"32GB". dask-jobqueue says: {str(error).splitlines()[0]}'
            ) from None
