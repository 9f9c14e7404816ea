"""Why a replication has no result."""

from __future__ import annotations

import os
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from distsim.errors import DistsimError
from distsim.util.package import PACKAGE_FOLDER

# These begin the reason of a failure that the model did not raise. A store keeps only the reason.
ENDED = "its process "
TIMED_OUT = "it ran past the timeout "
OUTGREW = "it outgrew "
_KILLED = ENDED + "was killed by signal 9 "  # which the system sends when memory runs out

# A file, a line and a function. The line's source is left out, as a remote worker may not have it.
Frame = tuple[str, int, str, None]


def _with_causes(error: BaseException) -> Iterator[BaseException]:
    """Yield an error, and then each one that led to it, as a traceback would show them."""
    seen = set()
    link: BaseException | None = error
    while link is not None and id(link) not in seen:
        seen.add(id(link))
        yield link
        if link.__cause__ or link.__suppress_context__:
            link = link.__cause__
        else:
            link = link.__context__


def _users_frames(error: BaseException) -> list[Frame]:
    """Return the frames of an error's traceback that are not distsim's own."""
    frames = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        code = frame.f_code
        if not code.co_filename.startswith(PACKAGE_FOLDER + os.sep):
            frames.append((code.co_filename, line, code.co_name, None))
    return frames


@dataclass(frozen=True)
class Failure:
    """Why a replication has no result, in a form that can travel between processes."""

    reason: str
    # The frames and the message of each exception that led to it, the earliest first.
    chain: Sequence[tuple[Sequence[Frame], str]] = ()
    misuse: bool = False  # the study asks what this output cannot give, so it is never skipped

    @classmethod
    def of(cls, error: BaseException, *, traced: bool = True) -> Failure:
        """Return the failure that an exception stands for, with its frames if it is `traced`."""
        chain = []
        if traced:
            for link in _with_causes(error):
                message = "".join(traceback.format_exception_only(link))
                chain.append((_users_frames(link), message))
            chain.reverse()
        if isinstance(error, DistsimError):
            return cls(str(error), chain)
        last_line = traceback.format_exception_only(error)[-1]
        return cls(last_line.strip(), chain)

    @property
    def is_limit(self) -> bool:
        """Whether the row ran out of time or memory, which it may not do another time."""
        return self.reason.startswith((TIMED_OUT, OUTGREW, _KILLED))

    @property
    def is_crash(self) -> bool:
        """Whether the row ended the process that ran it."""
        return self.reason.startswith(ENDED) and not self.is_limit

    def traceback(self) -> str:
        """Return the tracebacks as Python would print them, or "" if none reaches users' code."""
        tracebacks = []
        for frames, message in self.chain:
            if frames:
                lines = "".join(traceback.format_list(frames))
                tracebacks.append(f"Traceback (most recent call last):\n{lines}{message}")
        return "\nwhich led to:\n\n".join(tracebacks)
