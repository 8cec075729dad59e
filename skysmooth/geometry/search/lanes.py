"""Four floats that compiled loops treat as one number, with the processor's vector instructions.

The compiler vectorises only simple inner loops. With these, four targets can walk a tree together. Lanes take
+, −, * and / with each other and with numbers. Comparing them gives a mask, and masks take &.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from skysmooth.arrays import Array

WIDTH = 4
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
_FLOATS, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _Vector(types.Type):
    pass


_LANES, _MASK = _Vector("skysmooth.Lanes"), _Vector("skysmooth.Mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _LANES else ir.VectorType(ir.IntType(1), WIDTH))


def filled(number: float) -> Lanes:
    """The number in every lane."""


def lanes_of(first: float, second: float, third: float, fourth: float) -> Lanes:
    """One number in each lane."""


def load(array: Array, start: int) -> Lanes:
    """From a contiguous float array, counted as if flat. Nothing checks its end."""


def store(array: Array, start: int, lanes: Lanes) -> None:
    """The inverse of `load`."""


def choose(mask: Mask, where_true: Lanes, where_false: Lanes) -> Lanes:
    """As `numpy.where`."""


def bits(mask: Mask) -> int:
    """An integer with one bit for each lane, the first lane's lowest."""
    raise NotImplementedError


def multiply_add(left: Lanes, right: Lanes, addend: Lanes) -> Lanes:
    """In one step, and with one rounding, where the processor can."""


def _define(function: Any, takes: tuple[Any, ...], gives: Any, build: Callable[..., Any]) -> None:
    """Teach numba a function. `build` gets the code builder and the arguments, with numbers spread over the lanes."""

    def matches(kind: Any, wanted: Any) -> bool:
        if isinstance(wanted, type):
            return isinstance(kind, wanted)
        return kind == wanted or (wanted == _LANES and isinstance(kind, types.Integer | types.Float))

    def result(*kinds: Any) -> Any:
        is_ours = function.__module__ == __name__ or any(isinstance(kind, _Vector) for kind in kinds)
        return gives if is_ours and all(map(matches, kinds, takes)) else None

    def argument(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
        if wanted is types.Array:
            return context.make_array(kind)(context, builder, value).data
        if wanted != _LANES or kind == _LANES:
            return value
        first = builder.insert_element(_FLOATS(None), context.cast(builder, value, kind, types.float64), _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(values, signature.args, takes, strict=True)
        built = build(builder, *(argument(context, builder, *each) for each in given))
        return context.get_dummy_value() if gives == types.none else built

    typers = (  # numba counts arguments
        lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c),
        lambda a, b, c, d: result(a, b, c, d),
    )  # fmt: skip
    type_callable(function)(lambda context: typers[len(takes) - 1])
    if function.__module__ == __name__:
        lower_builtin(function, types.VarArg(types.Any))(lower)
    else:
        for pair in ((takes[0], takes[0]), (takes[0], types.Number), (types.Number, takes[0])):
            lower_builtin(function, *pair)(lower)


def _address(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), _FLOATS.as_pointer())


def _multiply_add(builder: Any, *terms: Any) -> Any:
    name = f"llvm.fmuladd.v{WIDTH}f64"
    known = builder.module.globals.get(name)
    return builder.call(known or ir.Function(builder.module, ir.FunctionType(_FLOATS, [_FLOATS] * 3), name), terms)


def _from_numbers(builder: Any, *numbers: Any) -> Any:
    lanes = _FLOATS(None)
    for lane, number in enumerate(numbers):
        lanes = builder.insert_element(lanes, number, _INDEX(lane))
    return lanes


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(sign, left, right), left, right)


_define(filled, (_LANES,), _LANES, lambda builder, lanes: lanes)
_define(lanes_of, (types.float64,) * WIDTH, _LANES, _from_numbers)
_define(load, (types.Array, types.Integer), _LANES, lambda builder, *at: builder.load(_address(builder, *at), align=8))
_define(
    store,
    (types.Array, types.Integer, _LANES),
    types.none,
    lambda builder, data, start, lanes: builder.store(lanes, _address(builder, data, start), align=8),
)
_define(choose, (_MASK, _LANES, _LANES), _LANES, ir.IRBuilder.select)
_define(
    bits,
    (_MASK,),
    types.int64,
    lambda builder, mask: builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64)),
)
_define(multiply_add, (_LANES,) * 3, _LANES, _multiply_add)
for _function, _build in {
    operator.add: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
    min: _extreme("<"),
    max: _extreme(">"),
}.items():
    _define(_function, (_LANES, _LANES), _LANES, _build)
for _function, _sign in {operator.lt: "<", operator.le: "<=", operator.eq: "==", operator.gt: ">"}.items():
    _define(_function, (_LANES, _LANES), _MASK, _comparison(_sign))
_define(operator.and_, (_MASK, _MASK), _MASK, ir.IRBuilder.and_)
