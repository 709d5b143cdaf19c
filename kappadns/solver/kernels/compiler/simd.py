"""What kernels and formulas can do with a `Vec`, besides the arithmetic of `vector_types.py`.

An argument named `like` gives only a precision and a number of lanes. It may be a Vec, a pointer or
an array.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba.core import cgutils, types

from kappadns.solver.kernels.compiler import numpy_vectors
from kappadns.solver.kernels.compiler.numpy_vectors import STENCIL_REACH
from kappadns.solver.kernels.compiler.tracing import Symbol, formula, primitive
from kappadns.solver.kernels.compiler.vector_formats import has_feature
from kappadns.solver.kernels.compiler.vector_types import (
    INT32,
    INT64,
    VecPointerType,
    VecType,
    common_type,
    converted,
    lanewise,
    operands,
    shuffle,
    vec_type,
)

Vec: TypeAlias = Any
VecPointer: TypeAlias = Any

_CACHE_LINE = 64
_LOOKUP_LANES = 8


@formula
def lane_count(like: Any) -> int:
    """A constant, which a formula can loop over."""
    if isinstance(like, Symbol):
        return vec_type(like.kind).lanes
    return numpy_vectors.format_of(like).lanes


@formula
def by_precision(like: Any, double: Any, single: Any) -> Any:
    """One of two numbers, chosen while compiling."""
    if isinstance(like, Symbol):
        return double if vec_type(like.kind).bits == 64 else single
    return double if numpy_vectors.format_of(like).dtype.itemsize == 8 else single


def _pointer_to_data(array: Any, vec: VecType) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.bitcast(data, vec.llvm.as_pointer())

    return emit


@primitive(numpy_vectors.vec_pointer)
def vec_pointer(array: Any) -> Any:
    """The memory of a contiguous array, as Vecs."""
    return VecPointerType(vec_type(array))(array), _pointer_to_data(array, vec_type(array))


@primitive(numpy_vectors.double_pointer)
def double_pointer(array: Any, like: Any) -> Any:
    """The memory of an array of doubles, as Vecs with the lanes of any precision."""
    vec = vec_type(like).in_double
    return VecPointerType(vec)(array, like), _pointer_to_data(array, vec)


@primitive(numpy_vectors.to_double)
def to_double(values: Any) -> Any:
    """The same lanes in double precision."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return operands(context, builder, signature, args)[0]

    return values.in_double(values), emit


