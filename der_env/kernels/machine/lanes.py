"""Lanes: eight float64 values that kernels treat as one, for the loops over devices.

The compiler vectorises a plain loop only past a few dozen devices, and guards each loop with checks
that cost more than ten devices' arithmetic. Here a loop takes a block of eight devices at a time,
and LLVM lowers it to whatever vectors the processor has::

    summed = zeros()
    for block in blocks(power.size):
        rating = load(power, block)
        store(out, block, where(rating > 1.0, rating * 0.5, 0.0))
        summed += rating
    total_kw = total(summed)

Lanes have ``+ - * /`` and ``< > >= ==``, with each other or with a float. They have no unary minus,
so write ``0.0 - lanes``. A comparison gives a *mask*, which only ``where`` takes. In the last
block, the lanes past the last device load as zeros and are not stored, but ``total`` and
``highest`` do see whatever was computed from those zeros. All of this works only inside a kernel,
on flat contiguous arrays.

The rest of this file teaches Numba these types, and is needed only to add an operation. Numba calls
an ``@intrinsic`` while it compiles a kernel, with the *types* of the arguments; kernels leave out
its first parameter. The intrinsic returns a signature and a function that emits the LLVM
instructions, or ``None`` to refuse those types.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# For kernels' annotations. These values exist only in compiled code, and have no Python class.
Lanes: TypeAlias = Any
Block: TypeAlias = Any

_WIDTH = 8  # the float64 values in an AVX-512 register
_ALIGNMENT_BYTES = 4  # all that a float32 array promises

_INT32 = ir.IntType(32)
_FLOAT64_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)
_FLOAT32_VECTOR = ir.VectorType(ir.FloatType(), _WIDTH)
_MASK_VECTOR = ir.VectorType(ir.IntType(1), _WIDTH)

_Values: TypeAlias = Sequence[ir.Value]
_Emitter: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, _Values], ir.Value | None]
_Intrinsic: TypeAlias = tuple[Signature, _Emitter]


# Lanes, masks and their operators


class _LanesType(types.Type):
    """Numba's type for lanes of numbers, or for a mask."""

    def __init__(self, holds: str) -> None:
        super().__init__(f"lanes of {holds}")
        self.holds = holds


_LANES = _LanesType("numbers")
_MASK = _LanesType("booleans")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Lanes are held as one LLVM vector."""

    def __init__(self, manager: object, numba_type: _LanesType) -> None:
        vector = _FLOAT64_VECTOR if numba_type == _LANES else _MASK_VECTOR
        super().__init__(manager, numba_type, vector)


def _broadcast(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Put a number in every lane. A value that is already lanes stays as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(value.type, _WIDTH), None)
    in_first_lane = builder.insert_element(blank, value, _INT32(0))
    all_from_first_lane = ir.Constant(ir.VectorType(_INT32, _WIDTH), None)
    return builder.shuffle_vector(in_first_lane, blank, all_from_first_lane)


def _are_lanes_or_floats(*operands: types.Type) -> bool:
    return all(operand in (_LANES, types.float64) for operand in operands)


def _define_operator(
    operation: Callable[..., object],
    result_type: _LanesType,
    instruction: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value],
) -> None:
    """Compile ``operation`` to ``instruction``, for two lanes or for lanes and a float."""
    operand_types = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    def infer_type(left: types.Type, right: types.Type) -> _LanesType | None:
        return result_type if (left, right) in operand_types else None

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        left, right = args
        return instruction(builder, _broadcast(builder, left), _broadcast(builder, right))

    type_callable(operation)(lambda typing_context: infer_type)
    for pair in operand_types:
        lower_builtin(operation, *pair)(emit)


def _define_arithmetic(
    plain: Callable[..., object],
    in_place: Callable[..., object],
    instruction: Callable[..., ir.Value],
) -> None:
    # "contract" lets LLVM fuse a multiplication and an addition. Numba adds its fastmath flags only
    # to instructions that have none, so arithmetic on lanes keeps its order and the sign of zero.
    fusing = functools.partial(instruction, flags=("contract",))
    _define_operator(plain, _LANES, fusing)
    _define_operator(in_place, _LANES, fusing)


def _define_comparison(operation: Callable[..., object], symbol: str) -> None:
    def compare(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
        return builder.fcmp_ordered(symbol, left, right)

    _define_operator(operation, _MASK, compare)


_define_arithmetic(operator.add, operator.iadd, ir.IRBuilder.fadd)
_define_arithmetic(operator.sub, operator.isub, ir.IRBuilder.fsub)
_define_arithmetic(operator.mul, operator.imul, ir.IRBuilder.fmul)
_define_arithmetic(operator.truediv, operator.itruediv, ir.IRBuilder.fdiv)
_define_comparison(operator.lt, "<")
_define_comparison(operator.gt, ">")
_define_comparison(operator.ge, ">=")
_define_comparison(operator.eq, "==")


@intrinsic
def zeros(typing_context: object) -> _Intrinsic:
    """Lanes that all hold zero."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        return ir.Constant(_FLOAT64_VECTOR, None)

    return _LANES(), emit


