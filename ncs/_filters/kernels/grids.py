"""Arrays as bare pointers, for kernels whose loops are too short to pay for NumPy's indexing rules.

`grid(array)` views a C-ordered float array. It takes a full index, or one number for a sub-grid, and has a `len`.
`lane_grid(array)` does the same with the last axis as lanes. No index is checked, and none wraps.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from ncs_core._kernels.lanes import LANES, as_vectors, keep_loop_rolled, typed

Grid = Any  # what the compiled value is called in annotations


class _GridType(types.Type):
    def __init__(self, ndim: int, item: Any) -> None:
        self.ndim, self.item = ndim, item
        super().__init__(f"Grid({ndim}, {item})")


@register_model(_GridType)
class _Layout(models.StructModel):
    def __init__(self, manager: Any, kind: _GridType) -> None:
        members = [("data", types.CPointer(kind.item)), ("shape", types.UniTuple(types.intp, kind.ndim))]
        super().__init__(manager, kind, members)


def _make(context: Any, builder: Any, kind: _GridType, data: Any, shape: list[Any]) -> Any:
    made = cgutils.create_struct_proxy(kind)(context, builder)
    made.data, made.shape = data, cgutils.pack_array(builder, shape)
    return made._getvalue()


def _view(array: Any, kind: _GridType) -> Any:
    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        data = builder.bitcast(source.data, context.get_value_type(kind.item).as_pointer())
        return _make(context, builder, kind, data, cgutils.unpack_tuple(builder, source.shape)[: kind.ndim])

    return kind(array), emit


@intrinsic
def grid(_: Any, array: Any) -> Any:
    return _view(array, _GridType(array.ndim, types.float64))


@intrinsic
def lane_grid(_: Any, array: Any) -> Any:
    return _view(array, _GridType(array.ndim - 1, LANES))


def _item_type(kind: Any, index: Any) -> Any:
    if not isinstance(kind, _GridType):
        return None
    left = kind.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return _GridType(left, kind.item) if left else kind.item


def _locate(context: Any, builder: Any, sig: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address that an index points to, and the shape that remains."""
    source = cgutils.create_struct_proxy(sig.args[0])(context, builder, values[0])
    shape = cgutils.unpack_tuple(builder, source.shape)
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
    keep_loop_rolled(builder)
    return builder.load(address, align=8)


@lower_builtin(operator.setitem, _GridType, types.Any, types.Any)
def _store(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    keep_loop_rolled(builder)
    if sig.args[0].item == LANES:
        (value,) = as_vectors(context, builder, signature(None, sig.args[2]), values[2:])
    else:
        value = context.cast(builder, values[2], sig.args[2], types.float64)
    builder.store(value, _locate(context, builder, sig, values)[0], align=8)
    return context.get_dummy_value()


@lower_builtin(len, _GridType)
def _length(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return builder.extract_value(cgutils.create_struct_proxy(sig.args[0])(context, builder, values[0]).shape, 0)
