"""Output analysis on plain arrays, with no cluster."""

from distsim.stats.intervals import (
    Interval,
    PairedDifference,
    mean_interval,
    paired_difference,
    required_replications,
)

__all__ = [
    "Interval",
    "PairedDifference",
    "mean_interval",
    "paired_difference",
    "required_replications",
]
