"""The compiled forms of what Numba lacks and LLVM has: 128-bit sums, and a fused multiply-add."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from beamdsp.models.fixed.rounding import biased_shift
from beamdsp.models.kernels.scalars import divide_products, fused_multiply_add

WORD, DOUBLE_WORD = ir.IntType(64), ir.IntType(128)

register_jitable(biased_shift)


@intrinsic
def _divide_products(typing: Any, left: Any, right: Any, shift: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = DOUBLE_WORD(0)
        for index in range(left.count):
            factors = [
                builder.sext(builder.extract_value(operands, index), DOUBLE_WORD)
                for operands in arguments[:2]
            ]
            total = builder.add(total, builder.mul(*factors))
        # The mask tells LLVM that the shift stays within one word, which saves a branch.
        places = builder.and_(arguments[2], WORD(63))
        quotient = builder.trunc(builder.ashr(total, builder.zext(places, DOUBLE_WORD)), WORD)
        mask = builder.sub(builder.shl(WORD(1), places), WORD(1))
        remainder = builder.and_(builder.trunc(total, WORD), mask)
        return context.make_tuple(builder, signature.return_type, (quotient, remainder))

    operands = types.UniTuple(types.int64, left.count)
    return types.UniTuple(types.int64, 2)(operands, operands, types.int64), emit


@overload(divide_products)
def _(left, right, shift):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
    return lambda left, right, shift: _divide_products(left, right, shift)


@intrinsic
def _fused_multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@overload(fused_multiply_add)
def _compiled_fused_multiply_add(a, b, c):  # type: ignore[no-untyped-def]
    return lambda a, b, c: _fused_multiply_add(a, b, c)
