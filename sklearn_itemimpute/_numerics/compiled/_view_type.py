"""Teach numba the arrays that a kernel sees: an address and a shape, with numbers or lanes there.

numba's own arrays cannot hold lanes. They also count references and carry strides, which would
double both the time to compile and the time to run. A view has ``len``, ``shape``, and indices
from 0. One index of a matrix gives its row.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
    unbox,
)

from sklearn_itemimpute._numerics.compiled._arguments import ArrayKind, Kind, TupleKind
from sklearn_itemimpute._numerics.compiled._lane_type import lanes


class ViewType(types.Type):
    """A vector or a matrix, in C's order."""

    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        super().__init__(f"view({dtype}, {ndim})")


def numba_type(kind: Kind) -> types.Type:
    """Return the type that a kernel's argument of this kind has."""
    if isinstance(kind, ArrayKind):
        return ViewType(lanes if kind.has_lanes else from_dtype(kind.dtype), kind.ndim)
    if isinstance(kind, TupleKind):
        fields = [numba_type(field) for field in kind.fields]
        return types.BaseTuple.from_types(fields, kind.cls)
    return types.float64 if kind is float else types.intp


@register_model(ViewType)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view_type: ViewType) -> None:
        members = [
            ("address", types.CPointer(view_type.dtype)),
            ("shape", types.UniTuple(types.intp, view_type.ndim)),
        ]
        super().__init__(manager, view_type, members)


make_attribute_wrapper(ViewType, "shape", "shape")


@unbox(ViewType)
def _unbox_view(view_type: ViewType, python_array: Any, c: Any) -> NativeValue:
    """Take an array's address and shape. The caller keeps it alive."""
    dtype = types.float32 if view_type.dtype == lanes else view_type.dtype
    array_type = types.Array(dtype, view_type.ndim, "A", readonly=True)
    unboxed = c.unbox(array_type, python_array).value
    array = c.context.make_array(array_type)(c.context, c.builder, unboxed)
    view = cgutils.create_struct_proxy(view_type)(c.context, c.builder)
    view.address = c.builder.bitcast(array.data, view.address.type)
    view.shape = array.shape
    c.context.nrt.decref(c.builder, array_type, unboxed)
    return NativeValue(view._getvalue())  # noqa: SLF001  (numba's documented way)


def _index_type(index: types.Type) -> types.Type:
    return types.intp if isinstance(index, types.Integer) else types.UniTuple(types.intp, 2)


def _is_row(view: ViewType, index: types.Type) -> bool:
    return view.ndim == 2 and isinstance(index, types.Integer)


def _address_of(builder: Any, view_type: ViewType, index_type: Any, view: Any, index: Any) -> Any:
    """Return where an entry is, or where a row begins."""
    address = builder.extract_value(view, 0)
    if view_type.ndim == 1:
        return builder.gep(address, [index], inbounds=True)
    row = index if _is_row(view_type, index_type) else builder.extract_value(index, 0)
    n_columns = builder.extract_value(view, [1, 1])
    address = builder.gep(address, [builder.mul(row, n_columns)], inbounds=True)
    if _is_row(view_type, index_type):
        return address
    return builder.gep(address, [builder.extract_value(index, 1)], inbounds=True)


@type_callable(len)
def _type_len(context: Any) -> Callable[..., Any]:
    return lambda view: types.intp if isinstance(view, ViewType) else None


@lower_builtin(len, ViewType)
def _len(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
    return builder.extract_value(values[0], [1, 0])


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Callable[..., Any]:
    def signature(view: types.Type, index: types.Type) -> Any:
        if not isinstance(view, ViewType):
            return None
        result = ViewType(view.dtype, 1) if _is_row(view, index) else view.dtype
        return result(view, _index_type(index))

    return signature


@lower_builtin(operator.getitem, ViewType, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
    address = _address_of(builder, *signature.args, *values)
    if not _is_row(*signature.args):
        return context.unpack_value(builder, signature.return_type, address)
    row = context.get_constant_null(signature.return_type)
    row = builder.insert_value(row, address, 0)
    return builder.insert_value(row, builder.extract_value(values[0], [1, 1]), [1, 0])


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Callable[..., Any]:
    def signature(view: types.Type, index: types.Type, value: types.Type) -> Any:
        if not isinstance(view, ViewType) or _is_row(view, index):
            return None
        return types.none(view, _index_type(index), view.dtype)

    return signature


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
    view_type, index_type, _ = signature.args
    view, index, value = values
    address = _address_of(builder, view_type, index_type, view, index)
    context.pack_value(builder, view_type.dtype, value, address)
    return context.get_dummy_value()
