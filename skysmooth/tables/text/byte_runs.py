"""Steps for compiled loops that take many bytes at once, with the processor's vector instructions."""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from skysmooth.arrays import Array

STEP, SHORT = 64, 16  # bytes


def _search(typing_context: Any, codes: Any, start: Any, code: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, index = ir.VectorType(ir.IntType(8), STEP), ir.IntType(32)
        address = builder.gep(context.make_array(codes)(context, builder, arguments[0]).data, [arguments[1]])
        first = builder.insert_element(kind(None), builder.trunc(arguments[2], kind.element), index(0))
        sought = builder.shuffle_vector(first, first, ir.VectorType(index, STEP)(None))
        found = builder.icmp_unsigned("==", builder.load(builder.bitcast(address, kind.as_pointer()), align=1), sought)
        return builder.bitcast(found, ir.IntType(STEP))

    return numba.int64(codes, numba.int64, numba.int64), generate


def _copy(typing_context: Any, source: Any, start: Any, target: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.VectorType(ir.IntType(8), SHORT).as_pointer()
        origin, goal = (
            builder.bitcast(builder.gep(context.make_array(kind)(context, builder, array).data, [offset]), pointer)
            for kind, array, offset in ((source, *arguments[:2]), (target, *arguments[2:]))
        )
        builder.store(builder.load(origin, align=1), goal, align=1)

    return numba.void(source, numba.int64, target, numba.int64), generate


def _lowest(typing_context: Any, bits: Any) -> Any:
    return numba.int64(numba.int64), lambda _, builder, __, arguments: builder.cttz(arguments[0], ir.IntType(1)(0))


def _count(typing_context: Any, bits: Any) -> Any:
    return numba.int64(numba.int64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


# Nothing checks the arrays' ends.
# (codes, start, code): a bit for each of the STEP bytes from `start` on, which is set where the byte is that code.
matches = cast(Callable[[Array, int, int], int], intrinsic(_search))
# (source, start, target, place): copies SHORT bytes.
copy_short = cast(Callable[[Array, int, Array, int], None], intrinsic(_copy))
# The place of a number's lowest set bit, and how many are set.
lowest_bit, bit_count = (cast(Callable[[int], int], intrinsic(own)) for own in (_lowest, _count))
