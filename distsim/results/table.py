"""A table whose cells are text."""

from __future__ import annotations

from typing import NamedTuple


class TextTable(NamedTuple):
    """A table whose cells are ready to be shown."""

    caption: str
    rows: list[tuple[str, ...]]  # the headings first
    label_columns: int  # how many columns on the left hold labels, and not figures
    omitted: int = 0  # the rows that are left out of the middle

    @property
    def omission(self) -> str:
        """What stands for the rows that are left out, if there are any."""
        if not self.omitted:
            return ""
        return f"… {self.omitted:,} more rows: see to_dataframe(), or save the result as .csv …"
