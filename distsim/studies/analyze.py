"""`analyze`: a `Result` from another simulator's output, as replications or as one long series."""

from __future__ import annotations

from distsim.results.result import Result
from distsim.studies.analysis.cells import Estimates
from distsim.studies.analysis.diagnostics import Diagnostics
from distsim.studies.analysis.expressions import Expressions
from distsim.studies.analysis.means import ColumnMeans
from distsim.studies.analysis.reading import read_contents
from distsim.studies.analysis.request import FileFormat, Method, Selection
from distsim.studies.analysis.tables import summary_and_differences


def analyze(path: str, file_format: FileFormat, selection: Selection, method: Method) -> Result:
    """Return intervals for the means of a data file's columns, or for expressions over them.

    The two differ only in how the numbers are computed, as a plain mean has a much quicker way.
    They meet the same target, and the same diagnostics.
    """
    contents = read_contents(path, selection, file_format, series=method.series)
    estimates: Estimates
    if contents.formulas:
        estimates = Expressions(contents, method, paired=selection.paired)
    else:
        estimates = ColumnMeans(contents, method, paired=selection.paired)
    test_count = estimates.scenario_count * len(estimates.metrics)
    if selection.paired:
        test_count *= 2  # for the differences, which are nearly as many
    diagnostics = Diagnostics(method, test_count)
    summary, differences = summary_and_differences(estimates, method, diagnostics)
    return estimates.result(summary, differences, diagnostics.warnings())
