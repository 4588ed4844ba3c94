"""Bytes to bursts and back, on arrays. docs/burst-format.md specifies what goes on the air."""

from .builder import BurstBuilder
from .burst import Burst
from .burst_receiver import BurstReceiver
from .settings import Link

__all__ = ["Burst", "BurstBuilder", "BurstReceiver", "Link"]
