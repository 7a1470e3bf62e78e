"""The operations on words, which hold one bit for each replica of a team.

The spins of up to 512 replicas at one site are one *word*, stored as 16-bit *items*. The bit of the replica in lane l
is bit l % 16 of item l // 16. A kernel treats a word in two ways. As a whole, it is the input of bitwise logic, which
acts on all replicas at once. In pieces, it is a *mask*, which selects lanes in a vector of numbers such as ages.

`word_shape` is a tuple with one entry for each item of a word. Its length is known during compilation.

The functions with `@primitive` can be called only from compiled code. Their docstrings say what a call does there.
Their bodies receive the types of the arguments, and return the result's type and a function that emits instructions.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from gpu_nmmv.engine.cpu import simd
from gpu_nmmv.engine.cpu.simd_type import (
    HAS_AVX512,
    INT32,
    INT64,
    Vector,
    emit_address,
    emit_broadcast,
    emit_call,
    emit_fence,
    emit_load,
    emit_resize,
    emit_shuffle,
    inline,
    primitive,
)

ITEM_LANES = 16
"""The number of lanes whose bits share one item of a word."""

VECTOR_LANES = 32
"""The most lanes in a vector of 16-bit numbers. They fill a 512-bit register."""


def lanes_per_vector(word_items: int) -> int:
    """Return the number of lanes in each vector of a team whose words have this many items."""
    return min(ITEM_LANES * word_items, VECTOR_LANES)


@inline
def item_of(lane: int) -> int:
    """Return lane // 16: the item of a word that holds this lane's bit, or the number of items for so many lanes."""
    return lane >> 4


@inline
def bit_at(array: Any, word_start: int, lane: int) -> int:
    """Return one lane's bit of the word that begins at `array[word_start]`."""
    return simd.item(array, word_start + item_of(lane)) >> (lane & 15) & 1


@primitive
def zero_vector(word_shape: Any) -> Any:
    """Return zeros in a vector of 16-bit lanes, of the size in which a team with such words is processed."""
    result = Vector(16, lanes_per_vector(word_shape.count))
    return result, lambda _builder, _shape: result.llvm(None)


@primitive
def zero_bytes(word_shape: Any) -> Any:
    """Return zeros in a vector of 8-bit lanes. It has as many lanes as fit a register, but no more than the word."""
    result = Vector(8, min(ITEM_LANES * word_shape.count, 64 if HAS_AVX512 else 32))
    return result, lambda _builder, _shape: result.llvm(None)


# Whole words.


