"""The protocol of clusters: where workers come from, and why there are none."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

READY = "distsim is at "  # as a node over SSH tells its address
JOB_ENDS = "DISTSIM_JOB_ENDS"  # the variable that tells a worker when its wall time is up


class Source:
    """It serves one call, which may run a pilot before its study. Nothing starts until `client`."""

    remote: ClassVar[bool] = True  # whether workers may be on other machines
    owned: ClassVar[bool] = True  # whether distsim starts them

    @property
    def cold(self) -> bool:
        """Whether it has yet to be started, so that the first rows are better run in a helper."""
        return False

    def launch(self) -> bool:
        """Begin to start it, without waiting. Return whether it is time to ask for `client`."""
        return True

    @property
    def environ(self) -> Mapping[str, str | None]:
        """The variables that the model is to see changed, or with None unset."""
        return {}

    def client(self) -> Any:
        raise NotImplementedError

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        """Given the cores that there are, those that the work can use, and the blocks finished.

        It raises DistsimError if no worker will come.
        """

    def waiting(self) -> str:
        """What is known while there is no worker."""
        return ""

    def close(self, *, interrupted: bool) -> None:
        """Leave nothing behind that is not kept for a next call."""


class HelperOnly(Source):
    """No cluster at all: the blocks stay with the one helper process that runs the first rows."""

    remote = False

    @property
    def cold(self) -> bool:
        return True

    def launch(self) -> bool:
        return False
