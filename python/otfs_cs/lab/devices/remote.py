"""A transmitter in a process of its own, for a driver that serves one radio to a process."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, cast

from ..workers import pool
from .device import Settings
from .streams import Transmitter

_held: list[Transmitter] = []  # In the worker.


@contextlib.contextmanager
def remote_transmitter(settings: Settings) -> Iterator[Transmitter]:
    """Yield a stand-in that has a `Transmitter`'s methods. The process ends with the block."""
    with pool(1) as worker:
        worker.submit(_open, settings).result()

        class StandIn:
            def __getattr__(self, method: str) -> Any:
                return lambda *arguments: worker.submit(_call, method, *arguments).result()

        yield cast(Transmitter, StandIn())


def _open(settings: Settings) -> None:
    _held.append(Transmitter(settings))


def _call(method: str, *arguments: Any) -> Any:
    return getattr(_held[0], method)(*arguments)
