"""Teach numba the lanes of ``_lanes.py``, as one of LLVM's vectors.

Plain loops over a last axis would not do: LLVM keeps no running sum in a register across them.
LLVM splits a vector to suit any processor. Every operation here is rounded as IEEE 754 says, and
none is fused or reordered, so all processors give the same bits.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from sklearn_itemimpute._numerics.compiled._lanes import N_LANES, in_any_lane, look_up, where

_INDEX = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), N_LANES)
_INTEGERS = ir.VectorType(_INDEX, N_LANES)
# numba adds its fast-math flags to any instruction that has none. This one changes no value.
_EXACT = ("nsz",)
# The exponential of anything between these is a normal number in single precision.
_EXP_LIMITS = (-87.0, 88.0)
_EXP_DEGREE = 6
_EXPONENT_BIAS = 127
_MANTISSA_BITS = 23
_PLAIN_NUMBER = (types.Float, types.Integer, types.Boolean)


class LanesType(types.Type):
    """A single-precision number per lane. A comparison gives 1 or 0 in each."""

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        """Let a plain number stand for the same number in every lane."""
        return Conversion.safe if isinstance(other, _PLAIN_NUMBER) else None


lanes = LanesType("lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: LanesType) -> None:
        super().__init__(manager, lanes_type, _FLOATS)


def _broadcast(context: Any, builder: Any, from_type: Any, to_type: Any, value: Any) -> Any:
    single = context.cast(builder, value, from_type, types.float32)
    in_first_lane = builder.insert_element(_FLOATS(None), single, _INDEX(0))
    return builder.shuffle_vector(in_first_lane, in_first_lane, _INTEGERS(None))


for _plain in _PLAIN_NUMBER:
    lower_cast(_plain, LanesType)(_broadcast)


def _define(function: Any, n_arguments: int, build: Callable[..., Any]) -> None:
    """Make a function work lane by lane if an argument has lanes. ``build`` writes the code."""

    def signature(*arguments: types.Type) -> Any:
        return lanes(*[lanes] * n_arguments) if lanes in arguments else None

    # numba reads the number of arguments from the function that gives the signature.
    with_fixed_count: dict[int, Callable[..., Any]] = {
        1: lambda a: signature(a),
        2: lambda a, b: signature(a, b),
        3: lambda a, b, c: signature(a, b, c),
    }
    type_callable(function)(lambda context: with_fixed_count[n_arguments])
    lower_builtin(function, *[LanesType] * n_arguments)(
        lambda context, builder, signature, values: build(builder, *values)
    )


def _constant(value: float) -> Any:
    return _FLOATS([value] * N_LANES)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_EXACT)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(symbol, a, b), _constant(1.0), _constant(0.0)
    )


def _llvm_function(name: str) -> Callable[..., Any]:
    def call(builder: Any, x: Any) -> Any:
        function_type = ir.FunctionType(_FLOATS, [_FLOATS])
        full_name = f"llvm.{name}.v{N_LANES}f32"
        function = builder.module.declare_intrinsic(full_name, fnty=function_type)
        return builder.call(function, [x], fastmath=_EXACT)

    return call


_add = _arithmetic("fadd")
_subtract = _arithmetic("fsub")
_multiply = _arithmetic("fmul")
_divide = _arithmetic("fdiv")


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _is_true(builder: Any, condition: Any) -> Any:
    return builder.fcmp_ordered("!=", condition, _constant(0.0))


def _exp(builder: Any, x: Any) -> Any:
    """Return 2**n * exp(r), with n whole and r so small that Taylor's series is quick."""
    low, high = map(_constant, _EXP_LIMITS)
    x = _smaller(builder, _larger(builder, x, low), high)
    in_base_two = _multiply(builder, x, _constant(1 / math.log(2)))
    n = _llvm_function("floor")(builder, _add(builder, in_base_two, _constant(0.5)))
    r = _subtract(builder, x, _multiply(builder, n, _constant(math.log(2))))
    series = _constant(1 / math.factorial(_EXP_DEGREE))
    for power in reversed(range(_EXP_DEGREE)):
        series = _add(builder, _multiply(builder, series, r), _constant(1 / math.factorial(power)))
    # A power of two is a float with only its exponent's bits set.
    exponent = builder.add(builder.fptosi(n, _INTEGERS), _INTEGERS([_EXPONENT_BIAS] * N_LANES))
    bits = builder.shl(exponent, _INTEGERS([_MANTISSA_BITS] * N_LANES))
    return _multiply(builder, series, builder.bitcast(bits, _FLOATS))


for _functions, _build in [
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), _multiply),
    ((operator.truediv, operator.itruediv), _divide),
    ((operator.lt,), _comparison("<")),
    ((operator.ge,), _comparison(">=")),
    ((operator.gt,), _comparison(">")),
    ((operator.eq,), _comparison("==")),
    ((max,), _larger),
    ((min,), _smaller),
]:
    for _function in _functions:
        _define(_function, 2, _build)
_define(operator.neg, 1, lambda builder, x: _subtract(builder, _constant(0.0), x))
_define(abs, 1, _llvm_function("fabs"))
_define(math.sqrt, 1, _llvm_function("sqrt"))
_define(math.exp, 1, _exp)
_define(where, 3, lambda builder, test, a, b: builder.select(_is_true(builder, test), a, b))


@type_callable(where)
def _type_plain_where(context: Any) -> Callable[..., Any]:
    plain = types.float64(types.boolean, types.float64, types.float64)
    return lambda condition, a, b: None if lanes in (condition, a, b) else plain


@lower_builtin(where, types.Boolean, types.Float, types.Float)
def _plain_where(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
    return builder.select(*values)


@type_callable(in_any_lane)
def _type_in_any_lane(context: Any) -> Callable[..., Any]:
    return lambda condition: types.boolean


@lower_builtin(in_any_lane, types.Any)
def _in_any_lane(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
    if signature.args[0] != lanes:
        return values[0]
    bit_per_lane = builder.bitcast(_is_true(builder, values[0]), ir.IntType(N_LANES))
    return builder.icmp_unsigned("!=", bit_per_lane, bit_per_lane.type(0))


@type_callable(look_up)
def _type_look_up(context: Any) -> Callable[..., Any]:
    return lambda table, index: lanes if index == lanes else types.float64


@lower_builtin(look_up, types.Any, types.Any)
def _look_up(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
    table_type, index_type = signature.args
    table, index = values
    get = context.get_function(operator.getitem, table_type.dtype(table_type, types.intp))

    def entry(position: Any, position_type: types.Type, result_type: types.Type) -> Any:
        whole = context.cast(builder, position, position_type, types.intp)
        return context.cast(builder, get(builder, (table, whole)), table_type.dtype, result_type)

    if index_type != lanes:
        return entry(index, index_type, types.float64)
    entries = _FLOATS(None)
    for lane in map(_INDEX, range(N_LANES)):
        value = entry(builder.extract_element(index, lane), types.float32, types.float32)
        entries = builder.insert_element(entries, value, lane)
    return entries
