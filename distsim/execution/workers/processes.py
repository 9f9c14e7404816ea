"""Helper processes that cannot outlive their parent, and never see its Ctrl-C or its script."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from typing import IO, Any

from distsim.util.package import PACKAGE_FOLDER

_START = """\
import importlib, json, sys
sys.path += [folder for folder in json.loads(sys.argv[2]) if folder not in sys.path]
from distsim.execution.workers.processes import Parent
module, parent = sys.argv[1], Parent(int(sys.argv[3]))
importlib.import_module(module).serve(parent)
"""
GONE = object()  # stands in an inbox for the end of the other process
_NO_PIPE = -1


def _listen(pipe: IO[bytes], at_end: Callable[[], object]) -> queue.SimpleQueue[Any]:
    """Return a queue that a new thread fills with the pipe's objects, and at its end `GONE`."""
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def read() -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), pipe:
            while True:
                inbox.put(pickle.load(pipe))
        at_end()
        inbox.put(GONE)

    threading.Thread(target=read, name="distsim-pipe", daemon=True).start()
    return inbox


def _send(pipe: IO[bytes], message: object) -> None:
    """Write an object to a pipe, unless the process at its other end has gone."""
    with contextlib.suppress(OSError, ValueError):  # the reading side reports the death
        pickle.dump(message, pipe, protocol=5)
        pipe.flush()


def kill_descendants(pid: int) -> None:
    """Kill all that a process has started. It is for Windows, which cannot kill a group."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for descendant in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                descendant.kill()


class Child:
    """A process that runs `serve(parent)` of a module, and exchanges objects with this one.

    Its environment is `base` with the changes in `environ`.
    """

    def __init__(
        self,
        module: str,
        environ: Mapping[str, str] | None = None,
        base: Mapping[str, str] = os.environ,
    ) -> None:
        home = os.path.dirname(os.path.abspath(PACKAGE_FOLDER))
        installed = [folder for folder in sys.path if folder.endswith("-packages")]
        # Nothing is written to this pipe. The child dies when this end of it is closed.
        childs_end = self._lifeline = _NO_PIPE
        if sys.platform == "linux":
            childs_end, self._lifeline = os.pipe()
        arguments = module, json.dumps([*installed, home]), str(childs_end)
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**base, **(environ or {})},
            pass_fds=[] if childs_end == _NO_PIPE else [childs_end],
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
        )
        if childs_end != _NO_PIPE:
            os.close(childs_end)
        self._ending = threading.Lock()
        self._ended = False
        assert self.process.stdout
        self._inbox = _listen(self.process.stdout, self.kill)

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def send(self, message: Any) -> None:
        _send(self.process.stdin, message)

    def receive(self, seconds: float) -> Any:
        """Return the next message, None if none comes in so many seconds, or `GONE`."""
        try:
            return self._inbox.get(timeout=max(seconds, 0))
        except queue.Empty:
            return None if self.alive else GONE

    def kill(self) -> int:
        """End the process and all that it started; return its exit status."""
        with self._ending:
            if not self._ended:
                self._ended = True
                with contextlib.suppress(OSError):
                    if sys.platform == "win32":
                        kill_descendants(self.process.pid)
                        self.process.kill()
                    else:
                        os.killpg(self.process.pid, signal.SIGKILL)
                with contextlib.suppress(OSError):
                    self.process.stdin.close()
                if self._lifeline != _NO_PIPE:
                    os.close(self._lifeline)
        return self.process.wait()


class Parent:
    """The child's end of a `Child`.

    Standard input and output carry the messages, so what the child prints goes to standard error.
    """

    def __init__(self, lifeline: int) -> None:
        if sys.platform == "linux":
            import fcntl

            # The kernel itself then signals the whole group when the parent's end closes, even if
            # this process is stuck in C code that lets no other thread run.
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        self._out = os.fdopen(os.dup(1), "wb")
        self.inbox = _listen(os.fdopen(os.dup(0), "rb"), self.leave)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        del sys.argv[1:]

    def send(self, message: Any) -> None:
        _send(self._out, message)

    @staticmethod
    def leave() -> None:
        """End this process and all that it has started, at once."""
        if sys.platform == "win32":
            kill_descendants(os.getpid())
        else:
            os.killpg(0, signal.SIGKILL)
        os._exit(0)
