"""The block of memory in which a list or a deque keeps its items, one to a slot.

These macros take the sequence, whose field `_items` is the address of the block. None of them
checks that a slot exists.
"""

from __future__ import annotations

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import BYTES, I64, INT, Type, Value
from distsim.compiler.library.aliases import Code
from distsim.compiler.library.memory import allocate, free, move_bytes, never_inline
from distsim.compiler.library.sequences import ITEM

_LEAST_CAPACITY = 4


def _slot_address(emitter: Emitter, sequence: Value, slot: Value, item_type: Type) -> Code:
    """Return a pointer to one slot of a sequence whose items have this type."""
    builder = emitter.builder
    block = calls.attribute(emitter, sequence, "_items")
    start = builder.inttoptr(block.code, BYTES)
    offset = builder.mul(slot.code, I64(emitter.size(item_type)))
    return builder.gep(start, [offset])


def _load_slot(emitter: Emitter, sequence: Value, slot: Value) -> Value:
    """Return the item in a slot, without taking a reference to it."""
    item_type = emitter.read_fact(sequence.type.facts, ITEM)
    if item_type is None:  # nothing in the program puts an item into this sequence
        emitter.fail(IndexError, "the list is empty")
    address = _slot_address(emitter, sequence, slot, item_type)
    return emitter.load(address, item_type)


@macro
def read_slot(emitter: Emitter, sequence: Value, slot: Value) -> Value:
    """Return the item in a slot, with a new reference to it. The item stays in the slot."""
    item = _load_slot(emitter, sequence, slot)
    return emitter.hold(emitter.keep(item))


@macro
def take_from_slot(emitter: Emitter, sequence: Value, slot: Value) -> Value:
    """Return the item in a slot with the sequence's reference to it, which empties the slot."""
    return emitter.hold(_load_slot(emitter, sequence, slot))


@macro
def fill_slot(emitter: Emitter, sequence: Value, slot: Value, item: Value) -> None:
    """Put an item into an empty slot, and widen the type of the sequence's items to hold it."""
    try:
        item_type = sequence.type.facts.learn(ITEM, item.type)
    except CompileError as error:
        raise CompileError(error.what.replace("One place", "A list"), error.remedy) from None
    address = _slot_address(emitter, sequence, slot, item_type)
    widened = emitter.cast(item, item_type)
    emitter.store(address, emitter.keep(widened))


@macro
def slot_bytes(emitter: Emitter, sequence: Value) -> Value:
    """Return the size of each of a sequence's slots."""
    # The size matters only in the final code. `read_fact` would have drafts written again.
    item_type = sequence.type.facts.root.by_key.get(ITEM, INT)
    return Value(INT, I64(emitter.size(item_type)))


@macro
def holds_references(emitter: Emitter, sequence: Value) -> Value:
    """Tell whether a sequence's items hold references, which must be given up when they go."""
    item_type = emitter.read_fact(sequence.type.facts, ITEM)
    return emitter.literal(item_type is not None and emitter.holds_references(item_type))


def move_to_larger_block(block: int, capacity: int, head: int, width: int) -> tuple[int, int]:
    """Move a full block's items to one with twice the slots. Return its address and capacity.

    The items, of `width` bytes each, begin at the slot `head` and wrap around. In the new block
    they begin at the first slot.
    """
    never_inline()
    new_capacity = max(2 * capacity, _LEAST_CAPACITY)
    new_block = allocate(new_capacity * width)
    wrapped_bytes = head * width
    unwrapped_bytes = (capacity - head) * width
    move_bytes(new_block, block + wrapped_bytes, unwrapped_bytes)
    move_bytes(new_block + unwrapped_bytes, block, wrapped_bytes)
    free(block)
    return new_block, new_capacity
