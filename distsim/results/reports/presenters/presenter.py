"""What a kind of study must supply for its report, and what all kinds share."""

from __future__ import annotations

import abc
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from distsim.results import charts, digits, named_dims, plots, scenarios, uncertain, wording
from distsim.results.charts import RowChart
from distsim.results.data import ResultData
from distsim.results.plots.estimates import MAX_SERIES
from distsim.results.plots.groups import are_names
from distsim.results.readings import Reading, Readings
from distsim.results.units import Unit, Units
from distsim.util.checks import joined

MOST_FINDINGS = 8
MOST_ROWS = 60  # of one chart
PLACES = {"time": "times", "bin": "ranges", "group": "groups"}  # by a curve's dimension
NO_ESTIMATE = "There is no estimate."
_MOST_NAMED = 6
_LONGEST_LIST = 70  # characters
_MOST_DIAGNOSED = 2  # metrics
_DIAGNOSTICS = ("warmup", "deletion", "autocorrelation", "levels", "convergence", "path")
_FEWEST_FOR_A_LINE = 3


@dataclass(frozen=True)
class Finding:
    """One line of an answer, such as "late", "from 54% to 9%", and how sure that is."""

    subject: str
    statement: str
    detail: str = ""  # a line break in it begins a new line
    where: str = ""  # such as "with the new tool, at load = 0.9"


@dataclass(frozen=True)
class Answer:
    """What a report says first. The `lead` must make sense alone, in a list of several studies.

    If it only `repeats_a_finding`, it is shown nowhere else.
    """

    lead: str
    findings: Sequence[Finding] = ()
    remarks: Sequence[str] = ()
    repeats_a_finding: bool = False


@dataclass(frozen=True)
class Plot:
    """A picture that `Result.plot` would draw from these arguments."""

    kind: str
    metric: str
    at: Mapping[str, object] = field(default_factory=dict)
    options: Mapping[str, object] = field(default_factory=dict)


Picture = Plot | RowChart


def listed(names: Sequence[str], noun: str) -> str:
    """Return a few short names as "a, b and c", and others as their count with the plural noun."""
    names = [wording.named(name) for name in names]
    is_long = len(names) > _MOST_NAMED or sum(map(len, names)) > _LONGEST_LIST
    if is_long and len(names) > 1:
        return f"{len(names):,} {noun}"
    return joined(names)


