"""Arrays as bare pointers, for kernels whose loops are too short to pay for NumPy's indexing rules.

`grid(array)` views a C-ordered float array. It takes a full index, or one number for a sub-grid, and has a `len`.
`lane_grid(array)` does the same with the last axis as lanes. No index is checked, and none wraps.

One compiled kernel serves arrays of any shape. Given arrays `with_fixed_shape`, it is compiled once more, with its
loops unrolled, and runs about three times as fast on small matrices.
"""

import math
import operator
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from ncs_core._checks import Array
from ncs_core._kernels.lanes import LANES, as_vectors, keep_loop_rolled, typed

Grid = Any  # what the compiled value is called in annotations


class _GridType(types.Type):
    def __init__(self, shape: tuple[int | None, ...], item: Any) -> None:
        """A length is None unless it is known when compiling."""
        self.shape, self.ndim, self.item = shape, len(shape), item
        super().__init__(f"Grid({shape}, {item})")


@register_model(_GridType)
class _Layout(models.StructModel):
    def __init__(self, manager: Any, kind: _GridType) -> None:
        members = [("data", types.CPointer(kind.item)), ("shape", types.UniTuple(types.intp, kind.ndim))]
        super().__init__(manager, kind, members)


def with_fixed_shape(array: Array, axes: int) -> Array:
    """A view whose last `axes` are one record, so that their lengths are part of its type."""
    return array.reshape(*array.shape[:-axes], -1).view(_record(array.shape[-axes:]))[..., 0]


@cache
def _record(shape: tuple[int, ...]) -> Any:
    return np.dtype([("cells", float, shape)])


def _make(context: Any, builder: Any, kind: _GridType, data: Any, shape: list[Any]) -> Any:
    made = cgutils.create_struct_proxy(kind)(context, builder)
    made.data, made.shape = data, cgutils.pack_array(builder, shape)
    return made._getvalue()


def _lengths(builder: Any, kind: _GridType, shape: Any) -> list[Any]:
    return [builder.extract_value(shape, i) if n is None else cgutils.intp_t(n) for i, n in enumerate(kind.shape)]


def _view(array: Any, item: Any) -> Any:
    shape = (None,) * array.ndim + (array.dtype.typeof("cells").shape if array.dtype != types.float64 else ())
    kind = _GridType(shape[:-1] if item == LANES else shape, item)

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        data = builder.bitcast(source.data, context.get_value_type(item).as_pointer())
        return _make(context, builder, kind, data, _lengths(builder, kind, source.shape))

    return kind(array), emit


@intrinsic
def grid(_: Any, array: Any) -> Any:
    return _view(array, types.float64)


@intrinsic
def lane_grid(_: Any, array: Any) -> Any:
    return _view(array, LANES)


@intrinsic
def scratch(_: Any, kind: Any) -> Any:
    """Working memory shaped like a grid: the grid itself, or if its shape is fixed, cells that can be registers."""

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        if None in kind.shape:
            return values[0]
        with builder.goto_entry_block():
            cells = builder.alloca(context.get_value_type(kind.item), math.prod(kind.shape))
        return _make(context, builder, kind, cells, _lengths(builder, kind, None))

    return kind(kind), emit


def _item_type(kind: Any, index: Any) -> Any:
    if not isinstance(kind, _GridType):
        return None
    left = kind.shape[len(index) if isinstance(index, types.BaseTuple) else 1 :]
    return _GridType(left, kind.item) if left else kind.item


def _locate(context: Any, builder: Any, sig: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address that an index points to, and the shape that remains."""
    source = cgutils.create_struct_proxy(sig.args[0])(context, builder, values[0])
    shape = _lengths(builder, sig.args[0], source.shape)
    if sig.args[0].shape[-1] is None:
        keep_loop_rolled(builder)
    index = cgutils.unpack_tuple(builder, values[1]) if isinstance(sig.args[1], types.BaseTuple) else [values[1]]
    offset = index[0]
    for axis, size in enumerate(shape[1:], 1):
        offset = builder.mul(offset, size)
        if axis < len(index):
            offset = builder.add(offset, index[axis])
    return builder.gep(source.data, [offset], inbounds=True), shape[len(index) :]


typed(operator.getitem, _item_type)
typed(operator.setitem, lambda kind, *_: types.none if isinstance(kind, _GridType) else None)
typed(len, lambda kind: types.intp if isinstance(kind, _GridType) else None)


@lower_builtin(operator.getitem, _GridType, types.Any)
def _load(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    address, shape = _locate(context, builder, sig, values)
    if shape:
        return _make(context, builder, sig.return_type, address, shape)
    return builder.load(address, align=8)


@lower_builtin(operator.setitem, _GridType, types.Any, types.Any)
def _store(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    if sig.args[0].item == LANES:
        (value,) = as_vectors(context, builder, signature(None, sig.args[2]), values[2:])
    else:
        value = context.cast(builder, values[2], sig.args[2], types.float64)
    builder.store(value, _locate(context, builder, sig, values)[0], align=8)
    return context.get_dummy_value()


@lower_builtin(len, _GridType)
def _length(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    source = cgutils.create_struct_proxy(sig.args[0])(context, builder, values[0])
    return _lengths(builder, sig.args[0], source.shape)[0]
