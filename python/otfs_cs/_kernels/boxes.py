"""Large records that kernels pass to each other by reference.

Numba passes a named tuple by value, and counts a reference to each of its arrays at every call.
For a record of twenty arrays that took a quarter of a fit's time, and doubled its compile time.
A box is read as its record is, but it cannot cross to or from Python.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from .signatures import numba_type


class Box(types.Type):
    """A named tuple of type `record` on the heap."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"otfs_cs.Box({record})")


@register_model(Box)
class _BoxModel(models.StructModel):
    def __init__(self, manager: Any, box: Box) -> None:
        members = [("meminfo", types.MemInfoPointer(types.uint8)), ("data", types.voidptr)]
        super().__init__(manager, box, members)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Box

    def generic_resolve(self, box: Box, name: str) -> Any:
        return dict(zip(box.record.fields, box.record, strict=True)).get(name)


def _place(context: Any, builder: Any, record: Any, data: Any) -> Any:
    return builder.bitcast(data, context.get_value_type(record).as_pointer())


@lower_getattr_generic(Box)
def _field(context: Any, builder: Any, box: Box, value: Any, name: str) -> Any:
    index = box.record.fields.index(name)
    record = _place(context, builder, box.record, builder.extract_value(value, 1))
    field = builder.load(cgutils.gep_inbounds(builder, record, 0, index))
    return impl_ret_borrowed(context, builder, box.record[index], field)


@intrinsic
def boxed(_: Any, record: Any) -> Any:
    """The `record` in a box, which keeps its arrays alive."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = context.get_constant(types.uintp, context.get_abi_sizeof(args[0].type))
        box = context.make_helper(builder, signature.return_type)
        release = _destructor(context, builder.module, record)
        box.meminfo = context.nrt.meminfo_alloc_dtor(builder, size, release)
        box.data = context.nrt.meminfo_data(builder, box.meminfo)
        context.nrt.incref(builder, record, args[0])
        builder.store(args[0], _place(context, builder, record, box.data))
        return box._getvalue()

    return Box(record)(record), emit


@intrinsic
def named(_: Any, record: Any, values: Any) -> Any:
    """A `record` of that class, with all records within it, from its `plain_tuple`.

    That must be an argument from Python, which keeps it alive. So references to its arrays are not
    counted, and they must not be returned.
    """
    kind = numba_type(record.instance_class)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _uncounted(context, builder, kind, args[1])  # The two lie alike in memory.

    return (
        (kind(record, values), emit) if values == numba_type(record.instance_class, True) else None
    )


def plain_tuple(record: tuple[Any, ...]) -> tuple[Any, ...]:
    """The `record`, and all within it, without names."""
    return tuple(plain_tuple(it) if isinstance(it, tuple) else it for it in record)


def _uncounted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    for i, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        field = _uncounted(context, builder, part, builder.extract_value(value, i))
        value = builder.insert_value(value, field, i)
    return value


def _destructor(context: Any, module: Any, record: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, cgutils.intp_t, cgutils.voidptr_t])
    function = ir.Function(module, kind, module.get_unique_name("release_box"))
    function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
    contents = builder.load(_place(context, builder, record, function.args[0]))
    context.nrt.decref(builder, record, contents)
    builder.ret_void()
    return function
