"""The sweep points of a run. Each passes its rows, in order, to the estimator and the rule."""

from distsim.execution.points.cohort import Cohort, Outcome
from distsim.execution.points.collection import Points, Registrar
from distsim.execution.points.point import Failed, Point

__all__ = ["Cohort", "Failed", "Outcome", "Point", "Points", "Registrar"]
