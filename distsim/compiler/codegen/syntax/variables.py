"""A function's local variables along its paths: where paths meet, and round loops.

A variable is not a place in memory. Each path through the function maps its name to an LLVM value,
and where paths meet a phi instruction merges them. So its type may differ from line to line.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen.emitter import Dead, Emitter
from distsim.compiler.codegen.objects import clash_in
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import NONE, Type, Value, unified

# Besides its types, these two may be learnt of a variable at the end of a loop's turn.
_MAY_BE_UNASSIGNED = None
_CLASH = CompileError(
    "One place would hold values of different kinds.", "Give each kind a variable of its own."
)


class Slot(NamedTuple):
    """The state of one variable on one path."""

    value: Value
    is_assigned: ir.Value | None = None  # a bit to test at run time, or None if it surely is
    clash: CompileError | None = None  # it has no one type, which is an error only if it is read

    @property
    def type_or_clash(self) -> Type | CompileError:
        """The variable's type, or the error that says why it has none."""
        return self.clash or self.value.type


class Path(NamedTuple):
    """A way through the function: the open block where it has got to, and its variables there."""

    block: ir.Block
    slots: dict[str, Slot]


@dataclass
class Loop:
    """The paths that leave one turn of a loop, which are collected as the turn is written."""

    continuing: list[Path] = field(default_factory=list)  # go back for another turn
    broken: list[Path] = field(default_factory=list)  # leave by `break`
    finished: list[Path] = field(default_factory=list)  # the condition failed, or the items ran out


def unassigned_message(name: str) -> str:
    """Return the message of the error for a variable that is read before it is assigned."""
    return f"the variable '{name}' has no value yet"


def _is_surely_assigned(slot: Slot | None) -> bool:
    """Tell whether a variable exists on a path, and needs no test at run time."""
    return slot is not None and slot.is_assigned is None


def _common_type(candidates: Sequence[Type | CompileError]) -> Type | CompileError:
    """Return the type that holds all the candidates, or the error that says why none does."""
    common = candidates[0]
    for candidate in candidates:
        if isinstance(candidate, CompileError):
            return candidate
        try:
            common = unified(common, candidate)
        except CompileError as clash:
            if clash.is_fatal:
                raise
            return clash
    return common


