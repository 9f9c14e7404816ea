"""The protocol of clusters: where workers come from, and why there are none."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from distributed import Client


class Source:
    """A source of workers for one call, which may run a pilot before its study.

    Making one only checks its options. Nothing starts until `launch` or `client` is called.
    """

    remote: ClassVar[bool] = True  # whether workers may be on other machines
    owned: ClassVar[bool] = True  # whether distsim starts them

    @property
    def cold(self) -> bool:
        """Whether it has yet to be started, so that the first rows are better run in a helper.

        A helper is a single child process of the driver, which needs no cluster.
        """
        return False

    def launch(self) -> bool:
        """Begin to start the cluster, without waiting. Return whether to ask for `client` now."""
        return True

    @property
    def environ(self) -> Mapping[str, str | None]:
        """The environment variables that the model is to see changed, or with None unset."""
        return {}

    def client(self) -> Client:
        """Return a Dask client of the cluster, which is started if need be."""
        raise NotImplementedError

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        """Add or replace workers as need be. This is called often while a study runs.

        `slots` is the number of cores that the cluster has, `wanted` the number that the work can
        use, and `blocks` the number of blocks finished so far. Raise `DistsimError` if no worker
        will come.
        """

    def why_no_worker(self) -> str:
        """Return what is known of why there is no worker, as sentences for the user."""
        return ""

    def describe_jobs(self) -> str:
        """Return a count of the workers' jobs in each state, or "" if they are not in jobs."""
        return ""

    def close(self, *, interrupted: bool) -> None:
        """End all that was started for this call, except what is kept for a next one."""


class HelperOnly(Source):
    """No cluster at all: the blocks stay with the one helper process that runs the first rows."""

    remote = False

    @property
    def cold(self) -> bool:
        return True

    def launch(self) -> bool:
        return False
