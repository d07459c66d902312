"""Eight numbers at a time, as a Numba type.

These are LLVM's generic vectors, so the same code becomes AVX2 on x86 and NEON on ARM. LLVM's own vectoriser
cannot find the kernels' contiguous loads, because only the data say that neighbouring lanes share a cell.
Operators work lane by lane and spread scalars. Memory is reached through raw pointers, without bounds checks.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from rtk_dynamic.core.arrays import Array

LANES = 8

# For annotations only: these exist in compiled code alone.
Floats: TypeAlias = Any
Ints: TypeAlias = Any
Mask: TypeAlias = Any
Pointer: TypeAlias = Any

intrinsic: Callable[..., Any] = extending.intrinsic  # callers leave out the first argument, the typing context

_INT = ir.IntType(32)
_FUSE = ("contract",)
# Parts of kernels cannot be called from Python, and allocate nothing.
_PART: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy", "_nrt": False}


class _Lanes(types.Type):
    def __init__(self, scalar: types.Type) -> None:
        self.scalar = scalar
        super().__init__(f"lanes({scalar})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.scalar).get_value_type(), LANES))


_FLOATS, _INTS, _MASK = _Lanes(types.float32), _Lanes(types.int32), _Lanes(types.boolean)


def aligned_zeros(shape: int | tuple[int, ...], dtype: type = np.float32) -> Array:
    """Zeros that start on a cache line. NumPy's own may not, and then every second vector straddles two lines."""
    count = shape if isinstance(shape, int) else prod(shape)
    memory: Array = np.zeros(count + 16, dtype)
    first = -memory.ctypes.data % 64 // memory.itemsize
    return memory[first : first + count].reshape(shape)


def stage(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop of a kernel as a function of its own, so that it has the registers to itself."""
    return njit(**_PART)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a formula for use within loops."""
    return njit(forceinline=True, **_PART)(function)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, lanes.scalar), _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, LANES), None))


def _common(a: Any, b: Any) -> Any:
    kinds = {kind for kind in (a, b) if isinstance(kind, _Lanes)}
    return kinds.pop() if len(kinds) == 1 else None


def _define(operations: tuple[Any, ...], emit: Callable[..., Any], result: _Lanes | None = None) -> None:
    """Teach Numba a binary operation; `emit(builder, is_float, a, b)` writes its instruction."""

    def typing(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            return None if _common(a, b) is None else result or _common(a, b)

        return typer

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _common(*signature.args)
        a, b = (_spread(context, builder, *pair, lanes) for pair in zip(values, signature.args, strict=True))
        return emit(builder, lanes == _FLOATS, a, b)

    for operation in operations:
        type_callable(operation)(typing)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(operation, *kinds)(lowering)


def _compare(symbol: str) -> Callable[..., Any]:
    return lambda code, real, a, b: (code.fcmp_ordered if real else code.icmp_signed)(symbol, a, b)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda code, real, a, b: getattr(code, "f" + name)(a, b, flags=_FUSE) if real else getattr(code, name)(a, b)


_define((operator.add, operator.iadd), _arithmetic("add"))
_define((operator.sub, operator.isub), _arithmetic("sub"))
_define((operator.mul, operator.imul), _arithmetic("mul"))
_define((operator.truediv,), _arithmetic("div"))
_define((operator.and_,), lambda code, real, a, b: code.and_(a, b))
_define((operator.eq,), _compare("=="), _MASK)
_define((operator.lt,), _compare("<"), _MASK)
# With NaN in `a` these give `b`, so that a clamped position is always a valid index.
_define((min,), lambda code, real, a, b: code.select(_compare("<")(code, real, a, b), a, b))
_define((max,), lambda code, real, a, b: code.select(_compare(">")(code, real, a, b), a, b))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _vector_at(context: Any, builder: Any, lanes: _Lanes, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), context.get_value_type(lanes).as_pointer())


@intrinsic
def address(typing: Any, array: Any) -> Any:
    """A pointer to the first number of a contiguous array, which the caller keeps alive."""
    return types.CPointer(array.dtype)(array), lambda c, b, s, v: c.make_array(array)(c, b, v[0]).data


@intrinsic
def ahead(typing: Any, pointer: Any, offset: Any) -> Any:
    """The pointer moved by `offset` numbers."""
    return pointer(pointer, types.intp), lambda c, b, s, v: b.gep(v[0], [v[1]])


@intrinsic
def load(typing: Any, pointer: Any, offset: Any) -> Any:
    """pointer[offset : offset + LANES]"""
    lanes = _Lanes(pointer.dtype)
    return lanes(pointer, types.intp), lambda c, b, s, v: b.load(_vector_at(c, b, lanes, *v), align=4)


