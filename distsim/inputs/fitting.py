"""From checked data to a `Fit`: chooses a family, or the data themselves."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsim.errors import InputError
from distsim.inputs import candidates, doubts, ranking
from distsim.inputs.evidence import Evidence, Rank
from distsim.inputs.fit import CountFit, Fit
from distsim.inputs.laws import EMPIRICAL, Empirical
from distsim.inputs.observations import Data, Observations, observations_of
from distsim.inputs.ranking import HIGH_PROBABILITY, Candidate
from distsim.inputs.redrawing import Posterior, Redrawer, Reweighting
from distsim.inputs.remarks import FitRemarks
from distsim.inputs.sample import Sample, Tally, rounding_step
from distsim.util import checks

FEWEST_TO_CHOOSE = 10  # observations
FEWEST_TO_FIT = 5

# The most distinct values that are used. Beyond that, neighbours are merged.
_MOST_FITTED = 2048
_MOST_RESAMPLED = 8192
_MOST_PLOTTED = 512
_MOST_IN_POSTERIOR = 256
_OBSERVATIONS_PER_VALUE = 50  # in a posterior, which is the narrower the more there are

_WIDEST_COUNTS = 30.0  # the standard deviation, beyond which whole numbers are like any others
_LARGEST_COUNT = 1e7


def _check_size(observations: Observations, names: Sequence[str] | None) -> None:
    """Refuse data that are too few, or all alike."""
    observed = observations.values[~observations.is_censored]
    fewest = FEWEST_TO_FIT if names and len(names) == 1 else FEWEST_TO_CHOOSE
    if len(observed) < fewest:
        others = {"censored": observations.is_censored.sum(), "missing": observations.missing_count}
        phrases = [f"{count:,} {kind}" for kind, count in others.items() if count]
        besides = f", besides {checks.joined(phrases)}" if phrases else ""
        raise InputError(
            f"too few observations: {len(observed)}{besides}. "
            f"It takes {FEWEST_TO_CHOOSE} to choose a family, and {FEWEST_TO_FIT} to fit one "
            "that families names."
        )
    if np.ptp(observed) <= 1e-9 * np.abs(observed).max():
        raise InputError(
            f"the data are constant: all {len(observed):,} values are {observed[0]:.9g}. There is "
            "no distribution to fit, so give the model that number."
        )


def _sample_of(observations: Observations) -> Sample:
    values = observations.values
    is_censored = observations.is_censored
    is_signed = bool(values.min() < 0)
    observed = Tally.of(values[~is_censored])
    return Sample(observed, Tally.of(values[is_censored]), rounding_step(observed), is_signed)


class _Fitter:
    """Fits one set of data."""

    def __init__(self, data: Data, unit: str | None, names: Sequence[str] | None) -> None:
        self._data = data
        self._names = names
        self._observations = observations_of(data, unit)
        _check_size(self._observations, names)
        self._whole_sample = _sample_of(self._observations)
        self._sample = self._whole_sample.thinned(_MOST_FITTED)
        self._remarks = FitRemarks(self._observations, self._sample)
        values = self._observations.values
        observed = self._whole_sample.observed.values
        is_whole = np.array_equal(observed, np.round(observed))
        self._can_count = is_whole and np.abs(values).max() < _LARGEST_COUNT
        self._may_be_counts = self._can_count and self._observations.unit is None

    def fit(self) -> Fit:
        """Return the fit, with its warnings in it."""
        self._remarks.on_data()
        names = self._names
        if names is None:
            return self._of_family(self._ranked())
        ranked = [] if names == [EMPIRICAL] else self._ranked_as_named(names)
        if EMPIRICAL in names and (not ranked or doubts.is_misfit(ranked[0])):
            return self._resampling(ranked)
        return self._of_family(ranked)

    def _are_small_counts(self) -> bool:
        is_narrow = self._observations.values.std() < _WIDEST_COUNTS
        return self._may_be_counts and is_narrow and self._sample.step == 1

    def _ranked(self) -> list[Candidate]:
        """Return the candidates that suit the data, best first."""
        sample = self._sample
        values = self._observations.values
        counting = []
        if self._are_small_counts():
            counting = ranking.fitted(candidates.discrete(sample, None), sample)
            if counting and not doubts.is_misfit(counting[0]):
                return counting
        elif self._may_be_counts and sample.step == 1 and values.var() < 2 * values.mean():
            counting = ranking.fitted(candidates.discrete(sample, ["poisson"]), sample)
        others = ranking.fitted(candidates.continuous(sample, None), sample)
        others = [candidate for candidate in others if not candidate.is_often_negative]
        return ranking.ranked([*counting, *others])

    def _ranked_as_named(self, names: Sequence[str]) -> list[Candidate]:
        """Return the candidates of the families that the user named, if the data allow them."""
        values = self._observations.values
        count_names = [name for name in names if name in candidates.COUNT_NAMES]
        if count_names and not self._can_count:
            fractions = values[values != np.round(values)]
            example = fractions[0] if len(fractions) else np.abs(values).max()
            raise InputError(
                f'the family "{count_names[0]}" is for whole numbers below '
                f"{_LARGEST_COUNT:,.0f}, and the data have {example:.6g}."
            )
        if values.min() < 0 and set(names).isdisjoint(candidates.SIGNED_NAMES):
            raise InputError(
                f"{np.count_nonzero(values < 0):,} of {len(values):,} values are negative, which "
                f"none of {checks.quoted(names)} can be. Mend them, or leave families out."
            )
        if not count_names:
            return ranking.fitted(candidates.continuous(self._sample, names), self._sample)
        sample = replace(self._sample, step=1.0)  # even if all happen to be multiples of more
        families = [*candidates.continuous(sample, names), *candidates.discrete(sample, names)]
        return ranking.fitted(families, sample)

    def _of_family(self, ranked: list[Candidate]) -> Fit:
        """Return the fit of the first candidate."""
        if not ranked:
            raise InputError('no such family can be fitted to these data. Try "empirical".')
        best = ranked[0]
        is_discrete = best.space.family.is_discrete
        self._remarks.on_family(best, has_rivals=self._names is None or len(self._names) > 1)
        if self._names is None and (is_discrete or self._are_small_counts()):
            self._remarks.on_counts(is_discrete=is_discrete)
        elif not is_discrete:
            self._remarks.on_rounding()

        most = max(_MOST_IN_POSTERIOR, len(self._observations.values) // _OBSERVATIONS_PER_VALUE)
        contenders = [candidate.contender for candidate in ranked]
        posterior = Posterior.of(contenders, best.sample.thinned(most))
        cls = CountFit if is_discrete else Fit
        return cls(best.law, self._evidence(best.sample, ranking.table_of(ranked), posterior))

    def _resampling(self, rejected: list[Candidate]) -> Fit:
        """Return the fit that draws the data's own values."""
        sample = self._whole_sample.thinned(_MOST_RESAMPLED)
        law = sample.empirical
        unseen = 1 - law.cumulative[-1]
        if unseen > 0:
            values = np.union1d(law.values, sample.censored.values[-1])
            law = Empirical(values, np.append(law.cumulative[: len(values) - 1], 1.0))
        self._remarks.on_resampling(unseen, as_last_resort=bool(rejected))
        rank = Rank(
            family=EMPIRICAL,
            params={},
            bic=math.nan,
            delta_bic=math.nan,
            log_likelihood=math.nan,
            distance=0.0,
            p_value=math.nan,
            mean=law.mean,
            p99=doubts.data_quantile(sample, HIGH_PROBABILITY),
        )
        ranks = (rank, *ranking.table_of(rejected))
        cls = CountFit if self._may_be_counts and law.values[-1].is_integer() else Fit
        return cls(law, self._evidence(sample, ranks, Reweighting.of(law, sample)))

    def _evidence(self, sample: Sample, ranks: tuple[Rank, ...], redrawer: Redrawer) -> Evidence:
        values, is_censored, unit, _ = self._observations
        digest = hashlib.sha256(repr([unit, self._names]).encode())
        digest.update(values.astype("<f8").tobytes())
        digest.update(is_censored.tobytes())
        return Evidence(
            digest=digest.hexdigest(),
            source=self._data.source,
            count=len(values),
            censored_count=int(is_censored.sum()),
            unit=unit,
            step=self._sample.step,
            data=sample.thinned(_MOST_PLOTTED).empirical,
            ranks=ranks,
            notes=(*self._data.notes, *self._remarks.notes),
            warnings=(*self._data.warnings, *self._remarks.warnings),
            redrawer=redrawer,
        )


def fit_data(data: Data, unit: str | None, names: Sequence[str] | None) -> Fit:
    """Return the fit of some data to the named families, or to all that suit them."""
    with np.errstate(all="ignore"):  # a search tries parameters under which the data cannot be
        return _Fitter(data, unit, names).fit()
