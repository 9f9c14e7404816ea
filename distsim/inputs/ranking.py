"""Fits the candidates, and ranks them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.inputs import goodness
from distsim.inputs.evidence import Rank
from distsim.inputs.families.family import Family
from distsim.inputs.families.signed import NonNegativeNormal
from distsim.inputs.inversion import quantile_at
from distsim.inputs.laws import Member
from distsim.inputs.likelihood import Likelihood, Space
from distsim.inputs.quantile_table import QuantileTable
from distsim.inputs.redrawing import Contender
from distsim.inputs.sample import Sample
from distsim.util.arrays import Floats

HIGH_PROBABILITY = 0.99  # of the quantile by which tails are compared
_MOST_BELOW_ZERO = 0.001  # of a normal distribution that is to stand for data that never are


@dataclass(frozen=True)
class Candidate:
    """A family at its most likely parameters."""

    space: Space
    point: Floats
    log_likelihood: float
    sample: Sample

    @cached_property
    def law(self) -> Member:
        return self.space.member(self.point)

    @cached_property
    def bic(self) -> float:
        """The Bayesian information criterion, in which censored observations do not count."""
        return len(self.law.params) * math.log(self.sample.observed.total) - 2 * self.log_likelihood

    @property
    def score(self) -> float:
        return self.bic + self.space.family.handicap

    @property
    def contender(self) -> Contender:
        return Contender(self.space, self.point, self.score)

    @cached_property
    def p_value(self) -> float:
        return goodness.p_value(self.space, self.point, self.sample)

    @cached_property
    def distance(self) -> float:
        return goodness.distance(self.law, self.sample)

    @cached_property
    def high_quantile(self) -> float:
        table = QuantileTable.of_pieces(self.law.pieces())
        return float(quantile_at(table.array, HIGH_PROBABILITY))

    @property
    def is_often_negative(self) -> bool:
        """Whether it has too many values below zero, where the data have none."""
        family = getattr(self.space.family, "base", self.space.family)
        if not isinstance(family, NonNegativeNormal):
            return False
        return bool(family.cdf(np.zeros(()), *self.law.values[:2]) > _MOST_BELOW_ZERO)

    def rank(self, best: Candidate) -> Rank:
        """Return its row in the table."""
        return Rank(
            family=self.law.name,
            params=self.law.params,
            bic=self.bic,
            delta_bic=self.bic - best.bic,
            log_likelihood=self.log_likelihood,
            distance=self.distance,
            p_value=self.p_value,
            mean=self.law.mean,
            p99=self.high_quantile,
        )


def fitted(families: Iterable[Family], sample: Sample) -> list[Candidate]:
    """Return each family at its most likely parameters, but for any that the data rule out."""
    samples = {True: sample, False: sample.as_continuous()}  # by whether the family is discrete
    outlines = {kind: samples[kind].outline(is_discrete=kind) for kind in samples}
    candidates = []
    for family in families:
        sample = samples[family.is_discrete]
        space = Space(family, family.axes(outlines[family.is_discrete]))
        likelihood = Likelihood(space, sample)
        point = likelihood.summit(likelihood.corrected, np.zeros(len(space.axes))).point
        log_likelihood = likelihood(point[None, :]).item()
        if math.isfinite(log_likelihood):
            candidates.append(Candidate(space, point, log_likelihood, sample))
    return ranked(candidates)


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: candidate.score)


def table_of(candidates: list[Candidate]) -> tuple[Rank, ...]:
    """Return a row for the best variant of each family, by BIC. The first candidate was chosen.

    One that was passed over only for its handicap is left out.
    """
    by_family: dict[str, Candidate] = {}
    for candidate in candidates:
        if candidate.bic >= candidates[0].bic:
            by_family.setdefault(candidate.law.name, candidate)
    in_order = sorted(by_family.values(), key=lambda candidate: candidate.bic)
    return tuple(candidate.rank(candidates[0]) for candidate in in_order)
