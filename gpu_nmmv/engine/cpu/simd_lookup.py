"""Table lookups in which each lane of a vector has its own index.

There are two ways. A *gather* reads each lane's entry from memory. It serves any table, but costs about as much as all
the rest of a step. A *lookup in registers* loads a table of at most 64 entries as a whole, and then rearranges it with
a few instructions. It needs AVX2 or AVX-512, and all lanes must share the table. Much of the CPU backend exists to
replace gathers by such lookups.

The functions with `@primitive` can be called only from compiled code. Their docstrings say what a call does there.
Their bodies receive the types of the arguments, and return the result's type and a function that emits instructions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from gpu_nmmv.engine.cpu import simd
from gpu_nmmv.engine.cpu.simd_type import (
    HAS_AVX512,
    HAS_REGISTER_LOOKUP,
    INT32,
    Vector,
    emit_call,
    emit_load,
    emit_shuffle,
    inline,
    primitive,
)

SECOND_TABLE_START = 32 if HAS_AVX512 else 16
"""The `start` at which `look_up` finds the second table of `arrange_two_tables`."""

_ReadTable = Callable[[int, Vector], Any]
"""A function that emits the load of a vector of the given type, from this many 16-bit entries into a table."""


# Lookups in registers.


def arrange_table(tables: np.ndarray) -> np.ndarray:
    """Return tables of 64 16-bit entries, along the last axis, in the arrangement that `look_up` reads.

    AVX-512 reads them as they are. For AVX2, each entry is replaced by its XOR with the entry 16 before it. The low
    bytes of all entries then come first, and the high bytes after them. `_emit_avx2_lookup` says why.
    """
    if HAS_AVX512:
        return tables
    differences = tables.copy()
    differences[..., 16:] ^= tables[..., :-16]
    return np.concatenate([differences & 0xFF, differences >> 8], axis=-1).astype(np.uint8).view(np.uint16)


def arrange_two_tables(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Arrange two tables of 32 entries in the space of one of 64, using the parts that a lookup among 32 skips."""
    first, second = (arrange_table(np.concatenate([table, table], axis=-1)) for table in (first, second))
    belongs_to_second = np.arange(64) // SECOND_TABLE_START % 2
    return np.where(belongs_to_second, np.roll(second, SECOND_TABLE_START, axis=-1), first)


@primitive
def look_up(array: Any, start: Any, indices: Vector, entries: Any) -> Any:
    """Return each lane's entry of the table that begins at `array[start]`, which `arrange_table` has made.

    `indices` has up to 32 lanes of 16 bits. All of them must be below the constant `entries`, which is 32 or 64.
    """
    count = indices.count
    emit_lookup = _emit_avx512_lookup if HAS_AVX512 else _emit_avx2_lookup

    def emit(builder: Any, data: Any, table_start: Any, index: Any, _entries: Any) -> Any:
        def read_table(offset: int, vector_type: Vector) -> Any:
            return emit_load(builder, data, builder.add(table_start, table_start.type(offset)), vector_type.llvm)

        if not HAS_REGISTER_LOOKUP:  # no kernel gets here on such a processor, but the call must compile
            return index
        in_32_lanes = emit_shuffle(builder, index, [lane % count for lane in range(32)])
        values = emit_lookup(builder, read_table, in_32_lanes, entries.literal_value)
        return emit_shuffle(builder, values, list(range(count)))

    return indices, emit


def _emit_avx512_lookup(builder: Any, read_table: _ReadTable, index: Any, entries: int) -> Any:
    """Emit the one instruction that picks among the 32 entries of one register, or the 64 of two."""
    register = Vector(16, 32)
    first_half = read_table(0, register)
    if entries <= 32:
        return emit_call(builder, "llvm.x86.avx512.permvar.hi.512", register.llvm, first_half, index)
    second_half = read_table(32, register)
    return emit_call(builder, "llvm.x86.avx512.vpermi2var.hi.512", register.llvm, first_half, index, second_half)


