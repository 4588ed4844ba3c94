"""Which Soapy drivers are installed. It needs the standard library alone until it is called."""

from __future__ import annotations

import ctypes
from pathlib import Path

_KEYS = {"lms7": "lime"}  # Where a driver's key is not its file's name.


def driver_keys() -> list[str]:
    """The names that `driver=` takes. They come from the files' names, since none is loaded."""
    names = (it.stem.lower().removeprefix("lib").removesuffix("support") for it in soapy_modules())
    return sorted({_KEYS.get(name, name) for name in names})


def soapy_modules() -> list[Path]:
    """The driver files that gr-soapy would load. None is loaded, so no device is looked for."""
    from gnuradio.soapy import soapy_python

    # By way of the bindings, this is the very SoapySDR that GNU Radio uses.
    library, count = ctypes.CDLL(soapy_python.__file__), ctypes.c_size_t()
    library.SoapySDR_listModules.restype = ctypes.POINTER(ctypes.c_char_p)
    names = library.SoapySDR_listModules(ctypes.byref(count))
    modules = [Path(name.decode(errors="surrogateescape")) for name in names[: count.value]]
    library.SoapySDRStrings_clear(ctypes.byref(names), count)
    return modules
