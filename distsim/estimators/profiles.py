"""Estimates at many positions: those of a curve, or the bins of a histogram."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from distsim.arrays import Array, Floats
from distsim.estimators.estimate import Estimate

SPREAD = 0.05, 0.25, 0.5, 0.75, 0.95


@dataclass(frozen=True)
class Profile:
    """Of one sweep point. If it is `open`, its last position stands for all that come later."""

    positions: Floats
    estimate: Estimate  # over (column, position)
    more: dict[str, Array] = field(default_factory=dict)  # over (column or policy, …, position)
    ends: Floats | None = None  # of the bins
    open: bool = False

    @property
    def summary(self) -> Estimate:
        """Over (column,): the estimate that is largest in size, with the widest interval."""
        found = self.estimate
        columns = np.arange(len(found.n))
        peak = np.nan_to_num(np.abs(found.value), nan=-1).argmax(axis=1)
        widest = found[columns, np.nan_to_num(found.half_width, nan=-1).argmax(axis=1)]
        n = np.maximum(found.n.max(axis=1), 1)
        variance = np.fmax.reduce(found.stderr, axis=1) ** 2 * n
        with np.errstate(all="ignore"):  # the gain is that over the whole curve
            gain = np.nansum(found.plain, axis=1) / np.nansum(found.variance, axis=1)
            plain = np.where(
                variance > 0, variance * np.where(gain > 0, gain, np.nan), widest.plain
            )
        spread = variance, plain, 0 * n, widest.unsettled, 0 * n
        value, reach = found.value[columns, peak], widest.half_width
        below = reach.copy()
        if self.ends is not None:  # a share is not negative
            own = np.s_[: (len(columns) + 1) // 2]
            below[own] = np.minimum(reach, value)[own]
        return Estimate(found.n.max(axis=1), value, below, 2 * reach - below, *spread)

    def with_band(self, below: Floats, above: Floats, **more: Array) -> Profile:
        found = self.estimate
        lower = found.value - np.maximum(below, found.below)
        upper = found.value + np.maximum(above, found.above)
        self.more.update(band_lower=lower, band_upper=upper, **more)
        return self


def stacked(profiles: list[Profile | None], policies: int) -> dict[str, Array]:
    """Over (point, column or policy, …, position), on the positions of them all."""
    present = [each for each in profiles if each]
    positions = np.unique(np.concatenate([each.positions for each in present]))
    whole: dict[str, Array] = {}
    for point, profile in enumerate(profiles):
        if profile is None:
            continue
        found, own = profile.estimate, positions.searchsorted(profile.positions)
        arrays = {
            "estimate": found.value,
            "lower": found.value - found.below,
            "upper": found.value + found.above,
            "half_width": found.half_width,
            "n": found.n,
        }
        arrays |= {"variance_ratio": found.variance_ratio} if policies > 1 else {}
        for name, array in (arrays | profile.more).items():
            shape = len(profiles), *array.shape[:-1], len(positions)
            table = whole.setdefault(name, np.full(shape, np.nan))[point]
            table[..., own] = array[..., : len(own)]
            if profile.open:
                table[..., own.max(initial=-1) + 1 :] = array[..., -1:]
    whole["n"] = np.nan_to_num(whole["n"]).astype(np.int64)
    seen = slice(int(whole["n"].any(axis=(0, 1)).argmax()), None)
    whole["position"] = positions
    if present[0].ends is not None:
        whole["end"] = present[0].ends
    return {name: each[..., seen] for name, each in whole.items()}
