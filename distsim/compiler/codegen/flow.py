"""The middle layer of the emitter: branches within an expression, and errors at run time."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, NoReturn

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen.values import ValueEmitter
from distsim.compiler.errors import UNSURE
from distsim.compiler.inference.types import BOOL, I64, UNKNOWN, Value, unified
from distsim.compiler.runtime import protocol
from distsim.errors import DistsimError

Arm = Callable[[], Value]  # writes the code of one branch, and returns the value that it gives


class Dead(Exception):
    """Raised while compiling, when the path that is being written goes no further.

    That is so after a `return`, a `break` or a certain error, and in a draft where a type is not
    yet known. Whatever began the path catches it, and goes on with the other paths.
    """


class _ArmEnd(NamedTuple):
    """The value that a branch gives, and the block in which the branch ends."""

    value: Value
    block: ir.Block


def heading(error: type[BaseException]) -> str:
    """Return the start of an error's message, such as "KeyError: ". distsim's own have none."""
    if issubclass(error, DistsimError):
        return ""
    return f"{error.__name__}: "


class FlowEmitter(ValueEmitter):
    """Writes branches that give a value, and the checks that end a row with an error."""

    # Branches.

    def block(self) -> ir.Block:
        """Add an empty basic block to the function, and return it."""
        return self.function.append_basic_block()

    def choose(self, condition: Value, then: Arm, otherwise: Arm) -> Value:
        """Write `then() if condition else otherwise()`.

        If the condition is known while compiling, only the arm that it selects is written.
        """
        if condition.known is not UNKNOWN:
            return then() if condition.known else otherwise()
        if_true = self.block()
        if_false = self.block()
        self.builder.cbranch(condition.code, if_true, if_false)
        return self._write_arms({if_true: then, if_false: otherwise})

    def switch(self, selector: ir.Value, arms: Mapping[int, Arm]) -> Value:
        """Write a branch to the arm whose key the selector equals. It must equal one of them."""
        if len(arms) == 1:
            [only_arm] = arms.values()
            return only_arm()
        default = self.block()
        instruction = self.builder.switch(selector, default)
        ir.IRBuilder(default).unreachable()
        arms_by_block = {}
        for number, arm in arms.items():
            block = self.block()
            instruction.add_case(number, block)
            arms_by_block[block] = arm
        return self._write_arms(arms_by_block)

    def attempt(self, arm: Arm) -> None:
        """Write code that never runs, only to learn the types that it would give rise to."""

        def write_and_discard() -> Value:
            arm()
            return self.literal(None)

        never = Value(BOOL, cgutils.false_bit)  # not marked as known, so both arms are written
        self.choose(never, write_and_discard, lambda: self.literal(None))

    def _write_arms(self, arms: Mapping[ir.Block, Arm]) -> Value:
        """Write each arm in its block, and return the value of whichever one runs."""
        ends = []
        for block, arm in arms.items():
            self.builder.position_at_end(block)
            with contextlib.suppress(Dead):
                with self.scope():
                    value = self.keep(arm())  # it must outlive the arm's scope
                ends.append(_ArmEnd(value, self.builder.block))
        if not ends:
            raise Dead
        return self.hold(self._join(ends))

    def _join(self, ends: Sequence[_ArmEnd]) -> Value:
        """Lead the arms into one new block, and merge their values into one of a common type."""
        common_type = functools.reduce(unified, [end.value.type for end in ends])
        after = self.block()
        converted = []
        for end in ends:
            self.builder.position_at_end(end.block)
            value = self.cast(end.value, common_type)
            converted.append(_ArmEnd(value, self.builder.block))
            self.builder.branch(after)

        self.builder.position_at_end(after)
        phi = self.builder.phi(self.context.get_value_type(common_type))
        for end in converted:
            phi.add_incoming(end.value.code, end.block)
        return Value(common_type, phi)

    # Errors.

    def raise_message(self, string_number: ir.Value) -> NoReturn:
        """End the row with an error, given the number of the string that is its whole message."""
        self.builder.store(string_number, self.word(protocol.FAULT))
        self.context.call_conv.return_exc(self.builder)
        raise Dead

    def fail(self, error: type[BaseException], message: str) -> NoReturn:
        """Write `raise error(message)`, which ends the current path."""
        whole_message = self.literal(heading(error) + message)
        self.raise_message(whole_message.code)

    def require(
        self, condition: Value | ir.Value, error: type[BaseException], message: str
    ) -> None:
        """Write `if not condition: raise error(message)`. The condition is a bool or LLVM's bit."""
        if isinstance(condition, Value):
            if condition.known is not UNKNOWN:
                if not condition.known:
                    self.fail(error, message)
                return
            condition = condition.code
        if not self.program.final:  # the check cannot affect a type
            return
        is_violated = self.builder.not_(condition)
        with cgutils.if_unlikely(self.builder, is_violated), contextlib.suppress(Dead):
            self.fail(error, message)

    def require_sure(self, condition: Value | ir.Value, doubt: str) -> None:
        """End the row unless the condition holds, because Python's result would be in doubt.

        `doubt` completes the sentence "compiled code cannot be sure of Python's result, because".
        """
        self.require(condition, DistsimError, UNSURE + doubt)

    def require_not_none(self, value: Value, use: str = "used as a value") -> Value:
        """Return a value that is sure not to be None. None is the TypeError "None is {use}"."""
        self.require(self.is_not_none(value), TypeError, f"None is {use}")
        return self.unwrapped(value)

    def poll(self) -> None:
        """Write a check that ends the row if Python asks for that, on Ctrl-C or a timeout."""
        halt = self.builder.load_atomic(self.word(protocol.HALT), "monotonic", align=8)
        may_go_on = self.builder.icmp_signed("==", halt, I64(0))
        self.require(may_go_on, KeyboardInterrupt, "")

    def has_stack(self) -> ir.Value:
        """Return a bit that tells whether the stack, which grows downwards, has room left."""
        local_variable = cgutils.alloca_once(self.builder, I64)
        stack_top = self.builder.ptrtoint(local_variable, I64)
        limit = self.builder.load(self.word(protocol.STACK))
        return self.builder.icmp_unsigned(">", stack_top, limit)
