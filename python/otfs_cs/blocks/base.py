"""Handles the traps of GNU Radio's scheduler once, in the base class of every block.

The traps, each with what `Block` does about it:

- An exception in `work`, `forecast`, `start` or a handler kills one thread, and `wait()` hangs.
  It prints the exception, keeps it in `error`, and stops the flowgraph.
- A flowgraph does not own its Python blocks, so dropping one crashes the process. It adopts a
  dropped block until its C++ half has no other owner. The next block to be made frees it.
- A block is ended unasked when its input ends. It sees the end first, and calls `_flush`.
- Messages for a slow reader fill the memory. It drops the oldest, past a ceiling.
- A Python call costs tens of microseconds, and default buffers allow 4096 samples a call. It asks
  for `BUFFER_ITEMS` on both sides, also for a second `start()`.
- An OTFS block longer than the buffer ends the flowgraph with no output. It sizes the buffers from
  `input_multiple` and `set_output_multiple`.
- The default `forecast` spins on a partial block. It forecasts `_needed()`.
- Automatic tag propagation misplaces tags over a change of rate. It turns that off.
- `nitems_read` moves on `consume`, and returns to 0 on a restart. It consumes last, and hides
  absolute offsets.
- `unlock()` empties the buffers, as a restart does. It logs the input that was lost, and calls
  `_reset()`, so that all blocks agree on where the pilots are.
- Handlers are looked up by name, so a lambda kills the thread. It dispatches them itself.

Some remedies read other projects' insides, which works in GNU Radio 3.10.5 and 3.10.12. `_lifetime`
has its limits. Where the trial of `_buffers` fails, blocks warn that a stream's end is lost.
"""

from __future__ import annotations

import collections
import functools
import math
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pmt
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

from . import _buffers, _lifetime
from ._outbox import MAX_WAITING_BYTES, Outbox

# A Python call costs as much as copying thousands of items, so calls must be few and large.
BUFFER_ITEMS = 1 << 17

_FREE_WARNINGS = 20  # Logged in full. After them, one a second.
_HANDLER_PREFIX = "_handle_port_"
_IDLE_S = 0.25  # How often the scheduler asks a block that waits for input, unless told otherwise.

Buffers = Sequence[NDArray[Any]]


class Tag(NamedTuple):
    """Holds a stream tag, whose position counts from the start of this call's buffer."""

    position: int
    key: Any
    value: Any
    srcid: Any = pmt.PMT_F


