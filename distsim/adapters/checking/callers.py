"""The caller that serves the checks, in whichever process the model runs."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator

from distsim.adapters.caller import Caller
from distsim.adapters.checking.muting import muted
from distsim.adapters.checking.snapshots import Snapshot
from distsim.rows import Block, Model, Reply


@contextlib.contextmanager
def without_logging() -> Iterator[None]:
    """Turn off all logging meanwhile. A handler has its own stream, which muting does not reach."""
    level_before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(level_before)


class CheckingCaller(Caller):
    """Passes blocks on to the `usual` caller, and adds its notable rows to the replies.

    Blocks of stored rows go to a second caller, from `make_caller`, and leave no trace.
    `python_model` is the model if it runs as Python, and so may change the user's variables.
    """

    def __init__(
        self, usual: Caller, make_caller: Callable[[], Caller], python_model: Model | None
    ) -> None:
        self.request = usual.request
        self.remarks = usual.remarks
        self._usual = usual
        self._make_caller = make_caller
        self._python_model = python_model
        self._second: Caller | None = None  # made when it is first needed

    def cancel(self) -> None:
        """Give up the running block, whichever of the two callers has it."""
        self._usual.cancel()
        if self._second is not None:
            self._second.cancel()

    def run(self, block: Block) -> Reply:
        """Compute a block, without a trace if its rows are only to be checked."""
        if block.again:
            return self._run_without_trace(block)
        reply = self._usual.run(block)
        reply.notable = self._usual.notable()
        return reply

    def _run_without_trace(self, block: Block) -> Reply:
        """Compute a block so that the model prints and logs nothing, and changes no variable."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(muted())
            if self._python_model is not None:
                stack.enter_context(without_logging())
                snapshot = Snapshot([self._python_model])
                stack.callback(snapshot.restore)
            if self._second is None:
                self._second = self._make_caller()
            return self._second.run(block)
