"""Eight doubles that compiled code treats as one number.

A `Vec` holds eight consecutive heights. Arithmetic on it is vector arithmetic by construction,
whatever the optimiser thinks of the loop around it, and a point gets the same instructions
wherever it lies, so results do not depend on the decomposition. LLVM splits a `Vec` to fit
narrower registers. `Vectors` is a bare pointer to them.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from kappadns.solver.kernels.tracing import primitive

LANES = 8

Vec: TypeAlias = Any
Vectors: TypeAlias = Any

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR, _MASK = ir.VectorType(_DOUBLE, LANES), ir.IntType(LANES)


class _VecType(types.Type):
    pass


class _VectorsType(types.Type):
    pass


_vec, _vectors = _VecType("kappadns.Vec"), _VectorsType("kappadns.Vectors")
register_model(_VecType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_VectorsType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR.as_pointer())
)


def _shuffle(builder: Any, first: Any, second: Any, picks: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vec:
        return value
    number = context.cast(builder, value, kind, types.float64)
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INT32(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _define_binary(names: Sequence[Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach Numba an operation on two Vecs, or on a Vec and a number."""

    def result_type(left: Any, right: Any) -> Any:
        numeric = all(kind == _vec or isinstance(kind, types.Number) for kind in (left, right))
        return _vec if numeric and _vec in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    for name in names:
        type_callable(name)(lambda _: result_type)
        for kinds in ((_vec, _vec), (_vec, types.Number), (types.Number, _vec)):
            lower_builtin(name, *kinds)(lower)