@primitive
def load_word(array: Any, number: Any, word_shape: Any) -> Any:
    """Return the word with this number from an array of words.

    A word of under 128 bits is padded with zeros, so that it too is processed in a vector register.
    """
    items = word_shape.count
    result = Vector(16, max(8, items))

    def emit(builder: Any, data: Any, word_number: Any, _shape: Any) -> Any:
        start = builder.mul(word_number, word_number.type(items))
        if result.count == items:
            return emit_load(builder, data, start, result.llvm)
        register_of_words = Vector(16 * items, 8 // items).llvm
        word = emit_load(builder, data, start, register_of_words.element)
        padded = builder.insert_element(register_of_words(None), word, INT32(0))
        return emit_fence(builder, builder.bitcast(padded, result.llvm), result)

    return result, emit


def _define_ternary(name: str, truth_table: int, emit_portable: Callable[..., Any]) -> Any:
    """Define a bitwise function of three words. For the bits x, y and z, it gives bit 4x + 2y + z of `truth_table`.

    AVX-512 has one instruction for any such function, which LLVM does not always find by itself.
    """

    def define(word: Vector, *_other_words: Vector) -> Any:
        as_32_bits = Vector(32, word.bits * word.count // 32)
        instruction = f"llvm.x86.avx512.pternlog.d.{32 * as_32_bits.count}"

        def emit_avx512(builder: Any, *words: Any) -> Any:
            operands = [builder.bitcast(value, as_32_bits.llvm) for value in words]
            result = emit_call(builder, instruction, as_32_bits.llvm, *operands, INT32(truth_table))
            return builder.bitcast(result, word.llvm)

        return word, emit_avx512 if HAS_AVX512 else emit_portable

    define.__name__ = name
    return primitive(define)


def _emit_sum_bit(builder: Any, x: Any, y: Any, z: Any) -> Any:
    return builder.xor(x, builder.xor(y, z))


def _emit_carry_bit(builder: Any, x: Any, y: Any, z: Any) -> Any:
    return builder.or_(builder.and_(x, builder.xor(y, z)), builder.and_(y, z))


sum_bit = _define_ternary("sum_bit", 0b10010110, _emit_sum_bit)
"""`sum_bit(x, y, z)` is the low binary digit of x + y + z, in each lane."""

carry_bit = _define_ternary("carry_bit", 0b11101000, _emit_carry_bit)
"""`carry_bit(x, y, z)` is the high binary digit of x + y + z. It is set where at least two of the three are."""


# Masks.


@primitive
def load_mask(array: Any, index: Any, like: Vector) -> Any:
    """Return the bits from `array[index]` on as a mask, with one bit for each lane of the vector `like`."""
    count = like.count
    result = Vector(1, count)

    def emit_avx512(builder: Any, data: Any, start: Any, _like: Any) -> Any:
        return builder.bitcast(emit_load(builder, data, start, ir.IntType(count)), result.llvm)

    def emit_portable(builder: Any, data: Any, start: Any, _like: Any) -> Any:
        # LLVM would move the bits one at a time. Instead each lane gets a copy of its item, and tests its bit in that.
        repeated_items = []
        for offset in range(count // ITEM_LANES):
            address = emit_address(builder, data, builder.add(start, start.type(offset)), ir.IntType(16))
            repeated_items.append(emit_broadcast(builder, builder.load(address), Vector(16, ITEM_LANES)))
        copies = emit_shuffle(builder, repeated_items[0], list(range(count)), repeated_items[-1])
        numbers = Vector(16, count)
        lane_bits = numbers.llvm([1 << (lane % ITEM_LANES) for lane in range(count)])
        return builder.icmp_unsigned("==", builder.and_(copies, lane_bits), emit_fence(builder, lane_bits, numbers))

    return result, emit_avx512 if HAS_AVX512 else emit_portable


@primitive
def load_word_as_mask(array: Any, number: Any, word_shape: Any) -> Any:
    """Return the word with this number, of up to 64 bits, in a mask register. Only AVX-512 has those."""
    result = Vector(1, min(ITEM_LANES * word_shape.count, 64))

    def emit(builder: Any, data: Any, word_number: Any, _shape: Any) -> Any:
        start = builder.mul(word_number, word_number.type(word_shape.count))
        return builder.bitcast(emit_load(builder, data, start, ir.IntType(result.count)), result.llvm)

    return result, emit


@primitive
def add_where_set(vector: Vector, array: Any, index: Any, number: Any) -> Any:
    """Return a vector of 8-bit lanes with `number` added to the lanes whose bits, from `array[index]` on, are set."""
    count = vector.count

    def emit(builder: Any, value: Any, data: Any, start: Any, scalar: Any) -> Any:
        bits = emit_load(builder, data, start, ir.IntType(count))
        addend = emit_fence(builder, emit_broadcast(builder, scalar, vector), vector)
        if HAS_AVX512:
            mask = builder.bitcast(bits, Vector(1, count).llvm)
            return emit_fence(builder, builder.select(mask, builder.add(value, addend), value), vector)
        # Each lane gets a copy of the byte that holds its bit, and tests its bit in that.
        as_bytes = builder.bitcast(bits, Vector(8, count // 8).llvm)
        copies = emit_shuffle(builder, as_bytes, [lane // 8 for lane in range(count)])
        lane_bits = vector.llvm([1 << (lane % 8) for lane in range(count)])
        is_set = builder.icmp_unsigned("==", builder.and_(copies, lane_bits), emit_fence(builder, lane_bits, vector))
        return builder.add(value, builder.and_(builder.sext(is_set, vector.llvm), addend))

    return vector, emit


@primitive
def toggle_bits(array: Any, index: Any, mask: Vector) -> Any:
    """Invert the bits from `array[index]` on whose lanes are set in the mask."""
    as_integer = ir.IntType(mask.count)

    def emit(builder: Any, data: Any, start: Any, selected: Any) -> None:
        address = emit_address(builder, data, start, as_integer)
        toggled = builder.xor(builder.load(address, align=1), builder.bitcast(selected, as_integer))
        builder.store(toggled, address, align=1)

    return types.none, emit


@primitive
def mask_to_integer(mask: Vector) -> Any:
    """Return a mask as a uint64, with the first lane in the lowest bit."""

    def emit(builder: Any, value: Any) -> Any:
        return emit_resize(builder, builder.bitcast(value, ir.IntType(mask.count)), mask.count, 64, INT64)

    return types.uint64, emit


@primitive
def lowest_set_bit(integer: Any) -> Any:
    """Return the position of the lowest bit that is set in a 64-bit integer, which must not be 0."""
    is_never_zero = ir.IntType(1)(1)
    return types.int64, lambda builder, value: builder.cttz(value, is_never_zero)
