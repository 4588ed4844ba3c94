"""Runs blocks in real flowgraphs for qa tests, with a time limit and odd chunk sizes.

The helpers need no test framework, so they work under `gr_unittest` and pytest. docs/gnuradio.md
has an example.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _checks
from ._types import Complexes
from .blocks.base import Block
from .blocks.tags import paths_from_pmt
from .dsp.channel.paths import Paths

__all__ = [
    "Inbox",
    "Output",
    "assert_paths_close",
    "collected",
    "connect_idle_source",
    "finish",
    "gaussian",
    "make_tag",
    "post",
    "run",
    "run_chain",
    "running",
    "source",
    "wait_until",
]

TIME_LIMIT = 60.0

# GNU Radio's letter for each type of item. A C++ block tells only a size: the first that fits.
_LETTERS = {"complex64": "c", "float32": "f", "int32": "i", "int16": "s", "uint8": "b", "int8": "b"}


class Output(NamedTuple):
    """Holds what left a chain: items, (offset, key, PMT) tags, and messages by port name."""

    data: NDArray[Any]
    tags: list[tuple[int, str, Any]]
    messages: dict[str, list[Any]]

    def offsets(self, key: str) -> list[int]:
        """Returns where the tags named `key` lie."""
        return [offset for offset, name, _ in self.tags if name == key]

    def values(self, key: str) -> list[Any]:
        """Returns the PMTs of the tags named `key`."""
        return [value for _, name, value in self.tags if name == key]


class Inbox(Block):
    """Collects the messages on port "in" in its list `received`."""

    def __init__(self) -> None:
        super().__init__("inbox")
        self.received: list[Any] = []
        self._listen("in", self._keep)

    def drain(self) -> list[Any]:
        """Returns all messages once the flowgraph has ended, even those that came as it did."""
        while self._handle_next("in"):
            pass
        return self.received

    def _keep(self, message: Any) -> None:
        self.received.append(message)


def run_chain(
    data: ArrayLike | bytes,
    *chain: Any,
    tags: Iterable[Any] = (),
    chunk: int | None = None,
    ports: Iterable[tuple[Any, str]] = (),
    time_limit: float = TIME_LIMIT,
    dtype: DTypeLike | None = None,
) -> Output:
    """Send `data` through the blocks of `chain`, and raise the `error` of any that failed.

    Items are complex64, float32, int32, int16 or bytes. A plain `gr.sync_block` that raises has no
    `error`: GNU Radio logs the exception, and the run times out.

    Args:
        data: Numbers or bytes. They are converted to the type that the first block takes.
        chain: Blocks with one stream in and one out. The last may be a sink.
        tags: On the input, from `make_tag`.
        chunk: The most items that the source and each block make in a call. It is set on each
            block, since the limit of `start()` does not reach them. Hierarchical blocks ignore it.
        ports: The (block, name) message ports to record.
        time_limit: Seconds, after which the flowgraph is stopped and TimeoutError raised.
        dtype: Of the output. None takes the last block's, and four bytes from C++ as float32.
    """
    if not chain:
        raise ValueError("run_chain needs at least one block after the data")
    top = gr.top_block()
    head = source(data, tags, dtype=_item_type(chain[0], "in", np.asarray(data).dtype))
    has_output = chain[-1].output_signature().max_streams() != 0
    if dtype is None:
        dtype = _item_type(chain[-1], "out") if has_output else np.complex64
    sink = getattr(blocks, f"vector_sink_{_letter(dtype)}")()
    top.connect(head, *chain, *([sink] if has_output else []))
    if chunk:
        for block in (head, *chain):
            if hasattr(block, "set_max_noutput_items"):  # A hierarchical block may not have it.
                block.set_max_noutput_items(max(chunk, block.output_multiple()))
    inboxes: dict[str, Inbox] = {}
    for block, name in ports:
        if name in inboxes:
            raise ValueError(f"two ports are named {name!r}; record one of them with an Inbox")
        inboxes[name] = Inbox()
        top.msg_connect(block, name, inboxes[name], "in")
    run(top, time_limit)
    for block in chain:
        if isinstance(error := getattr(block, "error", None), Exception):
            raise error
    return collected(sink, {name: inbox.drain() for name, inbox in inboxes.items()}, dtype)


def assert_paths_close(
    actual: Any,
    expected: Any,
    *,
    delay: float = 0.05,
    doppler: float = 0.05,
    gain: float | None = 0.05,
    ignore_below: float = 0.0,
) -> None:
    """Raise AssertionError unless each path has a partner of its own in the other set.

    Args:
        actual, expected: `Paths`, or a tag's value, message or PDU that holds some. In any order.
        delay: How far partners may lie apart, in samples.
        doppler: The same in bins.
        gain: The greatest magnitude of their complex gains' difference. None leaves gains out.
        ignore_below: A path whose gain is smaller than this needs no partner.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line.
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    found, true = (it if isinstance(it, Paths) else paths_from_pmt(it) for it in (actual, expected))
    limits = {"delay": delay, "doppler": doppler, **({} if gain is None else {"gain": gain})}
    close = np.ones((len(found), len(true)), bool)
    for name, limit in limits.items():
        gaps = np.abs(getattr(found, name)[:, None] - getattr(true, name))
        close &= gaps <= _checks.real(name, limit, 0)
    least = _checks.real("ignore_below", ignore_below, 0)
    extra, missing = np.abs(found.gain) >= least, np.abs(true.gain) >= least
    # Nearest first could take the only partner of another path.
    worth = close * (extra[:, None].astype(int) + missing)
    for row, column in zip(*linear_sum_assignment(worth, maximize=True), strict=True):
        if close[row, column]:
            extra[row] = missing[column] = False
    if extra.any() or missing.any():
        within = ", ".join(f"{name} {limit:g}" for name, limit in limits.items())
        lines = [*_listed("expected", true, missing), *_listed("actual", found, extra)]
        raise AssertionError("\n".join([f"the paths do not agree within {within}", *lines]))


