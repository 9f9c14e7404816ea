"""The units in which a reader wants to see metrics, parameters and costs."""

from __future__ import annotations

import contextlib
import math
import numbers
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from distsim.errors import InputError
from distsim.expressions.formulas import template
from distsim.expressions.nodes import Name, Node
from distsim.results import digits, wording
from distsim.results.metadata import Metadata
from distsim.util import checks

COST = "cost"
TIME = "time"
_LARGEST_WITHOUT_EXPONENT = 1e15
# The symbols of the nodes of an expression whose value has the unit of their first argument.
_KEEP_THEIR_UNIT = {
    "mean", "std", "quantile", "cvar", "min", "max", "curve", "histogram",
    "statistic by group", "by", "[]", "a position in brackets",
}  # fmt: skip


def cost_name(metadata: Metadata) -> str:
    """Return what to call a quantity that is known from the parameters alone.

    It is a cost unless a search has made it as large as it can be, as with the load to take on.
    """
    is_maximised = bool(metadata.search) and not metadata.options["minimize"]
    return str(metadata.options["cost"]) if is_maximised and metadata.options["cost"] else COST


@dataclass(frozen=True)
class Unit:
    """How the numbers of one quantity are written."""

    symbol: str = ""
    scale: float = 1.0  # by which a number is multiplied before it is written

    @property
    def of_differences(self) -> Unit:
        """The unit of a difference between two such numbers."""
        return Unit("percentage points", SHARE.scale) if self == SHARE else self

    @property
    def brief(self) -> Unit:
        """The same unit, in a form that suits a table's narrow column."""
        return Unit("points", self.scale) if self == SHARE.of_differences else self

    @property
    def _is_currency(self) -> bool:
        """Whether the symbol ends in a currency's sign, as "€" and "US$" do."""
        return bool(self.symbol) and unicodedata.category(self.symbol[-1]) == "Sc"

    @property
    def _has_own_word(self) -> bool:
        """Whether the symbol stands after a space, and so once for both ends of a range."""
        return not self._is_currency and self.symbol != SHARE.symbol

    def attached(self, number: str) -> str:
        """Return the digits of a number with the symbol in its place, as in "-$5" or "5 min"."""
        if not number or not self.symbol:
            return number
        if self._has_own_word:
            is_one_point = number == "1" and self.scale != 1
            return f"{number} {self.symbol.removesuffix('s') if is_one_point else self.symbol}"
        if not self._is_currency:
            return number + self.symbol
        size = number.lstrip("+-")
        return number.removesuffix(size) + self.symbol + size

    def number(self, value: float, half_width: float = math.nan) -> str:
        """Return a value without the symbol, with no more digits than its interval supports."""
        return digits.rounded(value * self.scale, half_width * self.scale)

    def amount(self, value: float, half_width: float = math.nan) -> str:
        """Return a value with the symbol, and no more digits than its interval supports."""
        return self.attached(self.number(value, half_width))

    def rough(self, value: float, significant: int = 4) -> str:
        """Return a value that has no interval, with the symbol and about so many digits."""
        scaled = value * self.scale
        if math.isnan(scaled):
            return ""
        is_whole = 10 ** (significant - 1) <= abs(scaled) < _LARGEST_WITHOUT_EXPONENT
        return self.attached(f"{scaled:,.0f}" if is_whole else f"{scaled:,.{significant}g}")

    def exact(self, value: float) -> str:
        """Return a number that the user gave, such as a limit, with the symbol."""
        return self.attached(f"{value * self.scale:{',.10g' if self.symbol else 'g'}}")

    def span(self, lower: float, upper: float, half_width: float) -> str:
        """Return an interval as "4.1 to 4.6 min", or an empty string if there is none."""
        if math.isnan(lower) or math.isnan(upper):
            return ""
        if math.isinf(lower) and math.isinf(upper):
            return "unbounded"
        if math.isinf(upper):
            return f"{self.amount(lower, half_width)} or more"
        if math.isinf(lower):
            return f"{self.amount(upper, half_width)} or less"
        write_lower = self.number if self._has_own_word else self.amount
        return f"{write_lower(lower, half_width)} to {self.amount(upper, half_width)}"

    def label(self, value: object) -> str:
        """Return a parameter's value, with the symbol if it is a number."""
        if isinstance(value, str):
            return value
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or not self.symbol:
            return digits.label(value)
        return self.attached(f"{float(value) * self.scale:,.7g}")  # type: ignore[arg-type]

    def heading(self, name: str) -> str:
        """Return the name of an axis, with the symbol in brackets."""
        return f"{name} ({self.symbol})" if self.symbol else name


