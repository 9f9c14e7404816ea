"""The exception that says that compiled code cannot do a row, so that Python must."""

from __future__ import annotations

from distsim.compiler.errors import Site


class Abandoned(BaseException):
    """A compiled run has been given up. It is no `Exception`, so that models do not catch it.

    The `reason` ends the sentence "The model …". The `site` is the user's line that ran last.
    """

    def __init__(self, reason: str, site: Site | None = None) -> None:
        super().__init__(reason, site)
        self.reason = reason
        self.site = site