@intrinsic
def store(typing: Any, pointer: Any, offset: Any, values: Any) -> Any:
    """pointer[offset : offset + LANES] = values"""

    def emit(context: Any, builder: Any, signature: Any, v: Any) -> None:
        lanes = _Lanes(pointer.dtype)
        target = _vector_at(context, builder, lanes, *v[:2])
        builder.store(_spread(context, builder, v[2], values, lanes), target, align=4)

    return types.void(pointer, types.intp, values), emit


@inlined
def add_to(pointer: Pointer, offset: int, values: Floats) -> None:
    """pointer[offset : offset + LANES] += values"""
    store(pointer, offset, load(pointer, offset) + values)


@inlined
def mix(low: Floats, high: Floats, fraction: Floats) -> Floats:
    return low + fraction * (high - low)


@intrinsic
def store_where(typing: Any, pointer: Any, offset: Any, mask: Any, values: Any) -> Any:
    """`store` for some lanes."""

    def emit(context: Any, builder: Any, signature: Any, v: Any) -> None:
        target = _vector_at(context, builder, _FLOATS, *v[:2])
        kept = builder.load(target, align=4)
        # Hidden from LLVM, which would make a masked store of this. On AMD that is ten times slower.
        kept = _call(builder, f"llvm.arithmetic.fence.v{LANES}f32", kept.type, kept)
        builder.store(builder.select(v[2], v[3], kept), target, align=4)

    return types.void(pointer, types.intp, _MASK, _FLOATS), emit


@intrinsic
def counting(typing: Any) -> Any:
    """0, 1, ..., LANES − 1"""
    return _INTS(), lambda c, b, s, v: ir.Constant(c.get_value_type(_INTS), list(range(LANES)))


@intrinsic
def floats(typing: Any, values: Any) -> Any:
    """Lanes of float32, from lanes of integers or from one number."""
    if values == _INTS:
        return _FLOATS(values), lambda c, b, s, v: b.sitofp(v[0], c.get_value_type(_FLOATS))
    return _FLOATS(values), lambda c, b, s, v: _spread(c, b, v[0], values, _FLOATS)


@intrinsic
def truncate(typing: Any, values: Any) -> Any:
    """Rounded towards zero, as integers."""
    return _INTS(_FLOATS), lambda c, b, s, v: b.fptosi(v[0], c.get_value_type(_INTS))


@intrinsic
def floor(typing: Any, values: Any) -> Any:
    return _FLOATS(_FLOATS), lambda c, b, s, v: _call(b, f"llvm.floor.v{LANES}f32", v[0].type, v[0])


@intrinsic
def magnitude(typing: Any, values: Any) -> Any:
    return _FLOATS(_FLOATS), lambda c, b, s, v: _call(b, f"llvm.fabs.v{LANES}f32", v[0].type, v[0])


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, v: Any) -> Any:
        return builder.select(v[0], v[1], _spread(context, builder, v[2], b, a))

    return a(_MASK, a, b), emit


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer whose bit k is lane k."""
    return types.int64(_MASK), lambda c, b, s, v: b.zext(b.bitcast(v[0], ir.IntType(LANES)), ir.IntType(64))


@intrinsic
def first_of(typing: Any, values: Any, chosen: Any) -> Any:
    """The integer in the first lane whose bit is set in `chosen`, which must not be 0."""

    def emit(context: Any, builder: Any, signature: Any, v: Any) -> Any:
        return builder.sext(builder.extract_element(v[0], builder.cttz(v[1], cgutils.true_bit)), ir.IntType(64))

    return types.int64(_INTS, types.int64), emit


def _lane_by_lane(context: Any, builder: Any, indices: Any, fetch: Callable[[Any], Any]) -> Any:
    result = ir.Constant(context.get_value_type(_FLOATS), ir.Undefined)
    for lane in map(_INT, range(LANES)):
        result = builder.insert_element(result, fetch(builder.extract_element(indices, lane)), lane)
    return result


@intrinsic
def permute(typing: Any, values: Any, indices: Any) -> Any:
    """values[indices % LANES]"""

    def emit(context: Any, builder: Any, signature: Any, v: Any) -> Any:
        if "+avx2" in context.codegen().magic_tuple()[2]:  # LLVM has no generic form of this instruction
            return _call(builder, "llvm.x86.avx2.permps", v[0].type, *v)
        wrapped = builder.and_(v[1], ir.Constant(v[1].type, [LANES - 1] * LANES))
        return _lane_by_lane(context, builder, wrapped, lambda index: builder.extract_element(v[0], index))

    return _FLOATS(_FLOATS, _INTS), emit


@intrinsic
def gather(typing: Any, pointer: Any, indices: Any) -> Any:
    """pointer[indices]"""
    return _FLOATS(pointer, _INTS), lambda c, b, s, v: _lane_by_lane(c, b, v[1], lambda i: b.load(b.gep(v[0], [i])))
