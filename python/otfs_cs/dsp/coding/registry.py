"""Lists the codes. To add one, write a `Code` in a file beside this, and add its line.

The command line runs this file by itself, to learn the names without loading NumPy. So it imports
only the standard library, and a code's module loads on first use.
"""

from __future__ import annotations

import functools
import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .code import Code


class Entry(NamedTuple):
    """Describes one code.

    Attributes:
        number: In a burst's header, 0 to 15. It never changes once released.
        label: For figures and help.
        maker: "module.name" of the class, or of a function, that makes it with no arguments.
        rate: Message bits for each coded bit, in a long frame.
    """

    number: int
    label: str
    maker: str
    rate: float = 1.0


CODES = {
    "none": Entry(0, "uncoded", "uncoded.Uncoded", 1.0),
    "conv": Entry(1, "rate 1/2", "convolutional.Convolutional", 1 / 2),
    "ldpc-1/2": Entry(2, "LDPC rate 1/2", "ldpc.one_half", 1 / 2),
    "ldpc-2/3": Entry(3, "LDPC rate 2/3", "ldpc.two_thirds", 2 / 3),
    "ldpc-3/4": Entry(4, "LDPC rate 3/4", "ldpc.three_quarters", 3 / 4),
    "ldpc-5/6": Entry(5, "LDPC rate 5/6", "ldpc.five_sixths", 5 / 6),
}


@functools.cache
def code_named(name: str) -> Code:
    """Returns the code of that name in `CODES`."""
    if name not in CODES:
        raise ValueError(f"code must be one of {', '.join(CODES)}, not {name!r}")
    module, _, maker = CODES[name].maker.rpartition(".")
    return getattr(importlib.import_module(f".{module}", __package__), maker)()
