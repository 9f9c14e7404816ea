"""One local search, which follows a window from where it begins to the best point nearby."""

from __future__ import annotations

import math

import numpy as np

from distsim.search.batches import Measured, merits
from distsim.search.optimum import optimum, rounded_well
from distsim.search.repair import repaired
from distsim.search.space import Space
from distsim.search.steering import Evidence, Lesson, Steering
from distsim.search.surface import Surface
from distsim.search.window import Window
from distsim.util.arrays import Floats, Integers, Mask

_RADIUS = 2.0  # within which a surface is believed, as a multiple of a typical point's offset
_RADIUS_UNDER_REQUIREMENTS = 1.3  # since nothing else then checks the steps
_PAIRS_A_DIMENSION = 0.75  # the fewer points share a round's streams, the more streams there are
_FEWEST_VALID = 3  # points of a round, if it is to teach anything
_FLAT = 1e-12  # a variance of outputs that have been scaled to 1
_MOST_UNFORESEEN = 3.0
_MOST_REDRAWS = 8
_MOST_POPULATIONS = 3  # in one round
_FEWEST_ROWS = 2  # of a point in such a round, so that its noise is still seen


def population(space: Space) -> int:
    """Return how many points a climb usually draws in a round, which is an even number."""
    return 2 * round(_PAIRS_A_DIMENSION * (space.dimension + 2))


def _evidence(drawn: Measured, predicted: Floats, weights: Floats) -> Evidence:
    """Return what the differences among some valid points are made of.

    The outputs count by the squares of their `weights`.
    """
    total = drawn.values.var(axis=0) @ weights**2
    unforeseen = (drawn.values - predicted).var(axis=0) @ weights**2
    noise = np.nan_to_num(drawn.noise).var(axis=0) @ weights**2
    if total + noise < _FLAT:
        return Evidence(signal=0.0, noise=1.0, unforeseen=0.0)
    shares = np.array([total - noise, noise, unforeseen - noise]) / (total + noise)
    return Evidence(*shares.clip(max=_MOST_UNFORESEEN))