def _choice(test: str, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = (_widen(context, builder, *pair) for pair in zip(args, (a, b), strict=True))
        return builder.select(builder.fcmp_ordered(test, x, y), x, y)

    return _vec(a, b), emit


@primitive
def maximum(a: Any, b: Any) -> Any:
    """Lane by lane; `b` where either is NaN."""
    return _choice(">", a, b)


@primitive
def minimum(a: Any, b: Any) -> Any:
    """Lane by lane; `b` where either is NaN."""
    return _choice("<", a, b)


@primitive
def larger(a: Any, b: Any) -> Any:
    """Of two numbers of one type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.fcmp_ordered if isinstance(a, types.Float) else builder.icmp_signed
        return builder.select(compare(">", *args), *args)

    return a(a, a), emit


_FUSE = ("contract",)  # a * b + c may become one instruction; nothing is reordered
_define_binary((operator.add, operator.iadd), lambda b, x, y: b.fadd(x, y, flags=_FUSE))
_define_binary((operator.sub, operator.isub), lambda b, x, y: b.fsub(x, y, flags=_FUSE))
_define_binary((operator.mul, operator.imul), lambda b, x, y: b.fmul(x, y, flags=_FUSE))
_define_binary((operator.truediv,), lambda b, x, y: b.fdiv(x, y))


@type_callable(abs)
@type_callable(operator.neg)
def _unary_type(_: Any) -> Any:
    return lambda value: _vec if value == _vec else None


@lower_builtin(operator.neg, _vec)
def _negate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fneg(args[0], flags=_FUSE)


@lower_builtin(abs, _vec)
def _absolute(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _lanewise(builder, "fabs", args)


def _lanewise(builder: Any, name: str, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64"), args
    )


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [context.cast(builder, args[1], signature.args[1], types.intp)])


type_callable(operator.add)(lambda _: lambda base, step: _vectors if base == _vectors else None)
lower_builtin(operator.add, _vectors, types.Integer)(_address)
type_callable(operator.getitem)(lambda _: lambda base, index: _vec if base == _vectors else None)
type_callable(operator.setitem)(
    lambda _: lambda base, index, value: types.none if (base, value) == (_vectors, _vec) else None
)


@lower_builtin(operator.getitem, _vectors, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=8)


@lower_builtin(operator.setitem, _vectors, types.Integer, _vec)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@primitive
def vectors(array: Any) -> Any:
    """The memory of a contiguous array of doubles, as Vecs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    return _vectors(array), emit


@primitive
def splat(number: Any) -> Any:
    """The number in every lane."""
    return _vec(number), lambda context, builder, _, args: _widen(context, builder, args[0], number)


@primitive
def lane(values: Any, index: Any) -> Any:
    """One of the eight."""
    return types.float64(_vec, types.intp), lambda _, builder, __, args: builder.extract_element(
        *args
    )


def _window(context: Any, builder: Any, low: Any, high: Any, start: int) -> Any:
    """Eight lanes of the pair, from `start`."""
    if "+avx512f" not in context.codegen().magic_tuple()[2].split(","):
        return _shuffle(builder, low, high, range(start, start + LANES))
    # LLVM would choose a general permute, which ties up an index register for each shift.
    binding.initialize_native_asmparser()
    kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
    code = ir.InlineAsm(kind, f"valignq $${start}, $1, $2, $0", "=v,v,v")
    call = builder.call(code, [low, high], attrs=("readnone", "nounwind"))
    set.add(call.attributes, "willreturn")  # so that an unused shift is dropped
    return call


@primitive
def any_positive(values: Any) -> Any:
    """Whether any lane is above zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], ir.Constant(_VECTOR, None))
        return builder.icmp_unsigned("!=", builder.bitcast(above, _MASK), _MASK(0))

    return types.boolean(_vec), emit


@primitive
def align_stack() -> Any:
    """Keep the Vecs that the calling kernel spills from straddling cache lines."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("noinline")
        builder.function.attributes.alignstack = 8 * LANES
        return context.get_dummy_value()

    return types.none(), emit


@primitive
def shifts(below: Any, here: Any, above: Any) -> Any:
    """shifts(below, here, above): `here` displaced by -5, ..., 5 points among its neighbours."""
    result = types.UniTuple(_vec, 11)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        down = [_window(context, builder, args[0], args[1], n) for n in range(LANES - 5, LANES)]
        up = [args[1], *(_window(context, builder, args[1], args[2], n) for n in range(1, 6))]
        return context.make_tuple(builder, result, down + up)

    return result(_vec, _vec, _vec), emit


def _interleave(builder: Any, rows: list[Any], distances: Sequence[int]) -> list[Any]:
    """Swap the off-diagonal blocks of each size in turn: the stages of a transpose."""
    for size in distances:
        low = [n + (LANES - size) * bool(n & size) for n in range(LANES)]
        high = [n + size for n in low]
        for n in range(len(rows)):
            if not n & size:
                pair = rows[n], rows[n + size]
                rows[n], rows[n + size] = (_shuffle(builder, *pair, mask) for mask in (low, high))
    return rows


@primitive
def transpose(source: Any, target: Any) -> Any:
    """A tile of eight Vecs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [builder.load(builder.gep(args[0], [_INT64(n)]), align=8) for n in range(LANES)]
        for n, value in enumerate(_interleave(builder, rows, (1, 2, 4))):
            builder.store(value, builder.gep(args[1], [_INT64(n)]), align=8)
        return context.get_dummy_value()

    return types.none(_vectors, _vectors), emit


def _lookup(table: Any, width: int) -> Any:
    """Whole rows are loaded and transposed, which beats gathers."""
    result = types.UniTuple(_vec, width + 1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        size = min(width, LANES)
        start = builder.bitcast(
            data, ir.ArrayType(ir.VectorType(_DOUBLE, size), width // size).as_pointer()
        )
        index, columns = builder.fptosi(args[1], ir.VectorType(_INT32, LANES)), []
        # By way of memory, since taking lanes out of a register occupies the arithmetic units.
        spill = cgutils.alloca_once(builder, index.type)
        builder.store(index, spill)
        lanes = builder.bitcast(spill, _INT32.as_pointer())
        places = [
            builder.zext(
                builder.load_atomic(builder.gep(lanes, [_INT32(n)]), "monotonic", 4, typ=_INT32),
                _INT64,
            )
            for n in range(LANES)
        ]
        for part in range(width // size):
            rows = [builder.load(builder.gep(start, [n, _INT32(part)]), align=8) for n in places]
            if size < LANES:
                rows = [
                    _shuffle(builder, rows[n], rows[n + size], range(LANES)) for n in range(size)
                ]
            columns += _interleave(builder, rows, (1, 2, 4)[: size.bit_length() - 1])
        return context.make_tuple(builder, result, [*columns, builder.sitofp(index, _VECTOR)])

    return result(table, _vec), emit


@primitive
def table_rows(table: Any, position: Any) -> Any:
    """The four columns at row floor(position), which must lie in the table; and that floor."""
    return _lookup(table, 4)


@primitive
def wide_table_rows(table: Any, position: Any) -> Any:
    """The same, of sixteen columns."""
    return _lookup(table, 16)


@primitive
def prefetch(place: Any) -> Any:
    """Ask for a Vec in the second-level cache. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [args[0].type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [args[0], _INT32(0), _INT32(2), _INT32(1)])
        return context.get_dummy_value()

    return types.none(_vectors), emit


@primitive
def sqrt(values: Any) -> Any:
    return _vec(_vec), lambda _, builder, __, args: _lanewise(builder, "sqrt", args)


@primitive
def floor(values: Any) -> Any:
    """Of numbers that are not negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(builder.fptosi(args[0], ir.VectorType(_INT32, LANES)), _VECTOR)

    return _vec(_vec), emit
