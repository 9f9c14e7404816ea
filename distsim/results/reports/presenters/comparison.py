"""The report of a comparison: before and after, the change, and how sure that is."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from distsim.results import charts, uncertain
from distsim.results.changes import Change, Changes, Evidence, all_changes
from distsim.results.reports.presenters.presenter import (
    MOST_FINDINGS,
    NO_ESTIMATE,
    PLACES,
    Answer,
    Finding,
    Picture,
    Plot,
    Presenter,
    listed,
)
from distsim.results.wording import named
from distsim.util.checks import joined

_MOST_CHANGES = 120  # in the one picture of them all
_MOST_POLICIES_NAMED = 3
_MOST_LISTED = 12  # changes, in the answer
_MOST_OF_A_METRIC = 4  # changes, beyond which the largest stands for all
_LARGEST_PERCENTAGE = 10  # times the value before


def _counted(count: int, words: str) -> str:
    return f"{count:,} {'is' if count == 1 else 'are'} {words}"


class Comparison(Presenter):
    """Presents the differences of some policies from the first."""

    @cached_property
    def _changes(self) -> list[Changes]:
        return all_changes(self.result)

    def title(self) -> str:
        baseline, *others = self.metadata.policies
        return f"Comparing {listed(others, 'policies')} with {named(baseline)}"

    def answer(self) -> Answer:
        if not self._changes:
            return Answer(NO_ESTIMATE)
        count = sum(int(changes.known.sum()) for changes in self._changes)
        findings, metrics_shown = self._findings()
        remarks = uncertain.advice(self.result)
        remarks += self.more_metrics(len(self._changes), metrics_shown)
        if any((changes.evidence == Evidence.WEAK).any() for changes in self._changes):
            remarks.append(
                f"Among {count:,} differences, some will stand out by chance. One is called clear "
                "only if it stands out when that is allowed for."
            )
        return Answer(self._lead(count), findings, remarks)

    def _findings(self) -> tuple[list[Finding], int]:
        """Return the changes for which the answer has room, and of how many metrics they are."""
        per_metric = max(int(changes.known.sum()) for changes in self._changes)
        if per_metric > _MOST_OF_A_METRIC:
            per_metric = 1
        most = min(MOST_FINDINGS, _MOST_LISTED // per_metric)
        of_metrics = self._changes
        if len(of_metrics) > most:  # what has changed must not be crowded out by what has not
            of_metrics = sorted(of_metrics, key=lambda changes: -changes.evidence.max())[:most]
        findings = []
        for changes in of_metrics:
            strongest = changes.strongest_first(per_metric)
            for change in sorted(strongest, key=lambda change: (change.point, change.policy)):
                findings.append(self._finding(changes, change, alone=len(strongest) == 1))
        return findings, len(of_metrics)

    def _lead(self, count: int) -> str:
        """Return which way each policy moves the metrics, as far as that is clear."""
        baseline, *others = map(named, self.metadata.policies)
        if len(others) > _MOST_POLICIES_NAMED:
            return f"Against {baseline}: {self._tally(self._changes, count)}"
        by_effect: dict[str, list[str]] = {}
        for policy, name in enumerate(others):
            by_effect.setdefault(self._effect(policy), []).append(name)
        clauses = []
        for effect, names in by_effect.items():
            subject = f"each of {joined(names)}" if len(names) > 1 else names[0]
            clauses.append(f"{subject} {effect}")
        return f"Against {baseline}, {'; '.join(clauses)}."

    def _effect(self, policy: int) -> str:
        """Return what one policy does, such as "lowers wait and late, and raises cost"."""
        by_phrase: dict[str, list[str]] = {}
        for changes in self._changes:
            lower, higher, count = changes.of_policy(policy)
            if (lower or higher) and self.metadata.curves.get(changes.metric) == "bin":
                phrase = "changes the shape of {}"
            elif lower and higher:
                phrase = "moves {} both ways"
            elif lower or higher:
                phrase = "lowers {}" if lower else "raises {}"
                phrase += "" if lower + higher == count else " in some cases"
            else:
                continue
            by_phrase.setdefault(phrase, []).append(changes.metric)
        phrases = [phrase.format(listed(names, "metrics")) for phrase, names in by_phrase.items()]
        return ", and ".join(phrases) or "shows no clear difference"

    def _tally(self, of_metrics: list[Changes], count: int) -> str:
        """Return how many differences are clear either way, in a sentence without its capital."""
        lower = sum(changes.count(Evidence.CLEAR, -1) for changes in of_metrics)
        higher = sum(changes.count(Evidence.CLEAR, 1) for changes in of_metrics)
        counts = {
            "clearly lower": lower,
            "clearly higher": higher,
            "unclear": count - lower - higher,
        }
        for words, number in counts.items():
            if number == count > 1:
                return f"all {count:,} results are {words}."
        phrases = [_counted(number, words) for words, number in counts.items() if number]
        return f"of {count:,} results, {', '.join(phrases)}."

    def _finding(self, changes: Changes, change: Change, *, alone: bool) -> Finding:
        """Return one change. If it stands `alone` for others of its metric, it says so."""
        before, after = change.levels(self.units.of_estimates(change.metric))
        found = change.difference
        statement = f"from {before} to {after}"
        sentences = [self._size(change)]
        if found.estimate == 0 and found.half_width == 0:
            statement = f"stays at {before}"
        elif change.evidence == Evidence.NONE and found.has_interval:
            statement = "no clear change"
            sentences.insert(0, f"It is {before} before, and {after} after.")
        elif change.evidence != Evidence.CLEAR:
            statement += ", which may be chance"
        if found.place is not None:
            sentences.append(self._along_curve(changes, change))
        count = int(changes.known.sum())
        if alone and count > 1:
            tally = self._tally([changes], count)
            if change.evidence == Evidence.CLEAR:
                sentences.append(f"\nThat is the largest clear change: {tally}")
            else:
                sentences.append(f"\nNone of the {count:,} changes is clear.")
        return Finding(change.metric, statement, " ".join(sentences), self._where(changes, change))

    def _along_curve(self, changes: Changes, change: Change) -> str:
        """Return the sentences on the rest of a curve, whose largest difference has been given."""
        lower, higher, count = changes.along_curve(change.point, change.policy)
        places = PLACES[self.metadata.curves[change.metric]]
        ways = {"lower": lower, "higher": higher}
        phrases = [f"clearly {way} in {number:,}" for way, number in ways.items() if number]
        verdict = " and ".join(phrases) or "clearly different in none"
        return f"That is the largest gap. Of the {count:,} {places}, it is {verdict}."

    def _where(self, changes: Changes, change: Change) -> str:
        """Return the policy, the point and the position of a change, if there are several."""
        policy = self.metadata.policies[change.policy + 1]
        scenario = self.scenario(change.point, change.metric)
        phrases = [
            f"with {named(policy)}" if self.metadata.policy_count > 2 else "",
            f"at {scenario}" if scenario else "",
            self.place(changes.differences, change.difference),
        ]
        return ", ".join(filter(None, phrases))

    def _size(self, change: Change) -> str:
        """Return the sentences on how large a change is, and how sure."""
        found = change.difference
        unit = self.units.of_estimates(change.metric).of_differences
        if change.evidence != Evidence.NONE:
            size = found.mirrored() if found.estimate < 0 else found
            way = "Down" if found.estimate < 0 else "Up"
            text = f"{way} {size.amount(unit)}{self._percentage(change)}"
            text += f" ({self.interval(size, unit.brief)})."
        elif not found.has_interval:
            text = f"The difference is {found.amount(unit)}, {self.interval(found, unit)}."
        elif found.half_width == 0:
            text = "No difference was seen."
        else:
            text = self.range_of_change(found, unit)
        return text + self.uncertainty(found, unit) + self._chance_of_lower(change)

    def _percentage(self, change: Change) -> str:
        """Return a change as a share of the value before, unless that would mislead."""
        unit = self.units.of_estimates(change.metric)
        before = change.before
        may_be_share = not unit.symbol and before.estimate <= 1 and change.after.estimate <= 1
        if unit.scale != 1 or may_be_share or not (before.lower > 0 and change.after.estimate > 0):
            return ""
        share = abs(change.difference.estimate) / before.estimate
        if not 0.005 <= share < _LARGEST_PERCENTAGE:
            return ""
        return f", or about {share:.0%}"

    def _chance_of_lower(self, change: Change) -> str:
        """Under uncertain inputs, return a further sentence on how many of them favour a policy."""
        cells = self.result.difference_cells
        if not cells or "p_lower" not in cells or change.difference.place is not None:
            return ""
        metric = self.metadata.metrics.index(change.metric)
        return uncertain.chance_of_lower(cells["p_lower"][change.point, change.policy, metric])

    def pictures(self) -> Iterator[Picture]:
        curves = self.metadata.curves
        metrics = [changes.metric for changes in self._changes if changes.metric not in curves]
        in_rows = [metric for metric in metrics if not self.sweep_plot("differences", metric)]
        if sum(changes.known.sum() for changes in self._changes if changes.metric in in_rows) > 1:
            yield charts.differences(self.result, in_rows, self.units, _MOST_CHANGES)
        for metric in metrics:
            for kind in ("estimates", "differences"):
                along_sweep = self.sweep_plot(kind, metric)
                if along_sweep:
                    yield along_sweep
        for metric in curves:
            picture = self.curve_picture(metric)
            yield picture
            if isinstance(picture, Plot):
                yield Plot("differences", metric)
        yield from self.input_pictures()
