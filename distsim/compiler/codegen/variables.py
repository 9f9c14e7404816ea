"""A function's variables along its paths: where paths meet, and round loops."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numba.core import cgutils

from distsim.compiler.codegen.emitter import Dead, Emitter
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import NONE, Type, Value, unified


class Slot(NamedTuple):
    value: Value
    bound: Any = None  # whether it has been assigned, if that is not certain
    clash: CompileError | None = None  # it has no one type, which matters only if it is read


class Path(NamedTuple):
    block: Any
    slots: dict[str, Slot]


@dataclass
class Loop:
    again: list[Path] = field(default_factory=list)
    out: list[Path] = field(default_factory=list)


class Variables:
    """Each holds a reference, but for the `borrowed`: arguments that are never assigned."""

    def __init__(self, e: Emitter) -> None:
        self.e, self.slots, self.borrowed = e, dict[str, Slot](), set[str]()

    def get(self, name: str) -> Value:
        slot, message = self.slots.get(name), f"the variable '{name}' has no value yet"
        if slot is None:
            self.e.fail(UnboundLocalError, message)
        if slot.clash:
            own = f'"{name}"' if name.isidentifier() else "This expression"
            raise CompileError(slot.clash.what.replace("One place", own), slot.clash.remedy)
        if slot.bound is not None:
            self.e.require(slot.bound, UnboundLocalError, message)
        return slot.value

    def set(self, name: str, value: Value) -> None:
        self.remove(name)
        self.slots[name] = Slot(self.e.keep(value))

    def remove(self, name: str) -> None:
        if name in self.slots:
            self.e.hold(self.slots.pop(name).value)

    def take(self, name: str) -> Value:
        value = self.get(name)
        self.remove(name)
        return value

    def release_all(self) -> None:
        for name, slot in self.slots.items():
            if name not in self.borrowed:
                self.e.release(slot.value)

    def here(self, block: Any = None, given: str | None = None) -> Path:
        """This path, or its branch to a block, on which `given` is known not to be None."""
        slots = dict(self.slots)
        if given in slots:
            slots[given] = slots[given]._replace(value=self.e.unwrapped(slots[given].value))
        return Path(block or self.e.builder.block, slots)

    def _carried(
        self, slot: Slot | None, kind: Type, clash: CompileError | None
    ) -> tuple[Any, Any]:
        e = self.e
        if slot and clash:
            e.release(slot.value)
        if not slot or clash:
            return e.zero(kind).code, cgutils.false_bit
        return e.cast(slot.value, kind).code, cgutils.true_bit if slot.bound is None else slot.bound

    def _meet(self, name: str, paths: Sequence[Path], slot: Slot) -> None:
        """Lead the variable from each path into the phis of a slot."""
        for path in paths:
            self.e.builder.position_at_end(path.block)
            code, bound = self._carried(path.slots.get(name), slot.value.kind, slot.clash)
            assert self.e.builder.block is path.block
            slot.value.code.add_incoming(code, path.block)
            if slot.bound is not None:
                slot.bound.add_incoming(bound, path.block)

    def _phis(self, block: Any, kinds: Iterable[Type | CompileError], *, certain: bool) -> Slot:
        e, clash = self.e, None
        try:
            kind = functools.reduce(unified, map(_raising, kinds))
        except CompileError as refusal:
            if refusal.lasting:
                raise
            kind, clash = NONE, refusal
        e.builder.position_at_end(block)
        bound = None if certain else e.builder.phi(cgutils.bool_t)
        return Slot(Value(kind, e.builder.phi(e.context.get_value_type(kind))), bound, clash)

    def resume(self, paths: Sequence[Path]) -> None:
        """Go on from where these paths meet."""
        if not paths:
            raise Dead
        e, self.slots = self.e, dict(paths[0].slots)
        if len(paths) == 1:
            return e.builder.position_at_end(paths[0].block)
        after = e.block()
        for name in dict.fromkeys(name for path in paths for name in path.slots):
            each = [path.slots[name] for path in paths if name in path.slots]
            everywhere = len(each) == len(paths)
            if not (everywhere and all(slot is each[0] for slot in each)):
                certain = everywhere and all(slot.bound is None for slot in each)
                kinds = (slot.clash or slot.value.kind for slot in each)
                self._meet(name, paths, slot := self._phis(after, kinds, certain=certain))
                self.slots[name] = slot
        for path in paths:
            e.builder.position_at_end(path.block)
            e.builder.branch(after)
        return e.builder.position_at_end(after)

    def loop(self, key: Hashable, names: Iterable[str], turn: Callable[[Loop], None]) -> Loop:
        """`turn` writes one turn, which may assign the names, and notes its ways on and out."""
        e, own, entry, head = self.e, self.e.version.own, self.here(), self.e.block()
        carried: dict[str, Slot] = {}
        for name in names:
            slot, learnt = entry.slots.get(name), e.read(own, (key, name)) or ()
            if kinds := [*([slot.clash or slot.value.kind] if slot else []), *learnt]:
                certain = bool(slot and slot.bound is None and None not in kinds)
                carried[name] = self._phis(head, filter(_is_kind, kinds), certain=certain)
                self._meet(name, [entry], carried[name])
        e.builder.position_at_end(entry.block)
        e.builder.branch(head)
        e.builder.position_at_end(head)
        start = entry.slots | carried
        self.slots = dict(start)
        turn(loop := Loop())
        for path in loop.again:
            for name in names:
                slot = path.slots.get(name)
                was = carried.get(name)
                if slot and not (was and (was.clash or _same(was, slot))):
                    own.learn((key, name), (_CLASH if slot.clash else slot.value.kind,))
                if was and was.bound is None and not (slot and slot.bound is None):
                    own.learn((key, name), (None,))
        if e.version.stale:  # it will be written again, with other phis
            return loop
        for name, slot in carried.items():
            self._meet(name, loop.again, slot)
        for path in loop.again:
            e.builder.position_at_end(path.block)
            for name in path.slots.keys() - start.keys():
                e.release(path.slots[name].value)
            e.builder.branch(head)
        return loop


_CLASH = CompileError(
    "One place would hold values of different kinds.", "Give each kind a variable of its own."
)


def _same(a: Slot, b: Slot) -> bool:
    return not b.clash and a.value.kind == b.value.kind


def _is_kind(fact: object) -> bool:
    return fact is not None


def _raising(kind: Type | CompileError) -> Type:
    if isinstance(kind, CompileError):
        raise kind
    return kind
