"""The operations of low-level Python that are not written in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from distsim.compiler.dynamic.lowlevel.language import Function, Words

# The instructions of each simple intrinsic, in which {0} and {1} are its arguments. The result is
# the value of the final instruction. {first} and {last} are the values of those before.
INSTRUCTIONS: dict[Callable[..., Any], tuple[str, ...]] = {}

DECLARATIONS = """
declare double @llvm.fabs.f64(double)
declare double @llvm.sqrt.f64(double)
declare void @llvm.eh.unwind.init()
"""


def _written_as(*instructions: str) -> Callable[[Function], Function]:
    """Return a decorator that declares an intrinsic with these instructions."""

    def declare(function: Function) -> Function:
        INSTRUCTIONS[function] = instructions
        return function

    return declare


@_written_as("icmp ult i64 {0}, {1}")
def is_below(word: int, limit: int) -> bool:
    """Compare two words without their signs. For a positive limit it means `0 <= word < limit`."""
    raise NotImplementedError


@_written_as("lshr i64 {0}, {1}")
def shift_unsigned(word: int, places: int) -> int:
    """Shift a word to the right, and fill it with zeros."""
    raise NotImplementedError


@_written_as(
    "zext i64 {0} to i128",
    "zext i64 {1} to i128",
    "mul i128 {first}, {last}",
    "lshr i128 {last}, 64",
    "trunc i128 {last} to i64",
)
def high_product(first: int, second: int) -> int:
    """Return the high word of the product of two words that have no signs."""
    raise NotImplementedError


@_written_as("bitcast double {0} to i64")
def bits_of(number: float) -> int:
    """Return the bits of a float."""
    raise NotImplementedError


@_written_as("bitcast i64 {0} to double")
def from_bits(bits: int) -> float:
    """Return the float that has these bits."""
    raise NotImplementedError


@_written_as("call double @llvm.fabs.f64(double {0})")
def magnitude(number: float) -> float:
    """Return the absolute value of a float."""
    raise NotImplementedError


@_written_as("call double @llvm.sqrt.f64(double {0})")
def square_root(number: float) -> float:
    """Return the square root of a float."""
    raise NotImplementedError


@_written_as("inttoptr i64 {0} to i8*", "load i8, i8* {last}", "zext i8 {last} to i64")
def load_byte(address: int) -> int:
    """Return the byte at an address."""
    raise NotImplementedError


@_written_as("trunc i64 {1} to i8", "inttoptr i64 {0} to i8*", "store i8 {first}, i8* {last}")
def store_byte(address: int, byte: int) -> None:
    """Write a byte at an address."""
    raise NotImplementedError


@_written_as("inttoptr i64 {0} to i32*", "load i32, i32* {last}", "sext i32 {last} to i64")
def load_int32(address: int) -> int:
    """Return the signed integer of 32 bits at an address."""
    raise NotImplementedError


@_written_as("trunc i64 {1} to i32", "inttoptr i64 {0} to i32*", "store i32 {first}, i32* {last}")
def store_int32(address: int, number: int) -> None:
    """Write an integer of 32 bits at an address."""
    raise NotImplementedError


@_written_as("call void @llvm.eh.unwind.init()")
def spill_registers() -> None:
    """Have the present function save on the stack all the registers that its callers rely on."""
    raise NotImplementedError


def stack_words(count: int) -> Words:
    """Return room for a constant number of words on the stack, which is not cleared."""
    raise NotImplementedError


def address_of(function: Callable[..., Any]) -> int:
    """Return the address of a native function."""
    raise NotImplementedError


def call_for_word(address: int, *arguments: float) -> int:
    """Call the function at an address, which returns a word."""
    raise NotImplementedError


def call_for_float(address: int, *arguments: float) -> float:
    """Call the function at an address, which returns a float."""
    raise NotImplementedError
