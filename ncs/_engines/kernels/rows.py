"""Two operations on the rows of grids, four numbers at a time. They make a dozen states or more twice as fast.

dot(x, y, n)                 is    x[:n] @ y[:n]
add_scaled(x, factor, y, n)  does  x[:n] += factor * y[:n]
after(x, k)                  is    x[k:], for those two
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ncs_core._kernels.lanes import keep_loop_rolled

_ONE, _FOUR = (ir.VectorType(ir.DoubleType(), width) for width in (1, 4))
_FUSED = ("contract",)


def _loops(builder: Any, x: Any, y: Any, n: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Emits a loop by fours, and one over the rest. Inside each it yields the piece's type and its two addresses."""
    middle = builder.and_(n, n.type(-4))
    for piece, ends in ((_FOUR, (n.type(0), middle)), (_ONE, (middle, n))):
        with cgutils.for_range_slice(builder, *ends, n.type(piece.count)) as (index, _):
            keep_loop_rolled(builder)
            at_x, at_y = (builder.gep(builder.extract_value(row, 0), [index]) for row in (x, y))
            yield piece, builder.bitcast(at_x, piece.as_pointer()), builder.bitcast(at_y, piece.as_pointer())


def _plus_product(builder: Any, total: Any, factor: Any, address: Any) -> None:
    product = builder.fmul(factor, builder.load(address, align=8), flags=_FUSED)
    builder.store(builder.fadd(builder.load(total, align=8), product, flags=_FUSED), total, align=8)


@intrinsic
def dot(_: Any, x: Any, y: Any, n: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        totals = {piece: cgutils.alloca_once_value(builder, piece(None)) for piece in (_FOUR, _ONE)}
        for piece, at_x, at_y in _loops(builder, *values):
            _plus_product(builder, totals[piece], builder.load(at_x, align=8), at_y)
        a, b, c, d, rest = (
            builder.extract_element(builder.load(total), cgutils.int32_t(i))
            for piece, total in totals.items()
            for i in range(piece.count)
        )
        return builder.fadd(builder.fadd(builder.fadd(a, c), builder.fadd(b, d)), rest)

    return types.float64(x, y, types.intp), emit


@intrinsic
def add_scaled(_: Any, x: Any, factor: Any, y: Any, n: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        alone = builder.insert_element(_ONE(None), values[1], cgutils.int32_t(0))
        for piece, at_x, at_y in _loops(builder, values[0], *values[2:]):
            copies = builder.shuffle_vector(alone, alone, ir.VectorType(cgutils.int32_t, piece.count)(None))
            _plus_product(builder, at_x, copies, at_y)
        return context.get_dummy_value()

    return types.none(x, types.float64, y, types.intp), emit


@intrinsic
def after(_: Any, x: Any, k: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return builder.insert_value(values[0], builder.gep(builder.extract_value(values[0], 0), values[1:]), 0)

    return x(x, types.intp), emit
