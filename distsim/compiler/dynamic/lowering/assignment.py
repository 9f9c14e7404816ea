"""Drops the check that a variable has a value, wherever it is sure to have one."""

from __future__ import annotations

from distsim.compiler.dynamic.lowering.form import Block, Procedure, Register, Step
from distsim.compiler.dynamic.runtime import errors
from distsim.compiler.dynamic.runtime.layout import NOTHING


def drop_needless_checks(procedure: Procedure) -> None:
    """Turn each read of a variable that cannot be unbound into a plain copy."""
    unbound_at: dict[Block, frozenset[Register]] = {procedure.start: frozenset()}
    waiting = [procedure.start]

    def reach(block: Block, unbound: frozenset[Register]) -> None:
        if block not in unbound_at or not unbound <= unbound_at[block]:
            unbound_at[block] = unbound | unbound_at.get(block, unbound)
            waiting.append(block)

    while waiting:
        block = waiting.pop()
        unbound = unbound_at[block]
        for step in block.steps:
            if step.on_error:
                reach(step.on_error, unbound)
            unbound = _after(step, unbound)
        for successor in block.successors():
            reach(successor, unbound)

    for block, unbound in unbound_at.items():
        for step in block.steps:
            if step.operation is errors.bound and step.operands[0] not in unbound:
                step.operation = step.on_error = None
            unbound = _after(step, unbound)


def _after(step: Step, unbound: frozenset[Register]) -> frozenset[Register]:
    """Return the registers that may be unbound after a step, given those that may be before it."""
    if step.target is None:
        return unbound
    if step.operation is None and step.operands == (NOTHING,):
        return unbound | {step.target}
    return unbound - {step.target} if step.target in unbound else unbound
