"""Makes SIGTERM and SIGHUP end a command as Ctrl-C does, so that it cleans up."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator

_SIGNALS = [it for it in signal.Signals if it.name in ("SIGTERM", "SIGHUP")]
# `timeout` and a closing terminal each signal twice, and the second must not cut the cleaning.
_ECHO_SECONDS = 2


class Stopped(KeyboardInterrupt):
    """Reports that a signal asked the command to end."""

    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.number = number


@contextlib.contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Within the block, SIGTERM and SIGHUP raise `Stopped`."""

    def stop(number: int) -> None:
        raise Stopped(number)

    with _handling(_SIGNALS, stop):
        yield


@contextlib.contextmanager
def ending_with(end: Callable[[], None]) -> Iterator[None]:
    """Within the block, the first of those signals or Ctrl-C calls `end`. A later one stops."""
    ending = False

    def stop(number: int) -> None:
        nonlocal ending
        if ending:
            raise Stopped(number)
        ending = True
        end()

    with _handling([signal.SIGINT, *_SIGNALS], stop):
        yield


@contextlib.contextmanager
def _handling(numbers: list[signal.Signals], action: Callable[[int], None]) -> Iterator[None]:
    """Handle the signals within the block. One that is ignored, as under `nohup`, stays so."""
    quiet_until = 0.0

    def handle(number: int, _: object) -> None:
        nonlocal quiet_until
        if time.monotonic() >= quiet_until:
            quiet_until = time.monotonic() + _ECHO_SECONDS
            action(number)

    with contextlib.ExitStack() as restore:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                restore.callback(signal.signal, number, signal.signal(number, handle))
        yield
