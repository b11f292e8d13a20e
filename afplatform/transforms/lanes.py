"""A value for numba kernels that holds several complex numbers in whatever SIMD registers there are.

It has ``+``, ``-``, ``*`` by a real number, ``times_i`` and ``conjugate``. No lane affects another.
Numba's cache of a kernel does not notice changes to this file: after one, touch the kernel's own file.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
_PARTS = 2 * LANES


class _Lanes(types.Type):
    def __init__(self, real: Any) -> None:
        super().__init__(f"afplatform.Lanes({real})")
        self.real = real


@register_model(_Lanes)
def _model(manager: Any, kind: _Lanes) -> Any:
    return models.PrimitiveModel(manager, kind, ir.VectorType(manager[kind.real].get_value_type(), _PARTS))


def _address(context: Any, builder: Any, array: Any, arguments: Any) -> Any:
    first = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
    return builder.bitcast(first, context.get_value_type(_Lanes(array.dtype.underlying_float)).as_pointer())


def _shuffle(builder: Any, one: Any, other: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), _PARTS), order))


@intrinsic
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """``array[start : start + LANES]`` of a contiguous complex array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments), align=4)

    return _Lanes(array.dtype.underlying_float)(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


@intrinsic
def times_i(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [i - 1 if i % 2 else _PARTS + i + 1 for i in range(_PARTS)]
        return _shuffle(builder, arguments[0], builder.fneg(arguments[0]), order)

    return value(value), generate


@intrinsic
def conjugate(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [i + _PARTS * (i % 2) for i in range(_PARTS)]
        return _shuffle(builder, arguments[0], builder.fneg(arguments[0]), order)

    return value(value), generate


@type_callable(operator.add)
@type_callable(operator.sub)
def _type_sum(context: Any) -> Any:
    return lambda one, other: one if isinstance(one, _Lanes) and one == other else None


@type_callable(operator.mul)
def _type_product(context: Any) -> Any:
    return lambda one, other: one if isinstance(one, _Lanes) and isinstance(other, types.Float) else None


@lower_builtin(operator.add, _Lanes, _Lanes)
def _add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fadd(*arguments)


@lower_builtin(operator.sub, _Lanes, _Lanes)
def _subtract(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fsub(*arguments)


@lower_builtin(operator.mul, _Lanes, types.Float)
def _scale(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    factor = context.cast(builder, arguments[1], signature.args[1], signature.args[0].real)
    first = builder.insert_element(arguments[0], factor, ir.IntType(32)(0))
    return builder.fmul(arguments[0], _shuffle(builder, first, first, [0] * _PARTS))
