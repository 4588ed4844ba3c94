"""What a test needs of a transmitter, a cable and a receiver."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple, Protocol

from ..._types import Samples


class Gains(NamedTuple):
    """In dB, as each radio counts them."""

    tx: float
    rx: float


class Loop(Protocol):
    """Real radios, or simulated ones.

    Attributes:
        input_rate: The receiver's samples a second.
        lowest, highest: The ends of the gains' ranges.
        first: Where a test starts, at the lowest transmit gain.
    """

    input_rate: float
    lowest: Gains
    highest: Gains
    first: Gains

    def exchange(self, samples: Samples, gains: Gains) -> Generator[Samples, None, None]:
        """Send `samples`, and give what is received until they must have come. Close it then."""
