"""From pooled observations to a formula's estimate: the delta method, and Woodruff's interval."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsim.arrays import Floats, Mask
from distsim.estimators.estimate import Estimate
from distsim.estimators.pool import Pool
from distsim.expressions.formulas import SKETCH, Formula, terms_of
from distsim.expressions.syntax import STATISTICS, Node
from distsim.expressions.values import CONDITIONS
from distsim.stats.intervals import arms, t_quantile
from distsim.stats.quantiles import Distribution, order_statistics
from distsim.stats.sums import Moments, moments_of, with_differences

# A run stops soonest when the values about a quantile happen to lie close together. Under a target
# its interval takes so many times the usual standard errors (experiments/coverage/expressions.py).
_STRICTER = 1.06


class Linear(NamedTuple):
    """A value for each policy, and how far each group moves it."""

    value: Floats  # over (policy, 1)
    influence: Floats  # over (policy, group)


@dataclass(frozen=True)
class Found:
    """A formula's estimate over (column,), and the doubts about it."""

    estimate: Estimate
    warmup: int = 0
    poles: bool = False  # whether it divides by something that cannot be told from zero


def _combined(op: str, a: Linear, b: Linear) -> Linear:
    (x, dx), (y, dy) = a, b
    if op == "**":
        by_power = np.where(dy != 0, x**y * np.log(x) * dy, 0.0)
        return Linear(x**y, y * x ** (y - 1) * dx + by_power)
    if op == "*":
        return Linear(x * y, dx * y + x * dy)
    if op == "/":
        return Linear(x / y, (dx - x / y * dy) / y)
    return Linear(x + y, dx + dy) if op == "+" else Linear(x - y, dx - dy)


