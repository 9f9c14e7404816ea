"""Output analysis on plain arrays, with no cluster."""

from distsim.stats.intervals import (
    Interval,
    mean_interval,
    paired_difference,
    required_replications,
)
from distsim.stats.reduction import antithetic_interval, controlled_interval, ratio_interval
from distsim.stats.series import (
    autocorrelation,
    batch_means,
    correlated_interval,
    deletion_curve,
    effective_sample_size,
    moving_average,
    replication_deletion,
    warmup_length,
)

__all__ = [
    "Interval",
    "antithetic_interval",
    "autocorrelation",
    "batch_means",
    "controlled_interval",
    "correlated_interval",
    "deletion_curve",
    "effective_sample_size",
    "mean_interval",
    "moving_average",
    "paired_difference",
    "ratio_interval",
    "replication_deletion",
    "required_replications",
    "warmup_length",
]