class Variables:
    """The variables on the path that is being written.

    Each holds a reference to its value, except the `borrowed` ones. Those are arguments that are
    never assigned, which the caller keeps alive.
    """

    def __init__(self, emitter: Emitter) -> None:
        self.emitter = emitter
        self.slots: dict[str, Slot] = {}
        self.borrowed: set[str] = set()

    def get(self, name: str) -> Value:
        """Return a variable's value, with a check at run time if it may not have been assigned."""
        slot = self.slots.get(name)
        if slot is None:
            self.emitter.fail(UnboundLocalError, unassigned_message(name))
        if slot.clash is not None:
            subject = f'"{name}"' if name.isidentifier() else "This expression"
            raise clash_in(subject, slot.clash)
        if slot.is_assigned is not None:
            self.emitter.require(slot.is_assigned, UnboundLocalError, unassigned_message(name))
        return slot.value

    def set(self, name: str, value: Value) -> None:
        """Assign a variable, which takes a reference to the value."""
        self.remove(name)
        self.slots[name] = Slot(self.emitter.keep(value))

    def borrow(self, name: str, argument: Value) -> None:
        """Name an argument that is never assigned, without taking a reference to it."""
        self.slots[name] = Slot(argument)
        self.borrowed.add(name)

    def remove(self, name: str) -> None:
        """Forget a variable, if it exists. Its value is released when the current scope ends."""
        if name in self.slots:
            slot = self.slots.pop(name)
            self.emitter.hold(slot.value)

    def take(self, name: str) -> Value:
        """Remove a variable and return its value, which lives until the current scope ends."""
        value = self.get(name)
        self.remove(name)
        return value

    def release_all(self) -> None:
        """Give up the references that the variables hold, as a function must before it returns."""
        for name, slot in self.slots.items():
            if name not in self.borrowed:
                self.emitter.release(slot.value)

    # Paths.

    def current_path(self, not_none: str | None = None) -> Path:
        """Return the path that is being written, so that it can be resumed later.

        `not_none` may name a variable that is known not to be None from here on.
        """
        slots = dict(self.slots)
        if not_none in slots:
            slot = slots[not_none]
            slots[not_none] = slot._replace(value=self.emitter.unwrapped(slot.value))
        return Path(self.emitter.builder.block, slots)

    def resume(self, paths: Sequence[Path]) -> None:
        """Join some paths into one, and go on writing there. With no paths, raise `Dead`."""
        if not paths:
            raise Dead
        builder = self.emitter.builder
        self.slots = dict(paths[0].slots)
        if len(paths) == 1:
            builder.position_at_end(paths[0].block)
            return

        meeting = self.emitter.block()
        names = dict.fromkeys(name for path in paths for name in path.slots)
        for name in names:
            self.slots[name] = self._merge(name, paths, meeting)
        for path in paths:
            builder.position_at_end(path.block)
            builder.branch(meeting)
        builder.position_at_end(meeting)

    def _merge(self, name: str, paths: Sequence[Path], meeting: ir.Block) -> Slot:
        """Return the slot that a variable has in the block where some paths meet."""
        slots = [path.slots[name] for path in paths if name in path.slots]
        is_on_every_path = len(slots) == len(paths)
        if is_on_every_path and all(slot is slots[0] for slot in slots):
            return slots[0]
        surely_assigned = is_on_every_path and all(map(_is_surely_assigned, slots))
        candidates = [slot.type_or_clash for slot in slots]
        merged = self._new_phis(meeting, candidates, surely_assigned=surely_assigned)
        self._feed_phis(merged, name, paths)
        return merged

    def _new_phis(
        self, block: ir.Block, candidates: Sequence[Type | CompileError], *, surely_assigned: bool
    ) -> Slot:
        """Return a slot made of new, empty phis in a block, for a variable of any of these types.

        If the types have nothing in common, the slot holds None and records the clash.
        """
        common = _common_type(candidates)
        clash = common if isinstance(common, CompileError) else None
        value_type = common if clash is None else NONE

        builder = self.emitter.builder
        builder.position_at_end(block)
        is_assigned = None if surely_assigned else builder.phi(cgutils.bool_t)
        phi = builder.phi(self.emitter.context.get_value_type(value_type))
        return Slot(Value(value_type, phi), is_assigned, clash)

    def _feed_phis(self, merged: Slot, name: str, paths: Sequence[Path]) -> None:
        """Add the variable's value on each of the paths to the phis of the merged slot."""
        builder = self.emitter.builder
        for path in paths:
            builder.position_at_end(path.block)
            incoming = self._converted(path.slots.get(name), merged)
            assert builder.block is path.block
            merged.value.code.add_incoming(incoming.value.code, path.block)
            if merged.is_assigned is not None:
                merged.is_assigned.add_incoming(incoming.is_assigned, path.block)

    def _converted(self, slot: Slot | None, merged: Slot) -> Slot:
        """Return a variable on one path in the merged slot's type, with a bit for `is_assigned`.

        A variable that the path lacks becomes an unassigned zero. So does one whose types clash,
        and its value is released, since nothing can read it any more.
        """
        emitter = self.emitter
        merged_type = merged.value.type
        if slot is None or merged.clash is not None:
            if slot is not None:
                emitter.release(slot.value)
            return Slot(emitter.zero(merged_type), cgutils.false_bit)
        is_assigned = cgutils.true_bit if slot.is_assigned is None else slot.is_assigned
        return Slot(emitter.cast(slot.value, merged_type), is_assigned)

    # Loops.

    def loop(self, key: Hashable, names: Sequence[str], write_turn: Callable[[Loop], None]) -> Loop:
        """Write a loop in which the named variables may be assigned, and return its paths.

        `write_turn` writes one turn, and adds the paths that leave it to the `Loop`. The types
        that a turn gives the variables are needed before it is written. So they are learnt as
        facts under `key`, and the function is written again until they stay the same.
        """
        emitter = self.emitter
        entry = self.current_path()
        head = emitter.block()
        carried = self._phis_at_head(key, names, entry, head)
        emitter.builder.position_at_end(entry.block)
        emitter.builder.branch(head)

        emitter.builder.position_at_end(head)
        slots_at_head = entry.slots | carried
        self.slots = dict(slots_at_head)
        loop = Loop()
        write_turn(loop)

        for path in loop.continuing:
            for name in names:
                self._learn_from_turn((key, name), carried.get(name), path.slots.get(name))
        if emitter.version.stale:  # it will be written again, with other phis
            return loop
        for name, slot in carried.items():
            self._feed_phis(slot, name, loop.continuing)
        for path in loop.continuing:
            self._jump_back(path, Path(head, slots_at_head))
        return loop

    def _phis_at_head(
        self, key: Hashable, names: Sequence[str], entry: Path, head: ir.Block
    ) -> dict[str, Slot]:
        """Return slots at the head of a loop for the variables that pass from turn to turn.

        Each can hold the variable's type on entry, and the types that earlier drafts have learnt.
        """
        emitter = self.emitter
        carried = {}
        for name in names:
            on_entry = entry.slots.get(name)
            learnt = emitter.read_fact(emitter.version.facts, (key, name)) or ()
            candidates = [fact for fact in learnt if fact is not _MAY_BE_UNASSIGNED]
            if on_entry is not None:
                candidates.insert(0, on_entry.type_or_clash)
            if not candidates:
                continue
            surely_assigned = _is_surely_assigned(on_entry) and _MAY_BE_UNASSIGNED not in learnt
            carried[name] = self._new_phis(head, candidates, surely_assigned=surely_assigned)
            self._feed_phis(carried[name], name, [entry])
        return carried

    def _learn_from_turn(self, key: Hashable, at_head: Slot | None, at_end: Slot | None) -> None:
        """Record what a variable is at the end of a turn, if the head did not allow for that."""
        facts = self.emitter.version.facts
        if at_end is not None and not _allows_for(at_head, at_end):
            fact = at_end.value.type if at_end.clash is None else _CLASH
            facts.learn(key, (fact,))
        if _is_surely_assigned(at_head) and not _is_surely_assigned(at_end):
            facts.learn(key, (_MAY_BE_UNASSIGNED,))

    def _jump_back(self, path: Path, head: Path) -> None:
        """Lead a path back to a loop's head, and release the variables that the head lacks."""
        builder = self.emitter.builder
        builder.position_at_end(path.block)
        for name, slot in path.slots.items():
            if name not in head.slots:
                self.emitter.release(slot.value)
        builder.branch(head.block)


def _allows_for(at_head: Slot | None, at_end: Slot) -> bool:
    """Tell whether a variable's type at the end of a turn is nothing new to the loop's head."""
    if at_head is None:
        return False
    if at_head.clash is not None:
        return True
    return at_end.clash is None and at_head.value.type == at_end.value.type