class Analysis:
    """Of the groups that are `used`."""

    def __init__(self, pool: Pool, used: Mask) -> None:
        self.pool, self.layout, self.used = pool, pool.layout, used
        self.rows = np.full(self.layout.policies, np.inf)  # with observations of all it has read
        self._distributions: dict[str, list[Distribution | None]] = {}
        self.poles = False

    def distributions(self, statistic: Node) -> list[Distribution | None]:
        (term,) = terms_of(statistic)
        if term.name not in self._distributions:
            every = [Distribution(x, self.used) if x else None for x in self.pool.sketches(term)]
            each = self._distributions[term.name] = [x if x and x.total else None for x in every]
            counts = [x.sketch.rows // self.layout.copies if x else 0 for x in each]
            self.rows = np.minimum(self.rows, np.maximum(counts, [x is not None for x in each]))
        return self._distributions[term.name]

    def moments(self, influence: Floats, rows: Floats) -> Moments:
        """Whose standard error is that of the statistic, for influences over (…, group)."""
        groups = self.pool.groups
        units = groups.units(influence, self.used)
        sample = moments_of(units * units.shape[-1])
        wider = groups.widening if self.layout.sequential else 1.0
        df = np.minimum(sample.df, rows - 1)
        return replace(sample, variance=np.where(df > 0, sample.variance * wider, np.nan), df=df)

    def are_independent(self, x: Distribution) -> bool:
        """Whether its observations are single numbers from independent replications."""
        single = self.pool.groups.independent and self.layout.copies == 1
        return single and x.total == x.sketch.rows and not x.sketch.weighted

    def _moment(self, statistic: Node) -> Linear:
        sums = self.pool.sums[terms_of(statistic)[0].name]
        self.rows, totals = np.minimum(self.rows, sums.rows), sums.totals
        if totals.shape[2] > len(self.used):
            totals = np.pad(totals, [(0, 0), (0, 0), (0, -totals.shape[2] % len(self.used))])
            totals = totals.reshape(*totals.shape[:2], -1, len(self.used)).sum(axis=2)
        count, first, second = totals
        n = count[:, self.used].sum(axis=1, keepdims=True)
        shift = first[:, self.used].sum(axis=1, keepdims=True) / n
        if statistic.op == "mean":
            return Linear(sums.origin[:, None] + shift, (first - shift * count) / n)
        squares = second - 2 * shift * first + shift * shift * count
        variance = np.maximum(squares[:, self.used].sum(axis=1, keepdims=True) / n, 0)
        squares = np.where(n > 2, squares, np.nan) if self.pool.groups.independent else squares
        std = np.sqrt(variance * (n / (n - 1) if self.pool.groups.independent else 1))
        return Linear(std, np.where(std > 0, (squares - variance * count) / (2 * n * std), 0 * std))

    def ranks(self, x: Distribution, p: float, confidence: float) -> tuple[float, float]:
        """The masses between which a quantile lies."""
        least = (p * x.total,) * 2
        if self.layout.sequential:
            from scipy.special import ndtr

            confidence = 2 * ndtr(_STRICTER * t_quantile(math.inf, 0.5 + confidence / 2)) - 1
        if not x.sketch.weighted:  # no dependence is taken to narrow it to nothing
            least = order_statistics(int(x.total), p, confidence)
        if self.are_independent(x):
            return least
        value, ends = x.at(p * x.total), []
        # On an atom, the share below it bounds one end, and the share up to it the other.
        for side in dict.fromkeys(
            [np.nextafter(value, -np.inf) if x.is_atom(value) else value, value]
        ):
            sample = self.moments(x.upto(side)[1], np.array(x.sketch.rows))
            ends.append(arms(sample, confidence, skewed=self.layout.interval != "t"))
        low, high = float(p - ends[0][1]) * x.total, float(p + ends[-1][0]) * x.total
        if least[0] <= 0 or low == p * x.total:
            low = min(low, least[0])
        if least[1] > x.total or high == p * x.total:
            high = max(high, least[1])
        return (0 if low != low else low), (math.inf if high != high else high)

    def quantile(self, x: Distribution, p: float, confidence: float) -> tuple[float, float, float]:
        """Its value, and its interval."""
        value, (low, high) = x.at(p * x.total), self.ranks(x, p, confidence)
        least, most = x.blur(value)
        return value, min(x.at(low), least), max(x.at(high), most)

    def _tail(self, statistic: Node, x: Distribution | None, scaled: bool) -> tuple[float, Floats]:
        if x is None:
            return math.nan, np.full(len(self.used), np.nan)
        p = statistic.value.get("p", 0.5)
        value = x.at(p * x.total)
        if statistic.op == "cvar":
            excess, influence = x.influence(x.excess(value))
            bounded = self.ranks(x, p, self.layout.confidence)[1] <= x.total or not scaled
            if self.layout.sequential and not self.are_independent(x):
                influence = influence * _STRICTER**2  # a few long excursions make up the tail
            return value + excess / (1 - p), influence / (1 - p) if bounded else influence * np.inf
        share, influence = x.upto(value)
        if x.is_atom(value):  # the quantile is likelier to leave it on the nearer side
            under, other = x.upto(np.nextafter(value, -np.inf))
            influence = other if under and (p - under < share - p or share == 1) else influence
        if not scaled:
            return value, influence
        sample, slope = self.moments(influence, np.array(x.sketch.rows)), 0.0
        # The slope of the quantile function is steadier over a wider interval, if there is one.
        for confidence in (self.layout.confidence, max(self.layout.confidence, 0.999)):
            _, lower, upper = self.quantile(x, p, confidence)
            if upper == lower or (slope and upper - lower == math.inf):
                break
            reach = t_quantile(max(float(sample.df), 1), 0.5 + confidence / 2) * sample.stderr
            slope = float((upper - lower) / 2 / reach)
        return value, -influence * slope * (_STRICTER if self.layout.sequential else 1)

    def statistic(self, node: Node, *, scaled: bool = True) -> Linear:
        """Unless it is `scaled`, a quantile's influence is that of the share below it."""
        if node.op in ("mean", "std"):
            return self._moment(node)
        each = [self._tail(node, x, scaled) for x in self.distributions(node)]
        return Linear(np.array([[value] for value, _ in each]), np.array([x for _, x in each]))

    def _linear(self, node: Node) -> Linear:
        if node.op in STATISTICS:
            return self.statistic(node)
        if node.op == "constant":
            return Linear(np.array(node.value), np.zeros(1))
        a, *others = map(self._linear, node.args)
        if node.op == "negative":
            return Linear(-a.value, -a.influence)
        b = others[0]
        if node.op == "/" or (node.op == "**" and (b.value < 0).any()):
            divisor = b if node.op == "/" else a
            self.poles |= bool((divisor.value == 0).any())
            if divisor.influence.ndim > 1:
                sample = self.moments(divisor.influence, self.rows)
                reach = arms(sample, self.layout.confidence, skewed=False)[0]
                self.poles |= bool((np.abs(divisor.value[:, 0]) <= reach).any())
        return _combined(node.op, a, b)

    def estimate(self, formula: Formula) -> Estimate:
        layout, root, (value, influence) = self.layout, formula.root, self._linear(formula.root)
        policies, value = layout.policies, np.where(np.isfinite(value), value, np.nan)[:, 0]
        rows = np.concatenate([self.rows, np.minimum(self.rows[1:], self.rows[0])])
        sample = self.moments(with_differences(influence), rows)
        unbounded = (
            (~np.isfinite(influence)).any(axis=1)
            & any(x.kind == SKETCH for x in formula.terms)
            & (value == value)
            & (self.rows > 1)
        )
        unbounded = np.concatenate([unbounded, unbounded[1:] | unbounded[0]])
        scale = np.concatenate([np.abs(value), np.abs(value[1:]) + abs(value[0])])
        sample.variance[sample.stderr <= 1e-14 * scale] = 0.0  # only rounding
        below, above = (
            np.where(unbounded, np.inf, each[:, 0])
            for each in arms(sample[:, None], layout.levels, skewed=layout.interval != "t")
        )
        stderr, value = np.where(unbounded, np.inf, sample.stderr), with_differences(value)
        if root.op == "quantile":
            own = self.distributions(root)
            for i, x in enumerate(own):
                if x is not None:
                    _, lower, upper = self.quantile(x, root.value["p"], layout.confidence)
                    below[i], above[i] = value[i] - lower, upper - value[i]
                    z = t_quantile(math.inf, 0.5 + layout.confidence / 2)
                    stderr[i] = (upper - lower) / 2 / z
            if all(x and x.whole for x in own):
                below, above = np.ceil(below - 1e-9) + 0.0, np.ceil(above - 1e-9) + 0.0
        elif root.op == "mean" and root.args[0].op in CONDITIONS:
            below[:policies] = np.minimum(below, value)[:policies]
            above[:policies] = np.minimum(above, 1 - value)[:policies]
        n = rows if self.pool.groups.independent else np.where(rows > 0, sample.n, 0)
        variance = stderr**2 * np.maximum(n, 1)
        alone = sample.stderr[:policies] ** 2
        plain = np.concatenate([variance[:policies], (alone[1:] + alone[0]) * n[policies:]])
        if layout.copies > 1 and self.pool.groups.independent:  # what single rows give is unknown
            plain[:] = np.nan
        on_atoms = all(each.op == "quantile" for each in formula.statistics) & (variance == 0)
        plain[on_atoms & (plain == 0)] = np.nan
        return Estimate(n, value, below, above, variance, plain, 0 * n, 0 * n, 1.0 * on_atoms)


def analysis_of(pool: Pool, formula: Formula) -> tuple[Analysis, int, int]:
    """With the warm-up that is deleted, and any trouble."""

    def influences(used: Mask) -> list[Floats]:
        rough = Analysis(pool, used)
        return [rough.statistic(each, scaled=False).influence for each in formula.statistics]

    sketched = any(term.kind == SKETCH for term in formula.terms)
    count = pool.groups.sketched if sketched else pool.groups.count
    used, warmup, trouble = pool.groups.select(influences, count)
    return Analysis(pool, used), warmup, trouble


def estimate(pool: Pool, formula: Formula) -> Found:
    with np.errstate(all="ignore"):
        analysis, warmup, trouble = analysis_of(pool, formula)
        found = analysis.estimate(formula)
    found.unsettled[:] = trouble
    return Found(found, warmup, analysis.poles)
