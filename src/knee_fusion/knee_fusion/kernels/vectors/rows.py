"""A row of the covariance as one value, which the compiler keeps in vector registers.

Nearly all of the filter's work is adding a multiple of one row to another. Written as loops, that
runs much slower, since the compiler cannot know that the rows do not overlap.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NewType

from llvmlite import ir
from numba import types
from numba.core.cgutils import pack_struct
from numba.extending import intrinsic, models, register_model

from knee_common.samples import Floats
from knee_fusion.kernels.layout import STATES

Row = NewType("Row", object)

# One vector of all the states would be shuffled and spilled, since its length is no power of two.
_STARTS = range(0, STATES, 8)
_PARTS = [ir.VectorType(ir.DoubleType(), min(8, STATES - start)) for start in _STARTS]
_VECTORS, _INDEX = ir.LiteralStructType(_PARTS), ir.IntType(32)


class _RowType(types.Type):  # type: ignore[misc]
    pass


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTORS)


_ROW, _ARRAY = _RowType("Row"), types.float64[::1]


def _addresses(context: Any, builder: Any, array: Any) -> list[Any]:
    data = context.make_array(_ARRAY)(context, builder, array).data
    return [
        builder.bitcast(builder.gep(data, [_INDEX(start)]), part.as_pointer())
        for start, part in zip(_STARTS, _PARTS, strict=True)
    ]


def _parts(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, i) for i in range(len(_PARTS))]


def _times(builder: Any, number: Any, value: Any) -> list[Any]:
    products = []
    for part in _parts(builder, value):
        first = builder.insert_element(part.type(None), number, _INDEX(0))
        lanes = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, part.type.count)(None))
        products.append(builder.fmul(lanes, part, flags=["contract"]))
    return products


def _row(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, arguments[0])
        return pack_struct(builder, [builder.load(address, align=8) for address in addresses])

    return _ROW(_ARRAY), emit


def _put_row(typing: Any, array: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = _addresses(context, builder, arguments[0])
        for part, address in zip(_parts(builder, arguments[1]), addresses, strict=True):
            builder.store(part, address, align=8)

    return types.void(_ARRAY, _ROW), emit


def _scaled(typing: Any, k: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return pack_struct(builder, _times(builder, *arguments))

    return _ROW(types.float64, _ROW), emit


def _plus(typing: Any, a: Any, k: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(_parts(builder, arguments[0]), _times(builder, *arguments[1:]), strict=True)
        return pack_struct(builder, [builder.fadd(*pair, flags=["contract"]) for pair in pairs])

    return _ROW(_ROW, types.float64, _ROW), emit


def _inner_product(typing: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(*(_parts(builder, one) for one in arguments), strict=True)
        terms = [builder.fmul(*pair, flags=["contract"]) for pair in pairs]
        while len(terms) > 1 or terms[0].type.count > 1:
            first = terms.pop(0)
            if terms and terms[0].type == first.type:
                terms[0] = builder.fadd(first, terms[0], flags=["contract"])
            else:
                terms.insert(0, builder.fadd(*_halves(builder, first)))
        return builder.extract_element(terms[0], _INDEX(0))

    return types.float64(_ROW, _ROW), emit


def _halves(builder: Any, vector: Any) -> list[Any]:
    size = vector.type.count // 2
    lanes = (ir.VectorType(_INDEX, size)(list(range(at, at + size))) for at in (0, size))
    return [builder.shuffle_vector(vector, vector, one) for one in lanes]


def _zero_row(typing: Any) -> Any:
    return _ROW(), lambda *_: _VECTORS(None)


# For kernels only. An array must be contiguous, and hold at least STATES numbers.
row: Callable[[Floats], Row] = intrinsic(_row)
put_row: Callable[[Floats, Row], None] = intrinsic(_put_row)
scaled: Callable[[float, Row], Row] = intrinsic(_scaled)  # k·a
plus: Callable[[Row, float, Row], Row] = intrinsic(_plus)  # a + k·b
inner_product: Callable[[Row, Row], float] = intrinsic(_inner_product)
zero_row: Callable[[], Row] = intrinsic(_zero_row)
