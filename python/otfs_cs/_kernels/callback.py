"""A call from a kernel back into Python, for work that only a user's own object can do."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

_POINTER, _SIZE = ctypes.POINTER(ctypes.c_uint8), ctypes.c_ssize_t
_SIGNATURE = ctypes.CFUNCTYPE(None, _SIZE, _POINTER, _SIZE, _POINTER, _SIZE)


class Callback:
    """Within a `with` block, gives the address by which `call_back` reaches a `function`.

    An exception cannot pass through a kernel, so the first one is raised when the block ends.
    """

    def __init__(
        self, function: Callable[[int, Any, Any], None], dtype: Any = np.complex64
    ) -> None:
        self._dtype = np.dtype(dtype)
        self._function, self._pointer = function, _SIGNATURE(self._call)
        self._error: BaseException | None = None

    def __enter__(self) -> int:
        return ctypes.cast(self._pointer, ctypes.c_void_p).value or 0

    def __exit__(self, *_: object) -> None:
        del self._pointer  # It refers to this object.
        if self._error is not None:
            raise self._error

    def _call(self, number: int, first: Any, first_size: int, second: Any, size: int) -> None:
        try:
            if self._error is None:
                self._function(number, self._array(first, first_size), self._array(second, size))
        except BaseException as error:
            self._error = error

    def _array(self, pointer: Any, size: int) -> Any:
        return np.ctypeslib.as_array(pointer, (size * self._dtype.itemsize,)).view(self._dtype)


@intrinsic
def call_back(_: Any, address: Any, number: Any, first: Any, second: Any) -> Any:
    """Call a `Callback`'s function with a whole number and two flat arrays of its `dtype`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = [args[1]]
        for kind, value in zip(signature.args[2:], args[2:], strict=True):
            array = context.make_array(kind)(context, builder, value)
            values += [array.data, array.nitems]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.none(types.intp, types.intp, first, second), emit
