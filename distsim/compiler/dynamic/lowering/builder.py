"""Builds a function's blocks, and knows its links and its variables."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from types import CodeType
from typing import Any, NamedTuple

from distsim.compiler.dynamic.lowering import scopes
from distsim.compiler.dynamic.lowering.form import (
    Block,
    Branch,
    Exit,
    Jump,
    Link,
    LinkAddress,
    LinkKind,
    LinkWord,
    Operand,
    Register,
    Return,
    Step,
    ThisFunction,
)
from distsim.compiler.dynamic.runtime import errors, variables
from distsim.compiler.dynamic.runtime.layout import NOTHING
from distsim.compiler.dynamic.runtime.values import word_for

Operation = Callable[..., Any]


class Refusal(Exception):
    """Some syntax is not compiled. Its message ends the sentence "The model …"."""


class Variable(NamedTuple):
    """A local variable, whose register holds its value or else the cell that closures share."""

    register: Register
    is_cell: bool


class Builder:
    """The function so far, and the block to which steps are being added."""

    def __init__(self, code: CodeType, *, has_sites: bool) -> None:
        self.code = code
        self.start = self.block = Block()
        self.handler = Block(exit=Return(NOTHING))  # where an exception goes
        self.links: list[Link] = []
        self.register_count = 0
        self.line = code.co_firstlineno
        self.has_sites = has_sites
        self._announced_line: int | None = None  # the line that the runtime is known to have
        self._link_indices: dict[object, int] = {}
        self._scopes: list[dict[str, Variable]] = []
        self._captured = {name for inner in scopes.inner_codes(code) for name in inner.co_freevars}

    def register(self) -> Register:
        """Return a new register."""
        self.register_count += 1
        return Register(self.register_count - 1)

    def link(self, key: object, *links: Link) -> int:
        """Return the index of some links in a row, which are added unless that key has them."""
        if key not in self._link_indices:
            self._link_indices[key] = len(self.links)
            self.links += links
        return self._link_indices[key]

    def linked(self, kind: LinkKind, value: object) -> LinkWord:
        """Return the word of a link."""
        link = Link(kind, value)
        return LinkWord(self.link(link, link))

    def symbol(self, name: str) -> LinkWord:
        """Return the symbol of a name in the function's source."""
        return self.linked(LinkKind.SYMBOL, scopes.mangled(name, self.code))

    def constant(self, value: object, kind: LinkKind = LinkKind.OBJECT) -> Operand:
        """Return the value of a constant, which may be any object that can be pickled."""
        word = word_for(value)
        if word is not None:
            return word
        index = self.link((kind, repr(value)), Link(LinkKind.CACHE), Link(kind, value))
        return self.attempt(variables.constant, LinkAddress(index))

    def copy(self, target: Register, operand: Operand) -> Register:
        """Put an operand's value in a register, and return the register."""
        self.block.steps.append(Step(target, None, (operand,)))
        return target

    def do(self, operation: Operation, *operands: Operand) -> None:
        """Add a step that has no result."""
        self.block.steps.append(Step(None, operation, operands))

    def compute(self, operation: Operation, *operands: Operand) -> Register:
        """Add a step that cannot fail, and return its result."""
        target = self.register()
        self.block.steps.append(Step(target, operation, operands))
        return target

    def attempt(self, operation: Operation, *operands: Operand) -> Register:
        """Add a step that may fail, and return its result."""
        if self.has_sites and self._announced_line != self.line:
            site = Link(LinkKind.SITE, self.line - self.code.co_firstlineno)
            self.do(errors.reach, LinkAddress(self.link(site, site, Link(LinkKind.MARK))))
            self._announced_line = self.line
        target = self.register()
        self.block.steps.append(Step(target, operation, operands, self.handler))
        return target

    def call(self, operation: Operation, *operands: Operand) -> Register:
        """Add a step that is likely to run other lines of the user's, and return its result."""
        result = self.attempt(operation, *operands)
        self._announced_line = None
        return result

    def move_to(self, line: int) -> None:
        """Have the next step say that it is at a line, whichever lines have run meanwhile."""
        self.line = line
        self._announced_line = None

    def fail(self, operation: Operation, *operands: Operand) -> None:
        """Add a step that always fails."""
        self.attempt(operation, *operands)
        self.jump(self.handler)

    def refuse(self, reason: str) -> None:
        """Have the run abandoned if it comes here."""
        self.fail(errors.doubt, self.linked(LinkKind.C_STRING, reason))

    def end(self, way_out: Exit) -> None:
        """End the present block. What is added before the next begins cannot be reached."""
        self.block.exit = way_out
        self.block = Block()

    def jump(self, block: Block) -> None:
        """End the present block with a jump."""
        self.end(Jump(block))

    def begin(self, block: Block) -> None:
        """Go on in a block, into which the present one leads."""
        self.jump(block)
        self.block = block
        self._announced_line = None

    def leave_if(self, operand: Operand, word: int, block: Block) -> None:
        """Go to a block if an operand is a certain word, and else go on."""
        otherwise = Block()
        self.end(Branch(operand, word, block, otherwise))
        self.block = otherwise

    @contextlib.contextmanager
    def handling(self, handler: Block) -> Iterator[None]:
        """Send exceptions to a block meanwhile."""
        outer = self.handler
        self.handler = handler
        try:
            yield
        finally:
            self.handler = outer

    @contextlib.contextmanager
    def scope(self, names: Iterable[str], parameter_count: int = 0) -> Iterator[None]:
        """Have some names be local meanwhile. The first may be parameters, which have values."""
        names = list(dict.fromkeys(scopes.mangled(name, self.code) for name in names))
        scope = {name: Variable(self.register(), name in self._captured) for name in names}
        for index, (register, is_cell) in enumerate(scope.values()):
            value = register if index < parameter_count else NOTHING
            self.copy(register, self.compute(variables.new_cell, value) if is_cell else value)
        self._scopes.append(scope)
        try:
            yield
        finally:
            self._scopes.pop()

    def _local(self, name: str) -> Variable | None:
        """Return the innermost local variable with a name, as Python stores it."""
        for scope in reversed(self._scopes):
            if name in scope:
                return scope[name]
        return None

    def is_global(self, name: str) -> bool:
        """Tell whether a name is neither local nor in the closure."""
        name = scopes.mangled(name, self.code)
        return not self._local(name) and name not in self.code.co_freevars

    def cell(self, name: str) -> Operand:
        """Return the cell of a variable that is shared with closures, or is global."""
        name = scopes.mangled(name, self.code)
        local = self._local(name)
        if local:
            return local.register
        if name in self.code.co_freevars:
            index = self.code.co_freevars.index(name)
            return self.compute(variables.free_cell, ThisFunction(), index)
        cache = LinkAddress(self.link(("global", name), Link(LinkKind.CACHE)))
        return self.attempt(variables.global_cell, ThisFunction(), cache, self.symbol(name))

    def read(self, name: str) -> Register:
        """Return the value that a variable has now, in a register of its own."""
        local = self._local(scopes.mangled(name, self.code))
        if local and not local.is_cell:
            return self.attempt(errors.bound, local.register)
        return self.attempt(variables.read_cell, self.cell(name))

    def write(self, name: str, value: Operand) -> None:
        """Assign to a variable."""
        local = self._local(scopes.mangled(name, self.code))
        if local and not local.is_cell:
            self.copy(local.register, value)
        else:
            self.do(variables.write_cell, self.cell(name), value)