def gaussian(count: int, seed: int = 0) -> Complexes:
    """Returns complex noise of unit power."""
    return np.random.default_rng(seed).normal(0, 0.5**0.5, 2 * count).view(np.complex128)


def make_tag(offset: int, key: str, value: Any = pmt.PMT_T) -> Any:
    """Makes a stream tag. Its `value` is a PMT."""
    tag = gr.tag_t()
    tag.offset, tag.key, tag.value = offset, pmt.intern(key), value
    return tag


def source(
    data: ArrayLike | bytes,
    tags: Iterable[Any] = (),
    repeat: bool = False,
    dtype: DTypeLike = np.complex64,
) -> Any:
    """Makes a vector source of `data`."""
    letter = _letter(dtype)
    values = np.frombuffer(data, np.uint8) if isinstance(data, bytes) else np.asarray(data)
    if values.dtype.kind == "c" and letter != "c":
        raise ValueError(f"the data is complex, but the stream is {np.dtype(dtype)}")
    items = values.astype(np.uint8 if letter == "b" else dtype).tolist()
    return getattr(blocks, f"vector_source_{letter}")(items, repeat, 1, list(tags))


def collected(
    sink: Any, messages: dict[str, list[Any]] | None = None, dtype: DTypeLike = np.complex64
) -> Output:
    """Returns the `Output` that a vector sink of `dtype` holds."""
    tags = [(tag.offset, pmt.symbol_to_string(tag.key), tag.value) for tag in sink.tags()]
    tags.sort(key=lambda tag: tag[0])
    return Output(np.array(sink.data()).astype(dtype), tags, messages or {})


def connect_idle_source(top: Any, block: Any, port: str) -> None:
    """Put a message port in a flowgraph that sends it nothing and never ends by itself.

    Use it with `post` in place of a Message Strobe. In GNU Radio 3.10.5, one with a long period can
    hang or abort a flowgraph that is stopped just after its start.
    """
    top.msg_connect(pdu.pdu_set(pmt.PMT_NIL, pmt.PMT_NIL), "pdus", block, port)


def post(block: Any, port: str, message: Any) -> None:
    """Give a PMT to a block's message port, before or after the start."""
    block.to_basic_block()._post(pmt.intern(port), message)


def finish(top: Any, time_limit: float = TIME_LIMIT) -> None:
    """Wait for a started flowgraph to end by itself. Stop it and raise TimeoutError if not."""
    waiter = threading.Thread(target=gr.top_block_wait_unlocked, args=(top._impl,), daemon=True)
    waiter.start()
    waiter.join(time_limit)
    if waiter.is_alive():
        top.stop()
        waiter.join(5)
        raise TimeoutError(f"the flowgraph was still running after {time_limit} s")


def run(top: Any, time_limit: float = TIME_LIMIT) -> None:
    """Does `top.run()`, with a time limit."""
    top.start()
    finish(top, time_limit)


@contextlib.contextmanager
def running(top: Any) -> Iterator[Any]:
    """Run an endless flowgraph for the length of a `with` statement."""
    top.start()
    try:
        yield top
    finally:
        top.stop()
        finish(top)


def wait_until(condition: Callable[[], object], time_limit: float = TIME_LIMIT) -> None:
    """Return once `condition()` is true, or raise TimeoutError."""
    deadline = time.monotonic() + time_limit
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"the condition was still false after {time_limit} s")
        time.sleep(0.002)


def _item_type(block: Any, side: str, *preferred: DTypeLike) -> DTypeLike:
    """The type of the first stream on the `side` "in" or "out"."""
    signature = getattr(block, f"{side}put_signature")()
    if not signature.max_streams():
        raise ValueError(f"{block.name()} has no stream {side}put; build a top_block, and use run")
    if declared := getattr(block, f"{side}_sig", None):  # Python blocks have it.
        preferred = declared().port_types(1)
    size = signature.sizeof_stream_item(0)
    for kind in (np.dtype(each) for each in (*preferred, *_LETTERS)):
        if kind.name in _LETTERS and kind.itemsize == size:
            return kind
    raise ValueError(
        f"{block.name()} has {side}put items of {size} bytes; if they are vectors, "
        "put stream_to_vector before it and vector_to_stream after it"
    )


def _letter(dtype: DTypeLike) -> str:
    return _LETTERS[_checks.choice("dtype", np.dtype(dtype).name, _LETTERS)]


def _listed(label: str, paths: Paths, alone: NDArray[np.bool_]) -> Iterator[str]:
    for delay, doppler, gain, odd in zip(
        paths.delay, paths.doppler, paths.gain, alone, strict=True
    ):
        line = f"  {label:8} delay {delay:8.3f}  doppler {doppler:8.3f}  gain {gain:+.3f}"
        yield line + ("  has no partner" if odd else "")
