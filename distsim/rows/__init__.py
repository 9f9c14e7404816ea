"""What travels between the loop and the workers: blocks go out, and rows come back."""

from distsim.rows.blocks import Block, Fold, Reply, Span, WholePoints
from distsim.rows.failures import ENDED, OUTGREW, TIMED_OUT, Failure
from distsim.rows.remarks import FileRead, Remarks
from distsim.rows.scenarios import AddedPoint, Drawn, Model, Params, Scenario
from distsim.rows.values import Bulk, Folded, Rows, Stack

__all__ = [
    "ENDED",
    "OUTGREW",
    "TIMED_OUT",
    "AddedPoint",
    "Block",
    "Bulk",
    "Drawn",
    "Failure",
    "FileRead",
    "Fold",
    "Folded",
    "Model",
    "Params",
    "Remarks",
    "Reply",
    "Rows",
    "Scenario",
    "Span",
    "Stack",
    "WholePoints",
]
