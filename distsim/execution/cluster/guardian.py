"""A process that cancels a cluster's jobs and removes its folder, however the driver ends."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time


def main() -> None:
    """Each line of its input replaces the last: the command to run once the input ends."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    command: list[str] = []
    for line in sys.stdin:
        command = json.loads(line) if line.endswith("\n") else command
    os.chdir("/")
    for pause in (1, 3, 0) if command else ():
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            subprocess.run(command, check=True, timeout=120)
            break
        time.sleep(pause)
    shutil.rmtree(sys.argv[1], ignore_errors=True)


if __name__ == "__main__":
    main()
