"""The notes and the warnings that come with a fit."""

from __future__ import annotations

import math

import numpy as np

from distsim.inputs import doubts
from distsim.inputs.laws import Law
from distsim.inputs.observations import Observations
from distsim.inputs.ranking import HIGH_PROBABILITY, Candidate
from distsim.inputs.sample import Sample
from distsim.inputs.units import SECONDS

_FEW = 30  # observations
_FEWEST_DISTINCT = 5
_VISIBLE_STEP = 0.02  # as a share of the standard deviation
_MOST_UNSEEN = 0.05  # the share of a distribution that may lie beyond all the data, unremarked
_NEARLY_ALL_UNSEEN = 0.9
_FEW_NEGATIVE = 0.05  # the share of the values, up to which they may well be errors
_SYMMETRIC = "normal", "logistic", "uniform", "triangular"


class FitRemarks:
    """Gathers what there is to say of some data, and of what was made of them."""

    def __init__(self, observations: Observations, sample: Sample) -> None:
        self._observations = observations
        self._sample = sample
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def _warn(self, message: str | None) -> None:
        if message:
            self.warnings.append(message)

    def _amount(self, value: float) -> str:
        unit = self._observations.unit
        return f"{value:.4g} {unit}" if unit else f"{value:.4g}"

    def on_data(self) -> None:
        """Remark on missing values, on a small sample, and on dependence."""
        observations = self._observations
        count = len(observations.values)
        missing_count = observations.missing_count
        if missing_count:
            sentence = f"Missing, and left out: {missing_count:,} of {count + missing_count:,}."
            if missing_count > count:
                self._warn(f"{sentence} If they were cut short, say so with censored.")
            else:
                self.notes.append(sentence)
        if self._sample.observed.total < _FEW:
            self.notes.append(
                "So few observations say little of the family or its tail. Give the fit to a "
                "study in uncertain, and not in params."
            )
        if doubts.is_sorted(observations):
            self.notes.append("The values are sorted, so their independence was not tested.")
        else:
            self._warn(doubts.dependence(observations, self._sample))

    def on_resampling(self, unseen: float, *, as_last_resort: bool) -> None:
        """Remark on data that are resampled. Censoring has left a share of them `unseen`."""
        if as_last_resort:
            self.notes.append("None of the other families fits, so the data are resampled.")
        if unseen > 0:
            longest = self._amount(self._observations.values.max())
            remarks = self.warnings if unseen > _MOST_UNSEEN else self.notes
            remarks.append(
                f"Censoring hides the greatest {100 * unseen:.2g}% of the distribution, which is "
                f"put at {longest}, so the mean is too low. A family would extend the tail."
            )
        self._warn(doubts.outlier(None, self._sample))

    def on_family(self, best: Candidate, *, has_rivals: bool) -> None:
        """Remark on all that the chosen candidate does not show by itself."""
        is_misfit = doubts.is_misfit(best)
        if is_misfit:
            self._warn(self._misfit_warning(best, has_rivals=has_rivals))
        elif best.p_value < doubts.MISFIT_LEVEL:
            self.notes.append(
                "So many observations show that the family is not exactly right, but its "
                f"probabilities are off by at most {best.distance:.2g}."
            )
        self._warn(doubts.outlier(None if is_misfit else best.law, self._sample))
        self._on_signs(best, is_misfit=is_misfit)
        self._on_tail(best.law)

    def _misfit_warning(self, best: Candidate, *, has_rivals: bool) -> str:
        if has_rivals:
            opening = f"No family fits. The best, {best.law.name}, is off"
        else:
            opening = f"The {best.law.name} family does not fit. It is off"
        high = doubts.data_quantile(best.sample, HIGH_PROBABILITY)
        tail = ""
        if not math.isnan(high):
            tail = (
                f", and its 99th percentile is {self._amount(best.high_quantile)} where the "
                f"data's is {self._amount(high)}"
            )
        return (
            f"{opening} by up to {best.distance:.2g} in probability{tail}. Look at the plot. If "
            "the data mix several kinds of case, fit each by itself. Or resample them, with the "
            'family "empirical".'
        )

    def on_counts(self, *, is_discrete: bool) -> None:
        """Say what was made of whole numbers that may be counts."""
        if is_discrete:
            self.notes.append(
                "The values were taken as counts. If they are rounded durations, give a unit."
            )
        else:
            self._warn(
                "The values are whole numbers, but no family of counts fits them. They were taken "
                'as rounded, so draws are not whole. For counts, use the family "empirical". For '
                "durations, give a unit."
            )

    def on_rounding(self) -> None:
        """Say to what step the values were taken to be rounded, if that matters."""
        distinct_count = len(self._sample.observed.values)
        if distinct_count < _FEWEST_DISTINCT:
            self._warn(
                f"The data have only {distinct_count} distinct values, which cannot show the shape "
                'of a distribution. To draw just those, use the family "empirical".'
            )
        step = self._sample.step
        explains_zeros = step and self._sample.has_zeros
        if step <= _VISIBLE_STEP * self._observations.values.std() and not explains_zeros:
            return
        shown = self._amount(step)
        if self._observations.unit:
            seconds = step * SECONDS[self._observations.unit]
            for unit, length in SECONDS.items():
                if math.isclose(seconds, length, rel_tol=1e-3):
                    shown = f"1 {unit}"
        self.notes.append(f"The values were taken as rounded to the nearest {shown}.")

    def _on_signs(self, best: Candidate, *, is_misfit: bool) -> None:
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

    def _on_tail(self, law: Law) -> None:
        """Warn of an infinite mean, and say how much of the fit no observation has reached."""
        if not math.isfinite(law.mean):
            self._warn(
                "The fitted tail is so heavy that the mean is infinite, so averages of its draws "
                'will not settle. Cap the draws, or use the family "empirical".'
            )
        longest = self._observations.values.max()
        unseen = law.sf(np.array([longest])).item()
        if len(self._sample.censored.values) and unseen > _MOST_UNSEEN:
            remarks = self.warnings if unseen > _NEARLY_ALL_UNSEEN else self.notes
            remarks.append(
                f"Nothing was seen beyond {self._amount(longest)}, where the fit puts "
                f"{unseen:.0%} of its values. The mean rests on the family's tail."
            )
