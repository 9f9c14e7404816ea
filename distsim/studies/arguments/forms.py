"""The forms in which a user may write an option, for the signatures of the public functions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from distsim.util.files import PathLike

# A mapping from parameters to their values; or scenarios, as a list, a DataFrame or a CSV file.
Sweep: TypeAlias = Any
# A mapping from parameters to fits or distributions, a table of joint draws, or a list of those.
Uncertain: TypeAlias = Any
# A Dask client or cluster, or the address or the file of a scheduler.
Client: TypeAlias = Any
ClusterOptions: TypeAlias = Mapping[str, Any]
Files: TypeAlias = Sequence[PathLike]
MetricNames: TypeAlias = Iterable[str] | Mapping[str, str]
RelativeTolerance: TypeAlias = float | str | Mapping[str, float | str]
AbsoluteTolerance: TypeAlias = float | Mapping[str, float]
ControlMeans: TypeAlias = Mapping[str, Any] | Iterable[str] | bool
Coefficients: TypeAlias = str | float | Mapping[str, float]