class Presenter(abc.ABC):
    """Tells a reader what one result shows, in that reader's units."""

    def __init__(self, result: ResultData, units: Units) -> None:
        self.result = result
        self.metadata = result.metadata
        self.units = units
        self.level = digits.percent(result.options["confidence"])

    @abc.abstractmethod
    def title(self) -> str:
        """Return the heading for a study whose author has given none."""

    @abc.abstractmethod
    def answer(self) -> Answer:
        """Return the answer, which must claim no more than the intervals show."""

    @abc.abstractmethod
    def pictures(self) -> Iterator[Picture]:
        """Yield the pictures, the most telling first. The page folds the later ones away."""

    def caveats(self, answer: Answer) -> list[str]:
        """Return the sentences without which the answer's lead would mislead, in a summary."""
        return []

    def diagnostics(self) -> Iterator[Picture]:
        """Yield the pictures by which a modeller checks the run."""
        for kind in plots.kinds_for(self.result):
            if kind in _DIAGNOSTICS:
                for metric in plots.metrics_for(self.result, kind)[:_MOST_DIAGNOSED]:
                    yield Plot(kind, metric)

    def interval(self, reading: Reading, unit: Unit) -> str:
        """Return words for a reading's interval, such as "95% interval 4.1 to 4.6 min"."""
        if not reading.has_interval:
            return "from one replication, with no interval" if reading.n == 1 else "no interval"
        if reading.half_width == 0:
            return "no variation was seen"
        span = reading.span(unit)
        return f"{self.level} {'interval' if reading.place is None else 'band'} {span}"

    def range_of_change(self, change: Reading, unit: Unit) -> str:
        """Return the sentence on a difference whose interval holds zero."""
        return f"With {self.level} confidence, the change lies in the range {change.span(unit)}."

    def place(self, readings: Readings, reading: Reading) -> str:
        """Return where a curve was read, such as "at time 12", or nothing for another metric."""
        if reading.place is None:
            return ""
        metric = readings.metric
        position = readings.position(reading.place, self.units.of_positions(metric))
        dimension = self.metadata.curves[metric]
        if dimension == "group":
            return f"for {wording.grouped_by(self.metadata, metric)} = {position}"
        return f"in the range {position}" if dimension == "bin" else f"at time {position}"

    def scenario(self, point: int, metric: str) -> str:
        """Return a sweep point in words, without any threshold that the metric does not use."""
        needless = named_dims.only_for_others(self.result, metric)
        return scenarios.phrase(self.metadata, point, self.units, needless)

    def finding_at(self, metric: str, point: int, policy: int = 0) -> Finding:
        """Return a metric's estimate in one scenario, with its interval."""
        readings = Readings(self.result, metric)
        reading = readings.at(point, policy)
        unit = self.units.of_estimates(metric)
        statement = reading.amount(unit) or "unknown"
        where = ""
        detail = f"{sentence_case(self.interval(reading, unit))}."
        if reading.place is not None:
            where = f"highest {self.place(readings, reading)}"
            rivals = int((readings.curve["upper"][point, policy] >= reading.lower).sum()) - 1
            if rivals > 0:
                places = PLACES[self.metadata.curves[metric]]
                detail += f" It is not clearly above {rivals:,} of the other {places}."
        return Finding(metric, statement, detail + self.uncertainty(reading, unit), where)

    def uncertainty(self, reading: Reading, unit: Unit) -> str:
        """Under uncertain inputs, return a further sentence on the simulation's own error."""
        error = reading.simulation_half_width
        if not error > 0:
            return ""
        return f" The simulation's own error is ±{unit.of_differences.amount(error, error)}."

    def more_metrics(self, count: int, shown: int = MOST_FINDINGS) -> list[str]:
        """Return the remark on the metrics for which the answer has no room, if there are any."""
        others = count - shown
        if others <= 0:
            return []
        verb = "metric is" if others == 1 else "metrics are"
        return [f"{others:,} more {verb} below."]

    def sweep_plot(self, kind: str, metric: str) -> Plot | None:
        """Return lines or a heat map over the sweep, if those can show it all without names."""
        metadata = self.metadata
        needless = named_dims.only_for_others(self.result, metric)
        sweep = {dim: labels for dim, labels in metadata.sweep.items() if dim not in needless}
        dims = [dim for dim in sweep if len(sweep[dim]) > 1]
        dims.sort(key=lambda dim: len(sweep[dim]), reverse=True)
        numeric = [dim for dim in dims if scenarios.are_numbers(sweep[dim])]
        if metadata.scenario_coords or not numeric or len(sweep[numeric[0]]) < _FEWEST_FOR_A_LINE:
            return None
        if len(dims) == 1:
            return Plot(kind, metric) if metadata.policy_count <= MAX_SERIES else None
        most_policies = 2 if kind == "differences" else 1  # two policies have one difference
        if len(dims) > 2 or metadata.policy_count > most_policies:
            return None
        (across,) = (dim for dim in dims if dim != numeric[0])
        if len(sweep[across]) <= MAX_SERIES // 2 or len(numeric) == 1:
            is_few = len(sweep[across]) <= MAX_SERIES
            return Plot(kind, metric, options={"x": numeric[0]}) if is_few else None
        return Plot(kind, metric)

    def curve_picture(self, metric: str) -> Picture:
        """Return the picture of a curve, a histogram or a statistic by group."""
        labels = self.result.curve_arrays[metric]["position"]
        if self.metadata.curves[metric] == "group" and are_names(labels):
            return charts.groups(self.result, metric, self.units, MOST_ROWS)
        return Plot("curve", metric)

    def input_pictures(self) -> Iterator[Picture]:
        """Yield the picture of the uncertain inputs' shares, if there are several of them."""
        if len(uncertain.input_names(self.metadata)) > 1:
            yield charts.input_shares(self.result, self.metadata.metrics, MOST_ROWS)


def sentence_case(phrase: str) -> str:
    """Return a phrase of distsim's own with a capital. It must not begin with a user's name."""
    return phrase[:1].upper() + phrase[1:]
