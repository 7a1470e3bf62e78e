"""Vectors of unsigned integers for Numba, lowered straight to LLVM's.

LLVM splits them to fit AVX-512, AVX2 or NEON. Operators work lane by lane, a scalar on the right
is repeated, and a comparison gives a mask (a vector of single bits). Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

inline: Any = numba.njit(
    forceinline=True, _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)
"""Decorates a kernel's helpers: always inlined, and free of reference counting."""

_I32 = ir.IntType(32)


_FEATURES = (get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES).split(",")
AVX512 = {"+avx512bw", "+avx512vl"} <= set(_FEATURES)
"""Whether Numba's target has mask registers."""

PERMUTES = AVX512 or {"+avx2", "+fma"} <= set(_FEATURES)
"""Whether `permute` works on it."""


class Vector(types.Type):
    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(f"Vector{bits}x{count}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.count)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _primitive(typer: Callable[..., Any]) -> Any:
    """An intrinsic from `typer(*types) -> (result type, emit(builder, *values))`.

    Arrays reach `emit` as pointers to their data.
    """

    def typed(context: Any, *given: Any) -> Any:
        result, emit = typer(*given)

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(given, cgutils.unpack_tuple(builder, packed[0]))
            ]
            value = emit(builder, *values)
            return context.get_dummy_value() if result is types.none else value

        return result(types.StarArgTuple.from_types(given)), generate

    typed.__name__ = typed.__qualname__ = typer.__name__
    return intrinsic(prefer_literal=True)(typed)


def _resize(builder: Any, value: Any, old: int, new: int, to: Any) -> Any:
    return value if old == new else (builder.zext if old < new else builder.trunc)(value, to)


def _shuffle(builder: Any, vector: Any, order: list[int], second: Any = None) -> Any:
    places = ir.Constant(ir.VectorType(_I32, len(order)), order)
    return builder.shuffle_vector(vector, vector if second is None else second, places)


def _repeat(builder: Any, value: Any, kind: Vector) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    value = _resize(builder, value, value.type.width, kind.bits, kind.llvm.element)
    return _shuffle(builder, builder.insert_element(kind.llvm(None), value, _I32(0)), [0] * kind.count)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _pointer(builder: Any, data: Any, index: Any, to: Any) -> Any:
    wide = _resize(builder, index, index.type.width, 64, ir.IntType(64))
    return builder.bitcast(builder.gep(data, [wide], inbounds=True), to.as_pointer())


def _lanewise(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    @type_callable(function)
    def _type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            if isinstance(left, Vector) and (right == left or isinstance(right, types.Integer)):
                return Vector(1, left.count) if gives_mask else left
            return None

        return typer

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Integer)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, values[0], _repeat(builder, values[1], signature.args[0]))


def _less(builder: Any, left: Any, right: Any) -> Any:
    return builder.icmp_unsigned("<", left, right)


for _function, _emit in {
    operator.add: ir.IRBuilder.add,
    operator.sub: ir.IRBuilder.sub,
    operator.mul: ir.IRBuilder.mul,
    operator.and_: ir.IRBuilder.and_,
    operator.or_: ir.IRBuilder.or_,
    operator.xor: ir.IRBuilder.xor,
    operator.lshift: ir.IRBuilder.shl,
    operator.rshift: ir.IRBuilder.lshr,
}.items():
    _lanewise(_function, _emit)
_lanewise(operator.lt, _less, gives_mask=True)


def _named(name: str) -> Any:
    def typer(left: Vector, right: Any) -> Any:
        full = f"llvm.{name}.v{left.count}i{left.bits}"
        return left, lambda b, x, y: _call(b, full, left.llvm, x, _repeat(b, y, left))

    typer.__name__ = name.replace(".", "_")
    return _primitive(typer)


minimum, maximum, add_saturating = _named("umin"), _named("umax"), _named("uadd.sat")
add_saturating_signed = _named("sadd.sat")


def _count(like: Any) -> int:
    return int(like.count if isinstance(like, Vector | types.UniTuple) else like.literal_value)


@_primitive
def load(array: Any, index: Any, like: Any) -> Any:
    """`array.flat[index:]`, as many lanes as `like` (a vector or a constant) has."""
    kind = Vector(array.dtype.bitwidth, _count(like))
    return kind, lambda b, data, i, _: b.load(_pointer(b, data, i, kind.llvm), align=1)


