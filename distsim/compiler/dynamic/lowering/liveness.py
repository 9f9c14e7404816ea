"""Finds the registers that a generator must keep while it is paused."""

from __future__ import annotations

from distsim.compiler.dynamic.lowering.form import (
    Block,
    Branch,
    Procedure,
    Register,
    Return,
    Yield,
    registers_in,
)

Live = dict[Block, set[Register]]  # the registers that may be read from the start of each block


def kept_at_yields(procedure: Procedure) -> dict[Yield, list[Register]]:
    """Return the registers whose values may still be read after each `yield`."""
    blocks = procedure.blocks()
    live: Live = {block: set() for block in blocks}
    has_changed = True
    while has_changed:
        has_changed = False
        for block in reversed(blocks):
            needed = _needed_at_start(block, live)
            has_changed |= needed != live[block]
            live[block] = needed

    kept = {}
    for block in blocks:
        if isinstance(block.exit, Yield):
            needed = _needed_after(block, live)
            kept[block.exit] = sorted(needed, key=lambda register: register.number)
    return kept


def _needed_after(block: Block, live: Live) -> set[Register]:
    """Return the registers that may be read once a block's exit has been taken."""
    if isinstance(block.exit, Yield):
        return (live[block.exit.block] - {block.exit.sent}) | live[block.exit.on_error]
    return set().union(*(live[successor] for successor in block.successors()))


def _needed_at_start(block: Block, live: Live) -> set[Register]:
    """Return the registers that may be read from the start of a block."""
    needed = _needed_after(block, live)
    if isinstance(block.exit, Branch | Return | Yield):
        needed.update(registers_in((block.exit.operand,)))
    for step in reversed(block.steps):
        if step.target:
            needed.discard(step.target)
        if step.on_error:
            needed |= live[step.on_error]
        needed.update(registers_in(step.operands))
    return needed