@intrinsic
def where(
    typing_context: object, condition: types.Type, if_true: types.Type, if_false: types.Type
) -> _Intrinsic | None:
    """``if_true if condition else if_false``, lane by lane, or for plain numbers.

    Both values are always computed, so choosing between them takes no branch.
    """

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        chooser, *choices = args
        if condition == _MASK:
            choices = [_broadcast(builder, choice) for choice in choices]
        return builder.select(chooser, *choices)

    if condition != _MASK:
        return types.float64(types.boolean, types.float64, types.float64), emit
    if not _are_lanes_or_floats(if_true, if_false):
        return None
    return _LANES(condition, if_true, if_false), emit


# Iterating over blocks


class _BlockType(types.Type):
    """Numba's type for a block: its first device, and how many devices there are from that on."""


class _BlocksType(types.SimpleIteratorType):
    """Numba's type for the iterator that ``blocks`` returns."""


_BLOCK = _BlockType("block")
_BLOCKS = _BlocksType("blocks", _BLOCK)


@register_model(_BlockType)
class _BlockModel(models.StructModel):
    def __init__(self, manager: object, numba_type: _BlockType) -> None:
        members = [("first", types.intp), ("remaining", types.intp)]
        super().__init__(manager, numba_type, members)


@register_model(_BlocksType)
class _BlocksModel(models.StructModel):
    def __init__(self, manager: object, numba_type: _BlocksType) -> None:
        members = [("next", types.EphemeralPointer(types.intp)), ("size", types.intp)]
        super().__init__(manager, numba_type, members)


@intrinsic
def blocks(typing_context: object, size: types.Type) -> _Intrinsic:
    """Iterate over the blocks that cover ``size`` devices."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        (n_devices,) = args
        counter = cgutils.alloca_once_value(builder, n_devices.type(0))
        return cgutils.make_anonymous_struct(builder, [counter, n_devices])

    return _BLOCKS(types.intp), emit


@lower_builtin("iternext", _BlocksType)
@iternext_impl(RefType.BORROWED)
def _next_block(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values, result: Any
) -> None:
    """Emit one turn of ``for block in blocks(size)``."""
    counter, size = cgutils.unpack_tuple(builder, args[0])
    first = builder.load(counter)
    result.set_valid(builder.icmp_signed("<", first, size))
    result.yield_(cgutils.make_anonymous_struct(builder, [first, builder.sub(size, first)]))
    following = builder.add(first, first.type(_WIDTH), flags=["nsw"])  # "nsw": it can't overflow
    builder.store(following, counter)


# Loading and storing


def _is_flat(array: types.Array) -> bool:
    return array.ndim == 1 and array.is_c_contig and array.dtype in (types.float32, types.float64)


def _vector_in_memory(array: types.Array) -> ir.VectorType:
    return _FLOAT64_VECTOR if array.dtype == types.float64 else _FLOAT32_VECTOR


def _locate_block(
    context: BaseContext, builder: ir.IRBuilder, array: types.Array, args: _Values
) -> tuple[ir.Value, ir.Value]:
    """A block's address, and the number of devices from there on. ``args`` is (array, block, …)."""
    values = context.make_array(array)(context, builder, args[0])
    first, remaining = cgutils.unpack_tuple(builder, args[1])
    if context.enable_boundscheck:  # the array must reach as far as the loop's last device
        last = builder.sub(builder.add(first, remaining), first.type(1))
        cgutils.do_boundscheck(context, builder, last, values.nitems)
    start = builder.gep(values.data, [first])
    address = builder.bitcast(start, _vector_in_memory(array).as_pointer())
    return address, remaining