@_primitive
def store(array: Any, index: Any, vector: Vector) -> Any:
    return types.none, lambda b, data, i, v: b.store(v, _pointer(b, data, i, vector.llvm), align=1)


@_primitive
def lanes(vector: Any) -> Any:
    return types.int64, lambda b, _: ir.IntType(64)(vector.count)


@_primitive
def full(like: Any, bits: Any, value: Any) -> Any:
    """`value` in every lane."""
    kind = Vector(bits.literal_value, _count(like))
    return kind, lambda b, _, __, v: _repeat(b, v, kind)


@_primitive
def full_like(vector: Vector, value: Any) -> Any:
    return vector, lambda b, _, v: _repeat(b, v, vector)


@_primitive
def lane(vector: Vector, index: Any) -> Any:
    return types.int64, lambda b, v, i: b.zext(b.extract_element(v, i), ir.IntType(64))


@_primitive
def arange(count: Any) -> Any:
    kind = Vector(64, _count(count))
    return kind, lambda b, _: kind.llvm(list(range(kind.count)))


@_primitive
def resize(vector: Vector, bits: Any) -> Any:
    """The same lanes, widened with zeros or truncated."""
    kind = Vector(bits.literal_value, vector.count)
    return kind, lambda b, v, _: _resize(b, v, vector.bits, kind.bits, kind.llvm)