class Climb:
    """Asks for a round of points, and learns from their estimates.

    A round has the `best` point that it knows, and others that are drawn from its window. The best
    also runs as the round's anchor, which may have more rows.
    `opening` has the valid points of the round in which its beginning was found.
    """

    def __init__(self, window: Window, best: Floats, opening: Measured) -> None:
        self.window = window
        self.best = best
        self.rounds = 0
        self.scales = opening.scales()  # of the outputs, in the latest round
        self.surface: Surface | None = None
        self.best_seen = best  # the point with the best estimates in the latest round
        self.is_near_failures = False  # whether some point of that round was not valid
        self._space = window.space
        has_requirements = opening.values.shape[1] > 1
        radius = _RADIUS_UNDER_REQUIREMENTS if has_requirements else _RADIUS
        self._radius = radius * math.sqrt(window.dimension + 2)
        self.measured = [opening.without_cliffs()]
        self._anchors = opening.part(slice(0))
        self._steering = Steering(window.dimension)
        self._shapes: list[tuple[Floats, Floats]] = []  # each round's covariance, and its scales
        self._beginning = best
        self._rounds_lost = 0  # in which all points have missed some requirement by as much
        self._evidence: Evidence | None = None
        self._unrounded = np.empty((0, len(best)))  # the points that were drawn last

    def population(self, rows: float) -> int:
        """Return how many points it would share so many rows among.

        Where there is next to no noise, and the surface still errs, points are worth more than
        rows. Whole values soon run out of points.
        """
        usual = population(self._space)
        evidence = self._evidence
        if not (evidence and evidence.lacks_points and len(self._space.real)):
            return usual
        return 2 * int(np.clip(rows / _FEWEST_ROWS / 2, usual / 2, _MOST_POPULATIONS * usual / 2))

    def ask(self, count: int, rng: np.random.Generator) -> tuple[Floats, Mask]:
        """Return the best point and an even count of new ones, and which of them are allowed."""
        drawn = repaired(self._space, self.window.sample(count, rng), self.window.widths)
        for _ in range(_MOST_REDRAWS):  # for the conditions that cannot guide a repair
            if drawn.allowed.all():
                break
            again = repaired(self._space, self.window.sample(count, rng), self.window.widths)
            replaces = ~drawn.allowed & again.allowed
            for kept, new in zip(drawn, again, strict=True):
                kept[replaces] = new[replaces]
        self._unrounded = drawn.unrounded
        return np.vstack([self.best, drawn.points]), np.concatenate([[True], drawn.allowed])

    def tell(self, measured: Measured, anchor: Measured, rng: np.random.Generator) -> None:
        """Learn from the estimates at the points that were asked for last, and at the anchor."""
        self.rounds += 1
        self.is_near_failures = not measured.valid[measured.rows > 0].all()
        self._anchors = self._anchors.joined(anchor.part(anchor.valid))
        if np.count_nonzero(measured.valid[1:]) < _FEWEST_VALID:
            self._retreat(measured)
            return
        measured = measured.without_cliffs()
        valid = measured.part(measured.valid)
        self.measured.append(valid)
        self.scales = valid.scales(self.scales)
        self._shapes.append((self.window.covariance, self.scales))
        self.best_seen = valid.points[merits(valid.values, self.scales).argmin()]

        is_lost = bool((~valid.varies[1:] & (valid.values[0, 1:] > 0)).any())
        self._rounds_lost = self._rounds_lost + 1 if is_lost else 0
        if self._rounds_lost > 1:
            self._look_wider()
        else:
            self._step(measured, rng)

    def _fitted(self) -> Surface:
        anchors = self._anchors if len(self._anchors.rows) else self.measured[-1]
        return Surface(self.window, self.measured, anchors)

    def _step(self, measured: Measured, rng: np.random.Generator) -> None:
        """Fit the surface anew, and move the window and the best point by it and by the ranks."""
        earlier_surface = self.surface
        self.surface = self._fitted()
        no_margins = np.zeros(len(self.scales) - 1)
        target, prices = optimum(self.surface, self.scales, self._radius, no_margins)
        weights = np.concatenate([[1], prices]) / self.scales
        drawn = measured.part(slice(1, None))
        self._weigh(drawn.part(drawn.valid), earlier_surface, weights)
        ranked = self._unrounded[self._ranking(drawn, weights, rng)]
        has_failed = not measured.valid[0]
        if has_failed:  # the surface knows nothing of where the model fails
            target = self.best_seen.copy()

        curvature = None
        if self.surface.has_interactions and not len(prices):
            curvature = self.surface.derivatives()[1][0]
        assert self._evidence
        influences = (self.surface.influences() * (weights > 0) / self.scales).max(axis=1)
        lesson = Lesson(
            ranked, target, self._radius, curvature, influences, bool(len(prices)), self._evidence
        )
        self.window = self._steering.next_window(self.window, lesson)
        choices = list(self._space.choices)
        target[choices] = self.window.centre[choices]
        points, _, allowed = repaired(self._space, target[None], self.window.widths)
        self.best = points[0] if allowed[0] and not has_failed else self.best_seen

    def _retreat(self, measured: Measured) -> None:
        """Halve the window, around a point that has worked, since nearly all have not."""
        if measured.valid.any():
            self.best_seen = measured.points[merits(measured.values, self.scales).argmin()]
        self.best = self.best_seen
        self.window = Window(self._space, self.best, self.window.covariance / 4, self.window.shares)

    def _look_wider(self) -> None:
        """Go back to the beginning with a wider window, since nothing here shows the way."""
        self.best = self._beginning
        self.window = Window(self._space, self.best, 2 * self.window.covariance, self.window.shares)

    def _weigh(self, drawn: Measured, earlier_surface: Surface | None, weights: Floats) -> None:
        """Add to the evidence what this round's valid points say of signal and noise."""
        predicted = np.zeros_like(drawn.values)
        if earlier_surface:
            predicted = earlier_surface.at(drawn.points)
        is_exact_cost = weights[1:].any() and not np.nan_to_num(drawn.noise[:, 0]).any()
        if is_exact_cost:  # it would hide that the requirements cannot be seen for their noise
            weights = np.concatenate([[0], weights[1:]])
        self._evidence = _evidence(drawn, predicted, weights).after(self._evidence)

    def _ranking(self, drawn: Measured, weights: Floats, rng: np.random.Generator) -> Integers:
        """Return the points' order by their Lagrangian, with ties by chance and failures last."""
        lagrangians = np.where(drawn.valid, drawn.values @ weights, np.inf)
        return np.lexsort([rng.random(len(lagrangians)), lagrangians])

    def tighten(self, margins: Floats) -> None:
        """Add these margins to every excess that it has seen, and get ready to move that far.

        The window takes the size that it last had when the excesses varied by as much.
        """
        wide_enough = [shape for shape, scales in self._shapes if (scales[1:] >= margins).all()]
        if self._shapes:
            shape = wide_enough[-1] if wide_enough else self._shapes[0][0]
            self.window = Window(self._space, self.window.centre, shape, self.window.shares)
        self.measured = [measured.tightened(margins) for measured in self.measured]
        self._anchors = self._anchors.tightened(margins)
        if self.surface:
            self.surface = self._fitted()

    def recommended(self, margins: Floats) -> Floats:
        """Return the allowed point that seems best, with these margins below the limits."""
        if self.surface is None:
            return self.best
        target, _ = optimum(self.surface, self.scales, self._radius, margins)
        point = rounded_well(self.surface, self.scales, self._radius, margins, target)
        return self.best if point is None else point

    def beyond(self, margins: Floats, factor: float) -> Floats:
        """Return an allowed point that is so many times as far to the safe side as margins need.

        It serves where the surface has been too hopeful.
        """
        assert self.surface
        at_limits, within = (
            optimum(self.surface, self.scales, self._radius, wanted).point
            for wanted in (0 * margins, margins)
        )
        target = at_limits + factor * (within - at_limits)
        points, _, allowed = repaired(self._space, target[None], self.window.widths)
        return points[0] if allowed[0] else self.best

    def centre(self) -> Floats:
        """Return the allowed point that is nearest to the middle of its window."""
        points, _, allowed = repaired(self._space, self.window.centre[None], self.window.widths)
        return points[0] if allowed[0] else self.best
