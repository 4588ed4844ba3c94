"""Converts SigMF's sample formats, and knows the names that radios' own tools give them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._types import Samples

# As a value of --format, and as the suffix of a raw file.
RAW_NAMES = {
    **dict.fromkeys(("cf32", "fc32", "cfile"), "cf32_le"),
    **dict.fromkeys(("cs16", "sc16", "ci16"), "ci16_le"),
    **dict.fromkeys(("cs8", "sc8", "ci8"), "ci8"),
    "cu8": "cu8",
}
_PATTERN = re.compile(r"([cr])(f32|f64|i32|i24|i16|i8|u32|u16|u8)(_le|_be)?")


@dataclass(frozen=True)
class Datatype:
    """Describes a sample format by SigMF's `name` for it, and NumPy's type of its I or Q."""

    name: str
    component: str

    @classmethod
    def named(cls, name: object) -> Datatype:
        """Parse a SigMF datatype or a raw format's name. The default order is little-endian."""
        text = str(name).strip().lower()
        match = _PATTERN.fullmatch(RAW_NAMES.get(text, text))
        if match is None:
            raise ValueError(
                f"{name!r} is no sample format; use cf32, cs16, cs8, cu8, "
                "or a complex SigMF datatype such as ci16_be"
            )
        kind, size, order = match[2][0], int(match[2][1:]) // 8, match[3] or "_le"
        return cls(
            f"{match[1]}{match[2]}{order if size > 1 else ''}",
            f"{'>' if order == '_be' else '<'}{kind}{size}",
        )

    @property
    def is_real(self) -> bool:
        """Such samples are sound. As complex ones they have no imaginary part."""
        return self.name.startswith("r")

    @property
    def width(self) -> int:
        """Bytes in an I or a Q."""
        return int(self.component[2:])

    @property
    def size(self) -> int:
        """Bytes in a sample."""
        return self.width if self.is_real else 2 * self.width

    @property
    def in_sigmf(self) -> bool:
        """Only WAV files have 24 bits."""
        return self.width != 3

    def as_real(self) -> Datatype:
        """Return the format with the same numbers, one to a sample."""
        return Datatype("r" + self.name[1:], self.component)

    def encode(self, samples: Samples) -> bytes:
        """Invert `decode`, to the nearest step."""
        parts = samples.real if self.is_real else samples.view(np.float32)
        kind, half = self.component[1], 2 ** (8 * self.width - 1)
        if kind == "f":
            return parts.astype(self.component, copy=False).tobytes()
        steps = np.clip(np.rint(parts.astype(float) * half), -half, half - 1)
        return (steps + half * (kind == "u")).astype(self.component).tobytes()

    def decode(self, data: bytes, channels: int = 1, chosen: int | slice = 0) -> Samples:
        """Return one interleaved channel, or a row for each of a slice. Full scale is 1."""
        interleaved = self._numbers(data).reshape(-1, channels, self.size // self.width)
        parts = interleaved.swapaxes(0, 1)[chosen]
        kind, half = parts.dtype.kind, 2 ** (8 * parts.itemsize - 1)
        if kind == "u":  # Before rounding to 24 bits, which would drown a weak cu32 signal.
            parts = (parts ^ parts.dtype.type(half)).astype(f"i{parts.itemsize}")
        with np.errstate(over="ignore", invalid="ignore"):  # The receiver counts bad samples.
            floats = parts.astype(np.float32, order="C")
        if kind != "f":
            floats *= np.float32(1 / half)
        return (floats.astype(np.complex64) if self.is_real else floats.view(np.complex64))[..., 0]

    def _numbers(self, data: bytes) -> NDArray[Any]:
        if self.in_sigmf:
            return np.frombuffer(data, self.component)
        order = self.component[0]
        low_byte = (0, 0), (1, 0) if order == "<" else (0, 1)
        return np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), low_byte).view(f"{order}i4")