def _emit_avx2_lookup(builder: Any, read_table: _ReadTable, index: Any, entries: int) -> Any:
    """Emit a lookup with AVX2, which picks among only 16 bytes, by the index modulo 16, and gives 0 if it is negative.

    The table is taken in blocks of 16 entries, and block b is looked up with index - 16 b. So the blocks after the
    index's block give 0. Each block holds the XOR with the block before it, and so the XOR of all results is the entry.
    This is done once for the low bytes and once for the high bytes.
    """
    register = Vector(8, 32)
    halves = (emit_shuffle(builder, index, list(range(first, first + 16))) for first in (0, 16))
    byte_index = emit_call(builder, "llvm.x86.avx2.packuswb", register.llvm, *halves)
    low_and_high = [register.llvm(None)] * 2
    for block in range(entries // 16):
        index_in_block = builder.sub(byte_index, register.llvm([16 * block] * 32))
        for byte in range(2):
            table = emit_shuffle(builder, read_table(32 * byte + 8 * block, Vector(8, 16)), [*range(16)] * 2)
            picked = emit_call(builder, "llvm.x86.avx2.pshuf.b", register.llvm, table, index_in_block)
            low_and_high[byte] = builder.xor(low_and_high[byte], picked)

    # `packuswb` has put the lanes in the order 0-7, 16-23, 8-15, 24-31. Undo that, and join each lane's two bytes.
    packed_position = [lane % 8 + lane // 8 % 2 * 16 + lane // 16 * 8 for lane in range(32)]
    order = [packed_position[lane] + 32 * byte for lane in range(32) for byte in range(2)]
    low_bytes, high_bytes = low_and_high
    return builder.bitcast(emit_shuffle(builder, low_bytes, order, high_bytes), Vector(16, 32).llvm)


# Gathers.


@primitive
def gather(array: Any, indices: Vector) -> Any:
    """Return in each lane the 32 bits that begin at `array[index]`. The indices have 32 bits, and are below 2³¹."""
    count = indices.count

    def emit(builder: Any, data: Any, index: Any) -> Any:
        offsets = builder.sext(index, Vector(64, count).llvm)
        # llvmlite refuses a vector of offsets here. So we make the instruction for one offset, and then change it.
        addresses = builder.gep(data, [INT32(0)])
        addresses.indices = [offsets]
        addresses.type = ir.VectorType(data.type, count)
        # This cast is for Numba 0.61, whose pointers have types.
        addresses = builder.bitcast(addresses, ir.VectorType(INT32.as_pointer(), count))
        alignment = INT32(1)
        all_lanes = Vector(1, count).llvm([1] * count)
        name = f"llvm.masked.gather.v{count}i32.v{count}p0"
        return emit_call(builder, name, indices.llvm, addresses, alignment, all_lanes, indices.llvm(None))

    return indices, emit


def even_lanes_first(values: np.ndarray) -> np.ndarray:
    """Reorder the last axis so that the even lanes come first, and then the odd ones.

    Viewed as 32-bit lanes, a vector of 16-bit lanes has its even lanes in the low halves and its odd lanes in the high
    halves. That is the cheapest way to widen it, so 32-bit data for its lanes is stored in this order.
    """
    return np.concatenate([values[..., ::2], values[..., 1::2]], axis=-1)


@inline
def gather_16_bits(tables: np.ndarray, starts: Any, index: Any) -> Any:
    """Return `tables[start + index]` in each lane, for 16-bit entries and indices.

    `starts` points to the 32-bit start of each lane's table, in the order of `even_lanes_first`. A gather reads 32
    bits, so `tables` needs one spare entry at its end.
    """
    index_pairs = simd.reinterpret(index, 32)
    even = gather(tables, (index_pairs & 0xFFFF) + simd.reinterpret(simd.load(starts, 0, index), 32))
    odd = gather(tables, (index_pairs >> 16) + simd.reinterpret(simd.load(starts, simd.lanes(index), index), 32))
    return simd.merge_even_odd(simd.reinterpret(even, 16), simd.reinterpret(odd << 16, 16))