@primitive(numpy_vectors.full_like)
def full_like(like: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return converted(context, builder, args[1], number, signature.return_type)

    return vec_type(like)(like, number), emit


@primitive(numpy_vectors.lane)
def lane(values: Any, index: Any) -> Any:
    """One of the numbers, as a double."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.cast(builder, builder.extract_element(*args), values.element, types.float64)

    return types.float64(values, types.intp), emit


def _choice(test: str, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = operands(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered(test, x, y), x, y)

    if (vec := common_type(a, b)) is None:
        raise TypeError(f"{a} and {b} cannot be compared.")
    return vec(a, b), emit


@primitive(numpy_vectors.maximum)
def maximum(a: Any, b: Any) -> Any:
    """Lane by lane; `b` where either is NaN."""
    return _choice(">", a, b)


@primitive(numpy_vectors.minimum)
def minimum(a: Any, b: Any) -> Any:
    """Lane by lane; `b` where either is NaN."""
    return _choice("<", a, b)


@primitive(max)
def larger(a: Any, b: Any) -> Any:
    """Of two numbers of one type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.fcmp_ordered if isinstance(a, types.Float) else builder.icmp_signed
        return builder.select(compare(">", *args), *args)

    return a(a, a), emit


@primitive(numpy_vectors.sqrt)
def sqrt(values: Any) -> Any:
    return values(values), lambda _, builder, __, args: lanewise(builder, "sqrt", values, args)


@primitive(numpy_vectors.floor)
def floor(values: Any) -> Any:
    """Of numbers that are not negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = builder.fptosi(args[0], ir.VectorType(INT32, values.lanes))
        return builder.sitofp(whole, values.llvm)

    return values(values), emit


@primitive(numpy_vectors.mantissa_and_exponent)
def _mantissa_and_exponent(values: Any) -> Any:
    """Positive doubles as m 2^e, with m between the square roots of 1/2 and 2."""
    result = types.UniTuple(values, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(INT64, values.lanes)

        def whole(number: int) -> Any:
            return ir.Constant(integers, [number] * values.lanes)

        one, least, huge = struct.unpack("3q", struct.pack("3d", 1, math.sqrt(0.5), 2**52))
        bits = builder.add(builder.bitcast(args[0], integers), whole(one - least))
        mantissa = builder.add(builder.and_(bits, whole(2**52 - 1)), whole(least))
        # As the last bits of 2^52, since AVX2 cannot convert integers of this size.
        biased = builder.or_(builder.lshr(bits, whole(52)), whole(huge))
        bias = ir.Constant(values.llvm, [2.0**52 + 1023] * values.lanes)
        exponent = builder.fsub(builder.bitcast(biased, values.llvm), bias)
        return context.make_tuple(
            builder, result, [builder.bitcast(mantissa, values.llvm), exponent]
        )

    return result(values), emit


def log(values: Vec) -> Vec:
    """Of positive doubles, for formulas. LLVM would call the C library for each lane."""
    m, exponent = _mantissa_and_exponent(values)
    s = (m - 1.0) / (m + 1.0)
    # The series ln m = 2 (s + s^3/3 + ...), summed in pairs by Estrin's scheme.
    terms, power = [2 / n for n in range(1, 21, 2)], s * s
    while len(terms) > 1:
        pairs = (terms[n : n + 2] for n in range(0, len(terms), 2))
        terms = [pair[0] + power * pair[1] if len(pair) > 1 else pair[0] for pair in pairs]
        power = power * power
    return math.log(2) * exponent + s * terms[0]


@primitive(numpy_vectors.any_positive)
def any_positive(values: Any) -> Any:
    """Whether any lane is above zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], ir.Constant(values.llvm, None))
        bits = ir.IntType(values.lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(above, bits), bits(0))

    return types.boolean(values), emit


def _align(builder: Any, mnemonic: str, low: Any, high: Any, count: int, register: str) -> Any:
    """One of x86's instructions that shift a pair of registers."""
    binding.initialize_native_asmparser()
    kind, instruction = (
        ir.FunctionType(low.type, [low.type] * 2),
        f"{mnemonic} $${count}, $1, $2, $0",
    )
    code = ir.InlineAsm(kind, instruction, f"={register},{register},{register}")
    call = builder.call(code, [low, high], attrs=("readnone", "nounwind"))
    set.add(call.attributes, "willreturn")  # so that an unused shift is dropped
    return call


def _window(builder: Any, vec: VecType, low: Any, high: Any, start: int) -> Any:
    """A Vec of the pair's lanes, from `start`."""
    if has_feature("avx512f") and vec.lanes * vec.bits == 512:
        # LLVM would choose a general permute, which ties up an index register for each shift.
        return _align(builder, "valignq" if vec.bits == 64 else "valignd", low, high, start, "v")
    if has_feature("avx2") and vec.lanes * vec.bits == 256 and start % 2:
        # LLVM would take two shuffles. This one works within each half of a register.
        middle = shuffle(builder, low, high, range(4, 12))
        pair = (low, middle) if start < 4 else (middle, high)
        return _align(builder, "vpalignr", *pair, 4 * (start % 4), "x")
    return shuffle(builder, low, high, range(start, start + vec.lanes))


