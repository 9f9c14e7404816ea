"""A cluster on hosts that are reached over SSH, with the options of Dask's `SSHCluster`."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import socket
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from distsim.errors import InputError
from distsim.execution.cluster.hosts import Hosts, RemoteProcess, WorkerPlan
from distsim.execution.cluster.messages import NODE_MODULE, Order
from distsim.execution.cluster.scripts import MOST_CORES, scheduler_options
from distsim.util import checks

_CLUSTER_KEYS = (
    "kind",
    "hosts",
    "jobs",
    "cores",
    "memory",
    "remote_python",
    "connect_options",
    "scheduler_options",
    "worker_options",
)
_WORKER_KEYS = "nthreads", "n_workers", "memory_limit", "host", "interface", "local_directory"
_MOST_WORKERS = 512  # on one host

# The keys of `connect_options`: those that are one of ssh's settings, and those that name files.
_SSH_SETTINGS = {"port": "Port", "username": "User", "known_hosts": "UserKnownHostsFile"}
_SSH_FILE_FLAGS = {"client_keys": "-i", "config": "-F"}
# These come after the user's, since ssh takes the first value that it is given for each.
_USUAL_SSH_ARGUMENTS = "-oBatchMode=yes", "-oConnectTimeout=20", "-oServerAliveInterval=30"


def _ssh_arguments(connect_options: object) -> list[str]:
    """Return the arguments of ssh for a cluster's `connect_options`.

    An empty `known_hosts` turns off the check of hosts' keys, as it does for `SSHCluster`.
    """
    if not isinstance(connect_options, Mapping):
        raise InputError(
            "connect_options must map names to values. For each host, use ~/.ssh/config."
        )
    arguments = []
    for name, value in connect_options.items():
        checks.choice("key of connect_options", name, [*_SSH_SETTINGS, *_SSH_FILE_FLAGS])
        values = value if isinstance(value, list | tuple) else [value]
        if name in _SSH_FILE_FLAGS:
            for path in values:
                arguments += [_SSH_FILE_FLAGS[name], str(path)]
        elif name == "known_hosts" and not value:
            arguments += [
                "-oStrictHostKeyChecking=no",
                f"-oUserKnownHostsFile={os.devnull}",
                "-oLogLevel=ERROR",
            ]
        elif not values:
            raise InputError(f'connect_options has no value for "{name}".')
        else:
            arguments.append(f'-o{_SSH_SETTINGS[name]}="{values[0]}"')
    return arguments


def _checked_hosts(hosts: object) -> Sequence[str]:
    """Return a cluster's `hosts`, which must list names that do not look like options."""
    if not isinstance(hosts, list | tuple) or not hosts:
        raise InputError('an ssh cluster needs hosts, such as hosts = ["node1", "node2"].')
    for host in hosts:
        if not isinstance(host, str) or not re.fullmatch(r"\w[\w.@:-]*", host):
            raise InputError(f"{checks.brief(host)} is not a host's name.")
    return hosts


def _worker_plans(keys: Mapping[str, Any]) -> list[WorkerPlan]:
    """Return the host and the options of each worker that a cluster's keys ask for.

    `jobs` limits how many hosts are used. On each, `n_workers` workers share the `cores`.
    """
    hosts = _checked_hosts(keys.get("hosts"))
    options = dict(keys.get("worker_options", {}))
    for name in options:
        checks.choice("key of worker_options", name, _WORKER_KEYS)
    workers_per_host = checks.whole("n_workers", options.pop("n_workers", 1), 1, _MOST_WORKERS)
    if "cores" in keys:
        cores = checks.whole("cores", keys["cores"], 1, MOST_CORES)
        options["nthreads"] = max(cores // workers_per_host, 1)
    if "memory" in keys:
        options["memory_limit"] = keys["memory"]
    most_hosts = checks.whole("jobs", keys.get("jobs", len(hosts)), 1)
    distinct_hosts = list(dict.fromkeys(hosts))
    plans = []
    for host in distinct_hosts[:most_hosts]:
        plans += [WorkerPlan(host, options)] * workers_per_host
    return plans


def _quote_for_shell(path: str) -> str:
    """Return a path quoted for a remote shell, which is still to expand a leading "~/"."""
    if path.startswith("~/"):
        return "~/" + shlex.quote(path.removeprefix("~/"))
    return shlex.quote(path)


def _free_local_port() -> int:
    """Return a port of the loopback address on which nothing listens at present."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        _, port = server.getsockname()
    return port


class Ssh(Hosts):
    """The cluster of the kind "ssh", whose processes are started by OpenSSH's client."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        for key in keys:
            checks.choice("key of an ssh cluster", key, _CLUSTER_KEYS)
        super().__init__(_worker_plans(keys), scheduler_options(keys))
        users_arguments = _ssh_arguments(keys.get("connect_options", {}))
        self._ssh = ["ssh", "-T", *users_arguments, *_USUAL_SSH_ARGUMENTS]
        self._python = _quote_for_shell(str(keys.get("remote_python", sys.executable)))
        if not shutil.which("ssh"):
            raise InputError("ssh is not on the PATH. Install OpenSSH's client.")

    def _command(self, host: str, cores: int | None) -> list[str]:
        """Return the ssh command that runs `node.py` on a host."""
        return [*self._ssh, host, f"{self._python} -P -m {NODE_MODULE}"]

    def _route_to(self, host: str, address: str) -> str:
        """Open a tunnel to the scheduler on a host, and return the address of its end here.

        So only SSH need be open between this machine and the host.
        """
        near_end = f"127.0.0.1:{_free_local_port()}"
        far_end = address.removeprefix("tls://")
        forwarding = ["-oExitOnForwardFailure=yes", "-L", f"{near_end}:{far_end}"]
        # `cat` holds the tunnel open until its input is closed.
        command = [*self._ssh, *forwarding, host, "cat >/dev/null"]
        tunnel = RemoteProcess(host, command, Order())
        self._cleanup.callback(tunnel.close)
        return f"tls://{near_end}"
