"""A process that cancels a cluster's jobs and removes its folder, however the driver ends."""

import json
import os
import shutil
import signal
import subprocess
import sys


def main() -> None:
    """Each line of its input replaces the last: the commands to run once the input ends."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    commands: list[list[str]] = []
    for line in sys.stdin:
        commands = json.loads(line) if line.endswith("\n") else commands
    os.chdir("/")
    for command in commands:
        subprocess.run(command, check=False)
    shutil.rmtree(sys.argv[1], ignore_errors=True)


if __name__ == "__main__":
    main()
