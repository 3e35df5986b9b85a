"""Eight float64 values that kernels treat as one, for the loops over devices.

The compiler vectorises a plain loop only past a few dozen devices, and guards each with checks that
cost more than ten devices' arithmetic. Here a loop takes a block of eight devices at a time, and
LLVM lowers it to whatever vectors the processor has::

    for i in blocks(power.size):
        store(out, i, load(power, i) * 0.5)

Lanes have ``+ - * /`` and ``< > >= ==``, with each other or with a number. All of this works only
inside a kernel, on flat contiguous arrays.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_WIDTH = 8
Lanes = Any  # for annotations

_I32 = ir.IntType(32)
_VALUES, _TESTS = ir.VectorType(ir.DoubleType(), _WIDTH), ir.VectorType(ir.IntType(1), _WIDTH)


class _LanesType(types.Type):
    def __init__(self, holds: str) -> None:
        super().__init__(f"lanes of {holds}")
        self.holds = holds


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VALUES if kind.holds == "values" else _TESTS)


_values, _tests = _LanesType("values"), _LanesType("tests")


def _spread(builder: Any, value: Any) -> Any:
    """A number in every lane. Lanes stay as they are."""
    if isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(value.type, _WIDTH), None)
    first = builder.insert_element(blank, value, _I32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_I32, _WIDTH), None))


def _operands(*kinds: Any) -> bool:
    return all(kind in (_values, types.float64) for kind in kinds)


def _operator(symbol: Any, result: _LanesType, emit: Callable[..., Any]) -> None:
    @type_callable(symbol)
    def infer(context: Any) -> Any:
        return lambda a, b: result if _values in (a, b) and _operands(a, b) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_spread(builder, value) for value in args))

    for pair in ((_values, _values), (_values, types.float64), (types.float64, _values)):
        lower_builtin(symbol, *pair)(lower)


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _symbol in (_name, f"i{_name}"):
        _fusing = functools.partial(getattr(ir.IRBuilder, _emit), flags=("contract",))
        _operator(getattr(operator, _symbol), _values, _fusing)
for _name, _test in {"lt": "<", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator(getattr(operator, _name), _tests, lambda b, x, y, t=_test: b.fcmp_ordered(t, x, y))


class _BlockType(types.Type):
    """Where a block of devices begins, and how many devices there are from it on."""


class _BlocksType(types.SimpleIteratorType):
    pass


_block = _BlockType("block")
_blocks = _BlocksType("blocks", _block)


@register_model(_BlockType)
class _BlockModel(models.StructModel):
    def __init__(self, manager: Any, kind: _BlockType) -> None:
        super().__init__(manager, kind, [("first", types.intp), ("left", types.intp)])


@register_model(_BlocksType)
class _BlocksModel(models.StructModel):
    def __init__(self, manager: Any, kind: _BlocksType) -> None:
        super().__init__(
            manager, kind, [("next", types.EphemeralPointer(types.intp)), ("size", types.intp)]
        )


@intrinsic
def blocks(typing: Any, size: Any) -> Any:
    """Iterates over the blocks that cover ``size`` devices."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = cgutils.alloca_once_value(builder, args[0].type(0))
        return cgutils.make_anonymous_struct(builder, [counter, args[0]])

    return _blocks(types.intp), emit


@lower_builtin("iternext", _BlocksType)
@iternext_impl(RefType.BORROWED)
def _next_block(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    counter, size = cgutils.unpack_tuple(builder, args[0])
    first = builder.load(counter)
    result.set_valid(builder.icmp_signed("<", first, size))
    result.yield_(cgutils.make_anonymous_struct(builder, [first, builder.sub(size, first)]))
    builder.store(builder.add(first, first.type(_WIDTH), flags=["nsw"]), counter)


def _access(context: Any, builder: Any, kind: Any, args: Any, whole: Any, part: Any) -> None:
    """Emit ``whole(address)`` for a full block, or ``part(address, mask)`` for the last."""
    array = context.make_array(kind)(context, builder, args[0])
    first, left = cgutils.unpack_tuple(builder, args[1])
    address = builder.bitcast(builder.gep(array.data, [first]), _stored(kind).as_pointer())
    is_full = builder.icmp_signed(">=", left, left.type(_WIDTH))
    with builder.if_else(is_full, likely=True) as (full, short):
        with full:
            whole(address)
        with short:
            counts = _spread(builder, builder.trunc(left, _I32))
            part(address, builder.icmp_signed(">", counts, counts.type(list(range(_WIDTH)))))


def _stored(array: Any) -> Any:
    return _VALUES if array.dtype == types.float64 else ir.VectorType(ir.FloatType(), _WIDTH)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _is_flat(array: Any) -> bool:
    return array.ndim == 1 and array.is_c_contig and array.dtype in (types.float32, types.float64)


@intrinsic
def load(typing: Any, array: Any, block: Any) -> Any:
    """A block of ``array``, with zeros past the last device."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, name = _stored(array), f"llvm.masked.load.v{_WIDTH}f{array.dtype.bitwidth}.p0"
        slot = cgutils.alloca_once(builder, _VALUES)

        def keep(found: Any) -> None:
            builder.store(found if vector == _VALUES else builder.fpext(found, _VALUES), slot)

        def whole(address: Any) -> None:
            keep(builder.load(address, align=4))

        def part(address: Any, mask: Any) -> None:
            keep(_call(builder, name, vector, address, _I32(4), mask, vector(None)))

        _access(context, builder, array, args, whole, part)
        return builder.load(slot)

    return (_values(array, _block), emit) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, block: Any, values: Any) -> Any:
    """Write a block of ``array``, as far as the last device."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector, name = _stored(array), f"llvm.masked.store.v{_WIDTH}f{array.dtype.bitwidth}.p0"
        written = args[2] if vector == _VALUES else builder.fptrunc(args[2], vector)

        def whole(address: Any) -> None:
            builder.store(written, address, align=4)

        def part(address: Any, mask: Any) -> None:
            _call(builder, name, ir.VoidType(), written, address, _I32(4), mask)

        _access(context, builder, array, args, whole, part)

    return (types.none(array, _block, _values), emit) if _is_flat(array) else None


@intrinsic
def zeros(typing: Any) -> Any:
    return _values(), lambda *_: ir.Constant(_VALUES, None)


@intrinsic
def where(typing: Any, test: Any, a: Any, b: Any) -> Any:
    """``a if test else b``, lane by lane, or for plain numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sides = [_spread(builder, value) for value in args[1:]] if test == _tests else args[1:]
        return builder.select(args[0], *sides)

    if test == _tests:
        return (_values(test, a, b), emit) if _operands(a, b) else None
    return types.float64(types.boolean, types.float64, types.float64), emit


def _fold(builder: Any, values: Any, join: Callable[[Any, Any], Any]) -> Any:
    while half := values.type.count // 2:
        picks = (ir.VectorType(_I32, half)(list(range(k, k + half))) for k in (0, half))
        values = join(*(builder.shuffle_vector(values, values, pick) for pick in picks))
    return builder.extract_element(values, _I32(0))


@intrinsic
def total(typing: Any, values: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(_values), lambda _, builder, __, args: _fold(
        builder, args[0], builder.fadd
    )


@intrinsic
def highest(typing: Any, values: Any) -> Any:
    """The largest of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(
            builder, args[0], lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
        )

    return types.float64(_values), emit
