"""One quantity of several rows as one value, which the compiler keeps in a vector register.

Arithmetic on these lanes is written as for a float, so a formula serves one row or several. The
compiler finds no such form by itself, since it cannot know that the arrays do not overlap.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from knee_common.samples import Floats, Stamps
from knee_fusion.kernels.layout import LANES

_INDEX, _DOUBLE, _FLAGS = ir.IntType(32), ir.DoubleType(), ["contract", "nsz"]
_ARITHMETIC = {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}
_COMPARISONS = {operator.lt: "<", operator.gt: ">"}


class _Wide(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        super().__init__(f"{type(self).__name__}{width}")
        self.width = width


class _Lanes(_Wide):
    """Numbers."""


class _Mask(_Wide):
    """A comparison's results."""


class _Rows(_Wide):
    """Where each row starts."""


@register_model(_Lanes)
@register_model(_Mask)
@register_model(_Rows)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Wide) -> None:
        form = ir.VectorType(ir.IntType(1) if isinstance(kind, _Mask) else _DOUBLE, kind.width)
        pointers = ir.ArrayType(_DOUBLE.as_pointer(), kind.width)
        super().__init__(manager, kind, pointers if isinstance(kind, _Rows) else form)


def _spread(context: Any, builder: Any, kind: Any, value: Any, width: int) -> Any:
    """Lanes as they are, and a number in every lane."""
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.VectorType(_DOUBLE, width)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)(None))


def _operator(function: Any, operands: int, result: type[_Wide], emit: Callable[..., Any]) -> None:
    """Define an operator for lanes, or for lanes and a number."""

    def of_one(a: Any) -> Any:
        return result(a.width) if isinstance(a, _Lanes) else None

    def of_two(a: Any, b: Any) -> Any:
        return of_one(a) or of_one(b)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs, width = zip(signature.args, arguments, strict=True), signature.return_type.width
        return emit(builder, *(_spread(context, builder, *pair, width) for pair in pairs))

    type_callable(function)(lambda _: of_one if operands == 1 else of_two)
    lower_builtin(function, *[_Lanes] * operands)(lower)
    if operands == 2:
        lower_builtin(function, _Lanes, types.Number)(lower)
        lower_builtin(function, types.Number, _Lanes)(lower)


def _builtin(builder: Any, name: str, value: Any) -> Any:
    """LLVM's own function of a number or of lanes."""
    name = f"llvm.{name}.f64" if value.type == _DOUBLE else f"llvm.{name}.v{value.type.count}f64"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _addresses(builder: Any, rows: Any, column: Any) -> list[Any]:
    return [builder.gep(start, [column]) for start in cgutils.unpack_tuple(builder, rows)]


def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = context.get_constant_null(signature.return_type)
    for lane, address in enumerate(_addresses(builder, *arguments)):
        lanes = builder.insert_element(lanes, builder.load(address), _INDEX(lane))
    return lanes


def _scatter(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = _spread(context, builder, signature.args[2], arguments[2], signature.args[0].width)
    for lane, address in enumerate(_addresses(builder, *arguments[:2])):
        builder.store(builder.extract_element(lanes, _INDEX(lane)), address)
    return context.get_dummy_value()


def _read(rows: Any, column: Any) -> Any:
    return _Lanes(rows.width) if isinstance(rows, _Rows) else None


def _written(rows: Any, column: Any, value: Any) -> Any:
    return types.none if isinstance(rows, _Rows) else None


for _function, _name in _ARITHMETIC.items():
    _operator(_function, 2, _Lanes, lambda to, a, b, op=_name: getattr(to, op)(a, b, flags=_FLAGS))
for _function, _name in _COMPARISONS.items():
    _operator(_function, 2, _Mask, lambda to, a, b, op=_name: to.fcmp_ordered(op, a, b))
_operator(operator.iadd, 2, _Lanes, lambda to, a, b: to.fadd(a, b, flags=_FLAGS))
_operator(operator.neg, 1, _Lanes, lambda to, a: to.fneg(a))
_operator(abs, 1, _Lanes, lambda to, a: _builtin(to, "fabs", a))
type_callable(operator.getitem)(lambda _: _read)
type_callable(operator.setitem)(lambda _: _written)
lower_builtin(operator.getitem, _Rows, types.Integer)(_gather)
lower_builtin(operator.setitem, _Rows, types.Integer, types.Any)(_scatter)


def _pointers(context: Any, builder: Any, kind: Any, array: Any, width: int) -> list[Any]:
    """To the first rows of a contiguous array. Where they are too few, the last one repeats."""
    own = context.make_array(kind)(context, builder, array)
    count, *others = cgutils.unpack_tuple(builder, own.shape)
    last, size = builder.sub(count, count.type(1)), count.type(1)
    for length in others:
        size = builder.mul(size, length)
    lanes = (count.type(lane) for lane in range(width))
    rows = [builder.select(builder.icmp_signed("<", lane, last), lane, last) for lane in lanes]
    return [builder.gep(own.data, [builder.mul(row, size)]) for row in rows]


def _first_rows(array: Any, width: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.pack_array(builder, _pointers(context, builder, array, arguments[0], width))

    return _Rows(width)(types.Array(types.float64, array.ndim, "C")), emit


def _across(typing: Any, array: Any) -> Any:
    return _first_rows(array, LANES)


def _both(typing: Any, array: Any) -> Any:
    return _first_rows(array, 2)


def _picked(typing: Any, array: Any, rows: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own = context.make_array(array)(context, builder, arguments[0])
        size = builder.extract_value(own.shape, 1)
        numbers = map(builder.load, _pointers(context, builder, rows, arguments[1], LANES))
        starts = [builder.gep(own.data, [builder.mul(number, size)]) for number in numbers]
        return cgutils.pack_array(builder, starts)

    return _Rows(LANES)(types.float64[:, ::1], types.int64[::1]), emit


def _choose(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        options = arguments[1:]
        if isinstance(condition, _Mask):
            pairs = zip((a, b), options, strict=True)
            options = [_spread(context, builder, *pair, condition.width) for pair in pairs]
        return builder.select(arguments[0], *options)

    result = _Lanes(condition.width) if isinstance(condition, _Mask) else types.float64
    return result(condition, a, b), emit


def _anywhere(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


def _root(typing: Any, value: Any) -> Any:
    return value(value), lambda _, builder, __, arguments: _builtin(builder, "sqrt", arguments[0])


# For kernels only. The first three give rows, of which each column is read and written as lanes.
# Columns count on through all axes after the first.
across: Callable[[Floats], Floats] = intrinsic(_across)  # the first, up to LANES
picked: Callable[[Floats, Stamps], Floats] = intrinsic(_picked)  # as many, by their numbers
both: Callable[[Floats], Floats] = intrinsic(_both)  # the first two
anywhere: Callable[[bool], bool] = intrinsic(_anywhere)  # whether a comparison holds in any lane
# These take floats too.
choose: Callable[[bool, float, float], float] = intrinsic(_choose)  # a if the condition holds, or b
root: Callable[[float], float] = intrinsic(_root)
