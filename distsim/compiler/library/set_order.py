"""Tells whether a set is sure to have CPython's order, and refuses a loop over one that is not.

The order follows from the members' hashes and from all that has been done to the set. It cannot be
known if the hashes differ from process to process, or if the set's past lies outside the model.
"""

from __future__ import annotations

import ast
import dataclasses
import sys
from typing import Any

from distsim.compiler.codegen import calls, classes
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    Type,
    Value,
    describe_type,
    is_number,
    is_tuple,
    is_varying_tuple,
    is_whole,
    tuple_cases,
    without_none,
)
from distsim.compiler.library.sequences import ITEM
from distsim.compiler.library.sorting import has_built_in_order

LEAST_SLOTS = 8

_DOUBTS = ("doubts of order",)  # the fact that lists why a set's order is not known

MADE_OUTSIDE = "it is, or is made from, a global or a parameter"
_CONSTANTS_COLLIDE = "it is written with constants, which Python may add in any order"
_OTHER_PYTHON = "this version of Python may lay it out in another way"

_IS_MATCHED_PYTHON = sys.implementation.name == "cpython" and sys.version_info < (3, 15)
_SORT_IT = "Take its members from sorted(…) of it."
_AVOID_IT = "Keep the members in a list, or as the keys of a dict."

# An expression made only of these may be worked out by Python's compiler.
_CONSTANT_NODES = (
    *(ast.Set, ast.Constant, ast.Tuple, ast.UnaryOp, ast.BinOp, ast.Subscript, ast.Slice),
    *(ast.unaryop, ast.operator, ast.Load),
)


def note_unknown(members: Value, doubt: str) -> None:
    """Record why the order of a set, and so of all that are held in its places, is not known."""
    members.type.facts.learn(_DOUBTS, (doubt,))


@macro
def inherit_doubts(emitter: Emitter, members: Value, source: Value) -> None:
    """Record that a set's order depends on that of another."""
    for doubt in emitter.read_fact(source.type.facts, _DOUBTS) or ():
        note_unknown(members, doubt)


# Sets that are written out.


def are_constants(node: ast.Set) -> bool:
    """Tell whether all the members of a set are written as constants."""
    return all(isinstance(part, _CONSTANT_NODES) for part in ast.walk(node))


def check_constants(members: Value, node: ast.Set, *, is_frozen: bool) -> None:
    """Note that a set of constants has no known order, unless each has a slot to itself.

    Python keeps the constants in a frozen set, and rebuilds that whenever it loads the code.
    """
    try:
        constants = ast.literal_eval(node)
    except (TypeError, ValueError):  # it has arithmetic in it
        note_unknown(members, _CONSTANTS_COLLIDE)
        return
    count = len(constants)
    sizes = [_slots_after_copying(count)]
    if is_frozen:  # whether Python does freeze it depends on its version
        sizes.append(_slots_after_adding(count))

    orders = []
    for slot_count in sizes:
        by_slot = {hash(constant) % slot_count: constant for constant in constants}
        orders.append([by_slot[slot] for slot in sorted(by_slot)])
    if len(orders[0]) < count or orders[0] != orders[-1]:
        note_unknown(members, _CONSTANTS_COLLIDE)


def is_crowded(filled: int, slot_count: int) -> bool:
    """Tell whether a table with so many slots filled must grow."""
    return 5 * filled >= 3 * (slot_count - 1)


def slots_above(count: int) -> int:
    """Return the least size of a table that exceeds a count."""
    slot_count = LEAST_SLOTS
    while slot_count <= count:
        slot_count *= 2
    return slot_count


def _slots_after_adding(count: int) -> int:
    """Return the size of the table of a small set that has been given its members one by one."""
    slot_count = LEAST_SLOTS
    for filled in range(1, count + 1):
        if is_crowded(filled, slot_count):
            slot_count = slots_above(4 * filled)
    return slot_count


def _slots_after_copying(count: int) -> int:
    """Return the size of the table of a set that is a copy of another."""
    return slots_above(2 * count) if is_crowded(count, LEAST_SLOTS) else LEAST_SLOTS


# The members' hashes.


def _hashed_fields(emitter: Emitter, key_type: Type) -> list[Type] | None:
    """Return the types of the fields that a dataclass hashes as a tuple, or None if it does not."""
    key = Value(key_type, None)
    for name in ("__eq__", "__hash__"):
        if not classes.has_generated_method(emitter, key, name):
            return None
    cls: Any = key_type.cls
    fields = dataclasses.fields(cls)
    is_usual = all(field.compare and field.hash is None for field in fields)
    if not is_usual or not {"__eq__", "__hash__"} <= vars(cls).keys():
        return None
    field_types = [emitter.read_fact(key_type.facts, field.name) for field in fields]
    return [field_type for field_type in field_types if field_type]


def _has_pythons_hash(emitter: Emitter, key_type: Type, *, on_heap: bool = False) -> bool:
    """Tell whether keys of this type have the same hash here as in any Python.

    A NaN's hash is its address. `check_not_nan` finds one, unless it lies in an object on the heap.
    """
    if is_number(key_type):
        return is_whole(key_type) or not on_heap
    if is_tuple(key_type):
        has_custom_hash = classes.has(emitter, Value(key_type, None), "__hash__")
        parts = None if has_custom_hash else list(key_type)
    elif classes.is_one_of_tuples(Value(key_type, None)):
        parts = list(tuple_cases(key_type).values())
    elif is_varying_tuple(key_type):
        item_type = emitter.read_fact(key_type.facts, ITEM)
        parts = [item_type] if item_type else []
        on_heap = True
    else:
        parts = _hashed_fields(emitter, key_type)
        on_heap = True
    if parts is None:
        return False
    return all(_has_pythons_hash(emitter, part, on_heap=on_heap) for part in parts)


@macro
def check_not_nan(emitter: Emitter, key: Value) -> None:
    """End the row if a new member is a NaN, or a tuple with one, since it may lie anywhere."""
    if _has_pythons_hash(emitter, key.type):
        calls.run(emitter, alike, key, key)  # which ends the row on meeting two NaNs


@macro
def require_known_order(emitter: Emitter, members: Value, keys: Value) -> None:
    """Refuse to compile a use of a set's order, unless it is sure to be CPython's."""
    key_type = emitter.read_fact(keys.type.facts, ITEM)
    if key_type is None:
        return
    remedy = _SORT_IT if has_built_in_order(emitter, key_type) else _AVOID_IT
    if not _has_pythons_hash(emitter, key_type):
        held = "None" if without_none(key_type) != key_type else describe_type(key_type)
        raise CompileError(
            f"The order of a set that holds {held} cannot be compiled, since in Python it may "
            "change from one process to the next.",
            remedy,
        )

    doubts = emitter.read_fact(members.type.facts, _DOUBTS) or ()
    if not _IS_MATCHED_PYTHON:
        doubts = (_OTHER_PYTHON,)
    if doubts:
        raise Unproven(f"The order of this set is not known, because {doubts[0]}.", remedy)
