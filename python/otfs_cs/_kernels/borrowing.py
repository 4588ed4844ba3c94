"""Arrays that a kernel uses without counting references to them."""

from __future__ import annotations

from typing import Any

from numba.core import types
from numba.extending import intrinsic


@intrinsic
def borrowed(_: Any, value: Any) -> Any:
    """`value`, whose arrays, in tuples of any depth, no longer keep their memory alive.

    Numba counts a reference to each array of a record at each call, atomically, which took a
    quarter of a fit's time. Use it only on what Python has passed in, since that outlives the
    call, and return nothing of it.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _unowned(context, builder, signature.args[0], args[0])

    return value(value), emit


def _unowned(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    for index, inner in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        part = _unowned(context, builder, inner, builder.extract_value(value, index))
        value = builder.insert_value(value, part, index)
    return value
