"""Writes one LLVM function as text, which is many times quicker than building it as objects."""

from __future__ import annotations

import itertools

LIKELY = ", !prof !0"  # after a branch, these say how often it goes its first way
UNLIKELY = ", !prof !1"
WEIGHTS = """
!0 = !{!"branch_weights", i32 2000, i32 1}
!1 = !{!"branch_weights", i32 1, i32 2000}
"""

# LLVM may not replace a loop with a call of the C library.
ATTRIBUTES = 'nounwind "no-builtins"'


class FunctionText:
    """The instructions of a function so far."""

    def __init__(self) -> None:
        self._allocations: list[str] = []
        self._lines: list[str] = []
        self._numbers = itertools.count()
        self._is_open = True  # whether the last block has yet to end

    def name(self) -> str:
        """Return a fresh name for a value or a block."""
        return f"%n{next(self._numbers)}"

    def write(self, instruction: str) -> None:
        """Add an instruction that has no value."""
        if not self._is_open:  # it cannot be reached, but must still stand in a block
            self.begin(self.name())
        self._lines.append(instruction)

    def compute(self, instruction: str) -> str:
        """Add an instruction, and return the name of its value."""
        name = self.name()
        self.write(f"{name} = {instruction}")
        return name

    def allocate(self, llvm_type: str) -> str:
        """Return a pointer to room on the stack, which lasts for the whole call."""
        name = self.name()
        self._allocations.append(f"{name} = alloca {llvm_type}")
        return name

    def allocate_words(self, count: int) -> str:
        """Return the address of room for so many words on the stack."""
        array_type = f"[{count} x i64]"
        pointer = self.allocate(array_type)
        return self.compute(f"ptrtoint {array_type}* {pointer} to i64")

    def pointer(self, address: str, offset: int | str, llvm_type: str = "i64") -> str:
        """Return a pointer to what lies so many bytes after an address."""
        start = self.compute(f"inttoptr i64 {address} to i8*")
        moved = self.compute(f"getelementptr i8, i8* {start}, i64 {offset}")
        return self.compute(f"bitcast i8* {moved} to {llvm_type}*")

    def load(self, pointer: str, llvm_type: str = "i64") -> str:
        """Return the value at a pointer."""
        return self.compute(f"load {llvm_type}, {llvm_type}* {pointer}")

    def store(self, value: str, pointer: str, llvm_type: str = "i64") -> None:
        """Write a value at a pointer."""
        self.write(f"store {llvm_type} {value}, {llvm_type}* {pointer}")

    def begin(self, block: str) -> None:
        """Start a block. If the last one has not ended, it goes on into this one."""
        self.jump(block)
        self._lines.append(f"{block[1:]}:")
        self._is_open = True

    def end(self, instruction: str) -> None:
        """End the present block with an instruction."""
        self.write(instruction)
        self._is_open = False

    def jump(self, block: str) -> None:
        """End the present block with a jump, unless it has ended."""
        if self._is_open:
            self.end(f"br label {block}")

    def branch(self, test: str, if_true: str, if_false: str, weights: str = "") -> None:
        """End the present block with a branch."""
        self.end(f"br i1 {test}, label {if_true}, label {if_false}{weights}")

    def finished(self, heading: str) -> str:
        """Return the whole function under its heading."""
        if self._is_open:
            self.end("unreachable")
        return "\n".join([f"{heading} {ATTRIBUTES} {{", *self._allocations, *self._lines, "}"])
