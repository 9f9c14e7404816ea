"""The intermediate form: blocks of calls of the runtime, on numbered registers.

It has no `try`, `with` or loop. Each step that can fail names the block that is then gone to, and a
`yield` is one more way to end a block.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class LinkKind(enum.Enum):
    """What a word of a unit's links holds. It is filled in when the unit is loaded."""

    SYMBOL = enum.auto()  # that of a name
    PLACE = enum.auto()  # a symbol of its own, whose table is a cache
    KEYWORDS = enum.auto()  # the names of a call's keyword arguments
    CACHE = enum.auto()  # zero, at the start of each run
    OBJECT = enum.auto()  # the address of a constant
    FROZENSET = enum.auto()  # that of the equal one in the function's code, whose order it keeps
    C_STRING = enum.auto()
    UNIT = enum.auto()  # that of a nested function, by its number
    SITE = enum.auto()  # counts the calls of Python at a line, given from the function's first
    MARK = enum.auto()  # follows a site, and says whether one of those calls has ever called back


class Link(NamedTuple):
    """A word that machine code needs, and that depends on the process."""

    kind: LinkKind
    value: Any = None


@dataclass(frozen=True)
class Register:
    """A variable or a temporary, which holds one value."""

    number: int


@dataclass(frozen=True)
class LinkWord:
    """The word in a link."""

    index: int


@dataclass(frozen=True)
class LinkAddress:
    """The address of a link."""

    index: int


@dataclass(frozen=True)
class Array:
    """The address of some operands, which are laid out on the stack."""

    items: tuple[Operand, ...]


@dataclass(frozen=True)
class ThisFunction:
    """The function that is running."""


Operand = int | Register | LinkWord | LinkAddress | Array | ThisFunction  # an int is that word


@dataclass(eq=False)
class Step:
    """A call of a function of the runtime, or with no `operation` a copy of its one operand."""

    target: Register | None
    operation: Callable[..., Any] | None
    operands: tuple[Operand, ...]
    on_error: Block | None = None  # is gone to if the result is `NOTHING`, which is not kept


@dataclass(eq=False)
class Jump:
    """Goes on in another block."""

    block: Block


@dataclass(eq=False)
class Branch:
    """Goes one of two ways, by whether an operand is a certain word."""

    operand: Operand
    word: int
    if_equal: Block
    otherwise: Block


@dataclass(eq=False)
class Return:
    """Ends the call."""

    operand: Operand


@dataclass(eq=False)
class Yield:
    """Pauses a generator, which goes on when it is sent a value or is thrown an exception."""

    operand: Operand
    sent: Register
    block: Block
    on_error: Block


Exit = Jump | Branch | Return | Yield


@dataclass(eq=False)
class Block:
    """Steps that run in order, and what follows them."""

    steps: list[Step] = field(default_factory=list)
    exit: Exit | None = None

    def successors(self) -> list[Block]:
        """Return the blocks to which its exit may lead."""
        match self.exit:
            case Jump(block):
                return [block]
            case Branch(_, _, if_equal, otherwise):
                return [if_equal, otherwise]
            case Yield(_, _, block, on_error):
                return [block, on_error]
        return []


@dataclass
class Procedure:
    """A function in the intermediate form. Its first registers are its parameters."""

    start: Block
    parameter_count: int
    takes_only_positional: bool  # whether each parameter can be given by position, and singly
    is_generator: bool
    cleans_up: bool  # whether a generator would run some code if it were dropped while paused
    register_count: int
    links: list[Link]

    def blocks(self) -> list[Block]:
        """Return the blocks that can be reached, with the start first."""
        found = {self.start: None}
        waiting = [self.start]
        while waiting:
            block = waiting.pop()
            handlers = [step.on_error for step in block.steps if step.on_error]
            for successor in handlers + block.successors():
                if successor not in found:
                    found[successor] = None
                    waiting.append(successor)
        return list(found)


def registers_in(operands: tuple[Operand, ...]) -> Iterator[Register]:
    """Yield the registers that some operands read."""
    for operand in operands:
        if isinstance(operand, Register):
            yield operand
        elif isinstance(operand, Array):
            yield from registers_in(operand.items)
