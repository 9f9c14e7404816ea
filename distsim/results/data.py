"""What a result holds. The table, plots, report and files are functions of this."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from distsim import checks
from distsim.arrays import Arrays, Floats
from distsim.errors import InputError
from distsim.results.metadata import Metadata

if TYPE_CHECKING:
    import pandas as pd


class ResultData:
    def __init__(
        self,
        metadata: Metadata,
        summary: Arrays,
        differences: Arrays | None,
        samples: Sequence[Floats] | Floats | None,
        details: Arrays,
        curves: Mapping[str, Arrays] | None = None,
        tables: Callable[[Metadata, str], pd.DataFrame] | None = None,
    ) -> None:
        from distsim.results import datasets  # only now, so that bad input need not wait for xarray
        from distsim.results.tables import Tables

        self.metadata, self.arrays = metadata, details  # the details, before they get labels
        self.summary = datasets.summary(metadata, summary)
        self.differences = datasets.differences(metadata, differences) if differences else None
        self.samples = datasets.samples(metadata, samples)
        self.details = datasets.details(metadata, details)
        self.curve_arrays, self.tables = curves or {}, Tables(metadata, tables)
        self.curves, self.curve_differences = (
            {k: datasets.curves(metadata, k, x, compared=bool(compared)) for k, x in own.items()}
            for compared, own in enumerate(
                [self.curve_arrays, self.curve_arrays if differences else {}]
            )
        )
        self.best = None if metadata.best is None else metadata.point(metadata.best)
        self.seed: int = metadata.options["seed"]
        self.model, self.ended = metadata.model, metadata.ended
        self.options, self.versions = copy.deepcopy(metadata.options), dict(metadata.versions)
        self.warnings, self.notes = list(metadata.warnings), metadata.all_notes

    @property
    def converged(self) -> bool:
        """Whether the run was finished and met every target."""
        met = self.summary["converged"]
        return self.ended == "finished" and bool(met.size) and bool(met.all())

    def to_dataframe(self, which: str = "summary") -> pd.DataFrame:
        """The "summary", "differences" or "samples", with a column for each coordinate."""
        from distsim.results.datasets import frame

        checks.choice("table", which, ("summary", "differences", "samples"))
        dataset = getattr(self, which)
        if dataset is None or not dataset.data_vars:
            raise InputError(f"this result has no {which}.")
        if which == "samples":
            return frame(dataset).dropna(how="all", subset=[*dataset.data_vars], ignore_index=True)
        return frame(dataset)
