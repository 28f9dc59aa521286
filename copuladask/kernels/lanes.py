"""Short SIMD vectors of integers that Numba keeps in registers.

The auto-vectoriser does not find the register blocking that the kernels need, so they name their
vectors. LLVM lowers each operation for the CPU at hand: one source serves AVX-512, AVX2 and NEON.
Every function has a NumPy body, which says what it means and runs when the JIT is off.
Arrays are C-contiguous, and offsets count elements of the flattened array.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from copuladask.kernels.numba_internals import has_feature

if TYPE_CHECKING:
    from copuladask.kernels.numba_internals import BaseContext, Signature

HAS_VECTOR_POPCOUNT = has_feature("avx512vpopcntdq")
HAS_WIDE_SHORTS = has_feature("avx512bw")
# Columns that are packed side by side: 32 codes of 16 bits fill the widest register.
PANEL = 32
# Four rows of accumulators must fit the registers: AVX-512 has four times the space of AVX2.
WIDTH = PANEL if HAS_VECTOR_POPCOUNT else 8
_INT32 = ir.IntType(32)
# A SIMD vector: a register in compiled code, and a short array when the JIT is off.
type Vector = np.ndarray


def load(array: np.ndarray, offset: int, count: int) -> Vector:
    """Load `count` consecutive elements; `count` is a compile-time constant."""
    return array.reshape(-1)[offset : offset + count].copy()


def spread(array: np.ndarray, offset: int, count: int) -> Vector:
    """Broadcast one element to `count` lanes."""
    return np.full(count, array.reshape(-1)[offset])


def store(array: np.ndarray, offset: int, vector: Vector) -> None:
    array.reshape(-1)[offset : offset + len(vector)] = vector


def prefetch(array: np.ndarray, offset: int) -> None:
    """Hint that an element will be read soon. It may lie beyond the array."""


def zeros(count: int) -> Vector:
    """Return `count` lanes of int64 zeros."""
    return np.zeros(count, np.int64)


def popcount(vector: Vector) -> Vector:
    return np.bitwise_count(vector.view(f"u{vector.itemsize}")).astype(vector.dtype)


def smaller(a: Vector, b: Vector) -> Vector:
    return np.minimum(a, b)


def larger(a: Vector, b: Vector) -> Vector:
    return np.maximum(a, b)


def is_less(a: Vector, b: Vector) -> Vector:
    """Return −1 where a < b, and 0 elsewhere."""
    return -(a < b).astype(a.dtype)


def widened(vector: Vector) -> Vector:
    """Return the same numbers as int32."""
    return vector.astype(np.int32)


def equal_lanes(a: Vector, b: Vector) -> np.uint32:
    """Return a bit for each of 32 lanes, from the lowest, that is set where they are equal."""
    return np.packbits(a == b, bitorder="little").view("<u4")[0]


def paired_products(a: Vector, b: Vector) -> Vector:
    """Multiply int16 lanes as int32, and add neighbouring products."""
    products = a.astype(np.int32) * b
    return products[::2] + products[1::2]


def lane_sum(vector: Vector) -> np.int32:
    """Add up int32 lanes."""
    return vector.sum(dtype=np.int32)


def push_sign(bits: Vector, vector: Vector) -> Vector:
    """Shift `bits` up by one, and put the sign bit of `vector` at the bottom."""
    return (bits << 1) | (vector < 0)


def push_quarter(words: Vector, bits: Vector) -> Vector:
    """Shift 64-bit `words` up by 16, and put the 16-bit `bits` at the bottom."""
    return (words << 16) | bits.view(np.uint16)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class _Lanes(types.Type):
    def __init__(self, dtype: types.Integer, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, lanes: _Lanes) -> None:
        super().__init__(
            manager, lanes, ir.VectorType(ir.IntType(lanes.dtype.bitwidth), lanes.count)
        )


def _define(function: Callable, argument_types: tuple, result: Callable, emit: Callable) -> None:
    """Register a function's result type, and `emit(context, builder, signature, *values)`."""
    type_callable(function)(lambda _: result)
    lower_builtin(function, *argument_types)(
        lambda context, builder, signature, values: emit(context, builder, signature, *values)
    )


def _address(
    context: BaseContext,
    builder: IRBuilder,
    signature: Signature,
    array: Value,
    offset: Value,
) -> Value:
    data = context.make_array(signature.args[0])(context, builder, array).data
    return builder.gep(data, [offset])


def _declare(module: ir.Module, kind: ir.FunctionType, name: str) -> ir.Function:
    return module.globals.get(name) or ir.Function(module, kind, name)


def _call(builder: IRBuilder, name: str, *values: Value) -> Value:
    vector = values[0].type
    declared = _declare(
        builder.module,
        ir.FunctionType(vector, [vector] * len(values)),
        f"llvm.{name}.v{vector.count}i{vector.element.width}",
    )
    return builder.call(declared, values)


def _constant(vector: ir.VectorType, value: int) -> Value:
    return ir.Constant(vector, [value] * vector.count)


def _emit_load(
    context: BaseContext,
    builder: IRBuilder,
    signature: Signature,
    array: Value,
    offset: Value,
    _: object,
) -> Value:
    vector = context.get_value_type(signature.return_type)
    address = _address(context, builder, signature, array, offset)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)


