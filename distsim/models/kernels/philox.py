"""Philox4x64-10, the same uniforms as NumPy's, from many counters at a time.

It is written as LLVM vectors: left to itself, the compiler keeps 128-bit products scalar.
"""

from __future__ import annotations

from typing import Any

from distsim.models.kernels import layout
from distsim.models.kernels.jit import WIDE_VECTORS, inlined, intrinsic, ir, types

_MULTIPLIERS = 0xD2E7470EE14C6C93, 0xCA5A826395121157
_KEY_STEPS = 0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B
_LOW = 2**32 - 1
_MANY = 128  # uniforms whose rounds, side by side, keep the multipliers busy


class _Vectors:
    """Emits instructions on vectors of 64-bit words, one lane for each counter."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self.b, self.lanes = builder, lanes

    def of(self, kind: Any) -> Any:
        return ir.VectorType(kind, self.lanes)

    def all(self, value: int, bits: int = 64) -> Any:
        return ir.Constant(self.of(ir.IntType(bits)), [value] * self.lanes)

    def shuffle(self, first: Any, second: Any, order: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
        return self.b.shuffle_vector(first, second, mask)

    def spread(self, word: Any) -> Any:
        first = self.b.insert_element(self.all(0), word, ir.Constant(ir.IntType(32), 0))
        return self.shuffle(first, first, [0] * self.lanes)

    def product(self, x: Any, multiplier: int) -> tuple[Any, Any]:
        """The high and the low words."""
        b, half = self.b, self.all(32)
        if not WIDE_VECTORS:
            whole = b.mul(b.zext(x, self.of(ir.IntType(128))), self.all(multiplier, 128))
            return b.trunc(b.lshr(whole, self.all(64, 128)), x.type), b.trunc(whole, x.type)
        x0, x1 = b.and_(x, self.all(_LOW)), b.lshr(x, half)
        m0, m1 = self.all(multiplier & _LOW), self.all(multiplier >> 32)
        first = b.add(b.mul(x1, m0), b.lshr(b.mul(x0, m0), half))
        second = b.add(b.mul(x0, m1), b.and_(first, self.all(_LOW)))
        high = b.add(b.add(b.mul(x1, m1), b.lshr(first, half)), b.lshr(second, half))
        return high, b.mul(x, self.all(multiplier))

    def uniforms(self, each: int, block: Any, replication: Any, *key: Any) -> Any:
        """`each` lanes go to a replication, and any further ones to the next."""
        b, lanes = self.b, self.lanes
        rows, steps = zip(*(divmod(lane, each) for lane in range(lanes)), strict=True)
        c0 = b.add(self.spread(block), ir.Constant(self.of(ir.IntType(64)), [1 + s for s in steps]))
        c2 = b.add(self.spread(replication), ir.Constant(c0.type, list(rows)))
        c = c0, self.all(0), c2, self.all(0)
        k0, k1, mirror = map(self.spread, key)
        for _ in range(10):
            high0, low0 = self.product(c[0], _MULTIPLIERS[0])
            high1, low1 = self.product(c[2], _MULTIPLIERS[1])
            c = b.xor(high1, b.xor(c[1], k0)), low1, b.xor(high0, b.xor(c[3], k1)), low0
            k0, k1 = b.add(k0, self.all(_KEY_STEPS[0])), b.add(k1, self.all(_KEY_STEPS[1]))
        unit = ir.Constant(self.of(ir.DoubleType()), [2.0**-53] * lanes)
        u = [b.fmul(b.sitofp(b.lshr(b.xor(x, mirror), self.all(11)), unit.type), unit) for x in c]
        both = list(range(2 * lanes))
        in_turn = [word * lanes + lane for lane in range(lanes) for word in range(4)]
        return self.shuffle(self.shuffle(u[0], u[1], both), self.shuffle(u[2], u[3], both), in_turn)


def _writer(count: int, each: int) -> Any:
    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        values = _Vectors(b, count // 4).uniforms(each // 4, *args[2:])
        address = b.gep(args[0], [args[1]])
        b.store(values, b.bitcast(address, values.type.as_pointer()), align=8)

    def write(_: Any, out: Any, at: Any, block: Any, row: Any, k0: Any, k1: Any, flip: Any) -> Any:
        return types.void(out, *[types.int64] * 3, *[types.uint64] * 3), emit

    return intrinsic(write)


_write_few, _write_many = _writer(layout.CHUNK, layout.CHUNK), _writer(_MANY, _MANY)
_write_across = _writer(_MANY, layout.CHUNK)


@inlined
def uniforms(out: Any, count: int, key: Any, replication: int, drawn: int) -> None:
    """Write a stream's next uniforms. The key's third word flips their bits, for a twin."""
    key0, key1, mirror = key[0], key[1], key[2]
    many = count // _MANY * _MANY if WIDE_VECTORS else 0
    if drawn == layout.ACROSS:
        for i in range(0, many, _MANY):
            _write_across(out, i, 0, replication + i // layout.CHUNK, key0, key1, mirror)
        for i in range(many, count, layout.CHUNK):
            _write_few(out, i, 0, replication + i // layout.CHUNK, key0, key1, mirror)
        return
    for i in range(0, many, _MANY):
        _write_many(out, i, (drawn + i) >> 2, replication, key0, key1, mirror)
    for i in range(many, count, layout.CHUNK):
        _write_few(out, i, (drawn + i) >> 2, replication, key0, key1, mirror)
