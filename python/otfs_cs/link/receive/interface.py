"""Defines what `BurstReceiver` asks of a burst format."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..._types import Indices, Matrix, Samples
from ...dsp.synchronization.sample_buffer import SampleBuffer
from .burst import Burst

# Symbols that a burst's last part has to spare on each side, for a clock that is 100 ppm off.
ALLOWANCE = 40
DC_MATTERS = 0.05  # Stray DC with this share of the noise's power is worth a second reading.


class Candidate(NamedTuple):
    """What may be a preamble.

    Attributes:
        start: Its first sample.
        offset: Its frequency in cycles a period, up to whole ones.
        faint: Whether a payload could score as much by chance.
    """

    start: int
    offset: float
    faint: bool = False


class Excerpt(NamedTuple):
    """Each antenna's samples, from number `start` on."""

    samples: Matrix[Samples]
    start: int

    def alone(self) -> SampleBuffer:
        """The first antenna's."""
        return SampleBuffer.of(self.samples[0], self.start)


class Hurry(Protocol):
    """Tells a burst when to give up. Python calls it, and a kernel reads its `flags`."""

    flags: Indices

    def __call__(self) -> bool:
        """Before any unusual effort."""


class Miss(NamedTuple):
    """A preamble that led to no header: its first sample, and the count that it went into."""

    start: int
    kind: str


class Reception(Protocol):
    """One burst: `read_header`, then `prepare` and `step` for each part of it, then `finish`.

    Attributes:
        start: The first sample that the next step may use.
        end: The sample after the last that it may use, as far as that can be told yet.
        dc: What the header found of DC at each antenna. Steps get samples that are without it.
        signal: The header's received power at each,
        noise: and that of all else in its band.
    """

    start: int
    end: int
    dc: list[complex]
    signal: list[float]
    noise: list[float]

    @property
    def complete(self) -> bool:
        """Whether more samples could change nothing."""

    def read_header(self) -> bool:
        """False if it is damaged. Raises `UnsupportedHeader`."""

    def prepare(self) -> None:
        """Before each step, any work that needs none of its samples. It may change `dc`."""

    def step(self, excerpt: Excerpt, hurry: Hurry) -> None:
        """Take all that lies in the `excerpt`."""

    def finish(self, hurried: bool) -> Burst:
        """The burst, decoded or not. If `hurried`, its paths may be left out."""


class Acquirer(Protocol):
    """Finds where bursts begin.

    Attributes:
        lead: Samples before a preamble's start that `acquire` and `read_header` need,
        head: and samples from it on. No burst is shorter.
        delay: Samples from a preamble's start after which `search` has told of it.
        memory: The most samples before the latest that `search` or a burst's next step may need.
    """

    lead: int
    head: int
    delay: int
    memory: int

    def reset(self) -> None:
        """Start a new stream."""

    def load_kernels(self) -> None:
        """Load those that one clean burst does not reach."""

    def search(self, buffers: list[SampleBuffer]) -> list[Candidate]:
        """Those that have become ready to judge."""

    def acquire(self, head: Excerpt, preamble: Candidate) -> Reception | None:
        """The burst behind a preamble, or None if no pilot is there. The `head` is only lent."""