def _emit_spread(
    context: BaseContext,
    builder: IRBuilder,
    signature: Signature,
    array: Value,
    offset: Value,
    _: object,
) -> Value:
    vector = context.get_value_type(signature.return_type)
    value = builder.load(_address(context, builder, signature, array, offset))
    first = builder.insert_element(ir.Constant(vector, None), value, _INT32(0))
    return builder.shuffle_vector(first, first, _constant(ir.VectorType(_INT32, vector.count), 0))


def _emit_store(
    context: BaseContext,
    builder: IRBuilder,
    signature: Signature,
    array: Value,
    offset: Value,
    vector: Value,
) -> Value:
    address = _address(context, builder, signature, array, offset)
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)
    return context.get_dummy_value()


def _emit_prefetch(
    context: BaseContext,
    builder: IRBuilder,
    signature: Signature,
    array: Value,
    offset: Value,
) -> Value:
    pointer = ir.IntType(8).as_pointer()
    address = builder.bitcast(_address(context, builder, signature, array, offset), pointer)
    declared = _declare(
        builder.module, ir.FunctionType(ir.VoidType(), [pointer, *[_INT32] * 3]), "llvm.prefetch.p0"
    )
    # A read of data, into the second-level cache.
    builder.call(declared, [address, _INT32(0), _INT32(2), _INT32(1)])
    return context.get_dummy_value()


def _emit_push_quarter(
    _: object, builder: IRBuilder, __: object, words: Value, bits: Value
) -> Value:
    shifted = builder.shl(words, _constant(words.type, 16))
    return builder.or_(shifted, builder.zext(bits, words.type))


def _emit_paired_products(_: object, builder: IRBuilder, __: object, a: Value, b: Value) -> Value:
    count = a.type.count
    products = builder.mul(*(builder.sext(side, ir.VectorType(_INT32, count)) for side in (a, b)))
    halves = (
        ir.Constant(ir.VectorType(_INT32, count // 2), [*range(at, count, 2)]) for at in (0, 1)
    )
    return builder.add(*(builder.shuffle_vector(products, products, half) for half in halves))


def _emit_lane_sum(_: object, builder: IRBuilder, __: object, vector: Value) -> Value:
    kind = vector.type
    name = f"llvm.vector.reduce.add.v{kind.count}i{kind.element.width}"
    return builder.call(
        _declare(builder.module, ir.FunctionType(kind.element, [kind]), name), [vector]
    )


def _read_type(array: types.Array, offset: types.Type, count: types.Type) -> _Lanes | None:
    is_constant = isinstance(count, types.IntegerLiteral)
    return _Lanes(array.dtype, count.literal_value) if is_constant else None


def _zeros_type(count: types.Type) -> _Lanes | None:
    is_constant = isinstance(count, types.IntegerLiteral)
    return _Lanes(types.int64, count.literal_value) if is_constant else None


def _same_type(first: types.Type, second: types.Type) -> _Lanes | None:
    return first if isinstance(first, _Lanes) and first == second else None


_READ = (types.Array, types.Integer, types.Integer)
_define(load, _READ, _read_type, _emit_load)
_define(spread, _READ, _read_type, _emit_spread)
_define(store, (types.Array, types.Integer, _Lanes), lambda a, b, c: types.none, _emit_store)
_define(
    zeros,
    (types.Integer,),
    _zeros_type,
    lambda context, _, signature, __: _constant(context.get_value_type(signature.return_type), 0),
)
_define(prefetch, (types.Array, types.Integer), lambda a, b: types.none, _emit_prefetch)
_define(popcount, (_Lanes,), lambda a: a, lambda _, builder, __, a: _call(builder, "ctpop", a))
_define(
    push_sign,
    (_Lanes, _Lanes),
    _same_type,
    lambda _, builder, __, a, b: _call(builder, "fshl", a, b, _constant(a.type, 1)),
)
_define(smaller, (_Lanes, _Lanes), _same_type, lambda _, b, __, x, y: _call(b, "smin", x, y))
_define(larger, (_Lanes, _Lanes), _same_type, lambda _, b, __, x, y: _call(b, "smax", x, y))
_define(
    is_less,
    (_Lanes, _Lanes),
    _same_type,
    lambda _, builder, __, a, b: builder.sext(builder.icmp_signed("<", a, b), a.type),
)
_define(
    widened,
    (_Lanes,),
    lambda a: _Lanes(types.int32, a.count),
    lambda _, builder, __, a: builder.sext(a, ir.VectorType(_INT32, a.type.count)),
)
_define(
    equal_lanes,
    (_Lanes, _Lanes),
    lambda a, b: types.uint32,
    lambda _, builder, __, a, b: builder.bitcast(builder.icmp_signed("==", a, b), _INT32),
)
_define(
    paired_products,
    (_Lanes, _Lanes),
    lambda a, b: _Lanes(types.int32, a.count // 2),
    _emit_paired_products,
)
_define(lane_sum, (_Lanes,), lambda a: a.dtype, _emit_lane_sum)
_define(push_quarter, (_Lanes, _Lanes), lambda a, b: a, _emit_push_quarter)
_define(
    operator.invert,
    (_Lanes,),
    lambda a: a if isinstance(a, _Lanes) else None,
    lambda _, builder, __, a: builder.not_(a),
)
for _operator, _name in (
    (operator.add, "add"),
    (operator.sub, "sub"),
    (operator.mul, "mul"),
    (operator.and_, "and_"),
    (operator.or_, "or_"),
    (operator.xor, "xor"),
):
    _define(
        _operator,
        (_Lanes, _Lanes),
        _same_type,
        lambda _, builder, __, a, b, name=_name: getattr(builder, name)(a, b),
    )
