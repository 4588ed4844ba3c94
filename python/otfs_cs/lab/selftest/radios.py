"""Sends a test's samples through real radios."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterator
from typing import Any, cast

from ..._types import Samples
from ..devices.device import RadioSettings, parsed
from ..devices.streams import Receiver, Transmitter
from ..workers import pool
from .rounds import Gains

_HALF_DUPLEX = {"hackrf"}  # gr-soapy does not pass on what a driver says of this.
_ONE_TO_A_PROCESS = {"plutosdr"}  # Whichever radio is named, it opens the first one again.
_NAMING_KEYS = ("serial", "hackrf", "uri", "hostname")  # How those drivers choose a radio.
_held: list[Transmitter] = []  # In the process of `_remote_transmitter`.


class RadioLoop:
    """Joins two radios into a `Loop`. They stream only during an exchange."""

    def __init__(self, transmitter: Transmitter, receiver: Receiver) -> None:
        self._transmitter, self._receiver = transmitter, receiver
        self.input_rate = receiver.samp_rate
        self.lowest, self.highest = map(Gains, transmitter.gain_range(), receiver.gain_range())
        self.first = Gains(self.lowest.tx, receiver.device.gain_db)

    def exchange(self, samples: Samples, gains: Gains) -> Generator[Samples, None, None]:
        # A LimeSDR calibrates as a stream starts, for the gain that it then has. The receiver
        # starts last, so that it does not hear the transmitter do so.
        with contextlib.ExitStack() as running:
            for radio, gain_db in zip((self._transmitter, self._receiver), gains, strict=True):
                radio.set_gain(gain_db)
                radio.start()
                running.callback(radio.stop)
            for _ in self._backlog():  # While the receiver settles.
                pass
            self._transmitter.write(samples)
            for received in self._receiver:
                yield received
                if self._transmitter.is_drained():
                    break
            yield from self._backlog()

    def _backlog(self) -> Iterator[Samples]:
        count = self._receiver.backlog
        for received in self._receiver:
            yield received
            if (count := count - received.size) <= 0:
                break


def check_pair(tx_args: str, rx_args: str) -> None:
    """Refuse what cannot work, before any radio is touched."""
    sender, listener = _identity(tx_args), _identity(rx_args)
    if sender == listener and (driver := sender[0]) in _HALF_DUPLEX:
        raise ValueError(
            f"a {driver} cannot send and receive at once; name a second radio, as in --tx-device "
            f"{driver} --rx-device rtlsdr, or --tx-device hackrf,hackrf=0 --rx-device "
            "hackrf,hackrf=1"
        )


@contextlib.contextmanager
def radio_loop(tx: RadioSettings, rx: RadioSettings) -> Iterator[RadioLoop]:
    """Set up both radios before either streams, since one chip may serve the two."""
    sender, listener = _identity(tx.args), _identity(rx.args)
    apart = sender != listener and sender[0] == listener[0] and sender[0] in _ONE_TO_A_PROCESS
    with _remote_transmitter(tx) if apart else contextlib.nullcontext(Transmitter(tx)) as radio:
        yield RadioLoop(radio, Receiver(rx))


def _identity(args: str) -> list[str | None]:
    """Return the driver, and then whatever tells its radios apart."""
    return [parsed(args).get(key) for key in ("driver", *_NAMING_KEYS)]


@contextlib.contextmanager
def _remote_transmitter(settings: RadioSettings) -> Iterator[Transmitter]:
    """Yield a stand-in for a `Transmitter` in a process of its own, which ends with the block."""
    with pool(1) as worker:
        worker.submit(_open, settings).result()

        class StandIn:
            def __getattr__(self, method: str) -> Any:
                return lambda *arguments: worker.submit(_call, method, *arguments).result()

        yield cast(Transmitter, StandIn())


def _open(settings: RadioSettings) -> None:
    _held.append(Transmitter(settings))


def _call(method: str, *arguments: Any) -> Any:
    return getattr(_held[0], method)(*arguments)
