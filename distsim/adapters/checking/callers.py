"""The checks' part in whichever process the model runs."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator
from functools import cached_property

from distsim.adapters.caller import Caller
from distsim.adapters.checking.muting import muted
from distsim.adapters.checking.snapshots import Snapshot
from distsim.rows import Block, Model, Reply


@contextlib.contextmanager
def _without_logging() -> Iterator[None]:
    """A handler holds its own stream or file, so muting does not reach it."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(level)


class CheckingCaller(Caller):
    """Passes blocks on, and adds the notable rows to their replies.

    Blocks of stored rows go to a caller of their own, and leave no trace.
    `python` is the model, if it runs as Python and so may change the user's variables.
    """

    def __init__(self, usual: Caller, make: Callable[[], Caller], python: Model | None) -> None:
        self._usual, self._make, self._python = usual, make, python
        self.request, self.remarks = usual.request, usual.remarks

    @cached_property
    def _second(self) -> Caller:
        return self._make()

    def cancel(self) -> None:
        self._usual.cancel()
        if "_second" in vars(self):
            self._second.cancel()

    def run(self, block: Block) -> Reply:
        if not block.again:
            reply = self._usual.run(block)
            reply.notable = self._usual.notable()
            return reply
        with contextlib.ExitStack() as stack:
            stack.enter_context(muted())
            if self._python is not None:
                stack.enter_context(_without_logging())
                stack.callback(Snapshot([self._python]).restore)
            return self._second.run(block)