class Block(gr.basic_block):
    """Runs a block with any stream inputs, which advance in step, and any outputs and ports.

    Subclasses check their arguments and load their kernels in `__init__`, and override
    `_process`, `_needed`, `_flush` and `_reset`. Tags are not forwarded unless they do it.
    `input_multiple` is the most that `_needed` returns, and the last `optional_outputs` outputs
    may stay unconnected. The last `free_inputs` inputs go at their own pace: the subclass
    forecasts and consumes them.

    Attributes:
        error: the exception that ended the flowgraph's latest run, or None.
        shed_messages: how many messages of each output port a slow reader has lost.
    """

    def __init__(
        self,
        name: str,
        in_sig: Sequence[DTypeLike] = (),
        out_sig: Sequence[DTypeLike] = (),
        optional_outputs: int = 0,
        input_multiple: int = 1,
        free_inputs: int = 0,
    ) -> None:
        _lifetime.release_disconnected()
        ports = len(out_sig)
        outputs = gr.py_io_signature(ports - optional_outputs, ports, out_sig)
        super().__init__(name, list(in_sig), outputs)
        self.error: Exception | None = None
        self.shed_messages: collections.Counter[str] = collections.Counter()
        self._outboxes: dict[str, Outbox] = {}
        self._buffer_fields = _buffers.fields() if in_sig else None
        self._in_step: list[_buffers.InputBuffer] = []
        self._must_flush = self._end_seen = False
        self._was_interrupted = False  # By `stop()` or `lock()`, in the latest run.
        self._unread = 0  # The input items that this left.
        self._handlers: dict[str, Callable[[Any, Any], None]] = {}
        self._inputs = len(in_sig) - free_inputs  # Those in step.
        self._warnings, self._warned_at = 0, 0.0
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(ports):
            self.gateway.set_min_output_buffer(port, BUFFER_ITEMS)
        self._half_input_buffer = max(input_multiple, BUFFER_ITEMS // 2)
        self._ask_for_input_buffer()

    # What subclasses override.

    def _process(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        """Work on the buffers, and return the items consumed, then those made on each output.

        All inputs are equally long, and as many items are consumed from each. The buffers are the
        scheduler's: copy whatever must outlive the call.
        """
        raise NotImplementedError

    def _needed(self) -> int:
        """Return the fewest input items that `_process` can use, or 0 while output is pending."""
        return 1

    def _flush(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        """Write what the block still holds. It returns what `_process` does.

        It is called once the shortest input has ended with fewer than `_needed()` items left, and
        again until it consumes and makes nothing. The scheduler ends a block with no stream output
        as soon as its input is empty, so such a block must leave one item, as `receiver` does.
        """
        raise NotImplementedError

    def _reset(self) -> None:
        """Forget the stream. Called by `start()` and `unlock()`: both empty every buffer."""

    # What subclasses call.

    def _listen(self, port: str, method: Callable[[Any], None]) -> None:
        """Give messages on a new input port to one of this block's methods.

        The method refuses a message by raising ValueError, which is logged and ignored.
        """
        # Unbound, since a reference cycle would hold the buffers until a full collection.
        self._handlers[port] = method.__func__  # type: ignore[attr-defined]
        self.gateway.message_port_register_in(pmt.intern(port))
        self.gateway.set_msg_handler_pybind(pmt.intern(port), _HANDLER_PREFIX + port)

    def _offer(self, port: str) -> None:
        """Add an output message port."""
        self.gateway.message_port_register_out(pmt.intern(port))

    def _publish(self, port: str, message: Any) -> None:
        if shed := self._outbox(port).make_room(message):
            self.shed_messages[port] += shed
            self._warn(
                f"dropped {self.shed_messages[port]} messages of port {port!r} so far, since "
                f"{MAX_WAITING_BYTES >> 20} MB wait for a slow reader; speed it up, or slow the "
                "source with a throttle"
            )
        self.gateway.message_port_pub(pmt.intern(port), message)

    def _outbox(self, port: str) -> Outbox:
        if port not in self._outboxes:
            self._outboxes[port] = Outbox(self.gateway.message_subscribers(pmt.intern(port)))
        return self._outboxes[port]

    def _is_due(self, deadline: float) -> bool:
        """For `_needed`: whether `time.monotonic()` has come to this. If not, it is asked then."""
        left = deadline - time.monotonic()
        wait = min(left, _IDLE_S) if left > 0 else _IDLE_S
        self.gateway.set_blkd_input_timer_value(math.ceil(1000 * wait))
        return left <= 0

    def _read_tags(self, count: int, *keys: Any, start: int = 0, port: int = 0) -> list[Tag]:
        """Return the tags on input items `start` to `count`, in order; of `keys` only, if any."""
        first, read = self.gateway.nitems_read(port), self.gateway.get_tags_in_range
        span = port, first + start, first + count
        found = [tag for key in keys for tag in read(*span, key)] if keys else read(*span)
        tags = [Tag(tag.offset - first, tag.key, tag.value, tag.srcid) for tag in found]
        return sorted(tags, key=lambda tag: tag.position)

    def _write_tag(self, tag: Tag, port: int = 0) -> None:
        offset = self.gateway.nitems_written(port) + int(tag.position)
        self.gateway.add_item_tag(port, offset, tag.key, tag.value, tag.srcid)

    def set_output_multiple(self, multiple: int) -> None:
        self.gateway.set_output_multiple(multiple)
        self._ask_for_input_buffer()

    def _handle_next(self, port: str) -> bool:
        """Handle a message that the scheduler has left waiting on `port`. False if none is."""
        if waiting := bool(self.gateway.nmsgs(name := pmt.intern(port))):
            self._dispatch(port, self.gateway.delete_head_nowait(name))
        return waiting

    def _log_info(self, text: str) -> None:
        gr.logger(self.gateway.alias()).info(text)

    def _warn(self, text: str) -> None:
        """Log a warning. After the first few, one a second gets through."""
        self._warnings += 1
        if self._warnings > _FREE_WARNINGS:
            if time.monotonic() - self._warned_at < 1:
                return
            text += f" ({self._warnings} warnings so far, not all shown)"
        self._warned_at = time.monotonic()
        gr.logger(self.gateway.alias()).warn(text)

    # What GNU Radio calls. No exception may escape from these: each would hang the flowgraph.

    def start(self) -> bool:
        self.error = None
        # The buffers exist by now, and a sink is called according to its rate.
        self.gateway.set_relative_rate(1, 1)
        try:
            if (places := self._buffer_fields) is not None:
                ports = range(self._inputs)
                self._in_step = [_buffers.InputBuffer(self.gateway, places, it) for it in ports]
            self._must_flush, self._end_seen = type(self)._flush is not Block._flush, False
            if self._must_flush and not self._in_step:
                self._warn("in this GNU Radio a finite stream's end is lost; add silence after it")
            if self._unread:
                self._warn(f"unlock() or a restart dropped {self._unread} items of input")
            self._reset()
        except Exception as error:
            self._fail(error)
        return True

    def stop(self) -> bool:
        self._was_interrupted, self._unread = not self.gateway.detail().done(), 0
        if self._was_interrupted and self._in_step:
            self._unread = self._in_step[0].written - self.gateway.nitems_read(0)
        self._in_step, self._outboxes = [], {}
        self._ask_for_input_buffer()
        for port in range(self.gateway.detail().noutputs()):
            # GNU Radio 3.10.5 has put the buffer's size here, and would then ignore our minimum.
            if self.gateway.max_output_buffer(port) >= BUFFER_ITEMS:
                self.gateway.set_max_output_buffer(port, -1)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self.error is None and not self._is_ending():
            try:
                return [int(self._needed())] * ninputs
            except Exception as error:
                self._fail(error)
        return [0] * ninputs

    def general_work(self, input_items: Buffers, output_items: Buffers) -> int:
        if self.error is None:
            try:
                if self._inputs > 1:
                    shortest = min(map(len, in_step := input_items[: self._inputs]))
                    free = input_items[self._inputs :]
                    input_items = [*(items[:shortest] for items in in_step), *free]
                work = self._end_stream if self._is_ending() else self._process
                return self._account(*work(input_items, output_items))
            except Exception as error:
                self._fail(error)
        return int(gr.WORK_DONE)

    def __getattr__(self, name: str) -> Any:
        # The scheduler looks a handler up by its name, for each message.
        if name.startswith(_HANDLER_PREFIX):
            return functools.partial(self._dispatch, name.removeprefix(_HANDLER_PREFIX))
        if "gateway" not in self.__dict__:
            raise AttributeError(name)
        return getattr(self.gateway, name)

    def __del__(self, adopt: Callable[[Any], None] = _lifetime.adopt_if_connected) -> None:
        # A block that refused its arguments has no C++ half.
        if "gateway" in self.__dict__:
            adopt(self)

    def _is_ending(self) -> bool:
        """Whether an input has ended, and the others have caught up with it."""
        return self._must_flush and any(
            it.has_ended and all(other.written >= it.written for other in self._in_step)
            for it in self._in_step
        )

    def _end_stream(self, inputs: Buffers, outputs: Buffers) -> tuple[int, ...]:
        # The buffer was measured before this call, so only an end seen in an earlier one counts.
        holds_all, self._end_seen = self._end_seen, True
        if len(inputs[0]) >= self._needed():
            return self._process(inputs, outputs)
        if not holds_all:
            return (0,)
        counts = self._flush(inputs, outputs)
        self._must_flush = any(counts)
        return counts

    def _ask_for_input_buffer(self) -> None:
        # The input buffer belongs to the block upstream. Our only say in its size is that the
        # scheduler makes it 2 * output_multiple / relative_rate items or more.
        self.gateway.set_relative_rate(self.gateway.output_multiple(), self._half_input_buffer)

    def _account(self, consumed: int, *produced: int) -> int:
        if consumed:
            for port in range(self._inputs):
                self.gateway.consume(port, int(consumed))
        if len(produced) <= 1:
            return int(sum(produced))
        for port, count in enumerate(produced):
            self.gateway.produce(port, int(count))
        return int(gr.WORK_CALLED_PRODUCE)

    def _dispatch(self, port: str, message: Any) -> None:
        if self.error is not None:
            return
        try:
            self._handlers[port](self, message)
        except ValueError as refusal:
            self._warn(f"ignored a message on port {port!r}: {refusal}")
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        """Report `error`, keep it, and end the flowgraph."""
        traceback.print_exc()
        # The traceback's frames hold views of buffers that are about to be freed.
        self.error = error.with_traceback(None)
        alias = self.gateway.alias()
        gr.logger(alias).error(f"stopping the flowgraph after {type(error).__name__}: {error}")
        self.gateway._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
        threading.Thread(target=_lifetime.stop_flowgraph, args=(self,), daemon=True).start()
