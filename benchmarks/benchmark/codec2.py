"""codec2's data modems for short wave, as a baseline. Debian's package is codec2."""

from __future__ import annotations

import ctypes
import ctypes.util
from typing import Any

import numpy as np

from .timing import Array

MODES = {"datac1": 10, "datac0": 14}
_CENTRE = 1500 / 8000  # Of its sound, in cycles a sample.
_LEVEL = 4000  # The RMS that its receiver gets, of 32767.
_HANDLE = ctypes.c_void_p


def library() -> Any:
    """The library, or None if it is not installed."""
    if (name := ctypes.util.find_library("codec2")) is None:
        return None
    codec2 = ctypes.CDLL(name)
    codec2.freedv_open.restype, codec2.freedv_gen_crc16.restype = _HANDLE, ctypes.c_ushort
    return codec2


class Modem:
    """One frame to a burst, between a preamble and a postamble, with the mode's own clipping.

    Samples are the complex envelope of its sound, at 8000 a second, with a peak of 1.

    Attributes:
        length: The bytes of payload in a frame.
    """

    def __init__(self, mode: str) -> None:
        self._codec2, self._mode = library(), MODES[mode]
        self._sender = _HANDLE(self._codec2.freedv_open(self._mode))
        self.length = self._codec2.freedv_get_bits_per_modem_frame(self._sender) // 8 - 2

    def build(self, payload: bytes) -> Array:
        codec2, sender = self._codec2, self._sender
        frame = payload + codec2.freedv_gen_crc16(payload, len(payload)).to_bytes(2, "big")
        parts = np.zeros((3, codec2.freedv_get_n_tx_modem_samples(sender)), np.complex64)
        rooms = [_HANDLE(it.ctypes.data) for it in parts]
        before = codec2.freedv_rawdatapreamblecomptx(sender, rooms[0])
        codec2.freedv_rawdatacomptx(sender, rooms[1], frame)
        after = codec2.freedv_rawdatapostamblecomptx(sender, rooms[2])
        samples = np.concatenate([parts[0, :before], parts[1], parts[2, :after]])
        samples /= abs(samples).max()  # It clips its samples, and is not charged for more.
        return np.asarray(samples * np.exp(-2j * np.pi * _CENTRE * np.arange(samples.size)))

    def receive(self, samples: Array) -> list[bytes]:
        """The payloads whose CRC holds, by a receiver that has heard nothing before."""
        codec2, payloads, start = self._codec2, [], 0
        receiver = _HANDLE(codec2.freedv_open(self._mode))
        codec2.freedv_set_frames_per_burst(receiver, 1)
        sound = samples * np.exp(2j * np.pi * _CENTRE * np.arange(samples.size))
        sound = (sound * _LEVEL / sound.std()).astype(np.complex64)
        frame = ctypes.create_string_buffer(self.length + 2)
        while (end := start + codec2.freedv_nin(receiver)) <= sound.size:
            if codec2.freedv_rawdatacomprx(receiver, frame, _HANDLE(sound[start:].ctypes.data)):
                payloads.append(frame.raw[:-2])
            start = end
        codec2.freedv_close(receiver)
        return payloads
