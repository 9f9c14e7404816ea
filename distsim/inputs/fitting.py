"""From checked data to a `Fit`: chooses among the candidates, and says what there is to know."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from distsim.errors import InputError
from distsim.inputs import candidates, doubts, ranking
from distsim.inputs.evidence import Evidence, Rank
from distsim.inputs.fit import CountFit, Fit
from distsim.inputs.laws import EMPIRICAL, Empirical, Law
from distsim.inputs.observations import Data, Observations, observations_of
from distsim.inputs.ranking import HIGH_PROBABILITY, Candidate
from distsim.inputs.redrawing import Posterior, Redrawer, Reweighting
from distsim.inputs.sample import Sample, Tally, rounding_step
from distsim.inputs.units import SECONDS
from distsim.util import checks

FEWEST_TO_CHOOSE = 10  # observations
FEWEST_TO_FIT = 5
_FEW = 30

# The most distinct values that are used. Beyond that, neighbours are merged.
_MOST_FITTED = 2048
_MOST_RESAMPLED = 8192
_MOST_PLOTTED = 512
_MOST_IN_POSTERIOR = 256
_OBSERVATIONS_PER_VALUE = 50  # in a posterior, which is the narrower the more there are

_WIDEST_COUNTS = 30.0  # the standard deviation, beyond which whole numbers are like any others
_LARGEST_COUNT = 1e6
_VISIBLE_STEP = 0.02  # as a share of the standard deviation
_MOST_UNSEEN = 0.05  # the share of a distribution that may lie beyond all the data, unremarked
_FEW_NEGATIVE = 0.05
_SYMMETRIC = "normal", "logistic", "uniform", "triangular"


def _check_size(observations: Observations, names: Sequence[str] | None) -> None:
    """Refuse data that are too few, or all alike."""
    observed = observations.values[~observations.is_censored]
    fewest = FEWEST_TO_FIT if names and len(names) == 1 else FEWEST_TO_CHOOSE
    if len(observed) < fewest:
        others = {"censored": observations.is_censored.sum(), "missing": observations.missing_count}
        besides = " and ".join(f"{count:,} {kind}" for kind, count in others.items() if count)
        raise InputError(
            f"too few observations: {len(observed)}{f', besides {besides}' if besides else ''}. "
            f"It takes {FEWEST_TO_CHOOSE} to choose a family, and {FEWEST_TO_FIT} to fit one "
            "that families names."
        )
    if np.ptp(observed) <= 1e-9 * np.abs(observed).max():
        raise InputError(
            f"the data are constant: all {len(observed):,} values are {observed[0]:.9g}. There is "
            "no distribution to fit, so give the model that number."
        )


def _sample_of(observations: Observations) -> Sample:
    values, is_censored, _, _ = observations
    is_signed = bool(values.min() < 0)
    observed = Tally.of(values[~is_censored])
    limits = values[is_censored]
    if not is_signed:
        limits = limits[limits > 0]  # to have lasted no time at all says nothing
    return Sample(observed, Tally.of(limits), rounding_step(observed), is_signed)


class _Fitter:
    """Fits one set of data, and gathers the notes and the warnings on the way."""

    def __init__(self, data: Data, unit: str | None, names: Sequence[str] | None) -> None:
        self._data = data
        self._names = names
        self._observations = observations_of(data, unit)
        _check_size(self._observations, names)
        self._whole_sample = _sample_of(self._observations)
        self._sample = self._whole_sample.thinned(_MOST_FITTED)
        self._deviation = float(self._observations.values.std())
        values = self._whole_sample.observed.values
        is_whole = np.array_equal(values, np.round(values)) and np.abs(values).max() < 2.0**53
        self._may_be_counts = is_whole and self._observations.unit is None
        self._notes = list(data.notes)
        self._warnings = list(data.warnings)

    def fit(self) -> Fit:
        """Return the fit, with its warnings in it."""
        self._remark_on_data()
        names = self._names or []
        ranked = [] if names == [EMPIRICAL] else self._ranked()
        if not ranked or (EMPIRICAL in names and doubts.is_misfit(ranked[0])):
            return self._resampling(ranked)

        best = ranked[0]
        self._remark_on_fit(best)
        count = self._sample.observed.total
        thinned = self._sample.thinned(int(max(_MOST_IN_POSTERIOR, count / _OBSERVATIONS_PER_VALUE)))
        posterior = Posterior.of([candidate.contender for candidate in ranked], thinned)
        evidence = self._evidence(ranking.table_of(ranked), posterior)
        cls = CountFit if best.space.family.is_discrete else Fit
        return cls(best.law, evidence)

    # Choosing.

    def _ranked(self) -> list[Candidate]:
        """Return the candidates, best first."""
        if self._names is not None:
            return self._ranked_as_named(self._names)
        sample = self._sample
        counting = []
        if self._are_small_counts():
            counting = ranking.fitted(candidates.discrete(self._in_ones(), None), self._in_ones())
            if counting and not doubts.is_misfit(counting[0]):
                return counting
        elif self._may_be_counts and self._deviation**2 < 2 * self._observations.values.mean():
            if self._observations.values.max() < _LARGEST_COUNT and sample.step == 1:
                counting = ranking.fitted(candidates.discrete(sample, ["poisson"]), sample)
        others = ranking.fitted(candidates.continuous(sample, None), sample)
        others = [candidate for candidate in others if not candidate.is_often_negative]
        return ranking.ranked([*counting, *others])

    def _are_small_counts(self) -> bool:
        is_narrow = self._deviation < _WIDEST_COUNTS
        return self._may_be_counts and is_narrow and self._sample.step == 1

    def _in_ones(self) -> Sample:
        """Return the sample as one of counts, even if all happen to be even."""
        sample = self._sample
        return Sample(sample.observed, sample.censored, 1.0, sample.is_signed)

    def _ranked_as_named(self, names: Sequence[str]) -> list[Candidate]:
        """Return the candidates of the families that the user named, if the data allow them."""
        count_names = [name for name in names if name in candidates.COUNT_NAMES]
        values = self._observations.values
        if count_names and not np.array_equal(values, np.round(values)):
            example = values[values != np.round(values)][0]
            raise InputError(
                f'the family "{count_names[0]}" is for whole numbers, and the data have '
                f"{example:.6g}."
            )
        sample = self._in_ones() if count_names else self._sample
        families = candidates.continuous(sample, names)
        takes_negative = count_names or any(not hasattr(family, "base") for family in families)
        if sample.is_signed and not takes_negative:
            raise InputError(
                f"{np.count_nonzero(values < 0):,} of {len(values):,} values are negative, which "
                f"none of {checks.quoted(names)} can be. Mend them, or leave families out."
            )
        if count_names:
            families += candidates.discrete(sample, count_names)
        ranked = ranking.fitted(families, sample)
        if not ranked and EMPIRICAL not in names:
            raise InputError(f"none of {checks.quoted(names)} can be fitted to these data.")
        return ranked

    def _resampling(self, rejected: list[Candidate]) -> Fit:
        """Return the fit that draws the data's own values."""
        sample = self._whole_sample.thinned(_MOST_RESAMPLED)
        law = sample.empirical
        unseen = 1 - law.cumulative[-1]
        if unseen > 0:
            last = max(law.values[-1], sample.censored.values[-1])
            is_new = last > law.values[-1]
            values = np.append(law.values, last) if is_new else law.values
            law = Empirical(values, np.append(law.cumulative[: len(values) - 1], 1.0))
            remarks = self._warnings if unseen > _MOST_UNSEEN else self._notes
            remarks.append(
                f"Censoring hides the greatest {unseen:.1%} of the distribution, which is put at "
                f"{self._amount(last)}, so the mean is too low. A family would extend the tail."
            )
        if rejected:
            self._notes.append("None of the other families fits, so the data are resampled.")
        self._warn(doubts.outlier(None, self._whole_sample))
        high = doubts.data_quantile(sample, HIGH_PROBABILITY)
        nan = math.nan
        rank = Rank(EMPIRICAL, {}, nan, nan, nan, 0.0, nan, law.mean, high)
        ranks = (rank, *(ranking.table_of(rejected) if rejected else ()))
        is_whole = self._may_be_counts and float(law.values[-1]).is_integer()
        cls = CountFit if is_whole else Fit
        return cls(law, self._evidence(ranks, Reweighting.of(law, sample)))

    def _evidence(self, ranks: tuple[Rank, ...], redrawer: Redrawer) -> Evidence:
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
            data=self._sample.thinned(_MOST_PLOTTED).empirical,
            ranks=ranks,
            notes=tuple(self._notes),
            warnings=tuple(self._warnings),
            redrawer=redrawer,
        )

    # Remarks.

    def _warn(self, message: str | None) -> None:
        if message:
            self._warnings.append(message)

    def _amount(self, value: float) -> str:
        unit = self._observations.unit
        return f"{value:.4g} {unit}" if unit else f"{value:.4g}"

    def _remark_on_data(self) -> None:
        """Remark on missing values, on a small sample, and on dependence."""
        observations = self._observations
        count = len(observations.values)
        missing_count = observations.missing_count
        if missing_count:
            sentence = f"Missing, and left out: {missing_count:,} of {count + missing_count:,}."
            if missing_count > count:
                self._warn(f"{sentence} If they were cut short, say so with censored.")
            else:
                self._notes.append(sentence)
        if self._sample.observed.total < _FEW:
            self._notes.append(
                "So few observations say little of the family or its tail. Give the fit to a "
                "study in uncertain, and not in params."
            )
        if doubts.is_sorted(observations):
            self._notes.append("The values are sorted, so their independence was not tested.")
        else:
            self._warn(doubts.dependence(observations, self._sample))

    def _remark_on_fit(self, best: Candidate) -> None:
        """Remark on all that the chosen candidate does not show by itself."""
        law = best.law
        is_misfit = doubts.is_misfit(best)
        if is_misfit:
            self._warn(self._misfit_warning(best))
        elif best.p_value < doubts.MISFIT_LEVEL:
            self._notes.append(
                f"So many observations show that the family is not exactly right, but its "
                f"probabilities are off by at most {best.distance:.2g}."
            )
        self._warn(doubts.outlier(None if is_misfit else law, self._whole_sample))
        self._remark_on_steps(best)
        self._remark_on_signs(best, is_misfit=is_misfit)
        self._remark_on_tail(law)

    def _misfit_warning(self, best: Candidate) -> str:
        has_rivals = self._names is None or len(self._names) > 1
        name = best.law.name
        opening = f"No family fits. The best, {name}," if has_rivals else f"The {name} family"
        fault = "is off" if has_rivals else "does not fit. It is off"
        high = doubts.data_quantile(self._sample, HIGH_PROBABILITY)
        tail = ""
        if not math.isnan(high):
            tail = (
                f", and its 99th percentile is {self._amount(best.high_quantile)} where the "
                f"data's is {self._amount(high)}"
            )
        return (
            f"{opening} {fault} by up to {best.distance:.2g} in probability{tail}. Look at the "
            "plot. If the data mix several kinds of case, fit each by itself. Or resample them, "
            'with the family "empirical".'
        )

    def _remark_on_steps(self, best: Candidate) -> None:
        """Say whether the values were taken as counts, or as rounded."""
        step = self._sample.step
        if best.space.family.is_discrete:
            if self._names is None:
                self._notes.append(
                    "The values were taken as counts. If they are rounded durations, give a unit."
                )
        elif self._are_small_counts() and self._names is None:
            self._warn(
                "The values are whole numbers, but no family of counts fits them. They were taken "
                'as rounded, so draws are not whole. For counts, use the family "empirical". For '
                "durations, give a unit."
            )
        elif step > _VISIBLE_STEP * self._deviation or (step and self._sample.has_zeros):
            unit = self._observations.unit
            is_seconds = unit and SECONDS[unit] > 1 and step * SECONDS[unit] < 59
            shown = f"{step * SECONDS[unit]:.4g} s" if unit and is_seconds else self._amount(step)
            self._notes.append(f"The values were taken as rounded to the nearest {shown}.")

    def _remark_on_signs(self, best: Candidate, *, is_misfit: bool) -> None:
        """Warn of negative values that may be errors, and of negative draws that were not meant."""
        values = self._observations.values
        negative_count = np.count_nonzero(values < 0)
        is_expected = best.law.name in _SYMMETRIC and not is_misfit
        if 0 < negative_count <= max(_FEW_NEGATIVE * len(values), 1) and not is_expected:
            self._warn(
                f"{negative_count:,} of {len(values):,} values are negative, down to "
                f"{values.min():.4g}, so draws can be too. If they are durations, mend them."
            )
        if best.is_often_negative:
            self._warn(
                "The normal distribution reaches well below zero, where the data do not. Such "
                'draws are made zero. The family "gamma" has none.'
            )

    def _remark_on_tail(self, law: Law) -> None:
        """Warn of an infinite mean, and say how much of the fit no observation has reached."""
        if not math.isfinite(law.mean):
            self._warn(
                "The fitted tail is so heavy that the mean is infinite, so averages of its draws "
                'will not settle. Cap the draws, or use the family "empirical".'
            )
        longest = self._observations.values.max()
        unseen = law.sf(np.array([longest])).item()
        if len(self._sample.censored.values) and unseen > _MOST_UNSEEN:
            self._notes.append(
                f"Nothing was seen beyond {self._amount(longest)}, where the fit puts "
                f"{unseen:.0%} of its values. The mean rests on the family's tail."
            )


def fit_data(data: Data, unit: str | None, names: Sequence[str] | None) -> Fit:
    """Return the fit of some data to the named families, or to all that suit them."""
    with np.errstate(all="ignore"):  # a search tries parameters under which the data cannot be
        return _Fitter(data, unit, names).fit()