@_primitive
def recut(vector: Vector, bits: Any) -> Any:
    """The same bits, cut into lanes of another width."""
    kind = Vector(bits.literal_value, vector.bits * vector.count // bits.literal_value)
    return kind, lambda b, v, _: b.bitcast(v, kind.llvm)


@_primitive
def strided(vector: Vector, start: Any, step: Any) -> Any:
    """`vector[start::step]`."""
    order = list(range(start.literal_value, vector.count, step.literal_value))
    return Vector(vector.bits, len(order)), lambda b, v, *_: _shuffle(b, v, order)


@_primitive
def head(vector: Vector, count: Any) -> Any:
    """`vector[:count]`."""
    order = list(range(vector.count))[: count.literal_value]
    return Vector(vector.bits, len(order)), lambda b, v, _: _shuffle(b, v, order)


@_primitive
def where(mask: Vector, yes: Any, no: Any) -> Any:
    kind = yes if isinstance(yes, Vector) else no
    return kind, lambda b, m, x, y: b.select(m, _repeat(b, x, kind), _repeat(b, y, kind))


@_primitive
def weave(even: Vector, odd: Vector) -> Any:
    """The even lanes of one vector and the odd lanes of another."""
    return even, lambda b, x, y: _shuffle(b, x, [i + even.count * (i % 2) for i in range(even.count)], y)


@_primitive
def interleave(first: Vector, second: Vector) -> Any:
    """Every lane of both, in turns."""
    order = [i // 2 + first.count * (i % 2) for i in range(2 * first.count)]
    return Vector(first.bits, len(order)), lambda b, x, y: _shuffle(b, x, order, y)


def _fence(builder: Any, value: Any, kind: Vector) -> Any:
    floats = ir.VectorType(ir.FloatType(), kind.bits * kind.count // 32)
    fenced = _call(builder, f"llvm.arithmetic.fence.v{floats.count}f32", floats, builder.bitcast(value, floats))
    return builder.bitcast(fenced, kind.llvm)


@_primitive
def opaque(value: Any) -> Any:
    """The value itself, hidden from LLVM's rewrites where they would make slower code."""
    if isinstance(value, Vector):
        return value, lambda b, x: _fence(b, x, value)
    return value, lambda b, x: b.asm(ir.FunctionType(x.type, [x.type]), "", "=r,0", [x], side_effect=False)


@_primitive
def onward(array: Any, index: Any) -> Any:
    """`array[index:]` as a bare pointer for these functions, which a loop can step without an index."""
    return types.CPointer(array.dtype), lambda b, data, i: b.gep(data, [i], inbounds=True)


@_primitive
def item_bits(array: Any) -> Any:
    return types.int64, lambda b, _: ir.IntType(64)(array.dtype.bitwidth)


@_primitive
def rarely(condition: Any) -> Any:
    return types.boolean, lambda b, x: _call(b, "llvm.expect.i1", x.type, x, x.type(0))


@_primitive
def item(array: Any, index: Any) -> Any:
    """`array[index]` as an int64, without Python's meaning for a negative index."""
    element = ir.IntType(array.dtype.bitwidth)
    return types.int64, lambda b, data, i: b.zext(b.load(_pointer(b, data, i, element)), ir.IntType(64))


@_primitive
def positive(vector: Vector) -> Any:
    """The lanes that are above 0 when read as signed."""
    return Vector(1, vector.count), lambda b, x: b.icmp_signed(">", x, x.type(None))


@_primitive
def high_half(value: Any) -> Any:
    """Of 64 bits, in the low half; the other is rubbish. A shuffle, since shifts compete with multiplications."""
    if not isinstance(value, Vector):
        return value, lambda b, x: b.lshr(x, x.type(32))
    halves = Vector(32, 2 * value.count)

    def emit(b: Any, x: Any) -> Any:
        copied = _shuffle(b, b.bitcast(x, halves.llvm), [place | 1 for place in range(halves.count)])
        return b.bitcast(_fence(b, copied, halves), value.llvm)

    return value, emit


def _high_product(extend: Any, name: str, instruction: str) -> Any:
    def typer(left: Vector, right: Vector) -> Any:
        wide = Vector(2 * left.bits, left.count)

        def emit(b: Any, *factors: Any) -> Any:
            if AVX512 and left.count == 32:  # LLVM loses the pattern when it hoists a factor out of a loop
                return _call(b, f"llvm.x86.avx512.{instruction}.512", left.llvm, *factors)
            if PERMUTES:
                parts = [[_shuffle(b, x, list(range(i, i + 16))) for x in factors] for i in range(0, left.count, 16)]
                found = [_call(b, f"llvm.x86.avx2.{instruction}", Vector(16, 16).llvm, *part) for part in parts]
                return _shuffle(b, found[0], list(range(left.count)), found[-1])
            product = b.mul(*(extend(b, _fence(b, factor, left), wide.llvm) for factor in factors))
            return _fence(b, b.trunc(b.lshr(product, _repeat(b, _I32(left.bits), wide)), left.llvm), left)

        return left, emit

    typer.__name__ = name
    return _primitive(typer)


multiply_high = _high_product(ir.IRBuilder.zext, "multiply_high", "pmulhu.w")
multiply_high_signed = _high_product(ir.IRBuilder.sext, "multiply_high_signed", "pmulh.w")


@_primitive
def float_bits(whole: Vector, scale: Vector, origin: Vector) -> Any:
    """The bits of the float32 `whole * scale + origin`, rounded once; the last two come as bits too."""
    floats = ir.VectorType(ir.FloatType(), whole.count)

    def emit(b: Any, x: Any, m: Any, c: Any) -> Any:
        terms = b.sitofp(x, floats), b.bitcast(m, floats), b.bitcast(c, floats)
        return b.bitcast(_call(b, f"llvm.fma.v{whole.count}f32", floats, *terms), whole.llvm)

    return whole, emit


def for_permute(tables: np.ndarray) -> np.ndarray:
    """Rows of 64 entries laid out for `permute`.

    On AVX2 a row holds the low bytes and then the high ones, each XOR that 16 before it.
    """
    if AVX512:
        return tables
    differences = tables.copy()
    differences[..., 16:] ^= tables[..., :-16]
    return np.concatenate([differences & 0xFF, differences >> 8], axis=-1).astype(np.uint8).view(np.uint16)


SECOND_TABLE = 32 if AVX512 else 16
"""Where `permute` finds the second of `for_two_permutes`."""


def for_two_permutes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two sets of rows of 32 entries, in the room of one of 64."""
    both = [for_permute(np.concatenate([each, each], axis=-1)) for each in (first, second)]
    return np.where(np.arange(64) // SECOND_TABLE % 2, np.roll(both[1], SECOND_TABLE, axis=-1), both[0])


def _permute_words(b: Any, read: Callable[[int, Vector], Any], index: Any, entries: int) -> Any:
    kind = Vector(16, 32)
    if entries <= 32:
        return _call(b, "llvm.x86.avx512.permvar.hi.512", kind.llvm, read(0, kind), index)
    return _call(b, "llvm.x86.avx512.vpermi2var.hi.512", kind.llvm, read(0, kind), index, read(32, kind))


def _permute_bytes(b: Any, read: Callable[[int, Vector], Any], index: Any, entries: int) -> Any:
    """AVX2 looks up 16 bytes at a time, and gives 0 for a negative index: the differences up to an index add up."""
    kind = Vector(8, 32)
    halves = (_shuffle(b, index, list(range(first, first + 16))) for first in (0, 16))
    index, planes = _call(b, "llvm.x86.avx2.packuswb", kind.llvm, *halves), [kind.llvm(None)] * 2
    for part in range(entries // 16):
        chosen = b.sub(index, kind.llvm([16 * part] * 32))
        for plane in range(2):
            table = _shuffle(b, read(32 * plane + 8 * part, Vector(8, 16)), [*range(16)] * 2)
            planes[plane] = b.xor(planes[plane], _call(b, "llvm.x86.avx2.pshuf.b", kind.llvm, table, chosen))
    packed_at = [lane % 8 + lane // 8 % 2 * 16 + lane // 16 * 8 for lane in range(32)]
    joined = _shuffle(b, planes[0], [packed_at[byte // 2] + 32 * (byte % 2) for byte in range(64)], planes[1])
    return b.bitcast(joined, Vector(16, 32).llvm)


@_primitive
def permute(array: Any, start: Any, indices: Vector, entries: Any) -> Any:
    """`array[start + index]` in registers, for up to 32 lanes of 16 bits and indices below `entries`, 32 or 64."""
    count = indices.count

    def emit(b: Any, data: Any, first: Any, index: Any, _: Any) -> Any:
        def read(offset: int, kind: Vector) -> Any:
            return b.load(_pointer(b, data, b.add(first, first.type(offset)), kind.llvm), align=1)

        if not PERMUTES:  # never reached there, but it has to compile
            return index
        filled = _shuffle(b, index, [lane % count for lane in range(32)])
        found = (_permute_words if AVX512 else _permute_bytes)(b, read, filled, entries.literal_value)
        return _shuffle(b, found, list(range(count)))

    return indices, emit


@_primitive
def lowest_bit(word: Any) -> Any:
    return types.int64, lambda b, x: b.cttz(x, ir.IntType(1)(1))


@_primitive
def mask_at(array: Any, index: Any, like: Vector) -> Any:
    """The bits from `array[index]` on, a lane each."""
    count, kind = like.count, Vector(16, like.count)

    def emit(b: Any, data: Any, i: Any, _: Any) -> Any:
        if AVX512:
            return b.bitcast(b.load(_pointer(b, data, i, ir.IntType(count)), align=1), Vector(1, count).llvm)
        # Left to itself, LLVM would move the bits one at a time. Instead each lane tests a copy of its 16.
        places = (b.add(i, i.type(half)) for half in range(count // 16))
        halves = [_repeat(b, b.load(_pointer(b, data, at, ir.IntType(16))), Vector(16, 16)) for at in places]
        copies, bits = (
            _shuffle(b, halves[0], list(range(count)), halves[-1]),
            kind.llvm([1 << n % 16 for n in range(count)]),
        )
        return b.icmp_unsigned("==", b.and_(copies, bits), _fence(b, bits, kind))

    return Vector(1, count), emit


@_primitive
def bytes_for(shape: Any) -> Any:
    """Zeros in the 8-bit lanes that go through a word of this shape at a time."""
    kind = Vector(8, min(16 * shape.count, 64 if AVX512 else 32))
    return kind, lambda b, _: kind.llvm(None)


@_primitive
def add_bits(vector: Vector, array: Any, index: Any, number: Any) -> Any:
    """Add the number to those 8-bit lanes whose bits, from `array[index]` on, are set."""
    count = vector.count

    def emit(b: Any, x: Any, data: Any, i: Any, n: Any) -> Any:
        bits = b.load(_pointer(b, data, i, ir.IntType(count)), align=1)
        addend = _fence(b, _repeat(b, n, vector), vector)
        if AVX512:
            return _fence(b, b.select(b.bitcast(bits, Vector(1, count).llvm), b.add(x, addend), x), vector)
        # As in `mask_at`, each lane tests a copy of its own byte.
        copies = _shuffle(b, b.bitcast(bits, Vector(8, count // 8).llvm), [lane // 8 for lane in range(count)])
        own = vector.llvm([1 << lane % 8 for lane in range(count)])
        is_set = b.icmp_unsigned("==", b.and_(copies, own), _fence(b, own, vector))
        return b.add(x, b.and_(b.sext(is_set, vector.llvm), addend))

    return vector, emit


@_primitive
def toggle(array: Any, index: Any, mask: Vector) -> Any:
    """Invert those bits from `array[index]` on whose lanes are set."""

    def emit(b: Any, data: Any, i: Any, bits: Any) -> None:
        place = _pointer(b, data, i, ir.IntType(mask.count))
        b.store(b.xor(b.load(place, align=1), b.bitcast(bits, ir.IntType(mask.count))), place, align=1)

    return types.none, emit


@_primitive
def mask_of(array: Any, number: Any, shape: Any) -> Any:
    """The word of that number in a mask register, which only AVX-512 has."""
    kind = Vector(1, min(16 * shape.count, 64))

    def emit(b: Any, data: Any, n: Any, _: Any) -> Any:
        return b.bitcast(
            b.load(_pointer(b, data, b.mul(n, n.type(shape.count)), ir.IntType(kind.count)), align=1), kind.llvm
        )

    return kind, emit


@_primitive
def word_at(array: Any, number: Any, shape: Any) -> Any:
    """The word of that number, where a word is as many 16-bit items as the tuple `shape` has.

    A word of under 128 bits is filled up with zeros, so that it too is worked on in a vector register.
    """
    kind = Vector(16, max(8, shape.count))

    def emit(b: Any, data: Any, n: Any, _: Any) -> Any:
        first = b.mul(n, n.type(shape.count))
        if kind.count == shape.count:
            return b.load(_pointer(b, data, first, kind.llvm), align=1)
        whole = Vector(16 * shape.count, 8 // shape.count).llvm
        found = b.load(_pointer(b, data, first, whole.element), align=1)
        return _fence(b, b.bitcast(b.insert_element(whole(None), found, _I32(0)), kind.llvm), kind)

    return kind, emit


@_primitive
def lanes_for(shape: Any) -> Any:
    """Zeros in the 16-bit lanes that go through a word of this shape at a time."""
    kind = Vector(16, lanes_at_once(shape.count))
    return kind, lambda b, _: kind.llvm(None)


def lanes_at_once(items: int) -> int:
    return min(16 * items, 32)


def _of_three(name: str, table: int, plainly: Callable[..., Any]) -> Any:
    """A function of three words, bit by bit: one instruction with AVX-512, which LLVM does not always find."""

    def typer(word: Vector, *_: Vector) -> Any:
        wide = Vector(32, word.bits * word.count // 32)

        def emit(b: Any, *words: Any) -> Any:
            if not AVX512:
                return plainly(b, *words)
            cut = [b.bitcast(each, wide.llvm) for each in words]
            found = _call(b, f"llvm.x86.avx512.pternlog.d.{32 * wide.count}", wide.llvm, *cut, _I32(table))
            return b.bitcast(found, word.llvm)

        return word, emit

    typer.__name__ = name
    return _primitive(typer)


parity = _of_three("parity", 0x96, lambda b, x, y, z: b.xor(x, b.xor(y, z)))
two_of_three = _of_three("two_of_three", 0xE8, lambda b, x, y, z: b.or_(b.and_(x, b.xor(y, z)), b.and_(y, z)))


@_primitive
def to_word(mask: Vector) -> Any:
    narrow = ir.IntType(mask.count)
    return types.uint64, lambda b, m: _resize(b, b.bitcast(m, narrow), mask.count, 64, ir.IntType(64))


@_primitive
def gather(array: Any, indices: Vector) -> Any:
    """The 32 bits that start at each `array[index]`; indices are below 2^31."""
    count, wide = indices.count, Vector(64, indices.count)

    def emit(b: Any, data: Any, index: Any) -> Any:
        # llvmlite refuses a vector of indices here, so a scalar one is made and then given the vector.
        offsets = b.sext(index, wide.llvm)
        places = b.gep(data, [_I32(0)])
        places.indices, places.type = [offsets], ir.VectorType(data.type, count)
        places = b.bitcast(places, ir.VectorType(_I32.as_pointer(), count))  # for Numba 0.61, whose pointers have types
        everywhere = Vector(1, count).llvm([1] * count)
        name = f"llvm.masked.gather.v{count}i32.v{count}p0"
        return _call(b, name, indices.llvm, places, _I32(1), everywhere, indices.llvm(None))

    return indices, emit


def _fetcher(name: str, locality: int) -> Any:
    def typer(array: Any, index: Any) -> Any:
        def emit(b: Any, data: Any, i: Any) -> None:
            place = _pointer(b, data, i, ir.IntType(8))
            _call(b, "llvm.prefetch.p0", ir.VoidType(), place, _I32(0), _I32(locality), _I32(1))

        return types.none, emit

    typer.__name__ = name
    return _primitive(typer)


prefetch, prefetch_far = _fetcher("prefetch", 3), _fetcher("prefetch_far", 2)
"""Into the first cache, or only into the second."""
