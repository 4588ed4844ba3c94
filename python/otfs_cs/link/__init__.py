"""Turns bytes into bursts and back, on arrays. docs/burst-format.md specifies the bursts."""

from .arq import Arq
from .format.settings import Link
from .receive.burst import Burst
from .receive.burst_receiver import BurstReceiver
from .transmit import BurstBuilder

__all__ = ["Arq", "Burst", "BurstBuilder", "BurstReceiver", "Link"]