NO_UNIT = Unit()
SHARE = Unit("%", 100.0)


def _root(metadata: Metadata, metric: str) -> Node | None:
    """Return the tree of a metric's expression, if it has one that can be read."""
    if metric in metadata.expressions:
        with contextlib.suppress(InputError):  # a saved result may use a statistic that is not here
            return template(metadata.expressions[metric]).root
    return None


def _measured_output(metadata: Metadata, metric: str) -> str | None:
    """Return the output whose unit a metric has, as `quantile(waits, 0.95)` has that of waits."""
    node = _root(metadata, metric)
    while node is not None and node.args and getattr(node, "symbol", "") in _KEEP_THEIR_UNIT:
        node = node.args[0]
    return node.name if isinstance(node, Name) else None


def measurable_names(metadata: Metadata) -> list[str]:
    """Return all that `units` may name in a result: metrics, outputs, parameters, cost and time."""
    options = metadata.options
    names = [*metadata.metrics, *metadata.parameter_names]
    for metric in metadata.expressions:
        root = _root(metadata, metric)
        names += root.names if root else []
        if root and metadata.curves.get(metric) == "group":
            names.append(wording.grouped_by(metadata, metric))
    for option in ("params", "vary", "uncertain"):
        if isinstance(options.get(option), Mapping):
            names += options[option]
    for parameters in options["policies"].values():
        names += parameters or ()
    if COST in metadata.variables:
        names += [COST, cost_name(metadata)]
    if TIME in metadata.curves.values() or options.get("built_in"):
        names.append(TIME)
    return list(dict.fromkeys(names))


def checked_symbols(units: object) -> dict[str, str]:
    """Return the argument `units` as a dict, if it maps names to text."""
    if units is None:
        return {}
    if not isinstance(units, Mapping):
        raise InputError(
            f'units must be like {{"stay": "min", "late": "%"}}, not {checks.brief(units)}.'
        )
    for name, symbol in units.items():
        if not isinstance(symbol, str):
            raise InputError(
                f'the unit of {checks.brief(name)} must be text, such as "min" or "%", not '
                f"{checks.brief(symbol)}."
            )
    return {name: symbol.strip() for name, symbol in units.items()}


def check_names(names: Iterable[object], known: Sequence[str]) -> None:
    """Refuse a name in `units` that is not among those that are known."""
    for name in names:
        if name not in known:
            raise InputError(
                f"units names {checks.brief(name)}, which is no metric or parameter here. "
                f"{checks.suggest(name, known)}"
            )


class Units:
    """The units of one result's quantities, from their symbols by name."""

    def __init__(self, metadata: Metadata, symbols: Mapping[str, str] | None = None) -> None:
        self._metadata = metadata
        self._symbols = dict(symbols or {})
        for parameter, dim in metadata.parameter_names.items():  # which may have been renamed
            if parameter in self._symbols:
                self._symbols.setdefault(dim, self._symbols[parameter])
        if cost_name(metadata) in self._symbols:
            self._symbols[COST] = self._symbols[cost_name(metadata)]

    def named(self, name: str) -> Unit:
        """Return the unit that was given to a parameter, an output, the cost or the time."""
        symbol = self._symbols.get(name, "")
        return SHARE if symbol == SHARE.symbol else Unit(symbol)

    def cost(self, amount: float) -> str:
        """Return a scenario's cost, which is known exactly, in its unit."""
        return self.named(COST).rough(amount, significant=7)

    def of_values(self, metric: str) -> Unit:
        """Return the unit of what a metric measures: its own, or that of the output behind it."""
        if metric in self._symbols or not self._symbols:
            return self.named(metric)
        output = _measured_output(self._metadata, metric)
        return self.named(output) if output else NO_UNIT

    def of_estimates(self, metric: str) -> Unit:
        """Return the unit of a metric's estimates. A histogram's and a Sobol index are shares."""
        if self._metadata.parts or self._metadata.curves.get(metric) == "bin":
            return SHARE
        return self.of_values(metric)

    def of_positions(self, metric: str) -> Unit:
        """Return the unit of a curve's times, bins or groups."""
        dimension = self._metadata.curves[metric]
        if dimension == "bin":
            return self.of_values(metric)
        if dimension == "group":
            return self.named(wording.grouped_by(self._metadata, metric))
        return self.named(TIME)
