"""A Numba type for `LANES` values of 16 bits.

Numba widens small integers to 64 bits, which defeats LLVM's vectoriser. These operations are LLVM
vector instructions from the start, on any processor.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 32

_SHORT = ir.IntType(16)
_VECTOR = ir.VectorType(_SHORT, LANES)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes("lanes")


def _at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """The values of a contiguous int16 array from the flat index `first` on."""
    return _lanes(array, first), lambda c, b, s, args: b.load(_at(c, b, s, args), align=2)


@intrinsic
def store(_: Any, array: Any, first: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _at(context, builder, signature, args), align=2)

    return types.void(array, first, value), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One integer in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short = context.cast(builder, args[0], signature.args[0], types.int16)
        first = builder.insert_element(_VECTOR(None), short, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(value), emit


def _binary(operation: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, args: operation(builder, *args)

    return apply


def _named(name: str) -> Any:
    def call(builder: Any, *args: Any) -> Any:
        kind, full = ir.FunctionType(_VECTOR, [_VECTOR] * 2), f"llvm.{name}.v{LANES}i16"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), args)

    return _binary(call)


_B = ir.IRBuilder
add, sub, mul, shift_right = map(_binary, (_B.add, _B.sub, _B.mul, _B.ashr))
bit_and, bit_or, bit_xor = map(_binary, (_B.and_, _B.or_, _B.xor))
minimum, maximum, sub_to_zero = map(_named, ("smin", "smax", "usub.sat"))


@intrinsic
def where_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *args[:2]), *args[2:])

    return _lanes(*[_lanes] * 4), emit
