"""The command line's entry point and exit statuses. The work is imported only when it is needed."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

from distsim.cli.arguments import parse_arguments
from distsim.errors import DistsimError, InputError
from distsim.util.checks import plain

DONE = 0
FAILED = 1
BAD_INPUT = 2
UNMET = 3
INTERRUPTED = 130


def _handle_as_ctrl_c(signal_number: int, frame: FrameType | None) -> None:
    """Pass a signal on to whatever handles Ctrl-C at this moment."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler):
        handler = signal.default_int_handler
    handler(signal.SIGINT, frame)


def _run_command(argv: Sequence[str]) -> int:
    """Run the command that the arguments name, and return the exit status for its result."""
    arguments = parse_arguments(argv)
    from distsim.cli.commands import COMMANDS

    result = COMMANDS[arguments.command](arguments)
    sys.stdout.flush()
    if result is None or result.converged:
        return DONE
    if arguments.command == "run" and result.ended == "interrupted":
        return INTERRUPTED
    return UNMET


def main(argv: Sequence[str] | None = None) -> int:
    """Run `distsim` with these arguments, or the process's own, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # not every terminal can show "±"
    previous_handler = signal.signal(signal.SIGTERM, _handle_as_ctrl_c)
    try:
        return _run_command(sys.argv[1:] if argv is None else argv)
    except DistsimError as error:
        lines = [plain(line) for line in str(error).split("\n")]
        print("distsim:", "\n".join(lines), file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python's last flush must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