def _is_full_block(builder: ir.IRBuilder, remaining: ir.Value) -> ir.Value:
    return builder.icmp_signed(">=", remaining, remaining.type(_WIDTH))


def _mask_of_devices(builder: ir.IRBuilder, remaining: ir.Value) -> ir.Value:
    """The lanes of the last block that hold a device."""
    counts = _broadcast(builder, builder.trunc(remaining, _INT32))
    lane_numbers = counts.type(list(range(_WIDTH)))
    return builder.icmp_signed(">", counts, lane_numbers)


def _call_masked(
    builder: ir.IRBuilder, operation: str, array: types.Array, result_type: ir.Type, args: _Values
) -> ir.Value:
    """Call LLVM's masked "load" or "store", which touches no memory outside its mask."""
    name = f"llvm.masked.{operation}.v{_WIDTH}f{array.dtype.bitwidth}.p0"
    function_type = ir.FunctionType(result_type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)


@intrinsic
def load(typing_context: object, array: types.Array, block: types.Type) -> _Intrinsic | None:
    """A block of ``array`` as float64 lanes, with zeros past the last device."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        vector = _vector_in_memory(array)
        result = cgutils.alloca_once(builder, _FLOAT64_VECTOR)

        def set_result(loaded: ir.Value) -> None:
            if vector == _FLOAT32_VECTOR:
                loaded = builder.fpext(loaded, _FLOAT64_VECTOR)
            builder.store(loaded, result)

        address, remaining = _locate_block(context, builder, array, args)
        with builder.if_else(_is_full_block(builder, remaining), likely=True) as (full, partial):
            with full:
                set_result(builder.load(address, align=_ALIGNMENT_BYTES))
            with partial:
                mask = _mask_of_devices(builder, remaining)
                padding = vector(None)  # zeros
                operands = address, _INT32(_ALIGNMENT_BYTES), mask, padding
                set_result(_call_masked(builder, "load", array, vector, operands))
        return builder.load(result)

    if not _is_flat(array):
        return None
    return _LANES(array, _BLOCK), emit


@intrinsic
def store(
    typing_context: object, array: types.Array, block: types.Type, values: types.Type
) -> _Intrinsic | None:
    """Write the lanes ``values`` to a block of ``array``, as far as the last device."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> None:
        written = args[2]
        if _vector_in_memory(array) == _FLOAT32_VECTOR:
            written = builder.fptrunc(written, _FLOAT32_VECTOR)
        address, remaining = _locate_block(context, builder, array, args)
        with builder.if_else(_is_full_block(builder, remaining), likely=True) as (full, partial):
            with full:
                builder.store(written, address, align=_ALIGNMENT_BYTES)
            with partial:
                mask = _mask_of_devices(builder, remaining)
                operands = written, address, _INT32(_ALIGNMENT_BYTES), mask
                _call_masked(builder, "store", array, ir.VoidType(), operands)

    if not _is_flat(array):
        return None
    return types.none(array, _BLOCK, _LANES), emit


# From lanes to one number


def _reduce(
    builder: ir.IRBuilder, vector: ir.Value, combine: Callable[[ir.Value, ir.Value], ir.Value]
) -> ir.Value:
    """Combine the vector's lower half with its upper half, until one number is left."""
    while vector.type.count > 1:
        half = vector.type.count // 2
        lane_numbers = ir.VectorType(_INT32, half)
        lower = builder.shuffle_vector(vector, vector, lane_numbers(list(range(half))))
        upper = builder.shuffle_vector(vector, vector, lane_numbers(list(range(half, 2 * half))))
        vector = combine(lower, upper)
    return builder.extract_element(vector, _INT32(0))


@intrinsic
def total(typing_context: object, values: types.Type) -> _Intrinsic:
    """The sum of the lanes."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        return _reduce(builder, args[0], builder.fadd)

    return types.float64(_LANES), emit


@intrinsic
def highest(typing_context: object, values: types.Type) -> _Intrinsic:
    """The largest of the lanes."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        def larger(left: ir.Value, right: ir.Value) -> ir.Value:
            return builder.select(builder.fcmp_ordered(">", left, right), left, right)

        return _reduce(builder, args[0], larger)

    return types.float64(_LANES), emit