@primitive(numpy_vectors.shifts)
def shifts(below: Any, here: Any, above: Any) -> Any:
    """`here` displaced by -5, ..., 5 points among its neighbours."""
    result = types.UniTuple(here, 2 * STENCIL_REACH + 1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        distances = range(1, STENCIL_REACH + 1)
        down = [_window(builder, here, args[0], args[1], here.lanes - n) for n in distances[::-1]]
        up = [_window(builder, here, args[1], args[2], n) for n in distances]
        return context.make_tuple(builder, result, [*down, args[1], *up])

    return result(here, here, here), emit


def _interleave(builder: Any, rows: list[Any], lanes: int) -> list[Any]:
    """Swap the off-diagonal blocks of each size in turn: the stages of a transpose."""
    for size in (2**n for n in range(len(rows).bit_length() - 1)):
        low = [n + lanes - size if n & size else n for n in range(lanes)]
        high = [n + size for n in low]
        for n in range(len(rows)):
            if not n & size:
                pair = rows[n], rows[n + size]
                rows[n], rows[n + size] = (shuffle(builder, *pair, mask) for mask in (low, high))
    return rows


@primitive(numpy_vectors.transpose)
def transpose(source: Any, target: Any) -> Any:
    """A square tile: as many Vecs as they have lanes."""
    lanes = source.vec.lanes

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [builder.load(builder.gep(args[0], [INT64(n)]), align=4) for n in range(lanes)]
        for n, value in enumerate(_interleave(builder, rows, lanes)):
            builder.store(value, builder.gep(args[1], [INT64(n)]), align=4)
        return context.get_dummy_value()

    return types.none(source, source), emit


def _joined(builder: Any, first: Any, second: Any) -> Any:
    return shuffle(builder, first, second, range(2 * first.type.count))


def _columns(builder: Any, table: Any, indices: Sequence[Any], width: int) -> list[Any]:
    """Of eight rows, or of sixteen. Whole rows are loaded and transposed, which beats gathers."""
    if len(indices) > _LOOKUP_LANES:
        halves = indices[:_LOOKUP_LANES], indices[_LOOKUP_LANES:]
        pairs = zip(*(_columns(builder, table, half, width) for half in halves), strict=True)
        return [_joined(builder, *pair) for pair in pairs]
    size, columns = min(width, _LOOKUP_LANES), []
    row_type = ir.ArrayType(ir.VectorType(ir.DoubleType(), size), width // size)
    start = builder.bitcast(table, row_type.as_pointer())
    for part in range(width // size):
        rows = [builder.load(builder.gep(start, [n, INT32(part)]), align=8) for n in indices]
        if size < _LOOKUP_LANES:
            rows = [_joined(builder, rows[n], rows[n + size]) for n in range(size)]
        columns += _interleave(builder, rows, _LOOKUP_LANES)
    return columns


def _lookup(table: Any, position: VecType, width: int) -> Any:
    vec = position.in_double
    result = types.UniTuple(vec, width + 1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        index = builder.fptosi(args[1], ir.VectorType(INT32, vec.lanes))
        # By way of memory, since taking lanes out of a register occupies the arithmetic units.
        spill = cgutils.alloca_once(builder, index.type)
        builder.store(index, spill)
        lanes = builder.bitcast(spill, INT32.as_pointer())
        indices = [
            builder.zext(
                builder.load_atomic(builder.gep(lanes, [INT32(n)]), "monotonic", 4, typ=INT32),
                INT64,
            )
            for n in range(vec.lanes)
        ]
        columns = _columns(builder, data, indices, width)
        return context.make_tuple(builder, result, [*columns, builder.sitofp(index, vec.llvm)])

    return result(table, position), emit


@primitive(numpy_vectors.table_rows)
def table_rows(table: Any, position: Any) -> Any:
    """The four doubles at row floor(position), which must lie in the table; and that floor."""
    return _lookup(table, position, 4)


@primitive(numpy_vectors.table_rows)
def wide_table_rows(table: Any, position: Any) -> Any:
    """The same, of sixteen columns."""
    return _lookup(table, position, 16)


@primitive(numpy_vectors.ignore)
def align_stack() -> Any:
    """Keep the Vecs that the calling kernel spills from straddling cache lines."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("noinline")
        builder.function.attributes.alignstack = _CACHE_LINE
        return context.get_dummy_value()

    return types.none(), emit


@primitive(numpy_vectors.ignore)
def prefetch(address: Any) -> Any:
    """Ask for a Vec in the second-level cache. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte = builder.bitcast(args[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [byte.type, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [byte, INT32(0), INT32(2), INT32(1)])
        return context.get_dummy_value()

    return types.none(address), emit
